"""``hmoments report``, from a file to its figures."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats

import hmoments_jax as hm
from tests.support import assert_close, skewed_returns

X = skewed_returns(24, 3)
NAMES = ["Bonds", "[bold]Stocks[/bold]", "Gold"]


def write(path, x, names=None):
    dates = pd.date_range("2020-01-31", periods=len(x), freq="ME", name="date")
    pd.DataFrame(x, dates, names or [f"Fund {i}" for i in range(x.shape[1])]).to_csv(path)
    return path


@pytest.fixture
def file(tmp_path):
    return write(tmp_path / "returns.csv", X, NAMES)


@pytest.mark.slow
def test_the_example_data_and_an_optimum_no_worse_than_slsqp(hmoments):
    report = hmoments("report", "--json", "--max-weight", 0.2).json()
    assert (report["n"], report["p"], report["portfolios"]["optimal"]["status"]) == (819, 30, "ok")
    assert 0 < sum(report["intensity"]["coskewness"].values()) <= 1
    m, utility = hm.estimate(hm.example_returns()), hm.CRRA().value
    peer = scipy.optimize.minimize(
        lambda w: -100 * float(utility(m, w)),
        np.full(30, 1 / 30),
        method="SLSQP",
        bounds=[(0, 0.2)] * 30,
        constraints=scipy.optimize.LinearConstraint(np.ones(30), 1, 1),
        tol=1e-12,
    )
    w = np.array(list(report["portfolios"]["optimal"]["weights"].values()))
    assert (w.min(), w.max(), w.sum()) == (0, 0.2, pytest.approx(1, abs=1e-12))
    assert utility(m, w) >= -peer.fun / 100 - 1e-12


def test_given_weights_are_matched_by_name(hmoments, file, tmp_path):
    (tmp_path / "weights.csv").write_text("asset,weight\nGold,60%\nBonds,30%\n")
    options = "--estimator", "sample", "--risk-method", "gaussian", "--alpha", 0.01
    report = hmoments(
        "report", file, "--weights", tmp_path / "weights.csv", *options, "--json"
    ).json()
    given, r = report["portfolios"]["given"], X @ [0.3, 0, 0.6]
    assert given["weights"] == dict(zip(NAMES, [0.3, 0, 0.6], strict=True))
    assert_close(given["skewness"], scipy.stats.skew(r, bias=False))
    assert_close(given["value_at_risk"], -scipy.stats.norm.ppf(0.01, r.mean(), r.std(ddof=1)))
    assert_close(sum(each["std"] for each in given["contributions"].values()), given["std"])
    assert given["methods"]["historical"]["status"] == "too_few_observations"
    assert "The given weights add to 90.0%. The rest counts as idle cash." in report["cautions"]
    assert report["intensity"] == {"coskewness": {}}


@pytest.mark.slow
def test_targets_and_the_terminal(hmoments, file):
    options = file, "--estimator", "sample", "--coskewness-targets", "zero,iid"
    intensity = hmoments("report", *options, "--json").json()["intensity"]["coskewness"]
    assert_close(list(intensity.values()), hm.shrink_coskewness(X, list(intensity)).intensity)
    shown = hmoments("report", *options)
    assert shown.code == 0
    for text in (*NAMES, "uncorrected", "contributions", f"{intensity['zero']:.3f}"):
        assert text in shown.out
    assert hm.Status.TOO_FEW_OBSERVATIONS.message in shown.out


@pytest.mark.slow
def test_more_assets_than_rows_with_a_constant_and_a_repeated_column(hmoments, tmp_path):
    x = skewed_returns(8, 9)
    x[:, 0], x[:, 1] = 0.001, x[:, 2]
    report = hmoments("report", write(tmp_path / "wide.csv", x), "--json").json()
    optimal = report["portfolios"]["optimal"]
    assert optimal["converged"]
    assert optimal["objective"] >= 0.001 - 1e-12
    assert report["assets"]["Fund 0"]["value_at_risk"] == pytest.approx(-0.001)
    assert any("seem riskless by chance" in caution for caution in report["cautions"])


@pytest.mark.slow
def test_a_single_asset(hmoments, tmp_path):
    report = hmoments("report", write(tmp_path / "one.csv", X[:, :1]), "--json").json()
    assert report["portfolios"]["optimal"]["weights"] == {"Fund 0": 1}
    assert_close(report["portfolios"]["equal"]["mean"], X[:, 0].mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--max-weight", 0.2], "upper bounds of the 3 assets add to 0.6"),
        (["--alpha", 5], "alpha"),
        (["--coskewness-targets", "zero,nil"], "Unknown target 'nil'"),
        (["--weights", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_options_exit_2_with_one_message(hmoments, file, options, message):
    outcome = hmoments("report", file, "--estimator", "sample", *options)
    assert (outcome.code, outcome.out, outcome.err.count("Error")) == (2, "", 1)
    assert message in outcome.err


def test_too_few_rows(hmoments, tmp_path):
    outcome = hmoments("report", write(tmp_path / "short.csv", X[:3]))
    assert outcome.code == 2
    assert "rows, but the returns have 3" in outcome.err


def test_without_the_examples_it_simulates_and_says_so(monkeypatch, capsys):
    from hmoments_jax.cli.reading import Reading

    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert Reading().load(None).attrs["source"] == "simulated data"
    assert "simulated" in capsys.readouterr().err
