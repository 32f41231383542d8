"""Tune shrinkage intensities through the optimiser for realised utility; judge them on later data.

Then count the windows that give no gradient, and train with and without smoothing.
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
UPPER, SMOOTHING = 0.2, 0.1
BOUNDS = hm.Constraints(upper=UPPER)
START = np.float64(0.5)
TARGETS = {
    "mean": "their average",
    "covariance": "independent",
    "coskewness": "zero",
    "excess_cokurtosis": "zero",
}


def shrunk(intensity, window):
    """The moments, each shrunk by a given amount."""
    means = window.mean(axis=0)
    return hm.Comoments(
        means + intensity["mean"] * (means.mean() - means),
        hm.shrink_covariance(window, "independent", intensity=intensity["covariance"]).estimate,
        hm.shrink_coskewness(window, "zero", intensity=intensity["coskewness"]).estimate,
        hm.shrink_excess_cokurtosis(
            window, "zero", intensity=intensity["excess_cokurtosis"]
        ).estimate,
    )


def with_intensities(intensity, window):
    return hm.optimize(shrunk(intensity, window), hm.CRRA(GAMMA), BOUNDS)


def minding_costs(costs, smoothing, intensity, window, current):
    """The same, but the optimiser charges each month its share of a trade's cost."""
    limits = hm.Constraints(upper=UPPER, current=current, costs=costs / EVERY)
    return hm.optimize(shrunk(intensity, window), hm.CRRA(GAMMA), limits, smoothing=smoothing)


def with_least_error(window):
    """The same with Jorion's mean, and the intensities of least estimated squared error."""
    return hm.optimize(hm.estimate(window, **TARGETS | {"mean": "jorion"}), hm.CRRA(GAMMA), BOUNDS)


def equal(window):
    return jnp.full(window.shape[1], 1 / window.shape[1])


def run(x, rule, costs=COSTS, **options):
    return hm.portfolio.backtest(x, rule, WINDOW, every=EVERY, costs=costs, **options)


def utility(x, rule, costs=COSTS):
    return hm.portfolio.performance(run(x, rule, costs), 12, gamma=GAMMA).certainty_equivalent


def gain(ours, theirs):
    """The gain in utility with its interval, in percent a year."""
    gap = hm.portfolio.performance_difference(jax.random.key(0), ours, theirs, 12, gamma=GAMMA)
    ends = (100 * end.utility_gain for end in (gap.estimate, gap.lower, gap.upper))
    return "{:.2f} [{:.2f}, {:.2f}]".format(*ends)


ADAM = optax.adam(optax.cosine_decay_schedule(0.05, STEPS))


@jax.jit
def step(intensity, state, x, rule, costs):
    slopes = jax.grad(lambda each: -utility(x, Partial(rule, each), costs))(intensity)
    updates, state = ADAM.update(slopes, state)
    moved = optax.apply_updates(intensity, updates)
    return jax.tree.map(lambda share: jnp.clip(share, 0, 1), moved), state


def train(x, rule, costs=COSTS):
    """Adam on the intensities, kept within [0, 1], from a start of one half."""
    intensity = dict.fromkeys(TARGETS, START)
    state = ADAM.init(intensity)
    for _ in range(STEPS):
        intensity, state = step(intensity, state, x, rule, costs)
    return jax.device_get(intensity)


@jax.jit
def slopes_by_window(x, rule, costs):
    """The slope of what each window's weights earn in that window's own intensities, (w, 4).

    The intensities are features, so each window has its own, and the holdings count as given.
    """

    def own(window, current, features):
        latest = {name: column[-1] for name, column in features.items()}
        return rule(latest, window, jax.lax.stop_gradient(current))

    def earned(features):
        result = run(x, own, costs, features=features)
        return result.gross_returns.sum(), result.failed.sum()

    slopes, failed = jax.grad(earned, has_aux=True)(dict.fromkeys(TARGETS, np.full(len(x), START)))
    return jnp.stack(list(slopes.values()), axis=1)[WINDOW - 1 : -1 : EVERY], failed


def compare_smoothing(early, late):
    rows = []
    for costs in (0.0, 0.001, 0.005):
        exact, runs = Partial(minding_costs, costs, None), []
        for smoothing in (None, SMOOTHING):
            rule = Partial(minding_costs, costs, smoothing)
            slopes, failed = jax.device_get(slopes_by_window(early, rule, costs))
            sizes = np.abs(slopes).max(axis=1)
            judged = Partial(exact, train(early, rule, costs))
            runs.append(run(late, judged, costs))
            rows.append(
                [
                    f"{1e4 * costs:.0f}",
                    str(smoothing),
                    *(f"{np.mean(sizes <= least):.0%}" for least in (0, 1e-12)),
                    *(f"{100 * utility(part, judged, costs):.2f}" for part in (early, late)),
                    gain(runs[1], runs[0]) if smoothing else "",
                    int(failed + runs[-1].failed.sum()),
                ]
            )
    header = ["costs, bp", "smoothing", "gradient is 0", "under 1e-12", "early CE, %", "late CE, %"]
    print_table([*header, "late gain of smoothing, % [95%]", "failed windows"], rows)


def main():
    returns = hm.example_returns("portfolios")
    # Both runs have the same length. The later one's first window is the end of the earlier one.
    length = (len(returns) + WINDOW) // 2
    early, late = returns.iloc[:length], returns.iloc[length - WINDOW : 2 * length - WINDOW]
    for name, part in (("Trained", early), ("Judged", late)):
        print(f"{name} on {part.index[WINDOW]:%Y-%m} to {part.index[-1]:%Y-%m}")

    learned = train(early.to_numpy(), Partial(with_intensities))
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
        rows.append(
            [
                name,
                *(f"{100 * utility(part, rule):.2f}" for part in (early, late)),
                "" if name == "learned" else gain(ours, theirs),
                int(theirs.failed.sum() + run(early, rule).failed.sum()),
            ]
        )
    header = ["early CE, %", "late CE, %", "late gain of learned, % [95%]", "failed windows"]
    print_table(["intensities", *header], rows)
    compare_smoothing(early.to_numpy(), late.to_numpy())


if __name__ == "__main__":
    main()
