"""What shrinkage needs of a target."""

import abc
from collections.abc import Collection
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.records import Record
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.polykays import Monomial
from hmoments_jax.moments.sample import Statistic
from hmoments_jax.numerics.arithmetic import centre, unit_of


class Sample(NamedTuple):
    """Returns made ready for a target, with the estimator that it is a target for."""

    #: Centred returns (n, p), divided by ``unit``.
    x: Array
    unit: Array
    #: 1 for each asset that takes part and 0 for each that stays riskless, (p,).
    included: Array
    statistic: Statistic
    unbiased: bool

    @property
    def order(self) -> int:
        return self.statistic.order

    def estimate(self) -> Comoment:
        return self.statistic.of(self.x, self.unbiased)


def risky(centred: Array) -> Array:
    """1 for each column that varies and 0 for each constant one."""
    return jnp.any(centred != 0, axis=0).astype(centred.dtype)


def prepare(
    x: Array, statistic: Statistic, unbiased: bool, keep_riskless: bool = False
) -> tuple[Array, Sample]:
    """The centred returns in their own units, and the ``Sample``."""
    centred = centre(x)
    unit = unit_of(centred)
    included = risky(centred) if keep_riskless else jnp.ones(x.shape[1], x.dtype)
    return centred, Sample(centred / unit, unit, included, statistic, unbiased)


class Structure(Record, abc.ABC):
    """A rule that gives a structured comoment from a sample."""

    _undeclared = True  # users write their targets as plain classes
    #: The statistics that it can be a target for.
    fits: ClassVar[Collection[Statistic]]

    @property
    def name(self) -> str:
        """What results call this target."""
        return type(self).__name__

    @abc.abstractmethod
    def fit(self, sample: Sample) -> Comoment:
        """The structured estimate, in the units of ``sample.x``."""


class Projection(Structure):
    """A target that is an orthogonal projection of the sample estimate.

    This is (11) in Boudt, Cornilly and Verdonck. Its covariance with the sample estimate is its
    own variance, which has an unbiased estimator.
    """

    @abc.abstractmethod
    def sums(self, sample: Sample, monomials: Collection[Monomial]) -> dict[Monomial, Array]:
        """Each monomial, summed over an orthonormal basis of the tensors with this structure."""
