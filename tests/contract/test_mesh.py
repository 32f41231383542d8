"""What the contract's check on a mesh leaves out: numbers, and derivatives."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from jax.sharding import PartitionSpec as P

import hmoments_jax as hm
from tests.contract import cases_backtesting, cases_mixtures, cases_portfolio
from tests.contract.meshes import MESH, on_mesh, sums_over_devices
from tests.support import ROOT


def test_loops_come_from_one_module():
    """But for the one that the Monte Carlo engine runs on a mesh of its own."""
    package = ROOT / "hmoments_jax"
    direct = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if re.search(r"lax\.(while_loop|fori_loop|scan|cond|switch)\(", path.read_text())
    }
    assert direct - {"studies/engine/devices.py"} == {"core/loops.py"}


@pytest.mark.slow
def test_devices_give_the_unsharded_numbers():
    command = [sys.executable, "-m", "pytest", "-q", "tests/contract/on_devices.py"]
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    run = subprocess.run(command, cwd=ROOT, env=settings, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [cases_backtesting.CASES[0], cases_portfolio.CASES[0], *cases_mixtures.CASES[2:4]],
    ids=lambda case: case.names.split()[0],
)
def test_custom_derivatives_keep_devices_apart(case):
    def total(*args):
        return sum(leaf.sum() for leaf in jax.tree.leaves(case.call(*args)) if leaf.dtype == float)

    slopes = jax.vmap(jax.grad(total, tuple(range(len(case.args)))))
    by_device = jax.shard_map(slopes, mesh=MESH, in_specs=P("batch"), out_specs=P("batch"))
    batch = [on_mesh(np.stack([arg] * 2), P("batch")) for arg in case.args]
    assert not sums_over_devices(jax.make_jaxpr(by_device)(*batch).jaxpr)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "shape"),
    [(hm.estimate, (1200, 600)), (lambda x: hm.moments.jorion_mean(x, missing="keep"), (40, 3))],
    ids=["chunks", "branches"],
)
def test_paths_that_the_contracts_tables_do_not_take(function, shape):
    batch = on_mesh(np.empty((2, *shape)), P("batch"))
    batched = jax.vmap(function)
    by_device = jax.shard_map(batched, mesh=MESH, in_specs=P("batch"), out_specs=P("batch"))
    assert not sums_over_devices(jax.make_jaxpr(by_device)(batch).jaxpr)
    assert jax.tree.leaves(jax.eval_shape(batched, batch))[0].sharding.spec[0] == "batch"
