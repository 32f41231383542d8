import concurrent.futures
import errno
import json
import os
import shutil
import signal
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import hmoments_jax as hm
from hmoments_jax.studies import monte_carlo_summary
from hmoments_jax.studies.engine import Runner, checkpoint
from hmoments_jax.studies.engine.layout import Layout
from tests.studies.engine.toys import DRAW, KEY, assert_same, contents, draw, one_by_one, ranges_run

DESIGN = {"n": (10, 50), "law": {"nu": float("inf"), "xi": np.float64(0.75)}, "w": np.ones(2)}


def run(folder, count=10, **changes):
    arguments = {"replicate": DRAW, "key": KEY, "batch_size": 4, "design": DESIGN} | changes
    return hm.monte_carlo(replications=count, checkpoint=folder, **arguments)


@pytest.fixture
def saved(tmp_path):
    run(tmp_path / "new" / "run")
    return tmp_path / "new" / "run"


def batches(folder):
    return sorted(folder.glob("*.npz"))


def assert_refused(folder, message, **changes):
    before = contents(folder)
    with pytest.raises(ValueError, match=message):
        run(folder, 20, **changes)
    assert contents(folder) == before


@pytest.mark.parametrize(("count", "needed"), [(10, []), (6, []), (15, [(10, 14), (14, 15)])])
def test_only_what_is_missing_is_run_and_no_file_is_rewritten(saved, count, needed):
    before = contents(saved)
    with ranges_run() as ranges:
        assert_same(run(saved, count), one_by_one(DRAW, count))
    assert ranges == needed
    assert before.items() <= contents(saved).items()
    assert len(contents(saved)) == 4 + len(needed)


def test_another_batch_size_and_an_equal_design_resume(saved):
    design = json.loads(json.dumps(dict(reversed(DESIGN.items())) | {"w": [1, 1]}))
    assert_same(run(saved, 300, batch_size=None, design=design), one_by_one(DRAW, 300))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"key": jax.random.key(8)}, r"key\['data'\]\[1\] is 7 there and 8 here"),
        ({"design": DESIGN | {"n": (10, 60)}}, r"design\['n'\]\[1\] is 50 there and 60 here"),
        ({"design": None}, "design is .* there and None here"),
        ({"replicate": Partial(draw, 1.00001)}, r"in replication 0, result\['x'\]\[0\] is"),
        ({"replicate": lambda key: jnp.zeros(3)}, "results is"),
    ],
)
def test_another_run_is_refused(saved, change, message):
    assert_refused(saved, message, **change)


def test_a_stack_is_not_resumed_as_a_summary(saved):
    with pytest.raises(ValueError, match="mode is 'stack' there and 'summary' here"):
        monte_carlo_summary(DRAW, KEY, 10, 4, saved, DESIGN)


def test_replication_0_is_compared_within_rounding(saved):
    assert_same(run(saved, replicate=Partial(draw, 1 + 1e-12)), one_by_one(DRAW, 10))
    layout = Layout([0.0])

    def differs(new, old, dtype=float):
        return bool(layout.difference([np.array(new, dtype)], [np.array(old, dtype)]))

    assert not differs([1, 3e-17, np.nan, np.inf], [1, -1e-17, np.nan, np.inf])
    assert not differs(1.00001, 1, np.float32)
    assert differs(1.001, 1, np.float32)
    assert differs([1e6, 0.002], [1e6, 0.001])
    assert differs(2e-30, 1e-30)
    assert differs([np.inf, 1], [np.inf, 2])
    assert differs(np.nan, 1)
    assert differs(10**9 + 1, 10**9, int)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:100], "not JSON"),
        (lambda text: "[]", "another format"),
        (lambda text: text.replace("0.75", "0.76"), "does not match its checksum"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "version 3.*Upgrade"),
        (None, "has batches but no run.json"),
    ],
)
def test_a_damaged_header_is_refused(saved, damage, message):
    header = saved / "run.json"
    if damage:
        header.write_text(damage(header.read_text()))
    else:
        header.unlink()
    assert_refused(saved, message)


