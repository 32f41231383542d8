"""The things that a risk figure can be asked of, and how each comes down to one return."""

from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_returns, as_weights, require_choice
from hmoments_jax.core.status import Status
from hmoments_jax.distributions.cornish_fisher.inputs import (
    OUTSIDE,
    as_moments,
    as_sample,
    k_statistics,
)
from hmoments_jax.distributions.parameters import broadcast
from hmoments_jax.moments.comoments import Comoments, Moments
from hmoments_jax.moments.estimation import estimate
from hmoments_jax.numerics.arithmetic import safe_sqrt
from hmoments_jax.risk.methods import METHODS

#: ``Moments``, ``Comoments``, a univariate or multivariate law, or returns.
Source: TypeAlias = Any


def _has(source: Source, method: str) -> bool:
    # On the type, since a pandas table has an attribute for every column.
    return hasattr(type(source), method)


def _is_multivariate(source: Source) -> bool:
    return isinstance(source, Comoments) or (
        _has(source, "portfolio") and _has(source, "comoments")
    )


def _is_model(source: Source) -> bool:
    known_kind = isinstance(source, Moments) or _has(source, "log_prob")
    return known_kind or _has(source, "tail_mean") or _is_multivariate(source)


def checked_source(
    source: Source, weights: Data | None, method: str, outside: str
) -> tuple[Source, Array | None]:
    """A source and weights that suit each other and the method, ready for compiled code."""
    require_choice(method, METHODS, "method")
    require_choice(outside, OUTSIDE, "outside")
    if not _is_model(source):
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
    if _is_multivariate(source):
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
    if not (_has(source, needed) or needed in vars(source)):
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


def single_return(source: Source, weights: Array | None, method: str) -> Source:
    """What the method works on: ``Moments``, a univariate law, or series of returns (..., n)."""
    if isinstance(source, Moments):
        return Moments(*broadcast(*source))
    if _has(source, "comoments") and not _has(source, "log_prob") and method != "corrected":
        source = source.comoments()  # without a joint law, take the moments before any clipping
    if isinstance(source, Comoments):
        return source.portfolio(weights)
    if _is_model(source):
        law = source if weights is None else source.portfolio(weights)
        return law if method == "corrected" else _moments_of_law(law, method)
    if method == "historical":
        return source.T if weights is None else weights.astype(source.dtype) @ source.T
    if weights is None:
        return k_statistics(source)
    return estimate(source, "sample").portfolio(weights)
