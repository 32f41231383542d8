"""A checkpoint resumes the function that began it, and no other."""

import json
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import hmoments_jax as hm
from hmoments_jax.core.tracing import trace
from hmoments_jax.studies import monte_carlo_summary
from hmoments_jax.studies.engine import checkpoint
from hmoments_jax.studies.engine.fingerprint import fingerprint
from tests.studies.engine.toys import DRAW, KEY, assert_same, contents, draw, one_by_one, ranges_run
from tests.support import ROOT, compilations

TABLE = np.random.default_rng(0).normal(size=(500, 20))


def rewrite(folder, change):
    """Make a folder look as if another release or device had written it."""
    saved = checkpoint.Checkpoint(folder)
    saved.version()
    batches = {each: (folder / each.name).read_bytes() for each in saved._batches()}
    change(saved.header)
    saved.header["checksum"] = checkpoint._checksum(saved.header)
    (folder / "run.json").write_text(json.dumps(saved.header))
    for batch, content in batches.items():
        (folder / batch.name).rename(folder / saved._name(batch.start, batch.stop, content))


def as_version_1(header):
    header["version"] = 1
    del header["function"]


def on_a_gpu(header):
    header["function"]["platform"] = "gpu"


def capped(cap, key):
    return jnp.minimum(jax.random.uniform(key), cap)


def digests(function):
    return fingerprint(trace(function, KEY, lift_numbers=False))


def test_a_finished_run_reopens_without_running_or_compiling_anything(tmp_path):
    expected = hm.monte_carlo(DRAW, KEY, 300, checkpoint=tmp_path)
    with ranges_run() as ranges, compilations() as compiled:
        assert_same(hm.monte_carlo(DRAW, KEY, 300, 77, tmp_path), expected)
    assert (ranges, compiled) == ([], [])


@pytest.mark.parametrize("change", [as_version_1, on_a_gpu])
def test_elsewhere_one_replication_is_checked_and_not_a_batch(tmp_path, change):
    seen = []

    def noted(key):
        jax.debug.callback(seen.append, jax.random.key_data(key))
        return DRAW(key)

    expected = hm.monte_carlo(DRAW, KEY, 300, checkpoint=tmp_path)
    rewrite(tmp_path, change)
    assert_same(hm.monte_carlo(noted, KEY, 300, checkpoint=tmp_path), expected)
    assert len(seen) == 1


@pytest.mark.parametrize("engine", [hm.monte_carlo, monte_carlo_summary])
def test_a_change_that_spares_replication_0_is_refused(tmp_path, engine):
    first = engine(Partial(capped, 0.98), KEY, 300, checkpoint=tmp_path)
    assert capped(1.0, jax.random.fold_in(KEY, 0)) < 0.98
    before = contents(tmp_path)
    with pytest.raises(hm.errors.CheckpointError, match="another function: in the first 300"):
        engine(Partial(capped, 0.99), KEY, 400, checkpoint=tmp_path)
    assert contents(tmp_path) == before
    # Other code with the same results is as good.
    assert_same(engine(lambda key: capped(0.98, key), KEY, 300, checkpoint=tmp_path), first)


def test_a_function_is_not_given_what_a_changed_one_has_added(tmp_path):
    hm.monte_carlo(Partial(capped, 0.98), KEY, 2, checkpoint=tmp_path)
    more = hm.monte_carlo(Partial(capped, 0.99), KEY, 300, checkpoint=tmp_path)
    assert_same(more, one_by_one(Partial(capped, 0.99), 300))
    with pytest.raises(hm.errors.CheckpointError, match="another function: in the first 300"):
        hm.monte_carlo(Partial(capped, 0.98), KEY, 300, checkpoint=tmp_path)


def test_a_change_that_only_a_sample_vouches_for_draws_a_warning(tmp_path):
    hm.monte_carlo(Partial(capped, 1.0), KEY, 5000, checkpoint=tmp_path)
    with pytest.warns(hm.errors.InputWarning, match="same first 1,000 of 5,000"):
        hm.monte_carlo(Partial(capped, 2.0), KEY, 5000, checkpoint=tmp_path)


