"""The whole of Table 1 against a PerformanceAnalytics loop, both from a slice of the samples.

The peer's loop calls ``M3.shrink`` only twice a sample, once for each loss with all three targets,
and its time leaves out drawing and judging the sample. Ours is the whole study, with a device per
core as in the command. Pass a number of samples to time more of it: 10000 is all.
"""

import sys
import time

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks import harness
from hmoments_jax.core.cores import core_count

PERIODS, ASSETS = (10, 20, 30, 50, 100, 250, 500, 1000), (5, 10, 20, 30, 50, 100)
SAMPLES = 10_000
LOOP = """lapply(c(FALSE, TRUE), function(unbiased)
  M3.shrink(x, c(1, 2, 6), unbiasedMSE = unbiased, as.mat = FALSE)$lambda)"""


def ours(model, samples):
    start = time.perf_counter()
    hm.studies.prial_study(hm.studies.Runner(jax.random.key(0), samples), model, PERIODS, ASSETS)
    return time.perf_counter() - start


def peer(model):
    """Seconds for one sample in every cell."""
    total = 0
    for n in PERIODS:
        x = np.asarray(model.simulate(jax.random.key(0), n))
        for p in ASSETS:
            timing = harness.timed_in_r(
                "PerformanceAnalytics", x[:, :p], LOOP, "result[[2]]", 0.1, 1
            )
            if p == ASSETS[0]:
                expected = hm.shrink_coskewness(x[:, :p], ("independent", "iid", "zero")).intensity
                np.testing.assert_allclose(timing.result, expected, atol=1e-6)
            total += timing.warm
    return total


def main(samples=500):
    jax.config.update("jax_num_cpu_devices", core_count())
    harness.print_machine()
    model = hm.studies.prial_design("skew_t", max(ASSETS))
    first, warm = ours(model, samples), ours(model, samples)
    whole = warm * SAMPLES / samples
    row = [samples, f"{first - warm:.0f}", f"{whole:.0f}", f"{harness.own_peak():.2f}", "", ""]
    if harness.has_r_package("PerformanceAnalytics"):
        loop = peer(model) * SAMPLES
        row[-2:] = f"{loop:.0f}", f"{loop / whole:.0f}"
    header = ["Samples timed", "Compile, s", "Table, s", "Peak, GB", "Peer, s", "Peer over ours"]
    harness.print_table(header, [row])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
