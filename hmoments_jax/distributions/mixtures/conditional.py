"""The law of some assets of a normal mixture, given the returns of the others."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_floats, as_list, brief, known, refuse_labels
from hmoments_jax.distributions.mixtures.density import contraction
from hmoments_jax.distributions.mixtures.mixing import FittableMixing, fit_status, with_fit_status


def as_shock(assets: Data, values: Data, count: int) -> tuple[np.ndarray, Array]:
    """All positions, with the k given ones first, and their returns (..., k)."""
    refuse_labels(assets, "assets")
    refuse_labels(values, "values")
    if isinstance(assets, set | frozenset):
        raise InputError("assets is a set, which has no order to match values by. Pass a list.")
    if isinstance(assets, jax.Array) and known(assets) is not None:
        assets = np.asarray(assets)
    given = [as_count(each, "A position in assets", 0) for each in as_list(assets)]
    if not given or max(given) >= count:
        raise InputError(
            f"assets is {brief(given)}, and the law has {count} assets. "
            f"Pass one or more positions from 0 to {count - 1}."
        )
    if len(set(given)) < len(given):
        raise InputError(f"assets is {brief(given)}, which repeats a position. Pass each once.")
    if len(given) == count:
        raise InputError("assets holds every asset, so none is left to have a law. Leave one out.")
    returns = as_floats(values, "values")
    if (returns.shape[-1:] or (1,)) != (len(given),):
        raise InputError(
            f"values has shape {returns.shape}, but assets has length {len(given)}. Pass one "
            f"return for each, or a row for each of several shocks: (shocks, {len(given)})."
        )
    order = np.concatenate([given, np.setdiff1d(np.arange(count), given)]).astype(np.int32)
    return order, returns if returns.ndim else returns[None]


def conditioned(
    mean: Array, covariance: Array, b: Array, mixing: FittableMixing, values: Array
) -> tuple[tuple[Array, Array, Array, FittableMixing], Array]:
    """The parameters of the last assets given the first k, and whether those lie at a pole.

    With a root L of Σ and β = L'b, the whitened returns given h are normal, with mean (h − 1) c β
    and covariance h (I − κ ββ'), where κ = v c². That matrix is nearly singular for a large b, so
    its blocks are inverted by hand, with 1 − κ β'β = c, and it is never factorised.
    """
    k, prepared = len(values), cast(FittableMixing, mixing.prepared())
    root = jnp.linalg.cholesky(covariance)
    beta = b @ root
    c = contraction(beta @ beta, prepared.variance)
    kappa = prepared.variance * c**2
    seen, unseen = beta[:k], beta[k:]
    delta = c + kappa * (unseen @ unseen)

    shock = solve_triangular(root[:k, :k], values.astype(root.dtype) - mean[:k], lower=True)
    residual = shock + c * seen
    along = seen @ residual
    a, d = residual @ residual + kappa * along**2 / delta, c**2 * (seen @ seen) / delta
    posterior, size = prepared._tilted(-k / 2, a, d)
    pole = size == 0
    size = jnp.where(pole, jnp.nan, size)

    rest = root[k:, k:]
    loading, drift = rest @ unseen, size * c / delta
    centre = mean[k:] + root[k:, :k] @ shock + (drift - c - kappa * along / delta) * loading
    excess = posterior.variance * drift**2 - size * kappa / delta
    spread = size * (rest @ rest.T) + excess * jnp.outer(loading, loading)
    return (centre, spread, b[k:], with_fit_status(posterior, fit_status(mixing))), pole
