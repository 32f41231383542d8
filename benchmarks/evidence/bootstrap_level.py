"""How often the bootstrap tests reject at 5%, under true nulls and under two false ones.

Run ``python -m benchmarks.bootstrap_level``. It takes a few minutes.
"""

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks.harness import print_table

PERIODS, REPLICATES = 156, 199
# Columns share their bootstrap draws, so several batches average that noise out.
BATCHES, COLUMNS = 8, 250
TESTS = {
    "corrected, L-moments": {"estimator": "l_moments"},
    "corrected, k-statistics": {"estimator": "k_statistics"},
    "uncorrected": {"method": "uncorrected"},
    "gaussian": {"method": "gaussian"},
}


def samples():
    """Each kind of sample, as (batches, periods, columns)."""
    key, shape = jax.random.key(0), (BATCHES, PERIODS, COLUMNS)
    for moments in (0, 0), (-0.5, 3), (-2, 12):
        yield f"corrected {moments}", hm.CornishFisher(0, 1, *moments).sample(key, shape)
    textbook = hm.distributions.UncorrectedCornishFisher(0, 1, -0.3, 1)
    yield "uncorrected (-0.3, 1)", textbook.sample(key, shape)
    normal = jax.random.normal(key, shape)
    yield "normal with one return of -8", normal.at[:, 0].set(-8)
    yield "two modes", normal + 4 * jax.random.bernoulli(jax.random.key(1), 0.2, shape)


def rejections(batches, options):
    p_values = []
    for key, x in zip(jax.random.split(jax.random.key(2), BATCHES), batches, strict=True):
        test = hm.risk.goodness_of_fit(key, x, replications=REPLICATES, **options)
        p_values.append([test.anderson_darling.p_value, test.jarque_bera.p_value])
    p_values = np.concatenate(p_values, axis=1)
    tested = p_values[:, np.isfinite(p_values[0])]
    if tested.size < p_values.size / 10:
        return "no law"
    return " / ".join(f"{100 * np.mean(row <= 0.05):.1f}" for row in tested)


def main():
    print(f"Rejections in %, Anderson-Darling / Jarque-Bera, of {BATCHES * COLUMNS:,} samples")
    rows = [[name, *(rejections(x, test) for test in TESTS.values())] for name, x in samples()]
    print_table(["sample", *TESTS], rows)


if __name__ == "__main__":
    main()
