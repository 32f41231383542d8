import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hmoments_jax as hm
from hmoments_jax.portfolio import performance
from tests.portfolio.backtesting.histories import history
from tests.support import assert_close, skewed_returns

R, OTHER, CASH = (skewed_returns(40, 3) * [1, 1, 0.01]).T


def measured(run=None, gamma=15.0, benchmark=OTHER, risk_free=CASH):
    run = history(R) if run is None else run
    result = performance(run, 12, gamma=gamma, benchmark=benchmark, risk_free=risk_free)
    return jax.device_get(result)


def test_every_measure_equals_its_definition():
    rng = np.random.default_rng(0)
    weights, turnover = rng.dirichlet(np.ones(4), 40), rng.uniform(size=40)
    result = measured(history(R, weights, turnover))
    wealth = np.append(1, np.cumprod(1 + R))
    ours, theirs = stats.pmean(1 + R, -14), stats.pmean(1 + OTHER, -14)
    expected = {
        "utility_gain": (ours / theirs) ** 12 - 1,
        "certainty_equivalent": ours**12 - 1,
        "geometric_mean": stats.gmean(1 + R) ** 12 - 1,
        "std": np.sqrt(12 * stats.kstat(R, 2)),
        "third_moment": stats.kstat(R, 3),
        "skewness": stats.skew(R, bias=False),
        "sharpe_ratio": np.sqrt(12) * np.mean(R - CASH) / np.std(R - CASH, ddof=1),
        "max_drawdown": max(1 - wealth[j] / wealth[i] for j in range(41) for i in range(j + 1)),
        "turnover": 12 * turnover[1:].mean(),
        "herfindahl": np.mean((np.sum(weights**2, axis=1) - 1 / 4) / (1 - 1 / 4)),
        "sortino_ratio": np.mean(R - CASH) * np.sqrt(12 * 40 / np.sum((R - CASH)[R < CASH] ** 2)),
        "status": 0,
    }
    expected["calmar_ratio"] = expected["geometric_mean"] / expected["max_drawdown"]
    assert vars(result) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.slow
def test_the_ratios_follow_from_skfolios_measures():
    measures = pytest.importorskip("skfolio.measures")
    # By default its downside is measured from the mean, and its drawdowns do not compound.
    downside = measures.semi_deviation(R - CASH, min_acceptable_return=0.0, biased=True)
    fall = measures.max_drawdown(measures.get_drawdowns(np.append(0, R), compounded=True))
    result = measured()
    assert_close(result.sortino_ratio, 12**0.5 * measures.mean(R - CASH) / downside)
    assert_close(result.calmar_ratio, (stats.gmean(1 + R) ** 12 - 1) / fall)


@pytest.mark.parametrize(
    ("returns", "sortino", "calmar"),
    [
        (np.abs(R) + np.abs(CASH), np.inf, np.inf),
        (np.append(np.abs(R[1:]), 0) + np.abs(CASH), np.inf, np.inf),
        (1 + np.abs(CASH) - 1, np.nan, np.inf),
        (0 * R, -(12**0.5) * np.abs(CASH).mean() / np.mean(CASH**2) ** 0.5, np.nan),
    ],
    ids=["gains", "gains and cash", "cash but for rounding", "nothing"],
)
def test_the_ratios_of_a_run_that_never_loses(returns, sortino, calmar):
    result = measured(history(returns), risk_free=np.abs(CASH))
    np.testing.assert_allclose([result.sortino_ratio, result.calmar_ratio], [sortino, calmar])
    assert result.status == hm.Status.OK


def test_a_loss_below_the_rounding_of_wealth_still_counts():
    r = np.float32(np.append(np.full(39, 0.1), -1e-9))
    result = performance(r, 12)
    assert_close(result.calmar_ratio, result.geometric_mean / 1e-9, 1e-6)
    assert_close(result.sortino_ratio, r.mean() * (12 * 40) ** 0.5 / 1e-9, 1e-6)


def test_each_column_of_a_table_is_measured_alone():
    table = pd.DataFrame({"a": R, "ruin": np.append(R[:-1], -1), "gains": np.abs(R)})
    result = measured(table)
    assert result.status.tolist() == [0, hm.Status.RUINED, 0]
    assert (result.turnover, result.herfindahl) == (None, None)
    for i, name in enumerate(table):
        alone = vars(measured(history(table[name].to_numpy())))
        for field in alone.keys() - {"turnover", "herfindahl"}:
            assert getattr(result, field)[i] == pytest.approx(alone[field], rel=1e-12), field


