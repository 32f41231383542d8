"""What the Monte Carlo engine adds to a bare ``lax.map``, and how a run grows with its size."""

import functools
import statistics
import subprocess
import sys
import tempfile
import time
from unittest import mock

import jax
import jax.numpy as jnp

import hmoments_jax as hm
from benchmarks.harness import own_peak, print_machine, print_table
from benchmarks.work import work_of
from hmoments_jax.studies import monte_carlo_summary
from hmoments_jax.studies.engine.job import Job
from hmoments_jax.studies.engine.sizing import working_bytes

KEY = jax.random.key(0)
ROUNDS = 9
COUNTED = 8  # replications in the batch whose work is counted


def one_draw(key):
    return jax.random.normal(key)


def skewness(key):
    x = jax.random.normal(key, (1000,))
    return jnp.mean((x - x.mean()) ** 3) / x.std() ** 3


def shrinkage(n, p, key):
    return hm.shrink_coskewness(jax.random.exponential(key, (n, p))).intensity


def clocked(function):
    """Seconds on the wall and of CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    jax.block_until_ready(function())
    return time.perf_counter() - wall, time.process_time() - cpu


def overhead(name, replicate, count):
    """Against ``lax.map`` at the engine's own batch size. The contenders take turns."""
    width = Job(replicate, KEY, count, None, None, None).width()

    @jax.jit
    def bare(key):
        indices = jnp.arange(count, dtype=jnp.uint32)
        return jax.lax.map(
            lambda i: replicate(jax.random.fold_in(key, i)), indices, batch_size=width
        )

    def saved():
        with tempfile.TemporaryDirectory() as folder:
            return hm.monte_carlo(replicate, KEY, count, checkpoint=folder)

    contenders = [
        lambda: bare(KEY),
        lambda: hm.monte_carlo(replicate, KEY, count),
        lambda: monte_carlo_summary(replicate, KEY, count),
        saved,
    ]
    assert jnp.allclose(contenders[0](), contenders[1]())
    rounds = [[clocked(each) for each in contenders] for _ in range(ROUNDS)]

    def added(i, clock):
        return statistics.median(each[i][clock] / each[0][clock] for each in rounds) - 1

    seconds = statistics.median(each[0][0] for each in rounds)
    shares = [f"{added(i, 0):+.0%} ({added(i, 1):+.0%})" for i in (1, 2, 3)]
    return name, f"{count:,}", width, f"{seconds:.2f} s", *shares


def print_growth(count):
    """For a new process, so that the peak memory is this run's own."""

    def path(key):
        return jax.random.normal(key, (100,))

    monte_carlo_summary(path, KEY, 1000)
    print(*clocked(lambda: monte_carlo_summary(path, KEY, count)), own_peak())


def growth(count):
    code = f"import benchmarks.engine as engine; engine.print_growth({count})"
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    wall, cpu, peak = map(float, output.split())
    return f"{count:,}", f"{wall:.2f} s", f"{cpu:.2f} s", f"{peak:.3f} GB"


OWN_STUDY = """
import jax
import hmoments_jax as hm

class CommonSkewness(hm.moments.Target):
    def polynomial(self, statistics, order):
        cubes = statistics["m2"] ** 1.5
        return hm.Comoment.power_sum(statistics["m3"].sum() / cubes.sum() * cubes, 3)

estimators = {"sample": hm.coskewness, "paper": hm.shrink_coskewness}
estimators["mine"] = lambda x: hm.shrink_coskewness(x, CommonSkewness())
run = hm.studies.Runner(jax.random.key(0), replications=1000, checkpoint="runs/mine")
study = hm.studies.estimator_study(run, estimators, ["one_factor", "skew_t"], [20, 100], [5, 30])
print(study.to_latex())
"""


def reopening():
    """A study of one's own in eight cells, twice, each time in a whole process."""
    command = [sys.executable, "-c", OWN_STUDY]
    with tempfile.TemporaryDirectory() as folder:
        first, again = (
            clocked(lambda: subprocess.check_output(command, cwd=folder))[0] for _ in range(2)
        )
    return f"{first:.0f} s", f"{again:.1f} s", f"{again / first:.2f}"


def cost(n, p):
    """A batch of given tables, with a GPU's sizes of chunks, and each sum in one kernel."""
    tables = jax.random.exponential(KEY, (COUNTED, n, p))
    jax.clear_caches()
    with mock.patch("jax.default_backend", return_value="gpu"):
        batch = jax.vmap(lambda x: hm.shrink_coskewness(x).intensity)
        work = work_of(batch, tables, xla_disable_hlo_passes="tree_reduction_rewriter")
        traced = jax.jit(functools.partial(shrinkage, n, p)).trace(KEY)
    memory = (
        working_bytes(traced.jaxpr.jaxpr),
        traced.lower().compile().memory_analysis().temp_size_in_bytes,
    )
    sizes = work.flops / COUNTED, work.bytes / COUNTED, *memory
    return n, p, work.kernels, work.steps, *(f"{each / 1e6:,.2f}" for each in sizes)


def main():
    print_machine()
    print("Time added to lax.map, on the wall and (in CPU time):")
    print_table(
        ["Replication", "Count", "Batch", "lax.map", "Stacked", "Summary", "With a checkpoint"],
        [
            overhead("shrinkage, n = 100, p = 30", functools.partial(shrinkage, 100, 30), 4096),
            overhead("the same, for longer", functools.partial(shrinkage, 100, 30), 1 << 15),
            overhead("skewness of 1,000 draws", skewness, 1 << 14),
            overhead("one draw", one_draw, 1 << 22),
        ],
    )
    print("A study of eight cells:")
    print_table(["First run", "Reopened", "Ratio"], [reopening()])
    print("A summary of 100 numbers per replication:")
    print_table(["Count", "Wall", "CPU", "Peak memory"], [growth(10**5), growth(10**6)])
    print("One shrinkage of a coskewness. Operations in millions, bytes and memory in MB:")
    print_table(
        [
            "n",
            "p",
            "Kernels",
            "Steps",
            "Operations",
            "Bytes",
            "Estimated memory",
            "Compiled memory",
        ],
        [cost(100, 30), cost(1000, 100), cost(1000, 1000)],
    )


if __name__ == "__main__":
    main()
