"""``hmoments study prial``."""

import hashlib
import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from hmoments_jax.cli import common
from hmoments_jax.cli.common import figure, option, with_error
from hmoments_jax.cli.reading import Reading
from hmoments_jax.cli.study_options import Findings, StudyOptions, study_command
from hmoments_jax.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from hmoments_jax.models import FactorModel
    from hmoments_jax.studies.prial import PrialRow

_DIMENSIONS = (5, 30)


def _calibrated(
    returns: "pd.DataFrame", factors: "pd.DataFrame | None", order: int, orthogonalize: bool
) -> tuple["FactorModel", dict[str, Any]]:
    """The model fitted to a table, and plain data that tells it from any other."""
    from hmoments_jax.core.status import Status
    from hmoments_jax.frames.matching import by_date
    from hmoments_jax.models import fit_factor_model

    tables = [returns]
    if factors is not None:
        tables.append(by_date(factors, returns.index, "--factors"))
    fit = fit_factor_model(*tables, min_nu=2 * order + 1, orthogonalize=orthogonalize)
    if (status := Status(int(fit.status))) == Status.SINGULAR:
        raise InputError("The factors are collinear. Leave out one that the others explain.")
    if status != Status.OK:
        common.note(f"Warning: the calibration: {status.message}.")
    digest = hashlib.sha256(b"".join(table.to_numpy().tobytes() for table in tables))
    law = "skew-t factors and noise, calibrated to the file"
    law += "" if orthogonalize else " with its factors standardised only"
    return fit.model, {"law": law, "data_sha256": digest.hexdigest()}


def _print_cells(title: str, rows: "list[PrialRow]", value: str, error: str) -> None:
    """A line for each n, p and loss, and a column for each estimator."""
    names = list(dict.fromkeys(row.estimator for row in rows))
    ordered = sorted(rows, key=lambda row: (row.p, row.n, row.loss))
    common.print_table(
        title,
        ["loss", "p", "n", *names],
        (
            [loss, p, n, *(with_error(getattr(r, value), getattr(r, error), ".1f") for r in line)]
            for (p, n, loss), line in itertools.groupby(ordered, lambda r: (r.p, r.n, r.loss))
        ),
    )


def _show(rows: "list[PrialRow]", design: dict[str, Any], options: StudyOptions) -> None:
    common.say(f"Order {design['order']}, with {design['law']}.")
    common.say(options.describe())
    _print_cells("PRIAL for the sum of the assets, in percent", rows, "prial", "standard_error")
    _print_cells("PRIAL for the whole tensor", rows, "tensor_prial", "tensor_standard_error")
    multi = sorted((row for row in rows if row.estimator == "multi"), key=lambda r: (r.p, r.n))
    targets = ["zero", "iid", "independent"]
    common.print_table(
        "Mean intensities of the multi-target estimator",
        ["loss", "p", "n", *targets],
        (
            [row.loss, row.p, row.n, *(figure(getattr(row, f"intensity_{t}")) for t in targets)]
            for row in multi
        ),
    )
    common.say()
    if design["law"].startswith(("skew-t", "one skew-t", "Pareto")):
        common.say("These tails can give losses infinite variance: the errors are only a guide.")
    if failures := sum(row.failures for row in multi if row.loss == "unbiased"):
        common.say(f"{failures:,} samples gave losses that were not finite, and are left out.")


@study_command(replications=10_000)
def study_prial(
    options: StudyOptions,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Returns to calibrate the design to.")
    ] = None,
    n: Annotated[str, option("The sample sizes.")] = "10,50,250",
    p: Annotated[
        str | None, option("The numbers of assets.", show_default="5,30, or the file's")
    ] = None,
    order: Annotated[int, option("3, or 4 for the fourth cumulant.", min=3, max=4)] = 3,
    design: Annotated[
        Literal["skew_t", "gaussian", "pareto", "nig", "one_factor"] | None,
        option("The law of factors and noise.", show_default="skew-t; nig at order 4"),
    ] = None,
    factors: Annotated[
        Path | None, option("The factors for FILE.", metavar="FILE", show_default="equal weights")
    ] = None,
    orthogonalize: Annotated[
        bool, option("Make FILE's factors uncorrelated. The paper only standardises them.")
    ] = True,
    *,
    reading: Reading,
) -> Findings:
    """How much shrinkage cuts the error in skewness: Boudt, Cornilly and Verdonck's Table 1."""
    from hmoments_jax.studies.prial import prial_study
    from hmoments_jax.studies.prial_designs import DESIGNS, prial_design

    periods = sorted(set(common.numbers_in(n, "--n")))
    assets = None if p is None else sorted(set(common.numbers_in(p, "--p")))
    about: dict[str, Any]
    if file is None:
        reading.require_unused()
        if factors is not None or not orthogonalize:
            raise InputError("--factors and --no-orthogonalize need a FILE of returns.")
        design, assets = design or ("skew_t" if order == 3 else "nig"), assets or list(_DIMENSIONS)
        if design in ("skew_t", "one_factor") and order == 4:
            raise InputError("Order 4 needs eighth moments, which skew-t lacks. Use --design nig.")
        model, about = prial_design(design, max(assets)), {"law": DESIGNS[design]}
    elif design is not None:
        raise InputError("FILE and --design both set the law. Pass one.")
    else:
        returns = reading.load(file)
        table = None if factors is None else reading.load_second(factors)
        model, about = _calibrated(returns, table, order, orthogonalize)
        assets = assets or [returns.shape[1]]
    about |= {"order": order, "p": assets}
    rows = prial_study(options.runner(**about), model, periods, assets, order)
    return Findings(about | {"n": periods}, rows, lambda: _show(rows, about, options))
