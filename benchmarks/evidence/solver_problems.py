"""Seeded problems for the optimiser, which ``solver_comparison`` solves."""

import dataclasses
import functools

import jax
import numpy as np
from jax.tree_util import Partial

import hmoments_jax as hm
from hmoments_jax.moments.panel import as_panel
from hmoments_jax.moments.with_rows import WithRows
from hmoments_jax.portfolio import (
    MVSK,
    GroupLimit,
    Limit,
    LinearLimit,
    MaximumSharpe,
    MinimumRisk,
    MinimumVariance,
    RiskParity,
)

ASSETS, PERIODS = 16, (120, 12)


def entropic(m, w):
    """A function that is no polynomial: the mean, less the variance, less a soft maximum."""
    return w @ m.mean - 5 * m.covariance.portfolio(w) - 1e-4 * jax.nn.logsumexp(20 * w)


def historical(alpha):
    return MinimumRisk("expected_shortfall", alpha, "historical")


def tracking_error(benchmark, m, w):
    return m.portfolio(w - benchmark).std


def variances_of_halves(m, w):
    odd = np.arange(len(w)) % 2
    return jax.vmap(m.covariance.portfolio)(w * np.stack([odd, 1 - odd]).astype(w.dtype))


def skewness(m, w):
    return m.portfolio(w).skewness


#: From a name to whether a local optimum is global, and a random objective of that kind.
#: With divisor n, the expansion of CRRA utility to order 4 is concave.
OBJECTIVES = {
    "CRRA, order 2": (True, lambda rng, p: hm.CRRA(rng.uniform(1, 50), 2)),
    "CRRA, order 3": (False, lambda rng, p: hm.CRRA(rng.uniform(5, 50), 3, use_mean=False)),
    "CRRA, order 4": (True, lambda rng, p: hm.CRRA(rng.uniform(1, 50))),
    "MVSK": (False, lambda rng, p: MVSK(*rng.uniform([0, -1, 0, 0], [1, 5, 300, 300]))),
    "least variance": (True, lambda rng, p: MinimumVariance()),
    "least VaR": (False, lambda rng, p: MinimumRisk("value_at_risk", rng.uniform(0.01, 0.05))),
    "least shortfall": (False, lambda rng, p: MinimumRisk(alpha=rng.uniform(0.01, 0.05))),
    "shares of variance": (False, lambda rng, p: RiskParity(shares=rng.uniform(1, 3, p))),
    "shares of shortfall": (False, lambda rng, p: RiskParity("expected_shortfall", 0.01)),
    "historical shortfall": (True, lambda rng, p: historical(rng.uniform(0.02, 0.2))),
    "Sharpe ratio": (True, lambda rng, p: MaximumSharpe(rng.uniform(0, 0.002))),
    "own function": (True, lambda rng, p: entropic),
}


@functools.cache
def tables():
    """Monthly portfolios and daily stocks."""
    return [hm.example_returns(name).to_numpy() for name in ("portfolios", "stocks")]


def draw_returns(rng, n, p):
    """A real window, or simulated returns whose volatilities differ up to a hundredfold."""
    source = rng.integers(3) if p <= ASSETS else 2
    if source == 2:
        market = (4 - rng.gamma(4, size=(n, 1))) / 2
        x = (
            0.2
            + market * rng.uniform(-0.2 if p <= ASSETS else 0.5, 1.5, p)
            + rng.standard_t(6, (n, p))
        )
        return x * 10 ** rng.uniform(-3, -1, p)
    table = tables()[source]
    first = rng.integers(len(table) - n)
    return table[first : first + n, rng.permutation(table.shape[1])[:p]]


def draw_constraints(rng, mix, mean, long_only, m=None):
    """Limits drawn around a random portfolio, which shows that they can be met."""
    p = len(mean)
    inside = rng.dirichlet(np.full(p, 3.0))
    short = 0 if long_only else rng.choice([0, 0.1, 0.5]) * (ASSETS / p) ** 2
    options = {"lower": np.full(p, -short), "upper": inside + rng.uniform(0.02, 0.6, p)}
    if mix not in ("bounds", "skewness"):
        rows, half = rng.normal(size=(3, p)), np.arange(p // 2)
        share, values = inside[half].sum(), rows @ inside
        options["limits"] = [
            GroupLimit(half, lower=share - rng.uniform(0, 0.2), upper=share + rng.uniform(0, 0.2)),
            LinearLimit(rows[:2], upper=values[:2] + rng.uniform(0, 0.1, 2)),
            LinearLimit(rows[2], equal=values[2]),
        ]
        options["target_mean"] = mean @ inside
    if mix == "all":
        current = rng.dirichlet(np.ones(p)) * (rng.random(p) < 0.8)
        options |= {
            "max_leverage": 1 + rng.uniform(0.01, 0.6),
            "current": current,
            "max_turnover": np.abs(inside - current).sum() + rng.uniform(0, 0.3),
            "costs": rng.uniform(0, 1, p) * 10 ** rng.uniform(-6, -3),
        }
    if mix == "functions":
        benchmark = rng.dirichlet(np.ones(p))
        functions = [Partial(tracking_error, benchmark), variances_of_halves, historical(0.1)]
        for function, slack in zip(functions, rng.uniform(0.01, 0.3, 3), strict=True):
            value = np.asarray(getattr(function, "value", function)(m, inside))
            options["limits"].append(Limit(function, upper=value + slack * np.abs(value)))
    if mix == "skewness":
        options["limits"] = [Limit(skewness, lower=skewness(m, inside) - rng.uniform(0, 0.1))]
    return hm.Constraints(**options)


def impossible(constraints):
    """The same kinds of limits, but two halves of the assets may hold only 0.99 together."""
    group, rows, *others = constraints.limits
    matrix, upper = np.array(rows.coefficients), np.array(rows.upper)
    matrix[0], upper[0] = ~np.isin(np.arange(matrix.shape[1]), group.members), 0.99 - group.upper
    limits = [group, LinearLimit(matrix, upper=upper), *others]
    return dataclasses.replace(constraints, limits=limits)


def problem(name, mix, seed, assets=ASSETS):
    """Moments, an objective and constraints. Every third has only twelve different periods."""
    rng = np.random.default_rng([seed, *f"{name} {mix}".encode()])
    n = PERIODS[seed % 3 == 2]
    # Repeating all rows changes no moment with divisor n, and spares compiling a second shape.
    x = np.tile(draw_returns(rng, n, assets), (PERIODS[0] // n, 1))
    m = hm.estimate(x, "sample", unbiased=False)
    if name == "historical shortfall" or mix == "functions":
        m = WithRows(m, as_panel(x).ready())
    objective = OBJECTIVES[name][1](rng, assets)
    long_only = isinstance(objective, RiskParity)
    return m, objective, draw_constraints(rng, mix, np.asarray(m.mean), long_only, m)
