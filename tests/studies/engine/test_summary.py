import signal
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import hmoments_jax as hm
from hmoments_jax.studies import monte_carlo_summary
from tests.studies.engine.toys import DRAW, KEY, assert_same, draw, ranges_run
from tests.support import assert_close


def fragile(rate, key):
    u = jax.random.uniform(key, (3,))
    value = jnp.where(u[0] < rate, jnp.array([jnp.nan, 1.0]), u[1:])
    status = jnp.where(u[1] < rate, hm.Status.NOT_CONVERGED, hm.Status.OK)
    return {"value": value, "other": jnp.where(u[2] < rate, jnp.inf, u[0]), "status": status}


def assert_summarises(summary, stack, tolerance=1e-12):
    for i, leaf in enumerate(jax.tree.leaves(stack)):
        leaf = np.asarray(leaf, float)
        variance = leaf.var(axis=0, ddof=1)
        expected = leaf.mean(axis=0), variance, np.sqrt(variance / len(leaf))
        found = summary.mean, summary.variance, summary.standard_error
        for tree, value in zip(found, expected, strict=True):
            np.testing.assert_allclose(jax.tree.leaves(tree)[i], value, tolerance)
        assert summary.count == len(leaf)


@pytest.mark.parametrize("count", [4, 30_001])
def test_it_summarises_what_monte_carlo_stacks(count):
    summary, stack = monte_carlo_summary(DRAW, KEY, count, 4), hm.monte_carlo(DRAW, KEY, count, 4)
    assert jax.tree.structure(summary.mean) == jax.tree.structure(stack)
    assert_summarises(summary, stack)
    assert (summary.failures, summary.first_failure, summary.status) == (0, -1, hm.Status.OK)


def test_not_even_the_rounding_depends_on_the_batches():
    assert_same(monte_carlo_summary(DRAW, KEY, 30_001, 4), monte_carlo_summary(DRAW, KEY, 30_001))


@pytest.mark.parametrize(("dtype", "level"), [(jnp.float32, 1e4), (jnp.float64, 1e9)])
def test_a_small_spread_about_a_large_mean_keeps_its_digits(dtype, level):
    def offset(key):
        return level + jax.random.uniform(key, (), dtype)

    summary = monte_carlo_summary(offset, KEY, 200_000)
    assert summary.variance.dtype == dtype
    assert_summarises(summary, hm.monte_carlo(offset, KEY, 200_000), 1e-7)


def test_failures_are_counted_shown_and_left_out_of_every_figure(tmp_path):
    replicate = Partial(fragile, 0.2)
    stack = jax.device_get(hm.monte_carlo(replicate, KEY, 41, 4))
    kinds = np.isnan(stack["value"][:, 0]), np.isinf(stack["other"]), stack["status"] != 0
    failed = np.any(kinds, axis=0)
    assert all(kind.any() for kind in kinds)
    message = rf"{failed.sum()} of 41 replications failed.*fold_in\(key, {failed.argmax()}\)"
    summaries = [jax.jit(lambda: monte_carlo_summary(replicate, KEY, 41, 4))()]
    for _ in range(2):
        with pytest.warns(UserWarning, match=message):
            summaries.append(monte_carlo_summary(replicate, KEY, 41, 4, tmp_path))
    for summary in summaries:
        assert_summarises(summary, jax.tree.map(lambda leaf: leaf[~failed], stack))
        assert (summary.failures, summary.first_failure) == (failed.sum(), failed.argmax())
        assert summary.status == hm.Status.FAILED_REPLICATIONS


def test_too_few_replications_give_nan_and_a_status():
    with pytest.warns(UserWarning, match="8 of 8"):
        none = monte_carlo_summary(Partial(fragile, 1.0), KEY, 8, 4)
    assert none.count == 0
    assert np.isnan(none.mean["value"]).all()
    one = monte_carlo_summary(DRAW, KEY, 1)
    assert np.isfinite(one.mean["x"]).all()
    assert np.isnan(one.standard_error["x"]).all()
    assert one.status == hm.Status.TOO_FEW_OBSERVATIONS


