import jax
import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import mean_pinball_loss

import hmoments_jax as hm
from tests.support import assert_close

RETURNS = np.random.default_rng(0).standard_normal((1000, 400))
TRUE = np.full(RETURNS.shape, -stats.norm.ppf(0.1))


def test_statistics_equal_scipys_likelihood_ratios():
    returns = RETURNS * np.where(np.arange(1000) % 200 < 30, 2.5, 0.9)[:, None]
    tests = jax.tree.map(np.asarray, hm.risk.coverage_tests(returns, TRUE, 0.1))
    for i, breach in enumerate((returns < -TRUE).T[:5]):
        kupiec = stats.power_divergence([breach.sum(), (~breach).sum()], [100, 900], lambda_=0)
        moves = stats.contingency.crosstab(breach[:-1], breach[1:]).count
        independence = stats.chi2_contingency(moves, correction=False, lambda_=0)
        both = kupiec[0] + independence[0]
        assert_close(tests.breach_rate[i], breach.mean())
        for found, expected in [
            (tests.kupiec, kupiec),
            (tests.independence, independence),
            (tests.conditional_coverage, (both, stats.chi2.sf(both, 2))),
        ]:
            np.testing.assert_allclose([found.statistic[i], found.p_value[i]], expected[:2], 1e-9)


def test_true_forecasts_are_rejected_at_the_level():
    tests = hm.risk.coverage_tests(RETURNS, TRUE, 0.1)
    assert np.all(tests.status == hm.Status.OK)
    for test in (tests.kupiec, tests.independence, tests.conditional_coverage):
        assert np.mean(test.p_value < 0.1) == pytest.approx(0.1, abs=0.045)  # 3 standard errors


@pytest.mark.parametrize(("shift", "rate"), [(0.0, 0.0), (-18.0, 1.0)])
def test_no_breach_and_nothing_but_breaches(shift, rate):
    tests = hm.risk.coverage_tests(RETURNS[:40, 0] + shift, 9.0, 0.1)
    assert (tests.breach_rate, tests.independence.p_value) == (rate, 1)
    assert_close(tests.kupiec.statistic, -80 * np.log(0.1 if rate else 0.9))
    assert tests.status == hm.Status.TOO_FEW_OBSERVATIONS


def test_quantile_loss_is_the_pinball_loss_and_least_at_the_true_quantile():
    loss = hm.risk.quantile_loss(RETURNS, TRUE, 0.1)
    assert_close(loss, mean_pinball_loss(RETURNS, -TRUE, alpha=0.1, multioutput="raw_values"))
    for scale in (0.95, 1.05):
        assert np.mean(hm.risk.quantile_loss(RETURNS, scale * TRUE, 0.1)) > np.mean(loss)


@pytest.mark.parametrize(
    ("forecasts", "alpha", "message"),
    [
        (TRUE[:, 0], 0.1, "one forecast for each"),
        (1.0, [0.1, 0.2], "the one alpha"),
        (1, 5, "is 5"),
    ],
)
def test_bad_input_is_explained(forecasts, alpha, message):
    with pytest.raises(ValueError, match=message):
        hm.risk.coverage_tests(RETURNS, forecasts, alpha)


def test_the_shortfall_test_keeps_its_level_and_sees_a_thin_tail():
    law, rng = stats.t(5), np.random.default_rng(0)
    scale, var = rng.lognormal(size=(1000, 2000)), law.isf(0.05)
    returns, true = scale * law.rvs(scale.shape, random_state=rng), law.expect(lb=var) / 0.05
    right, low = (
        hm.risk.shortfall_test(returns, scale * var, scale * each, 0.05)
        for each in (true, 0.85 * true)
    )
    assert 0.035 < np.mean(right.understated.p_value < 0.05) < 0.065
    assert np.mean(low.understated.p_value < 0.05) > 0.8
    assert np.mean(right.depth) == pytest.approx(1, abs=0.01)


def test_the_shortfall_test_at_its_edges():
    returns = np.zeros((200, 2))
    returns[0, 1] = -0.1
    calm = hm.risk.shortfall_test(returns, 0.2, 0.3, 0.05)
    assert calm.understated.p_value.tolist() == [1, 1]
    assert hm.risk.shortfall_test(50 * returns, 0.02, 0.03, 0.05).understated.p_value[1] < 1e-6
    cash = hm.risk.shortfall_test(returns, 0.0, 0.0, 0.05)
    assert cash.status.tolist() == [hm.Status.OK, hm.Status.SINGULAR]
    with pytest.raises(hm.errors.InputError, match="expected_shortfall is below value_at_risk"):
        hm.risk.shortfall_test(returns, 0.3, 0.2, 0.05)
