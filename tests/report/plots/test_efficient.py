from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import hmoments_jax as hm
from tests.report.plots.reading import NAMES, SHOWN, curve, drawn, legend
from tests.support import assert_close

MEAN, STD = (
    np.array([0.01, 0.012, 0.014, 0.016, np.nan]),
    np.array([0.03, 0.035, 0.04, 0.05, np.nan]),
)
STATUS = ["ok", "not_converged", "too_few_observations", "ok", "infeasible"]
CODES = np.array([hm.Status[name.upper()] for name in STATUS])
FRONTIER = hm.portfolio.Frontier(None, MEAN, STD, 0 * STD, 0 * STD, CODES)
TABLE = pd.DataFrame({"mean": MEAN, "std": STD, "status": STATUS})
ASSETS = pd.DataFrame({"mean": [0.005, 0.016, 0.01], "std": [0.04, 0.05, 0.07]}, NAMES)


@pytest.mark.parametrize("frontier", [FRONTIER, TABLE, TABLE.iloc[[3, 0, 4, 2, 1]]])
def test_points_that_are_not_usable_leave_a_gap(frontier):
    ax = hm.plots.efficient_frontier(frontier)
    np.testing.assert_equal(curve(ax, 0), np.array([STD, MEAN]) * [1, np.nan, 1, 1, 1])
    assert ax.get_title("right").startswith("2 of 5 points left out (")
    assert "not converged" in ax.get_title("right")
    assert legend(ax) == ["frontier (too few observations)"]


def test_a_labelled_frontier_names_its_assets():
    labelled = SimpleNamespace(points=TABLE.iloc[[0, 3]], assets=ASSETS, result=FRONTIER)
    ax = hm.plots.efficient_frontier({"_$a$": labelled, "b": TABLE.iloc[[0, 3]]})
    assert_close(curve(ax, 2), ASSETS[["std", "mean"]].T)
    assert {*SHOWN, "_$a$", "b"} <= set(drawn(ax))
    assert not ax.get_title("right")


def test_assets_can_be_moments():
    moments = hm.Moments(ASSETS["mean"].to_numpy(), ASSETS["std"].to_numpy(), 0.0, 0.0)
    ax = hm.plots.efficient_frontier(FRONTIER, assets=moments, names=list("abc"))
    assert_close([each.xy for each in ax.texts], ASSETS[["std", "mean"]])
    assert [each.get_text() for each in ax.texts] == list("abc")


def test_bad_input_opens_no_figure():
    for frontier, message in [
        (MEAN, "ndarray. Pass an efficient_frontier"),
        (TABLE.drop(columns="status"), "no column 'status'"),
        (TABLE[4:], r"No portfolio of the frontier was found \(infeasible\)"),
        (hm.portfolio.Frontier(*[np.zeros((2, 2))] * 6), "frontier_lines"),
    ]:
        with pytest.raises(hm.errors.InputError, match=message):
            hm.plots.efficient_frontier(frontier)
    assert not pyplot.get_fignums()
