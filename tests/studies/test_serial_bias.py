import jax
import numpy as np
import pytest

from hmoments_jax.studies.engine import Runner
from hmoments_jax.studies.serial_bias import _ratio_and_error, serial_bias_study

REPLICATIONS = 5000


@pytest.fixture(scope="module")
def study():
    return serial_bias_study(Runner(jax.random.key(0), REPLICATIONS), periods=[500])


@pytest.mark.slow
def test_simulated_moments_match_the_exact_ones(study):
    assert len(study.moments) == 15
    for row in study.moments:
        assert abs(row.simulated - row.exact) < 4 * row.standard_error, row


@pytest.mark.slow
def test_a_slice_of_table_2_is_within_simulation_error_of_the_paper(study):
    assert {row.lags for row in study.errors} == {0, 100, 200}
    assert len(study.errors) == 54
    for row in study.errors:
        error = row.standard_error * np.sqrt(1 + REPLICATIONS / 100_000)
        assert abs(row.value - row.paper) <= 4 * error, row
        assert row.z == (pytest.approx((row.value - row.paper) / error) if error else None)


@pytest.mark.slow
def test_the_simulated_bias_and_its_removal_match_the_theory(study):
    rows = [row for row in study.errors if row.theory is not None]
    assert len(rows) == 9
    for row in rows:
        assert abs(row.value - row.theory) < 4 * row.standard_error, row
    # The lags share their draws, so the bias removed is far more precise than either bias.
    for none, most in zip(rows[::3], rows[2::3], strict=True):
        assert none.value - most.value == pytest.approx(none.theory - most.theory, rel=0.1)


@pytest.mark.parametrize("power", [1, 1.5])
def test_the_error_of_a_ratio_matches_its_spread_over_many_studies(power):
    bottom, noise = np.random.default_rng(0).gamma(4, size=(2, 1000, 200))
    studies = zip(bottom + noise, bottom, strict=True)
    ratios, errors = np.transpose([_ratio_and_error(*draws, power) for draws in studies])
    assert errors.mean() == pytest.approx(ratios.std(), rel=0.07)
