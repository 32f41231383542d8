"""Families of mixing laws, as the searches over two shape coordinates that fit them.

Which member of the generalised hyperbolic family is fitted is data and not structure, so all six
share one compiled fit.
"""

import abc
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hmoments_jax.core.records import Record
from hmoments_jax.distributions.mixtures import DiscreteMixing, GIGMixing, MixingLaw, TwoPointMixing
from hmoments_jax.numerics.arithmetic import safe_sqrt
from hmoments_jax.solvers.maximise import angle_of, at_bound, between, rounding_of

GH_FAMILIES = ("gh", "nig", "skew_t", "normal_gamma", "hyperbolic", "laplace")

#: The largest |ν| and γ. The law there has an excess kurtosis of about 0.003.
_NEARLY_NORMAL = 1000.0
#: How far ν stays from where a required moment becomes infinite.
_MARGIN = 0.02
#: The least γ in the interior of the family, and the γ below which a fit has left it.
_LEAST_GAMMA = 1e-5
_VANISHED = 1e-3
_LEAST_PROBABILITY = 1e-4
_GREATEST_RATIO = 1e6


class Stage(NamedTuple):
    """One search. Each shape coordinate moves between two bounds, or is fixed if they agree."""

    lower: Array
    upper: Array
    start: Array
    enabled: Array
    #: Whether the stage searches only a boundary or a part of the family that was asked for.
    partial: Array

    @property
    def free(self) -> Array:
        return self.lower < self.upper


class Diagnosis(NamedTuple):
    """What is special about a fitted shape."""

    #: The coordinates that lie on a bound.
    edges: Array
    unbounded: Array
    #: Whether the density has a corner at its centre, where the likelihood has no gradient.
    kinked: Array
    finite_moments: Array


class Family(Record, abc.ABC):
    """Stages stacked on a first axis. The fit is the best of their results."""

    stages: Stage

    @property
    def size(self) -> Array:
        """The number of shape parameters."""
        return jnp.max(jnp.sum(self.stages.free & self.stages.enabled[:, None], axis=1))

    @abc.abstractmethod
    def parameters(self, stage: Stage, angles: Array) -> dict[str, Array]: ...

    @abc.abstractmethod
    def from_parameters(self, values: dict[str, Array]) -> MixingLaw: ...

    def mixing(self, stage: Stage, angles: Array) -> MixingLaw:
        return self.from_parameters(self.parameters(stage, angles))

    def start(self, stage: Stage) -> Array:
        return jnp.where(stage.free, angle_of(stage.start, stage.lower, stage.upper), 0)

    def room(self, stage: Stage, angles: Array, slopes: Array) -> Array:
        """How far each angle may follow its slope before the law turns back on itself."""
        return jnp.where(slopes * jnp.tan(angles) > 0, 1 / jnp.abs(jnp.tan(angles)), jnp.inf)

    def wanted(self, index: Array, previous: Stage, angles: Array) -> Array:
        """Whether to run an enabled stage, given where the last one ended."""
        return jnp.asarray(True)

    def admissible(self, stage: Stage, angles: Array) -> Array:
        """Whether the end of a search may be the fit."""
        return jnp.asarray(True)

    def rivals(self, values: Array) -> Array:
        """Whether the values at which the stages ended show that there are several maxima."""
        return jnp.asarray(False)

    def diagnose(self, stage: Stage, angles: Array, assets: int, symmetric: ArrayLike) -> Diagnosis:
        no = jnp.asarray(False)
        return Diagnosis(stage.free & at_bound(angles), no, no, jnp.int32(4))


def _stack(*stages: tuple) -> Stage:
    return Stage._make(np.array(field) for field in zip(*stages, strict=True))


class Normal(Family):
    """No mixing at all."""

    def from_parameters(self, values: dict[str, Array]) -> MixingLaw:
        one = jnp.ones(1, self.stages.start.dtype)
        return DiscreteMixing(one, one)

    def parameters(self, stage: Stage, angles: Array) -> dict[str, Array]:
        return {}


def normal_family() -> Family:
    return Normal(_stack((*np.zeros((3, 2)), True, False)))


class TwoPoint(Family):
    """The coordinates are the logit of the volatile regime's share and the log of the ratio."""

    def from_parameters(self, values: dict[str, Array]) -> MixingLaw:
        return TwoPointMixing(values["probability"], values["ratio"])

    def parameters(self, stage: Stage, angles: Array) -> dict[str, Array]:
        odds, ratio = jnp.exp(between(angles, stage.lower, stage.upper))
        return {"probability": odds / (1 + odds), "ratio": ratio}

    def rivals(self, values: Array) -> Array:
        return ~(jnp.ptp(values) <= rounding_of(values[0]))

    def diagnose(self, stage: Stage, angles: Array, assets: int, symmetric: ArrayLike) -> Diagnosis:
        # The quiet regime can collapse on one observation, or on several that are equal.
        collapsed = at_bound(angles[1]) & (jnp.sin(angles[1]) > 0)
        return super().diagnose(stage, angles, assets, symmetric)._replace(unbounded=collapsed)


