"""What every ``hmoments study`` shares: the engine's options, a cluster, and the output.

A study's command takes a ``StudyOptions`` and its own options, and returns its ``Findings``::

    @study_command(replications=10_000)
    def study_name(options: StudyOptions, n: Annotated[str, option("T")] = "10,50") -> Findings:
        periods = common.numbers_in(n, "--n")
        rows = the_study(options.runner(), periods)  # which calls run(f"n={n}", replicate)
        return Findings({"n": periods}, rows, lambda: print_tables(rows))
"""

import dataclasses
import functools
import json
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from hmoments_jax.cli import common, compiling
from hmoments_jax.cli.common import option
from hmoments_jax.cli.study_cluster import ClusterOptions
from hmoments_jax.core.cores import core_count
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.files import require_writable, write_csv, write_file

if TYPE_CHECKING:
    from hmoments_jax.studies.engine import Runner

_INTERRUPTED = 130


@dataclasses.dataclass(frozen=True, kw_only=True)
class StudyOptions(ClusterOptions):
    """Each field is an option of every study."""

    replications: common.Replications
    seed: common.Seed = 0
    checkpoint: Annotated[
        Path | None, option("Save each batch in this folder, and resume from it.", metavar="DIR")
    ] = None
    batch_size: Annotated[
        int | None, option("How many samples a device takes at once. Default: by memory.", min=1)
    ] = None
    json: common.Json = False
    json_file: Annotated[Path | None, option("Write the JSON to a file.", metavar="OUT")] = None
    csv: Annotated[Path | None, option("Write a row per result to a file.", metavar="OUT")] = None

    def describe(self) -> str:
        """The line above a study's tables."""
        return (
            f"{self.replications:,} replications, seed {self.seed}. "
            "Standard errors are in parentheses."
        )

    def runner(self, **design: object) -> "Runner":
        """The study's ``run(name, replicate)``. ``design`` is what all its runs depend on."""
        import jax

        from hmoments_jax.studies.engine import Runner

        key = jax.random.key(self.seed)
        return Runner(key, self.replications, self.batch_size, self.checkpoint, design)


@dataclasses.dataclass(frozen=True)
class Findings:
    """What a study found."""

    #: Plain data: all that the results depend on, besides the seed and the replications.
    design: Mapping[str, object]
    #: The JSON's ``rows``, and the CSV's.
    rows: Sequence[NamedTuple]
    #: Prints the tables for a reader.
    show: Callable[[], None]
    #: Further lists of rows, by their key in the JSON. They follow in the CSV too.
    tables: Mapping[str, Sequence[NamedTuple]] = dataclasses.field(default_factory=dict)


def _publish(name: str, options: StudyOptions, findings: Findings) -> None:
    from hmoments_jax.studies.engine.checkpoint import plain_design, versions

    about = {
        "study": name,
        "design": plain_design(findings.design),
        "replications": options.replications,
        "seed": options.seed,
        "versions": versions(),
    }
    named = {"rows": findings.rows, **findings.tables}
    tables = {title: [row._asdict() for row in rows] for title, rows in named.items()}
    # Print before writing: a file that cannot be written must not cost the results.
    if options.json:
        common.print_json(about | tables)
    else:
        findings.show()
    if options.json_file is not None:
        write_file(options.json_file, common.json_text(about | tables) + "\n")
    if options.csv is not None:
        columns = dict.fromkeys(key for rows in tables.values() for row in rows for key in row)
        about |= {key: json.dumps(about[key]) for key in ("design", "versions")}
        lines = (
            ({"table": title} if findings.tables else {}) | columns | row | about
            for title, rows in tables.items()
            for row in rows
        )
        write_csv(options.csv, lines)


def _require_outputs(options: StudyOptions) -> None:
    paths = [path for path in (options.json_file, options.csv) if path is not None]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"--csv and --json-file are both {options.csv}. Name two files.")
    for path in paths:
        require_writable(path)


def _give_each_core_a_device() -> None:
    """JAX treats a CPU as one device, on which small operations keep few cores busy."""
    if "device_count" not in os.environ.get("XLA_FLAGS", ""):
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(core_count()))


def _run(study: Callable[..., Findings], options: StudyOptions, **own: object) -> None:
    if "jax" not in sys.modules and options.alone():
        _give_each_core_a_device()
    compiling.start_jax(keep_programs=False)  # the engine compiles for its own devices
    import jax

    try:
        with options.joined():
            from hmoments_jax.studies.engine.cluster import on_first

            on_first(_require_outputs, options)
            findings = study(options, **own)
    except KeyboardInterrupt as interrupt:
        message = "Stopped, with nothing saved. With --checkpoint DIR a study can be resumed."
        if options.checkpoint is not None:
            message = str(interrupt) or f"Stopped. Run again to resume from {options.checkpoint}."
        if jax.process_index() == 0:
            common.note(message)
        raise typer.Exit(_INTERRUPTED) from None
    except OSError as error:
        common.note(f"Error: {error}")
        raise typer.Exit(1) from None
    if jax.process_index() == 0:
        _publish(study.__name__.removeprefix("study_").replace("_", "-"), options, findings)


def study_command(replications: int) -> Callable[[Callable[..., Findings]], Callable[..., None]]:
    """Make a command of a study, given its default number of replications."""

    def decorate(study: Callable[..., Findings]) -> Callable[..., None]:
        command = functools.wraps(study)(functools.partial(_run, study))
        return common.with_flags(command, "options", StudyOptions, replications=replications)

    return decorate
