"""``hm.tear_sheet``."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import hmoments_jax as hm
from hmoments_jax.report import sheet as module
from hmoments_jax.report.rendering import Picture
from tests.report.plots.reading import NAMES, SHOWN, curve
from tests.report.reading import Page
from tests.support import assert_close, skewed_returns

DATES = pd.date_range("2020-01-31", periods=8, freq="ME")
FRAME = pd.DataFrame(skewed_returns(8, 3), DATES, list("abc"))
X, W = FRAME.to_numpy(), np.array([0.5, 0.8, -0.3])
CASH = pd.Series(np.linspace(0.001, 0.002, 8), DATES)


def rule(past):
    if past.returns.index[-1].month in (4, 5):
        raise ValueError("<i>no data</i>")
    return W


@pytest.fixture(scope="module")
def run():
    return hm.labelled(FRAME).backtest(rule, 2, costs=0.001, risk_free=CASH)


@pytest.fixture
def axes(monkeypatch):
    """The axes of each picture, which are then not rendered."""
    found = []

    def keep(plot, *args, inches, **options):
        found.append(plot(*args, ax=Figure().add_subplot(), **options))
        return Picture("", 0, 0)

    monkeypatch.setattr(module, "picture", keep)
    return found


def test_the_page_has_the_figures_and_names_stay_text(run, tmp_path):
    script, long = "<script>alert(1)</script>", [f"{'x' * 40}{i}{'y' * 40}" for i in (1, 2)]
    runs = {script: run} | dict.fromkeys([*NAMES, *long], FRAME["a"])
    sheet = hm.tear_sheet(runs, tmp_path / "out.html", title="</title>{{ 7*7 }}")
    page = Page(tmp_path / "out.html")
    assert page.source == sheet.html
    assert page.text.count("</title>{{ 7*7 }}") == 2
    assert not page.tags & {"script", "link", "iframe", "i", "b"}
    assert all(each.startswith("data:image/") for each in page.addresses)

    shown = [script, *SHOWN, *[f"{'x' * 14}…{'y' * 13}"] * 2]
    labels = [f"{i}. {name}" for i, name in enumerate(shown, 1)]
    assert page.after("Measure", 6) == labels
    assert [set(labels) <= set(each) for each in page.pictures()] == [True, True, True, False]
    assert f"is {long[1]}" in page.text
    expected = run.performance()
    for label, key in ("Sortino ratio", "sortino_ratio"), ("Calmar ratio", "calmar_ratio"):
        assert page.after(label) == [f"{expected[key]:.2f}".replace("-", "−")]
    assert page.after("Status", 2) == ["failed windows", "fine"]
    assert any(each.endswith("ValueError: <i>no data</i>") for each in page.text)

    (inner,) = re.fullmatch(
        r'<iframe [^>]*sandbox="allow-same-origin" srcdoc="([^"<]*)"[^<]*</iframe>',
        sheet._repr_html_(),
    ).groups()
    assert html.unescape(inner) == sheet.html
    assert "failed_windows" in repr(sheet)
    assert len(repr(sheet)) < 2000
    assert not pyplot.get_fignums()


def test_the_pictures_show_the_run(run, axes):
    sheet = hm.tear_sheet(run, window=3)
    wealth, drawdown, risk, turnover = (curve(ax, 0)[1] for ax in axes)
    returns = np.asarray(run.result.returns)
    assert_close(wealth, run.result.wealth)
    assert_close(drawdown, run.result.drawdown)
    assert_close(risk[2:], [12**0.5 * returns[t : t + 3].std(ddof=1) for t in range(4)])
    assert_close(turnover, np.append(0, np.cumsum(run.result.turnover[1:])))
    assert len({ax.get_xlim() for ax in axes}) == 1
    assert "failed on 2 windows, first at 2020-05-31 (the rule raised" in sheet.cautions[-1]


def test_every_form_of_a_run_has_the_same_measures(run, axes):
    returns = run.periods["returns"]
    forms = {"labelled": run, "plain": run.result, "series": returns, "array": returns.to_numpy()}
    sheet = hm.tear_sheet(forms, benchmark=FRAME["b"], dates=DATES, gamma=3)
    expected = run.performance(benchmark=FRAME["b"], gamma=3).drop(["status", "periods_per_year"])
    assert sheet.measures.index.tolist() == [*forms, "benchmark"]
    for name in forms:
        keys = expected.index.drop(
            [] if name in ("labelled", "plain") else ["turnover", "herfindahl"]
        )
        assert_close(sheet.measures.loc[name, keys].astype(float), expected[keys].astype(float))
    assert not any("leaves out" in each for each in sheet.cautions)


def test_runs_are_compared_over_the_periods_that_they_share(run, axes):
    sheet = hm.tear_sheet(
        {"run": run, "funds": hm.labelled(FRAME[:7])}, benchmark="run", risk_free=0.0
    )
    assert sheet.measures.index.tolist() == ["run", "funds: a", "funds: b", "funds: c"]
    growth = np.prod(1 + np.c_[run.result.returns[:5], X[2:7]], axis=0)
    assert_close(sheet.measures["geometric_mean"], growth ** (12 / 5) - 1)
    assert_close([curve(axes[0], i)[1, -1] for i in (0, 2, 3, 4)], growth)
    assert sheet.measures["status"].tolist() == ["failed_windows", "ok", "ok", "ok"]
    assert "leaves out 1 of run, 2 of funds: a," in sheet.cautions[1]


def test_ruin_and_the_lack_of_risk_are_put_in_words(axes, tmp_path):
    table = np.c_[np.append(X[:5, 0], -1), np.full(6, 0.01), np.zeros(6)]
    sheet = hm.tear_sheet(table, tmp_path / "out.html", periods_per_year=4)
    page = Page(tmp_path / "out.html")
    assert page.after("Calmar ratio", 3) == ["−1.00", "∞", "n/a"]
    assert page.after("Status", 3) == ["ruined", "fine", "fine"]
    assert sheet.cautions[0].startswith("column 0: All wealth was lost by row 5.")
    assert "column 1: Its wealth never fell, so it has no finite Calmar ratio." in page.text
    assert "6 quarters, rows 0 to 5." in page.text
    assert len(axes) == 3


def test_ruin_before_the_shared_periods_is_still_ruin(axes):
    frame = FRAME.copy()
    frame.iloc[2] = -0.9, -0.9, 0.5
    ruined = hm.labelled(frame).backtest(lambda past: W, 2)
    sheet = hm.tear_sheet({"ruined": ruined, "late": FRAME["a"][3:]})
    assert sheet.measures["status"].tolist() == ["ruined", "ok"]
    assert sheet.measures.loc["ruined", ["geometric_mean", "max_drawdown"]].tolist() == [-1, 1]
    assert not curve(axes[0], 0)[1].any()


def test_gaps_are_put_in_words(axes):
    frame = FRAME.copy()
    frame.iloc[6:, 1] = np.nan
    run = hm.labelled(frame, missing="keep", min_periods=2).backtest(lambda past: W, 2)
    _, gap, unlisted = hm.tear_sheet(run).cautions
    assert gap.startswith("In 1 month, first at 2020-07-31, a holding had no return")
    assert unlisted.startswith("In 1 month, first at 2020-08-31, the rule wanted an asset")


def test_bad_input_is_explained_and_leaves_the_old_page(run, tmp_path):
    (path := tmp_path / "out.html").write_text("old")
    for runs, options, message in [
        (run.result, {}, "Pass periods_per_year"),
        (run, {"periods_per_year": 0}, "12 for months"),
        ([run, run], {}, "a dict by name"),
        ({}, {}, "from 1 to 12"),
        (np.tile(X, 5), {}, "15 series"),
        ({"a": run, "b": run.result}, {}, "or pass dates"),
        ({"a": run, "b": FRAME["a"][1::2]}, {}, "Compound all returns"),
        (FRAME[::-1], {}, "oldest to newest"),
        (FRAME[:2], {}, "needs 3 periods"),
        (FRAME.shift(), {}, "missing value"),
        (100 * FRAME, {}, "fractions"),
        (X, {"dates": DATES[1:]}, "7 entries"),
        (run, {"benchmark": FRAME["a"][3:]}, "no return for 2020-03-31"),
        (run, {"benchmark": FRAME}, "3 columns"),
        (FRAME, {"benchmark": "d"}, "the runs are 'a'"),
        ({"benchmark": run}, {"benchmark": run}, "repeats 'benchmark'"),
        (run, {"risk_free": CASH[3:]}, "no row for 2020-03-31"),
        (run, {"window": 6}, "less than the 6 periods"),
    ]:
        with pytest.raises(hm.errors.InputError, match=message):
            hm.tear_sheet(runs, path, **options)
    assert path.read_text() == "old"
    with pytest.raises(hm.errors.InputError, match="by keyword"):
        hm.tear_sheet(run, 12)
    with pytest.raises(hm.errors.FileError, match="no folder"):
        hm.tear_sheet(run, tmp_path / "absent" / "out.html")
