"""What worked with a release still works, and what it stored still opens."""

import json
import re
import shutil
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from tests.release import jobs, surface
from tests.studies.engine.toys import ranges_run
from tests.support import assert_close

FITS = "gh-errors", "fit"
RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def breaks(old, new):
    """The ways in which a call that fitted the old parameters may not fit the new."""
    if old is None or new is None:
        return [] if old == new else ["is no longer called the same way"]
    problems = [f"lost or changed {each}" for each in old if each not in new]
    if [each for each in old if "KEYWORD_ONLY" not in each] != [
        each for each in new if "KEYWORD_ONLY" not in each
    ]:
        problems.append("has other positional parameters")
    return problems + [f"needs {each}" for each in new if each not in old and each[2] is None]


def test_names_and_signatures(release):
    old, new = stored(release / "names.json"), surface.names()
    assert old.keys() - new.keys() == set()
    assert {name: found for name in old if (found := breaks(old[name], new[name]))} == {}


def test_a_changed_signature_would_be_noticed(release):
    old = stored(release / "names.json")["hm.optimize"]
    m, objective, *others = old
    assert not breaks(old, [*old, ["new", "KEYWORD_ONLY", "None"]])
    assert breaks(old, [*old, ["new", "KEYWORD_ONLY", None]])
    assert breaks(old, [objective, m, *others])
    assert breaks(old, [m, [*objective[:2], "None"], *others])
    assert breaks(old, old[:-1])


def test_flags(release):
    old, new = stored(release / "flags.json"), surface.flags()
    for flag, about in old.items():
        assert set(about["accepts"]) <= set(new[flag]["accepts"]), flag
        assert about["default"] == new[flag]["default"], flag
    assert not [flag for flag in new.keys() - old.keys() if new[flag]["default"] is None]


def test_status_codes(release):
    assert stored(release / "statuses.json").items() <= surface.statuses().items()


@pytest.mark.reference
def test_the_main_job(release):
    found = jobs.main_job()
    for name, expected in stored(release / "main_job.json").items():
        assert_close(found[name], expected, 1e-8)


def assert_holds(found, expected, relative):
    """Every expected leaf is found, at its path. More may have been added."""
    for path, value in expected.items():
        if isinstance(value, list):
            assert_close(found[path], value, relative)
        elif isinstance(value, float):
            assert found[path] == pytest.approx(value, rel=relative, abs=1e-12), path
        else:
            assert found[path] == value, path


@pytest.mark.slow
@pytest.mark.reference
def test_the_report(release):
    assert_holds(jobs.leaves(jobs.report()), jobs.leaves(stored(release / "report.json")), 1e-7)
    # Tables have been added, and titles say what is shrunk. Every old line stands, in its order.
    lines = iter(
        re.sub(
            r", from shrunk moments( unless historical)?", "", jobs.command("report")
        ).splitlines()
    )
    assert all(line in lines for line in (release / "demo.txt").read_text("utf-8").splitlines())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [  # fits take minutes longer with optimisation on
        pytest.param(name, marks=[pytest.mark.reference] * (name not in FITS))
        for name in jobs.CHECKPOINTED
    ],
)
def test_checkpoints_resume(release, name, tmp_path):
    saved = release / "checkpoints" / name
    folder = shutil.copytree(saved, tmp_path / name)
    with ranges_run() as ranges, warnings.catch_warnings():
        warnings.simplefilter("ignore", hm.errors.ReplicationWarning)
        result = jax.device_get(jobs.CHECKPOINTED[name](jobs.SAVED + 2, folder))
    # Only the new ones are run, after a check. It is wider where the header lacks the names.
    checks = {(0, 1), (0, jobs.SAVED if name == "comparison" else 1)}
    width = 1 if name in FITS else 2
    new = {(start, start + width) for start in range(jobs.SAVED, jobs.SAVED + 2, width)}
    assert set(ranges) == checks | new
    expected = stored(saved.with_suffix(".json"))
    expected.pop(".residual", None)  # all rounding
    for path in ".evaluations", "._optimum.point.shape":  # the search's own affair
        expected.pop(path, None)
    assert_holds(jobs.leaves(result), expected, 1e-5 if name == "gh-errors" else 1e-8)


@pytest.mark.slow
def test_saved_replications_have_no_ratios(release, tmp_path):
    if release.name != "0.1.0":
        pytest.skip("later releases have the ratios")
    count, found = jobs.SAVED + 2, {}
    for name in "performance", "performance-summary":
        folder = shutil.copytree(release / "checkpoints" / name, tmp_path / name)
        jobs.CHECKPOINTED[name](count, folder)
        found[name] = jobs.leaves(jobs.CHECKPOINTED[name](count, folder))  # all from the folder
    stack, summary = found.values()
    fresh = jobs.leaves(jobs.CHECKPOINTED["performance"](count, None))
    ratios = [path for path in fresh if path.endswith(("sortino_ratio", "calmar_ratio"))]
    assert len(ratios) == 8
    for path in ratios:
        np.testing.assert_equal(stack[path], [np.nan] * jobs.SAVED + fresh[path][jobs.SAVED :])
        assert np.isnan([summary[f".{each}{path}"] for each in ("mean", "variance")]).all()
    assert (summary[".count"], summary[".failures"]) == (count, 0)
    assert_close(summary[".mean[0].std"], np.mean(fresh["[0].std"]))
