"""A study of one's own, against the same sums in NumPy."""

import csv
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import hmoments_jax as hm
from hmoments_jax.studies import Runner, Study, estimator_study, latex
from hmoments_jax.studies.results import Cell
from tests.moments import dense
from tests.studies.engine.toys import ranges_run
from tests.studies.test_prial import KEY, prials, samples
from tests.support import assert_close

RUN = Runner(KEY, 30)


class Normal:
    """A model of a user's, which is no pytree and has no comoments."""

    def __init__(self, p):
        self.p = p

    def simulate(self, key, n):
        return jax.random.normal(key, (n, self.p))


def squared(estimate, model):
    return estimate**2


def by_hand(x):
    centred = x - x.mean(axis=0)
    return jnp.einsum("ti,tj,tk->ijk", centred, centred, centred) / len(x)


def invented(names=("a", "b", "c"), designs=("first", "second"), notes=None):
    rng = np.random.default_rng(0)
    cells = [Cell(design, n, p) for design in designs for p in (2, 5) for n in (10, 50)]
    values = {cell: rng.exponential(size=(40, 2, len(names))) - [[0], [1]] for cell in cells}
    return Study(values, names, ("error", "signed"), names[0], dict.fromkeys(cells, notes or {}))


def test_the_named_losses_equal_dense_tensors_in_the_first_assets_of_a_model():
    model, fewer = (hm.studies.prial_design("pareto", p) for p in (5, 3))
    estimators = {"sample": hm.coskewness, "dense": by_hand}
    study = estimator_study(
        RUN, estimators, {"m": model}, [10], [3], loss=["portfolio", "tensor", "bias"]
    )
    rows = {(row.estimator, row.loss): row for row in study.rows}
    xs, truth = samples(fewer, 10, 30), np.asarray(fewer.comoments().coskewness.dense())
    baseline = np.array([dense.k_statistic(x, 3) for x in xs])
    ours = baseline * 9 * 8 / 100
    portfolio, tensor, bias = (rows["dense", loss] for loss in study.losses)
    assert_close(
        [portfolio.prial, portfolio.prial_error, tensor.prial], prials(ours, baseline, truth)
    )
    errors = (ours - truth).sum(axis=(1, 2, 3))
    assert_close([bias.mean, bias.standard_error], [errors.mean(), scipy.stats.sem(errors)])
    assert np.isnan(bias.prial)
    assert (bias[:3], rows["sample", "tensor"].prial) == (("m", 10, 3), 0)


def test_a_calibrated_model_gives_its_first_assets():
    noise = hm.distributions.SkewT(7.0, 1.0, std=np.array([1.0, 2.0, 3.0]))
    model = hm.models.FactorModel(np.ones((3, 1)), hm.distributions.SkewT(7.0, 1.0), noise)

    def variance(_, model):
        return model.comoments().covariance.diagonal().sum()

    assert estimator_study(RUN, {"mean": jnp.mean}, model, 5, 2, loss=variance).rows[0].mean == 7


def test_a_grid_is_saved_by_cell_and_extended_without_a_rerun(tmp_path):
    run, means = Runner(KEY, 8, 4, tmp_path), {"mean": jnp.mean, "first": lambda x: x[0, 0]}
    estimator_study(run, means, {"a/b": Normal}, [3], [2], loss=squared)
    with ranges_run() as ranges:
        study = estimator_study(run, means, {"a/b": Normal}, [3, 4], [2], loss=squared)
    assert ranges == [(0, 4), (4, 8)]
    assert {path.name for path in tmp_path.iterdir()} == {f"design=a%2Fb,n={n},p=2" for n in (3, 4)}
    xs = samples(Normal(2), 4, 8)
    expected = np.column_stack([xs.mean(axis=(1, 2)), xs[:, 0, 0]]) ** 2
    assert_close(study.values["a/b", 4, 2][:, 0], expected)
    with pytest.raises(hm.errors.CheckpointError, match=r"'first'.* there and .*'other'"):
        estimator_study(
            run, {"mean": jnp.mean, "other": jnp.max}, {"a/b": Normal}, 3, 2, loss=squared
        )


def test_a_failed_sample_is_left_out_for_all_with_a_warning():
    def fragile(x):
        status = jnp.where(x[0, 0] > 0.5, hm.Status.NOT_CONVERGED, hm.Status.CLIPPED)
        return hm.studies.MonteCarloSummary(x.mean(), *[None] * 5, status)

    def loss(estimate, model):
        return estimate.mean**2 if hasattr(estimate, "status") else estimate**2

    xs = samples(Normal(2), 3, 30)
    failed = xs[:, 0, 0] > 0.5
    message = f"{failed.sum()} of 30 samples.*replication {failed.argmax()}, for 'fragile'"
    with pytest.warns(hm.errors.ReplicationWarning, match=message):
        rows = estimator_study(
            RUN, {"max": jnp.max, "fragile": fragile}, Normal(2), 3, loss=loss
        ).rows
    assert_close(rows[0].mean, np.mean(xs[~failed].max(axis=(1, 2)) ** 2))
    assert rows[0].failures == failed.sum()


def test_any_two_estimators_have_paired_errors():
    study = invented()
    values = study.values["second", 50, 2][:, 0]
    table = pd.DataFrame(study.against("c").rows).set_index(
        ["design", "n", "p", "estimator", "loss"]
    )
    row, test = table.loc["second", 50, 2, "b", "error"], scipy.stats.ttest_rel(*values.T[1:])
    assert (len(table), row.baseline) == (8 * 2 * 3, "c")
    assert_close(row.difference / row.difference_error, test.statistic)
    assert_close(row.prial, 100 * (1 - values[:, 1].sum() / values[:, 2].sum()))
    with pytest.raises(ValueError, match="Unknown estimator 'd'"):
        study.against("d")


