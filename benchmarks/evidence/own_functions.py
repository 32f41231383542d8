"""Time and memory of loops over ``hm.optimize`` with a new function in each call.

Run ``python -m benchmarks.own_functions``. It needs Linux, and takes about a quarter of an hour.
"""

import gc
import time
from pathlib import Path

import jax.numpy as jnp

import hmoments_jax as hm
from benchmarks.harness import print_machine, print_table, returns, timed


def equal(_):
    return lambda m, w: w @ m.mean - 5 * m.covariance.portfolio(w)


def new_numbers(i):
    return lambda m, w: w @ m.mean - (5 + i / 100) * m.covariance.portfolio(w)


def new_programs(i):
    return lambda m, w: equal(i)(m, w) - jnp.sum(w ** (i + 2))


def memory():
    gc.collect()
    megabytes = int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1024
    return f"{megabytes:,.0f}, {len(Path('/proc/self/maps').read_text().splitlines()):,}"


def main():
    print_machine()
    m, rows = hm.estimate(returns(120, 10), "sample"), []
    built_in = timed(lambda: hm.optimize(m, hm.CRRA(10, 2))).warm
    for objective, calls in ((equal, 1000), (new_numbers, 300), (new_programs, 300)):
        marks, start = [], time.perf_counter()
        for i in range(calls):
            assert hm.optimize(m, objective(i)).converged
            if i + 1 in (calls // 10, calls // 2, calls):
                marks.append(memory())
        each = (time.perf_counter() - start) / calls
        rows.append(
            [objective.__name__, calls, f"{1e3 * each:,.1f}", f"{each / built_in:,.0f}", *marks]
        )
    stages = [f"MB and maps {stage}" for stage in ("after a tenth", "halfway", "at the end")]
    print_table(["Functions", "Calls", "ms a call", "Times hm.CRRA's", *stages], rows)


if __name__ == "__main__":
    main()
