"""A folder imports only from the folders above it, and the numerical ones load no table library."""

import ast
import subprocess
import sys

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "hmoments_jax"
PUBLIC = ["moments", "distributions", "models", "risk", "portfolio", "studies"]
NUMERICAL = ["core", "numerics", "solvers", *PUBLIC]
FOLDERS = [*NUMERICAL, "data", "frames", "storage", "skfolio", "report", "cli"]
EDGE_LIBRARIES = {"pandas", "polars", "matplotlib", "jinja2", "typer", "click", "rich"}
TEST_LIBRARIES = {"scipy", "mpmath", "statsmodels"}
EXTRA_LIBRARIES = {"sklearn", "skfolio"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_folder_has_its_row():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(FOLDERS)


@pytest.mark.parametrize("folder", FOLDERS)
def test_folders_import_only_from_above(folder):
    allowed = {*FOLDERS[: FOLDERS.index(folder) + 1], "__version__"}
    banned = TEST_LIBRARIES | (EDGE_LIBRARIES if folder in NUMERICAL else set())
    if folder != "skfolio":
        allowed, banned = allowed - {"skfolio"}, banned | EXTRA_LIBRARIES
    for path in (PACKAGE / folder).rglob("*.py"):
        for top, *rest in imports(path):
            assert top not in banned, f"{path} imports {top}"
            if top == "hmoments_jax":
                assert set(rest[:1]) & allowed, f"{path} imports {rest or top}"


def test_numerical_code_loads_no_edge_library_and_leaves_jax_as_it_was():
    script = f"""
import sys, jax
before = dict(jax.config.values)
import hmoments_jax as hm
for folder in {PUBLIC}:
    for name in getattr(hm, folder).__all__:
        getattr(getattr(hm, folder), name)
assert not {EDGE_LIBRARIES} & set(sys.modules), {EDGE_LIBRARIES} & set(sys.modules)
assert all(jax.config.values[name] == value for name, value in before.items())
assert hm.covariance([[0.0], [1.0]]).dense().dtype == "float32"
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_report_and_the_engine_do_not_wait_for_numpyro_or_optax():
    script = """
import sys, hmoments_jax.cli.app, hmoments_jax.data, hmoments_jax.report.summary
hmoments_jax.monte_carlo
assert not {"numpyro", "optax", "matplotlib"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_only_the_adapters_need_skfolio():
    script = """
import sys
sys.modules["skfolio"] = sys.modules["sklearn"] = None
import hmoments_jax as hm
assert dir(hm) == hm.__all__ and "estimate" in hm.__all__ and "skfolio" not in hm.__all__
hm.skfolio
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    error = done.stderr.splitlines()[-1]
    assert error.startswith("ModuleNotFoundError")
    assert "hmoments-jax[skfolio]" in error
