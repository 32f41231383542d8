import dataclasses

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import hmoments_jax as hm
from tests.report.plots.reading import NAMES, SHOWN, curve, drawn, legend
from tests.support import assert_close

X = np.random.default_rng(0).standard_t(5, (60, 3)) / 50
SHAPES = pd.DataFrame({"skewness": [-1.0, -1.0, 1.0], "excess_kurtosis": [1.0, 6.0, 3.0]}, NAMES)


def funds():
    """A ``FundRisk`` whose every field has other numbers."""
    fields = {"moments": hm.Moments(0, 1, *SHAPES.to_numpy().T)}
    for i, field in enumerate(dataclasses.fields(hm.risk.FundRisk)[1:], start=1):
        figures = i / 100 + np.array([0.003, 0.001, 0.002])
        tests = [hm.risk.Significance(None, each) for each in (figures, 2 * figures)]
        fields[field.name] = (
            hm.risk.GoodnessOfFit(*tests, None, None)
            if field.name.endswith("test")
            else hm.risk.TailRisk(figures / 2, figures, np.array([0, 0, 5 * (i % 2)]))
        )
    return hm.risk.FundRisk(**fields)


def test_the_region_sorts_and_names_the_assets():
    ax = hm.plots.cornish_fisher_region(SHAPES)
    assert legend(ax)[2:] == ["2 inside", "1 outside"]
    assert_close(curve(ax, 1), [[-1], [1]])
    assert set(SHOWN) <= set(drawn(ax))
    assert legend(hm.plots.cornish_fisher_region(funds())) == legend(ax)


def test_the_shaded_region_is_where_the_cubic_increases():
    s, k = np.array([0.1, 0.1, -0.2]), np.array([0.01, 0.1, 0.2])
    increases = s**2 < 3 * (k - 2 * s**2) * (1 + 5 * s**2 - 3 * k)
    moments = hm.distributions.cornish_fisher_moments(s, k)
    outline = hm.plots.cornish_fisher_region().collections[0].get_paths()[0]
    assert list(outline.contains_points(np.column_stack(moments[2:]))) == list(increases)
    assert list(increases) == [False, True, True]


def test_returns_give_sample_moments_and_the_uncorrected_ones():
    ax = hm.plots.cornish_fisher_region(X, uncorrected=True)
    starts = np.array([curve(ax, i)[:, 0] for i in range(3)]).T
    assert_close(starts, [f(X, bias=False) for f in (scipy.stats.skew, scipy.stats.kurtosis)])
    law = hm.distributions.UncorrectedCornishFisher(0.0, 1.0, *starts)
    assert_close(curve(ax, 3), law.moments()[2:])


def test_assets_without_moments_are_counted():
    ax = hm.plots.cornish_fisher_region(hm.Moments(0, 1, [0, 0, 0, 0], [1, 2, 3, np.inf]))
    assert ax.get_title("right").startswith("1 without finite moments")


def test_p_values():
    ax = hm.plots.p_values(hm.risk.Significance(None, np.array([0.9, np.nan, 0.05, 0.3])))
    assert_close(curve(ax, 0), [[0.25, 0.5, 0.75], [0.05, 0.3, 0.9]])
    assert legend(ax) == ["1 of 3 rejected at 5%, 1 untested"]
    ax = hm.plots.p_values(funds(), test="jarque_bera")
    assert_close(curve(ax, 2)[1], np.sort(funds().gaussian_test.jarque_bera.p_value))
    assert "Jarque" in ax.get_ylabel()


def test_shortfalls_pair_each_asset_and_hollow_the_doubtful():
    result = funds()
    ax = hm.plots.shortfalls(result, "shrunk", against="corrected", measure="value_at_risk")
    x, y = result.corrected.value_at_risk, result.shrunk.value_at_risk
    assert_close(curve(ax, 0), [x[:2], y[:2]])
    assert_close(curve(ax, 1), [x[2:], y[2:]])
    assert ax.lines[1].get_markerfacecolor() == "none"
    assert len(legend(hm.plots.shortfalls(result))) == 5


def test_shortfalls_of_a_labelled_table():
    data = hm.labelled(pd.DataFrame(X, columns=NAMES), "sample")
    ax = hm.plots.shortfalls(data.risk(method=["gaussian", "historical"]))
    normal = scipy.stats.norm.pdf(scipy.stats.norm.ppf(0.05)) / 0.05 * X.std(0, ddof=1) - X.mean(0)
    shown = np.hstack([curve(ax, 0), curve(ax, 1)])
    assert_close(shown, [-np.sort(X, axis=0)[:3].mean(axis=0), normal])


def test_bad_input():
    risk = funds().corrected
    for plot, value, message in [
        (hm.plots.p_values, [0.2, 3.1], "outside 0 to 1"),
        (hm.plots.shortfalls, X, "Pass a FundRisk"),
        (hm.plots.shortfalls, {"historical": risk}, "at least two"),
        (hm.plots.shortfalls, {"a": risk, "b": risk}, "Unknown method 'historical'"),
        (hm.plots.shortfalls, {"a": hm.risk.TailRisk(X, X, X)}, "single alpha"),
        (hm.plots.cornish_fisher_region, SHAPES[["skewness"]], "no column 'excess_kurtosis'"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot(value)
