"""The wait for a first answer, and for the next one after a few rows are added.

Each time is that of a whole process, in units of importing JAX and pandas and summing an array.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import harness

ROWS, ADDED, ASSETS, ROUNDS = 290, 3, 6, 3
UNIT = "import jax, pandas; jax.numpy.ones(2).sum()"
SCRIPT = """
import sys
import jax
import hmoments_jax as hm
jax.config.update("jax_enable_x64", True)
m = hm.estimate(hm.read_returns(sys.argv[1]))
best = hm.optimize(m, hm.CRRA(gamma=10))
print(hm.expected_shortfall(m, 0.05, weights=best.weights))
"""
WORK = [
    "A script: read, estimate, optimise, shortfall",
    "`hmoments report`",
    "`hmoments report` again, with three more rows",
    "`hmoments fit --family nig`",
    "`hmoments fit --family nig` again, with three more rows",
]


def write_tables(folder):
    """Skewed, fat-tailed monthly returns, and the same with a few more."""
    rng, n = np.random.default_rng(0), ROWS + ADDED
    market = 0.02 * (1 - rng.gamma(2, 0.5, (n, 1)))
    returns = 0.004 + (market + 0.02 * rng.normal(size=(n, ASSETS))) * rng.gamma(4, 0.25, (n, 1))
    dates = pd.date_range("2000-01-31", periods=n, freq="ME", name="date")
    table = pd.DataFrame(returns, dates, [f"Asset {i}" for i in range(ASSETS)])
    table[:ROWS].to_csv(short := folder / "short.csv")
    table.to_csv(long := folder / "long.csv")
    return short, long


def seconds(cache, *arguments):
    unwanted = "JAX_", "XLA_", "PYTHONDONTWRITEBYTECODE"
    settings = {name: each for name, each in os.environ.items() if not name.startswith(unwanted)}
    settings["HMOMENTS_CACHE"] = str(cache)
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=settings, check=True, capture_output=True)
    return time.perf_counter() - start


def one_round():
    """The unit and each row's seconds. Each command starts with an empty cache."""
    with tempfile.TemporaryDirectory() as name:
        tables = write_tables(folder := Path(name))
        times = [seconds("off", "-c", UNIT), seconds("off", "-c", SCRIPT, tables[0])]
        for command in ["report"], ["fit", "--family", "nig"]:
            cache = folder / command[0]
            times += [seconds(cache, "-m", "hmoments_jax", *command, each) for each in tables]
    return times


def main():
    harness.print_machine()
    unit, *times = np.min([one_round() for _ in range(ROUNDS)], axis=0)
    print(f"{ROWS} periods of {ASSETS} assets. The unit is {unit:.2f} s. Least of {ROUNDS} runs.")
    rows = [
        [work, f"{each:.1f}", f"{each / unit:.1f}"] for work, each in zip(WORK, times, strict=True)
    ]
    harness.print_table(["Work", "Seconds", "Units"], rows)


if __name__ == "__main__":
    main()
