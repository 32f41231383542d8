"""The ``hmoments`` command."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence

import typer

from hmoments_jax.cli.backtest import backtest
from hmoments_jax.cli.common import note, with_flags
from hmoments_jax.cli.fit import fit
from hmoments_jax.cli.market import MarketOptions
from hmoments_jax.cli.reading import in_flags, with_reading_flags
from hmoments_jax.cli.report import report
from hmoments_jax.cli.skewness import skewness
from hmoments_jax.cli.study_gh_errors import study_gh_errors
from hmoments_jax.cli.study_prial import study_prial
from hmoments_jax.cli.study_serial_bias import study_serial_bias
from hmoments_jax.cli.study_skewness_timing import study_skewness_timing
from hmoments_jax.cli.var_backtest import var_backtest
from hmoments_jax.core.cores import is_rehearsal

app = typer.Typer(
    help="Skewness and fat tails in finance.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
study = typer.Typer(help="Run a paper's study.", no_args_is_help=True)
app.add_typer(study, name="study")

for command in (report, backtest, var_backtest, skewness, fit):
    app.command()(with_reading_flags(command))
study.command("prial")(with_reading_flags(study_prial))
study.command("serial-bias")(study_serial_bias)
study.command("skewness-timing")(
    with_reading_flags(with_flags(study_skewness_timing, "others", MarketOptions))
)
study.command("gh-errors")(study_gh_errors)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if not is_rehearsal():
        note(f"Warning: {in_flags(message)}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit: with 2 and one message on bad input."""
    # Importing and tracing make millions of lasting objects, and little garbage.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)  # or Python would search them all again as it exits
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # whose encoding may lack a letter of some name
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="hmoments")
        except ValueError as error:
            note(f"Error: {in_flags(error)}")
            sys.exit(2)
