"""The rules that every public numerical function keeps."""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from jax.sharding import PartitionSpec as P

import hmoments_jax as hm
from tests.contract.meshes import MESH, on_mesh, sums_over_devices
from tests.storage.same import check_saves
from tests.support import aligned, assert_close, compilations

MODULES = [
    importlib.import_module(f"tests.contract.{path.stem}")
    for path in sorted(Path(__file__).parent.glob("cases_*.py"))
]
CASES = [case for module in MODULES for case in module.CASES]
EXEMPT = {name for module in MODULES for name in getattr(module, "EXEMPT", {})}


def public(namespace=hm):
    """Every public name of the package and of its public folders, with its object."""
    found = {}
    for name in namespace.__all__:
        member = getattr(namespace, name)
        found |= public(member) if inspect.ismodule(member) else {name: member}
    return found


def is_result(member):
    """Whether a public name is a record of named fields and nothing else."""
    return dataclasses.is_dataclass(member) and not any(
        inspect.isfunction(value) and (name == "__post_init__" or not name.startswith("_"))
        for name, value in vars(member).items()
    )


def is_raised(member):
    return inspect.isclass(member) and issubclass(member, Exception)


def floats(tree):
    return [leaf for leaf in jax.tree.leaves(tree) if jnp.issubdtype(leaf.dtype, jnp.floating)]


def assert_trees_close(actual, expected, tolerance):
    for a, e in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        assert_close(np.asarray(a, float), np.asarray(e, float), tolerance)


def nudged(args, size):
    """The arguments, moved along a fixed direction that keeps zeros, signs and symmetry."""
    return tuple(arg + size * step for arg, step in zip(args, directions(args), strict=True))


def directions(args):
    return tuple(np.asarray(arg * np.cos(1 + 1e3 * arg)) for arg in args)


def summary(case, result):
    """A scalar function of the arguments, in which every float of the result has a say."""
    sizes = [np.abs(leaf).sum() or 1.0 for leaf in floats(result)]

    def function(*args):
        leaves = zip(floats(case.call(*args)), sizes, strict=True)
        return sum(
            jnp.sum(leaf.ravel() * np.cos(np.arange(leaf.size))) / size for leaf, size in leaves
        )

    return function


def test_every_public_name_has_a_case():
    covered = {name for case in CASES for name in case.names.split()}
    numerical = {name for name, member in public().items() if not is_result(member)}
    numerical -= set(hm.errors.__all__)
    assert numerical - covered - EXEMPT == set()
    assert (covered | EXEMPT) - set(public()) == set()


def test_every_public_name_is_documented_with_an_example():
    for name, member in public().items():
        assert inspect.getdoc(member), name
        assert is_result(member) or is_raised(member) or ">>>" in member.__doc__, name


def test_results_are_immutable_pytrees():
    numerical = [member for name, member in public().items() if name not in EXEMPT]
    results = [member for member in numerical if dataclasses.is_dataclass(member)]
    assert results
    for result in results:
        assert result.__dataclass_params__.frozen, result
        assert jax.tree_util.is_tree_node(result), result


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.names.split()[0])
def test_contract(case, tmp_path):
    # All checks are in one test, so that they share compiled code.
    configuration = dict(jax.config.values)
    result = case.call(*case.args)
    assert all(leaf.dtype == np.float64 and np.isfinite(leaf).all() for leaf in floats(result))
    check_prints_briefly(result)
    check_saves(result, tmp_path)
    check_new_values_do_not_compile(case)
    check_host_input(case, result)
    check_arguments_may_be_reused(case, result)
    check_batch(case, result)
    check_traces_on_a_mesh(case)
    function = summary(case, result)
    slopes = slopes_of(function, directions(case.args))
    check_derivatives(case, function, slopes)
    check_lowers_for_cuda(case, slopes)
    check_float32(case, result)
    assert dict(jax.config.values) == configuration


def check_prints_briefly(result):
    for each in jax.tree.leaves(result, is_leaf=lambda node: hasattr(node, "_repr_html_")):
        if hasattr(each, "_repr_html_"):
            text = repr(each)
            assert len(text) < 5000, text
            assert "Array(" not in text
            assert "Status " in text or not hasattr(each, "status"), text


def check_new_values_do_not_compile(case):
    with compilations() as compiled:
        case.call(*nudged(case.args, 1e-3))
        assert not compiled
        jax.jit(lambda: 0)()
        assert compiled, "a new function should have been compiled and counted"


