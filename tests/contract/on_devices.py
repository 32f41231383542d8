"""Compare sharded calls with unsharded ones. ``test_mesh.py`` runs this with two devices."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import hmoments_jax as hm
from hmoments_jax.core import loops
from tests.support import assert_close, skewed_returns

MESH = jax.make_mesh((2,), ("batch",))
SAMPLES = np.stack([skewed_returns(80, 2, seed) for seed in range(2)])
W = np.array([0.6, 0.4])


def split(array, mesh=MESH):
    return jax.device_put(array, NamedSharding(mesh, P("batch")))


def by_device(function, mesh=MESH):
    return jax.shard_map(jax.vmap(function), mesh=mesh, in_specs=P("batch"), out_specs=P("batch"))


def one_by_one(function):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(function, SAMPLES))


def assert_same(found, expected):
    for a, e in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert_close(np.asarray(a, float), np.asarray(e, float), 1e-7)


def shrunk(x):
    result = hm.shrink_coskewness(x)
    return result.intensity, result.estimate.portfolio(W), result.status


def fitted(x):
    fit = hm.fit_gh(x, "nig")
    return fit.parameters, fit.log_likelihood, fit.status


def optimum(x):
    result = hm.optimize(hm.estimate(x, "sample"), hm.CRRA(20.0))
    return result.weights, result.objective, result.status


def shortfall(x):
    return hm.expected_shortfall(x, weights=W)


@pytest.mark.parametrize(
    "function", [lambda x: hm.estimate(x).portfolio(W), shrunk, shortfall, fitted, optimum]
)
def test_a_sharded_batch(function):
    expected = one_by_one(function)
    assert_same(jax.jit(by_device(function))(split(SAMPLES)), expected)
    found = jax.vmap(function)(split(SAMPLES))
    assert_same(found, expected)
    assert all(leaf.sharding.spec[0] == "batch" for leaf in floats_of(found))


def floats_of(tree):
    return [leaf for leaf in jax.tree.leaves(tree) if leaf.dtype == float]


@pytest.mark.parametrize("context", [contextlib.nullcontext, jax.set_mesh])
def test_rows_or_a_batch_with_the_mesh_set_or_not(context):
    expected = one_by_one(shortfall)
    with context(MESH):
        assert_same(jax.jit(jax.vmap(shortfall))(split(SAMPLES)), expected)
        assert_same(shortfall(split(SAMPLES[0])), expected[0])
        assert_same(shortfall(SAMPLES[0]), expected[0])


def test_rows_are_dropped_from_a_sharded_table():
    x = SAMPLES[0].copy()
    x[:5, 1] = np.nan
    assert_same(*(hm.forecast(table, missing="drop").volatility for table in (split(x), x)))


def test_each_device_takes_its_own_branch():
    def slope(x):
        return jax.grad(lambda x: loops.cond(x > 0, jnp.sqrt, jnp.square, x))(x)

    assert_same(jax.jit(by_device(slope))(split(np.array([4.0, -3.0]))), np.array([0.25, -6.0]))


def test_the_gradient_in_what_a_users_objective_reads():
    def weight(gamma, x):
        def utility(w):
            return jnp.mean(x @ w) - gamma * jnp.var(x @ w)

        return hm.optimize(None, utility, start=W).weights[0]

    def total(gamma, samples):
        return by_device(lambda x: weight(gamma, x))(samples).sum()

    def marked(gamma, samples):
        each = by_device(lambda x: weight(jax.lax.pcast(gamma, "batch", to="varying"), x))
        return jnp.nansum(each(samples))

    expected = one_by_one(jax.jit(lambda x: jax.grad(weight)(20.0, x)))
    assert expected.all()
    assert_same(jax.jit(jax.grad(total))(20.0, split(SAMPLES)), expected.sum())
    one_fails = SAMPLES * np.array([1, np.nan])[:, None, None]
    assert_same(jax.jit(jax.grad(marked))(20.0, split(one_fails)), expected[0])


# The limits that the manual lists, and the ways round them, in JAX alone.
AUTO = jax.make_mesh((2,), ("batch",), axis_types=(AxisType.Auto,))
OLD_JAX = pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="JAX 0.12 has mended it")


def test_jax_wants_batches_sharded_alike():
    with pytest.raises(ValueError, match="sharded the same"):
        jax.vmap(jnp.add)(split(W), W)
    assert_same(jax.vmap(jnp.add)(split(W), split(W)), 2 * W)


def test_jax_sums_the_gradient_in_a_replicated_value():
    def slopes(x):
        slope = jax.grad(lambda w: w * x)
        return slope(1.0), slope(jax.lax.pcast(1.0, "batch", to="varying"))

    assert_same(jax.jit(by_device(slopes))(split(W)), (np.ones(2), W))


def test_jax_refuses_a_loop_from_a_constant():
    def twice(start):
        return by_device(lambda x: jax.lax.fori_loop(0, 2, lambda _, total: total + x, start()))

    with pytest.raises(TypeError, match="carry"):
        jax.jit(twice(lambda: 0.0))(split(W))
    assert_same(jax.jit(twice(lambda: jax.lax.pcast(0.0, "batch", to="varying")))(split(W)), 2 * W)


def test_jax_refuses_a_global_on_explicit_axes_where_they_are_left_to_the_compiler():
    def scaled(by):
        whole = NamedSharding(MESH, P())
        return jax.jit(jax.sharding.auto_axes(lambda x: x * by, out_sharding=whole))(split(W))

    with pytest.raises(ValueError, match="should match the aval mesh"):
        scaled(split(W))
    assert_same(scaled(np.asarray(split(W))), W**2)


def test_jax_needs_jit_for_gradients_under_vmap():
    slopes = jax.vmap(jax.grad(jnp.sin))
    with pytest.raises(ValueError, match="set_mesh"):
        slopes(split(W))
    assert_same(jax.jit(slopes)(split(W)), np.cos(W))


@OLD_JAX
def test_jax_loses_the_batchs_axis_in_where():
    slope = jax.grad(lambda x: jnp.where(x > 0.5, x, 0))
    with pytest.raises(Exception, match="same sharding"):
        jax.jit(jax.vmap(slope))(split(W))
    assert_same(jax.vmap(slope)(split(W, AUTO)), np.array([1, 0]))
    assert_same(by_device(slope)(split(W)), np.array([1, 0]))


@OLD_JAX
def test_jax_fails_in_the_fft_of_sharded_tables():
    def cycle(x):
        return jnp.fft.irfft(jnp.fft.rfft(x**2 - jnp.mean(x**2)) * jnp.fft.rfft(x).conj())

    columns, samples = jax.vmap(cycle, 1, 1), np.concatenate([SAMPLES, SAMPLES])
    with pytest.raises(jax.errors.JaxRuntimeError, match="RET_CHECK"):
        jax.jit(jax.vmap(columns))(split(samples)).block_until_ready()
    assert_same(jax.jit(by_device(columns))(split(samples)), jax.vmap(columns)(samples))
