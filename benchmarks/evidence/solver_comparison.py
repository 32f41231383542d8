"""hm.optimize against SciPy's SLSQP, from the same start, on seeded problems.

Run: python -m benchmarks.solver_comparison [problems per objective and mix of constraints]
"""

import collections
import functools
import itertools
import sys
from typing import NamedTuple

import jax
import numpy as np
from scipy.optimize import minimize

import hmoments_jax as hm
from benchmarks.harness import print_machine, print_table
from hmoments_jax.portfolio import (
    MVSK,
    GroupLimit,
    LinearLimit,
    MinimumRisk,
    MinimumVariance,
    RiskParity,
)

ASSETS, PERIODS = 16, (120, 12)
MIXES = ("bounds", "linear", "all")
#: The largest gap that is a tie, relative to the objective's size or to its gain from the start.
TIE, CONVEX_TIE = 1e-6, 1e-8


def entropic(m, w):
    """A function that is no polynomial: the mean, less the variance, less a soft maximum."""
    return w @ m.mean - 5 * m.covariance.portfolio(w) - 1e-4 * jax.nn.logsumexp(20 * w)


#: From a name to whether the problem is convex, and a random objective of that kind.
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
    "own function": (True, lambda rng, p: entropic),
}


@functools.cache
def tables():
    """Monthly portfolios and daily stocks."""
    return [hm.example_returns(name).to_numpy() for name in ("portfolios", "stocks")]


def draw_returns(rng, n, p):
    """A real window, or simulated returns whose volatilities differ up to a hundredfold."""
    source = rng.integers(3)
    if source == 2:
        market = (4 - rng.gamma(4, size=(n, 1))) / 2
        x = 0.2 + market * rng.uniform(-0.2, 1.5, p) + rng.standard_t(6, (n, p))
        return x * 10 ** rng.uniform(-3, -1, p)
    table = tables()[source]
    first = rng.integers(len(table) - n)
    return table[first : first + n, rng.permutation(table.shape[1])[:p]]


def draw_constraints(rng, mix, mean, long_only):
    """Limits drawn around a random portfolio, which shows that they can be met."""
    p = len(mean)
    inside = rng.dirichlet(np.full(p, 3.0))
    short = 0 if long_only else rng.choice([0, 0.1, 0.5])
    options = {"lower": np.full(p, -short), "upper": inside + rng.uniform(0.02, 0.6, p)}
    if mix != "bounds":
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
    return hm.Constraints(**options)


def linear_rows(constraints, mean):
    """Every linear constraint but the bounds, as (matrix, lower, upper)."""
    p, rows = len(mean), []
    for limit in constraints.limits:
        grouped = isinstance(limit, GroupLimit)
        matrix = np.isin(np.arange(p), limit.members) if grouped else limit.coefficients
        lower = -np.inf if limit.lower is None else limit.lower
        upper = np.inf if limit.upper is None else limit.upper
        matrix = np.atleast_2d(matrix).astype(float)
        rows += zip(matrix, *np.broadcast_arrays(lower, upper, matrix[:, 0])[:2], strict=True)
    rows.append((np.ones(p), constraints.budget, constraints.budget))
    if constraints.target_mean is not None:
        unit = np.abs(mean).max()
        rows.append((mean / unit, constraints.target_mean / unit, constraints.target_mean / unit))
    return tuple(np.array(part, float) for part in zip(*rows, strict=True))


def violation(constraints, mean, w):
    """The most by which any constraint is broken."""
    matrix, lower, upper = linear_rows(constraints, mean)
    gaps = [lower - matrix @ w, matrix @ w - upper, constraints.lower - w, w - constraints.upper]
    if constraints.current is not None:
        gaps.append([np.abs(w).sum() - constraints.max_leverage])
        gaps.append([np.abs(w - constraints.current).sum() - constraints.max_turnover])
    return np.concatenate(gaps).max()


