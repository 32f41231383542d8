"""What a result says about itself, since traced code cannot raise."""

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hmoments_jax.core.mesh import on_any_mesh


class Status(enum.IntEnum):
    """The meaning of a result's ``status``, an int32 array with one code per result.

    Compare it with a member, under ``jit`` too, or look up one code with ``Status(code)``.
    A result that is printed gives it in words. A code keeps its number and its meaning in every
    release.

    Examples:
        >>> result = jax.jit(hm.coskewness)(jnp.full((5, 2), jnp.nan))
        >>> bool(result.status == hm.Status.OK)
        False
        >>> hm.Status(result.status).message
        'the input holds NaN, infinity or a value outside its range'
    """

    message: str

    def __new__(cls, code: int, message: str = "") -> "Status":
        member = int.__new__(cls, code)
        member._value_ = code
        member.message = message
        return member

    @classmethod
    def _missing_(cls, value: Any) -> "Status | None":
        """A result's code is an array, which Python 3.13 does not find by itself."""
        return cls(value.item()) if getattr(value, "shape", None) == () else None

    OK = 0, "fine"
    INVALID_INPUT = 1, "the input holds NaN, infinity or a value outside its range"
    NOT_CONVERGED = 2, "the solver stopped before it converged"
    INFEASIBLE = 3, "no solution meets all the constraints"
    UNBOUNDED = 4, "the objective improves without limit, so there is no optimum"
    CLIPPED = 5, "skewness and kurtosis lie outside the Cornish-Fisher region and were clipped"
    RELAXED = 6, "outside the Cornish-Fisher region: the solution holds for some alphas only"
    OUTSIDE_REGION = 7, "the Cornish-Fisher expansion is not a distribution at these moments"
    IMPOSSIBLE_MOMENTS = 8, "no distribution has kurtosis below its squared skewness plus 1"
    TOO_FEW_OBSERVATIONS = 9, "too few observations stand behind this figure"
    ON_BOUNDARY = 10, "the fit lies on the boundary of its family"
    MISSING_MOMENTS = 11, "the tails are so heavy that a moment of order up to 4 does not exist"
    SINGULAR = 12, "a matrix that must be inverted is singular, or a variance is zero"
    RULE_RAISED = 13, "the rule raised an exception on this window"
    RUINED = 14, "all wealth has been lost"
    FAILED_REPLICATIONS = 15, "some replications failed or were not finite, and were left out"
    UNAVAILABLE = 16, "it needs an asset that is not available, for want of returns"
    FAILED_WINDOWS = 17, "the rule failed on some windows, where the holdings were kept"
    COLLAPSED = 18, "the fit has collapsed on repeated returns, such as those of stale prices"
    POOR_FIT = 19, "the fitted skewness or correlations lie far from the sample's"
    NO_EXCESS_RETURN = 20, "no portfolio that is allowed beats the risk-free rate"

    @staticmethod
    def usable(status: ArrayLike) -> Array:
        """Whether the figure stands, perhaps with a caution: a bool for each code.

        That is ``OK``, ``CLIPPED``, ``RELAXED``, ``TOO_FEW_OBSERVATIONS``, ``ON_BOUNDARY`` or
        ``POOR_FIT``. A figure with no observations at all behind it is NaN, so check that it is
        finite too.

        Examples:
            >>> print(hm.Status.usable([hm.Status.CLIPPED, hm.Status.NOT_CONVERGED]))
            [ True False]
        """
        codes: Any = status if isinstance(status, Array | np.ndarray) else jnp.asarray(status)
        return (codes[..., None] == USABLE).any(axis=-1)


_CAUTIONS = Status.CLIPPED, Status.RELAXED, Status.TOO_FEW_OBSERVATIONS, Status.ON_BOUNDARY
USABLE = np.array([Status.OK, *_CAUTIONS, Status.POOR_FIT], np.int32)
_HANDED_ON = np.array([Status.NOT_CONVERGED, Status.UNBOUNDED, Status.COLLAPSED, Status.POOR_FIT])
_NAMES = np.array([status.name.lower() for status in Status])


def status_names(codes: ArrayLike) -> Any:
    """A code's name in tables and in JSON, such as ``ok``. Several codes give a list."""
    return _NAMES[np.asarray(codes)].tolist()


@on_any_mesh
def flag(condition: ArrayLike, status: Status) -> Array:
    """``status`` where the condition holds and ``OK`` elsewhere."""
    return jnp.where(condition, jnp.int32(status), jnp.int32(Status.OK))


def first_problem(*statuses: Array) -> Array:
    """The first status that is not ``OK``, elementwise. List the gravest first."""
    result = statuses[-1]
    for status in reversed(statuses[:-1]):
        result = jnp.where(status != Status.OK, status, result)
    return result


def of_a_fit(codes: Array) -> Array:
    """The codes that a fit hands on to its law, and ``OK`` in place of any others."""
    handed_on = (codes[..., None] == _HANDED_ON.astype(codes.dtype)).any(axis=-1)
    return jnp.where(handed_on, codes.astype(jnp.int32), jnp.int32(Status.OK))


def own_status(source: Any) -> Array:
    """A source's status, leaving aside that of any fit that gave it."""
    status = jnp.asarray(getattr(source, "status", Status.OK), jnp.int32)
    fit = getattr(source, "_fit_status", None)
    return status if fit is None else jnp.where(status == fit, jnp.int32(Status.OK), status)


def with_fit(source: Any, status: Array) -> Array:
    """A figure's status, or if that is usable, what was wrong with the fit behind its source."""
    fit = getattr(source, "_fit_status", None)
    if fit is None:
        return status
    return jnp.where(Status.usable(status) & (fit != Status.OK), fit, status)


@on_any_mesh
def finite_status(tree: Any, batch_axes: int = 0) -> Array:
    """``INVALID_INPUT`` if any leaf holds NaN or infinity: one code per member of a batch."""
    finite = [
        jnp.all(jnp.isfinite(leaf), axis=tuple(range(batch_axes, jnp.ndim(leaf))))
        for leaf in jax.tree.leaves(tree)
    ]
    return flag(~jnp.all(jnp.stack(finite), axis=0), Status.INVALID_INPUT)