@pytest.mark.parametrize("damage", ["cut", "emptied", "flipped", "renamed", "foreign"])
def test_a_damaged_batch_is_refused_until_it_is_deleted(saved, tmp_path, damage):
    path = batches(saved)[1]
    content = bytearray(path.read_bytes())
    if damage == "renamed":
        path = path.rename(path.with_name(path.name.replace("0000000004-", "0000000005-")))
    elif damage == "foreign":
        run(tmp_path / "other", key=jax.random.key(8))
        path.unlink()
        path = Path(shutil.copy(batches(tmp_path / "other")[1], saved))
    else:
        content[len(content) // 2] ^= damage == "flipped"
        path.write_bytes(content[: {"cut": -1, "emptied": 0}.get(damage)])
    assert_refused(saved, f"{path.name} does not match its checksum.*Delete that file")
    path.unlink()
    with ranges_run() as ranges:
        assert_same(run(saved), one_by_one(DRAW, 10))
    assert ranges == [(4, 8)]


def test_a_file_is_no_checkpoint(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for path in (tmp_path / "notes", tmp_path / "notes" / "inside"):
        with pytest.raises(ValueError, match="is a file"):
            run(path)
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_full_disk_loses_nothing_that_was_saved(saved, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = contents(saved)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match=r"No space left.*intact") as caught:
            run(saved, 20)
    assert caught.value.errno == errno.ENOSPC
    assert contents(saved) == before
    assert_same(run(saved, 20), one_by_one(DRAW, 20))


def test_a_file_system_without_hard_links_serves(tmp_path, monkeypatch):
    def unsupported(*paths):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    monkeypatch.setattr(os, "link", unsupported)
    run(tmp_path)
    assert len(contents(tmp_path)) == 4
    assert_same(run(tmp_path), one_by_one(DRAW, 10))


def test_two_runs_at_once_on_one_folder_both_finish(tmp_path):
    together, expected = threading.Barrier(2, timeout=120), one_by_one(DRAW, 30)

    def meet(start, stop):
        if start == 0:
            together.wait()

    with ranges_run(meet), concurrent.futures.ThreadPoolExecutor() as pool:
        for found in pool.map(lambda size: run(tmp_path, 30, batch_size=size), (1, 4)):
            assert_same(found, expected)
    with ranges_run() as ranges:
        assert_same(run(tmp_path, 30), expected)
    assert ranges == []


def test_of_two_designs_that_start_at_once_the_later_is_refused(tmp_path, monkeypatch):
    original = checkpoint.write_whole

    def overtaken(*arguments, **options):
        monkeypatch.undo()
        run(tmp_path)
        original(*arguments, **options)

    monkeypatch.setattr(checkpoint, "write_whole", overtaken)
    with pytest.raises(ValueError, match="another run: design"):
        run(tmp_path, design="late")
    assert_same(run(tmp_path), one_by_one(DRAW, 10))


@pytest.mark.parametrize("divisible", [False, True])
def test_saved_batches_and_gaps_cover_every_replication(divisible):
    rng = np.random.default_rng(0)
    for _ in range(500):
        starts, count = rng.integers(0, 30, rng.integers(8)), rng.integers(1, 35)
        saved = [checkpoint._Batch(start, start + rng.integers(1, 9), "") for start in starts]
        used, gaps = checkpoint._plan(saved, count, divisible)
        covered, run_again, on_disk = np.zeros((3, 40), int)
        for times, ranges in ((covered, [*used, *gaps]), (run_again, gaps), (on_disk, saved)):
            for start, stop, *_ in ranges:
                times[start:stop] += 1
        if divisible:
            assert np.array_equal(run_again, (on_disk == 0) & (np.arange(40) < count))
            assert covered[:count].all()
        else:
            assert np.array_equal(covered, np.arange(40) < count)


@pytest.mark.parametrize(
    ("number", "presses", "files"),
    [(signal.SIGINT, 1, 2), (signal.SIGINT, 2, 1), (signal.SIGTERM, 1, 2)],
)
@pytest.mark.usefixtures("keyboard")
def test_a_signal_waits_for_the_batch_under_way_unless_repeated(tmp_path, number, presses, files):
    def press(start, stop):
        for _ in range(presses * (start == 4)):
            signal.raise_signal(number)

    with ranges_run(press), pytest.raises(KeyboardInterrupt) as caught:
        run(tmp_path)
    assert presses == 2 or "after 8 of 10 replications. They are saved" in str(caught.value)
    assert len(batches(tmp_path)) == files
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    assert_same(run(tmp_path), one_by_one(DRAW, 10))


def test_a_runner_keeps_each_named_run_in_a_folder_of_its_own(tmp_path):
    runner = Runner(KEY, 6, 4, tmp_path / "study", DESIGN)
    for scale, name in enumerate(["n=5,p=2", "../a/b"]):
        replicate = Partial(draw, float(scale))
        assert_same(runner(name, replicate), one_by_one(replicate, 6))
    assert {path.parent.name for path in tmp_path.rglob("run.json")} == {"n=5,p=2", "..%2Fa%2Fb"}
    with pytest.raises(ValueError, match="Pass a name"):
        runner("..", DRAW)


def version_1(key):
    """What the stored checkpoints were made with. It draws nothing, as samplers may change."""
    word = jax.random.key_data(key)[0]
    return {"share": jnp.stack([word, ~word]).astype("float32") / 2.0**32, "odd": word % 2 == 1}


@pytest.mark.parametrize("version", ["version_1", "version_2"])
@pytest.mark.parametrize(
    ("mode", "engine"), [("stack", hm.monte_carlo), ("summary", monte_carlo_summary)]
)
def test_stored_checkpoints_open_in_every_release(tmp_path, version, mode, engine):
    # Never make these files again: they stand for the checkpoints that users hold.
    folder = shutil.copytree(Path(__file__).parent / version / mode, tmp_path / mode)
    design = {"study": "stored", "n": [1, 2.5]}
    with ranges_run() as ranges:
        found = engine(version_1, KEY, 9, 4, folder, design)
    assert [each for each in ranges if each != (0, 1)] == [(6, 9)]
    with pytest.raises(ValueError, match="another function: in replication 0"):
        engine(lambda key: version_1(jax.random.split(key)[0]), KEY, 9, 4, folder, design)
    assert_same(found, engine(version_1, KEY, 9, 4), 1e-14)
