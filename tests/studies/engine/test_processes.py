"""Runs on several devices, in several processes, and in processes that are killed."""

import json
import re
import signal
import socket
import sys

import pytest

import hmoments_jax as hm
from tests.studies.engine.toys import (
    DRAW,
    KEY,
    assert_same,
    contents,
    one_by_one,
    ranges_run,
    worker,
)

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and Gloo")
PATIENCE = 300


@pytest.mark.parametrize("moment", ["running", "writing"])
def test_a_killed_run_resumes_and_loses_only_the_batch_under_way(tmp_path, moment):
    with worker("killed", tmp_path, moment) as process:
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == -signal.SIGKILL, errors
    assert len(list(tmp_path.glob(".*.tmp"))) == (moment == "writing")
    before = contents(tmp_path)
    with ranges_run() as ranges:
        assert_same(hm.monte_carlo(DRAW, KEY, 23, 4, tmp_path), one_by_one(DRAW, 23))
    assert ranges == [(8, 12), (12, 16), (16, 20), (20, 23)]
    assert before.items() <= contents(tmp_path).items()


def test_four_devices_give_what_one_gives_and_one_can_extend_their_checkpoint(tmp_path):
    with worker("four_devices", tmp_path, devices=4) as process:
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, errors
    with ranges_run() as ranges:
        assert_same(hm.monte_carlo(DRAW, KEY, 25, 4, tmp_path), one_by_one(DRAW, 25))
    assert ranges == [(23, 25)]


@pytest.mark.slow
def test_a_mesh_of_the_user_s_changes_no_number():
    with worker("on_a_mesh", devices=4) as process:
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, errors


def two_processes(study, folder, *options, code=0):
    """What each prints, when both run one of the worker's studies and exit with this code."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]

    def start(process):
        flags = ["--coordinator", f"127.0.0.1:{port}", "--processes", 2, "--process-id", process]
        flags += ["--seed", 7, "--batch-size", 4, "--json", "--csv", folder / f"{process}.csv"]
        return worker("cluster", study, folder, *flags, *options, devices=2)

    with start(0) as first, start(1) as second:
        outputs = [process.communicate(timeout=PATIENCE) for process in (first, second)]
    assert (first.returncode, second.returncode) == (code, code), "".join(e for _, e in outputs)
    return outputs


@pytest.mark.slow
def test_sigterm_to_one_process_stops_both_and_they_resume_to_the_whole_result(tmp_path):
    options = "--checkpoint", tmp_path / "saved", "--replications", 800
    (_, said), _ = two_processes("terminated", tmp_path, *options, code=130)
    done = int(re.search(r"Stopped after (\d+) of 800.*saved", said)[1])
    assert len(list(tmp_path.glob("saved/cell/*.npz"))) * 16 == done < 800
    (printed, _), _ = two_processes("plain", tmp_path, *options)
    total = hm.monte_carlo(DRAW, KEY, 800, 4)["x"].sum()
    assert json.loads(printed)["rows"] == [{"total": float(total)}]


def test_two_processes_give_what_one_gives_and_only_the_first_prints_and_writes(tmp_path):
    outputs = two_processes("checked", tmp_path)
    expected = one_by_one(DRAW, 50)
    assert json.loads(outputs[0][0])["rows"] == [{"total": pytest.approx(expected["x"].sum())}]
    assert outputs[1][0] == ""
    assert {path.name for path in tmp_path.iterdir()} == {"0.csv", "grid0", "stack0", "summary0"}
    with ranges_run() as ranges:
        assert_same(hm.monte_carlo(DRAW, KEY, 50, 4, tmp_path / "stack0"), expected)
    assert ranges == []
