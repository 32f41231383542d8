"""Unconstrained coordinates for the mean, the covariance and the asymmetry of a model.

A chart works on returns divided by a triangular root of their covariance, or by their deviations.
So a search is the same at any scale, and every coordinate is of order 1.
"""

import abc
import math
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.records import Record
from hmoments_jax.distributions.mixtures import MixingLaw, NormalMixture
from hmoments_jax.models.mixtures.factor_garch import FactorGARCH
from hmoments_jax.numerics.arithmetic import centre
from hmoments_jax.numerics.sums import transposed
from hmoments_jax.solvers.maximise import MEMORY

#: Coordinates by name. ``"b"`` is zero exactly where the asymmetry is.
Point: TypeAlias = dict[str, Any]
M = TypeVar("M", NormalMixture, FactorGARCH)
R = TypeVar("R")


class Chart(Record, abc.ABC, Generic[M]):
    """A model's coordinates, and which of them a hypothesis sets to zero."""

    #: The assets whose b is zero: all of them, none, or the last few.
    symmetric: Array | np.ndarray
    #: The last few assets whose mean is their regression on the others' means, with no intercept.
    spanned: Array | np.ndarray
    #: How many past steps the search remembers.
    memory: ClassVar[int] = MEMORY
    #: The coordinates whose errors reach the score in b under symmetry, with b. None is all.
    tied_to_b: ClassVar[tuple[str, ...] | None] = None
    #: Whether rows may be padded. If not, ``counted`` is always None.
    pads: ClassVar[bool] = False

    @abc.abstractmethod
    def root(self, x: Array, counted: Array | None) -> Array:
        """A lower triangular matrix R: the chart describes returns R⁻¹ y."""

    @abc.abstractmethod
    def start(self, z: Array, counted: Array | None) -> Point: ...

    @abc.abstractmethod
    def free(self, point: Point) -> Point:
        """The coordinates that are estimated."""

    def scale(self, point: Point) -> Point:
        """About the inverse root of one row's information on each coordinate."""
        return jax.tree.map(lambda _: 1.0, point)

    def edges(self, point: Point) -> Point:
        """The coordinates that lie on a bound, or mean nothing because another does."""
        return jax.tree.map(lambda _: False, point)

    @abc.abstractmethod
    def model(self, point: Point, mixing: MixingLaw) -> M:
        """The model of the standardised returns."""

    @abc.abstractmethod
    def restore(self, model: M, root: Array) -> M:
        """That model in the units of the returns."""

    @abc.abstractmethod
    def parameters(self, model: M) -> dict[str, Array]: ...

    @abc.abstractmethod
    def from_parameters(self, values: dict[str, Array], mixing: MixingLaw) -> M:
        """The inverse of `parameters`."""

    def extended(self, added: int) -> Self:
        """The chart in which the last few assets have an intercept that can be tested."""
        return self

    @abc.abstractmethod
    def intercept(self, model: M, added: int) -> Array:
        """That intercept, in a model of the extended chart."""


def changed(original: R, **fields: object) -> R:
    """A copy of a record or a law with some fields replaced, made without its constructor."""
    copy = jax.tree.map(lambda leaf: leaf, original)
    vars(copy).update(fields)
    return copy


def asymmetry_of(angles: Array, v: Array) -> tuple[Array, Array]:
    """A vector g, and 1 − k g'g with k = v / (1 + v) and v = Var h. The angles keep it above 0.

    On skewed returns with light tails the likelihood rises all the way to b = ∞, where one
    portfolio is a multiple of h with no normal part. A sine puts that limit at a finite angle.
    """
    squared = angles @ angles
    small = squared < 1e-4
    length = jnp.sqrt(jnp.where(small, 1, squared))
    sinc = jnp.where(small, 1 - squared / 6 * (1 - squared / 20), jnp.sin(length) / length)
    eps = float(jnp.finfo(angles.dtype).eps)
    inside = math.sqrt(1 - eps**0.2) * sinc * angles
    return inside * jnp.sqrt((1 + v) / (eps + v)), 1 - inside @ inside


def angles_of(tilt: Array, v: Array) -> Array:
    """The inverse of `asymmetry_of`, from g. It is NaN beyond the greatest asymmetry."""
    eps = float(jnp.finfo(tilt.dtype).eps)
    sines = tilt * jnp.sqrt((eps + v) / (1 + v) / (1 - eps**0.2))
    sine = jnp.linalg.norm(sines)
    return sines * jnp.where(sine > 0, jnp.arcsin(sine) / sine, 1)


def count_of(x: Array, counted: Array | None) -> Array | int:
    """How many rows are not padding."""
    return len(x) if counted is None else counted.sum(dtype=x.dtype)


def mean_of(x: Array, counted: Array | None, axis: int = 0) -> Array:
    """The mean over the rows that are not padding, which lie along the first or the last axis."""
    if counted is None:
        return x.mean(axis=axis)
    return only_counted(x, counted, axis).sum(axis=axis) / count_of(x, counted)


def only_counted(x: Array, counted: Array | None, axis: int = 0) -> Array:
    """Zeros in place of the padding, likewise."""
    if counted is None:
        return x
    return jnp.where(counted if axis else counted.reshape(-1, *[1] * (x.ndim - 1)), x, 0)


def covariance_of(x: Array, counted: Array | None = None) -> Array:
    centred = centre(x)
    if counted is not None:
        centred = only_counted(centred - mean_of(centred, counted), counted)
    centred = transposed(centred)
    return centred @ centred.T / count_of(x, counted)
