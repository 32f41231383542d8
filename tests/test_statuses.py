"""One rule says which figures stand, and backtests and summaries follow it."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax import Status
from hmoments_jax.studies import monte_carlo_summary
from tests.support import assert_close, skewed_returns

KEY = jax.random.key(0)
CODES = np.array(list(Status), np.int32)
STANDING = {"OK", "CLIPPED", "RELAXED", "TOO_FEW_OBSERVATIONS", "ON_BOUNDARY", "POOR_FIT"}
USABLE = np.array([status.name in STANDING for status in Status])


def test_usable_takes_members_lists_and_arrays_of_any_shape():
    assert [bool(Status.usable(status)) for status in Status] == list(USABLE)
    for codes in (list(Status), CODES, jnp.asarray(CODES)):
        np.testing.assert_array_equal(Status.usable(codes), USABLE, strict=True)
    table = jax.jit(jax.vmap(Status.usable))(np.stack([CODES, CODES[::-1]]))
    np.testing.assert_array_equal(table, [USABLE, USABLE[::-1]], strict=True)
    assert not Status.usable(-1)


def test_a_backtest_trades_on_every_usable_status_and_no_other():
    def rule(window, period):
        return types.SimpleNamespace(weights=jnp.full(2, 0.5), status=period - 1)

    run = hm.portfolio.backtest(skewed_returns(len(Status) + 1, 2), rule, 1)
    np.testing.assert_array_equal(run.status, CODES)
    np.testing.assert_array_equal(run.rebalanced, USABLE)


def test_a_rule_of_least_historical_shortfall_on_sixty_months_trades():
    def safest(window):
        risk = hm.tail_risk(window, 0.01, "historical")
        best = risk.expected_shortfall.argmin()
        return types.SimpleNamespace(weights=jnp.eye(3)[best], status=risk.status[best])

    x = skewed_returns(66, 3)
    run = hm.portfolio.backtest(x, safest, 60)
    assert np.all(run.status == Status.TOO_FEW_OBSERVATIONS)
    # Under one return lies in the tail, so the shortfall is the worst loss.
    assert_close(run.weights, np.eye(3)[[x[t : t + 60].min(axis=0).argmax() for t in range(6)]])


def any_status(key):
    return {"x": jax.random.uniform(key), "status": jax.random.randint(key, (), 0, len(Status))}


@pytest.mark.filterwarnings("ignore::hmoments_jax.core.errors.ReplicationWarning")
@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_a_summary_keeps_usable_statuses_only_if_asked(transform):
    draws = jax.device_get(hm.monte_carlo(any_status, KEY, 200))
    kept = {True: draws["status"] == Status.OK, False: USABLE[draws["status"]]}
    for options, rows in (({}, kept[True]), ({"strict": False}, kept[False])):
        found = transform(lambda o=options: monte_carlo_summary(any_status, KEY, 200, **o))()
        assert (found.count, found.failures) == (rows.sum(), 200 - rows.sum())
        assert_close(found.mean["x"], draws["x"][rows].mean())


@pytest.mark.filterwarnings("ignore::hmoments_jax.core.errors.ReplicationWarning")
def test_a_checkpoint_resumes_under_its_own_rule_only(tmp_path):
    monte_carlo_summary(any_status, KEY, 200, checkpoint=tmp_path, strict=False)
    resumed = monte_carlo_summary(any_status, KEY, 300, checkpoint=tmp_path, strict=False)
    assert resumed.count == monte_carlo_summary(any_status, KEY, 300, strict=False).count
    with pytest.raises(hm.errors.CheckpointError, match="mode"):
        monte_carlo_summary(any_status, KEY, 300, checkpoint=tmp_path)
