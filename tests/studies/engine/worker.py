"""What the tests run in processes of their own: ``python -m tests.studies.engine.worker NAME``."""

import functools
import os
import signal
import sys
import time
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import pytest

import hmoments_jax as hm
from hmoments_jax.studies import monte_carlo_summary


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def killed(folder, moment):
    """Die in the third batch: before it is saved, or when half of its file is written."""
    from tests.studies.engine import toys

    def half_written(descriptor):
        os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
        die()

    def after(start, stop):
        if start == 8 and moment == "running":
            die()
        if start == 8:
            os.fsync = half_written

    with toys.ranges_run(after):
        hm.monte_carlo(toys.DRAW, toys.KEY, 23, 4, folder)


def solve(key):
    """A loop of uneven length, and LAPACK: neither can be split over devices by the compiler."""
    x = jax.random.uniform(key, (2, 2))
    doubled = jax.lax.while_loop(lambda value: value < 1, lambda value: 2 * value, x[0, 0])
    return jnp.linalg.cholesky(x @ x.T + jnp.eye(2)) * doubled


def four_devices(folder):
    from tests.studies.engine.toys import DRAW, KEY, assert_same, one_by_one, ranges_run

    assert jax.local_device_count() == 4
    with ranges_run() as ranges:
        hm.monte_carlo(DRAW, KEY, 23, 4, folder)
    assert ranges == [(0, 16), (16, 23)]
    for count in (13, 1003):
        spread = hm.monte_carlo(DRAW, KEY, count, 4), monte_carlo_summary(DRAW, KEY, count, 4)
        with jax.default_device(jax.devices()[2]):
            alone = hm.monte_carlo(DRAW, KEY, count, 4), monte_carlo_summary(DRAW, KEY, count, 4)
        assert alone[0]["x"].devices() == {jax.devices()[2]}
        assert_same(spread, alone)
    solver = jax.tree_util.Partial(solve)
    assert_same(hm.monte_carlo(solver, KEY, 21, 2), one_by_one(solver, 21), 1e-14)


def on_a_mesh():
    from tests.studies.engine.toys import KEY, assert_same, draw, one_by_one

    def run(scale):
        return hm.monte_carlo(lambda key: draw(scale, key), jax.random.key(7), 9, 2)

    expected = one_by_one(jax.tree_util.Partial(draw, 2.0), 9)
    for kind in (jax.sharding.AxisType.Explicit, jax.sharding.AxisType.Auto):
        with jax.set_mesh(jax.make_mesh((2,), ("mine",), (kind,))):
            scale = jnp.ones(3) + 1
            assert_same(hm.monte_carlo(jax.tree_util.Partial(draw, scale), KEY, 9, 2), expected)
            for found in (run(2.0), run(scale), jax.jit(run)(scale)):
                assert_same(found, expected)
            assert monte_carlo_summary(functools.partial(draw, scale), KEY, 9, 2).count == 9


class Row(NamedTuple):
    total: float


def check_two_processes(folder):
    from tests.studies.engine.toys import DRAW, KEY, assert_same, draw, one_by_one, ranges_run

    process, expected = jax.process_index(), one_by_one(DRAW, 50)
    assert (jax.process_count(), jax.device_count()) == (2, 4)
    with ranges_run() as ranges:
        assert_same(hm.monte_carlo(DRAW, KEY, 50, 4), expected)
    assert ranges[0] == [(0, 8), (8, 16)][process]

    # Each process names its own folder, as if they shared no disk.
    stacks, sums = (folder / f"{name}{process}" for name in ("stack", "summary"))

    def interrupt(start, stop):
        if start == 24:  # on process 1 alone
            signal.raise_signal(signal.SIGINT)

    with ranges_run(interrupt), pytest.raises(KeyboardInterrupt, match="after 32 of 50"):
        hm.monte_carlo(DRAW, KEY, 50, 4, stacks)
    assert_same(hm.monte_carlo(DRAW, KEY, 50, 4, stacks), expected)
    monte_carlo_summary(DRAW, KEY, 20, 4, sums)
    assert_same(monte_carlo_summary(DRAW, KEY, 50, 4, sums).mean["x"], expected["x"].mean(0), 1e-14)

    def study(runner):
        design = hm.studies.prial_design("gaussian", 2)
        means = {"mean": jnp.mean, "first": lambda x: x[0, 0]}
        return hm.studies.estimator_study(runner, means, design, [3], loss=lambda m, _: m**2)

    found = study(hm.studies.Runner(KEY, 20, 4, stacks.with_name(f"grid{process}")))
    assert found.values["FactorModel", 3, 2].shape == (20, 1, 2)
    assert 0 < found.rows[0].mean < found.rows[1].mean

    with pytest.raises(ValueError, match="design is None there"):
        hm.monte_carlo(DRAW, KEY, 50, 4, stacks, design=1)
    with pytest.raises(ValueError, match="asked for another run: replications"):
        hm.monte_carlo(DRAW, KEY, 50 + process, 4)
    with pytest.raises(ValueError, match="Process 1 runs another function"):
        hm.monte_carlo(jax.tree_util.Partial(draw, 1.0 + process), KEY, 50, 4)


def terminate(start, stop):
    """Signal process 1 alone, and leave JAX the second that it takes to notice."""
    if start == 24:
        os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(0.2)


def cluster(study, folder, *flags):
    """A study's command, which joins the cluster from its flags."""
    import typer
    from jaxlib import _jax

    from hmoments_jax.cli.study_options import Findings, StudyOptions, study_command

    # Gloo listens on whatever address the host's name has, and JAX has no option for it.
    _jax.make_gloo_tcp_collectives = functools.partial(
        _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
    )

    @study_command(replications=50)
    def study_toy(options: StudyOptions):
        from tests.studies.engine.toys import DRAW, ranges_run

        if study == "checked":
            check_two_processes(Path(folder))
        with ranges_run(terminate if study == "terminated" else lambda *_: None):
            total = options.runner()("cell", DRAW)["x"].sum()
        return Findings({}, [Row(float(total))], print)

    app = typer.Typer(pretty_exceptions_enable=False)
    app.command()(study_toy)
    app(flags)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    globals()[sys.argv[1]](*sys.argv[2:])