def spoiled(array):
    array = np.array(array)
    array.flat[-1] = np.nan
    return array


def check_host_input(case, result):
    first, *others = case.args
    if not case.allows_nan:
        with pytest.raises(ValueError, match=f"row {len(first) - 1}" if case.returns else "NaN"):
            case.call(spoiled(first), *others)
    if case.returns:
        kinds = (pd.Series, pl.Series) if first.ndim == 1 else (pd.DataFrame, pl.DataFrame)
        for kind in (*kinds, jnp.asarray):
            assert_trees_close(case.call(kind(first), *others), result, 1e-12)


def check_arguments_may_be_reused(case, result):
    arguments = [aligned(arg) for arg in case.args]
    found = case.call(*arguments)
    for argument in arguments:
        argument[...] = np.nan
    assert_trees_close(found, result, 1e-12)


def check_batch(case, result):
    moved = nudged(case.args, 1e-3)
    members = case.args, (spoiled(case.args[0]), *case.args[1:]), moved
    batch = jax.jit(jax.vmap(case.call))(*map(np.stack, zip(*members, strict=True)))
    first, bad, last = (
        jax.tree.map(lambda leaf, i=i: np.asarray(leaf)[i], batch) for i in range(3)
    )
    assert_trees_close(first, result, 1e-7)
    assert_trees_close(last, case.call(*moved), 1e-7)
    if case.allows_nan:
        return
    if hasattr(bad, "status"):
        assert np.any(bad.status != hm.Status.OK)
    else:
        assert any(np.isnan(leaf).any() for leaf in floats(bad))


def check_traces_on_a_mesh(case):
    """A batch of the first argument is split over one axis of a mesh, and the others are whole.

    JAX checks all that concerns the mesh while it traces. ``test_mesh.py`` compares numbers.
    """
    first, *others = case.args
    arguments = on_mesh(np.stack([first] * 4), P("batch")), *(on_mesh(arg, P()) for arg in others)
    batched = jax.vmap(case.call, (0, *[None] * len(others)))
    by_device = jax.shard_map(
        batched, mesh=MESH, in_specs=(P("batch"), *[P()] * len(others)), out_specs=P("batch")
    )
    # A gradient taken inside, at a point that is the same everywhere, would sum over the devices.
    assert not sums_over_devices(jax.make_jaxpr(by_device)(*arguments).jaxpr)
    jax.eval_shape(batched, *arguments)


def slopes_of(function, steps):
    """The slope along the steps, in forward and in reverse mode, from one pass of the function."""

    @jax.jit
    def slopes(*args):
        _, linear = jax.linearize(function, *args)
        gradients = jax.linear_transpose(linear, *args)(1.0)
        reverse = sum(jnp.sum(g * step) for g, step in zip(gradients, steps, strict=True))
        return linear(*steps), reverse

    return slopes


def check_derivatives(case, function, slopes):
    forward, reverse = map(float, slopes(*case.args))
    assert np.isfinite(forward)
    assert reverse == pytest.approx(forward, rel=1e-6, abs=1e-10)
    if not case.not_smooth:
        h = 1e-5
        difference = (function(*nudged(case.args, h)) - function(*nudged(case.args, -h))) / (2 * h)
        assert forward == pytest.approx(float(difference), rel=1e-4, abs=1e-7)


def check_lowers_for_cuda(case, slopes):
    batch = [jax.ShapeDtypeStruct((2, *arg.shape), arg.dtype) for arg in case.args]
    module = jax.export.export(jax.jit(jax.vmap(slopes)), platforms=["cuda"])(*batch)
    text = module.mlir_module()
    assert not re.search(r"custom_call @\w*callback", text)
    for product in re.findall(r"stablehlo\.(?:dot_general|convolution).*", text):
        assert "HIGHEST" in product, product


def check_float32(case, result):
    single = [arg.astype(np.float32) for arg in case.args]
    rough = case.call(*single)
    assert all(leaf.dtype == np.float32 and np.isfinite(leaf).all() for leaf in floats(rough))
    if not case.float32_differs:
        assert_trees_close(floats(rough), floats(result), 1e-2)
    if case.scale_free:
        expected = case.scale_free(result)
        for (first, *others), tolerance in ((case.args, 1e-6), (single, 1e-2)):
            small = case.call(first * first.dtype.type(1e-4), *others)
            assert_trees_close(case.scale_free(small), expected, tolerance)
