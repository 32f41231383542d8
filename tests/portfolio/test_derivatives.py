"""Implicit derivatives against finite differences and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hmoments_jax as hm
from benchmarks.evidence.solver_problems import draw_constraints, tables
from hmoments_jax.portfolio import MVSK, GroupLimit
from tests.support import assert_close, skewed_returns

pytestmark = pytest.mark.slow

X = skewed_returns(60, 6)


def direction(leaf):
    """A function of each value alone, so that the two sides of an equality move together."""
    leaf = np.asarray(leaf)
    return np.asarray(leaf * np.cos(1 + 1e3 * leaf))


def difference(function, args, steps, h=1e-5):
    up, down = (function(*jax.tree.map(lambda a, s, h=h: a + h * s, args, steps)) for h in (h, -h))
    return jax.tree.map(lambda a, b: (np.asarray(a) - np.asarray(b)) / (2 * h), up, down)


def solved(x, objective, constraints):
    result = hm.optimize(hm.estimate(x, "sample"), objective, constraints, tolerance=1e-11)
    return result.weights, result.objective, result.multipliers


@jax.jit
def both_modes(args, steps, direction):
    values, push = jax.linearize(solved, *args)
    return values, push(*steps), jax.linear_transpose(lambda s: push(*s)[0], steps)(direction)[0]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("table", [0, 1], ids=["monthly", "daily"])
def test_derivatives_in_every_input_equal_finite_differences(table, seed):
    rng = np.random.default_rng(seed)
    x = tables()[table][-120 * (seed + 1) :][:120, :16]
    constraints = draw_constraints(rng, "all", x.mean(axis=0), long_only=False)
    args = jax.tree.map(np.asarray, (x, hm.CRRA(15.0), constraints))
    steps, mix = jax.tree.map(direction, args), rng.normal(size=16)
    (w, _, _), forward, reverse = both_modes(args, steps, mix)
    assert np.any((w == constraints.lower) | (w == constraints.current) | (w == 0))

    expected = difference(lambda *args: both_modes(args, steps, mix)[0], args, steps)
    for actual, wanted in zip(*map(jax.tree.leaves, (forward, expected)), strict=True):
        assert_close(actual, wanted, 1e-4)
    pairs = zip(*map(jax.tree.leaves, (reverse, steps)), strict=True)
    assert_close(sum(np.vdot(*pair) for pair in pairs), mix @ forward[0], 1e-7)


@pytest.mark.parametrize("table", [0, 1], ids=["monthly", "daily"])
def test_multipliers_are_the_slopes_of_the_optimum(table):
    x = tables()[table][-120:, :16]
    constraints = draw_constraints(np.random.default_rng(1), "all", x.mean(axis=0), False)
    args = jax.tree.map(np.asarray, (x, hm.CRRA(15.0), constraints))
    still = jax.tree.map(np.zeros_like, args)

    def outputs(*args):
        return both_modes(args, still, np.zeros(16))[0]

    prices = outputs(*args)[2]
    for name in ("lower", "upper", "budget", "target_mean", "max_leverage", "max_turnover"):
        step = direction(getattr(constraints, name))
        moved = jax.tree.map(np.zeros_like, args[2])
        vars(moved)[name] = step
        slope = difference(outputs, args, (*still[:2], moved))[1]
        assert np.vdot(getattr(prices, name), step) == pytest.approx(slope, rel=1e-5, abs=1e-10)


@jax.jit
def jacobians(x, objective, upper, group):
    def weights(x, objective, upper, group):
        limits = [GroupLimit([0, 1], upper=group)] * 2
        constraints = hm.Constraints(upper=upper, limits=limits)
        return hm.optimize(hm.estimate(x, "sample"), objective, constraints).weights

    return jax.jacrev(weights, (0, 1, 2, 3))(x, objective, upper, group)


@pytest.mark.parametrize(
    ("x", "objective", "upper", "group"),
    [
        (X, MVSK(1, 0), 0.25, 1.0),
        (X, MVSK(1, 5), 1 / 6, 1 / 3),
        (X, MVSK(1, 5), 1.0, 0.0),
        (X[:, [0, 1, 2, 2, 4, 4]], MVSK(1, 50), 1.0, 1.0),
        (X * [1, 1, 1, 1, 0, 0], MVSK(0, 1), 1.0, 1.0),
        (0 * X, MVSK(1, 5), 1.0, 1.0),
    ],
    ids=["vertex", "one point", "twice held", "twins", "two cash columns", "flat"],
)
def test_derivatives_are_moderate_at_degenerate_points(x, objective, upper, group):
    found = jacobians(x, objective, upper, group)
    for leaf in jax.tree.leaves(found):
        assert np.abs(leaf).max() < 1e3
    # Whatever moves, the weights still add to the budget.
    for leaf in jax.tree.leaves(found[:2]):
        assert np.abs(leaf.sum(axis=0)).max() <= 1e-8 * max(np.abs(leaf).max(), 1)


def test_a_limit_given_twice_is_followed_once():
    slopes = jacobians(X, MVSK(0, 1), 1.0, 0.01)[3]
    assert slopes[:2].sum() == pytest.approx(1)


def test_a_failed_member_adds_nothing_to_a_shared_gradient():
    def concentration(gamma, x):
        result = hm.optimize(hm.estimate(x, "sample"), hm.CRRA(gamma))
        return jnp.sum(jnp.where(result.converged, result.weights, 0) ** 2)

    total = jax.jit(jax.grad(lambda g, xs: jax.vmap(concentration, (None, 0))(g, xs).sum()))
    with_failure = total(20.0, np.stack([X, np.nan * X]))
    assert with_failure != 0
    assert_close(2 * with_failure, total(20.0, np.stack([X, X])))


def test_a_function_is_differentiated_twice_in_what_it_closes_over():
    # The entropic optimum is the softmax.
    def weights(scores):
        return hm.optimize(
            None, lambda w: w @ scores - w @ jnp.log(w), start=np.full(3, 1 / 3)
        ).weights

    def second(function):
        def first(scores):
            return jax.jvp(function, (scores,), (step,))[1]

        return jax.jit(lambda: jax.jvp(first, (scores,), (step,)))()

    scores, step = np.array([0.3, -1.0, 1.2]), np.array([1.0, 0.5, -2.0])
    assert_close(second(weights), second(jax.nn.softmax), 1e-7)


def test_smoothing_gives_a_slope_where_bounds_and_costs_leave_none():
    constraints = hm.Constraints(current=np.eye(6)[0], costs=0.05)

    def weights(x, smoothing):
        m = hm.estimate(x, "sample")
        return hm.optimize(m, hm.CRRA(5), constraints, smoothing=smoothing).weights

    step = direction(X)
    both = jax.jit(lambda x, smoothing: jax.jvp(lambda x: weights(x, smoothing), (x,), (step,)))
    exact, still = both(X, None)
    assert not np.any(still)
    smooth, slopes = both(X, 0.1)
    assert np.all(slopes != 0)
    assert_close(slopes, difference(lambda x: both(x, 0.1)[0], (X,), (step,)), 1e-4)
    assert_close(smooth, exact, 0.1)
    assert_close(both(X, 1e-4)[0], exact, 1e-4)
