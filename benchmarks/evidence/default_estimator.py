"""The evidence for the default of ``hm.estimate``: errors of candidates, over the sample's.

Each window's estimate is judged on 12 fixed long-only portfolios: equal weights, and 11 drawn from
a Dirichlet law that favours a few assets. For real returns the truth is the next window's sample
moments, and the VaR meets the returns up to the next estimate. One column is for the long-only
portfolio of least estimated variance, which seeks out the estimate's errors.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import hmoments_jax as hm
from benchmarks import harness

DIAGONAL = ("zero", "iid", "independent")
CANDIDATES = {
    "sample": {"method": "sample"},
    "diagonal": {"covariance": DIAGONAL[1:], "coskewness": DIAGONAL, "excess_cokurtosis": DIAGONAL},
    "one factor": dict.fromkeys(("covariance", "coskewness", "cokurtosis"), "one_factor"),
    "constant correlation": dict.fromkeys(
        ("covariance", "coskewness", "cokurtosis"), "constant_correlation"
    ),
    "factor and diagonal": {
        "covariance": ("independent", "one_factor"),
        "coskewness": ("zero", "one_factor"),
        "cokurtosis": ("independent", "one_factor"),
    },
    "default": {"method": "shrinkage"},
    "default with iid": {
        "covariance": "one_factor",
        "coskewness": DIAGONAL,
        "excess_cokurtosis": DIAGONAL,
    },
}
COLUMNS = ["Variance", "Skewness", "Kurtosis", "5% VaR", "1% VaR", "Least variance"]
ALPHAS = np.array([0.05, 0.01])
STEPS_PER_WINDOW = 5


def portfolios(assets):
    drawn = np.random.default_rng(0).dirichlet(np.full(assets, 0.2), 11)
    return np.vstack([np.full(assets, 1 / assets), drawn])


@functools.partial(jax.jit, static_argnums=0)
def estimate(candidate, x):
    m = hm.estimate(x, **CANDIDATES[candidate])
    return m.portfolio(portfolios(x.shape[1])), m.covariance.dense()


@jax.jit
def judge(moments, covariance, truth, true_covariance, later):
    """The losses of one estimate, then the variance that it reports over the true one."""
    p = len(covariance)
    risk = hm.value_at_risk(moments, ALPHAS)[:, None]
    shortfall = later @ portfolios(p).T + risk
    var_losses = jnp.mean(shortfall * (ALPHAS[:, None, None] - (shortfall < 0)), axis=(1, 2))
    zeros = (hm.Comoment.power_sum(jnp.zeros(p), order) for order in (3, 4))
    m = hm.Comoments(jnp.zeros(p), hm.Comoment.from_dense(covariance), *zeros)
    w = hm.optimize(m, hm.portfolio.MinimumVariance()).weights
    realised, variance = w @ true_covariance @ w, 2 * jnp.log(moments.std / truth.std)
    errors = variance, *(ours - true for ours, true in zip(moments[2:], truth[2:], strict=True))
    losses = jnp.hstack([*(jnp.mean(error**2) for error in errors), var_losses, realised])
    return losses, variance.mean()


def rolling(name, n):
    x, step = hm.example_returns(name).to_numpy(), n // STEPS_PER_WINDOW
    for end in range(n, len(x) - n + 1, step):
        later = x[end : end + n]
        yield x[end - n : end], *estimate("sample", later), later[:step]


def simulated(model, n, samples=300):
    m = model.comoments()
    truth = m.portfolio(portfolios(m.assets)), m.covariance.dense()
    for key in jax.random.split(jax.random.key(0), samples):
        x = model.simulate(key, n + 500)
        yield x[:n], *truth, x[n:]


def ratio_to_sample(losses, baseline, lags):
    """A ratio of mean losses, with its paired standard error."""
    ratio = losses.mean() / baseline.mean()
    gaps = (losses - ratio * baseline) / baseline.mean()
    long_run = gaps @ gaps + 2 * sum(
        (1 - lag / (lags + 1)) * gaps[lag:] @ gaps[:-lag] for lag in range(1, lags + 1)
    )
    return f"{ratio:.3f} ({np.sqrt(long_run) / len(gaps):.3f})"


def rows(data, cases, lags):
    cases, baseline = list(cases), None
    for candidate in CANDIDATES:
        judged = [judge(*estimate(candidate, x), *rest) for x, *rest in cases]
        losses, bias = (np.array(each) for each in zip(*judged, strict=True))
        if baseline is None:
            baseline, level = losses, bias.mean()
            continue
        ratios = map(functools.partial(ratio_to_sample, lags=lags), losses.T, baseline.T)
        yield data, candidate, *ratios, f"{np.exp(bias.mean() - level):.2f}"


def main():
    law = hm.distributions.SkewT(9.0, 0.75)
    independent = hm.models.FactorModel(np.zeros((30, 1)), law, law)
    table = [
        *rows("Monthly", rolling("portfolios", 60), 2 * STEPS_PER_WINDOW),
        *rows("Daily", rolling("stocks", 250), 2 * STEPS_PER_WINDOW),
        *rows("NIG factors", simulated(hm.studies.prial_design("nig", 30), 60), 0),
        *rows("Independent", simulated(independent, 60), 0),
    ]
    harness.print_table(["Data", "Candidate", *COLUMNS, "Variance reported"], table)


if __name__ == "__main__":
    main()
