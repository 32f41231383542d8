"""Estimates from tables with gaps."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from benchmarks.gaps import errors

import hmoments_jax as hm
from hmoments_jax import Status
from hmoments_jax.moments.lost import Lost
from hmoments_jax.moments.statistic import Statistic
from tests.moments import dense
from tests.support import assert_close, ragged_returns, skewed_returns

X = ragged_returns()
W = np.array([0.4, 0.3, 0.3, 0.0])


def kept(x, method="sample", **options):
    return hm.estimate(x, method, missing="keep", **options)


def figures(m, w):
    return np.array(m.portfolio(w))


def test_what_filling_lost_is_the_moments_of_a_mixture_of_normal_laws():
    rng, (n, p, k) = np.random.default_rng(0), (6, 3, 2)
    weights, gaps = rng.dirichlet(np.ones(n)), rng.integers(0, 2, (n, p)) * 1.0
    filled, loadings, roots = (rng.normal(size=each) for each in [(n, p), (p, k), (n, k, k)])
    filled, noise, doubt = filled - weights @ filled, rng.uniform(size=p), roots @ roots.mT
    errors = [
        np.outer(g, g) * (loadings @ c @ loadings.T + np.diag(noise))
        for g, c in zip(gaps, doubt, strict=True)
    ]

    # Gauss-Hermite nodes give each row's normal error exactly, up to order 5.
    nodes, shares = np.polynomial.hermite_e.hermegauss(3)
    grid = np.indices((3,) * p).reshape(p, -1).T
    points = np.vstack(
        [
            f + nodes[grid] @ (np.linalg.eigh(v)[1] * np.abs(np.linalg.eigh(v)[0]) ** 0.5).T
            for f, v in zip(filled, errors, strict=True)
        ]
    )
    chances = np.outer(weights, shares[grid].prod(axis=1)).ravel()
    scales = np.array([2.0, -1.0, 0.5])

    @jax.jit
    def forms(term):
        comoment = hm.Comoment((term,), term.order, p)
        return (
            comoment.dense(),
            comoment.diagonal(),
            (2 * comoment.rescaled(scales)).portfolio(W[:3]),
        )

    for statistic in Statistic:
        of = dense.moment if statistic is Statistic.COKURTOSIS else dense.cumulant
        lost = of(points, statistic.order, chances) - of(filled, statistic.order, weights)
        term = Lost(np.ones(()), weights, filled, gaps, noise, loadings, doubt, statistic)
        tensor, diagonal, value = forms(term)
        assert_close(tensor, lost)
        assert_close(diagonal, lost[(np.arange(p),) * statistic.order])
        assert_close(value, 2 * dense.contract(lost, scales * W[:3]))


@pytest.mark.slow
def test_two_assets_get_the_maximum_likelihood_estimate():
    """It has a closed form: regress the short history on the long one."""
    x = skewed_returns(64, 2)
    slope, level = np.polyfit(x[30:, 0], x[30:, 1], 1)
    noise, variance = np.var(x[30:, 1] - slope * x[30:, 0]), x[:, 0].var()
    x[:30, 1] = np.nan
    m = kept(x, unbiased=False)
    assert_close(m.mean, [x[:, 0].mean(), level + slope * x[:, 0].mean()], 1e-4)
    expected = variance * np.outer([1, slope], [1, slope]) + np.diag([0, noise])
    assert_close(m.covariance.dense(), expected, 1e-4)


@pytest.mark.slow
def test_long_samples_give_the_true_shape():
    """Filled values and their errors are not independent, so their cumulants do not just add.

    Adding them would give the normal asset, half of which is missing, an excess kurtosis of 0.75.
    """
    rng, n = np.random.default_rng(0), 400_000
    x = np.column_stack([rng.normal(size=(n, 3)), rng.gamma(4, size=n)])
    x[: n // 2, 2:] = np.nan
    own = kept(x).marginals()
    np.testing.assert_allclose(own.std[2:], [1, 2], rtol=0.01)
    np.testing.assert_allclose(own.skewness[2:], [0, 1], atol=0.04)
    np.testing.assert_allclose(own.excess_kurtosis[2:], [0, 1.5], atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sample", "shrinkage"])
def test_hidden_history_costs_far_less_than_dropping_rows(method):
    found = errors(hm.example_returns("portfolios").to_numpy(), 120, method, seed=1)
    keep, drop = (
        np.sqrt(np.mean(found[name][:, :, 0] ** 2, axis=(0, 2)))
        for name in ("`keep`", "Common rows")
    )
    assert keep[0] < drop[0] / 3
    assert keep[1] < drop[1] / 2


def test_an_asset_without_gaps_keeps_its_figures_and_one_with_few_has_none():
    m = kept(X)
    assert (m.available.tolist(), m.status) == ([True, True, True, False], Status.OK)
    complete = np.array([0.6, 0, 0.4, 0])
    assert_close(figures(m, complete), figures(hm.estimate(np.nan_to_num(X), "sample"), complete))
    assert np.isnan(m.marginals()).tolist() == [[False, False, False, True]] * 4
    assert np.isnan(
        [*m.portfolio(W + 0.1), *m.cumulants(W + 0.1), m.covariance.diagonal()[3]]
    ).all()
    assert kept(X, min_periods=5).available.all()
    assert kept(X, min_periods=16).available.tolist() == [True, False, True, False]


@pytest.mark.parametrize("method", ["sample", pytest.param("shrinkage", marks=pytest.mark.slow)])
def test_order_units_empty_rows_and_assets_left_out_change_nothing(method):
    expected, order = figures(kept(X, method), W), [2, 3, 0, 1]
    assert_close(figures(kept(X[::-1, order], method), W[order]), expected)
    assert_close(figures(kept(np.where(W > 0, X, 5 * X + 1), method), W), expected)
    shorter = np.delete(X, [3, 9], axis=0)
    emptied = np.where(np.isin(np.arange(24), [3, 9])[:, None] & (W > 0), np.nan, X)
    assert_close(figures(kept(emptied, method), W), figures(kept(shorter, method), W))
    if method == "sample":
        scales = np.array([1e-3, -2, 50, 1])
        assert_close(figures(kept(X * scales), W / scales), expected)
    else:
        assert_close(figures(kept(X[:, :3], method), W[:3]), expected)


@pytest.mark.slow
def test_weights_on_rows_with_gaps_are_repeated_rows():
    counts = 1 + np.arange(24) % 2 * (np.arange(24) > 8)
    found = kept(X, unbiased=False, row_weights=counts, min_periods=14)
    repeated = kept(X.repeat(counts, 0), unbiased=False, min_periods=14)
    assert_close(figures(found, W), figures(repeated, W))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_any_pattern_of_gaps_gives_a_positive_semidefinite_covariance(dtype):
    rng = np.random.default_rng(0)
    x = np.stack([skewed_returns(16, 20, seed) for seed in range(60)])
    x[::3, :, 1], x[::4, :, 2], x[::5, :, 4:] = x[::3, :, 0], 0.01, x[::5, :, :1]
    x[rng.uniform(size=x.shape) < rng.uniform(0.1, 0.7, (60, 1, 1))] = np.nan

    def covariances(x):
        targets = "independent", "one_factor", "constant_correlation"
        options = {"missing": "keep", "min_periods": 3}
        shrunk = hm.shrink_covariance(x, targets, **options).estimate
        return jnp.stack([hm.covariance(x, False, **options).dense(), shrunk.dense()])

    found = np.asarray(jax.jit(jax.vmap(covariances))(x.astype(dtype)), float)
    values = np.linalg.eigvalsh(found)
    assert np.all(values[..., 0] >= -50 * np.finfo(dtype).eps * values[..., -1])
    # These targets all keep the variances, with what filling lost.
    assert_close(*np.einsum("bkii->kbi", found), 100 * np.finfo(dtype).eps)


@pytest.mark.slow
def test_targets_take_their_part_of_what_filling_lost():
    labels, sample = [0, 0, 1, 2], hm.coskewness(X, missing="keep").dense()
    groups, only = dense.group_selections(labels), np.zeros((1, 4, 4, 4))
    only[0, :2, :2, :2] = 1
    targets = "zero", "independent", hm.moments.SelectionTarget(only), "iid"
    common = dense.diagonal_selections("iid", 4, 3)[0] * (W > 0)
    parts = [[], dense.diagonal_selections("independent", 4, 3), only, [common]]
    shrunk = hm.shrink_coskewness(X, targets, intensity=[0.1, 0.2, 0.3, 0.15], missing="keep")
    tensors = [sample, *(dense.project(sample, each) for each in parts)]
    assert_close(shrunk.estimate.dense(), np.tensordot([0.25, 0.1, 0.2, 0.3, 0.15], tensors, 1))
    assert shrunk.loss == "approximate"
    grouped = hm.moments.structured_comoment(
        X, 3, hm.moments.GroupTarget(labels), unbiased=True, missing="keep"
    )
    assert_close(grouped.diagonal()[:3], np.einsum("iii->i", dense.project(sample, groups))[:3])


@pytest.mark.slow
def test_traced_tables_with_and_without_gaps_share_a_batch():
    complete, infinite, hidden = skewed_returns(24, 4), X.copy(), X.copy()
    infinite[0, 0] = hidden[-1, 3] = np.inf
    tables = np.stack([complete, X, infinite, hidden, X * np.nan])
    batch = jax.jit(jax.vmap(lambda x: kept(x, "shrinkage")))(tables)
    assert list(batch.status) == [Status.OK] * 2 + [Status.INVALID_INPUT] * 2 + [Status.UNAVAILABLE]
    assert batch.available[:2].sum(axis=1).tolist() == [4, 3]
    found = np.array(jax.vmap(lambda m: m.portfolio(W))(batch))
    assert_close(found[:, 0], figures(hm.estimate(complete), W))
    assert_close(found[:, 1], figures(kept(X, "shrinkage"), W))


@pytest.mark.slow
def test_the_gradient_needs_no_jit_and_is_zero_in_the_gaps():
    def variance(x):
        return hm.covariance(x, missing="keep").portfolio(W)

    slope, step = jax.grad(variance)(X), 1e-7 * np.cos(np.arange(96)).reshape(24, 4)
    assert np.all(slope[np.isnan(X)] == 0)
    assert_close(np.sum(slope * step), (variance(X + step) - variance(X - step)) / 2, 1e-6)


def test_an_available_asset_with_a_handful_of_returns_gets_a_caution():
    x = np.where((np.arange(24) == 19)[:, None] & (W == 0), np.nan, X)
    risk = hm.tail_risk(kept(x, min_periods=4), method="gaussian", weights=np.stack([W, W + 0.1]))
    assert list(risk.status) == [Status.OK, Status.TOO_FEW_OBSERVATIONS]


@pytest.mark.slow
def test_a_mean_may_be_missing_for_an_asset_that_is_not_available():
    given = kept(X, mean=hm.moments.jorion_mean(X, missing="keep").estimate)
    assert_close(given.mean, kept(X, mean="jorion").mean)


@pytest.mark.slow
def test_traced_infinity_is_not_dropped_with_its_row():
    x = np.column_stack([X[:, :2], np.where(np.arange(24), X[:, 2], np.inf)])
    assert jax.jit(lambda x: hm.covariance(x, missing="drop"))(x).status == Status.INVALID_INPUT


def test_dropping_rows_or_assets():
    x = np.column_stack([X[:, :3], X[:, 0] ** 2])
    assert_close(hm.covariance(x, missing="drop").dense(), np.cov(x[9:].T))
    whole = hm.covariance(x, missing="drop_assets")
    assert whole.available.tolist() == [True, False, True, True]
    assert_close(whole.dense(), np.cov((np.nan_to_num(x) * [1, 0, 1, 1]).T))


def test_assets_that_never_overlap_get_a_warning_and_a_caution():
    x = skewed_returns(24, 4)
    x[:12, 1] = x[12:, 3] = np.nan
    with pytest.warns(hm.errors.InputWarning, match=r"column 1 \('b'\) and column 3 \('d'\)"):
        m = kept(pd.DataFrame(x, columns=list("abcd")))
    assert m.status == Status.TOO_FEW_OBSERVATIONS
    risk = hm.tail_risk(m, method="gaussian", weights=np.stack([W, W + 0.1]))
    assert list(risk.status) == [Status.OK, Status.TOO_FEW_OBSERVATIONS]
    historical = hm.tail_risk(x, 0.2, "historical", W + 0.1, missing="keep")
    assert (historical.status, np.isnan(historical.value_at_risk)) == (Status.UNAVAILABLE, True)
    x[9:12, 1] = 0.01  # three rows in common are little better
    assert kept(x).status == Status.TOO_FEW_OBSERVATIONS
    x[:, [1, 3]] = np.where(np.arange(24)[:, None] % 2 == [0, 1], x[:, [0, 2]], np.nan)
    with pytest.warns(hm.errors.InputWarning, match="never overlap"):
        kept(x)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (X, {}, "row 0, column 1.* pass missing='keep'"),
        (np.where(np.isnan(X), np.inf, X), {"missing": "keep"}, "infinite value at row 0"),
        (X * np.nan, {"missing": "keep"}, "only missing values"),
        (X, {"missing": "keep", "min_periods": 25}, "the fullest has 24 returns, and 25 are"),
        (np.where(np.eye(24, 4), np.nan, X), {"missing": "drop_assets"}, "Every asset"),
        (np.column_stack([X, X[::-1]]), {"missing": "drop"}, "Every row"),
        (X, {"missing": "drop"}, "needs at least 6 rows, but only 5 of the 24 count"),
        (X, {"missing": "fill"}, "Choose from 'error', 'drop', 'drop_assets', 'keep'"),
        (X, {"missing": "drop", "min_periods": 5}, "min_periods applies"),
        (X, {"missing": "keep", "min_periods": 1}, "at least 2"),
    ],
)
def test_tables_that_cannot_serve_are_named(x, options, message):
    with pytest.raises(hm.errors.InputError, match=message):
        hm.estimate(x, **options)