def slsqp(loss, constraints, mean, start):
    """SLSQP's weights. It needs smooth functions, so |w| and |w − current| get variables."""
    p = len(start)
    matrix, lower, upper = linear_rows(constraints, mean)
    bounds = list(
        zip(*np.broadcast_arrays(constraints.lower, constraints.upper, start)[:2], strict=True)
    )
    linear = np.zeros(0)
    if (current := constraints.current) is not None:
        eye, none, one, zero = np.eye(p), np.zeros((p, p)), np.ones((1, p)), np.zeros((1, p))
        above = [[eye, eye, none], [-eye, eye, none], [eye, none, eye], [-eye, none, eye]]
        totals = [[zero, -one, zero], [zero, zero, -one]]
        matrix = np.block([[matrix, np.zeros((len(matrix), 2 * p))], *above, *totals])
        most = [-constraints.max_leverage, -constraints.max_turnover]
        lower = np.concatenate([lower, np.zeros(2 * p), current, -current, most])
        upper = np.concatenate([upper, np.full(4 * p + 2, np.inf)])
        linear = np.concatenate([np.zeros(p), constraints.costs])
        start = np.concatenate([start, np.abs(start), np.abs(start - current)])
        bounds += [(0, None)] * (2 * p)

    unit = np.abs(loss(start[:p])[1]).max()  # SLSQP's tolerance is absolute

    def scaled(z):
        value, gradient = loss(z[:p])
        return (value + linear @ z[p:]) / unit, np.concatenate([gradient, linear]) / unit

    equal = lower == upper
    floors, ceilings = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    signed = np.vstack([matrix[floors], -matrix[ceilings]])
    least = np.concatenate([lower[floors], -upper[ceilings]])
    rules = [
        {"type": kind, "fun": lambda z, a=a, b=b: a @ z - b, "jac": lambda z, a=a: a}
        for kind, a, b in (("eq", matrix[equal], lower[equal]), ("ineq", signed, least))
        if len(a)
    ]
    options = {"ftol": 1e-14, "maxiter": 1000}
    found = minimize(
        scaled, start, jac=True, method="SLSQP", bounds=bounds, constraints=rules, options=options
    )
    return found.x[:p]


@jax.jit
def _loss(objective, m, w):
    if isinstance(objective, jax.tree_util.Partial):
        return jax.value_and_grad(lambda w: -objective(m, w))(w)
    return jax.value_and_grad(lambda w: objective.value(m, w) * (2 * objective.minimize - 1))(w)


class Outcome(NamedTuple):
    result: hm.portfolio.OptimalPortfolio
    violation: float
    #: How much better ours is than SLSQP's, relatively. Infinite if SLSQP's is not feasible.
    lead: float


def compare(m, objective, constraints):
    mean, start = np.asarray(m.mean), np.full(m.assets, 1 / m.assets)
    result = hm.optimize(m, objective, constraints, start=start)
    tree = jax.tree_util.Partial(objective) if callable(objective) else objective

    def loss(w):
        return jax.device_get(_loss(tree, m, w))

    def total(w):
        trading = constraints.costs is not None
        return loss(w)[0] + (constraints.costs @ np.abs(w - constraints.current) if trading else 0)

    ours, theirs = np.asarray(result.weights), slsqp(loss, constraints, mean, start)
    size = max(abs(total(start) - total(ours)), abs(total(ours)))
    failed = not violation(constraints, mean, theirs) <= 1e-8 or not np.isfinite(total(theirs))
    lead = np.inf if failed else (total(theirs) - total(ours)) / size
    return Outcome(result, violation(constraints, mean, ours), lead)


def problem(name, mix, seed):
    """Moments, an objective and constraints. Every third has more assets than periods."""
    rng = np.random.default_rng([seed, *f"{name} {mix}".encode()])
    n = PERIODS[seed % 3 == 2]
    # Repeating all rows changes no moment with divisor n, and spares compiling a second shape.
    x = np.tile(draw_returns(rng, n, ASSETS), (PERIODS[0] // n, 1))
    m = hm.estimate(x, "sample", unbiased=False)
    objective = OBJECTIVES[name][1](rng, ASSETS)
    long_only = isinstance(objective, RiskParity)
    return m, objective, draw_constraints(rng, mix, np.asarray(m.mean), long_only)


def main(repeats=21):
    print_machine()
    rows = []
    for name, (convex, _) in OBJECTIVES.items():
        counts, worst = collections.Counter(), 0.0
        for mix, seed in itertools.product(MIXES, range(repeats)):
            result, broken, lead = compare(*problem(name, mix, seed))
            if not result.converged:
                status = hm.Status(int(result.status)).name
                print(f"{name}, {mix}, seed {seed}: {status}, with a violation of {broken:.0e}")
                continue
            tie = CONVEX_TIE if convex else TIE
            verdict = "ours" if lead > tie else "tie" if lead >= -tie else "theirs"
            counts["failed" if lead == np.inf else verdict] += 1
            counts["converged"] += 1
            worst = max(worst, broken)
        jax.clear_caches()
        numbers = [counts[key] for key in ("converged", "ours", "tie", "theirs", "failed")]
        problems = len(MIXES) * repeats
        rows.append([name, "yes" if convex else "no", problems, *numbers, f"{worst:.0e}"])
    header = ["objective", "convex", "problems", "converged", "ours better", "tie", "SLSQP better"]
    print_table([*header, "SLSQP not feasible", "our worst violation"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
