"""The factor model's exact comoments, and its fit."""

from typing import NamedTuple

import jax
import numpy as np
import pytest
import scipy.stats

import hmoments_jax as hm
from tests.moments import dense
from tests.support import assert_close, skewed_returns

SkewT = hm.distributions.SkewT


class ThreePoints(NamedTuple):
    values: np.ndarray
    batch_shape = ()

    def moments(self):
        return hm.estimate(self.values, "sample", unbiased=False).portfolio(np.ones(1))

    def sample(self, key, shape):
        return jax.random.choice(key, self.values, shape)


def test_comoments_equal_those_of_every_outcome():
    loadings = np.array([[1.0, 0.5], [-0.3, 2.0]])
    common, own = np.array([-2.0, 0.5, 1.0]), np.array([0.0, 0.1, 3.0])
    grid = np.stack(np.meshgrid(common, common, own, own), axis=-1).reshape(-1, 4)
    outcomes = grid[:, :2] @ loadings.T + grid[:, 2:]
    m = hm.models.FactorModel(loadings, ThreePoints(common), ThreePoints(own)).comoments()
    assert_close(m.mean, outcomes.mean(axis=0))
    for order, part in enumerate((m.covariance, m.coskewness, m.excess_cokurtosis), 2):
        assert_close(part.dense(), dense.cumulant(outcomes, order))


@pytest.mark.slow
def test_the_fit_recovers_the_model_and_keeps_the_covariance():
    keys, n = jax.random.split(jax.random.key(0)), 20_000
    factor = np.asarray(SkewT(9.0, 0.7).sample(keys[0], (n,)))
    noise = SkewT(12.0, np.array([1.3, 1.0]), 0.01, 0.02).sample(keys[1], (n,))
    x = np.outer(factor, [0.03, 0.05]) + np.asarray(noise)
    fit = hm.models.fit_factor_model(x, 0.04 * factor)
    model = fit.model
    assert fit.status == hm.Status.OK
    np.testing.assert_allclose(model.loadings[:, 0], [0.03, 0.05], rtol=0.03)
    np.testing.assert_allclose([*model.factors.xi, *model.noise.xi], [0.7, 1.3, 1.0], rtol=0.03)
    np.testing.assert_allclose([*model.factors.nu, *model.noise.nu], [9, 12, 12], rtol=0.2)
    assert_close(model.comoments().covariance.diagonal(), x.var(axis=0))

    draws = np.asarray(model.simulate(keys[0], n))
    assert scipy.stats.ks_2samp(draws.sum(axis=1), x.sum(axis=1)).pvalue > 0.01


def test_bad_input_is_named():
    law = SkewT(7.0, 0.75)
    with pytest.raises(ValueError, match=r"noise is a batch of shape \(2,\).*call for 3"):
        hm.models.FactorModel(np.ones((3, 1)), law, SkewT(7.0, np.ones(2)))
    with pytest.raises(ValueError, match="at least 6 rows"):
        hm.models.fit_factor_model(skewed_returns(5, 3))
