import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import hmoments_jax as hm
from tests.moments.serial.oracles import (
    enumerated_process,
    expectation_matrix,
    naive_leverage,
    stacked,
)
from tests.support import assert_close, skewed_returns

X = skewed_returns(31, 3)
ALLOWED = [(3, 0), (4, 0), *((n, h) for n in (5, 6, 7, 8) for h in range(n // 2))]


@pytest.mark.parametrize(("n", "lags"), ALLOWED)
def test_exactly_unbiased_over_every_path_of_a_dependent_process(n, lags):
    paths, chance, (third, leverage, feedback) = enumerated_process(n, reach=lags)
    expected = np.concatenate([[third], feedback[:lags], leverage[:lags]])
    assert_close(stacked(hm.serial_skewness(paths, lags)) @ chance, expected, 1e-12)
    if lags:
        assert min(abs(leverage[lags - 1]), abs(feedback[lags - 1])) > 0.1
        assert abs(scipy.stats.kstat(paths, 3, axis=0) @ chance - third) > 0.1


@pytest.mark.parametrize(("n", "lags"), [(31, 4), (30, 14)])
def test_equals_dense_least_squares(n, lags):
    x = X[:n]
    expected = np.linalg.lstsq(expectation_matrix(n, lags), naive_leverage(x))[0]
    result = hm.serial_skewness(x, lags)
    assert_close(stacked(result), expected)
    assert_close(result.skewness, expected[0] / x.std(axis=0) ** 3)


def test_no_lags_give_the_k_statistic():
    result = hm.serial_skewness(X[:, 0], 0)
    assert_close(result.third_moment, scipy.stats.kstat(X[:, 0], 3))
    assert result.leverage.shape == result.feedback.shape == (0,)


def test_naive_estimates_follow_their_definition():
    naive = hm.moments.circular_cross_covariances(X, 30)
    assert_close(naive.third_moment, scipy.stats.moment(X, 3))
    assert_close(naive.leverage, naive_leverage(X))
    assert_close(naive.feedback, naive_leverage(X[::-1]))


def test_symmetries():
    result = hm.serial_skewness(X, 4)
    assert_close(stacked(hm.serial_skewness(7 - 2 * np.roll(X, 5, 0), 4)), -8 * stacked(result))
    backwards = hm.serial_skewness(X[::-1], 4)
    assert_close(backwards.leverage, result.feedback)
    assert_close(backwards.skewness, result.skewness)


def test_a_constant_column_has_skewness_zero_and_a_finite_gradient():
    x = np.where([True, False, True], X, 0.1)
    result = hm.serial_skewness(x, 4)
    assert not stacked(result)[:, 1].any()
    assert result.skewness[1] == 0
    assert not np.any(result.status)
    assert np.isfinite(jax.grad(lambda x: hm.serial_skewness(x, 4).skewness.sum())(x)).all()


def test_a_traced_gap_spoils_only_its_column():
    x = X.copy()
    x[3, 1] = np.nan
    result = jax.jit(hm.serial_skewness, static_argnums=1)(x, 4)
    assert result.status.tolist() == [hm.Status.OK, hm.Status.INVALID_INPUT, hm.Status.OK]
    assert_close(result.skewness[::2], hm.serial_skewness(X, 4).skewness[::2])


def test_a_long_series_in_float32_needs_no_matrix_and_stays_accurate():
    r = skewed_returns(200_000, 1)[:, 0].astype(np.float32)
    lags, n = 1000, len(r)
    compiled = jax.jit(hm.serial_skewness, static_argnums=1).lower(r, lags).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 10 * r.nbytes
    x = r.astype(float) - r.astype(float).mean()
    sums = np.convolve(np.concatenate([x[-lags:], x, x[:lags]]), np.ones(2 * lags + 1), "valid")
    own, window = n * (n - 6) / ((n - 2) * (n - 4)), 3 * n / ((n - 4) * (n - 2 * lags - 1))
    assert_close(compiled(r).third_moment, np.mean(x**2 * (own * x + window * sums)), 1e-5)


@pytest.mark.parametrize("lags", [0, 4, 14])
def test_coskewness_is_the_estimator_of_each_portfolio(lags):
    w = np.random.default_rng(lags).normal(size=(3, 3))
    coskewness = hm.moments.serial_coskewness(X, lags)
    expected = np.linalg.lstsq(expectation_matrix(31, lags), naive_leverage(X @ w.T))[0][0]
    assert_close(coskewness.portfolio(w), expected)
    assert_close(np.einsum("ijk,pi,pj,pk->p", coskewness.dense(), w, w, w), expected)
    assert sum(leaf.size for leaf in jax.tree.leaves(coskewness)) <= 3 * X.size


def test_coskewness_agrees_with_the_other_estimators():
    diagonal = hm.moments.serial_coskewness(X, 4).diagonal()
    assert_close(diagonal, hm.serial_skewness(X, 4).third_moment)
    assert_close(hm.moments.serial_coskewness(X, 0).dense(), hm.coskewness(X).dense())


def test_coskewness_reaches_risk_and_optimisation():
    m = hm.estimate(X, "sample", coskewness=hm.moments.serial_coskewness(X, 4))

    def cumulants(w):
        r = X @ w
        third = np.linalg.lstsq(design, naive_leverage(r))[0][0]
        return r.mean(), r.var(ddof=1), third, scipy.stats.kstat(r, 4)

    def utility(w):
        mean, variance, third, _ = cumulants(w)
        return mean - 10 / 2 * variance + 10 * 11 / 6 * third

    design = expectation_matrix(31, 4)
    best = hm.optimize(m, hm.CRRA(gamma=10, order=3))
    w = np.asarray(best.weights)
    assert_close(best.objective, utility(w))
    assert all(utility(w) >= utility(0.99 * w + 0.01 * corner) for corner in np.eye(3))

    mean, variance, third, fourth = cumulants(w)
    moments = hm.Moments(mean, variance**0.5, third / variance**1.5, fourth / variance**2)
    risk = hm.value_at_risk(m, method="modified", weights=w)
    assert_close(risk, hm.value_at_risk(moments, method="modified"))


@pytest.mark.parametrize(
    "function",
    [hm.serial_skewness, hm.moments.serial_coskewness, hm.moments.serial_skewness_by_lag],
)
@pytest.mark.parametrize(
    ("r", "lags", "message"),
    [
        (X, 15, "at least 32 periods, but there are 31.*at most 14"),
        (X[:4], 1, "at least 5 periods.*at most 0"),
        (X[:2], 0, "at least 3 rows"),
        (X, -1, "whole number of at least 0"),
        (X, 1.5, "whole number"),
        (pd.DataFrame({"a": [0.1, 0.2, None, 0.1]}), 0, r"NaN\) at row 2, column 0 \('a'\)"),
    ],
)
def test_bad_input(function, r, lags, message):
    with pytest.raises(ValueError, match=message):
        function(r, lags)


def test_naive_lags_stay_within_the_sample():
    with pytest.raises(ValueError, match=r"at least 32 rows.*fewer lags"):
        hm.moments.circular_cross_covariances(X, 31)
