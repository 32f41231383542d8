import jax
import numpy as np
import pytest

from hmoments_jax.studies.engine import Runner
from hmoments_jax.studies.gh_errors import TRUTH, Draws, gh_errors_study, summarise

TRUE = np.hstack(list(TRUTH.values()))


def test_the_summary_of_errors_that_are_off_by_known_factors():
    estimates = TRUE + 0.1 * np.random.default_rng(0).normal(size=(401, len(TRUE)))
    estimates[0] = np.nan
    target, factors = np.cov(estimates[1:].T), np.array([4.0, 0.25, 1.1])
    covariances = np.broadcast_to(factors[:, None, None] * target, (401, 3, *target.shape))
    study = summarise(50, Draws(estimates, covariances, np.arange(401) > 0))

    sizes = {"covariance": np.sum(np.tril(target) ** 2), "variances": np.sum(np.diag(target) ** 2)}
    for row, factor in zip(study.methods, np.tile(factors, 2), strict=True):
        assert row.log_distance == pytest.approx(np.log((factor - 1) ** 2 * sizes[row.norm]))
        assert row.excess == pytest.approx(2 * np.log(abs(factor - 1) / 0.1), abs=1e-12)
        assert (row.used, row.nearest) == (400, row.method == "simulated")
    for row, factor in zip(study.parameters, np.tile(factors, len(TRUE)), strict=True):
        assert row.median_error == pytest.approx(np.sqrt(factor) * row.std)
        assert row.coverage == pytest.approx({4: 1, 0.25: 0.67, 1.1: 0.96}[factor], abs=0.08)

    with pytest.raises(ValueError, match="Only 1 of 401"):
        summarise(50, Draws(estimates, covariances, np.arange(401) == 1))


@pytest.mark.parametrize(("periods", "message"), [([], "empty"), ([1000, 19], "at least 20")])
def test_a_bad_design_is_refused(periods, message):
    with pytest.raises(ValueError, match=message):
        gh_errors_study(Runner(jax.random.key(0), 2), periods)
