"""What all studies' commands share, tried on a study that compiles in no time."""

import errno
import json
import os
import signal
from typing import NamedTuple

import jax
import pandas as pd
import pytest
import typer

import hmoments_jax as hm
from hmoments_jax.cli import app, common
from hmoments_jax.cli.study_options import Findings, StudyOptions, study_command
from tests.studies.engine.toys import DRAW, one_by_one, ranges_run

SLURM = {"SLURM_JOB_ID": "1", "SLURM_NTASKS": "2", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"}
SRUN = SLURM | {"SLURM_STEP_NODELIST": "localhost"}
MPIRUN = {"OMPI_MCA_orte_hnp_uri": "1.0;tcp://127.0.0.1:1", "OMPI_COMM_WORLD_SIZE": "2"}
FLAGS = ["--coordinator", "127.0.0.1:1234", "--processes", 2, "--process-id", 1]


class Row(NamedTuple):
    n: int
    mean: float
    paper: float | None


class Remark(NamedTuple):
    text: str


@study_command(replications=10)
def study_toy_mean(options: StudyOptions, n: str = "1", label: str = "=plain"):
    run, cells = options.runner(label=label), common.numbers_in(n, "--n")
    rows = [Row(n, n * float(run(f"n={n}", DRAW)["x"].mean()), None) for n in cells]
    return Findings({"n": cells}, rows, lambda: print("the table"), {"remarks": [Remark(label)]})


@pytest.fixture(autouse=True)
def joined(monkeypatch):
    """The calls of jax.distributed.initialize, which never runs here."""
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda **settings: calls.append(settings))
    for name in [name for name in os.environ if name.startswith(("SLURM_", "OMPI_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    return calls


@pytest.fixture
def study(hmoments, monkeypatch):
    toy = typer.Typer(pretty_exceptions_enable=False)
    toy.command()(study_toy_mean)
    monkeypatch.setattr(app, "app", toy)
    return lambda *options: hmoments("--seed", 7, "--batch-size", 4, *options)


def test_json_and_csv_hold_the_rows_the_design_the_seed_and_the_versions(study, tmp_path):
    files = ["--csv", tmp_path / "a.csv", "--json-file", tmp_path / "a.json"]
    assert study("--n", "1,2", *files).out == "the table\n"
    found, mean = study("--n", "1,2", "--json").json(), one_by_one(DRAW, 10)["x"].mean()
    assert found == json.loads((tmp_path / "a.json").read_text())
    assert found["rows"] == [
        {"n": n, "mean": pytest.approx(n * mean), "paper": None} for n in (1, 2)
    ]
    about = {"study": "toy-mean", "design": {"n": [1, 2]}, "replications": 10, "seed": 7}
    assert about.items() <= found.items()
    assert {"hmoments_jax": hm.__version__, "jax": jax.__version__}.items() <= found[
        "versions"
    ].items()

    table = pd.read_csv(tmp_path / "a.csv")
    assert list(table) == ["table", "n", "mean", "paper", "text", *about, "versions"]
    assert table["table"].tolist() == ["rows", "rows", "remarks"]
    assert table["mean"][:2].tolist() == pytest.approx([mean, 2 * mean], rel=1e-14)
    assert table["text"][2] == "'=plain"
    assert set(table["seed"]) == {7}
    assert all(json.loads(table[name][1]) == found[name] for name in ("design", "versions"))


def test_a_checkpoint_takes_new_cells_and_more_replications_but_no_other_study(study, tmp_path):
    study("--checkpoint", tmp_path, "--replications", 4)
    larger = ["--n", "1,2", "--replications", 6, "--json"]
    with ranges_run() as ranges:
        resumed = study("--checkpoint", tmp_path, *larger).json()
    assert ranges == [(4, 6), (0, 4), (4, 6)]
    assert resumed == study(*larger).json()
    for change, message in (("--seed", "key"), ("--label", "design['label']")):
        outcome = study("--checkpoint", tmp_path, change, 8)
        assert (outcome.code, outcome.out) == (2, "")
        assert f"another run: {message}" in outcome.err


@pytest.mark.parametrize("saving", [True, False])
@pytest.mark.usefixtures("keyboard")
def test_ctrl_c_says_what_is_saved_and_keeps_the_old_output(study, tmp_path, saving):
    (tmp_path / "a.csv").write_text("old")
    options = ["--csv", tmp_path / "a.csv", *["--checkpoint", tmp_path] * saving]
    with ranges_run(lambda start, stop: start == 4 and signal.raise_signal(signal.SIGINT)):
        outcome = study(*options)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (130, "", 1)
    assert ("8 of 10 replications. They are saved" if saving else "nothing saved") in outcome.err
    assert (tmp_path / "a.csv").read_text() == "old"


def test_a_full_disk_gives_one_message_and_does_not_cost_the_results(study, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(os, "fsync", full)
    for option, code, out in (("--checkpoint", 1, ""), ("--csv", 2, "the table\n")):
        outcome = study(option, tmp_path / option)
        assert (outcome.code, outcome.out, outcome.err.count("\n")) == (code, out, 1)
        assert "No space left" in outcome.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--csv", "absent/a.csv"], "no folder"),
        (["--json-file", "."], "is a folder"),
        (["--csv", "a", "--json-file", "./a"], "two files"),
        (FLAGS[:4], "go together"),
        ([*FLAGS, "--cluster", "slurm"], "either"),
        ([*FLAGS, "--processes", 1], "pass 0 to 0"),
        ([*FLAGS, "--coordinator", "127.0.0.1"], "HOST:PORT"),
        ([*FLAGS, "--coordinator", "127.0.0.1:70000"], "HOST:PORT"),
        (["--devices", "0,0"], "Name each once"),
        (["--devices", "all"], "whole numbers"),
        (["--cluster", "slurm"], "without SLURM_JOB_ID"),
    ],
)
def test_bad_options_are_refused_before_any_work(
    study, joined, tmp_path, monkeypatch, options, message
):
    monkeypatch.chdir(tmp_path)
    with ranges_run() as ranges:
        outcome = study(*options)
    assert (outcome.code, ranges, joined) == (2, [], [])
    assert message in outcome.err


@pytest.mark.parametrize(
    ("variables", "options", "method"),
    [
        ({}, [], None),
        (SLURM, [], None),
        (SRUN, [], "slurm"),
        (SRUN | {"SLURM_STEP_NUM_TASKS": "1"}, [], None),
        (SRUN, ["--cluster", "none"], None),
        (SRUN | MPIRUN, [], "ompi"),
        (SRUN | MPIRUN, ["--cluster", "slurm"], "slurm"),
        (MPIRUN | {"OMPI_COMM_WORLD_SIZE": "1"}, [], None),
    ],
)
def test_detection_runs_only_under_a_launcher_and_names_its_method(
    study, joined, monkeypatch, variables, options, method
):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert study(*options).code == 0
    assert joined == ([{"cluster_detection_method": method}] if method else [])


def test_flags_turn_detection_off_and_keep_a_local_cluster_on_loopback(study, joined):
    assert study(*FLAGS).code == 0
    addresses = dict.fromkeys(["coordinator_address", "coordinator_bind_address"], FLAGS[1])
    others = {"num_processes": 2, "process_id": 1, "cluster_detection_method": "deactivate"}
    assert joined == [addresses | others]


def on_node(tasks, rank, **others):
    return SRUN | {"SLURM_STEP_TASKS_PER_NODE": tasks, "SLURM_LOCALID": rank} | others


@pytest.mark.parametrize(
    ("visible", "variables", "options", "ids"),
    [
        ("0,1,2,3", on_node("4(x2)", "2"), [], [2]),
        ("0,1,2,3", on_node("1(x8)", "0"), [], [0, 1, 2, 3]),
        ("4,5,6,7", on_node("2(x12),1", "1"), [], [2, 3]),
        ("3", on_node("4", "3", SLURM_GPUS_PER_TASK="1"), [], [0]),
        ("3", SRUN | {"SLURM_LOCALID": "3"}, [], [0]),
        ("2,3", on_node("2", "1", SLURM_GPUS_PER_TASK="a100:2"), [], [0, 1]),
        ("0,1,2,3", on_node("4", "3", SLURM_GPUS_PER_TASK="1"), [], [3]),
        ("0,1,2,3", SRUN, [], None),
        (
            "0,1",
            MPIRUN | {"OMPI_COMM_WORLD_LOCAL_RANK": "1", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"},
            [],
            [1],
        ),
        ("0,1,2,3", {}, FLAGS, [2, 3]),
        ("0,1,2,3", {}, [*FLAGS, "--coordinator", "first.invalid:1"], None),
        ("0,1,2,3", on_node("4", "2"), [*FLAGS, "--coordinator", "first.invalid:1"], [2]),
        ("0,1,2,3", on_node("4", "2"), ["--devices", "3,0"], [3, 0]),
    ],
)
def test_each_process_takes_its_share_of_the_gpus(
    study, joined, monkeypatch, visible, variables, options, ids
):
    for name, value in (variables | {"CUDA_VISIBLE_DEVICES": visible}).items():
        monkeypatch.setenv(name, value)
    assert study(*options).code == 0
    assert joined[0].get("local_device_ids") == ids


def test_a_process_that_is_alone_can_name_its_gpus(study, joined, monkeypatch):
    options = {}
    monkeypatch.setattr(jax.config, "update", options.__setitem__)
    assert study("--devices", "1,2").code == 0
    monkeypatch.undo()
    assert (joined, options["jax_cuda_visible_devices"]) == ([], "1,2")
    assert options.keys() <= jax.config.values.keys()
