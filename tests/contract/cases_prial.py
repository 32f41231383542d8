import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import hmoments_jax as hm
from tests.contract.case import Case
from tests.support import skewed_returns

KEY = jax.random.key(0)
X = skewed_returns(40, 2)


def skew_t(nu, xi):
    law = hm.distributions.SkewT(nu, xi)
    return law.log_prob(-1.0), law.cdf(0.5), law.icdf(0.05), law.tail_mean(0.05), law.moments()


def factor_model(loadings, xi):
    law = hm.distributions.SkewT(7.0, xi)
    model = hm.models.FactorModel(loadings, law, law)
    return model.simulate(KEY, 3), model.comoments().marginals()


def simulate(scales, key):
    return scales * jax.random.normal(key, (5, 2), jnp.float32)


def with_divisor_n(x):
    return hm.covariance(x, unbiased=False)


def comparison(variances):
    truth = hm.Comoment.power_sum(variances, 2)
    estimators = {"unbiased": hm.covariance, "divisor n": with_divisor_n}
    return hm.studies.compare_estimators(
        KEY, Partial(simulate, variances**0.5), truth, estimators, 8
    )


CASES = [
    Case("SkewT", skew_t, (np.array(7.0), np.array(0.75)), returns=False),
    Case(
        "FactorModel",
        factor_model,
        (np.array([[1.0], [0.5]]), np.array(0.75)),
        returns=False,
        float32_differs="draws depend on the dtype",
    ),
    Case(
        "fit_factor_model",
        hm.models.fit_factor_model,
        (X,),
        scale_free=lambda fit: fit.model.factors.xi,
    ),
    Case("compare_estimators", comparison, (np.array([1.0, 2.0]),), returns=False),
]
EXEMPT = dict.fromkeys(
    ["Runner", "Study", "estimator_study", "prial_study", "prial_design"],
    "sets up or runs a whole study",
)
