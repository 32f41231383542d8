"""``hmoments study serial-bias``."""

import itertools
from typing import TYPE_CHECKING, Annotated

from hmoments_jax.cli import common
from hmoments_jax.cli.common import figure, option, with_error
from hmoments_jax.cli.study_options import Findings, StudyOptions, study_command

if TYPE_CHECKING:
    from hmoments_jax.studies.serial_bias import ErrorRow, MomentRow, SerialBiasStudy


def _print_moments(rows: "list[MomentRow]") -> None:
    common.print_table(
        "Table 1: moments of the ASV-M model's returns",
        ["moment", "gamma", "exact", "simulated"],
        (
            [
                row.moment.replace("_", " "),
                f"{row.gamma:g}",
                figure(row.exact, ".4f"),
                with_error(row.simulated, row.standard_error, ".4f"),
            ]
            for row in rows
        ),
    )


def _print_errors(rows: "list[ErrorRow]", estimator: str) -> None:
    own = [row for row in rows if row.estimator == estimator]
    with_theory = own[0].theory is not None
    lines = []
    for (n, gamma, lags), cells in itertools.groupby(own, lambda row: (row.n, row.gamma, row.lags)):
        line = [str(n), f"{gamma:g}", str(lags)]
        for cell in cells:
            line += [] if cell.theory is None else [figure(cell.theory, ".4f")]
            line.append(with_error(cell.value, cell.standard_error, ".4f"))
            line.append("" if cell.paper is None else figure(cell.paper, ".4f"))
        lines.append(line)
    header = ["T", "gamma", "h", *["theory"] * with_theory]
    header += ["bias", "paper", "MSE", "paper", "MSE ratio", "paper"]
    common.print_table(f"Table 2: errors of the {estimator.replace('_', ' ')}", header, lines, 0)


def _show(study: "SerialBiasStudy", options: StudyOptions) -> None:
    common.say(options.describe())
    _print_moments(study.moments)
    for estimator in ("third_moment", "skewness"):
        _print_errors(study.errors, estimator)
    distances = [abs(row.z) for row in study.errors if row.z is not None]
    if distances:
        common.say()
        common.say(
            f"The largest of {len(distances)} differences from the paper is "
            f"{max(distances):.1f} standard errors."
        )
        common.say("For the third moment's MSE these distances are too large. Rare paths dominate")
        common.say("it, so a run understates its standard error, and all cells share their paths.")
        common.say("At h = 0 the paper matches the exact MSEs: docs/evidence/serial-skewness.md.")
        common.say(
            "Its MSEs of the skewness at gamma 0.05 and T >= 1000 are high, and unexplained."
        )


@study_command(replications=10_000)
def study_serial_bias(
    options: StudyOptions,
    n: Annotated[str, option("The sample lengths T.")] = "500,1000,1500",
    lags: Annotated[
        str | None, option("The lags h, each used where T allows it.", show_default="0,100,200,400")
    ] = None,
) -> Findings:
    """The bias and MSE of the corrected skewness under leverage: Li's Tables 1 and 2."""
    from hmoments_jax.studies.serial_bias import LAGS, serial_bias_study

    periods = common.numbers_in(n, "--n")
    chosen = None if lags is None else common.numbers_in(lags, "--lags")
    design = {"n": sorted(set(periods)), "lags": sorted({0, *(chosen or LAGS)})}
    study = serial_bias_study(options.runner(**design), periods, chosen)
    return Findings(design, study.errors, lambda: _show(study, options), {"moments": study.moments})
