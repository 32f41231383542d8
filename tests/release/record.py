"""Pin the version that is checked out: ``python -m tests.release.record``.

It writes a folder named after the version, and refuses one that is there. Such a folder stands for
what users have written and stored, so it never changes.
"""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import jax

import hmoments_jax as hm
from tests.release import jobs, surface


def write(path, entries):
    """JSON with a line for each entry."""
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record(folder):
    folder.mkdir()
    write(folder / "names.json", surface.names())
    write(folder / "flags.json", surface.flags())
    write(folder / "statuses.json", surface.statuses())
    write(folder / "main_job.json", jobs.main_job())
    write(folder / "report.json", jobs.report())
    (folder / "demo.txt").write_text(jobs.command("report"), encoding="utf-8")
    for name, run in jobs.CHECKPOINTED.items():
        saved = folder / "checkpoints" / name
        run(jobs.SAVED, saved)
        with tempfile.TemporaryDirectory() as scratch:
            extended = run(jobs.SAVED + 2, shutil.copytree(saved, Path(scratch, name)))
        write(saved.with_suffix(".json"), jobs.leaves(extended))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", UserWarning)
    record(Path(__file__).with_name(hm.__version__))