def test_names_stay_text_in_a_csv_file_and_in_latex(tmp_path):
    study = invented(("a", "=1+1", r"\input{x} 5% & $y_1$"), ("[first]", "*second"))
    study.to_csv(tmp_path / "rows.csv")
    with (tmp_path / "rows.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (rows[1]["estimator"], float(rows[1]["prial"])) == ("'=1+1", study.rows[1].prial)
    text = study.to_latex(tmp_path / "table.tex")
    assert text == (tmp_path / "table.tex").read_text()
    lines = [line for line in text.splitlines() if line.endswith(r"\\")]
    assert [len(re.findall(r"(?<!\\)&", line)) for line in lines] == [4] * 9
    assert r"\textbackslash{}input\{x\} 5\% \& \$y\_1\$" in lines[0]
    row = study.rows[1]
    assert lines[1].startswith(
        rf"{{[}}first] & 2 & 10 & ${row.prial:.0f}\ ({row.prial_error:.0f})$"
    )
    assert " a & " in study.to_latex(loss="signed")  # means, as it has no PRIAL


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (83.04, 1.386, r"$83.0\ (1.4)$"),
        (-0.001, 2.0, r"$0.0\ (2.0)$"),
        (2.7278e9, 2.96e8, r"$2.73\ (0.30) \times 10^{9}$"),
        (-3.14e-11, 2e-12, r"$-3.14\ (0.20) \times 10^{-11}$"),
        (0.0, 0.0, r"$0.0\ (0.0)$"),
        (np.nan, np.nan, "n/a"),
    ],
)
def test_a_figure_has_the_digits_that_its_error_allows(value, error, text):
    assert latex.with_error(value, error) == text


def test_the_plot_has_a_panel_for_each_design_and_p_and_names_losses_that_differ():
    study = invented(("a", "_b", "c$"), notes={"_b": "unbiased", "c$": "asymptotic"})
    panels = hm.plots.study(study)
    panels[0, 0].figure.canvas.draw()
    assert [text.get_text() for text in panels[0, 1].get_legend().texts] == [
        "_b (unbiased)",
        "c$ (asymptotic)",
    ]
    table = pd.DataFrame(study.rows).query("design == 'second' and p == 2 and estimator == '_b'")
    assert panels[1, 0].get_title("right") == "second, p = 2"
    assert_close(np.array(panels[1, 0].lines[0].get_ydata(), float), table.prial.dropna())
    with pytest.raises(ValueError, match="2 by 2 panels"):
        hm.plots.study(study, ax=panels[0, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"run": KEY}, "Runner"),
        ({"estimators": {}}, "at least one entry"),
        ({"estimators": [lambda x: x, lambda x: x]}, "a name of its own"),
        ({"estimators": {"a": "sample"}}, "function of the returns"),
        ({"designs": "cauchy"}, "Unknown design"),
        ({"designs": pd.DataFrame(np.ones((3, 2)))}, "a model, a name, or a function"),
        ({"designs": lambda p: p}, r"simulate\(key, n\)"),
        ({"designs": Normal(3)}, r"shape \(3, 3\), not \(3, 2\)"),
        ({"assets": None}, "needs a number of assets"),
        ({"periods": []}, "no cells"),
        ({"periods": [0]}, "at least 1"),
        ({"loss": "huber"}, "Unknown loss"),
        ({"loss": "tensor"}, "has no comoments"),
        ({"loss": lambda estimate, model: jnp.ones(2)}, "Give one number"),
        ({"moment": "skewness"}, "Unknown moment"),
        (
            {"designs": "gaussian", "loss": "bias", "estimators": [hm.covariance]},
            "moment='coskewness'",
        ),
    ],
)
def test_bad_arguments_are_refused(change, message):
    arguments = {"run": RUN, "estimators": [jnp.mean], "designs": Normal, "periods": [3]}
    with pytest.raises(ValueError, match=message):
        estimator_study(**arguments | {"assets": [2], "loss": squared} | change)


@pytest.mark.slow
def test_the_prial_study_gives_what_its_estimators_give_one_by_one():
    class Diagonal(hm.moments.Target):
        def polynomial(self, statistics, order):
            return hm.Comoment.power_sum(statistics["m3"], 3)

    selections = np.einsum("qi,qj,qk->qijk", *[np.eye(3)] * 3)
    targets = {"own": Diagonal(), "linear": hm.moments.SelectionTarget(selections)}
    estimators = {"sample": hm.coskewness} | {
        name: lambda x, target=target: hm.shrink_coskewness(x, target)
        for name, target in targets.items()
    }
    _, own, linear = estimator_study(RUN, estimators, "one_factor", [10], [3]).rows
    paper = hm.studies.prial_study(RUN, hm.studies.prial_design("one_factor", 3), [10], [3])[5]
    assert (paper.estimator, paper.loss) == ("independent", linear.shrinkage_loss)
    assert_close([linear.prial, linear.prial_error], [paper.prial, paper.standard_error], 1e-8)
    assert own.shrinkage_loss == "asymptotic"
    with pytest.raises(ValueError, match="write it as a SelectionTarget"):
        hm.shrink_coskewness(np.eye(8, 3), Diagonal(), "unbiased")
