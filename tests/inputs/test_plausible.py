"""Numbers that cannot be what the user says draw a warning, and ordinary ones do not."""

import io
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from hmoments_jax.cli.app import main
from hmoments_jax.core import plausible
from hmoments_jax.core.errors import ConflictError, InputError, InputWarning
from hmoments_jax.risk.alpha import as_alpha
from tests.support import assert_close, shared_path, skewed_returns

X, KEY = skewed_returns(24, 4), jax.random.key(0)
MONTHLY = pd.DataFrame(skewed_returns(240, 4), pd.period_range("2000-01", periods=240, freq="M"))
DAILY = pd.DataFrame(skewed_returns(500, 4) / 5, pd.bdate_range("2020-01-01", periods=500))
W = np.array([0.1, 0.2, 0.3, 0.4])
COVARIANCE = np.cov(X.T)


def equal(past):
    return np.full(4, 0.25)


def law():
    return hm.GeneralizedHyperbolic.nig(X.mean(axis=0), COVARIANCE, 0.0, gamma=1.0)


def higher():
    return hm.coskewness(X), hm.excess_cokurtosis(X)


SLIPS = {
    "risk_free": [
        lambda: hm.portfolio.backtest(DAILY, equal, 60, risk_free=0.004),
        lambda: hm.portfolio.backtest(DAILY.to_numpy(), equal, 60, risk_free=0.04),
        lambda: hm.portfolio.backtest(MONTHLY.to_numpy(), equal, 60, risk_free=np.full(240, 0.04)),
        lambda: hm.portfolio.performance(X[:, 0], 252, risk_free=np.repeat([1e-4, 0.05], [18, 6])),
        lambda: hm.labelled(MONTHLY).backtest(equal, 60, risk_free=0.02),
        lambda: hm.portfolio.performance(X[:, 0], 252, risk_free=0.04),
        lambda: hm.portfolio.performance(X[:, 0], 12, risk_free=-0.5),
        lambda: hm.portfolio.performance_difference(KEY, X[:, 0], X[:, 1], 12, risk_free=2),
        lambda: hm.studies.compare_allocations(KEY, X, 12, 12, upper=None, risk_free=0.04),
        lambda: hm.portfolio.ThreeFundFrontier(law(), risk_free=0.05),
    ],
    "periods_per_year": [
        lambda: hm.portfolio.performance(DAILY[0], 12),
        lambda: hm.studies.compare_allocations(KEY, MONTHLY, 60, 252, upper=None),
        lambda: hm.models.market_timing(DAILY[0], DAILY[1], 60),
    ],
    "mean": [
        lambda: hm.estimate(MONTHLY, mean=MONTHLY.to_numpy().mean(axis=0) * 12),
        lambda: hm.labelled(DAILY, mean=DAILY.mean() * 252).moments(),
        lambda: hm.estimate(X, mean=[0.5, 0.6, 0.7, 0.4], missing="keep"),
        lambda: hm.Comoments(np.full(4, 0.1), hm.covariance(X), *higher()),
        lambda: hm.tail_risk(hm.Moments(0.12, 0.04, 0.0, 0.0)),
    ],
    "x": [
        lambda: hm.portfolio.backtest((1 + X).cumprod(axis=0), equal, 12),
        lambda: hm.forecast((1 + X).cumprod(axis=0), 3, KEY),
    ],
    "run": [lambda: hm.portfolio.performance((1 + X[:, 0]).cumprod(), 12)],
    "expected_shortfall": [lambda: hm.risk.shortfall_test(X, 0.07, 9.0, 0.05)],
    "covariance": [
        lambda: hm.estimate(X, covariance=12 * COVARIANCE),
        lambda: hm.estimate(X, covariance=252 * hm.covariance(X)),
        lambda: hm.estimate(100 * X, covariance=COVARIANCE),
    ],
    "value_at_risk": [
        lambda: hm.risk.coverage_tests(X, -0.06, 0.05),
        lambda: hm.risk.coverage_tests(X, np.tile([0.06, 0.06, -0.06, 0.06], (24, 1)), 0.05),
        lambda: hm.risk.coverage_tests(X, 6.0, 0.05),
        lambda: hm.risk.quantile_loss(100 * X, 0.06, 0.05),
        lambda: hm.risk.shortfall_test(X, -0.06, -0.08, 0.05),
        lambda: hm.plots.breaches(X[:, 0], -0.06),
    ],
}


