"""The PRIAL study shares its work between estimators, and must equal the plain way."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import hmoments_jax as hm
from tests.moments import dense
from tests.support import assert_close, skewed_returns

KEY = jax.random.key(0)


def samples(model, n, count):
    keys = jax.vmap(functools.partial(jax.random.fold_in, KEY))(np.arange(count))
    return np.asarray(jax.vmap(lambda key: model.simulate(key, n))(keys))


def prials(estimates, baseline, truth):
    """The PRIAL on the sum of the assets, its standard error, and the PRIAL on the tensor."""
    errors = [(each - truth).reshape(len(each), -1) for each in (estimates, baseline)]
    ours, theirs = (error.sum(axis=1) ** 2 for error in errors)
    slope = np.array([1, -ours.mean() / theirs.mean()]) / theirs.mean()
    error = np.sqrt(slope @ np.cov(ours, theirs) @ slope / len(ours))
    tensor = 1 - np.sum(errors[0] ** 2) / np.sum(errors[1] ** 2)
    return 100 * np.array([1 - ours.mean() / theirs.mean(), error, tensor])


@pytest.mark.parametrize(
    ("order", "design", "shrink"),
    [(3, "skew_t", hm.shrink_coskewness), (4, "nig", hm.shrink_excess_cokurtosis)],
)
@pytest.mark.slow
def test_rows_equal_dense_tensors_from_the_public_estimators(order, design, shrink):
    model, fewer = hm.studies.prial_design(design, 5), hm.studies.prial_design(design, 3)
    rows = hm.studies.prial_study(hm.studies.Runner(KEY, 30), model, [10], [3], order)
    rows = {(row.estimator, row.loss): row for row in rows}
    xs, m = samples(model, 10, 30)[:, :, :3], fewer.comoments()
    truth = np.asarray((m.coskewness if order == 3 else m.excess_cokurtosis).dense())
    baseline = np.array([dense.k_statistic(x, order) for x in xs])
    for estimator, loss in [("multi", "unbiased"), ("iid", "plugin")]:
        targets = ["zero", "iid", "independent"] if estimator == "multi" else [estimator]
        intensities = np.array([shrink(x, targets, loss).intensity for x in xs])
        estimates = baseline.copy()
        for target, shares in zip(targets, intensities.T, strict=True):
            selections = dense.diagonal_selections(target, 3, order)
            estimates += [
                share * (dense.project(each, selections) - each)
                for share, each in zip(shares, baseline, strict=True)
            ]
        row = rows[estimator, loss]
        assert_close(row[4:7], prials(estimates, baseline, truth), 1e-8)
        assert_close(row.intensity_iid, intensities[:, targets.index("iid")].mean(), 1e-8)


def test_any_estimators_can_be_compared():
    model = hm.studies.prial_design("pareto", 3)
    truth = model.comoments().coskewness
    estimators = {"sample": hm.coskewness, "half": lambda x: 0.5 * hm.coskewness(x)}
    result = hm.studies.compare_estimators(
        KEY, lambda k: model.simulate(k, 10), truth, estimators, 30
    )
    baseline = np.array([dense.k_statistic(x, 3) for x in samples(model, 10, 30)])
    ours = result.portfolio.value[1], result.portfolio.standard_error[1], result.tensor.value[1]
    assert_close(ours, prials(baseline / 2, baseline, np.asarray(truth.dense())))
    assert (result.names, result.failures) == (("sample", "half"), 0)


def test_the_pareto_design_has_the_moments_that_it_claims():
    law = hm.studies.prial_design("pareto", 1).factors
    peer = scipy.stats.pareto(9)
    assert_close(law.moments()[2:], peer.stats("sk"))
    draws = np.asarray(law.sample(KEY, (5000,))) * peer.std() + peer.mean()
    assert scipy.stats.kstest(draws, peer.cdf).pvalue > 0.01


@pytest.mark.slow
def test_the_unbiased_loss_beats_the_plug_in_one_as_in_the_paper(hmoments):
    rows = hmoments("study", "prial", "--n", 10, "--p", 5, "--json").json()["rows"]
    zero = {row["loss"]: row for row in rows if row["estimator"] == "zero"}
    assert {row["estimator"] for row in rows} == {"zero", "iid", "independent", "multi"}
    assert 73 <= zero["plugin"]["prial"] <= 84
    assert zero["unbiased"]["prial"] >= max(83, zero["plugin"]["prial"])
    assert 0 < zero["unbiased"]["standard_error"] < 3


@pytest.mark.slow
def test_the_design_is_calibrated_to_a_file(hmoments, tmp_path):
    x, dates = (
        skewed_returns(60, 4),
        pd.date_range("2020-01-31", periods=60, freq="ME", name="date"),
    )
    pd.DataFrame(x[:, :3], dates, list("ABC")).to_csv(tmp_path / "returns.csv")
    pd.DataFrame(x[:, 3:], dates, ["F"]).to_csv(tmp_path / "factors.csv")
    files = tmp_path / "returns.csv", "--factors", tmp_path / "factors.csv"
    shown = hmoments("study", "prial", *files, "--n", 10, "--replications", 30)
    model = hm.models.fit_factor_model(x[:, :3], x[:, 3]).model
    row = hm.studies.prial_study(hm.studies.Runner(KEY, 30), model, [10], [3])[0]
    assert f"{row.prial:.1f} ({row.standard_error:.1f})" in shown.out
    assert "only a guide" in shown.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--n", 5], "at least 6"),
        (["--n", "ten"], "whole numbers"),
        (["--p", 0], "at least 1"),
        (["--order", 4, "--design", "skew_t"], "eighth moments"),
        (["--factors", "factors.csv"], "need a FILE"),
        (["--no-orthogonalize"], "need a FILE"),
        (["--order", 4, "--design", "one_factor"], "eighth moments"),
    ],
)
def test_bad_options_exit_2(hmoments, options, message):
    outcome = hmoments("study", "prial", *options)
    assert outcome.code == 2
    assert message in outcome.err


@pytest.mark.slow
def test_a_repeated_size_repeats_its_rows():
    run, model = hm.studies.Runner(KEY, 30), hm.studies.prial_design("skew_t", 3)
    once = hm.studies.prial_study(run, model, [10], [3])
    repeated = hm.studies.prial_study(run, model, [10, 10], [3, 3])
    assert [row[:4] for row in repeated] == [row[:4] for row in once] * 4
    assert_close([row.prial for row in repeated], [row.prial for row in once] * 4, 1e-9)


def test_a_design_s_name_is_no_model():
    with pytest.raises(ValueError, match=r"Pass prial_design\(name, p\)"):
        hm.studies.prial_study(hm.studies.Runner(KEY, 2), "skew_t", [10], [3])


def test_the_one_factor_design_has_one_skewed_factor_and_symmetric_noise():
    third = hm.studies.prial_design("one_factor", 2).comoments().coskewness.dense()
    assert_close(third, np.full((2, 2, 2), hm.distributions.SkewT(7.0, 0.75).moments().skewness))


@pytest.mark.slow
@pytest.mark.reference
def test_with_one_factor_the_gain_lasts_to_1000_periods_as_in_the_paper():
    estimators = {"sample": hm.coskewness, "zero": lambda x: hm.shrink_coskewness(x, "zero")}
    runs = (hm.studies.Runner(jax.random.key(seed), 10_000) for seed in range(10))
    studies = (hm.studies.estimator_study(run, estimators, "one_factor", 1000, 5) for run in runs)
    assert 35 <= np.median([study.rows[1].prial for study in studies]) <= 60


@pytest.mark.slow
def test_the_paper_s_calibration_only_standardises_the_factors():
    x = skewed_returns(60, 5)
    funds, factors = x[:, :3], x[:, 3:]
    model = hm.models.fit_factor_model(funds, factors, orthogonalize=False).model
    standard = scipy.stats.zscore(factors)
    slopes = np.linalg.lstsq(standard, funds - funds.mean(axis=0))[0]
    assert_close(model.loadings, slopes.T)
    assert_close(model.noise.std, (funds - standard @ slopes).std(axis=0))
    alone = hm.models.fit_factor_model(funds, factors[:, ::-1], orthogonalize=False).model
    assert_close(model.factors.xi, alone.factors.xi[::-1], 1e-6)
