"""The small QP against SLSQP, on singular and badly scaled problems too."""

import jax
import numpy as np
import scipy.optimize

from hmoments_jax.solvers.simplex_qp import mix_along_path, mix_towards_first
from tests.support import assert_close

solve = jax.jit(mix_towards_first)


def problem(seed):
    """Five points in two to six dimensions, the last of which often repeats another."""
    rng = np.random.default_rng(seed)
    points, costs = rng.normal(size=(5, rng.integers(2, 7))), rng.normal(size=5)
    if seed % 2:
        points[4], costs[4] = points[3], costs[3]
    return points @ points.T, costs


def loss(mix, gram, costs):
    gap = mix - np.eye(5)[0]
    return gap @ gram @ gap + 2 * costs @ mix


def test_no_worse_than_slsqp_at_any_scale():
    for seed in range(60):
        gram, costs = problem(seed)
        mix = np.asarray(solve(gram, costs))
        peer = scipy.optimize.minimize(
            loss,
            np.full(5, 0.2),
            (gram, costs),
            method="SLSQP",
            bounds=[(0, 1)] * 5,
            constraints=scipy.optimize.LinearConstraint(np.ones(5), 1, 1),
            tol=1e-14,
        )
        assert mix.min() >= 0
        assert_close(mix.sum(), 1.0, 1e-15)
        assert loss(mix, gram, costs) <= loss(peer.x / peer.x.sum(), gram, costs) + 1e-12
        if seed % 2:  # of the optima, the one with least norm
            assert abs(mix[3] - mix[4]) < 1e-12
        for scale in (1e-60, 1e60):
            assert_close(solve(gram * scale, costs * scale), mix)


def test_one_edge_equals_the_same_edge_given_twice():
    for seed in range(20):
        gram, costs = problem(seed)
        repeats = np.array([0, 1, 1, 1, 1])
        many = solve(gram[np.ix_(repeats, repeats)], costs[repeats])
        assert_close(solve(gram[:2, :2], costs[:2]), [many[0], many[1:].sum()])


def test_derivative_equals_finite_differences():
    jacobian = jax.jit(jax.jacrev(mix_towards_first, 1))
    for seed in range(0, 20, 2):
        gram, costs = problem(seed)
        differences = [solve(gram, costs + h) - solve(gram, costs - h) for h in 1e-6 * np.eye(5)]
        np.testing.assert_allclose(jacobian(gram, costs).T, np.array(differences) / 2e-6, atol=1e-7)


def test_the_closed_form_on_a_path_equals_the_search_of_all_faces():
    places = np.array([0, 3, 1, 4, 2])
    along = jax.jit(lambda gram, costs: mix_along_path(gram, costs, places))
    slopes = [jax.jit(jax.jacrev(each, 1)) for each in (along, mix_towards_first)]
    for seed in range(200):
        rng = np.random.default_rng(seed)
        # Each point drops one more coordinate. An edge of no length and no cost joins twins.
        kept = rng.random(5) > 0.3 * (seed % 2)
        sides, gains = rng.normal(size=5) * kept, rng.normal(0.3, 0.3, 5) * kept
        ahead = np.triu(np.ones((5, 5)))[places]
        gram, costs = ahead * sides**2 @ ahead.T, ahead @ gains
        np.testing.assert_allclose(along(gram, costs), solve(gram, costs), atol=1e-10)
        assert along(gram, costs).min() >= 0
        if kept.all():
            np.testing.assert_allclose(*(each(gram, costs) for each in slopes), atol=1e-8)
