"""The speed of the GH fits: independent draws against R's ghyp, and the dynamic model.

Run with ``python -m benchmarks.gh_fit``. It needs the examples extra.
"""

import time

import jax

import hmoments_jax as hm
from benchmarks.harness import (
    has_r_package,
    own_peak,
    print_machine,
    print_table,
    race,
    timed,
    timed_in_r,
)

TARGET_RATIO, TARGET_SECONDS = 3, 60
GHYP = {"gh": "fit.ghypmv", "nig": "fit.NIGmv"}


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
    print_table([*header, f"Ratio (target {TARGET_RATIO})"], rows)


def dynamic(x):
    # The processor's seconds show what a fit costs even where other work shares the machine.
    rows = []
    for name in ("First", "Warm"):
        wall, processor = time.perf_counter(), time.process_time()
        fit = jax.block_until_ready(hm.models.fit_factor_garch(x))
        seconds = time.perf_counter() - wall, time.process_time() - processor
        rows.append([name, *(f"{each:.1f}" for each in seconds), int(fit.evaluations), status(fit)])
    print(f"Dynamic GH: {len(x):,} days of {x.shape[1]} stocks, {fit.parameter_count} parameters")
    header = ["Call", f"Seconds (target {TARGET_SECONDS})", "CPU seconds", "Evaluations", "Status"]
    print_table(header, rows)


def main():
    print_machine()
    percent = 100 * hm.example_returns("stocks").to_numpy()[:, :10]
    independent(percent[-2500:])
    dynamic(percent[-5000:])


if __name__ == "__main__":
    main()
