"""From returns to long-only CRRA weights, against yand-mvsk. Run: python -m benchmarks.optimize"""

import functools
import importlib.util

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks.harness import figures_of, print_machine, print_table, race, returns, timed
from benchmarks.work import share_of_rate, work_of

GAMMA = 10.0
SHAPES = [(250, 50), (500, 200), (1000, 1000)]


def independent(n, p):
    """Volatile assets with like means, so that the optimum holds many of them."""
    return 0.01 + 0.15 * np.random.default_rng(0).standard_t(8, size=(n, p))


def skewed(n, p):
    """A strongly skewed factor, and wide ranges of means and volatilities."""
    rng = np.random.default_rng(0)
    factor = 0.05 * (1 - rng.gamma(2, 0.5, size=(n, 1)))
    noise = rng.standard_t(6, size=(n, p)) * rng.uniform(0.02, 0.06, p)
    return rng.uniform(0.002, 0.012, p) + factor * rng.uniform(0.3, 1.5, p) + noise


KINDS = {"one factor": returns, "independent": independent, "skewed factor": skewed}


def weights(x):
    return hm.optimize(hm.estimate(x, "sample", unbiased=False), hm.CRRA(GAMMA)).weights


def utility(x, w):
    """The objective, by NumPy, for either solver's weights."""
    r = x @ np.asarray(w)
    m2, m3, m4 = (np.mean((r - r.mean()) ** k) for k in (2, 3, 4))
    g = GAMMA
    return r.mean() - g / 2 * m2 + g * (g + 1) / 6 * m3 - g * (g + 1) * (g + 2) / 24 * m4


compiled = jax.jit(weights)
with_gradient = jax.jit(jax.grad(lambda x: (weights(x) ** 2).sum()))


def against_peer(x):
    from yand_mvsk import crra_coefficients, yand_mvsk_solve

    def peer():
        return timed(lambda: yand_mvsk_solve(x, crra_coefficients(GAMMA), use_pcg=True).x, 0.3, 1)

    def agree(ours, theirs):
        gain = utility(x, ours) - utility(x, theirs)
        assert gain >= -1e-12, f"the objective is worse than the peer's by {-gain:.1e}"

    found = race(lambda: timed(lambda: weights(x), 0.3), peer, agree)
    times = [f"{1e3 * each.warm:.2f}" for each in found[:2]]
    share = share_of_rate(work_of(weights, x).flops, found.ours.warm)
    return [int((found.ours.result > 0).sum()), *times, share, found.ratio()]


def start_up(n, p):
    """The first call and the peak memory, in a new process."""
    code = f"""
from benchmarks.optimize import *
x = returns({n}, {p})
print(timed(lambda: weights(x), 0).first, benchmarks.harness.own_peak())
assert hm.optimize(hm.estimate(x, "sample", unbiased=False), hm.CRRA(GAMMA)).converged
"""
    first, peak = figures_of(code)
    return f"{n}, {p}", f"{first:.1f}", f"{peak:.2f}"


def gradient_cost(x):
    x = jax.device_put(x)
    solve, both = (
        functools.partial(timed, lambda f=f: f(x), 0.2) for f in (compiled, with_gradient)
    )
    found = race(solve, both, agree=lambda *_: None)
    return [*(f"{1e3 * each.warm:.2f}" for each in found[:2]), found.ratio()]


def table(measure, header):
    rows = [
        [f"{n}, {p}", name, *measure(kind(n, p))] for n, p in SHAPES for name, kind in KINDS.items()
    ]
    print_table(["n, p", "returns", *header], rows)


def main():
    print_machine()
    if importlib.util.find_spec("yand_mvsk") is None:
        print("yand-mvsk is not installed, so there are no ratios to it.")
    else:
        table(
            against_peer,
            ["assets held", "ours, ms", "yand-mvsk, ms", "of the product rate", "peer over ours"],
        )
    table(gradient_cost, ["solve, ms", "with the gradient in all returns, ms", "in solves"])
    rows = [start_up(n, p) for n, p in [*SHAPES, (1000, 5000)]]
    print_table(["n, p", "first call, s", "peak, GB"], rows)


if __name__ == "__main__":
    main()
