import numpy as np

import hmoments_jax as hm
from tests.contract.case import Case

# Two laws inside the region, as rows of mean, std, skewness and excess kurtosis.
MOMENTS = np.array([[0.01, 0.0], [0.05, 0.02], [-0.5, 0.4], [3.0, 1.5]])


def laws(moments, value):
    law = hm.CornishFisher(*moments)
    textbook = hm.distributions.UncorrectedCornishFisher(*moments)
    return law.log_prob(value), law.tail_mean(value), textbook.cdf(value)


def region(shape):
    return (
        hm.distributions.cornish_fisher_moments(*shape / 10),
        hm.distributions.cornish_fisher_kurtosis_range(shape),
        hm.distributions.in_cornish_fisher_region(*shape),
    )


CASES = [
    Case("CornishFisher UncorrectedCornishFisher", laws, (MOMENTS, np.array(0.04)), returns=False),
    Case(
        "cornish_fisher_moments cornish_fisher_kurtosis_range in_cornish_fisher_region",
        region,
        (np.array([-0.5, 2.0]),),
        returns=False,
    ),
]
