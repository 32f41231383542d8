import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import hmoments_jax as hm
from hmoments_jax.risk.goodness import _log_tails
from tests.distributions.cornish_fisher import oracle
from tests.support import assert_close

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
N, NULLS, REPLICATES = 80, 597, 19
NORMAL = np.random.default_rng(0).standard_normal((N, NULLS))
TWO_MODES, CONSTANT = NULLS, NULLS + 1
FAMILIES = {
    "gaussian": ("gaussian", "k_statistics", oracle.standardised(0.0, 0.0)),
    "uncorrected": ("uncorrected", "k_statistics", oracle.standardised(-0.05, 0.1)),
    "k_statistics": ("corrected", "k_statistics", oracle.solved(-0.5, 3.0)),
    "l_moments": ("corrected", "l_moments", oracle.solved(-2.0, 12.0)),
}


@pytest.fixture(scope="module", params=FAMILIES)
def tested(request):
    """Samples from a law of the family, then three that are not, with their tests."""
    method, estimator, cubic = FAMILIES[request.param]
    two_modes = np.linspace(-1, 1, N) + np.repeat([-2, 2], N // 2)
    others = two_modes, np.full(N, 0.01), np.where(np.arange(N) == 3, np.nan, 1.0)
    x = np.column_stack([0.01 + 0.05 * cubic(NORMAL), *others])
    options = {"method": method, "estimator": estimator, "replications": REPLICATES}
    # Columns share their draws, so only pairs of them share a key here.
    tables = x.T.reshape(-1, 2, N).transpose(0, 2, 1)
    test = jax.vmap(lambda key, table: hm.risk.goodness_of_fit(key, table, **options))
    result = jax.jit(test)(jax.random.split(KEY, len(tables)), tables)
    return request.param, x, jax.tree.map(np.ravel, jax.device_get(result))


def fitted_quantile(family, r):
    """The fitted law's quantile as a polynomial in the normal score."""
    k2, k3, k4 = (stats.kstat(r, order) for order in (2, 3, 4))
    shape = k3 / k2**1.5, k4 / k2**2
    if family == "l_moments":
        z = np.linspace(-9, 9, 601)
        legendre = special.eval_sh_legendre(np.arange(4)[:, None], stats.norm.cdf(z))
        matrix = (legendre * stats.norm.pdf(z) * (z[1] - z[0])) @ z[:, None] ** np.arange(4)
        return np.polynomial.Polynomial(
            np.linalg.solve(matrix, stats.lmoment(r, standardize=False))
        )
    if family == "k_statistics":
        return r.mean() + np.sqrt(k2) * oracle.solved(*shape)
    parameters = (0.0, 0.0) if family == "gaussian" else (shape[0] / 6, shape[1] / 24)
    return r.mean() + np.sqrt(k2) * oracle.standardised(*parameters)


def test_statistics_equal_scipy(tested):
    family, x, result = tested
    for column in np.flatnonzero(result.status == hm.Status.OK)[[0, 1, 2]]:
        quantile = fitted_quantile(family, x[:, column])
        scores = [optimize.brentq(quantile - value, -20, 20, xtol=1e-14) for value in x[:, column]]
        known = {"loc": 0, "scale": 1}
        expected = stats.goodness_of_fit(stats.norm, scores, known_params=known, n_mc_samples=1)
        assert_close(result.anderson_darling.statistic[column], expected.statistic, 1e-9)
        assert_close(result.jarque_bera.statistic[column], stats.jarque_bera(scores)[0], 1e-9)


def test_a_true_null_is_rejected_at_about_the_level(tested):
    family, _, result = tested
    # The benchmark of the level shows which tests are conservative: both of the uncorrected law,
    # whose fit exaggerates the tails, and Jarque-Bera after any fit of four parameters.
    for test, conservative in [
        (result.anderson_darling, family == "uncorrected"),
        (result.jarque_bera, family != "gaussian"),
    ]:
        p_values = test.p_value[:NULLS]
        assert np.isfinite(p_values).mean() > 0.7
        rate = np.mean(p_values[np.isfinite(p_values)] < 0.11)  # 19 replications: a level of 10%
        assert (0 if conservative else 0.06) < rate < 0.14  # about 3 standard errors


def test_a_false_null_is_rejected_and_a_bad_column_spoils_no_other(tested):
    family, _, result = tested
    p_values = result.anderson_darling.p_value
    assert list(result.status[CONSTANT:]) == [hm.Status.SINGULAR, hm.Status.INVALID_INPUT]
    assert np.isnan(p_values[CONSTANT:]).all()
    if family == "uncorrected":
        assert result.status[TWO_MODES] == hm.Status.OUTSIDE_REGION
        assert np.all(np.isnan(p_values[:NULLS]) == (result.replications[:NULLS] == 0))
    else:
        assert p_values[TWO_MODES] <= 0.05
        assert np.all(result.replications[:CONSTANT] == REPLICATES)


def test_log_tails_equal_scipy_far_out():
    z = np.array([-1e4, -40, -12.01, -11.99, -1, 0, 3, 11.99, 12.01, 300])
    below, above = jax.jit(_log_tails)(z)
    np.testing.assert_allclose(below, special.log_ndtr(z), rtol=1e-9, atol=1e-30)
    np.testing.assert_allclose(above, special.log_ndtr(-z), rtol=1e-9, atol=1e-30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "modified"}, "Unknown method"),
        ({"estimator": "likelihood"}, "Unknown estimator"),
        ({"replications": 0}, "at least 1"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        hm.risk.goodness_of_fit(KEY, NORMAL, **options)
