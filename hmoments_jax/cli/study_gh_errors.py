"""``hmoments study gh-errors``."""

import itertools
from typing import TYPE_CHECKING, Annotated

from hmoments_jax.cli import common
from hmoments_jax.cli.common import figure, option, with_error
from hmoments_jax.cli.study_options import Findings, StudyOptions, study_command

if TYPE_CHECKING:
    from hmoments_jax.studies.gh_errors import GHErrorsStudy, MethodRow, ParameterRow


def _print_methods(rows: "list[MethodRow]") -> None:
    common.print_table(
        f"T = {rows[0].n:,}: the log of the squared distance from the Monte Carlo covariance",
        ["over", "method", "mean", "above simulated", "nearest"],
        (
            [
                row.norm,
                row.method.replace("_", " "),
                with_error(row.log_distance, row.standard_error),
                with_error(row.excess, row.excess_error) * (row.method != "simulated"),
                figure(row.nearest, ".0%"),
            ]
            for row in rows
        ),
        labels=2,
    )


def _print_parameters(rows: "list[ParameterRow]") -> None:
    lines = []
    for (name, *about), cells in itertools.groupby(rows, lambda row: row[1:5]):
        errors = [f"{figure(c.median_error, '.4f')} {figure(c.coverage, '4.0%')}" for c in cells]
        lines.append([name, *(figure(value, ".4f") for value in about), *errors])
    common.print_table(
        "The estimates, and by method the median standard error and the 95% interval's coverage",
        ["parameter", "truth", "mean", "std", "outer product", "hessian", "simulated"],
        lines,
    )


def _show(study: "GHErrorsStudy", options: StudyOptions, reference_samples: int | None) -> None:
    common.say(options.describe())
    for n, group in itertools.groupby(study.methods, lambda row: row.n):
        rows = list(group)
        _print_methods(rows)
        _print_parameters([row for row in study.parameters if row.n == n])
        best = min((row for row in rows if row.norm == "covariance"), key=lambda row: row.excess)
        common.say()
        common.say(f"Nearest on average: {best.method.replace('_', ' ')}. In the paper: simulated.")
        common.say(
            f"Left out: {options.replications - rows[0].used:,} that did not converge, lay on a "
            "bound or had a singular information matrix."
        )
        source = "the replications' own estimates"
        if reference_samples is not None:
            source = f"{rows[0].reference_used:,} of {reference_samples:,} other samples"
        common.say(f"The Monte Carlo covariance is that of {source}.")


@study_command(replications=1000)
def study_gh_errors(
    options: StudyOptions,
    n: Annotated[str, option("The sample lengths T.")] = "1000",
    simulated_periods: Annotated[
        int, option("How many periods each simulated information matrix rests on.", min=1)
    ] = 100_000,
    reference_samples: Annotated[
        int | None,
        option(
            "Take the Monte Carlo covariance from so many other samples. The paper has 30000.",
            min=2,
            show_default="the replications themselves",
        ),
    ] = None,
) -> Findings:
    """Three kinds of standard error for a dynamic GH model: Mencía and Sentana's section 4.2."""
    from hmoments_jax.studies.gh_errors import gh_errors_study

    periods = common.numbers_in(n, "--n")
    run = options.runner(simulated_periods=simulated_periods)
    study = gh_errors_study(run, periods, simulated_periods, reference_samples=reference_samples)
    design = {"n": sorted(set(periods)), "simulated_periods": simulated_periods}
    if reference_samples is not None:
        design["reference_samples"] = reference_samples
    return Findings(
        design,
        study.methods,
        lambda: _show(study, options, reference_samples),
        {"parameters": study.parameters, "distances": study.distances},
    )