def test_a_result_can_be_built_without_the_ratios():
    built = hm.portfolio.Performance(*range(11))
    assert (built.status, built.sortino_ratio, built.calmar_ratio) == (10, None, None)
    assert jax.tree.leaves(built) == list(range(11))


def test_the_utility_gain_is_the_payment_that_makes_the_benchmark_as_good():
    paid = (1 + OTHER) * (1 + measured().utility_gain) ** (1 / 12)
    assert np.mean(paid**-14) == pytest.approx(np.mean((1 + R) ** -14), rel=1e-12)
    # The two rows of gains in the paper's table are reciprocal, and so are ours.
    reverse = measured(history(OTHER), benchmark=R).utility_gain
    assert (1 + measured().utility_gain) * (1 + reverse) == pytest.approx(1, rel=1e-13)


@pytest.mark.parametrize("gamma", [0.0, 1 - 1e-7, 1.0, 1 + 1e-9, 1 + 2e-8, 50.0, 1e5])
def test_the_certainty_equivalent_is_accurate_at_any_risk_aversion(gamma):
    with mpmath.workdps(60):
        power = 1 - mpmath.mpf(gamma) or mpmath.mpf("1e-30")
        mean = mpmath.fsum((1 + mpmath.mpf(r)) ** power for r in R) / len(R)
        expected = float(mean ** (12 / power) - 1)
    assert measured(gamma=gamma).certainty_equivalent == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [([0.25] * 4, 0), ([0, 1, 0, 0], 1), ([0, 0.5, 0, 0], 1), ([1, -1, 1, -1], 0), ([0] * 4, 0)],
)
def test_the_herfindahl_index_runs_from_zero_to_one(weights, expected):
    rows = np.tile(np.array(weights, float), (40, 1))
    assert measured(history(R, weights=rows)).herfindahl == pytest.approx(expected, abs=1e-15)


def test_a_loss_in_the_first_period_is_a_drawdown():
    result = measured(history(np.append(-0.3, np.full(39, 0.01))))
    assert result.max_drawdown == pytest.approx(0.3)


def test_constant_returns_have_no_risk():
    result = measured(history(np.full(40, 0.01)), risk_free=np.zeros(40))
    assert (result.std, result.skewness, result.sharpe_ratio, result.max_drawdown) == (0, 0, 0, 0)
    assert result.certainty_equivalent == pytest.approx(1.01**12 - 1)


def test_ruin_is_a_total_loss():
    ruin = np.append(R[:-1], -1)
    result = measured(history(ruin))
    assert (result.geometric_mean, result.utility_gain, result.max_drawdown) == (-1, -1, 1)
    assert result.calmar_ratio == -1
    against = measured(benchmark=ruin)
    assert against.utility_gain == np.inf
    assert result.status == against.status == hm.Status.RUINED


def test_plain_returns_have_no_turnover_and_no_gain():
    result = performance(R, 12)
    assert (result.turnover, result.herfindahl, result.utility_gain) == (None, None, None)
    assert result.geometric_mean == pytest.approx(measured().geometric_mean)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run": R[:2]}, "at least 3 rows"),
        ({"run": history(np.c_[R, R])}, "jax.vmap"),
        ({"run": np.ones((40, 2, 2))}, "jax.vmap"),
        ({"benchmark": np.c_[R, R]}, "one series"),
        ({"run": np.c_[R, R * np.nan]}, "row 0, column 1"),
        ({"run": 100 * R}, "fractions"),
        ({"benchmark": R[1:]}, "39 periods are not the run's 40"),
        ({"benchmark": history(R, first_row=11)}, "same returns and window"),
        ({"periods_per_year": 0}, "12 for months"),
        ({"gamma": -1}, "gamma is -1"),
        ({"risk_free": CASH[1:]}, "each of the 40 periods"),
    ],
)
def test_bad_input_is_explained(changes, message):
    with pytest.raises(ValueError, match=message):
        performance(**{"run": history(R), "periods_per_year": 12} | changes)
