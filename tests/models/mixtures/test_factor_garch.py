"""The dynamic model, against dense matrices and its own draws."""

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import hmoments_jax as hm
from hmoments_jax import Status
from hmoments_jax.models import GQARCH, FactorGARCH
from hmoments_jax.models.mixtures.charts import changed
from hmoments_jax.models.mixtures.factor_chart import _ExtendedGARCH, _process, _process_edges
from tests.support import assert_close

pytestmark = pytest.mark.slow

PARTS = {
    "mean": np.array([0.05, 0.0, 0.1]),
    "autoregression": np.array([0.2, -0.1, 0.0]),
    "loadings": np.array([1.0, 0.7, 1.3]),
    "b": np.array([-0.3, 0.1, 0.0]),
}
SPECIFIC = {
    "constant": np.array([0.05, 0.1, 0.08]),
    "arch": np.array([0.1, 0.15, 0.08]),
    "garch": np.array([0.8, 0.7, 0.85]),
    "shift": np.array([0.4, 0.0, -0.3]),
}
FACTOR = {"constant": 0.034, "arch": 0.1, "garch": 0.85, "shift": 0.4}
MODEL = FactorGARCH(
    specific=GQARCH(**SPECIFIC),
    factor=GQARCH(**FACTOR),
    mixing=hm.distributions.GIGMixing(-0.5, 2.0),
    **PARTS,
)
CORRELATION = np.array([[1.0, 0.6, -0.3], [0.6, 1.0, 0.1], [-0.3, 0.1, 1.0]])
CORRELATED = FactorGARCH(**vars(MODEL) | {"correlation": CORRELATION})
both_models = pytest.mark.parametrize("model", [MODEL, CORRELATED], ids=["plain", "correlated"])


@pytest.fixture(scope="module")
def x():
    return np.asarray(MODEL.simulate(jax.random.key(0), 5000))


def dense_moments(x, model):
    """Each period's mean and covariance and the next one's, by regression on dense matrices."""
    constant, arch, garch, shift = (np.append(FACTOR[name], SPECIFIC[name]) for name in FACTOR)
    variances, mean = (constant + arch * shift**2) / (1 - arch - garch), PARTS["mean"]
    exposure = np.column_stack([PARTS["loadings"], np.eye(3)])
    correlation = scipy.linalg.block_diag(1, np.eye(3) if model is MODEL else CORRELATION)
    means, covariances = [], []
    for row in [*x, x[-1]]:
        means.append(mean)
        shocks = correlation * np.sqrt(np.outer(variances, variances))
        covariances.append(exposure @ shocks @ exposure.T)
        gain = np.linalg.solve(covariances[-1], exposure @ shocks).T
        uncertainty = variances - np.diag(gain @ exposure @ shocks)
        news = (gain @ (row - mean) - shift) ** 2 + uncertainty
        variances = constant + arch * news + garch * variances
        mean = PARTS["mean"] + PARTS["autoregression"] * (row - PARTS["mean"])
    return np.array(means), np.array(covariances)


def covariances_of(filtered, model):
    factor = np.multiply.outer(filtered.factor_variance, np.outer(*[PARTS["loadings"]] * 2))
    own = np.sqrt(filtered.specific_variance)
    return factor + own[:, None] * own[..., None] * np.asarray(model.specific_correlation)


@both_models
def test_the_filter_and_the_forecast_equal_dense_algebra(x, model):
    (means, covariances), filtered = dense_moments(x, model), model.filter(x)
    law = model.forecast(x)
    assert filtered.status == Status.OK
    assert_close(np.vstack([filtered.mean, law.mean]), means)
    assert_close(np.vstack([covariances_of(filtered, model), [law.covariance]]), covariances)
    for t in (0, 1, 77, len(x) - 1):
        then = hm.GeneralizedHyperbolic.nig(means[t], covariances[t], PARTS["b"], 2.0)
        assert_close(filtered.log_density[t], then.log_prob(x[t]))
    assert (type(law), law.nu, law.gamma) == (hm.GeneralizedHyperbolic, -0.5, 2.0)


@both_models
def test_draws_have_the_conditional_moments(model):
    x = np.asarray(model.simulate(jax.random.key(0), 5000))
    means, covariances = (each[:-1] for each in dense_moments(x, model))
    white = np.linalg.solve(np.linalg.cholesky(covariances), (x - means)[..., None])[..., 0]
    assert np.abs(white.mean(axis=0)).max() < 0.05
    assert_close(np.cov(white.T), np.eye(3), 0.08)