def test_a_saved_summary_is_extended_and_cut_to_the_count_asked_for(tmp_path):
    for count, needed in [
        (10, [(0, 4), (4, 8), (8, 10)]),
        (15, [(10, 14), (14, 15)]),
        (6, [(4, 6)]),
    ]:
        with ranges_run() as ranges:
            summary = monte_carlo_summary(DRAW, KEY, count, 4, tmp_path)
        assert ranges == needed
        assert_summarises(summary, hm.monte_carlo(DRAW, KEY, count, 4))
    # The folder now holds 0–4, 0–6 and 0–15, and nothing may be counted twice.
    assert_summarises(
        monte_carlo_summary(DRAW, KEY, 15, 4, tmp_path), hm.monte_carlo(DRAW, KEY, 15, 4)
    )


@pytest.mark.parametrize("batch_size", [None, 1])
def test_a_saved_summary_takes_the_same_room_at_any_count(tmp_path, batch_size):
    def large(key):
        return jnp.full(70_000, jax.random.uniform(key))

    for count in (20, 30, 40):
        summary = monte_carlo_summary(large, KEY, count, batch_size, tmp_path)
        assert len(list(tmp_path.glob("*.npz"))) == 2
    with ranges_run() as ranges:
        assert_same(monte_carlo_summary(large, KEY, 40, batch_size, tmp_path), summary)
    assert ranges == []
    assert_summarises(summary, hm.monte_carlo(large, KEY, 40, batch_size))


@pytest.mark.usefixtures("keyboard")
def test_totals_that_wait_to_be_saved_are_saved_at_a_signal(tmp_path):
    with (
        ranges_run(lambda start, _: start and signal.raise_signal(signal.SIGINT)) as ranges,
        pytest.raises(KeyboardInterrupt),
    ):
        monte_carlo_summary(DRAW, KEY, 100_000, checkpoint=tmp_path)
    with ranges_run() as later:
        summary = monte_carlo_summary(DRAW, KEY, 100_000, checkpoint=tmp_path)
    assert later[0][0] == ranges[1][1]
    assert_summarises(summary, hm.monte_carlo(DRAW, KEY, 100_000))


def test_ten_times_the_replications_take_the_same_memory():
    def wide(key):
        return jnp.full(2000, jax.random.key_data(key)[0] / 2**32)

    def peak(count):
        tracemalloc.start()
        monte_carlo_summary(wide, KEY, count, 4)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    monte_carlo_summary(wide, KEY, 4, 4)
    assert peak(4000) < 1.2 * peak(400) < 4000 * 2000 * 8 / 10


def test_results_without_a_real_mean_are_refused():
    for replicate in (lambda key: [key], lambda key: [draw(1j, key)["x"]]):
        with pytest.raises(ValueError, match=r"result\[0\] has dtype"):
            monte_carlo_summary(replicate, KEY, 4)


def test_an_infinite_ratio_of_a_performance_fails_no_replication():
    def replicate(key, scale=1.0, beside="certainty_equivalent"):
        x = scale * jax.random.normal(key)
        unbounded = jax.numpy.where(x > 0, np.inf, x)
        return {beside: x, "sortino_ratio": unbounded, "calmar_ratio": 2 * x}

    key, summary = jax.random.key(0), hm.studies.monte_carlo_summary
    x = np.asarray(hm.monte_carlo(replicate, key, 8)["certainty_equivalent"])
    found = summary(replicate, key, 8, 2)
    assert (found.count, found.status) == (8, hm.Status.OK)
    assert np.isnan([found.mean["sortino_ratio"], found.standard_error["sortino_ratio"]]).all()
    assert_close(found.mean["calmar_ratio"], 2 * x.mean())

    def mean(scale):
        return summary(lambda key: replicate(key, scale), key, 8, 2).mean["calmar_ratio"]

    assert_close(jax.grad(mean)(1.0), 2 * x.mean())
    with pytest.warns(hm.errors.ReplicationWarning):
        assert summary(lambda key: replicate(key, beside="x"), key, 8).failures == np.sum(x > 0)
