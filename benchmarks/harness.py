"""Timing, memory and R peers for the benchmarks. Importing this turns float64 on."""

import functools
import json
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)


class Timing(NamedTuple):
    result: object
    first: float  # seconds for the first call, which compiles
    warm: float  # the median of later calls
    peak: float | None = None  # GB of resident memory, for a peer in a process of its own


class Race(NamedTuple):
    ours: Timing
    peer: Timing | None
    ratios: list[float]  # the peer's warm time over ours, in each round

    def ratio(self):
        """The median over the rounds, and their range."""
        if not self.ratios:
            return "not installed"
        middle, least, most = statistics.median(self.ratios), min(self.ratios), max(self.ratios)
        digits = 0 if middle >= 30 else 1
        return f"{middle:,.{digits}f} ({least:,.{digits}f}–{most:,.{digits}f})"


def race(ours, peer, agree, rounds=5):
    """Time two contenders in turns, so that a busy spell of the machine slows both.

    Each is a function that gives a ``Timing``; a peer of None is not installed. ``agree`` checks
    their first results, before any time counts.
    """
    if peer is None:
        return Race(ours(), None, [])
    firsts = ours(), peer()
    agree(*(each.result for each in firsts))
    turns = [firsts, *((ours(), peer()) for _ in range(rounds - 1))]
    medians = (
        first._replace(warm=statistics.median(each.warm for each in timings))
        for first, timings in zip(firsts, zip(*turns, strict=True), strict=True)
    )
    return Race(*medians, [theirs.warm / own.warm for own, theirs in turns])


def returns(n, p, seed=0):
    """One skewed factor and fat-tailed noise, of monthly size."""
    rng = np.random.default_rng(seed)
    market = (4 - rng.gamma(4, size=(n, 1))) / 2
    noise = rng.standard_t(8, size=(n, p)) * rng.uniform(0.5, 1.5, p)
    return rng.uniform(0.002, 0.01, p) + 0.03 * (market * rng.uniform(0.5, 1.5, p) + noise)


def timed(function, seconds=1.0, least=3):
    """Call a function once, then again for about ``seconds`` and at least ``least`` times."""

    def once():
        start = time.perf_counter()
        result = jax.block_until_ready(function())
        return result, time.perf_counter() - start

    result, first = once()
    times, end = [], time.perf_counter() + seconds
    while len(times) < least or time.perf_counter() < end:
        times.append(once()[1])
    return Timing(result, first, statistics.median(times))


def figures_of(code):
    """The numbers on the last line that some code prints, in a new process."""
    script = f"""
import jax, numpy as np, hmoments_jax as hm, benchmarks.harness
from benchmarks.harness import returns
{code}
"""
    return [
        float(each) for each in _output([sys.executable, "-c", script]).splitlines()[-1].split()
    ]


def peak_memory(code):
    """The peak resident memory, in GB, of a new process that runs some code."""
    return figures_of(f"{code}\nprint(benchmarks.harness.own_peak())")[0]


def own_peak():
    """This process's peak resident memory in GB."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _output(command):
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


@functools.cache
def has_r_package(name):
    """Whether R and one of its packages are installed. Says so if they are not."""
    check = ["Rscript", "-e", f"quit(status = !requireNamespace('{name}', quietly = TRUE))"]
    found = bool(shutil.which("Rscript")) and not subprocess.run(check).returncode
    if not found:
        print(f"R's {name} is not installed, so there are no ratios to it.")
    return found


def timed_in_r(package, x, call, extract, seconds=1.0, least=3):
    """Time an R call on the matrix ``x``. ``extract`` takes numbers from its ``result``."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "x.bin"
        np.asarray(x, "<f8").tofile(path)
        script = f"""
suppressMessages(library({package}))
x <- matrix(readBin({json.dumps(str(path))}, "double", {x.size}), {len(x)}, byrow = TRUE)
times <- c()
while (length(times) <= {least} || sum(times[-1]) < {seconds}) {{
  start <- Sys.time()
  result <- {call}
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}}
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
peak <- as.numeric(gsub("[^0-9]", "", grep("VmHWM", status, value = TRUE))) * 1024 / 1e9
cat("\\n", sprintf("%.17g", c(times[1], median(times[-1]), peak, {extract})))
"""
        (Path(folder) / "run.R").write_text(script)
        last = _output(["Rscript", str(Path(folder) / "run.R")]).splitlines()[-1]
    first, warm, peak, *result = map(float, last.split())
    return Timing(np.array(result), first, warm, peak or None)


def print_machine():
    device = jax.devices()[0]
    print(f"{device.device_kind}, Python {platform.python_version()}, JAX {jax.__version__}")


def print_table(header, rows):
    """A Markdown table."""
    print()
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
