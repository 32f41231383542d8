import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hmoments_jax import Status
from hmoments_jax.solvers.maximise import angle_of, at_bound, between, maximise
from tests.support import assert_close


@jax.jit
def valley(a, free=(True, True), max_evaluations=1000):
    """Rosenbrock's function, upside down. Its maximum is 0 at (a, a²)."""

    def height(point):
        x, y = point
        return -((a - x) ** 2) - 100 * (y - x**2) ** 2

    start = jnp.asarray(-1.2, a.dtype), jnp.asarray(1.0, a.dtype)
    return maximise(height, start, free=free, max_evaluations=max_evaluations)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-3)])
def test_finds_the_maximum_and_one_bad_member_spoils_no_other(dtype, tolerance):
    found = jax.vmap(valley)(np.array([1, np.nan, -0.5], dtype))
    assert found.status.tolist() == [Status.OK, Status.INVALID_INPUT, Status.OK]
    assert found.point[0].dtype == found.value.dtype == dtype
    assert_close(np.array(found.point)[:, ::2], [[1, -0.5], [1, 0.25]], tolerance)


def test_holds_coordinates_and_says_when_it_ran_out_of_steps():
    held = valley(np.float64(1), (False, True), 1000)
    assert held.status == Status.OK
    assert_close(np.array(held.point), [-1.2, 1.44])
    short = valley(np.float64(1), (True, True), 5)
    assert (short.status, short.evaluations) == (Status.NOT_CONVERGED, 5)


def test_derivatives_are_implicit_in_both_modes_and_to_second_order():
    def height(a):
        return valley(a).point[1]

    slopes = jax.jit(lambda a: jax.jvp(jax.grad(height), (a,), (1.0,)))(np.float64(0.7))
    assert_close(np.array(slopes), [1.4, 2], 1e-8)


def test_a_maximum_on_a_bound_is_reached_and_does_not_move():
    def nearest(target):
        found = maximise(lambda u: -((between(u, 1, 3) - target) ** 2), angle_of(1.5, 1, 3))
        return between(found.point, 1, 3), at_bound(found.point)

    search = jax.jit(jax.vmap(jax.value_and_grad(nearest, has_aux=True)))
    (value, bound), slope = search(np.array([0, 2.5, 4]))
    assert_close(value, [1, 2.5, 3])
    assert_close(slope, [0, 1, 0])
    assert bound.tolist() == [True, False, True]


def test_backs_away_from_nan_and_reports_a_function_without_a_maximum():
    def search(price):
        return maximise(lambda x: jnp.log(x) - price * x, jnp.asarray(0.5))

    found = jax.jit(jax.vmap(search))(np.array([1000.0, -1.0]))
    assert found.status.tolist() == [Status.OK, Status.NOT_CONVERGED]
    assert found.point[0] == pytest.approx(1e-3, rel=1e-9)
