import functools
import io
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import hmoments_jax as hm
from hmoments_jax.core.kernel import compiled
from hmoments_jax.studies.engine import Runner, devices, job, sizing, watching
from hmoments_jax.studies.engine.api import run_cells
from hmoments_jax.studies.engine.sizing import batch_size_for, working_bytes
from tests.studies.engine.toys import DRAW, KEY, assert_same, draw, one_by_one, ranges_run


@pytest.mark.parametrize(
    ("count", "batch_size"), [(1, None), (5, 1), (4, 4), (5, 4), (1003, 4), (4, 10**9), (300, None)]
)
def test_replication_i_depends_on_the_key_and_i_alone(count, batch_size):
    found = hm.monte_carlo(DRAW, KEY, count, batch_size)
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(found))
    assert_same(found, one_by_one(DRAW, count))


def test_a_raw_key_gives_what_its_typed_key_gives():
    assert_same(hm.monte_carlo(DRAW, jax.random.PRNGKey(7), 9, 4), one_by_one(DRAW, 9))


def test_any_pytree_comes_back_from_the_devices_and_from_a_checkpoint(tmp_path):
    def odd(key):
        x = jax.random.key_data(key)[0] % 16 / 16
        leaves = x.astype(jnp.bfloat16), x * 1j, x / 0, jnp.zeros((0, 2)), 3
        return hm.Moments(key, None, [], leaves)

    keys = jax.vmap(jax.random.fold_in, (None, 0))(KEY, np.arange(6))
    expected = jax.jit(jax.vmap(odd))(keys)
    for _ in range(2):
        found = hm.monte_carlo(odd, KEY, 6, 4, tmp_path)
        assert jax.tree.structure(found) == jax.tree.structure(expected)
        assert (found.mean == keys).all()
        for a, e in zip(found.excess_kurtosis, expected.excess_kurtosis, strict=True):
            assert (a.shape, a.dtype) == (e.shape, e.dtype)
            assert np.asarray(a).tobytes() == np.asarray(e).tobytes()


def test_one_program_serves_every_count_key_bound_value_and_mode(tmp_path, caplog):
    traces = []

    def counted(scale, key):
        traces.append(scale)
        return scale * jax.random.key_data(key)[0]

    hm.monte_carlo(DRAW, KEY, 9, 4)
    with jax.log_compiles():
        hm.monte_carlo(Partial(counted, 1.0), KEY, 9, 4)
        hm.monte_carlo(Partial(counted, 2.0), jax.random.key(1), 1001, 4, tmp_path / "a")
        hm.studies.monte_carlo_summary(Partial(counted, 3.0), KEY, 77, 4)
    assert len(traces) == 3  # once a call, to see present values
    assert sum(line.startswith("Compiling jit(_run)") for line in caplog.messages) == 1


def test_no_replication_beyond_the_last_is_run():
    seen = set()

    def note(key):
        jax.debug.callback(lambda data: seen.add(int(data[0])), jax.random.key_data(key))
        return jax.random.key_data(key)[0]

    assert set(hm.monte_carlo(note, KEY, 6, 4).tolist()) == seen


