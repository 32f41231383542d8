"""``hmoments fit`` and ``hmoments study gh-errors``."""

import json

import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from tests.models.mixtures import samples
from tests.support import assert_close

NAMES = ["[red]A[/red]", "cash"]
X = samples.hyperbolic(-0.5, 1.0)
QUICK = ["--errors", "outer_product"]


@pytest.fixture
def fit(hmoments, tmp_path):
    def run(*options, x=X):
        dates = pd.bdate_range("2020-01-01", periods=len(x), name="date")
        pd.DataFrame(x, dates, NAMES[: x.shape[1]]).to_csv(tmp_path / "returns.csv")
        return hmoments("fit", tmp_path / "returns.csv", *QUICK, *options)

    return run


def values(mapping):
    return np.array(list(mapping.values()))


@pytest.mark.slow
def test_json_has_the_estimates_tests_funds_and_risk(fit):
    found = fit(
        "--family", "nig", "--compare", "--alpha", 0.01, "--risk-free", 1e-3, "--json"
    ).json()
    expected = hm.fit_gh(X, "nig")
    law, errors = expected.distribution, hm.models.standard_errors(expected, "outer_product").errors
    assert (found["n"], found["p"], found["status"]) == (1000, 2, "ok")
    assert_close(values(found["parameters"]["b"]), law.b, 1e-7)
    assert_close(values(found["standard_errors"]["parameters"]["b"]), errors["b"], 1e-7)
    gain = expected.log_likelihood - hm.fit_gh(X, "nig", symmetric=True).log_likelihood
    assert_close(found["symmetry"]["likelihood_ratio"]["statistic"], 2 * gain, 1e-7)
    robust = hm.models.symmetry_tests(expected, "robust").lagrange_multiplier
    assert_close(
        found["symmetry"]["robust"]["lagrange_multiplier"]["p_value"], robust.p_value, 1e-6
    )
    assert len(found["comparison"]) == 5
    assert all(found["bic"] < other["bic"] for other in found["comparison"].values())

    directions = {
        "equal": np.ones(2),
        "mean_variance": np.linalg.solve(law.covariance, law.mean - 1e-3),
        "skewness_variance": law.b,
    }
    std = np.sqrt(law.covariance.sum()) / 2
    draws = samples.mixture(samples.gig(-0.5, 1.0).rvs(200_000, 1), np.random.default_rng(1))
    for name, direction in directions.items():
        entry = found["portfolios"][name]
        weights = values(entry["weights"])
        assert_close(
            weights, std * direction / np.sqrt(direction @ law.covariance @ direction), 1e-7
        )
        interest = 1e-3 * (1 - weights.sum())
        assert_close(entry["mean"], weights @ law.mean + interest, 1e-7)
        assert_close(entry["value_at_risk"], -np.quantile(draws @ weights + interest, 0.01), 0.15)


@pytest.mark.slow
def test_the_tables_hold_the_jsons_figures_and_keep_names_as_text(fit):
    found, text = fit("--json").json(), fit().out
    rows = [line.split() for line in text.splitlines() if line.startswith(NAMES[0])]
    assert rows[0][-2] == f"{found['parameters']['b'][NAMES[0]]:.4g}"
    assert rows[1][-1] == f"{found['portfolios']['skewness_variance']['weights'][NAMES[0]]:.3f}"
    assert rows[2][-2] == f"{found['assets'][NAMES[0]]['value_at_risk']:.2%}"
    assert f"{found['symmetry']['lagrange_multiplier']['statistic']:.2f}" in text
    robust = found["symmetry"]["robust"]["lagrange_multiplier"]["statistic"]
    assert ["robust", f"{robust:.2f}"] in [line.split()[:2] for line in text.splitlines()]


@pytest.mark.slow
def test_a_poor_fit_warns_and_marks_its_risk_figures(fit):
    outcome = fit("--family", "nig", "--errors", "robust", "--json", x=samples.crashing_market())
    found = outcome.json()
    assert found["status"] == found["portfolios"]["mean_variance"]["status"] == "poor_fit"
    assert found["portfolios"]["mean_variance"]["value_at_risk"] > 0
    assert "far from the sample's" in outcome.err


@pytest.mark.slow
def test_no_frontier_is_drawn_without_a_third_moment(fit):
    heavy = samples.hyperbolic(-2.3, 0.0) / 2
    outcome = fit("--family", "skew_t", "--json", x=heavy)
    found = outcome.json()
    assert (found["status"], list(found["portfolios"])) == ("missing_moments", ["equal"])
    assert found["portfolios"]["equal"]["skewness"] is None
    assert "no third moment" in outcome.err
    required = fit("--family", "skew_t", "--moments", 3, x=heavy)
    assert "skewness-variance" in required.out
    assert "lies on a bound" in required.err


@pytest.mark.slow
def test_a_fit_with_no_maximum_warns_and_gives_no_errors(fit):
    outcome = fit("--family", "laplace", "--symmetric")
    assert (outcome.code, "unbounded" in outcome.out, "Standard" in outcome.out) == (0, True, False)
    assert "no optimum" in outcome.err


@pytest.mark.slow
def test_the_dynamic_model_forecasts_the_next_period(fit):
    x = np.append(X[:-1, :1], [[-0.3]], axis=0)
    found = fit("--dynamic", "--family", "gaussian", "--json", x=x).json()
    law = hm.models.fit_factor_garch(x, "gaussian").distribution
    expected = 1.6448536269514722 * np.sqrt(law.covariance[0, 0]) - law.mean[0]
    assert_close(found["assets"][NAMES[0]]["value_at_risk"], expected, 1e-6)
    assert found["symmetry"] is None
    assert "specific garch" in fit("--dynamic", "--family", "gaussian", x=x).out


@pytest.mark.slow
def test_the_dynamic_model_prints_its_correlation(fit):
    options = "--dynamic", "--correlated", "--family", "gaussian"
    found = fit(*options, "--json").json()["parameters"]["correlation"]
    row = [NAMES[0], "1.00", f"{found[NAMES[0]][NAMES[1]]:.2f}"]
    assert row in [line.split() for line in fit(*options).out.splitlines()]


@pytest.mark.parametrize(
    ("options", "x", "message"),
    [
        (["--family", "gaussian"], X, "Add --dynamic"),
        (["--family", "two_point", "--dynamic"], X, "Leave out --dynamic"),
        (["--correlated"], X, "Add --dynamic"),
        (["--alpha", 2], X, "between 0 and 1"),
        (["--risk-free", "nan"], X, "--risk-free"),
        ([], X[:5], "at least 6 rows"),
        ([], X[:, [0, 0]], "'cash' is constant"),
    ],
)
def test_bad_input_exits_with_one_message(fit, options, x, message):
    outcome = fit(*options, x=x)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.slow
def test_the_study_recovers_the_design_with_errors_that_agree(hmoments, tmp_path):
    options = "--replications", 4, "--simulated-periods", 2000, "--json-file", tmp_path / "out.json"
    outcome = hmoments("study", "gh-errors", *options)
    found = json.loads((tmp_path / "out.json").read_text())
    assert [row["used"] for row in found["rows"]] == [4] * 6
    for row in found["rows"]:
        assert f"{row['log_distance']:.3f} ({row['standard_error']:.3f})" in outcome.out
    for row in found["parameters"]:
        assert abs(row["mean"] - row["truth"]) < 2 * row["median_error"]
    errors = np.reshape([row["median_error"] for row in found["parameters"]], (15, 3))
    assert np.all(errors.max(axis=1) < 1.5 * errors.min(axis=1))
