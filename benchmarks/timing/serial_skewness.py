"""The cost of the corrected skewness of a million periods, in FFTs of that length.

Also how the bootstrap's standard errors compare with the true ones.
Run with ``python -m benchmarks.serial_skewness``.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import hmoments_jax as hm
from benchmarks.harness import print_machine, print_table, timed

PERIODS, LAGS = 1_000_000, 1000


def lag_by_lag(r, lags):
    """The paper's (A.15) in NumPy, with a dot product per lag: third moment, then leverage."""
    n, x = len(r), r - r.mean()
    squares, twice = x**2, np.tile(x, 2)
    leverage = np.array([squares @ twice[n - j : 2 * n - j] for j in range(1, lags + 1)]) / n
    feedback = np.array([squares @ twice[j : n + j] for j in range(1, lags + 1)]) / n
    third = squares @ x / n
    far = -(third + leverage.sum() + feedback.sum()) / (n - 2 * lags - 1)
    corrected = n * (n - 6) / ((n - 2) * (n - 4)) * third - 3 * n / (n - 4) * far
    scale = n**2 / ((n - np.arange(1.0, lags + 1)) * (n - 4))
    return corrected, scale * ((n - 2) / n * leverage + 2 / n * feedback - far)


def bootstrap_accuracy(periods=1000, lags=(0, 100, 200)):
    model, rows = hm.models.ASVM(), np.array(lags)
    few, many, resampling = jax.random.split(jax.random.key(0), 3)
    estimates = hm.moments.serial_skewness_by_lag(model.simulate(many, periods, 10_000), max(lags))
    errors = hm.moments.serial_skewness_errors(
        resampling, model.simulate(few, periods, 400), max(lags), replications=100
    )
    true, found = (
        np.asarray(estimates.skewness)[rows].std(axis=1),
        np.asarray(errors.skewness)[rows],
    )
    columns = true, np.sqrt(np.mean(found**2, axis=1)), np.median(found, axis=1)
    print_table(
        ["h", "True standard error", "Bootstrap, root mean square", "Bootstrap, median"],
        [[h, *(f"{column[i]:.3f}" for column in columns)] for i, h in enumerate(lags)],
    )


def speed():
    r = np.asarray(hm.models.ASVM(gamma=-0.05).simulate(jax.random.key(0), PERIODS))
    ours = timed(lambda: hm.serial_skewness(r, LAGS))
    every = timed(lambda: hm.moments.serial_skewness_by_lag(r))
    loop = timed(lambda: lag_by_lag(r, LAGS))
    third, leverage = loop.result
    np.testing.assert_allclose(ours.result.third_moment, third, rtol=1e-9)
    np.testing.assert_allclose(every.result.third_moment[LAGS], third, rtol=1e-9)
    np.testing.assert_allclose(ours.result.leverage, leverage, atol=1e-12)

    # The stricter yardstick: a real FFT, by whichever library is faster.
    transforms = functools.partial(jax.jit(jnp.fft.rfft), jnp.asarray(r)), lambda: np.fft.rfft(r)
    fft = min(timed(transform).warm for transform in transforms)
    print(f"One real FFT of {PERIODS:,} numbers takes {1e3 * fft:.1f} ms.")
    rows = {
        f"serial_skewness, {LAGS:,} lags": ours,
        f"serial_skewness_by_lag, all {PERIODS // 2:,} estimates": every,
        f"NumPy, a dot product for each of {LAGS:,} lags": loop,
    }
    print_table(
        ["Call", "First call (ms)", "Warm (ms)", "In FFTs"],
        [
            [name, f"{1e3 * t.first:.0f}", f"{1e3 * t.warm:.1f}", f"{t.warm / fft:.1f}"]
            for name, t in rows.items()
        ],
    )


if __name__ == "__main__":
    print_machine()
    speed()
    bootstrap_accuracy()
