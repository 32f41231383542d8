"""What windows of any length and tables with gaps cost, and what complete tables pay for them."""

import contextlib
import importlib
import io
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks import harness

RELEASE = "d8fc3f5"  # 0.1.0, which takes complete tables only
CALLS = {
    "`estimate`": lambda hm, x: hm.estimate(x).portfolio(x[0]),
    "`shrink_coskewness`": lambda hm, x: hm.shrink_coskewness(x).intensity,
    '`estimate(x, "sample")`': lambda hm, x: hm.estimate(x, "sample").portfolio(x[0]),
    "Historical `tail_risk`": lambda hm, x: hm.tail_risk(x, method="historical").expected_shortfall,
}
SHAPES = (60, 100), (250, 200), (819, 30), (2000, 20), (1000, 500)


def programs(function):
    """How many programs a function compiles, and the seconds that it takes."""
    lowered = []

    def listen(event, *_, **__):
        lowered.append("jaxpr_to_mlir" in event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    start = time.perf_counter()
    jax.block_until_ready(function())
    jax.monitoring.unregister_event_duration_listener(listen)
    return sum(lowered), f"{time.perf_counter() - start:.0f}"


def windows():
    x = hm.example_returns("portfolios").to_numpy()[:160]

    def rule(window):
        return hm.optimize(hm.estimate(window))

    runs = {
        "A loop over n = 60 … 159": lambda: [rule(x[:n]) for n in range(60, 160)],
        "An expanding backtest": lambda: hm.portfolio.backtest(x, rule, 60, expanding=True),
    }
    rows = [[name, *programs(run)] for name, run in runs.items()]
    harness.print_table(["`optimize(estimate(x[:n]))`", "Programs", "Seconds"], rows)


def large():
    code = """
x = returns(2500, 2000)
if {gaps}:  # each asset lists on a day in the first two thirds, but for a few
    x[np.arange(2500)[:, None] < np.random.default_rng(1).integers(-20, 1687, 2000)] = np.nan
timing = benchmarks.harness.timed(lambda: hm.estimate(x, missing="keep"))
assert timing.result.status == hm.Status.OK
print(np.isnan(x).mean(), timing.first, timing.warm, benchmarks.harness.own_peak())
"""
    found = [harness.figures_of(code.format(gaps=gaps)) for gaps in (False, True)]
    rows = [
        [f"{share:.0%}", f"{first:.1f}", f"{warm:.1f}", f"{warm / found[0][2]:.2f}", f"{peak:.2f}"]
        for share, first, warm, peak in found
    ]
    header = ["2,500 × 2,000, missing", "First call, s", "Later, s", "Ratio", "Peak GB"]
    harness.print_table(header, rows)


@contextlib.contextmanager
def released():
    """The release's package in place of ours, or None without the project's history."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", RELEASE, "hmoments_jax"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        yield None
        return

    def unload():
        return {
            name: sys.modules.pop(name)
            for name in list(sys.modules)
            if name.startswith("hmoments_jax")
        }

    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        ours = unload()
        sys.path.insert(0, folder)
        try:
            package = importlib.import_module("hmoments_jax")
            assert package.__file__.startswith(folder)
            yield package
        finally:
            sys.path.remove(folder)
            unload()
            sys.modules.update(ours)


def complete():
    tables = [jax.numpy.asarray(harness.returns(*shape)) for shape in SHAPES]

    def compiled(package):
        def of(call, x):
            program = jax.jit(lambda x: call(package, x)).lower(x).compile()
            return lambda: harness.timed(lambda: program(x), seconds=0.2)

        return {name: [of(call, x) for x in tables] for name, call in CALLS.items()}

    with released() as package:
        if package is None:
            print("Release 0.1.0 is not in this copy's history, so there are no ratios to it.")
            return
        before = compiled(package)

    def ratio(old, new):
        race = harness.race(
            old, new, lambda a, b: np.testing.assert_allclose(a, b, 1e-7, 1e-12), 11
        )
        return f"{np.median(race.ratios):.2f}"

    rows = [[name, *map(ratio, before[name], now)] for name, now in compiled(hm).items()]
    harness.print_table(
        ["Under `jit`, time over 0.1.0's", *(f"{n:,} × {p}" for n, p in SHAPES)], rows
    )


if __name__ == "__main__":
    harness.print_machine()
    windows()
    large()
    complete()