def two_point_family() -> Family:
    logit = math.log(_LEAST_PROBABILITY)
    bounds = (logit, 0.0), (-logit, math.log(_GREATEST_RATIO))
    return TwoPoint(_stack(*((*bounds, (start, 1.5), True, False) for start in (-2.0, 1.0))))


class Hyperbolic(Family):
    """The coordinates are atan(ν / 3) and atan γ, in which the normal limit is a regular point.

    γ enters by its magnitude, since the likelihood is flat to first order at γ = 0.
    """

    #: Whether moments above the second are required.
    strict: Array | np.bool_

    def from_parameters(self, values: dict[str, Array]) -> MixingLaw:
        return GIGMixing(values["nu"], values["gamma"])

    def parameters(self, stage: Stage, angles: Array) -> dict[str, Array]:
        nu, gamma = jnp.tan(between(angles, stage.lower, stage.upper))
        # A fixed ν is −½ or 1, which the tangent would miss by a rounding error.
        nu = jnp.where(stage.free[0], 3 * nu, jnp.round(6 * nu) / 2)
        gamma = jnp.where(stage.free[1], safe_sqrt(gamma**2 + _LEAST_GAMMA**2), 0)
        return {"nu": nu, "gamma": gamma}

    def room(self, stage: Stage, angles: Array, slopes: Array) -> Array:
        # The range of γ's coordinate is symmetric, so γ is least where the sine is 0.
        turn = jnp.tan(angles)
        to_zero = jnp.where((slopes * turn < 0) & np.array([False, True]), jnp.abs(turn), jnp.inf)
        return jnp.minimum(super().room(stage, angles, slopes), to_zero)

    def _leaving(self, stage: Stage, angles: Array) -> tuple[Array, Array]:
        """ν, and whether a search over both coordinates has run into γ = 0."""
        shape = self.parameters(stage, angles)
        return shape["nu"], stage.free.all() & (shape["gamma"] < _VANISHED)

    def wanted(self, index: Array, previous: Stage, angles: Array) -> Array:
        nu, leaving = self._leaving(previous, angles)
        return (index < 2) | (leaving & jnp.where(index == 2, nu > 0, nu <= 0))

    def admissible(self, stage: Stage, angles: Array) -> Array:
        # Where γ = 0 is itself a law, another stage fits it exactly.
        nu, leaving = self._leaving(stage, angles)
        return ~(leaving & ((nu < -2 - _MARGIN) | (nu > 0) | self.strict))

    def diagnose(self, stage: Stage, angles: Array, assets: int, symmetric: ArrayLike) -> Diagnosis:
        shape = self.parameters(stage, angles)
        nu, vanished = shape["nu"], shape["gamma"] < _VANISHED
        reach = jnp.where(symmetric, -2 * nu, -nu)
        moments = jnp.where(vanished & (nu < 0), jnp.minimum(jnp.ceil(reach) - 1, 4), 4)
        return Diagnosis(
            edges=stage.free & (at_bound(angles) | jnp.stack([False, vanished])),
            unbounded=vanished & (nu > 0) & (nu <= assets / 2),
            kinked=vanished & (nu > 0) & (nu < assets / 2 + 1),
            finite_moments=moments.astype(jnp.int32),
        )


def gh_family(name: str, moments: int, assets: int) -> Family:
    """A family of `GH_FAMILIES`, in which a skew-t keeps its moments up to the given order.

    The whole family has ψ = 1 as a boundary on which the likelihood need not be smooth. So its
    stages are the skew-t; the interior, from the far side; and, if that search runs into γ = 0,
    the normal-gamma or, where the skew-t there lacks a required moment, the NIG.
    """
    far = _NEARLY_NORMAL

    def member(nu: tuple[float, ...], gamma: tuple[float, ...]) -> np.ndarray:
        return np.arctan(np.array([nu, gamma]).T / [3, 1])

    any_gamma, no_gamma = (-far, far, 1.0), (0.0, 0.0, 0.0)
    members = {
        "gh": member((-far, far, 1.0), any_gamma),
        "nig": member((-0.5,) * 3, any_gamma),
        "skew_t": member((-far, -moments - _MARGIN, -moments - 2.0), no_gamma),
        "normal_gamma": member((_MARGIN, far, assets / 2 + 2), no_gamma),
        "hyperbolic": member((1.0,) * 3, any_gamma),
        "laplace": member((1.0,) * 3, no_gamma),
    }
    if name == "gh":
        plan = [("skew_t", True), ("gh", True), ("normal_gamma", True), ("nig", moments > 2)]
    else:
        plan = [(name, index == 0) for index in range(4)]
    stages = _stack(*((*members[each], enabled, each != name) for each, enabled in plan))
    return Hyperbolic(stages, np.bool_(moments > 2))
