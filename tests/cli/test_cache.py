"""The commands' cache of compiled programs, their second thread, and their note on compiling."""

import os
import pickle
import subprocess
import sys
import threading
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.experimental.compilation_cache import compilation_cache

from hmoments_jax.cli import app, compiling
from hmoments_jax.core import kernel, programs, shelf
from hmoments_jax.core.errors import InputWarning, warn
from hmoments_jax.core.programs import Programs
from hmoments_jax.core.shelf import Shelf
from hmoments_jax.moments.panel import Panel
from tests.support import ROOT, skewed_returns

X = np.arange(3.0)
NAMES = [f"{i:064x}" for i in range(4)]
posix = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")


class Process:
    """A stand-in for a new process: a kernel that JAX has not seen, and an empty memory."""

    def __init__(self, folder):
        self.traces = 0

        def power(x, order=2, *, doubt=False):
            self.traces += 1
            if doubt:
                warn("A doubt.", argument="x")
            return jax.tree.map(order if callable(order) else lambda leaf: leaf**order, x)

        power.__module__, power.__qualname__ = "hmoments_jax.toy", "power"
        self.power = kernel.kernel("order", "doubt")(power)
        kernel.programs = Programs(Shelf(folder))


def traces(folder, *args, **kwargs):
    """How often a new process traces for a call, whose result must be that without a cache."""
    process = Process(folder)
    found, count = process.power(*args, **kwargs), process.traces
    expected = process.power.__wrapped__(*args, **kwargs)
    assert jax.tree.all(jax.tree.map(np.array_equal, found, expected))
    return count


@pytest.fixture(autouse=True)
def _without_jaxs_cache(monkeypatch):
    monkeypatch.setattr(kernel, "programs", None)
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield
    jax.config.update("jax_compilation_cache_dir", before)
    compilation_cache.reset_cache()


def test_a_later_process_does_not_trace_unless_the_arguments_differ_in_kind(tmp_path):
    calls = [(X,), (X, 3), (X, 3.0), (X[:2],), (X.astype("f"),), (2.0,), (np.float64(2),)]
    calls += [(Panel(X),), (Panel(X, series=True),), ({"a": X},)]
    assert [traces(tmp_path, *each) for each in calls] == [1] * len(calls)
    assert [traces(tmp_path, *each) for each in calls] == [0] * len(calls)
    assert [traces(tmp_path, x=x, order=3) for x in (X, X + 1)] == [1, 0]
    assert Process(tmp_path).power(2.0).weak_type


def test_another_version_machine_or_setting_has_programs_of_its_own(tmp_path, monkeypatch):
    source = tmp_path / "source.py"
    source.write_text("one")
    monkeypatch.setattr(programs, "_PACKAGE", tmp_path)
    for change in (
        lambda: None,
        lambda: source.write_text("two"),
        lambda: monkeypatch.setattr(programs.importlib.metadata, "version", lambda _: "0"),
        lambda: monkeypatch.setattr(programs, "_machine", lambda: "another"),
        lambda: monkeypatch.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", "") + " "),
    ):
        change()
        assert (traces(tmp_path, X), traces(tmp_path, X)) == (1, 0)
    with jax.enable_x64(False):
        assert traces(tmp_path, X) == 1


def test_what_cannot_be_known_again_is_not_kept(tmp_path, monkeypatch):
    assert traces(tmp_path, X, lambda x: -x) == traces(tmp_path, X, abs_of) == 1
    np.testing.assert_array_equal(jax.grad(lambda x: Process(tmp_path).power(x).sum())(X), 2 * X)
    with pytest.warns(InputWarning):
        Process(tmp_path).power(X, doubt=True)
    with pytest.raises(TypeError, match="abstract array"):
        Process(tmp_path).power("text")
    process = Process(tmp_path)
    with monkeypatch.context() as edited:
        edited.setattr(programs, "_sources", dict)
        process.power(X)
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "jax"))
    assert traces(tmp_path, X) == 1
    assert not list(tmp_path.glob("*.program"))


def abs_of(x):
    return jnp.abs(x)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped", "no program"])
def test_a_damaged_program_is_replaced(tmp_path, damage):
    traces(tmp_path, X, 3)
    (other,) = tmp_path.iterdir()
    traces(tmp_path, X)
    (path,) = set(tmp_path.iterdir()) - {other}
    good = path.read_bytes()
    spoiled = {"empty": b"", "cut": good[:-1], "flipped": good[:-1] + bytes([good[-1] ^ 1])}
    if damage == "no program":
        Shelf(tmp_path).put(path.stem, zlib.compress(pickle.dumps(())))
    else:
        path.write_bytes(spoiled.get(damage, other.read_bytes()))
    assert (traces(tmp_path, X), traces(tmp_path, X)) == (1, 0)


def test_a_folder_that_takes_no_file_stops_nothing(tmp_path, monkeypatch):
    assert traces(tmp_path / "removed", X) == traces(tmp_path, X) == 1

    def refuse(*_):
        raise PermissionError

    for name in "replace", "utime":  # modes would not stop the superuser
        monkeypatch.setattr(os, name, refuse)
    assert (traces(tmp_path, X), traces(tmp_path, X, 3)) == (0, 1)
    assert len(list(tmp_path.iterdir())) == 1


