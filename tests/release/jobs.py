"""Programs as a user of release 0.1.0 wrote them. They use its public names only."""

import contextlib
import io
import json

import jax
import jax.numpy as jnp
import numpy as np

import hmoments_jax as hm
from hmoments_jax.cli.app import main

KEY = jax.random.key(0)
#: How many replications the stored checkpoints hold.
SAVED = 4


def command(*arguments):
    """What a command prints."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
    assert code == 0, err.getvalue()
    return out.getvalue()


def main_job():
    """The README's example, and the figures that the manual takes from it."""
    x = hm.example_returns("portfolios")
    m = hm.estimate(x)
    best = hm.optimize(m, hm.CRRA(gamma=10), hm.Constraints(upper=0.2))
    risk = hm.tail_risk(m, alpha=0.01, weights=best.weights)
    figures = {
        "weights": best.weights,
        "objective": best.objective,
        "upper_multipliers": best.multipliers.upper,
        "budget_multiplier": best.multipliers.budget,
        "value_at_risk": risk.value_at_risk,
        "expected_shortfall": risk.expected_shortfall,
        "statuses": [m.status, best.status, risk.status],
        **m.portfolio(best.weights)._asdict(),
    }
    return {name: np.asarray(value).tolist() for name, value in figures.items()}


def report():
    return json.loads(command("report", "--json"))


def sample(key):
    return 0.02 * (jax.random.exponential(key, (12, 3)) - jnp.array([0.8, 0.7, 0.6]))


def estimate(key):
    return hm.estimate(sample(key))


def shrinkage(key):
    return hm.shrink_coskewness(sample(key))


def optimum(key):
    m = hm.estimate(sample(key), "sample")
    return hm.optimize(m, hm.CRRA(30.0), hm.Constraints(upper=0.6))


def tail(key):
    # About half of these are clipped, which a summary leaves out.
    return hm.tail_risk(hm.Moments(0.01, 0.05, -0.5, 3 * jax.random.normal(key)), 0.1)


def fit(key):
    scale_key, normal_key = jax.random.split(key)
    h = jax.random.gamma(scale_key, 2.0, (60, 1)) / 2
    return hm.fit_gh(0.01 * (h**0.5 * jax.random.normal(normal_key, (60, 2)) - 0.3 * h), "nig")


def law(key):
    mixing = hm.distributions.TwoPointMixing(jax.random.uniform(key), 4.0)
    return hm.distributions.NormalMixture(sample(key)[0], 1e-3 * jnp.eye(3), 2.0, mixing)


def cornish_fisher(key):
    return hm.CornishFisher(0.01, 0.05, -0.5, 3 * jax.random.normal(key))


def measures(key):
    # Some of these never lose.
    run, benchmark, _ = sample(key).T + jnp.array([[0.014], [0.0], [0.0]])
    gap = hm.portfolio.performance_difference(key, run, benchmark, 12, replications=2)
    return hm.portfolio.performance(run, 12), gap


def comparison(replications, checkpoint):
    truth = hm.Comoment.power_sum(jnp.full(3, 2 * 0.02**3), 3)
    estimators = {"sample": hm.coskewness, "shrunk": hm.shrink_coskewness}
    return hm.studies.compare_estimators(
        KEY, sample, truth, estimators, replications, batch_size=2, checkpoint=checkpoint
    )


def engine(function, replicate, width=2):
    return lambda replications, folder: function(replicate, KEY, replications, width, folder)


def study(*arguments, width=2):
    def run(replications, folder):
        options = "--replications", replications, "--batch-size", width, "--checkpoint", folder
        found = json.loads(command("study", *arguments, *options, "--json"))
        del found["versions"]
        return found

    return run


#: Each takes a number of replications and a folder.
CHECKPOINTED = {
    "estimate": engine(hm.monte_carlo, estimate),
    "shrinkage": engine(hm.monte_carlo, shrinkage),
    "optimum": engine(hm.monte_carlo, optimum),
    "summary": engine(hm.studies.monte_carlo_summary, tail),
    "law-summary": engine(hm.studies.monte_carlo_summary, law),
    "cornish-fisher": engine(hm.monte_carlo, cornish_fisher),
    "cornish-fisher-summary": engine(hm.studies.monte_carlo_summary, cornish_fisher),
    "performance": engine(hm.monte_carlo, measures),
    "performance-summary": engine(hm.studies.monte_carlo_summary, measures),
    "comparison": comparison,
    "prial": study("prial", "--n", 10, "--p", 3),
    "serial-bias": study("serial-bias", "--n", 50, "--lags", 2),
    # One at a time, so that the check and the run share their long compilation.
    "gh-errors": study("gh-errors", "--n", 1000, "--simulated-periods", 2000, width=1),
    "fit": engine(hm.monte_carlo, fit, width=1),
}


def leaves(result):
    """Any result as plain data, by the path of each leaf."""
    return {
        jax.tree_util.keystr(path): np.asarray(leaf).tolist()
        for path, leaf in jax.tree.leaves_with_path(result)
    }
