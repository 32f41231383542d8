import jax
import numpy as np
import pytest
from scipy import stats

import hmoments_jax as hm
from hmoments_jax.portfolio import performance, performance_difference
from tests.portfolio.backtesting.histories import history
from tests.support import skewed_returns

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
N = 240
R, OTHER = skewed_returns(N, 2).T
MEASURES = ["certainty_equivalent", "geometric_mean", "std", "sharpe_ratio", "max_drawdown"]
MEASURES += ["sortino_ratio", "calmar_ratio"]


def gap(run=R, benchmark=OTHER, **options):
    return jax.device_get(performance_difference(KEY, run, benchmark, 12, **options))


def test_the_estimate_is_the_difference_of_the_measures():
    # 240 periods are no whole number of blocks of 7.
    runs = history(R, turnover=R**2), history(OTHER, np.eye(4)[np.arange(N) % 4], OTHER**2)
    options = {"gamma": 3.0, "risk_free": R / 50}
    estimate = gap(*runs, block_length=7, replications=2, **options).estimate
    ours, theirs = (performance(run, 12, benchmark=runs[1], **options) for run in runs)
    for name in [*MEASURES, "utility_gain", "third_moment", "skewness", "turnover", "herfindahl"]:
        expected = float(getattr(ours, name) - getattr(theirs, name))
        assert getattr(estimate, name) == pytest.approx(expected, rel=1e-9), name


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_the_intervals_are_those_of_an_independent_block_bootstrap(level):
    # Persistent returns, on which resampling single periods would give far too short an interval.
    ours = OTHER + np.convolve(R, np.ones(6) / 6, "same")
    starts = np.random.default_rng(0).integers(N, size=(8000, 16, 1))
    rows = (starts + np.arange(15)).reshape(8000, N)
    a, b = (np.take(series, rows, mode="wrap") for series in (ours, OTHER))
    draws = {
        "utility_gain": (stats.pmean(1 + a, -9, axis=1) / stats.pmean(1 + b, -9, axis=1)) ** 12 - 1,
        "std": np.sqrt(12) * (a.std(axis=1, ddof=1) - b.std(axis=1, ddof=1)),
    }
    result = gap(ours, level=level)
    for name, values in draws.items():
        ends = [getattr(end, name) for end in (result.lower, result.upper)]
        # The quantiles of 2,000 draws have a standard error of up to 0.06 standard deviations.
        expected = np.quantile(values, [(1 - level) / 2, (1 + level) / 2])
        np.testing.assert_allclose(ends, expected, atol=0.2 * values.std())


def test_both_portfolios_are_resampled_together():
    same, better = gap(R, R), gap(1.001 * (1 + R) - 1, R)
    for name in MEASURES:
        assert getattr(same.lower, name) == getattr(same.upper, name) == 0
    ends = better.lower.utility_gain, better.upper.utility_gain
    assert ends == pytest.approx((1.001**12 - 1,) * 2, rel=1e-9)
    assert same.estimate.turnover is None


def test_resamples_without_a_loss_widen_the_intervals_of_the_ratios():
    def ends(run, benchmark):
        result = gap(run, benchmark)
        return [[end.sortino_ratio, end.calmar_ratio] for end in (result.lower, result.upper)]

    # A third of the resamples miss one loss, and under 1% miss five.
    gains = np.abs(R)
    one, five = (np.where(np.arange(N) % step, gains, -0.05) for step in (N, N // 5))
    assert np.isfinite(ends(five, five - 1e-6 * (five < 0))).all()
    assert ends(one, one) == [[-np.inf] * 2, [np.inf] * 2]
    lower, upper = ends(one, OTHER)
    assert np.isfinite(lower).all()
    assert upper == [np.inf] * 2
    assert np.isnan(ends(gains, gains)).all()


def test_the_ruin_of_either_is_reported():
    ruin = np.append(R[:-1], -1)
    assert gap(ruin, R).status == gap(R, ruin).status == hm.Status.RUINED
    assert gap(ruin, R).estimate.utility_gain == -1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run": np.c_[R, R]}, "one series"),
        ({"key": 0}, "random key"),
        ({"level": 95}, "such as 0.95"),
        ({"block_length": 121}, "at most 120"),
        ({"replications": 1}, "at least 2"),
        ({"benchmark": R[1:]}, "239 periods"),
    ],
)
def test_bad_input_is_explained(changes, message):
    good = {"key": KEY, "run": R, "benchmark": OTHER, "periods_per_year": 12}
    with pytest.raises(ValueError, match=message):
        performance_difference(**good | changes)