@posix
def test_only_what_is_the_users_alone_is_read(tmp_path, monkeypatch):
    own = Shelf(tmp_path / "new" / "folder")
    assert own.is_usable()
    own.put(NAMES[0], b"content")
    (path,) = own.folder.iterdir()
    assert [each.stat().st_mode & 0o777 for each in (own.folder, path)] == [0o700, 0o600]
    assert own.get(NAMES[0]) == b"content"
    assert not Shelf(path).is_usable()
    with monkeypatch.context() as other:
        other.setattr(os, "geteuid", lambda: os.getuid() + 1)
        assert (own.is_usable(), own.get(NAMES[0])) == (False, None)
    for mode in 0o720, 0o702:
        own.folder.chmod(mode)
        path.chmod(mode)
        assert (own.is_usable(), own.get(NAMES[0])) == (False, None)


def test_the_programs_longest_unused_go_first_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(shelf, "MOST_BYTES", 3500)
    (tmp_path / "notes.program").write_bytes(bytes(5000))
    own = Shelf(tmp_path)
    for age, name in enumerate(NAMES[:3]):
        own.put(name, bytes(1000))
        os.utime(tmp_path / f"{name}.program", (age, age))
    own.get(NAMES[0])
    own.put(NAMES[3], bytes(1000))
    assert {path.stem for path in tmp_path.iterdir()} == {"notes", NAMES[0], *NAMES[2:]}


def test_the_folder_is_the_users_choice_or_none(tmp_path, monkeypatch):
    monkeypatch.setenv("TF_CPP_MIN_LOG_LEVEL", os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1"))
    for setting, used in (tmp_path / "mine", True), ("off", False), (tmp_path / ("x" * 999), False):
        monkeypatch.setenv("HMOMENTS_CACHE", str(setting))
        compiling.start_jax()
        assert (kernel.programs is not None) == used
    monkeypatch.delenv("HMOMENTS_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    if sys.platform == "linux":
        assert compiling.cache_folder() == tmp_path / "hmoments-jax" / "programs"


def test_a_rehearsal_leaves_only_its_programs(tmp_path, capsys):
    process, compiled = Process(tmp_path), threading.Event()

    def work():
        process.power(X)
        app._show_warning("For nobody.")
        compiled.set()
        while True:  # until it is dismissed
            process.power(X)

    with kernel.programs.rehearsing(work):
        process.power(X)
        assert compiled.wait(60)
    assert (process.traces, capsys.readouterr().err) == (1, "")


@pytest.mark.parametrize("terminal", [False, True])
def test_long_compiling_is_announced_once_and_only_in_a_terminal(terminal, monkeypatch, capsys):
    listeners = []
    monkeypatch.setattr(jax.monitoring, "register_event_duration_secs_listener", listeners.append)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    compiling._announce_long_compiling.cache_clear()
    compiling.start_jax()
    compiling._announce_long_compiling.cache_clear()
    assert len(listeners) == terminal
    for count in listeners:
        count("/jax/core/compile/backend_compile_duration", 0.6)
        assert not capsys.readouterr().err
        for _ in range(3):
            count("/jax/core/compile/backend_compile_duration", 0.6)
        assert capsys.readouterr().err.count("Compiling") == 1


LAPACK = """
import numpy as np
from hmoments_jax.cli import compiling
compiling.start_jax()
from hmoments_jax.core.kernel import kernel
import jax.numpy as jnp
def root(x):
    print("traced")
    return jnp.linalg.cholesky(x)
root.__module__ = "hmoments_jax.toy"
print(kernel()(root)(4 * np.eye(1)))
"""


def in_a_new_process(cache, *arguments):
    settings = {name: each for name, each in os.environ.items() if not name.startswith("JAX_")}
    settings["HMOMENTS_CACHE"] = str(cache)
    command = [sys.executable, "-c", *arguments]
    done = subprocess.run(command, cwd=ROOT, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_a_process_that_has_lowered_nothing_can_call_lapack(tmp_path):
    runs = [in_a_new_process(tmp_path, LAPACK) for _ in range(2)]
    assert [(each.stdout, each.stderr) for each in runs] == [
        ("traced\n[[2.]]\n", ""),
        ("[[2.]]\n", ""),
    ]


#: The command, and then on standard error the kernels that it compiled.
SCRIPT = """
import atexit, sys
from hmoments_jax.cli.app import main
from hmoments_jax.core.programs import Programs
compiled, original = [], Programs._compile
Programs._compile = lambda *given: compiled.append(given[2].__name__) or original(*given)
atexit.register(lambda: print(compiled, file=sys.stderr))
main(sys.argv[1:])
"""


@pytest.mark.slow
def test_the_report_compiles_nothing_after_rows_are_added(tmp_path):
    def run(rows):
        dates = pd.date_range("2010-01-31", periods=rows, freq="ME", name="date")
        table = pd.DataFrame(skewed_returns(96, 2)[:rows] * 0.5, dates, ["A", "B"])
        table.to_csv(file := tmp_path / "returns.csv")
        done = in_a_new_process(tmp_path / "cache", SCRIPT, "report", file, "--json")
        return done.stdout, done.stderr.splitlines()[-1]

    first, compiled = run(90)
    assert compiled != "[]"
    assert run(90) == (first, "[]")
    assert run(93)[1] == "[]"
