"""The things that a risk figure can be asked of, and how each comes down to one return."""

from typing import Any, TypeAlias, TypeGuard

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_returns, as_weights, library_of, require_choice
from hmoments_jax.core.protocols import JointLaw, Law, MomentLaw, TailLaw
from hmoments_jax.core.status import Status
from hmoments_jax.distributions.cornish_fisher.inputs import (
    OUTSIDE,
    as_moments,
    as_sample,
    k_statistics,
)
from hmoments_jax.distributions.parameters import broadcast
from hmoments_jax.moments.comoments import Assets, Comoments, Moments
from hmoments_jax.moments.estimation import estimate
from hmoments_jax.numerics.arithmetic import safe_sqrt
from hmoments_jax.risk.methods import METHODS

#: What a risk figure can be asked of: moments, a law of one or of several returns, or returns.
Source: TypeAlias = Moments | Assets | Law | TailLaw | Data
#: What a source comes down to: ``Moments``, a univariate law, or series of returns (..., n).
Single: TypeAlias = Moments | TailLaw | Array


def _is_returns(source: Source) -> TypeGuard[Data]:
    # Tables come first, since a pandas table has an attribute for every column.
    if isinstance(source, Array | np.ndarray) or library_of(source):
        return True
    return not isinstance(source, Moments | Comoments | JointLaw | Law | TailLaw)


def checked_source(
    source: Source, weights: Data | None, method: str, outside: str
) -> tuple[Source, Array | None]:
    """A source and weights that suit each other and the method, ready for compiled code."""
    require_choice(method, METHODS, "method")
    require_choice(outside, OUTSIDE, "outside")
    if _is_returns(source):
        x = as_returns(source, "source") if method == "historical" else as_sample(source, "source")
        if weights is None:
            return x, None
        x = x.reshape(len(x), -1)
        return x, as_weights(weights, x.shape[1], batch=True)

    kind = type(source).__name__
    if method == "historical":
        raise InputError(
            f"method='historical' needs returns, but source is of type {kind}. "
            "Pass the returns, or choose another method."
        )
    if isinstance(source, Comoments | JointLaw):
        if weights is None:
            raise InputError(
                f"source, of type {kind}, describes several assets. Pass weights: one number per "
                "asset, or an identity matrix for each asset's own figures."
            )
        return source, as_weights(weights, source.mean.shape[-1], batch=True)
    if getattr(source, "event_shape", ()):
        raise InputError(
            f"source, of type {kind}, does not give the law of a portfolio. Pass draws from it."
        )
    if weights is not None:
        raise InputError(
            f"source, of type {kind}, describes one return, so weights have no meaning. "
            "Leave them out, or pass returns, Comoments or a multivariate law."
        )
    if isinstance(source, Moments):
        return as_moments(*source), None
    needed = {"corrected": "tail_mean", "gaussian": "variance"}.get(method, "moments")
    able = isinstance(source, TailLaw if method == "corrected" else MomentLaw)
    if not ("variance" in dir(source) if method == "gaussian" else able):
        raise InputError(
            f"method={method!r} needs the law's {needed}, which {kind} lacks. "
            "Pass its hm.Moments, or draws from it."
        )
    return source, None


def _moments_of_law(law: Any, method: str) -> Moments:
    if method == "gaussian":
        moments = law.mean, safe_sqrt(jnp.asarray(law.variance)), 0.0, 0.0
    else:
        moments = law.moments()
    mean, std, skewness, excess_kurtosis = moments
    status = getattr(law, "status", Status.OK)
    # A valid law's NaN is a moment that does not exist, and an invalid law's numbers must not pass.
    missing = (status == Status.OK) & jnp.isnan(excess_kurtosis)
    mean = jnp.where(status == Status.INVALID_INPUT, jnp.nan, mean)
    return Moments(*broadcast(mean, std, skewness, jnp.where(missing, jnp.inf, excess_kurtosis)))


def single_return(source: Any, weights: Array | None, method: str) -> Single:
    """What the method works on, from what ``checked_source`` gave."""
    if isinstance(source, Moments):
        return Moments(*broadcast(*source))
    if isinstance(source, Array | np.ndarray):
        source = jnp.asarray(source)
        if method == "historical":
            return source.T if weights is None else weights.astype(source.dtype) @ source.T
        if weights is None:
            return k_statistics(source)
        source = estimate(source, "sample")
    if isinstance(source, JointLaw) and not isinstance(source, Law) and method != "corrected":
        source = source.comoments()  # without a joint density, take the moments before clipping
    single = source if weights is None else source.portfolio(weights)
    is_ready = isinstance(source, Comoments) or method == "corrected"
    return single if is_ready else _moments_of_law(single, method)
