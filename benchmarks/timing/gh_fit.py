"""The speed of the GH fits: independent draws against R's ghyp and normix, and the dynamic model.

Run with ``python -m benchmarks.gh_fit``. It needs the examples extra. normix needs Python 3.12, so
NORMIX_PYTHON may name another interpreter that has it.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks.harness import (
    Timing,
    has_r_package,
    own_peak,
    print_machine,
    print_table,
    race,
    timed,
    timed_in_r,
)

GHYP = {"gh": "fit.ghypmv", "nig": "fit.NIGmv"}
#: Log-likelihoods within this of each other are the same.
SAME = 1e-3
NORMIX_PYTHON = os.environ.get("NORMIX_PYTHON", sys.executable)
NORMIX = """
import sys, time
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
from normix import NormalInverseGaussian
x, needed = jax.numpy.asarray(np.load(sys.argv[1])), float(sys.argv[2])

def fit(tolerance):
    start = time.perf_counter()
    model = NormalInverseGaussian.default_init(x).fit(x, e_step_backend="cpu", tol=tolerance).model
    jax.block_until_ready(model)
    return time.perf_counter() - start, model

for tolerance in 1e-3, 1e-4, 1e-5, 1e-6, 1e-7:  # from its default, until the likelihood is reached
    if (value := len(x) * float(fit(tolerance)[1].marginal_log_likelihood(x))) >= needed:
        break
for _ in sys.stdin:
    print(value, fit(tolerance)[0], flush=True)
"""


def status(fit):
    return hm.Status(int(fit.status)).name.lower()


def agree(fit, theirs):
    gain = float(fit.log_likelihood) - theirs[0]
    assert gain >= 0, f"the likelihood is lower than ghyp's by {-gain:.2g}"


def against_ghyp(x, family):
    def peer():
        return timed_in_r("ghyp", x, f"{GHYP[family]}(x, silent = TRUE)", "logLik(result)", least=2)

    found = race(
        lambda: timed(lambda: hm.fit_gh(x, family)), peer if has_r_package("ghyp") else None, agree
    )
    ours, theirs, _ = found
    row = [
        family,
        status(ours.result),
        f"{ours.first:.1f}",
        f"{ours.warm:.3f}",
        f"{own_peak():.2f}",
    ]
    return [*row, f"{theirs.warm:.2f}" if theirs else "", found.ratio()]


def independent(x):
    rows = [against_ghyp(x, family) for family in GHYP]
    header = ["Family", "Status", "First call (s)", "Warm (s)", "Peak (GB)", "ghyp (s)"]
    print(f"\nIndependent draws: {len(x):,} days of {x.shape[1]} stocks")
    print_table([*header, "Ratio"], rows)


def many_assets(n, p):
    """A market and eleven sectors, with fat tails and a common mixing variable."""
    rng = np.random.default_rng(0)
    h, factors = rng.wald(1, 2, (n, 1)), rng.standard_t(6, (n, 12))
    loadings = np.zeros((12, p))
    loadings[0] = rng.uniform(0.5, 1.5, p)
    loadings[rng.integers(1, 12, p), np.arange(p)] = 0.6
    noise = 0.8 * factors @ loadings + rng.standard_t(5, (n, p)) * rng.uniform(0.7, 1.5, p)
    return 0.05 - 0.1 * (h - 1) * loadings[0] + np.sqrt(h) * noise


@contextlib.contextmanager
def normix(x, needed):
    """A function that times one warm fit, in a process that waits between the calls."""
    if subprocess.run([NORMIX_PYTHON, "-c", "import normix"], capture_output=True).returncode:
        yield None
        return

    def once():
        print(file=process.stdin, flush=True)
        value, seconds = map(float, process.stdout.readline().split())
        return Timing([value], seconds, seconds)

    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "x.npy", x)
        command, pipe = [NORMIX_PYTHON, "-c", NORMIX, path, repr(needed)], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
            once()
            yield once


def against_normix(x):
    def ours():
        return timed(lambda: hm.fit_gh(x, "nig"), seconds=0, least=1)

    first = ours()
    best, rows = float(first.result.log_likelihood), []
    for name, needed in ("The same likelihood", best - SAME), ("Its default tolerance", -np.inf):
        with normix(x, needed) as peer:
            found = race(ours, peer, agree)
        theirs = (
            [f"{found.peer.warm:.2f}", f"{best - found.peer.result[0]:.1g}"] if peer else ["", ""]
        )
        rows.append([name, f"{found.ours.warm:.2f}", *theirs, found.ratio()])
    print(f"NIG: {x.shape}, first call {first.first:.0f} s, peak {own_peak():.1f} GB")
    header = ["normix runs to", "Warm (s)", "normix (s)", "Its likelihood is lower by"]
    print_table([*header, "Ratio"], rows)


def dynamic(x):
    # The processor's seconds show what a fit costs even where other work shares the machine.
    rows = []
    for name in ("First", "Warm"):
        wall, processor = time.perf_counter(), time.process_time()
        fit = jax.block_until_ready(hm.models.fit_factor_garch(x))
        seconds = time.perf_counter() - wall, time.process_time() - processor
        rows.append([name, *(f"{each:.1f}" for each in seconds), int(fit.evaluations), status(fit)])
    print(f"Dynamic GH: {len(x):,} days of {x.shape[1]} stocks, {fit.parameter_count} parameters")
    print_table(["Call", "Seconds", "CPU seconds", "Evaluations", "Status"], rows)


def main():
    print_machine()
    percent = 100 * hm.example_returns("stocks").to_numpy()[:, :10]
    independent(percent[-2500:])
    against_normix(many_assets(2500, 468))
    dynamic(percent[-5000:])


if __name__ == "__main__":
    main()
