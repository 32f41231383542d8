"""The command and the study behind it, in one file so that they share one compiled solver."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import hmoments_jax as hm
from hmoments_jax.core.dates import periods_in_a_year
from tests.report.reading import Page
from tests.support import assert_close, skewed_returns

pytestmark = pytest.mark.slow

N, P, WINDOW = 40, 4, 20
X = (2 * skewed_returns(N, P)).round(6)
DATES = pd.date_range("2001-01-31", periods=N, freq="ME", name="date")
KEY = jax.random.key(0)
TARGETS = ("zero", "iid", "independent")


def study(x=X, **options):
    return jax.device_get(hm.studies.compare_allocations(KEY, x, WINDOW, 12, **options))


@pytest.fixture
def file(tmp_path):
    pd.DataFrame(X, DATES, list("abcd")).to_csv(tmp_path / "returns.csv")
    return tmp_path / "returns.csv"


def test_each_portfolio_solves_the_papers_problem_with_its_own_estimator():
    result, past = study(lower=0.05, upper=0.5), X[7 : 7 + WINDOW]
    centred = past - past.mean(axis=0)
    sample = np.einsum("ti,tj,tk->ijk", *[centred] * 3) * WINDOW / (WINDOW - 1) / (WINDOW - 2)
    diagonal = np.einsum("ij,jk->ijk", np.eye(P), np.eye(P))
    targets = np.array([0 * sample, diagonal * np.einsum("iii", sample) / P, diagonal * sample])
    share, covariance = (
        float(hm.shrink_covariance(past, "independent").intensity[0]),
        np.cov(past.T),
    )
    covariance = (1 - share) * covariance + share * np.diag(np.diag(covariance))

    singles = [float(hm.shrink_coskewness(past, name).intensity[0]) for name in TARGETS]
    intensities = np.vstack([np.diag(singles), hm.shrink_coskewness(past).intensity])
    assert_close(result.intensity[7], intensities, 1e-8)
    for j, intensity in enumerate([np.zeros(3), *intensities], start=1):
        third = sample + np.tensordot(intensity, targets - sample, 1)
        for i, gamma in enumerate([15, 25, 50]):
            best = minimize(
                lambda w, g=gamma, t=third: 50 * w @ (covariance - (g + 1) / 3 * t @ w) @ w,
                np.full(P, 1 / P),
                method="SLSQP",
                bounds=[(0.05, 0.5)] * P,
                constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
                tol=1e-14,
            )
            np.testing.assert_allclose(result.runs.weights[i, j, 7], best.x, atol=1e-5)
    assert np.all(result.runs.weights[:, 0] == 1 / P)
    assert not result.runs.status.any()


def test_the_measures_belong_to_their_runs_and_risk_aversions():
    result = study(upper=0.5, costs=0.002, risk_free=0.001)
    assert_close(result.runs.costs, 0.002 * result.runs.turnover)
    r, power = result.runs.returns, 1 - result.gammas[:, None]
    certain = np.mean((1 + r) ** power[..., None], axis=2) ** (12 / power)
    assert_close(result.versus_equal.estimate.utility_gain, certain / certain[:, :1] - 1)
    assert_close(result.versus_sample.estimate.utility_gain, certain / certain[:, 1:2] - 1)
    sharpe = np.sqrt(12) * (r.mean(axis=2) - 0.001) / r.std(axis=2, ddof=1)
    assert_close(result.performance.sharpe_ratio, sharpe)


def test_later_returns_change_no_earlier_weight():
    before, after = (study(x, upper=0.5).runs.weights for x in (X, np.vstack([X[:30], -X[30:]])))
    assert np.array_equal(before[:, :, :11], after[:, :, :11])
    assert not np.allclose(before[:, 1:, 11], after[:, 1:, 11])


def test_json_holds_the_study(hmoments, file):
    options = "--gamma 5,10,20 --min-weight 0.1 --max-weight 0.4 --costs 0.002 --level 0.8"
    found = hmoments("backtest", file, *options.split(), "--json").json()
    expected = study(gammas=(5, 10, 20), lower=0.1, upper=0.4, costs=0.002, level=0.8)
    design = [found[key] for key in ("n", "p", "window", "every", "periods_per_year", "first")]
    assert design == [N, P, WINDOW, 1, 12, "2002-09-30"]
    assert [each["gamma"] for each in found["results"]] == [5, 10, 20]
    multi = found["results"][2]["portfolios"]["multi"]
    assert multi["turnover"] == pytest.approx(expected.performance.turnover[2, 5])
    for end, value in multi["versus_sample"]["utility_gain"].items():
        assert value == pytest.approx(getattr(expected.versus_sample, end).utility_gain[2, 5])
    assert (multi["status"], multi["failed_windows"]) == ("ok", {})
    median = np.median(expected.intensity[:, 1, 1])
    assert found["intensity"]["iid"]["median"] == pytest.approx(median)


def test_the_tables_hold_the_study(hmoments, file):
    text, expected = hmoments("backtest", file).out, study(upper=1.0)
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert "measure gamma equal sample zero iid independent multi" in lines
    deviations = " ".join(f"{100 * value:.3f}" for value in expected.performance.std[0])
    assert f"Standard deviation, % 15 {deviations}" in lines
    gap = expected.versus_sample
    ends = zip(
        100 * gap.lower.utility_gain[2, 2:], 100 * gap.upper.utility_gain[2, 2:], strict=True
    )
    assert "50 " + " ".join(f"[{low:.3f}, {high:.3f}]" for low, high in ends) in lines
    assert "Warning" not in text
    assert text.count("Turnover") == 1
    assert hmoments("backtest", file, "--all-intervals").out.count("Turnover") == 3


def test_the_tear_sheet_holds_the_study(hmoments, file, tmp_path):
    options = "--risk-free", 0.001, "--json", "--html"
    results = hmoments("backtest", file, *options, tmp_path / "out.html").json()["results"]
    page = Page(tmp_path / "out.html")
    assert len(page.pictures()) == 12
    assert "20 months, 2002-09-30 to 2004-04-30." in page.source
    for result in results:
        page.text = page.text[page.text.index("Measure") + 1 :]
        portfolios = result["portfolios"].values()
        for label, form, values in [
            ("Sortino ratio", ".2f", [each["sortino_ratio"] for each in portfolios]),
            ("Calmar ratio", ".2f", [each["calmar_ratio"] for each in portfolios]),
            (
                "Utility gain",
                ".2%",
                [p["versus_equal"]["utility_gain"]["estimate"] for p in portfolios],
            ),
        ]:
            assert page.after(label, 6) == [f"{v:z{form}}".replace("-", "−") for v in values]
    assert "would replace the input" in hmoments("backtest", file, *options, file).err


def test_failed_windows_and_ruin_are_shown(hmoments, file, monkeypatch):
    result = jax.tree.map(np.array, study(upper=1.0))
    result.runs.failed[1, 3, [2, 4]] = True
    result.runs.status[1, 3, [2, 4]] = hm.Status.NOT_CONVERGED
    result.status[2, 1] = hm.Status.RUINED
    monkeypatch.setattr(hm.studies, "compare_allocations", lambda *_, **__: result)
    text = hmoments("backtest", file).out
    assert "iid at gamma 25 kept its holdings where a window failed (2 not_converged)" in text
    assert "sample at gamma 50 has the status ruined" in text
    iid = hmoments("backtest", file, "--json").json()["results"][1]["portfolios"]["iid"]
    assert iid["failed_windows"] == dict.fromkeys(["2002-11-30", "2003-01-31"], "not_converged")


@pytest.mark.parametrize(
    ("frequency", "expected"),
    [("YE", 1), ("QE", 4), ("ME", 12), ("W", 52), ("B", 252), ("D", 365), ("10D", 37)],
)
def test_the_dates_give_the_length_of_a_year(frequency, expected):
    dates = pd.date_range("2001-01-01", periods=60, freq=frequency)
    assert periods_in_a_year(dates) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--window 38", "shorter window"),
        ("--max-weight 0.2", "at least 0.25"),
        ("--gamma 0", "above 0"),
        ("--gamma high", "--gamma"),
        ("--costs 10", "basis points"),
        ("--level 95", "such as 0.95"),
        ("--block-length 11", "at most 10"),
    ],
)
def test_bad_options_exit_with_one_message(hmoments, file, options, message):
    outcome = hmoments("backtest", file, *options.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_file_needs_two_assets_and_a_frequency(hmoments, file):
    pd.DataFrame(X, columns=list("abcd")).to_csv(file, index=False)
    assert "--periods-per-year" in hmoments("backtest", file).err
    assert hmoments("backtest", file, "--periods-per-year", 12, "--json").json()["first"] == "20"
    pd.DataFrame(X[:, 0], DATES, ["a"]).to_csv(file)
    assert "at least two columns" in hmoments("backtest", file).err
