"""The adapters inside skfolio itself. Every table has four assets and one padded size."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from skfolio.exceptions import OptimizationError
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import LedoitWolf
from skfolio.optimization import EqualWeighted, MeanRisk, ObjectiveFunction
from skfolio.portfolio import FailedPortfolio
from skfolio.pre_selection import DropZeroVariance
from skfolio.prior import BasePrior, EmpiricalPrior, ReturnDistribution
from sklearn import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import hmoments_jax as hm
from hmoments_jax.core.errors import ConflictError, InputError
from hmoments_jax.skfolio import HigherMomentOptimization, ShrinkagePrior
from tests.support import assert_close, skewed_returns

pytestmark = pytest.mark.slow
DATES = pd.date_range("2020-01-31", periods=36, freq="ME")
RETURNS = pd.DataFrame(skewed_returns(36, 4), DATES, list("ABCD"))
X = RETURNS.iloc[:24]
WALK = WalkForward(train_size=24, test_size=4)
WINDOWS = [RETURNS.iloc[start : start + 24] for start in (0, 4, 8)]
HELD = {"A": 0.1, "B": 0.2, "C": 0.3, "D": 0.4}
AGES = np.linspace(1, 2, 24)
EXACTING = {"solver_params": {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12}, "scale_objective": 100}


def direct(returns, gamma=10.0, lower=0.0, upper=1.0, estimate=None, **others):
    """The weights of the array functions."""
    m = estimate or hm.estimate(returns.to_numpy())
    constraints = hm.Constraints(np.full(4, lower), np.full(4, upper), **others)
    return np.asarray(hm.optimize(m, hm.CRRA(gamma), constraints).weights)


def weights_of(path):
    return np.stack([each.weights for each in path])


class Given(BasePrior):
    def __init__(self, distribution):
        self.distribution = distribution

    def fit(self, X, y=None):
        self.return_distribution_ = self.distribution
        return self


def test_the_prior_holds_our_estimate():
    prior, m = ShrinkagePrior().fit(X), hm.estimate(X)
    law = prior.return_distribution_
    assert_close(law.mu, X.mean())
    assert_close(law.covariance, m.covariance.dense())
    assert np.array_equal(law.returns, X)
    assert law.sample_weight is None
    assert prior.intensities_.equals(hm.labelled(X).intensities())
    loaded = pickle.loads(pickle.dumps(prior)).comoments_
    for ours, expected in zip(jax.tree.leaves(loaded), jax.tree.leaves(m), strict=True):
        assert type(ours) is np.ndarray
        assert np.array_equal(ours, expected)


def test_each_window_has_the_direct_optimum():
    path = cross_val_predict(HigherMomentOptimization(max_weights={"D": 0.3}), RETURNS, cv=WALK)
    expected = np.stack([direct(each, upper=[1, 1, 1, 0.3]) for each in WINDOWS])
    assert_close(weights_of(path), expected)
    assert expected[:, 3].max() == 0.3
    assert_close(path.returns, (RETURNS.iloc[24:] * expected.repeat(4, axis=0)).sum(axis=1))


def test_max_turnover_is_for_each_asset_and_the_weights_are_handed_on():
    model = HigherMomentOptimization(max_turnover=0.05, previous_weights=HELD)
    held = np.array(list(HELD.values()))
    for portfolio, window in zip(cross_val_predict(model, RETURNS, cv=WALK), WINDOWS, strict=True):
        before, held = held, direct(window, lower=np.maximum(held - 0.05, 0), upper=held + 0.05)
        assert_close(portfolio.weights, held)
        assert np.abs(held - before).sum() > 0.09


def test_a_pipeline_drops_an_asset_that_the_bounds_name():
    wider = RETURNS.assign(cash=0.0)[["cash", *"ABCD"]]
    model = HigherMomentOptimization(min_weights={"B": 0.3}, max_weights={"cash": 0.1})
    pipeline = Pipeline([("select", DropZeroVariance()), ("optimise", model)])
    with pytest.raises(InputError, match="set_output"):
        clone(pipeline).fit(wider.iloc[:24])
    path = cross_val_predict(pipeline.set_output(transform="pandas"), wider, cv=WALK)
    assert_close(weights_of(path), [direct(each, lower=[0, 0.3, 0, 0]) for each in WINDOWS])


def test_a_grid_reaches_the_risk_aversion_and_the_estimator():
    grid = {"objective__gamma": [2, 30], "prior_estimator__mean": [np.zeros(4), np.arange(4) / 100]}
    search = GridSearchCV(HigherMomentOptimization(), grid, cv=WALK, refit=False).fit(RETURNS)
    scores = search.cv_results_["split0_test_score"]
    for point, score in zip(search.cv_results_["params"], scores, strict=True):
        m = hm.estimate(X, mean=point["prior_estimator__mean"])
        earned = RETURNS.iloc[24:28] @ direct(X, point["objective__gamma"], estimate=m)
        assert_close(score, earned.mean() / earned.std())
    assert len(set(scores)) == 4


@pytest.mark.parametrize(
    "objective",
    [hm.CRRA(3, order=3), hm.portfolio.MinimumRisk(alpha=0.1), hm.portfolio.RiskParity()],
    ids=lambda each: type(each).__name__,
)
def test_an_objective_survives_cloning_and_pickling(objective):
    limits = [hm.portfolio.GroupLimit(["A", "B"], upper=0.5)]
    model = HigherMomentOptimization(objective, limits=limits, prior_estimator=ShrinkagePrior())
    again = pickle.loads(pickle.dumps(clone(model)))
    assert jax.tree.flatten(again.objective) == jax.tree.flatten(objective)
    assert repr(again) == repr(model)
    assert type(objective).__name__ in repr(model)


def test_a_new_field_leaves_the_others_and_the_old_objective():
    objective = hm.CRRA(3, order=3)
    changed = HigherMomentOptimization(objective).set_params(objective__gamma=7).objective
    assert (changed.gamma, changed.order, objective.gamma) == (7, 3, 3)
    with pytest.raises(InputError, match="gamma"):
        HigherMomentOptimization().set_params(objective__alpha=0.1)
    with pytest.raises(InputError, match="is a function"):
        HigherMomentOptimization(lambda w: w[0]).set_params(objective__gamma=1)


def test_a_worker_in_float32_gives_the_same_weights():
    mean = jax.numpy.asarray(X.mean())
    prior = ShrinkagePrior(mean=mean)
    sent = pickle.dumps(HigherMomentOptimization(hm.CRRA(mean[0] + 7), prior_estimator=prior))
    with jax.enable_x64(False):
        model = pickle.loads(sent).fit(X)
        assert not jax.config.jax_enable_x64
    expected = direct(X, mean[0] + 7, estimate=hm.estimate(X, mean=mean))
    assert np.array_equal(model.weights_, expected)
    assert (model.status_, model.result_.objective.dtype) == (hm.Status.OK, np.float64)
    assert model.fit(X.to_numpy(np.float32)).weights_.dtype == np.float64


def test_a_conflict_raises_or_falls_back():
    model = HigherMomentOptimization().fit(X).set_params(max_weights=0.2)
    with pytest.raises(ConflictError, match="budget"):
        model.fit(X)
    assert model.status_ is None
    assert not hasattr(model, "weights_")
    assert_close(model.set_params(fallback=EqualWeighted()).fit(X).weights_, np.full(4, 0.25))
    with pytest.warns(UserWarning, match="budget"):
        model.set_params(fallback=None, raise_on_failure=False).fit(X)
    assert isinstance(model.predict(X), FailedPortfolio)


def test_a_status_that_is_not_usable_gives_no_weights():
    model = HigherMomentOptimization(hm.CRRA(0), min_weights=None, max_weights=None)
    with pytest.raises(OptimizationError, match="UNBOUNDED"):
        model.fit(X)
    model.set_params(fallback="previous_weights", previous_weights=HELD).fit(X)
    assert list(model.weights_) == list(HELD.values())
    assert model.status_ == model.result_.status == hm.Status.UNBOUNDED


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"previous_weights": pd.Series(HELD)}, "Pass a dict"),
        ({"max_weights": [0.5, 0.5]}, "max_weights has shape"),
        ({"min_weights": {"A": np.nan}}, "min_weights has a missing value"),
        ({"transaction_costs": -0.1}, "at least 0"),
        ({"max_turnover": -0.1}, "at least 0"),
        ({"max_turnover": 0.05, "previous_weights": HELD, "max_weights": 0.3}, "bring 'D'"),
        ({"max_turnover": 1, "min_weights": {"A": 0.5}, "max_weights": 0.4}, "No number lies"),
        ({"max_total_turnover": 0.1, "previous_weights": {"gone": 1.0}}, "not in X"),
        ({"prior_estimator": "sample"}, "prior_estimator"),
        ({"prior_estimator": EmpiricalPrior(is_log_normal=True, investment_horizon=3)}, "period"),
        ({"prior_estimator": ShrinkagePrior(min_periods=5)}, "missing='keep'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        HigherMomentOptimization(**arguments).fit(X)


def test_a_variance_without_scenarios_is_refused():
    model = HigherMomentOptimization(prior_estimator=EmpiricalPrior(None, LedoitWolf()))
    with pytest.raises(InputError, match="'B' a variance"):
        model.fit(X.assign(B=0.0))


def test_gaps_are_refused_unless_the_prior_allows_them():
    gappy = X.copy()
    gappy.iloc[3, 1] = np.nan
    with pytest.raises(InputError, match="gaps in 1 of 24 rows"):
        HigherMomentOptimization().fit(gappy)
    law = ShrinkagePrior(missing="drop").fit(gappy).return_distribution_
    assert np.array_equal(law.returns, gappy.dropna())
    assert_close(law.mu, gappy.dropna().mean())


def test_the_least_variance_is_skfolios():
    shared = {"prior_estimator": ShrinkagePrior(), "max_weights": {"A": 0.2}, "budget": 0.9}
    shared |= {"previous_weights": HELD, "max_turnover": 0.15}
    ours = HigherMomentOptimization(hm.portfolio.MinimumVariance(), **shared).fit(X)
    assert_close(ours.weights_, MeanRisk(**shared, **EXACTING).fit(X).weights_, 1e-4)


def test_costs_are_skfolios_and_total_turnover_counts_what_has_left():
    shared = {"prior_estimator": ShrinkagePrior(), "previous_weights": HELD}
    shared["transaction_costs"] = {"A": 0.002, "C": 0.001}
    ours = HigherMomentOptimization(hm.CRRA(10, order=2), max_total_turnover=2, **shared)
    theirs = MeanRisk(ObjectiveFunction.MAXIMIZE_UTILITY, risk_aversion=5, **shared, **EXACTING)
    ours, theirs = (cross_val_predict(each, RETURNS, cv=WALK) for each in (ours, theirs))
    assert_close(weights_of(ours), weights_of(theirs), 1e-4)
    assert_close(ours.returns, theirs.returns, 1e-4)

    model = HigherMomentOptimization(hm.CRRA(10, order=2), max_total_turnover=0.3)
    assert model.needs_previous_weights
    model.set_params(transaction_costs=1e-4, previous_weights=HELD | {"D": 0.3, "gone": 0.1})
    assert_close(model.fit_predict(X).turnover, 0.3, 1e-8)


def test_all_of_another_priors_distribution_is_used():
    x, chances = RETURNS.to_numpy()[12:].copy(), AGES / AGES.sum()
    mu, covariance = np.array([0.01, np.nan, 0.008, 0.012]), 1.5 * np.cov(x.T)
    covariance[1] = covariance[:, 1] = x[:5, 1] = np.nan
    prior = Given(ReturnDistribution(mu, covariance, x, chances))
    model = HigherMomentOptimization(prior_estimator=prior, min_weights=0.05).fit(X)
    assert model.weights_[1] == 0

    held = [0, 2, 3]
    w = model.weights_[held]
    centred = x[:, held] @ w - chances @ x[:, held] @ w
    m2, m3, m4 = (chances @ centred**k for k in (2, 3, 4))
    variance = w @ covariance[np.ix_(held, held)] @ w
    fourth = m4 - 3 * m2**2 + 3 * variance**2
    assert_close(model.result_.objective, mu[held] @ w - 5 * variance + 110 / 6 * m3 - 55 * fourth)


def test_the_prior_with_gaps_and_routed_weights():
    gappy = X.copy()
    gappy.iloc[:3, 0] = gappy.iloc[-1, 1] = np.nan
    prior = ShrinkagePrior("sample", missing="keep")
    theirs = MeanRisk(prior_estimator=prior).fit(gappy, sample_weight=AGES)
    law = theirs.prior_estimator_.return_distribution_
    m = hm.estimate(gappy.assign(B=np.nan), "sample", missing="keep", row_weights=AGES)
    assert_close(law.investable_subset().mu, np.delete(m.mean, 1))
    assert list(law.investable_mask) == [True, False, True, True]
    assert theirs.weights_[1] == 0
    assert_close(law.investable_subset().returns, X.iloc[3:, [0, 2, 3]])
    assert_close(law.sample_weight, AGES[3:] / AGES[3:].sum())

    ours = HigherMomentOptimization(prior_estimator=prior, max_weights=0.1)
    ours.set_params(fallback="previous_weights", previous_weights=HELD)
    assert list(ours.fit(gappy, sample_weight=AGES).weights_) == [0.1, 0, 0.3, 0.4]
    assert_close(ours.prior_estimator_.comoments_.mean, m.mean)
