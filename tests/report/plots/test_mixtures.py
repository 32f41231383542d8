"""The plots of a normal mixture: its contours, its tails, its frontier and its volatility."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib.figure import Figure

import hmoments_jax as hm
from tests.report.plots.reading import NAMES, SHOWN, curve, drawn, legend
from tests.support import assert_close

MEAN, B = np.array([0.01, 0.005, 0.007]), np.array([-9.0, 4.0, -8.0])
COVARIANCE = np.array([[25, 10, 27], [10, 16, 8], [27, 8, 36]]) * 1e-4
STD = np.sqrt(np.diag(COVARIANCE))


@pytest.fixture(scope="module")
def law():
    return hm.distributions.NormalMixture(
        MEAN, COVARIANCE, B, hm.distributions.TwoPointMixing(0.1, 6.0)
    )


def draws(n):
    """From the law's definition, by NumPy."""
    rng = np.random.default_rng(0)
    h, v = np.where(rng.random((n, 1)) < 0.1, 4, 2 / 3), 1.0
    g = 2 / (1 + np.sqrt(1 + 4 * v * B @ COVARIANCE @ B)) * COVARIANCE @ B
    noise = rng.multivariate_normal(np.zeros(3), COVARIANCE - v * np.outer(g, g), n)
    return MEAN + (h - 1) * g + np.sqrt(h) * noise


def test_contours_enclose_what_they_say(law):
    x = draws(100_000)
    ax = hm.plots.density_contours(law, pd.DataFrame(x[:9], columns=NAMES), pair=(NAMES[2], 0))
    scores = ((x - MEAN) / STD)[:, [2, 0]]
    assert_close(curve(ax, 0).T, scores[:9])
    for path, share in zip(ax.collections[0].get_paths(), [0.999, 0.99, 0.9, 0.5], strict=True):
        error = np.sqrt(share * (1 - share) / len(x))
        assert path.contains_points(scores).mean() == pytest.approx(share, abs=4 * error)
    assert {f"{SHOWN[2]} (std from its mean)", "99.9%"} <= set(drawn(ax))


def test_exceedance_correlations_of_returns_and_of_their_law(law):
    x = draws(100_000)
    sources = {"law": law, "_data": pd.DataFrame(x, columns=NAMES)}
    ax = hm.plots.exceedance_correlations(sources, [1.0, -1.0, 6.0], pair=(NAMES[0], NAMES[2]))
    scores = ((x - x.mean(axis=0)) / x.std(axis=0))[:, [0, 2]]
    below = np.corrcoef(scores[(scores < -1).all(axis=1)].T)[0, 1]
    assert_close(curve(ax, 2), [[-1], [below]], 1e-4)
    assert_close(curve(ax, 0), [[-1], [below]], 0.01)
    assert np.isnan(curve(ax, 3)[1]).tolist() == [False, True]
    assert legend(ax) == ["law", "_data"]


def test_iso_lines_bound_every_portfolio_of_their_std(law):
    frontier = hm.portfolio.ThreeFundFrontier(law)
    ax = hm.plots.frontier_lines(frontier, 0.06, constant="std")
    lines = ax.collections[0]
    ring = lines.get_paths()[np.argmin(np.abs(lines.levels - 0.04))]
    w = np.random.default_rng(0).normal(size=(2000, 3))
    w *= 0.04 / np.sqrt(np.sum(w @ COVARIANCE * w, axis=1, keepdims=True))
    moments = law.portfolio(w).moments()
    points = np.column_stack([moments.mean, 0.04 * np.cbrt(moments.skewness)])
    assert ring.contains_points(0.99 * points).all()
    assert not ring.contains_points(1.02 * points).all()
    sharpe_ratio = np.sqrt(MEAN @ np.linalg.solve(COVARIANCE, MEAN))
    assert curve(ax, 0)[0, -1] == pytest.approx(0.06 * sharpe_ratio)


