"""Section 5 of Mencía and Sentana, on ten daily example stocks and an eleventh.

Returns are in percent, as b's units assume, and the safe rate is taken as 0.
Run with ``python -m benchmarks.gh_application``. It needs the examples extra, and takes minutes.
"""

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks.harness import print_table

DAYS, STOCKS = 5000, 10
KEY = jax.random.key(0)


def status(result):
    return hm.Status(int(result.status)).name.lower()


def cells(test):
    return [f"{test.statistic:.2f}", f"{test.p_value:.3f}"]


def summary(name, fit):
    figures = fit.parameters["nu"], fit.parameters["gamma"], fit.log_likelihood
    return [name, *(f"{figure:.2f}" for figure in figures), fit.finite_moments, fit.on_boundary]


def shape(fit, names):
    """Table 1, and the tests of symmetry."""
    found = hm.models.standard_errors(fit, "simulated", key=KEY)
    estimates, errors = jax.device_get((fit.parameters, found.errors))
    gamma = estimates["gamma"]
    rows = [
        ["ψ", 1 / (1 + gamma), errors["gamma"] / (1 + gamma) ** 2],
        *zip((f"b, {name}" for name in names), estimates["b"], errors["b"], strict=True),
    ]
    print(f"The fit's status is {status(fit)}, and that of its errors is {status(found)}.")
    print_table(
        ["Parameter", "Estimate", "Standard error"],
        [[name, f"{value:.3f}", f"{error:.3f}" if error else "-"] for name, value, error in rows],
    )
    tests = hm.models.symmetry_tests(fit, "simulated", key=KEY)
    print_table(
        [f"Symmetry ({status(tests)})", "Statistic", "p-value"],
        [["LR", *cells(tests.likelihood_ratio)], ["LM", *cells(tests.lagrange_multiplier)]],
    )


def log_deviations(model, x):
    """The log of each day's standard deviation of the equally weighted portfolio."""
    filtered = model.filter(x)
    common = filtered.factor_variance * model.loadings.mean() ** 2
    return np.log(common + filtered.specific_variance.mean(axis=1) / x.shape[1]) / 2


def dynamics(fit, x):
    """Figure 6: three estimates of one portfolio's volatility."""
    gaussian, portfolio = hm.models.fit_factor_garch(x, "gaussian"), x.mean(axis=1, keepdims=True)
    univariate = hm.models.fit_factor_garch(portfolio, "gaussian")
    base, rows = log_deviations(gaussian.model, x), []
    for name, other, sample in (("Univariate Gaussian", univariate, portfolio), ("NIG", fit, x)):
        path = log_deviations(other.model, sample)
        correlation, gap = np.corrcoef(base, path)[0, 1], np.abs(base - path).mean()
        rows.append([name, status(other), f"{correlation:.3f}", f"{gap:.3f}"])
    print(f"The log deviation of equal weights, against the Gaussian model's ({status(gaussian)}).")
    print(f"NIG innovations lower the BIC by {gaussian.bic - fit.bic:,.0f}.")
    print_table(["Model", "Status", "Correlation", "Mean absolute gap"], rows)


def frontier(fits):
    """Figure 7, by the slopes of its two frontiers on the day after the sample."""
    rows = []
    for fit in fits:
        figures = ["no third moment"] * 2
        if fit.finite_moments >= 3:
            funds = hm.portfolio.ThreeFundFrontier(fit.distribution)
            figures = [f"{funds.sharpe_ratio:.3f}", f"{funds.skewness_variance(1.0).skewness:.3f}"]
        rows.append([fit.distribution.assets, *figures])
    print_table(["Stocks", "Highest Sharpe ratio", "Highest skewness"], rows)


def spanning(fit, name):
    """Table 2."""
    tests = hm.models.spanning_tests(fit, "simulated", key=KEY)
    print_table(
        [f"Spanning of {name} ({status(tests)})", "Wald", "p-value", "LR", "p-value"],
        [
            [null.replace("_", "-"), *cells(tests.wald[null]), *cells(tests.likelihood_ratio[null])]
            for null in ("mean_variance", "skewness_variance", "joint")
        ],
    )


def main():
    table = 100 * hm.example_returns("stocks").iloc[-DAYS:, : STOCKS + 1]
    x, names = table.to_numpy(), list(table.columns)
    print(f"{DAYS:,} days, {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}")
    whole, original = (hm.models.fit_factor_garch(x[:, :STOCKS], name) for name in ("gh", "nig"))
    print_table(
        ["Family", "ν", "γ", "Log-likelihood", "Moments", "On the boundary"],
        [summary("gh", whole), summary("nig", original)],
    )
    print("The rest uses the NIG, whose moments all exist.")
    shape(original, names[:STOCKS])
    extended = hm.models.fit_factor_garch(x, "nig")
    spanning(extended, names[-1])
    frontier([original, extended])
    dynamics(original, x[:, :STOCKS])


if __name__ == "__main__":
    main()