def test_tracers_are_noticed_wherever_they_enter(tmp_path):
    expected = one_by_one(DRAW, 9)

    def total(scale, **options):
        return hm.monte_carlo(lambda key: draw(scale, key), KEY, 9, 4, **options)["x"].sum()

    assert jax.grad(total)(2.0) == pytest.approx(expected["x"].sum())
    assert_same(jax.jit(lambda: hm.monte_carlo(DRAW, KEY, 9, 4))(), expected)
    both = jax.vmap(lambda key: hm.monte_carlo(DRAW, key, 9, 4))(jnp.stack([KEY, KEY]))
    assert_same(jax.tree.map(lambda leaf: np.asarray(leaf)[1], both), expected)
    with pytest.raises(ValueError, match="checkpoint cannot be written under jit"):
        jax.grad(total)(2.0, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replicate": KEY}, "function of a random key"),
        ({"replicate": lambda key: None}, "at least one array"),
        ({"replicate": Partial(draw, "wide")}, "functools.partial"),
        ({"key": 0}, "one random key"),
        ({"key": np.zeros(2)}, "one random key"),
        ({"key": KEY[None]}, "one random key"),
        ({"key": jax.random.wrap_key_data(np.zeros(4, np.uint32), impl="rbg")}, "batch size"),
        ({"replications": 0}, "at least 1"),
        ({"replications": 1e3}, "whole number"),
        ({"replications": 2**31}, "Split the key"),
        ({"batch_size": 0}, "batch_size"),
        ({"checkpoint": True}, "path of a folder"),
        ({"checkpoint": ""}, "path of a folder"),
        ({"design": {"law": [print]}}, r"design\['law'\]\[0\].*not plain data"),
        ({"design": {1: 0, "1": 0}}, "distinct names"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        hm.monte_carlo(**{"replicate": DRAW, "key": KEY, "replications": 4} | change)


def test_working_memory_counts_what_is_alive_at_once_inside_loops_too():
    def chain(x):
        for _ in range(10):
            x = jnp.sin(x)
        return x

    def fan(x):
        return jnp.stack([jnp.sin(x), jnp.cos(x), jnp.exp(x)])

    def loop(x):
        return jax.lax.fori_loop(0, 5, lambda i, total: total + jnp.outer(x, x).sum(), 0.0)

    chained, fanned, looped = (
        working_bytes(jax.make_jaxpr(function)(np.ones(100)).jaxpr) / 800
        for function in (chain, fan, loop)
    )
    assert (chained, fanned) == (2, 6)
    assert 100 <= looped < 103


def test_the_batch_size_follows_the_device_and_its_memory():
    def gpu(stats):
        return SimpleNamespace(platform="gpu", memory_stats=lambda: stats)

    cpu, large = jax.devices("cpu")[0], gpu({"bytes_limit": 64 << 30})
    assert [batch_size_for(cpu, size, 8) for size in (0, 10**6, 10**10)] == [256, 8, 1]
    assert [batch_size_for(large, size, 8) for size in (0, 1 << 24, 10**12)] == [65536, 1024, 1]
    assert batch_size_for(large, 1 << 24, 1 << 20) == 16
    assert batch_size_for(gpu(None), 1 << 24, 8) == 128


def test_the_compiler_corrects_a_batch_size_that_was_guessed_too_large(monkeypatch):
    table = np.arange(2.0**17)

    def branch(key):  # under vmap, JAX copies a branch's table for every replication
        draw = jax.random.uniform(key)
        return jax.lax.cond(draw < 0.5, lambda t: jnp.cumsum(t)[-1], lambda t: t[0], table)

    def card(memory):
        return SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": memory})

    monkeypatch.setattr(sizing, "_limits", lambda _, real=sizing._limits: real(card(1 << 26)))
    monkeypatch.setattr(job, "working_bytes", lambda jaxpr: 1 << 16)
    run = job.Job(branch, KEY, 1000)
    program = run._wide
    assert run.width() == 256
    assert 1 < program.width <= 32
    used = program._call(functools.partial(compiled, devices._run), [(0, 0)]).memory_analysis()
    assert used.temp_size_in_bytes <= 1 << 25
    assert set(program(0, 40)[0]) == {0, table.sum()}


@pytest.mark.parametrize("batch_size", [None, 16])
def test_a_batch_is_halved_until_it_fits_in_memory(monkeypatch, batch_size):
    def piece(self, start, stop, real=devices.Program._piece):
        if self.width > room:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while allocating")
        return real(self, start, stop)

    monkeypatch.setattr(devices.Program, "_piece", piece)
    room = 4
    assert_same(hm.monte_carlo(DRAW, KEY, 300, batch_size), one_by_one(DRAW, 300))
    room = 0
    with pytest.raises(jax.errors.JaxRuntimeError, match="RESOURCE_EXHAUSTED"):
        hm.monte_carlo(DRAW, KEY, 300, batch_size)


@pytest.mark.parametrize(("seconds_each", "last"), [(1e-3, 1000), (0.1, 8), (5.0, 4)])
def test_batches_grow_until_they_take_a_second(monkeypatch, seconds_each, last):
    def clock():
        return seconds_each * sum(stop - start for start, stop in ranges)

    monkeypatch.setattr(job, "time", SimpleNamespace(perf_counter=clock))
    with ranges_run() as ranges:
        hm.monte_carlo(DRAW, KEY, 5 * last, 4)
    start, stop = ranges[-2]
    assert stop - start == pytest.approx(last, rel=0.01)


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize("stream", [Terminal, Notebook, io.StringIO])
def test_the_bar_shows_only_when_watched_and_starts_after_what_is_saved_and_one_batch(
    tmp_path, monkeypatch, stream
):
    Runner(KEY, 8, 4, tmp_path)("n=5", DRAW)
    monkeypatch.setattr(watching, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    Runner(KEY, 20, 4, tmp_path)("n=5", DRAW)
    shown = sys.stderr.getvalue()
    if stream is io.StringIO:
        assert shown == ""
    else:
        assert shown.startswith("\rn=5:  60%")
        assert "12/20 [00:00<?" in shown


def test_the_cells_of_a_study_share_one_bar(tmp_path, monkeypatch):
    run, bars = Runner(KEY, 8, 4, tmp_path), []
    run("b", DRAW)
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(
        watching, "tqdm", lambda real=watching.tqdm, **o: bars.append(real(**o)) or bars[-1]
    )
    run_cells(run, dict.fromkeys("abc", DRAW), lambda name, draws: None)
    assert [(bar.n, bar.total, bar.initial, bar.desc) for bar in bars] == [(24, 24, 12, "c")]
