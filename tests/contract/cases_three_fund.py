import numpy as np

import hmoments_jax as hm
from tests.contract.case import Case

COVARIANCE = np.array([[1.0, 0.3, -0.2], [0.3, 1.5, 0.4], [-0.2, 0.4, 0.8]])
MIXING = hm.distributions.TwoPointMixing(0.9, 10.0)


def surface(mean, covariance, b):
    law = hm.distributions.NormalMixture(mean, covariance, b, MIXING)
    return hm.portfolio.ThreeFundFrontier(law).at([-0.1, 0.3], 1.0)


CASES = [
    Case(
        "ThreeFundFrontier",
        surface,
        (np.array([0.3, 0.1, 0.2]), COVARIANCE, np.array([-1.8, 1.1, 0.2])),
        returns=False,
    ),
]
