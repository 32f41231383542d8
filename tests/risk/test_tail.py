import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import hmoments_jax as hm
from tests.distributions.cornish_fisher import oracle
from tests.support import assert_close, edhec, reference, skewed_returns

PARAMETRIC = ["corrected", "uncorrected", "modified", "gaussian"]
X = skewed_returns(300, 3)
W = np.array([0.5, 0.3, 0.2])
ALPHAS = np.array([0.01, 0.05])


def figures(risk):
    return np.array([risk.value_at_risk, risk.expected_shortfall])


def sample_moments(r):
    k2, k3, k4 = (stats.kstat(r, order, axis=0) for order in (2, 3, 4))
    return hm.Moments(r.mean(axis=0), np.sqrt(k2), k3 / k2**1.5, k4 / k2**2)


@pytest.mark.parametrize("method", ["corrected", "uncorrected", "gaussian"])
def test_figures_equal_quadrature(method):
    cubic = {
        "corrected": oracle.solved(-0.5, 3.0),
        "uncorrected": oracle.standardised(-0.5 / 6, 3 / 24),
        "gaussian": oracle.standardised(0.0, 0.0),
    }[method]
    z = stats.norm.ppf(ALPHAS)
    below = [stats.norm.expect(cubic, ub=end) for end in z] / ALPHAS
    risk = hm.tail_risk(hm.Moments(0.01, 0.05, -0.5, 3.0), ALPHAS, method)
    assert_close(figures(risk), -0.01 - 0.05 * np.array([cubic(z), below]), 1e-9)
    assert np.all(risk.status == hm.Status.OK)


def test_modified_shortfall_integrates_the_edgeworth_density():
    s, k = -0.5 / 6, 3 / 24
    h = np.polynomial.Polynomial(oracle.coefficients(s, k))(stats.norm.ppf(ALPHAS))
    density = np.polynomial.HermiteE([1, 0, 0, s, k, 0, s**2 / 2])
    below = [stats.norm.expect(lambda z: z * density(z), ub=end) for end in h] / ALPHAS
    risk = hm.tail_risk(hm.Moments(0.01, 0.05, -0.5, 3.0), ALPHAS, "modified")
    assert_close(figures(risk), -0.01 - 0.05 * np.array([h, np.minimum(below, h)]), 1e-9)
    assert list(risk.status) == [hm.Status.OUTSIDE_REGION if b else 0 for b in below > h]


@pytest.mark.parametrize("method", ["modified", "gaussian"])
@pytest.mark.parametrize("name", ["first6_last60", "all13_all293"])
@pytest.mark.reference
def test_figures_and_contributions_equal_performance_analytics(name, method):
    case = reference("comoments_edhec")["cases"][name]
    x = edhec()[-case["n"] :, : case["p"]]
    shortfall = "ES_floored" if method == "modified" else "ES"
    for divisor in ("n", "n-1"):
        second = hm.covariance(x, divisor == "n-1")
        fourth = hm.cokurtosis(x, False) - 3 * second**2
        m = hm.Comoments(x.mean(axis=0), second, hm.coskewness(x, False), fourth)
        found = hm.risk.risk_contributions(
            m, case["portfolio_weights"], alpha=ALPHAS, method=method
        )
        for measure, part in (("VaR", found.value_at_risk), (shortfall, found.expected_shortfall)):
            for i, level in enumerate(("0.99", "0.95")):
                peer = case["risk"][f"{method}_{measure}_p{level}_cov_divisor_{divisor}"]["peer"]
                assert_close(part.total[i], peer["value"])
                assert_close(part.component[i], peer["contribution"])


def test_every_source_gives_the_same_figures():
    moments, m = sample_moments(X @ W), hm.estimate(X, "sample")
    expected = figures(hm.tail_risk(moments, ALPHAS))
    assets = hm.distributions.MultivariateCornishFisher(m)
    for source, weights in [
        (X, W),
        (X @ W, None),
        (m, W),
        (assets, W),
        (assets.portfolio(W), None),
    ]:
        assert_close(figures(hm.tail_risk(source, ALPHAS, weights=weights)), expected)
    assert_close(hm.value_at_risk(X, ALPHAS, weights=W), expected[0])
    assert_close(hm.expected_shortfall(X, ALPHAS, weights=W), expected[1])


