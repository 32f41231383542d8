"""The report's forecast, intervals and cautions, and ``hmoments var-backtest``."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import hmoments_jax as hm
from tests.cli.test_report import write
from tests.support import assert_close, skewed_returns

X, LONG, EQUAL = skewed_returns(24, 3), skewed_returns(120, 3), np.full(3, 1 / 3)
slow = pytest.mark.slow


@slow
def test_the_json_has_the_library_s_figures(hmoments, tmp_path):
    report = hmoments("report", write(tmp_path / "x.csv", X), "--json").json()
    equal, law = report["portfolios"]["equal"], hm.forecast(X)
    assert_close(equal["forecast"]["std"], np.std(law.scenarios @ EQUAL))
    assert equal["forecast"]["status"] == "too_few_observations"
    assert_close(equal["sample"]["skewness"], stats.skew(X @ EQUAL, bias=False))
    var = equal["intervals"]["value_at_risk"]
    assert var["lower"] < equal["sample"]["value_at_risk"] == pytest.approx(var["estimate"])
    assert (report["horizon"], report["shrunk"]) == (1, True)


@pytest.mark.slow
def test_tables_say_when_they_are_shrunk(hmoments, tmp_path):
    file, page = write(tmp_path / "x.csv", X), tmp_path / "page.html"
    shrunk, plain = (
        hmoments("report", file, "--estimator", e).out for e in ("shrinkage", "sample")
    )
    assert (shrunk.count("from shrunk moments"), plain.count("shrunk")) == (4, 0)
    assert "Forecast for the next period" in shrunk[:1000]
    hmoments("report", file, "--html", page)
    for words in "Forecast for the next month", "95% intervals", "from shrunk moments":
        assert words in page.read_text(encoding="utf-8")
    table = pd.DataFrame(X)
    assert "shrunk" in repr(hm.labelled(table))
    assert "shrunk" not in repr(hm.labelled(table, "sample"))


@slow
def test_a_horizon(hmoments, tmp_path):
    options = "--horizon", 12, "--seed", 3, "--json"
    equal = hmoments("report", write(tmp_path / "x.csv", LONG), *options).json()["portfolios"][
        "equal"
    ]
    law = hm.forecast(LONG, 12, jax.random.key(3))
    assert_close(equal["forecast"]["value_at_risk"], hm.value_at_risk(law, weights=EQUAL), 1e-8)
    assert hmoments("report", "--horizon", 0).code == 2


@slow
def test_cautions_for_a_crash_smoothing_and_stale_prices(hmoments, tmp_path):
    def report(x, *options):
        return hmoments("report", write(tmp_path / "x.csv", x), "--json", *options).json()

    def says(report, words):
        return any(words in caution for caution in report["cautions"])

    crash, smooth, stale = LONG.copy(), LONG.copy(), LONG.copy()
    crash[50], stale[-6:, 2] = -0.5, 0
    smooth[:, 1] = signal.lfilter([0.4], [1, -0.6], LONG[:, 1])
    words = (
        "Shrinkage moves the tail risk of the equal",
        "'Fund 1' look smoothed",
        "'Fund 2' have stopped",
    )
    for x, own in zip((crash, smooth, stale), words, strict=True):
        assert says(report(x, "--alpha", 0.01), own)
        assert not says(report(LONG, "--alpha", 0.01), own)
    unsmoothed = report(smooth, "--unsmooth", "--estimator", "sample")
    assert not says(unsmoothed, "smoothed")
    assert_close(unsmoothed["assets"]["Fund 1"]["std"], hm.risk.unsmooth(smooth)[:, 1].std(ddof=1))


@slow
def test_a_file_too_short_for_a_forecast_still_gets_its_report(hmoments, tmp_path):
    arguments = "report", write(tmp_path / "x.csv", X[:6]), "--estimator", "sample"
    report = hmoments(*arguments, "--json", "--html", tmp_path / "page.html").json()
    equal = report["portfolios"]["equal"]
    assert equal["forecast"]["value_at_risk"] is equal["intervals"]["std"]["lower"] is None
    assert "There is no forecast, which needs at least 12 periods." in report["cautions"]
    assert "n/a to n/a" in hmoments(*arguments).out


@slow
def test_var_backtest(hmoments, tmp_path):
    (tmp_path / "w.csv").write_text("asset,weight\nFund 2,0.25\nFund 0,0.75\n")
    arguments = "var-backtest", write(tmp_path / "x.csv", LONG), "--weights", tmp_path / "w.csv"
    found = hmoments(*arguments, "--alpha", 0.1, "--plot", tmp_path / "b.png", "--json").json()
    w, methods = np.array([0.75, 0, 0.25]), found["results"][0]["methods"]
    r, var = LONG @ w, hm.risk.rolling_forecast(LONG, w, 60, 0.1).value_at_risk
    assert_close(methods["forecast"]["quantile_loss"], hm.risk.quantile_loss(r[60:], var, 0.1))
    breaches = sum(r[t] < np.sort(r[t - 60 : t])[5] for t in range(60, 120))
    assert methods["historical"]["breaches"] == breaches
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
    assert "VaR at 10%: 6.0 breaches are due" in hmoments(*arguments, "--alpha", 0.1).out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--window", 24), "leaves none of the 24 periods"),
        (("--alpha", 5), "strictly between 0 and 1"),
        (("--plot", "b.txt"), "ends in .png, .svg or .pdf"),
    ],
)
def test_var_backtest_refuses(hmoments, tmp_path, options, message):
    outcome = hmoments("var-backtest", write(tmp_path / "x.csv", X), *options)
    assert outcome.code == 2
    assert message in outcome.err


@slow
def test_padding_changes_no_figure_of_the_forecast(hmoments, tmp_path):
    report = hmoments("report", write(tmp_path / "x.csv", X[:22]), "--json").json()
    expected = hm.tail_risk(hm.forecast(X[:22]), weights=EQUAL).expected_shortfall
    assert_close(report["portfolios"]["equal"]["forecast"]["expected_shortfall"], expected)