def test_the_surface_is_drawn_whatever_new_memory_holds(law, monkeypatch):
    frontier, empty = hm.portfolio.ThreeFundFrontier(law), np.empty

    def dirty(*args, **options):
        array = empty(*args, **options)
        if array.ndim == 3 and array.dtype == float:
            array.fill(np.finfo(float).max)
        return array

    monkeypatch.setattr(np, "empty", dirty)
    assert "efficient" in drawn(hm.plots.frontier_surface(frontier))


def test_assets_on_the_frontier(law):
    frontier = hm.portfolio.ThreeFundFrontier(law)
    assets = pd.DataFrame({"mean": MEAN, "std": STD, "skewness": [-8.0, 0.0, 1.0]}, NAMES)
    ax = hm.plots.frontier_lines(frontier, constant="mean", assets=assets)
    assert_close(curve(ax, 2), [STD, STD * [-2, 0, 1]])
    assert set(SHOWN) <= set(drawn(ax))
    space = hm.plots.frontier_surface(frontier, assets=assets)
    assert_close(space.lines[2].get_data_3d(), [STD, MEAN, STD * [-2, 0, 1]])
    assert "efficient" in drawn(space)


def test_a_constrained_frontier_with_points_out_of_reach():
    mean, std = np.meshgrid([0.01, 0.02, 0.03], [0.04, 0.05, 0.06])
    grid = hm.portfolio.Frontier(None, mean, std, -std, std, np.diag([3, 0, 0]))
    for plot in hm.plots.frontier_lines, hm.plots.frontier_surface:
        assert "Std (% per period)" in drawn(plot(grid))
    with pytest.raises(ValueError, match="ax is flat"):
        hm.plots.frontier_surface(grid, ax=Figure().add_subplot())


def test_a_fit_stands_for_its_law_and_shows_its_status():
    one = hm.distributions.NormalMixture(
        [0.0], [[1e-4]], 0.0, hm.distributions.TwoPointMixing(0.5, 1.0)
    )
    fields = dict.fromkeys(field.name for field in dataclasses.fields(hm.models.LikelihoodFit))
    fit = hm.models.LikelihoodFit(**fields | {"distribution": one, "status": np.int32(2)})
    ax = hm.plots.density([-0.01, 0.0, 0.02], fit)
    x, y = curve(ax, 0)
    assert_close(y, scipy.stats.norm.pdf(100 * x))
    assert legend(ax) == ["observed", "fitted law (not converged)"]


@pytest.mark.slow
def test_conditional_volatility():
    x = pd.DataFrame([[0.01, 0.0], [-0.03, -0.05], [0.02, 0.0]], columns=NAMES[:2])
    w, garch = np.array([0.25, 0.75]), hm.models.GQARCH(1e-5, arch=0.1, garch=0.8)
    models = {
        "one": hm.models.FactorGARCH([0.0], garch),
        "two": hm.models.FactorGARCH([0.0, 0.0], garch, loadings=[1.0, 2.0], factor=garch),
    }
    ax = hm.plots.conditional_volatility(models, x, {NAMES[1]: 0.75, NAMES[0]: 0.25})
    variance = [1e-4]
    for r in x.to_numpy()[:-1] @ w:
        variance.append(1e-5 + 0.1 * r**2 + 0.8 * variance[-1])
    assert_close(curve(ax, 0)[1] ** 2, variance)
    assert curve(ax, 1)[1, 0] ** 2 == pytest.approx(1e-4 * (1.75**2 + w @ w))


def test_bad_input(law):
    for plot, values, options, message in [
        (hm.plots.density_contours, [law], {"pair": (1, 1)}, "two names or positions"),
        (hm.plots.density_contours, [law], {"pair": ("Gold", 3)}, "two names or positions"),
        (hm.plots.density_contours, [law, np.eye(2)], {}, "all the law's 3"),
        (hm.plots.density_contours, [COVARIANCE], {}, "Pass a NormalMixture"),
        (hm.plots.frontier_lines, [law], {}, "Pass a ThreeFundFrontier"),
        (hm.plots.frontier_lines, [hm.portfolio.ThreeFundFrontier(law), -1], {}, "positive"),
        (hm.plots.conditional_volatility, [law, COVARIANCE], {}, "Pass a FactorGARCH"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot(*values, **options)