def test_a_law_lends_its_moments_to_the_other_methods():
    moments = hm.Moments(0.01, 0.05, -0.5, 3.0)
    for law, method in (
        (hm.CornishFisher(*moments), "modified"),
        (dist.Normal(0.01, 0.05), "gaussian"),
    ):
        expected = figures(hm.tail_risk(moments, ALPHAS, method))
        assert_close(figures(hm.tail_risk(law, ALPHAS, method)), expected)


@pytest.mark.parametrize("method", ["corrected", "historical"])
def test_a_table_gives_a_figure_per_column_after_the_axes_of_alpha(method):
    each = np.stack([figures(hm.tail_risk(column, ALPHAS, method)) for column in X.T], axis=-1)
    table = pd.DataFrame(X, columns=["portfolio", "comoments", "tail_mean"])
    assert_close(figures(hm.tail_risk(table, ALPHAS, method)), each)
    batch = hm.tail_risk(X, ALPHAS, method, np.eye(3))
    assert_close(figures(batch), each)
    assert batch.status.shape == (2, 3)


def test_historical_figures_are_those_of_the_empirical_law():
    r = X[:100, 0]
    percent = np.array([0.5, 1, 1.5, 2, 7, 12.5, 29])
    risk = hm.tail_risk(r, percent / 100, "historical")
    halves = np.repeat(np.sort(r), 2)  # each half a percent of the mass
    tails = [halves[: int(2 * share)] for share in percent]
    assert_close(figures(risk), [[-tail[-1] for tail in tails], [-tail.mean() for tail in tails]])
    assert list(risk.status) == [hm.Status.TOO_FEW_OBSERVATIONS] * 3 + [hm.Status.OK] * 4


def test_the_historical_shortfall_integrates_steps_and_not_a_piecewise_linear_law():
    r = np.sort(X[:100, 0])

    def integral(method, alpha):
        levels = alpha * (np.arange(20_000) + 0.5) / 20_000
        return -np.quantile(r, levels, method=method).mean()

    for alpha in (0.125, 0.1):
        ours = hm.expected_shortfall(X[:100, 0], alpha, "historical")
        assert_close(ours, integral("inverted_cdf", alpha))
    # Straight lines through the middles of the steps, and through their tops, with m = nα = 10.
    assert_close(integral("hazen", 0.1) - ours, -(r[10] - r[9]) / 80, 1e-8)
    assert_close(integral("interpolated_inverted_cdf", 0.1) - ours, (r[9] - r[0]) / 20, 1e-8)


def test_a_sample_with_one_crash_is_flagged_and_keeps_its_order():
    for crash in (-0.2, 0.5):
        r = np.append(np.tile([-0.01, 0.01], 50), crash)
        for method in PARAMETRIC[:3]:
            risk = hm.tail_risk(sample_moments(r), ALPHAS, method)
            assert np.all(risk.status != hm.Status.OK)
            assert np.all(risk.expected_shortfall >= risk.value_at_risk)
        assert np.all(np.diff(figures(hm.tail_risk(sample_moments(r), ALPHAS))) < 0)


@pytest.mark.parametrize("method", PARAMETRIC)
def test_estimates_that_no_law_has_get_a_status(method):
    two_point = sample_moments(np.tile([-0.01, 0.01], 10))
    rows = [two_point, (0.01, -1, 0, 0), (np.nan, 1, 0, 0), (0.01, 0, 5, -9), (0, 1, 0, 0)]
    risk = hm.tail_risk(hm.Moments(*jnp.asarray(np.array(rows).T)), ALPHAS, method)
    impossible = hm.Status.OK if method == "gaussian" else hm.Status.IMPOSSIBLE_MOMENTS
    assert list(risk.status[1]) == [impossible, *[hm.Status.INVALID_INPUT] * 2, 0, 0]
    assert np.isfinite(figures(risk)[..., 0]).all()
    assert np.all(figures(risk)[..., [1, 3]] == -0.01)
    z = stats.norm.ppf(ALPHAS)
    assert_close(figures(risk)[..., 4], [-z, stats.norm.pdf(z) / ALPHAS], 1e-13)


