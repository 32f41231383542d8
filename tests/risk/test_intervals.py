"""Bootstrap intervals against plain loops, and how often they cover."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import hmoments_jax as hm
from hmoments_jax.numerics.blocks import block_starts
from tests.support import assert_close, compilations, skewed_returns

X, W, KEY = skewed_returns(40, 3), np.array([0.5, 0.3, 0.2]), jax.random.key(0)


def resamples(n, length, count):
    starts = np.asarray(block_starts(KEY, n, length, count))
    return [np.concatenate([np.arange(s, s + length) % n for s in each])[:n] for each in starts]


def test_the_bootstrap_is_that_of_plain_loops():
    def function(x):
        return {"std": x.std(axis=0), "worst": (x.min(), x.argmin())}

    found = hm.bootstrap(KEY, function, X, 0.9, replications=50)
    stds = [X[rows].std(axis=0) for rows in resamples(40, 3, 50)]
    assert_close([found.lower["std"], found.upper["std"]], np.quantile(stds, [0.05, 0.95], axis=0))
    assert_close(found.estimate["worst"][0], X.min())
    assert found.lower["worst"][1] == X.argmin()
    assert found.status == hm.Status.OK


def test_failed_resamples_are_left_out_and_owned_up_to():
    def function(x):
        return jnp.log(x.mean() - 0.5 * X.mean())

    found = hm.bootstrap(KEY, function, X, replications=50)
    values = [X[rows].mean() - 0.5 * X.mean() for rows in resamples(40, 3, 50)]
    assert_close(found.lower, np.quantile(np.log([v for v in values if v > 0]), 0.025))
    assert found.status == hm.Status.FAILED_REPLICATIONS


@pytest.mark.slow
def test_optimal_weights():
    def best(x):
        return hm.optimize(hm.estimate(x, "sample"))

    found = hm.bootstrap(KEY, best, X, replications=20, block_length=1)
    weights = [best(X[rows]).weights for rows in resamples(40, 1, 20)]
    assert_close(found.upper.weights, np.quantile(weights, 0.975, axis=0), 1e-6)
    assert_close(found.estimate.weights, best(X).weights, 1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, jnp.mean), "function is of type ndarray"),
        ((lambda x: np.asarray(x).mean(), X), "Write it with jax.numpy"),
        ((hm.covariance, X), "inner arrays have no intervals"),
        ((jnp.argmin, X), "gives no floats"),
        ((jnp.mean, X, 95), "level is 95"),
        ((jnp.mean, np.where(X > 0.1, np.nan, X)), "let the function pass missing='keep'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(hm.errors.InputError, match=message):
        hm.bootstrap(KEY, *arguments, replications=2)


def gaussian_var(r, weights):
    mean = np.average(r, weights=weights)
    variance = np.average((r - mean) ** 2, weights=weights) * len(r) / (len(r) - 1)
    return stats.norm.isf(0.05) * np.sqrt(variance) - mean


def test_studentising_is_that_of_finite_differences():
    r, knee = X @ W, 0.5 * np.std(X @ W)
    blocks = np.arange(40) // 3 == np.arange(14)[:, None]

    def value_and_error(r):
        def scaled(weights):
            return np.arcsinh(gaussian_var(r, weights) / knee)

        slopes = [(scaled(1 + 1e-6 * b) - scaled(1 - 1e-6 * b)) / 2e-6 for b in blocks]
        return scaled(np.ones(40)), np.linalg.norm(slopes)

    value, error = value_and_error(r)
    values, errors = np.transpose([value_and_error(r[rows]) for rows in resamples(40, 3, 50)])
    ends = value - error * np.quantile((values - value) / errors, [0.975, 0.025])
    ends, plain = knee * np.sinh(ends), np.quantile(knee * np.sinh(values), [0.025, 0.975])
    assert ends[1] > plain[1]
    ends = min(ends[0], plain[0]), ends[1]
    found = hm.risk.risk_intervals(KEY, X, weights=W, method="gaussian", replications=50)
    assert_close([found.value_at_risk.lower, found.value_at_risk.upper], ends, 1e-6)
    assert_close(found.skewness.estimate, stats.skew(r, bias=False))
    assert_close(found.excess_kurtosis.estimate, stats.kurtosis(r, bias=False))


@pytest.mark.slow
def test_columns_cash_gains_and_gaps():
    x, alphas = np.column_stack([X, X[:, :2]]), np.array([0.01, 0.05])
    x[:, 0], x[:, 1], x[:15, 3], x[:35, 4] = 0.001, X[:, 1] + 1, np.nan, np.nan
    found = hm.risk.risk_intervals(KEY, x, alphas, missing="keep")
    var, expected = found.value_at_risk, hm.tail_risk(x, alphas, missing="keep")
    assert_close(var.estimate[:, :4], expected.value_at_risk[:, :4])
    assert np.all(np.array([var.lower[:, 0], var.upper[:, 0]]) == -0.001)
    assert np.all((var.lower < var.estimate)[:, 1:4] & (var.estimate < var.upper)[:, 1:4])
    assert np.all(var.upper[:, 1] < 0)
    assert found.std.status[2:].tolist() == [
        0,
        hm.Status.TOO_FEW_OBSERVATIONS,
        hm.Status.UNAVAILABLE,
    ]


@pytest.mark.slow
def test_a_portfolio_uses_the_rows_in_which_its_holdings_have_returns():
    x, w = X.copy(), np.array([W, [0, 0.5, 0.5]])
    x[0, 0] = np.nan
    found = hm.risk.risk_intervals(KEY, x, weights=w, missing="keep").std
    assert_close(found.estimate, [np.std(X[1:] @ W, ddof=1), np.std(X @ w[1], ddof=1)])
    assert np.all((found.lower < found.estimate) & (found.estimate < found.upper))
    assert hm.bootstrap(KEY, lambda t: t.mean(axis=0), x).status == hm.Status.INVALID_INPUT


@pytest.mark.slow
def test_one_crash_gives_wide_but_sane_intervals_and_a_status():
    x = np.column_stack([skewed_returns(120, 1)[:, 0] / 4, np.zeros(120)])
    x[50] = -0.3
    found = hm.risk.risk_intervals(KEY, x)
    assert np.all(found.status == hm.Status.TOO_FEW_OBSERVATIONS)
    assert found.excess_kurtosis.lower[0] < 3
    assert found.expected_shortfall.estimate[0] < found.expected_shortfall.upper[0] < 1


def test_what_has_no_interval():
    with pytest.raises(hm.errors.TooFewRowsError, match="at least 8 rows"):
        hm.risk.risk_intervals(KEY, X[:7])
    with pytest.raises(hm.errors.InputError, match="Unknown method 'historical'"):
        hm.risk.risk_intervals(KEY, X, method="historical")


@pytest.mark.slow
def test_coverage_with_300_skewed_returns():
    law = stats.norminvgauss(1, -0.35)
    x = law.rvs((300, 600), random_state=np.random.default_rng(1))
    found, var = hm.risk.risk_intervals(KEY, x, replications=299), -law.ppf(0.05)
    truths = [(found.value_at_risk, var), (found.expected_shortfall, -law.expect(ub=-var) / 0.05)]
    shares = [np.mean((each.lower < true) & (true < each.upper)) for each, true in truths]
    assert shares[0] >= 0.9
    assert shares[1] >= 0.86


@pytest.mark.slow
def test_padded_rows_change_no_resample_and_share_a_program():
    def intervals(x):
        return hm.risk.risk_intervals(KEY, x, weights=W, replications=20)

    padded, exact = intervals(X[:35]), jax.jit(intervals)(X[:35])
    jax.tree.map(assert_close, padded, exact)
    with compilations() as lowered:
        intervals(X[:38])
    assert not lowered
