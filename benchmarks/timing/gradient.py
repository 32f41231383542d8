"""What it takes to compile a batch of gradients through an estimate and an optimum."""

import multiprocessing
import time

import jax

import hmoments_jax as hm
from benchmarks import harness

BATCH, ROWS, ASSETS = 8, 120, 10


def measure(name):
    objective = getattr(hm.portfolio, name)()
    tables = harness.returns(BATCH * ROWS, ASSETS).reshape(BATCH, ROWS, ASSETS)
    gradient = jax.grad(lambda x: (hm.optimize(hm.estimate(x), objective).weights ** 2).sum())
    start = time.process_time()
    lowered = jax.jit(jax.vmap(gradient)).lower(tables)
    traced = time.process_time()
    program = lowered.compile()
    seconds = traced - start, time.process_time() - traced
    warm = harness.timed(lambda: program(tables)).warm
    return name, *(f"{each:.1f}" for each in seconds), f"{1e3 * warm:.1f}"


def main():
    harness.print_machine()
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.map(measure, ["MinimumRisk", "CRRA"], chunksize=1)
    header = ["Objective", "Tracing and lowering, CPU s", "Compiling, CPU s", "Warm, ms"]
    harness.print_table(header, rows)


if __name__ == "__main__":
    main()
