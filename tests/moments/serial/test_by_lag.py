import itertools

import jax
import numpy as np
import pytest
import scipy.signal

from hmoments_jax.moments import serial_skewness_by_lag, serial_skewness_errors
from tests.moments.serial.oracles import expectation_matrix, naive_leverage
from tests.support import assert_close, skewed_returns

KEY = jax.random.key(0)


def least_squares_paths(x):
    n, naive = len(x), naive_leverage(x)
    third = np.array([np.linalg.pinv(expectation_matrix(n, h))[0] @ naive for h in range(n // 2)])
    return third, third / x.std(axis=0) ** 3


@pytest.mark.parametrize("n", [12, 13])
def test_every_lag_equals_its_own_least_squares(n):
    x = skewed_returns(n, 2)
    result, (third, skewness) = serial_skewness_by_lag(x), least_squares_paths(x)
    assert_close(result.third_moment, third)
    assert_close(result.skewness, skewness)


def test_errors_approach_those_of_all_possible_resamples():
    n, length = 8, 3
    r = skewed_returns(n, 1)[:, 0]
    rows = [
        [(start + i) % n for start in starts for i in range(length)][:n]
        for starts in itertools.product(range(n), repeat=3)
    ]
    third, skewness = least_squares_paths(r[np.transpose(rows)])
    table = np.column_stack([r, np.full(n, 0.1), -2 * r])
    errors = serial_skewness_errors(KEY, table, block_length=length, replications=40_000)
    assert_close(errors.third_moment[:, 0], third.std(axis=1), 0.02)
    assert_close(errors.skewness[:, 0], skewness.std(axis=1), 0.02)
    assert_close(errors.third_moment[:, 2], 8 * errors.third_moment[:, 0])
    assert not errors.skewness[:, 1].any()
    assert errors.status.tolist() == [0, 0, 0]


def test_default_blocks_see_serial_dependence():
    n, phi = 2500, 0.8
    r = scipy.signal.lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=(n, 12)), axis=0)
    errors = serial_skewness_errors(KEY, r, 0, replications=100)
    # For a Gaussian process, T times the variance tends to 6 Σ autocorrelation³.
    asymptotic = np.sqrt(6 / n * (1 + phi**3) / (1 - phi**3))
    assert np.mean(np.asarray(errors.skewness)) == pytest.approx(asymptotic, rel=0.1)


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        (0, {}, "one random key"),
        (np.zeros(2), {}, "one random key"),
        (KEY, {"block_length": 7}, "at most 6"),
        (KEY, {"block_length": 0}, "at least 1"),
        (KEY, {"replications": 1}, "at least 2"),
    ],
)
def test_bad_options(key, options, message):
    with pytest.raises(ValueError, match=message):
        serial_skewness_errors(key, skewed_returns(12, 1), **options)
