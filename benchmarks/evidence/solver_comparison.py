"""hm.optimize in float64 and float32 on seeded problems, against SLSQP and, if large, HiGHS.

Run: python -m benchmarks.solver_comparison [problems per objective and mix of constraints]
"""

import collections
import itertools
import sys
from typing import NamedTuple

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks.evidence.solver_peers import Lifted
from benchmarks.evidence.solver_problems import ASSETS, OBJECTIVES, impossible, problem
from benchmarks.harness import print_machine, print_table
from hmoments_jax.portfolio import MVSK, MaximumSharpe

MIXES = ("bounds", "linear", "all", "functions")
LARGE = ("CRRA, order 4", "least variance", "historical shortfall", "Sharpe ratio")
#: The largest gap that is a tie, relative to the objective's size or to its gain from the start.
TIE, CONVEX_TIE = 1e-6, 1e-8
#: For each type: the gap allowed where corners are rounded, and the violation that is allowed.
ALLOWED = {np.float64: (1e-4, 1e-8), np.float32: (1e-3, 3e-4)}


class Outcome(NamedTuple):
    result: hm.portfolio.OptimalPortfolio
    violation: float
    #: How much better ours is than the peer's, relatively. Infinite if SLSQP's is not feasible.
    lead: float


def solve(m, objective, constraints, dtype):
    def cast(leaf):
        return leaf.astype(dtype) if getattr(leaf, "dtype", None) == np.float64 else leaf

    m, constraints = jax.tree.map(cast, (m, constraints))
    start = np.full(m.assets, 1 / m.assets, dtype)
    try:
        return hm.optimize(m, objective, constraints, start=start)
    except hm.errors.ConflictError:
        nan, status = np.nan, hm.Status.INFEASIBLE
        return hm.portfolio.OptimalPortfolio(nan * start, nan, status, False, None, nan, nan)


def outcomes(m, objective, constraints, dtypes=tuple(ALLOWED)):
    peer, start = Lifted(m, objective, constraints), np.full(m.assets, 1 / m.assets)
    results = [solve(m, objective, constraints, dtype) for dtype in dtypes]
    if m.assets > ASSETS:
        theirs = peer.bound(np.asarray(results[0].weights)) if results[0].converged else np.inf
    else:
        w = peer.slsqp(start)
        theirs = np.nan_to_num(peer.total(w), nan=np.inf) if peer.violation(w) <= 1e-8 else np.inf
    for result in results:
        w = np.asarray(result.weights, float)
        ours = peer.total(w)
        size = max(abs(peer.total(start) - ours), abs(ours))
        yield Outcome(result, peer.violation(w), (theirs - ours) / size)


def compare(m, objective, constraints):
    return next(outcomes(m, objective, constraints, [np.float64]))


def lacks_optimum(m, objective, constraints, status):
    """Whether the peers agree that no weights beat the rate, or that the ratio has no limit."""
    start = np.full(m.assets, 1 / m.assets)
    if not isinstance(objective, MaximumSharpe):
        return False
    if status == hm.Status.NO_EXCESS_RETURN:
        peer = Lifted(m, MVSK(mean=1), constraints)
        least = peer.bound(start) if m.assets > ASSETS else peer.total(peer.slsqp(start))
        return -least <= objective.risk_free + 1e-9
    peer = Lifted(m, objective, constraints)
    return (
        status == hm.Status.UNBOUNDED
        and m.assets == ASSETS
        and not peer.total(peer.slsqp(start)) > -1e3
    )


def misses_conflict(m, objective, constraints, dtype):
    status = solve(m, objective, impossible(constraints), dtype).status
    return status not in (hm.Status.INFEASIBLE, hm.Status.NOT_CONVERGED)


def verdicts(name, mix, seed, assets):
    """For each type, what became of a problem, and the violation if it was called solved."""
    given, convex = problem(name, mix, seed, assets), OBJECTIVES[name][0] and mix != "skewness"
    exact = name != "historical shortfall" and mix != "functions" and assets == ASSETS
    for dtype, (result, broken, lead) in zip(ALLOWED, outcomes(*given), strict=True):
        tie, most = ALLOWED[dtype]
        if exact and dtype == np.float64:
            tie = CONVEX_TIE if convex else TIE
        status = hm.Status(int(result.status))
        if status == hm.Status.NOT_CONVERGED:
            verdict = "not converged"
        elif not result.converged:
            verdict = "no optimum" if lacks_optimum(*given, status) else "wrong status"
        elif broken > most or (convex and lead < -tie):
            verdict = "wrong status"
        else:
            verdict = "ours better" if lead > tie else "tie" if lead >= -tie else "peer better"
        if mix in MIXES[1:] and seed < 3 and misses_conflict(*given, dtype):
            verdict = "wrong status"
        if verdict in ("wrong status", "not converged"):
            where = f"{name}, {mix}, seed {seed}, {assets} assets, {dtype.__name__}"
            print(
                f"{where}: {verdict} ({status.name}, lead {lead:.0e}, violation {broken:.0e})",
                flush=True,
            )
        yield dtype, verdict, broken if result.converged else 0


def rows_of(label, cases):
    counts, worst = collections.Counter(), dict.fromkeys(ALLOWED, 0)
    for dtype, verdict, broken in itertools.chain(*itertools.starmap(verdicts, cases)):
        counts[dtype, verdict] += 1
        worst[dtype] = max(worst[dtype], broken)
    jax.clear_caches()
    cells = (" / ".join(str(counts[dtype, each]) for dtype in ALLOWED) for each in VERDICTS)
    return [label, len(cases), *cells, " / ".join(f"{each:.0e}" for each in worst.values())]


VERDICTS = ("ours better", "tie", "peer better", "no optimum", "not converged", "wrong status")


def main(repeats=15):
    print_machine()
    groups = {name: ([name], MIXES, range(repeats), [ASSETS]) for name in OBJECTIVES}
    groups["a floor on skewness"] = LARGE, ["skewness"], range(repeats), [ASSETS]
    groups["2,000 assets"] = LARGE, MIXES, range(3), [2000]
    rows = [rows_of(label, list(itertools.product(*each))) for label, each in groups.items()]
    print_table(["float64 / float32", "problems", *VERDICTS, "worst violation"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