@pytest.mark.parametrize(("name", "call"), [(k, each) for k in SLIPS for each in SLIPS[k]])
def test_a_yearly_figure_a_percentage_or_a_wrong_sign_is_named(name, call):
    with pytest.raises(InputWarning, match=name) as caught:
        call()
    assert caught.value.argument == name


def test_a_yearly_target_is_named_once_it_is_met():
    m, free = hm.estimate(X, "sample"), {"lower": None}
    with pytest.warns(InputWarning, match=r"target_mean holds 0\.2,"):
        found = hm.optimize(m, hm.CRRA(), hm.Constraints(**free, target_mean=0.2))
    assert_close(found.weights @ m.mean, 0.2, 1e-7)
    assert hm.optimize(m, hm.CRRA(), hm.Constraints(**free, target_mean=0.02)).converged


def test_the_command_names_its_own_flag(hmoments, monkeypatch):
    monkeypatch.setattr("hmoments_jax.studies.allocation._study", lambda *_: sys.exit(0))
    assert "Warning: --risk-free 2.0 is too large" in hmoments("backtest", "--risk-free", 2).err


def judge_as_ordinary(x, year):
    """Run every judgement on a table with figures that are right for it."""
    summary = plausible.summary_of(x)
    for yearly in (-0.01, 0.0, 0.05):
        plausible.check_rate(yearly / year, year)
        if year > 1:  # without dates, calm years that earn less than cash look like months
            plausible.check_rate(yearly / year, None, summary)
    half = plausible.summary_of(x[: len(x) // 2])
    for mean in (summary.mean, np.full(x.shape[1], 0.04 / year)):
        plausible.check_means(mean, "mean", summary)
        if year > 1:
            plausible.check_sharpe_ratios(mean, lambda: summary.std**2)
    plausible.check_variances(half.std**2, summary)
    plausible.check_semidefinite(np.atleast_2d(np.cov(x[:20].T)).astype(np.float32))
    for alpha in (0.01, 0.05, 0.25):
        plausible.check_losses(-np.quantile(x, alpha, axis=0), "value_at_risk", x, alpha)
    assert plausible.odd_columns(x) is None
    assert plausible.odd_moves(x) is None


@pytest.mark.parametrize("year", [1, 12, 52, 252])
@pytest.mark.parametrize("volatility", [0.01, 0.05, 0.2, 0.6])
def test_ordinary_tables_draw_no_doubt(year, volatility):
    rng = np.random.default_rng(year)
    for _ in range(20):
        shape = rng.integers(24, 400), rng.integers(1, 30)
        shocks = np.clip(rng.standard_t(4, shape) + rng.standard_t(4, (shape[0], 1)), -8, 8) / 2
        scale = min(volatility / year**0.5, 0.3)
        judge_as_ordinary(np.expm1(0.03 / year + scale * shocks), year)


def test_real_tables_draw_no_doubt():
    for name, year in (("simulated", 12), ("portfolios", 12), ("stocks", 252)):
        judge_as_ordinary(hm.example_returns(name).to_numpy(), year)
    judge_as_ordinary(hm.read_returns(shared_path("data/edhec.csv")).to_numpy(), 12)


def test_cash_may_have_a_negative_value_at_risk():
    assert hm.risk.coverage_tests(np.full((24, 4), 0.002), -0.001, 0.05).breach_rate.max() == 0
    assert hm.risk.coverage_tests(np.full((24, 4), 0.002), -0.003, 0.05).breach_rate.min() == 1


@pytest.mark.parametrize(
    "w", [W, W[::-1], [0.25] * 4, [0.6, 0.1, 0.2, 0.05], [W, W], 0.9 * W + 0.02]
)
def test_weights_in_the_place_of_alpha_are_named(w):
    for call in (hm.tail_risk, hm.value_at_risk, lambda *a: hm.risk.risk_intervals(KEY, *a)):
        with pytest.raises(InputWarning, match="weights="):
            call(X, w)


def test_weights_that_no_alpha_can_be_are_named_in_the_error():
    for w in ([0.5, 0.5, 0.2, -0.2], {"A": 1.0}):
        with pytest.raises(InputError, match="weights="):
            hm.expected_shortfall(X, w)


@pytest.mark.parametrize("alpha", [[0.01, 0.1, 0.025, 0.05], [0.05, 0.1, 0.25, 0.5]])
def test_as_many_alphas_as_assets_are_still_alphas(alpha):
    assert_close(as_alpha(alpha, 4), alpha)


IMPOSSIBLE = np.diag([1.0, 1, 1, 1]) + 0.9 * np.array(
    [[0, 1, 1, 0], [1, 0, -1, 0], [1, -1, 0, 0], [0, 0, 0, 0]]
)
IMPOSSIBLE *= 0.002


def test_a_covariance_that_cannot_be_is_named_and_its_negative_variance_is_flagged():
    with pytest.raises(InputWarning, match=r"eigenvalue of -0\.8,"):
        hm.estimate(X, covariance=IMPOSSIBLE)
    with pytest.warns(InputWarning, match="not positive semidefinite"):
        m = hm.Comoments(X.mean(axis=0), IMPOSSIBLE, *higher())
    w = np.array([[-1.0, 1, 1, 0], W])
    risk = hm.tail_risk(m, weights=w, method="gaussian")
    assert risk.status.tolist() == [hm.Status.INVALID_INPUT, hm.Status.OK]
    assert np.isnan(risk.value_at_risk).tolist() == [True, False]
    least = hm.optimize(m, hm.portfolio.MinimumVariance(), hm.Constraints(-1.0, 1.0))
    assert least.status == hm.Status.INVALID_INPUT
    assert np.isnan(least.weights).all()


def test_a_hedge_that_rounds_below_zero_is_riskless():
    x = np.column_stack([X[:, :3], X[:, :3] @ [0.3, 0.3, 0.4]])
    rng = np.random.default_rng(0)
    for _ in range(20):
        rounded = np.cov(x.T * rng.uniform(0.5, 2)).astype(np.float32).astype(float)
        m = hm.Comoments(X.mean(axis=0), rounded, *higher())
        assert 0 <= m.portfolio([0.3, 0.3, 0.4, -1]).std < 1e-4


def test_a_budget_of_zero_says_that_no_short_sale_is_allowed():
    m = hm.estimate(X, "sample")
    for call in (
        lambda c: hm.optimize(m, constraints=c),
        lambda c: hm.portfolio.efficient_frontier(m, c),
    ):
        with pytest.raises(InputWarning, match="lower is 0, which allows no short sale"):
            call(hm.Constraints(budget=0))
    with pytest.raises(ConflictError, match="allows no short sale"):
        hm.optimize(m, constraints=hm.Constraints(budget=-1))


def test_a_name_that_the_output_cannot_spell_stops_nothing(tmp_path, monkeypatch):
    table = DAILY.iloc[:24].set_axis(["Łódź", "東京", "Zürich", "D"], axis=1)
    table.rename_axis("date").to_csv(tmp_path / "x.csv", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    with pytest.raises(SystemExit) as stop:
        main(["skewness", str(tmp_path / "x.csv")])
    out.seek(0)
    text = out.read()
    assert stop.value.code == 0
    assert all(name in text for name in ("\\u0141ód\\u017a", "\\u6771\\u4eac", "Zürich"))
