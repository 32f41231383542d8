"""Least historical shortfall against HiGHS, and returns as the optimiser's source."""

import re

import jax
import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from benchmarks.timing.shortfall import highs, shortfall
from hmoments_jax.portfolio import MinimumRisk, RiskParity
from tests.portfolio.test_derivatives import difference, direction
from tests.support import assert_close, skewed_returns

X = skewed_returns(250, 12)
LEAST = MinimumRisk("expected_shortfall", 0.05, "historical")


def assert_least(result, x, alpha=0.05):
    assert result.status == hm.Status.OK
    assert_close(result.objective, shortfall(x, result.weights, alpha), 1e-5)
    assert (
        -1e-6
        < shortfall(x, result.weights, alpha) / shortfall(x, highs(x, alpha), alpha) - 1
        < 1e-4
    )


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(np.float32, marks=pytest.mark.slow)])
def test_the_optimum_is_that_of_the_linear_programme(dtype):
    stocks = hm.example_returns("stocks").to_numpy()[-250:, :12]
    for x in (stocks, 1e4 * stocks, *(skewed_returns(250, 12, seed) for seed in range(4))):
        for alpha in (0.05, 0.2):
            objective = MinimumRisk("expected_shortfall", alpha, "historical")
            assert_least(hm.optimize(x.astype(dtype), objective), x, alpha)


def test_cash_is_held_whole():
    x = np.column_stack([X[:, :11], np.full(250, 0.001)])
    result = hm.optimize(x, LEAST)
    assert result.converged
    assert_close(result.weights, np.eye(12)[11], 1e-5)


@pytest.mark.slow
def test_whole_weights_are_repeated_rows_and_a_gap_drops_its_row():
    counts = np.random.default_rng(0).integers(0, 4, 250)
    x = X.copy()
    x[:30, 3] = np.nan
    result = hm.optimize(x, LEAST, row_weights=counts, missing="keep")
    assert_least(result, np.repeat(X[30:], counts[30:], axis=0))
    x[125:, 4] = x[:125, 3] = np.nan
    with (
        pytest.warns(UserWarning, match="never overlap"),
        pytest.raises(ValueError, match="No row"),
    ):
        hm.optimize(x, LEAST, row_weights=counts + 1, missing="keep")


@pytest.mark.slow
def test_a_forecast_gives_its_scenarios():
    forecast = hm.forecast(X[:, :4])
    assert_least(hm.optimize(forecast, LEAST), np.asarray(forecast.scenarios))


@pytest.mark.slow
def test_derivatives_equal_finite_differences():
    def solved(x, alpha, upper):
        objective = MinimumRisk("expected_shortfall", alpha, "historical")
        result = hm.optimize(x, objective, hm.Constraints(upper=upper), tolerance=1e-10)
        return result.weights, result.objective

    args = X, np.array(0.07), np.full(12, 0.2)
    steps = jax.tree.map(direction, args)
    both = jax.jit(lambda *args: jax.jvp(solved, args, steps))
    expected = difference(lambda *args: both(*args)[0], args, steps, h=1e-6)
    assert np.abs(expected[0]).max() > 0.01
    for actual, wanted in zip(both(*args)[1], expected, strict=True):
        assert_close(actual, wanted, 1e-3)


@pytest.mark.slow
def test_shares_of_a_historical_shortfall_are_equal():
    x = skewed_returns(2000, 4)
    w = np.asarray(hm.optimize(x, RiskParity("expected_shortfall", 0.1, "historical")).weights)
    parts = -w * x[np.argsort(x @ w)[:200]].mean(axis=0)
    assert_close(parts / parts.sum(), np.full(4, 0.25), 0.01)


@pytest.mark.slow
def test_returns_stand_for_their_estimate_and_labels_are_kept():
    assert_close(hm.optimize(X).weights, hm.optimize(hm.estimate(X)).weights)
    table = pd.DataFrame(X, columns=list("abcdefghijkl"))
    best = hm.labelled(table).optimize(LEAST)
    assert list(best.weights.index) == list(table)
    assert_least(best.result, X)


@pytest.mark.slow
def test_the_gradient_under_a_limit_lowers_for_cuda_with_full_precision():
    def least(x):
        limit = hm.portfolio.Limit(lambda m, w: m.portfolio(w).std, upper=0.05)
        return hm.optimize(x, LEAST, hm.Constraints(limits=limit)).weights[0]

    module = jax.export.export(jax.jit(jax.grad(least)), platforms=["cuda"])(X[:24, :4])
    products = re.findall(r"stablehlo\.dot_general.*", module.mlir_module())
    assert products
    assert all("HIGHEST" in product for product in products)
