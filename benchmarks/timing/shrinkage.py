"""Shrinkage against PerformanceAnalytics: the whole public call, from a NumPy array."""

import functools

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks import harness
from benchmarks.harness import returns, timed
from benchmarks.work import share_of_rate, work_of
from hmoments_jax.core.cores import core_count

# In the order in which the peer gives its intensities.
THIRD, FOURTH = ("independent", "iid", "zero"), ("independent", "iid")
PEER_CALLS = {
    "M3.shrink": "M3.shrink(x, c(1, 2, 6), unbiasedMSE = TRUE, as.mat = FALSE)",
    "M4.shrink": "M4.shrink(x, c(1, 2), as.mat = FALSE)",
}
BATCH = 10_000


def coskewness(x):
    return hm.shrink_coskewness(x, THIRD)


def cokurtosis(x):
    return hm.shrink_cokurtosis(x, FOURTH)


@jax.jit
def batch(xs):
    return jax.lax.map(lambda x: coskewness(x).intensity, xs, batch_size=8)


@jax.jit
def products(x):
    return x @ x.T, x.T @ x


def samples(n, p):
    return jax.device_put(returns(BATCH * n, p).reshape(BATCH, n, p))


def in_r(name, x):
    """A function that times the peer, or None if it is not installed."""
    if not harness.has_r_package("PerformanceAnalytics"):
        return None
    call = PEER_CALLS[name]
    return lambda: harness.timed_in_r("PerformanceAnalytics", x, call, "result$lambda", least=2)


def agree(ours, theirs):
    np.testing.assert_allclose(getattr(ours, "intensity", ours), theirs, atol=1e-6)


def row(work, code, name, race, flops):
    ours, peer, _ = race
    peak = harness.peak_memory(f"from benchmarks.shrinkage import *\njax.block_until_ready({code})")
    cells = [work, f"{ours.first:.1f}", f"{1e3 * ours.warm:.3g}", f"{peak:.2f}"]
    cells += [share_of_rate(flops, ours.warm), name]
    warm = f"{1e3 * peer.warm:.4g}" if peer else ""
    return [*cells, warm, f"{peer.peak:.2f}" if peer and peer.peak else "", race.ratio()]


def single(function, name, n, p):
    x = returns(n, p)
    race = harness.race(lambda: timed(lambda: function(x)), in_r(name, x), agree)
    code = f"{function.__name__}(returns({n}, {p}))"
    return row(f"{function.__name__} ({n}, {p})", code, name, race, work_of(function, x).flops)


def batched(n, p, spread=False):
    xs = samples(n, p)
    code = f"on_every_core({n}, {p})" if spread else f"batch(samples({n}, {p}))"

    def ours():
        if spread:
            *result, first, warm = harness.figures_of(f"from benchmarks.shrinkage import *\n{code}")
            return harness.Timing(result, first, warm)
        result, first, warm, _ = timed(lambda: batch(xs), least=1)
        return harness.Timing(result[0], first - warm, warm / BATCH)

    race = harness.race(ours, in_r("M3.shrink", np.asarray(xs[0])), agree)
    flops = work_of(coskewness, xs[0]).flops
    work = f"coskewness ({n}, {p}), each of {BATCH:,}" + ", a device for each core" * spread
    return row(work, code, "M3.shrink", race, flops)


def on_every_core(n, p):
    """For a new process: the batch's first intensities and its times, with each core a device."""
    jax.config.update("jax_num_cpu_devices", core_count())
    mesh, split = jax.make_mesh((core_count(),), ("cores",)), jax.P("cores")
    xs = jax.device_put(samples(n, p)[: BATCH - BATCH % mesh.size], jax.NamedSharding(mesh, split))
    spread = jax.jit(jax.shard_map(batch, mesh=mesh, out_specs=split))
    result, first, warm, _ = timed(lambda: spread(xs), least=1)
    print(*np.asarray(result)[0], first - warm, warm / len(xs))


def wide(n, p):
    x = returns(n, p)
    ours, bare = (functools.partial(timed, lambda f=f: f(x)) for f in (coskewness, products))
    race = harness.race(ours, bare, agree=lambda *_: None)  # a yardstick, with another answer
    code, flops = f"coskewness(returns({n}, {p}))", work_of(coskewness, x).flops
    return row(f"coskewness ({n}, {p})", code, "XX' and X'X", race, flops)


def floor(n, p):
    """The peer over a bare call that does nothing but two of the matrix products."""
    x = returns(n, p)
    race = harness.race(lambda: timed(lambda: products(x)), in_r("M3.shrink", x), lambda *_: None)
    return f"({n}, {p})", f"{1e3 * race.ours.warm:.3g}", race.ratio()


def main():
    harness.print_machine()
    rows = [
        single(coskewness, "M3.shrink", *shape) for shape in [(60, 100), (250, 200), (1000, 100)]
    ]
    rows += [batched(60, 50), batched(60, 50, spread=True)]
    rows += [wide(250, 2000), single(cokurtosis, "M4.shrink", 60, 100)]
    ours = ["First call, s", "Warm, ms", "Peak, GB", "Of the product rate"]
    harness.print_table(["Work", *ours, "Peer", "Warm, ms", "Peak, GB", "Peer over ours"], rows)
    harness.print_table(["XX' and X'X alone", "Warm, ms", "M3.shrink over that"], [floor(60, 100)])


if __name__ == "__main__":
    main()
