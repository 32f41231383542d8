import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import hmoments_jax as hm
from tests.report.plots.reading import NAMES, SHOWN, curve, drawn, legend
from tests.support import assert_close, skewed_returns

X = skewed_returns(8, 3)
W = np.array([0.5, 0.8, -0.3])


def backtest(x=X, index=None, rule=lambda past: W):
    index = pd.date_range("2020-01-31", periods=8, freq="ME") if index is None else index
    return hm.labelled(pd.DataFrame(x, index, NAMES)).backtest(rule, 2)


@pytest.mark.parametrize(
    "index",
    [
        None,
        pd.period_range("2020-01", periods=8, freq="M"),
        pd.date_range("2020-01-31", periods=8, freq="ME", tz="Asia/Tokyo"),
    ],
)
def test_wealth_compounds_by_date(index):
    ax = hm.plots.wealth(dict.fromkeys(NAMES, backtest(index=index)))
    assert_close(ax.lines[0].get_ydata(), np.cumprod(1 + X[2:] @ W))
    assert str(ax.lines[0].get_xdata()[0]).startswith("2020-03")
    assert set(SHOWN) <= set(drawn(ax))
    assert len({line.get_linestyle() for line in ax.lines[:3]}) == 3
    assert len(ax.yaxis.get_majorticklocs()) >= 3


def test_a_backtest_without_labels_takes_the_dates_of_its_returns():
    run, dates = backtest(), pd.date_range("2020-01-31", periods=8, freq="ME")
    ax = hm.plots.wealth({"a": run, "b": run.result}, dates=dates)
    assert_close(curve(ax, 1), curve(ax, 0))


def test_wealth_shows_ruin_and_failed_windows():
    x = X.copy()
    x[6] = -0.9, -0.9, 0.5
    ax = hm.plots.wealth(
        backtest(x, rule=lambda past: W if past.returns.index[0].month > 1 else 1 / 0)
    )
    assert (ax.get_yscale(), legend(ax)) == ("linear", ["the rule failed"])
    assert curve(ax, 0)[1, -1] == 0
    assert curve(ax, 1).shape == (2, 1)


def test_weights_stack_longs_and_shorts_apart():
    ax = hm.plots.weights(backtest(), most=2)
    assert legend(ax) == ["1 other", "_cash", SHOWN[1]]
    heights = [band.get_paths()[0].vertices[:, 1] for band in ax.collections]
    spans = [[each.min(), each.max()] for each in heights]
    assert_close(spans, [[0, 0.8], [0.8, 1.3], [1.3, 1.3], [0, 0], [0, 0], [-0.3, 0]])
    assert set(SHOWN) <= set(drawn(hm.plots.weights(backtest().result, names=NAMES)))


def test_contributions_rank_by_size_and_account_for_the_rest():
    parts = {"weight": W, "std": [0.01, 0.05, -0.02], "status": "clipped"}
    ax = hm.plots.contributions(pd.DataFrame(parts, NAMES), measure="std", most=2)
    assert_close([bar.get_width() for bar in ax.patches], [0.05, -0.02])
    assert_close(curve(ax, 0)[0], 0.04 * W[1:])
    assert {*SHOWN[1:], "Total 4.00%, with 1.00% from 1 more (clipped)"} <= set(drawn(ax))


def test_contributions_of_the_array_function():
    part = hm.risk.Contribution(0.03, None, np.array([0.01, 0.02]))
    result = hm.risk.RiskContributions(part, part, part, np.int32(0))
    ax = hm.plots.contributions(result, names=["a", f"{'long ' * 20}end"])
    assert [t.get_text() for t in ax.get_yticklabels()] == ["long long long…long long end", "a"]


def test_given_axes_are_used_and_nothing_global_changes():
    before, ax = dict.copy(matplotlib.rcParams), Figure().add_subplot()
    assert hm.plots.weights(backtest(), ax=ax) is ax
    assert (dict.copy(matplotlib.rcParams), pyplot.get_fignums()) == (before, [])


def test_bad_input_opens_no_figure():
    run = backtest()
    for plot, value, options, message in [
        (hm.plots.wealth, X, {}, "ndarray. Pass the result of one backtest"),
        (hm.plots.wealth, {"a": run, "b": run.result}, {}, "Some backtests have dates"),
        (hm.plots.wealth, dict.fromkeys(range(13), run), {}, "from 1 to 12"),
        (hm.plots.weights, run, {"names": ["a"]}, "1 entries for 3 assets"),
        (hm.plots.weights, run.result, {"dates": run.weights.index}, "6 entries.* 8 rows"),
        (hm.plots.weights, run, {"most": 0}, "most is 0"),
        (hm.plots.contributions, run.weights, {}, "a table with 'expected_shortfall'"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot(value, **options)
    assert not pyplot.get_fignums()


def test_breaches_are_the_returns_below_minus_the_var():
    r = pd.Series([0.01, -0.05, -0.03, -0.04], pd.date_range("2020-01-31", periods=4, freq="ME"))
    ax = hm.plots.breaches(r, [0.03, 0.03, 0.03, 0.05], ax=Figure().add_subplot())
    assert_close(curve(ax, 1)[1], [-0.03, -0.03, -0.03, -0.05])
    assert curve(ax, 2)[1].tolist() == [-0.05]
    assert "1 of 4 breached (25.00%)" in drawn(ax)
    with pytest.raises(ValueError, match="one forecast for each"):
        hm.plots.breaches(r, [0.03, 0.03])
