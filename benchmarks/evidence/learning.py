"""Tune shrinkage intensities through the optimiser for realised utility; judge them on later data.

Run as ``python -m benchmarks.learning``. It needs the examples extra.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.tree_util import Partial

import hmoments_jax as hm
from benchmarks.harness import print_table

WINDOW, EVERY, GAMMA, COSTS, STEPS = 60, 3, 10.0, 0.001, 60
BOUNDS = hm.Constraints(upper=0.2)
TARGETS = {
    "mean": "their average",
    "covariance": "independent",
    "coskewness": "zero",
    "excess_cokurtosis": "zero",
}


def with_intensities(intensity, window):
    """The optimal portfolio when each moment is shrunk by a given amount."""
    means = window.mean(axis=0)
    m = hm.Comoments(
        means + intensity["mean"] * (means.mean() - means),
        hm.shrink_covariance(window, "independent", intensity=intensity["covariance"]).estimate,
        hm.shrink_coskewness(window, "zero", intensity=intensity["coskewness"]).estimate,
        hm.shrink_excess_cokurtosis(
            window, "zero", intensity=intensity["excess_cokurtosis"]
        ).estimate,
    )
    return hm.optimize(m, hm.CRRA(GAMMA), BOUNDS)


def with_least_error(window):
    """The same with Jorion's mean, and the intensities of least estimated squared error."""
    return hm.optimize(hm.estimate(window, **TARGETS | {"mean": "jorion"}), hm.CRRA(GAMMA), BOUNDS)


def equal(window):
    return jnp.full(window.shape[1], 1 / window.shape[1])


def run(x, rule):
    return hm.portfolio.backtest(x, rule, WINDOW, every=EVERY, costs=COSTS)


def utility(x, rule):
    return hm.portfolio.performance(run(x, rule), 12, gamma=GAMMA).certainty_equivalent


def train(x):
    """Adam on the intensities, kept within [0, 1], from a start of one half."""
    adam = optax.adam(optax.cosine_decay_schedule(0.05, STEPS))

    @jax.jit
    def step(intensity, state):
        slopes = jax.grad(lambda each: -utility(x, Partial(with_intensities, each)))(intensity)
        updates, state = adam.update(slopes, state)
        moved = optax.apply_updates(intensity, updates)
        return jax.tree.map(lambda share: jnp.clip(share, 0, 1), moved), state

    intensity = dict.fromkeys(TARGETS, np.float64(0.5))
    state = adam.init(intensity)
    for _ in range(STEPS):
        intensity, state = step(intensity, state)
    return jax.device_get(intensity)


def main():
    returns = hm.example_returns("portfolios")
    # Both runs have the same length. The later one's first window is the end of the earlier one.
    length = (len(returns) + WINDOW) // 2
    early, late = returns.iloc[:length], returns.iloc[length - WINDOW : 2 * length - WINDOW]
    for name, part in (("Trained", early), ("Judged", late)):
        print(f"{name} on {part.index[WINDOW]:%Y-%m} to {part.index[-1]:%Y-%m}")

    learned = train(early.to_numpy())
    print_table(
        ["moment", "target", "learned intensity"],
        [[name, target, f"{learned[name]:.2f}"] for name, target in TARGETS.items()],
    )

    def constant(value):
        return Partial(with_intensities, dict.fromkeys(TARGETS, np.array(value)))

    rules = {
        "learned": Partial(with_intensities, learned),
        "all 0.5, the start": constant(0.5),
        "all 0, the sample": constant(0.0),
        "least estimated error": with_least_error,
        "equal weights": equal,
    }
    ours, rows = run(late, rules["learned"]), []
    for name, rule in rules.items():
        theirs = run(late, rule)
        gap = hm.portfolio.performance_difference(jax.random.key(0), ours, theirs, 12, gamma=GAMMA)
        gain, low, high = (100 * end.utility_gain for end in (gap.estimate, gap.lower, gap.upper))
        rows.append(
            [
                name,
                *(f"{100 * utility(part, rule):.2f}" for part in (early, late)),
                "" if name == "learned" else f"{gain:.2f} [{low:.2f}, {high:.2f}]",
                int(theirs.failed.sum() + run(early, rule).failed.sum()),
            ]
        )
    header = ["early CE, %", "late CE, %", "late gain of learned, % [95%]", "failed windows"]
    print_table(["intensities", *header], rows)


if __name__ == "__main__":
    main()
