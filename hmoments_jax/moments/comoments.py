"""The first four moments of many assets, and of one portfolio."""

import functools
import sys
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.display import print_well
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_weights, known
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.plausible import check_semidefinite, check_sharpe_ratios
from hmoments_jax.core.protocols import JointLaw
from hmoments_jax.core.records import Record, set_fields, static
from hmoments_jax.core.status import finite_status, with_fit
from hmoments_jax.moments.comoment import Comoment, as_comoment, search_status
from hmoments_jax.moments.observed import Observed, jointly, unless_lacking, with_caution
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.terms import Dense, Memo
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt, unit_of

#: A share of a sum that rounding can explain, also of entries that were once in float32.
_ROUNDING = 1e-5


class Moments(NamedTuple):
    """The mean, standard deviation, skewness m3 / m2^1.5 and excess kurtosis m4 / m2² − 3.

    The fields are scalars, or arrays of one shape. A riskless portfolio has skewness and excess
    kurtosis 0.

    Examples:
        >>> hm.Moments(mean=0.01, std=0.05, skewness=-0.5, excess_kurtosis=3.0).std
        0.05
    """

    mean: Array
    std: Array
    skewness: Array
    excess_kurtosis: Array


print_well(Moments)


class Comoments(Record):
    """The mean (p,) of p assets and their cumulants of orders 2 to 4, each a ``Comoment``.

    ``hm.estimate`` makes one, and so does this constructor from any mix of estimators and dense
    arrays. The fourth order is the cumulant, so a portfolio's fourth central moment is
    k4 + 3 · k2². Where a covariance of your own gives a negative variance, the std is NaN.

    Examples:
        >>> x = np.random.default_rng(0).normal(0.01, 0.05, (120, 3))
        >>> third, fourth = hm.coskewness(x), hm.excess_cokurtosis(x)
        >>> m = hm.Comoments(x.mean(axis=0), hm.covariance(x), third, fourth)
        >>> w = np.array([0.5, 0.3, 0.2])
        >>> bool(np.isclose(m.portfolio(w).std, np.std(x @ w, ddof=1)))
        True
    """

    mean: Array
    # Estimates from one sample hold the same matrix of returns. It is stored once, so that compiled
    # code can see that it is the same, and a portfolio's cumulants cost one product with it.
    _arrays: tuple[Array, ...]
    _layout: tuple[Any, tuple[int, ...]] = static()

    def __init__(
        self,
        mean: Data,
        covariance: Comoment | Data,
        coskewness: Comoment | Data,
        excess_cokurtosis: Comoment | Data,
    ) -> None:
        given = {
            Statistic.COVARIANCE: covariance,
            Statistic.COSKEWNESS: coskewness,
            Statistic.EXCESS_COKURTOSIS: excess_cokurtosis,
        }
        parts = {each.name.lower(): as_statistic(value, each) for each, value in given.items()}
        covariance = parts["covariance"]
        for name, part in parts.items():
            if part.assets != covariance.assets:
                raise InputError(
                    f"{name} has {part.assets} assets but covariance has {covariance.assets}. "
                    "Estimate them from the same columns."
                )
            part.require_single()
        mean = jnp.asarray(as_weights(mean, covariance.assets, "mean"), covariance.dtype)
        check_covariance(covariance)
        if (means := known(mean)) is not None:
            check_sharpe_ratios(means, lambda: variances_of(covariance))
        leaves, structure = jax.tree.flatten(tuple(parts.values()))
        distinct = {id(leaf): leaf for leaf in leaves}
        places = tuple(list(distinct).index(id(leaf)) for leaf in leaves)
        set_fields(self, mean=mean, _arrays=tuple(distinct.values()), _layout=(structure, places))

    def _parts(self) -> tuple[Comoment, Comoment, Comoment]:
        structure, places = self._layout
        return jax.tree.unflatten(structure, [self._arrays[place] for place in places])

    @property
    def covariance(self) -> Comoment:
        return self._parts()[0]

    @property
    def coskewness(self) -> Comoment:
        return self._parts()[1]

    @property
    def excess_cokurtosis(self) -> Comoment:
        """The fourth cumulant."""
        return self._parts()[2]

    @property
    def cokurtosis(self) -> Comoment:
        """The fourth central moment."""
        return self.excess_cokurtosis + 3 * self.covariance**2

    @property
    def assets(self) -> int:
        return self.mean.shape[-1]

    @property
    def dtype(self) -> np.dtype:
        return jax.dtypes.canonicalize_dtype(self.mean.dtype)

    @property
    def status(self) -> Array:
        """``INVALID_INPUT`` if an estimate is not finite, as after NaN in traced input.

        With gaps it is ``UNAVAILABLE`` if no asset is left, and ``TOO_FEW_OBSERVATIONS`` if
        gaps or weights leave an asset, or the overlap of two histories, under five rows.
        It is ``NOT_CONVERGED`` if the search for one of its estimates stopped short.
        """
        return with_fit(self, with_caution(self.observed, finite_status(self, self.mean.ndim - 1)))

    @property
    def _fit_status(self) -> Array | None:
        return search_status(*self._parts())

    @property
    def observed(self) -> Observed | None:
        return functools.reduce(jointly, (part.observed for part in self._parts()))

    @property
    def available(self) -> Array:
        """Which assets had enough returns, (p,). All did, unless the table had gaps.

        The optimiser gives the others no weight, and their figures, like those of a portfolio that
        holds them, are NaN. ``mean`` and the dense forms hold zeros for them.
        """
        observed = self.observed
        return jnp.ones(self.mean.shape, bool) if observed is None else observed.available

    def cumulants(self, w: Data) -> tuple[Array, Array, Array, Array]:
        """A portfolio's mean, variance, third and fourth cumulant, from (..., p) to (...)."""
        return _cumulants(self, self._weights(w))

    def portfolio(self, w: Data) -> Moments:
        """A portfolio's ``Moments``, from weights (..., p) to fields (...), in O(np)."""
        return _portfolio(self, self._weights(w))

    @kernel()
    def marginals(self) -> Moments:
        """Each asset's own ``Moments``, with fields (p,), in O(np)."""
        self.covariance.require_single()
        second, *higher = (part.diagonal_or_zero() for part in self._parts())
        negative = second < -_ROUNDING * jnp.abs(second).max()
        own = standardised_moments(self.mean, jnp.where(negative, jnp.nan, second), *higher)
        return Moments(*(jnp.where(self.available, each, jnp.nan) for each in own))

    def _weights(self, w: Data) -> Array:
        if self.mean.ndim > 1:
            self.covariance.require_single()
        return as_weights(w, self.assets, batch=True)

    def _title(self) -> str:
        return f"Comoments(assets={self.assets})"

    def _shown(self) -> dict[str, Any]:
        own = {"mean": self.mean} if self.mean.ndim > 1 else self.marginals()._asdict()
        return own | {"status": self.status}


