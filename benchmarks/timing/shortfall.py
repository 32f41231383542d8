"""From returns to the long-only weights of least historical shortfall, against skfolio and HiGHS.

Run: python -m benchmarks.shortfall
"""

import functools

import numpy as np
from scipy.optimize import linprog

import hmoments_jax as hm
from benchmarks.harness import print_machine, print_table, race, returns, timed

ALPHA = 0.05
SHAPES = [(250, 50), (2500, 50), (5000, 200)]


def shortfall(x, w, alpha=ALPHA, shares=None):
    """The mean of the worst share alpha of the losses, by NumPy."""
    losses = -np.asarray(x, float) @ np.asarray(w, float)
    order = np.argsort(-losses)
    shares = np.full(len(x), 1 / len(x)) if shares is None else shares[order] / shares.sum()
    return np.diff(np.minimum(np.cumsum(shares), alpha), prepend=0) @ losses[order] / alpha


def ours(x):
    objective = hm.portfolio.MinimumRisk("expected_shortfall", ALPHA, "historical")
    return hm.optimize(x, objective).weights


def highs(x, alpha=ALPHA):
    """The dual, which HiGHS solves much sooner: the worst law for the best single asset."""
    n, p = x.shape
    found = linprog(
        np.append(np.zeros(n), -1),
        A_ub=np.column_stack([x.T, np.ones(p)]),
        b_ub=np.zeros(p),
        A_eq=np.append(np.ones(n), 0)[None],
        b_eq=[1],
        bounds=[(0, 1 / (n * alpha))] * n + [(None, None)],
    )
    return -found.ineqlin.marginals


def skfolio(x):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    return MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=1 - ALPHA).fit(x).weights_


def row(n, p):
    x = returns(n, p)

    def agree(own, theirs):
        assert abs(shortfall(x, own) / shortfall(x, theirs) - 1) < 1e-4

    own, *peers = (
        functools.partial(timed, functools.partial(solver, x), 0.3, 1)
        for solver in (ours, skfolio, highs)
    )
    races = [race(own, peer, agree, rounds=3) for peer in peers]
    least = shortfall(x, races[1].peer.result)
    gaps = [shortfall(x, ours(x.astype(kind))) / least - 1 for kind in (np.float64, np.float32)]
    times = f"{races[0].ours.first:.1f}", f"{1e3 * races[0].ours.warm:.0f}"
    return f"{n}, {p}", *times, *(each.ratio() for each in races), *(f"{g:.0e}" for g in gaps)


def main():
    print_machine()
    header = ["n, p", "first call, s", "warm, ms", "skfolio over ours", "HiGHS over ours"]
    print_table([*header, "gap", "gap in float32"], [row(*shape) for shape in SHAPES])


if __name__ == "__main__":
    main()
