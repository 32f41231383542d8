"""How time and memory grow with n and p. Each row runs in a process of its own."""

import multiprocessing

import jax

import hmoments_jax as hm
from benchmarks import harness

COMMON = ("iid", "independent", "one_factor", "constant_correlation")


def every_target(x):
    groups = hm.moments.GroupTarget([i % 10 for i in range(x.shape[1])])
    results = [
        hm.shrink_covariance(x, COMMON),
        hm.shrink_coskewness(x, (*COMMON, "latent_factor", "zero", groups)),
        hm.shrink_cokurtosis(x, COMMON),
        hm.shrink_excess_cokurtosis(x),
    ]
    return [result.intensity for result in results]


WORK = {
    "shrink_coskewness": lambda x: hm.shrink_coskewness(x).intensity,
    "its gradient": jax.jit(jax.grad(lambda x: hm.shrink_coskewness(x).intensity.sum())),
    "estimate": hm.estimate,
    "every target at every order": every_target,
}
SHAPES = {
    "shrink_coskewness": [(250, 100), (2500, 100), (250, 1000), (1000, 5000), (100_000, 30)],
    "its gradient": [(1000, 5000), (100_000, 30)],
    "estimate": [(1000, 5000), (1000, 30), (10_000, 30), (100_000, 30), (1000, 100), (10_000, 100)],
    "every target at every order": [(500, 2000)],
}


def measure(name, n, p):
    x = harness.returns(n, p)
    timing = harness.timed(lambda: WORK[name](x), seconds=0.5, least=1)
    figures = f"{timing.first:.1f}", f"{timing.warm:.3g}", f"{harness.own_peak():.2f}"
    return name, f"{n:,}", f"{p:,}", *figures


def main():
    harness.print_machine()
    cases = [(name, *shape) for name, shapes in SHAPES.items() for shape in shapes]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(measure, cases, chunksize=1)
    harness.print_table(["Work", "n", "p", "First call, s", "Warm, s", "Peak, GB"], rows)


if __name__ == "__main__":
    main()
