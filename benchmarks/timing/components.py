"""Moment components and nearest comoments against PerformanceAnalytics, and at larger sizes."""

import numpy as np

import hmoments_jax as hm
from benchmarks import harness
from benchmarks.harness import returns, timed

ROWS, COMPONENTS, FACTORS = 250, 3, 2
PEER = "PerformanceAnalytics"


def components(x, order):
    return hm.moments.component_comoment(x, order, COMPONENTS)


def nearest(x):
    return hm.moments.nearest_comoments(x, FACTORS)


def standardised(p):
    x = returns(ROWS, p)
    return (x - x.mean(axis=0)) / x.std(axis=0)


def same_span(ours, theirs):
    """The peer has its default tolerance, which is looser than ours and takes it less time."""
    assert ours.status == hm.Status.OK
    basis, other = np.asarray(ours.basis), theirs.reshape(COMPONENTS, -1).T
    np.testing.assert_allclose(basis @ basis.T, other @ other.T, atol=1e-2)


def no_further(ours, theirs):
    assert ours.comoments.status == hm.Status.OK
    print(f"Loss of nearest comoments: {ours.loss:.4f}, and the peer's {theirs[0]:.4f}")
    assert ours.loss <= theirs[0] * (1 + 1e-9)


def row(work, code, race, name=""):
    ours, peer, _ = race
    assert getattr(ours.result, "comoments", ours.result).status == hm.Status.OK
    script = f"from benchmarks.components import *\njax.block_until_ready({code})"
    peak = harness.peak_memory(script)
    cells = [work, f"{ours.first:.1f}", f"{1e3 * ours.warm:,.1f}", f"{peak:.2f}", name]
    theirs = [f"{1e3 * peer.warm:,.0f}", f"{peer.peak or 0:.2f}"] if peer else ["", ""]
    return [*cells, *theirs, race.ratio() if name else ""]


def in_r(x, call, extract):
    """A function that times the peer, or None if it or its optimiser is not installed."""
    needed = [PEER, "nloptr"] if "NCE" in call else [PEER]
    if not all(map(harness.has_r_package, needed)):
        return None
    return lambda: harness.timed_in_r(PEER, x, call, extract, least=1)


def of_components(p, order, raced=True):
    x, name = returns(ROWS, p), f"M{order}.MCA" if raced else ""
    call = f"{name}(x, k = {COMPONENTS}, as.mat = FALSE)"
    peer = in_r(x, call, "result$U") if raced else None
    race = harness.race(lambda: timed(lambda: components(x, order)), peer, same_span)
    code = f"components(returns({ROWS}, {p}), {order})"
    return row(f"components of order {order} ({ROWS}, {p})", code, race, name)


def of_nearest(p, raced=True):
    x, name = standardised(p), "MM.NCE" if raced else ""
    call = f"MM.NCE(x, k = {FACTORS}, W = 'Id', as.mat = FALSE)"
    peer = in_r(x, call, "result$optim.sol$objective") if raced else None
    race = harness.race(lambda: timed(lambda: nearest(x), least=1), peer, no_further)
    return row(f"nearest comoments ({ROWS}, {p})", f"nearest(standardised({p}))", race, name)


def main():
    harness.print_machine()
    rows = [of_components(50, 4), of_components(50, 3), of_components(2000, 4, raced=False)]
    rows += [of_nearest(10), of_nearest(200, raced=False)]
    ours = ["First call, s", "Warm, ms", "Peak, GB"]
    harness.print_table(["Work", *ours, "Peer", "Warm, ms", "Peak, GB", "Peer over ours"], rows)


if __name__ == "__main__":
    main()
