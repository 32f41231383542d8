"""The corrected and the uncorrected Cornish-Fisher law, and the corrected law of any portfolio."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
from jax import Array
from jax.typing import DTypeLike
from numpyro.distributions import constraints

from hmoments_jax.core.inputs import Data, require_choice, require_key, wrong_kind
from hmoments_jax.core.records import Record, set_fields, static
from hmoments_jax.distributions.base import CheckedDistribution
from hmoments_jax.distributions.cornish_fisher.expansion import (
    Expansion,
    corrected_expansion,
    uncorrected_expansion,
)
from hmoments_jax.distributions.cornish_fisher.inputs import (
    OUTSIDE,
    as_moments,
    as_sample,
    k_statistics,
    trimmed,
)
from hmoments_jax.moments.comoments import Comoments, Moments
from hmoments_jax.moments.observed import Observed


def _with_flags(expansion: Expansion, folded: DTypeLike, status: DTypeLike) -> Expansion:
    """The same expansion, with those two fields in these dtypes."""
    return dataclasses.replace(
        expansion, folded=expansion.folded.astype(folded), status=expansion.status.astype(status)
    )


class _ExpansionLaw(CheckedDistribution):
    """The law of mean + std · ξ(Z), for a cubic ξ and a standard normal Z."""

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {
        "mean": constraints.real,
        "std": constraints.nonnegative,
        "skewness": constraints.real,
        "excess_kurtosis": constraints.real,
    }
    reparametrized_params: ClassVar[list[str]] = list(arg_constraints)
    support = constraints.real
    pytree_data_fields = ("_expansion",)

    def __init__(self, expansion: Expansion, validate_args: bool | None) -> None:
        # Every leaf is a float, so that jax.grad takes the law.
        self._expansion = _with_flags(expansion, expansion.mean.dtype, expansion.mean.dtype)
        # NumPyro's own check is off unless asked for, since one bad estimate would end a batch.
        super().__init__(validate_args=bool(validate_args))

    @property
    def _typed(self) -> Expansion:
        return _with_flags(self._expansion, bool, np.int32)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.shape(self._expansion.mean)

    @property
    def status(self) -> Array:
        """A ``Status`` for each member of the batch."""
        return self._expansion.status.astype(np.int32)

    def _public(self) -> dict[str, Any]:
        return {"mean": self.mean, "std": self.std}

    def _shown(self) -> dict[str, Any]:
        return self.moments()._asdict() | {"status": self.status}

    def moments(self) -> Moments:
        """The law's true ``Moments``: after clipping, or without correction, not those given."""
        return self._typed.moments()

    @property
    def mean(self) -> Array:
        return self._expansion.mean

    @property
    def std(self) -> Array:
        return self._expansion.std

    @property
    def variance(self) -> Array:
        return self.std**2

    @property
    def skewness(self) -> Array:
        return self.moments().skewness

    @property
    def excess_kurtosis(self) -> Array:
        return self.moments().excess_kurtosis

    @property
    def alpha_range(self) -> tuple[Array, Array]:
        """The probabilities between which the quantile increases: 0 and 1 for a true law."""
        return self._typed.alpha_range()

    def icdf(self, q: Data) -> Array:
        """The quantile mean + std · ξ(Φ⁻¹(q)). ``q`` broadcasts against the batch."""
        return self._typed.tail(self._probability(q, "q"))[0]

    def tail_mean(self, alpha: Data) -> Array:
        """E[X | X ≤ icdf(alpha)], with the sign of returns. It is never above that quantile."""
        return self._typed.tail(self._probability(alpha, "alpha"))[1]

    def cdf(self, value: Data) -> Array:
        """Φ(z), where z solves mean + std · ξ(z) = value."""
        return self._typed.cdf(self._argument(value, "value"))

    def log_prob(self, value: Data) -> Array:
        """The log of the density φ(z) / (std · ξ'(z)), with z as in ``cdf``."""
        value = self._argument(value, "value")
        return self._within_support(value, self._typed.log_prob(value))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draws of shape ``sample_shape + batch_shape``, differentiable in the moments."""
        require_key(key)
        return self._typed.sample(key, tuple(sample_shape))


class CornishFisher(_ExpansionLaw):
    """The corrected Cornish-Fisher law, which has exactly the four moments given.

    It is the law of mean + std · ξ(Z) / sd(ξ(Z)) for a standard normal Z, where
    ξ(z) = −s + (1 + 5s² − 3k) z + s z² + (k − 2s²) z³, and Newton's method finds the (s, k) that
    give the skewness and kurtosis (Lamb, Monville and Tee, "Making Cornish-Fisher fit for risk
    measurement"). Inside its region everything is smooth in all four moments.

    Args:
        mean, std, skewness, excess_kurtosis: They broadcast to the batch shape. Python or NumPy
            numbers that no law has are refused. JAX arrays count as estimates, and get a status.
        outside: What to do outside the region. ``"clip"`` moves the kurtosis, and a skewness
            beyond ±4.3, to the edge (``Status.CLIPPED``). ``"relax"`` keeps the moments with a
            cubic that increases only within ``alpha_range``, and gives NaN beyond it
            (``Status.RELAXED``). ``"nan"`` gives NaN (``Status.OUTSIDE_REGION``), as ``"relax"``
            does where no cubic has the moments.

    Examples:
        >>> law = hm.CornishFisher(0.01, 0.05, -0.5, 3.0)
        >>> print(np.round([law.icdf(0.01), law.tail_mean(0.01), law.cdf(0.0)], 4))
        [-0.1353 -0.1767  0.376 ]
        >>> thin = hm.CornishFisher(0.0, 1.0, -1.0, 1.0)
        >>> print(thin.status == hm.Status.CLIPPED, np.round(thin.excess_kurtosis, 3))
        True 1.563
    """

    def __init__(
        self,
        mean: Data,
        std: Data,
        skewness: Data,
        excess_kurtosis: Data,
        *,
        outside: str = "clip",
        validate_args: bool | None = None,
    ) -> None:
        require_choice(outside, OUTSIDE, "outside")
        moments = as_moments(mean, std, skewness, excess_kurtosis)
        super().__init__(corrected_expansion(moments, outside), validate_args)

    @classmethod
    def fit(cls, x: Data, *, outside: str = "clip", trim: int = 0) -> "CornishFisher":
        """The law with the k-statistics of a series (n,), or one law per column of (n, p).

        ``trim`` leaves out that many of the lowest and of the highest returns of each series,
        which shows how much of the fit rests on them.

        Examples:
            >>> law = hm.CornishFisher.fit([-0.04, 0.0, 0.0, 0.0, 0.0, 0.04])
            >>> print(np.round(law.moments(), 4))
            [0.     0.0253 0.     2.5   ]
        """
        x = as_sample(x, trim=trim)
        return cls(*k_statistics(trimmed(x, int(trim)) if trim else x), outside=outside)

    @property
    def expansion_parameters(self) -> tuple[Array, Array]:
        """The solved (s, k), which ``cornish_fisher_moments`` maps back to the moments."""
        return self._expansion.cubic.parameters()


class UncorrectedCornishFisher(_ExpansionLaw):
    """The textbook expansion, with s = skewness / 6 and k = excess kurtosis / 24, for comparison.

    It is rescaled to the right variance, but its ``skewness`` and ``excess_kurtosis`` are not
    those given. Where the cubic does not increase everywhere the status is
    ``Status.OUTSIDE_REGION``: ``icdf`` and ``tail_mean`` still give the formula's value, and
    ``cdf`` and ``log_prob`` are NaN. The arguments are those of ``hm.CornishFisher``.

    Examples:
        >>> law = hm.distributions.UncorrectedCornishFisher(0.01, 0.05, -0.5, 3.0)
        >>> print(np.round([law.skewness, law.excess_kurtosis], 2))
        [-0.84  7.33]
    """

    def __init__(
        self,
        mean: Data,
        std: Data,
        skewness: Data,
        excess_kurtosis: Data,
        *,
        validate_args: bool | None = None,
    ) -> None:
        moments = as_moments(mean, std, skewness, excess_kurtosis)
        super().__init__(uncorrected_expansion(moments), validate_args)

    @classmethod
    def fit(cls, x: Data) -> "UncorrectedCornishFisher":
        """The expansion at the k-statistics of a series (n,), or of each column of (n, p)."""
        return cls(*k_statistics(as_sample(x)))


class MultivariateCornishFisher(Record):
    """The corrected Cornish-Fisher law of any portfolio, from any ``Comoments``, shrunk or not.

    This is section 3.2 of Lamb, Monville and Tee. It is a family of univariate laws and no joint
    law, so it has no density and cannot be sampled. ``outside`` is as in ``hm.CornishFisher``.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(6, (500, 3)) / 50
        >>> assets = hm.distributions.MultivariateCornishFisher(hm.estimate(x, "sample"))
        >>> w = np.array([0.5, 0.3, 0.2])
        >>> bool(np.isclose(assets.portfolio(w).icdf(0.05), hm.CornishFisher.fit(x @ w).icdf(0.05)))
        True
    """

    _comoments: Comoments
    outside: str = static()

    def __init__(self, comoments: Comoments, *, outside: str = "clip") -> None:
        if not isinstance(comoments, Comoments):
            raise wrong_kind(comoments, "comoments", "Comoments, as hm.estimate gives")
        require_choice(outside, OUTSIDE, "outside")
        set_fields(self, _comoments=comoments, outside=outside)

    @property
    def mean(self) -> Array:
        return self._comoments.mean

    @property
    def observed(self) -> Observed | None:
        return self._comoments.observed

    def _shown(self) -> dict[str, Any]:
        return self.marginals()._shown()

    def comoments(self) -> Comoments:
        """The ``Comoments`` that the laws are built from."""
        return self._comoments

    def portfolio(self, w: Data) -> CornishFisher:
        """The law of a portfolio, from weights (..., p) to a batch (...), in O(np)."""
        return CornishFisher(*self._comoments.portfolio(w), outside=self.outside)

    def marginals(self) -> CornishFisher:
        """Each asset's own law, as a batch (p,)."""
        return CornishFisher(*self._comoments.marginals(), outside=self.outside)
