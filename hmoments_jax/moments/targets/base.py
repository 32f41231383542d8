"""What shrinkage needs of a target."""

import abc
from collections.abc import Collection, Sequence
from typing import ClassVar

from jax import Array

from hmoments_jax.core.records import Record
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.polykays import Monomial
from hmoments_jax.moments.sample import Sample
from hmoments_jax.moments.statistic import Statistic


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

    #: Of two targets that have a depth, the deeper is a projection of the other too.
    depth: ClassVar[int | None] = None

    @abc.abstractmethod
    def sums(self, sample: Sample, monomials: Sequence[Monomial]) -> Array:
        """Each monomial, summed over an orthonormal basis of the tensors with this structure."""