#: What describes several assets, and so every portfolio of them.
Assets: TypeAlias = Comoments | JointLaw[Comoments]


def held_in(result: Any, statistic: Statistic) -> Any:
    """A result's ``estimate``, or this statistic of its ``comoments``. Anything else is itself."""
    for held in (result, getattr(result, "estimate", None), getattr(result, "comoments", None)):
        if isinstance(held, Comoments):
            return getattr(held, statistic.name.lower())
        if isinstance(held, Comoment):
            return held
    return result


def as_statistic(value: Any, statistic: Statistic) -> Comoment:
    """A comoment that may stand for this statistic, from itself, a dense array or a result."""
    comoment = as_comoment(held_in(value, statistic), statistic.name.lower(), statistic.order)
    if comoment.fourth_moment and statistic is Statistic.EXCESS_COKURTOSIS:
        raise InputError(
            "excess_cokurtosis is the fourth cumulant, but this estimate is a fourth moment. "
            "Pass it to hm.estimate as cokurtosis, or subtract 3 * covariance**2 from it."
        )
    return comoment


def standardised_moments(mean: Array, second: Array, third: Array, fourth: Array) -> Moments:
    """``Moments`` from the first four cumulants."""
    std = safe_sqrt(second)
    # Dividing by powers of a fixed unit first keeps derivatives within the range of float32.
    unit = unit_of(std[None], axis=0)
    inverse = ratio(1, std / unit)
    return Moments(mean, std, third / unit**3 * inverse**3, fourth / unit**4 * inverse**4)


def times(moments: Moments, size: Array) -> Moments:
    """Those of the return times a positive number."""
    return moments._replace(mean=moments.mean * size, std=moments.std * size)


def variances_of(covariance: Comoment) -> np.ndarray | None:
    """Each asset's variance, if it is known."""
    traced = any(known(leaf) is None for leaf in jax.tree.leaves(covariance))
    with jax.ensure_compile_time_eval():
        return None if traced else known(covariance.diagonal())


def check_covariance(covariance: Comoment) -> None:
    """Warn if a covariance that holds a user's known entries is not positive semidefinite."""
    is_theirs = any(isinstance(term, Dense) for term in covariance.terms)
    if is_theirs and all(known(leaf) is not None for leaf in jax.tree.leaves(covariance)):
        with jax.ensure_compile_time_eval():
            check_semidefinite(np.asarray(covariance.dense(max_bytes=sys.maxsize)))


def has_negative_variance(m: Comoments, w: Array, memo: Memo) -> Array:
    """Whether the variance of portfolios (..., p) is below 0 by more than its terms' rounding."""
    terms = m.covariance.terms
    values = jnp.stack([term.value(w, memo) for term in terms])
    size = jnp.abs(values).sum(axis=0)
    for term in terms:
        if isinstance(term, Dense):
            size += (jnp.abs(w) @ safe_sqrt(term.diagonal())) ** 2
    return values.sum(axis=0) < -_ROUNDING * size


def _evaluate(m: Comoments, w: Array, memo: Memo) -> tuple[Array, Array, Array, Array]:
    second, third, fourth = (part.evaluate(w, memo) for part in m._parts())
    return w @ m.mean, second, third, fourth


@kernel()
def _cumulants(m: Comoments, w: Array) -> tuple[Array, Array, Array, Array]:
    return unless_lacking(m.observed, w, _evaluate(m, w.astype(m.dtype), {}))


@kernel()
def _portfolio(m: Comoments, w: Array) -> Moments:
    # The fourth power of a book in currency would overflow float32.
    unit = unit_of(w.astype(m.dtype), axis=-1)
    shares = w.astype(m.dtype) / unit[..., None]
    memo: Memo = {}
    mean, second, *higher = _evaluate(m, shares, memo)
    second = jnp.where(has_negative_variance(m, shares, memo), jnp.nan, second)
    return unless_lacking(m.observed, w, times(standardised_moments(mean, second, *higher), unit))
