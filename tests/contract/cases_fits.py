import numpy as np

import hmoments_jax as hm
from tests.contract.case import Case
from tests.models.mixtures import samples

X = samples.two_point()[:200]


def clustered():
    series, variance = [], 1.0
    for noise in np.random.default_rng(0).normal(size=300):
        series.append(np.sqrt(variance) * noise)
        variance = 0.2 + 0.3 * (series[-1] - 0.3) ** 2 + 0.5 * variance
    return 0.01 * np.array(series)


def public_fields(fit):
    # The count of steps is the one field that rounding may change.
    return fit.parameters, fit.distribution, fit.log_likelihood, fit.aic, fit.bic


def inference(x):
    fit = hm.models.fit_two_point(x)
    asks = hm.models.standard_errors, hm.models.symmetry_tests, hm.models.spanning_tests
    return [*(ask(fit, "outer_product") for ask in asks), hm.models.scores(fit)]


CASES = [
    Case(
        "fit_gh",
        lambda x: public_fields(hm.fit_gh(x, "nig")),
        (X,),
        scale_free=lambda fields: fields[0]["gamma"],
    ),
    Case(
        "fit_factor_garch FactorGARCH GQARCH",
        lambda x: public_fields(hm.models.fit_factor_garch(x, "gaussian")),
        (clustered(),),
        scale_free=lambda fields: fields[0]["specific_garch"],
    ),
    Case(
        "fit_two_point standard_errors symmetry_tests spanning_tests scores",
        inference,
        (X,),
        scale_free=lambda results: [results[1].lagrange_multiplier, results[2].wald["joint"]],
    ),
]
EXEMPT = {"gh_errors_study": "it runs the engine and gives rows of plain numbers"}