def test_the_status_tells_what_was_done_outside_the_region():
    thin = hm.Moments(0.0, 1.0, 0.0, -1.0)
    clipped, relaxed, none = (
        hm.tail_risk(thin, ALPHAS, outside=choice) for choice in ("clip", "relax", "nan")
    )
    assert list(clipped.status) == [hm.Status.CLIPPED] * 2
    assert_close(clipped.value_at_risk, -stats.norm.ppf(ALPHAS))
    assert list(relaxed.status) == [hm.Status.OUTSIDE_REGION, hm.Status.RELAXED]
    assert np.isnan(figures(relaxed)).tolist() == [[True, False]] * 2
    assert_close(relaxed.value_at_risk[1], -oracle.solved(0.0, -1.0)(stats.norm.ppf(0.05)))
    for risk in (none, hm.tail_risk(thin, ALPHAS, "modified", outside="nan")):
        assert list(risk.status) == [hm.Status.OUTSIDE_REGION] * 2
        assert np.isnan(figures(risk)).all()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_values_and_gradients_are_finite_and_have_no_jumps(dtype):
    skewness, kurtosis = np.meshgrid(np.linspace(-10, 10, 201), np.linspace(-2, 200, 405))
    one = np.ones_like(skewness)
    moments = hm.Moments(*np.array([0 * one, one, skewness, kurtosis], dtype))

    def total(moments):
        risk = hm.tail_risk(moments, 0.01)
        return jnp.sum(risk.value_at_risk + risk.expected_shortfall), risk

    gradient, risk = jax.jit(jax.grad(total, has_aux=True))(moments)
    assert risk.value_at_risk.dtype == dtype
    assert np.isfinite(gradient).all()
    assert np.all(risk.expected_shortfall > risk.value_at_risk)
    # No step between neighbours is longer than the steepest slope can account for.
    for axis, slope, step in (0, gradient.excess_kurtosis, 0.5), (1, gradient.skewness, 0.1):
        jumps = np.diff(figures(risk).sum(axis=0), axis=axis)
        assert np.abs(jumps).max() <= step * np.abs(slope).max()


def test_a_traced_alpha_out_of_range_gets_a_status():
    risk = jax.jit(hm.tail_risk)(hm.Moments(0.01, 0.05, -0.5, 3.0), np.array([0.0, 0.05, 95.0]))
    assert list(risk.status) == [hm.Status.INVALID_INPUT, hm.Status.OK, hm.Status.INVALID_INPUT]
    assert np.isfinite(figures(risk)).all()


def test_a_confidence_level_draws_a_warning_at_the_callers_line():
    with pytest.warns(UserWarning, match=r"Did you mean 0\.05") as caught:
        hm.value_at_risk(hm.Moments(0.01, 0.05, -0.5, 3.0), np.array([0.01, 0.95]))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hm.tail_risk(X, 0.0), "strictly between 0 and 1"),
        (lambda: hm.tail_risk(X, [0.05, 95]), "alpha is 95"),
        (lambda: hm.tail_risk(X, method="normal"), "Unknown method"),
        (lambda: hm.tail_risk(X, outside="drop"), "Unknown outside"),
        (lambda: hm.tail_risk(X[:3]), "at least 4 rows"),
        (lambda: hm.tail_risk(X, weights=[0.5, 0.5]), "there are 3 assets"),
        (lambda: hm.tail_risk(X, weights=pd.Series(W)), "has labels"),
        (lambda: hm.tail_risk(hm.Moments(0, 0.02, 0, -3), method="gaussian"), "impossible"),
        (lambda: hm.tail_risk(hm.Moments(0, -1, 0, 0)), "cannot be negative"),
        (lambda: hm.tail_risk(hm.Moments(0, 1, 0, 0), weights=W), "weights have no meaning"),
        (lambda: hm.tail_risk(hm.Moments(0, 1, 0, 0), method="historical"), "needs returns"),
        (lambda: hm.tail_risk(hm.estimate(X, "sample")), "Pass weights"),
        (lambda: hm.tail_risk(dist.Normal()), "tail_mean, which Normal lacks"),
        (lambda: hm.tail_risk(dist.Normal(W).to_event(), weights=W), "Pass draws"),
        (lambda: hm.risk.risk_contributions(X, np.eye(3)), "one portfolio"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