@pytest.mark.parametrize("change", [None, as_version_1, on_a_gpu])
def test_one_estimator_s_results_never_come_under_another_s_name(tmp_path, change):
    def compare(name, limit):
        def clipped(x):
            return jnp.mean(jnp.clip(x, -limit, limit) ** 2).reshape(1, 1)

        estimators = {"sample": lambda x: jnp.mean(x**2).reshape(1, 1), name: clipped}
        return hm.studies.compare_estimators(
            KEY,
            lambda key: jax.random.normal(key, (4, 1)),
            [[1.0]],
            estimators,
            256,
            checkpoint=tmp_path,
        )

    first = compare("at 3", 3.0)
    if change:
        rewrite(tmp_path, change)
    assert_same(compare("at 3", 3.0), first)
    with pytest.raises(hm.errors.CheckpointError, match=r"holds results of|first 256 replications"):
        compare("at 4", 4.0)


def searched(scale, key):
    """Its count of steps turns on the last bit of its data, as a fit's does."""
    bits = jax.lax.bitcast_convert_type(scale, jnp.int64)
    return {"value": scale * jax.random.uniform(key), "steps": 30 + bits % 7}


@pytest.mark.parametrize("change", [None, as_version_1, on_a_gpu])
def test_a_count_may_differ_by_rounding(tmp_path, change):
    first = hm.monte_carlo(Partial(searched, 0.3), KEY, 8, 4, tmp_path)
    if change:
        rewrite(tmp_path, change)
    more = hm.monte_carlo(Partial(searched, np.nextafter(0.3, 1).item()), KEY, 12, 4, tmp_path)
    assert_same(jax.tree.map(lambda leaf: leaf[:8], more), first)
    assert more["steps"][8] != more["steps"][0]


def test_a_count_may_not_differ_by_a_change_in_the_function(tmp_path):
    def counted(limit, key):
        return draw(1.0, key)["x"], jnp.sum(draw(1.0, key)["x"] > limit)

    hm.monte_carlo(Partial(counted, 0.5), KEY, 8, 4, tmp_path)
    with pytest.raises(hm.errors.CheckpointError, match=r"result\[1\]"):
        hm.monte_carlo(Partial(counted, 0.7), KEY, 8, 4, tmp_path)


def test_code_that_a_trace_cannot_see_is_checked_by_running_it(tmp_path):
    def outside(key):
        shape = jax.ShapeDtypeStruct((), jnp.float64)
        x = jax.random.uniform(key)
        return jax.pure_callback(
            lambda x: scale * np.asarray(x), shape, x, vmap_method="expand_dims"
        )

    scale = 1.0
    assert_same(hm.monte_carlo(outside, KEY, 8, 4, tmp_path), one_by_one(Partial(capped, 1.0), 8))
    scale = 2.0
    with pytest.raises(hm.errors.CheckpointError, match="in replication 0"):
        hm.monte_carlo(outside, KEY, 8, 4, tmp_path)


def test_a_fingerprint_sees_every_change_but_rounding():
    def function(table=TABLE, inner=2.0, power=3, steps=4, axis=0, operation=jnp.sin):
        def loop(i, x):
            return operation(jax.jit(lambda x: inner * x)(x)) ** power

        return lambda key: jax.lax.fori_loop(0, steps, loop, jnp.cumsum(table, axis))

    one_cell, gap = TABLE.copy(), TABLE.copy()
    one_cell[77, 7] += 1e-4
    gap[77, 7] = np.nan
    changes = [{"table": each} for each in (one_cell, gap, TABLE[::-1], -TABLE, 2 * TABLE)]
    changes += [{"inner": 2.001}, {"power": 2}, {"steps": 5}, {"axis": 1}, {"operation": jnp.cos}]
    found = [digests(function(**change)) for change in [{}, *changes]]
    assert len({each.rough for each in found}) == len(found)
    assert digests(function()) == found[0]
    for change in ({"table": np.nextafter(TABLE, 9)}, {"inner": 2 + 1e-15}):
        rounded = digests(function(**change))
        assert (rounded.exact != found[0].exact, rounded.rough) == (True, found[0].rough)


def estimated(key):
    x = hm.studies.prial_design("nig", 3).simulate(key, 12)
    return hm.optimize(hm.estimate(x), hm.CRRA(10.0))


@pytest.mark.slow
def test_a_fingerprint_is_the_same_in_another_process():
    script = f"import conftest, {__name__} as t; print(*t.digests(t.estimated))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert tuple(printed.split()) == digests(estimated)