def test_the_fit_recovers_every_parameter(x):
    fit = hm.models.fit_factor_garch(x / 100, "nig")
    truth = PARTS | {"gamma": 2.0, "nu": -0.5}
    truth |= {f"specific_{name}": value for name, value in SPECIFIC.items()}
    truth |= {f"factor_{name}": value for name, value in FACTOR.items()}
    units = {
        "mean": 100,
        "loadings": 100,
        "specific_shift": 100,
        "specific_constant": 1e4,
        "b": 0.01,
    }
    errors = hm.models.standard_errors(fit, "outer_product").errors
    assert (fit.status, fit.parameter_count, set(fit.parameters)) == (Status.OK, 28, set(truth))
    for name, value in truth.items():
        gap = np.abs(fit.parameters[name] - value / units.get(name, 1))
        assert np.all(gap <= 3.5 * errors[name]), name
    gain = fit.log_likelihood - x.size * np.log(100) - MODEL.log_prob(x).sum()
    assert 0 < 2 * gain < scipy.stats.chi2(28).ppf(0.999)
    assert_close(fit.log_likelihood, fit.model.log_prob(x / 100).sum())
    assert_close(fit.distribution.covariance, fit.model.forecast(x / 100).covariance)


def test_a_correlated_fit_recovers_the_correlation_and_has_scores():
    x = np.asarray(CORRELATED.simulate(jax.random.key(0), 5000))
    fit = hm.models.fit_factor_garch(x, "gaussian", correlated=True)
    assert (fit.status, fit.parameter_count) == (Status.OK, 27)
    assert_close(fit.parameters["correlation"], CORRELATION, 0.15)
    assert_close(fit.log_likelihood, fit.model.log_prob(x).sum())

    scores = hm.models.scores(fit)
    for name in "mean", "loadings", "correlation", "specific_arch", "factor_garch":
        assert np.all(np.abs(scores[name].sum(axis=0)) <= 1e-6 * np.abs(scores[name]).sum(axis=0))
    step = 1e-6 * (1 - np.eye(3))
    up, down = (
        changed(fit.model, correlation=fit.model.correlation + each).log_prob(x)
        for each in (step, -step)
    )
    assert_close(scores["correlation"].sum(axis=(1, 2)), (up - down) / 2e-6, 1e-7)


def test_one_gaussian_series_is_at_the_maximum_of_the_textbook_likelihood(x):
    def likelihood(mean, autoregression, constant, arch, garch, shift):
        variance, lag, total = (constant + arch * shift**2) / (1 - arch - garch), mean, 0
        for value in x[:4000, 0].tolist():
            shock = value - mean - autoregression * (lag - mean)
            total -= (np.log(2 * np.pi * variance) + shock**2 / variance) / 2
            variance, lag = constant + arch * (shock - shift) ** 2 + garch * variance, value
        return total

    fit = hm.models.fit_factor_garch(x[:4000, 0], "gaussian")
    names = ["mean", "autoregression", *(f"specific_{name}" for name in SPECIFIC)]
    best = np.hstack([fit.parameters[name] for name in names])
    assert (fit.status, fit.parameter_count) == (Status.OK, 6)
    assert_close(fit.log_likelihood, likelihood(*best))
    for step in 1e-4 * np.vstack([np.eye(6), -np.eye(6)]):
        assert likelihood(*best + step) < fit.log_likelihood


def test_a_search_that_stalls_just_short_of_a_constant_variance_is_on_the_boundary():
    stalled = {"decay": np.pi / 2 - 1e-3, "share": 2e-3 - np.pi / 2, "leverage": 0.0}
    assert _process(1.0, stalled).arch < 1.01e-7
    assert all(_process_edges(stalled).values())
    assert not any(_process_edges(dict.fromkeys(stalled, 0.3)).values())


@both_models
def test_an_added_asset_has_the_mean_of_equation_28(x, model):
    filtered = _ExtendedGARCH(1, model).filter(x[:50])
    covariances, means = covariances_of(filtered, model), np.asarray(filtered.mean)
    slopes = np.linalg.solve(covariances[:, :2, :2], covariances[:, :2, 2:])[..., 0]
    assert_close(means[:, 2], PARTS["mean"][2] + np.sum(slopes * means[:, :2], axis=1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GQARCH(0.0, 0.1, 0.8), "constant is not positive"),
        (lambda: GQARCH(0.1, 0.3, 0.7), "no stationary variance"),
        (lambda: GQARCH([0.1, 0.1], [0.1] * 3, 0.7), "one length"),
        (lambda: FactorGARCH([0, 0], MODEL.specific), "there are 2 assets"),
        (lambda: FactorGARCH([0] * 3, MODEL.factor, factor=MODEL.specific), "one factor"),
        (lambda: FactorGARCH([0], MODEL.factor, autoregression=1), "no stationary mean"),
        (lambda: FactorGARCH([0], 0.1), "GQARCH"),
        (lambda: FactorGARCH([0], MODEL.factor, correlation=CORRELATION), "has 1 assets"),
        (lambda: FactorGARCH([0], MODEL.factor, correlation=[[2.0]]), "other than 1"),
        (lambda: FactorGARCH([0, 0], MODEL.factor, correlation=np.ones((2, 2))), "not positive"),
        (lambda: MODEL.filter(np.ones((9, 2))), "has 3 assets"),
        (lambda: MODEL.simulate(jax.random.key(0), 0), "periods"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
