import jax
import numpy as np
import pytest

from hmoments_jax.studies import gh_errors
from hmoments_jax.studies.engine import Runner
from hmoments_jax.studies.gh_errors import TRUTH, Draws, Fits, gh_errors_study, summarise
from tests.studies.engine.toys import ranges_run
from tests.support import ROOT, assert_close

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


def test_each_distance_is_from_the_covariance_of_the_usable_reference_fits():
    rng, k = np.random.default_rng(0), len(TRUE)
    covariances = np.array([[np.cov(rng.normal(size=(k, 9))) for _ in range(3)] for _ in range(4)])
    draws = Draws(rng.normal(size=(4, k)), covariances, np.array([True, False, True, True]))
    others = np.vstack([np.full(k, np.nan), rng.normal(size=(30, k))])
    study = summarise(50, draws, Fits(others, np.arange(31) > 0))

    assert [row.replication for row in study.distances] == [0] * 3 + [2] * 3 + [3] * 3
    for row, j in zip(study.distances, [0, 1, 2] * 3, strict=True):
        gap = covariances[row.replication, j] - np.cov(others[1:].T)
        vech, vecd = np.hstack([gap[i:, i] for i in range(k)]), np.diag(gap)
        assert_close([row.covariance, row.variances], np.log([vech @ vech, vecd @ vecd]))
    for row in study.methods:
        own = [getattr(each, row.norm) for each in study.distances if each.method == row.method]
        assert (row.log_distance, row.reference_used) == (pytest.approx(np.mean(own)), 30)
    assert study.parameters == summarise(50, draws).parameters
    with pytest.raises(ValueError, match="more reference samples"):
        summarise(50, draws, Fits(others, np.arange(31) == 1))


def test_the_reference_has_its_own_keys_and_folder_and_can_grow(hmoments, tmp_path, monkeypatch):
    def fit_only(_, key):
        return Fits(jax.random.uniform(key, TRUE.shape), jax.numpy.array(True))

    def replicate(periods, _, key):
        estimates, usable = fit_only(periods, key)
        return Draws(estimates, jax.numpy.ones((3, len(TRUE), len(TRUE))), usable)

    seen = []
    monkeypatch.setattr(gh_errors, "fit_only", fit_only)
    monkeypatch.setattr(gh_errors, "replicate", replicate)
    monkeypatch.setattr(
        gh_errors, "summarise", lambda *given: seen.append(given) or summarise(*given)
    )
    study = "study", "gh-errors", "--replications", 4, "--batch-size", 2, "--checkpoint", tmp_path
    assert "the replications' own estimates" in hmoments(*study).out
    assert "that of 6 of 6 other samples" in hmoments(*study, "--reference-samples", 6).out
    with ranges_run() as ranges:
        found = hmoments(*study, "--reference-samples", 8, "--json").json()
    assert ranges == [(6, 8)]
    assert {path.name for path in tmp_path.iterdir()} == {"n=1000", "n=1000,reference"}
    assert (found["design"]["reference_samples"], len(found["distances"])) == (8, 12)
    _, draws, fits = seen[-1]
    assert len(np.unique(np.vstack([draws.estimates, fits.estimates]), axis=0)) == 4 + 8


@pytest.mark.slow
def test_a_reference_fit_equals_the_released_replication_on_the_same_sample():
    saved = ROOT / "tests/release/0.1.0/checkpoints/gh-errors/n=1000"
    with np.load(min(saved.glob("*.npz"))) as batch:
        estimates = batch[batch.files[0]]
    sample_key = jax.random.split(jax.random.fold_in(jax.random.key(0), 0))[0]
    found = jax.jit(lambda key: gh_errors.fit_only(1000, key))(sample_key)
    assert found.usable
    assert_close(found.estimates, estimates[0], 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": []}, "no cells"),
        ({"periods": [1000, 19]}, "at least 20"),
        ({"periods": "1000"}, "'1000'. Pass a whole number"),
        ({"reference_samples": 1}, "reference_samples is 1"),
        ({"run": jax.random.key(0)}, "Runner"),
    ],
)
def test_a_bad_design_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gh_errors_study(**{"run": Runner(jax.random.key(0), 2)} | options)
