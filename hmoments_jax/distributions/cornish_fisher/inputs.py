"""Checks of the four moments that define a law."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_returns, require_rows
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.distributions.parameters import as_parameters, broadcast
from hmoments_jax.moments.comoments import Moments, times
from hmoments_jax.moments.estimation import estimate
from hmoments_jax.numerics.arithmetic import unit_if_extreme

#: What can be done about moments outside the region.
OUTSIDE = ("clip", "relax", "nan")


def _impossible(skewness: Array, excess_kurtosis: Array) -> Array:
    # A two-point law lies on the bound, and rounding must not push it over.
    slack = 64 * float(jnp.finfo(jnp.result_type(skewness, excess_kurtosis)).eps)
    return excess_kurtosis + 3 < (skewness**2 + 1) * (1 - slack)


def as_moments(mean: Data, std: Data, skewness: Data, excess_kurtosis: Data) -> Moments:
    """Refuse Python or NumPy numbers that no law has. JAX arrays count as estimates, and pass."""
    moments = Moments(
        *as_parameters(mean=mean, std=std, skewness=skewness, excess_kurtosis=excess_kurtosis)
    )
    if not isinstance(moments.std, jax.Array) and np.any(moments.std < 0):
        raise InputError(
            f"std is {np.min(moments.std):g}, but a standard deviation cannot be negative. "
            "The order is mean, std, skewness, excess_kurtosis."
        )
    if not any(isinstance(value, jax.Array) for value in moments[2:]):
        bad = _impossible(*moments[2:])
        if np.any(bad):
            third, fourth = (value[bad].flat[0] for value in np.broadcast_arrays(*moments[2:]))
            raise InputError(
                f"Skewness {third:g} with excess kurtosis {fourth:g} is impossible: every law has "
                f"excess kurtosis of at least skewness² − 2, here {third**2 - 2:g}. Pass "
                "m3 / std³ and m4 / std⁴ − 3, not central moments. Estimates passed as JAX "
                "arrays are clipped instead."
            )
    return moments


def screened(moments: Moments) -> tuple[Moments, Array]:
    """Moments of one shape with std ≥ 0, and a status for those that no law has.

    A riskless return has no shape, so it is given that of the normal law.
    """
    mean, std, *shape = broadcast(*moments)
    skewness, excess_kurtosis = (jnp.where(std <= 0, 0, value) for value in shape)
    status = first_problem(
        flag(excess_kurtosis == jnp.inf, Status.MISSING_MOMENTS),
        finite_status((mean, std, skewness, excess_kurtosis), mean.ndim),
        flag(std < 0, Status.INVALID_INPUT),
        flag(_impossible(skewness, excess_kurtosis), Status.IMPOSSIBLE_MOMENTS),
    )
    return Moments(mean, jnp.where(std < 0, 0, std), skewness, excess_kurtosis), status


def as_sample(x: Data, trim: int = 0) -> Array:
    """Returns (n,) or (n, p), long enough for k-statistics after trimming."""
    x = as_returns(x)
    if as_count(trim, "trim", least=0):
        require_rows(len(x), 4 + 2 * trim, f"A fit with trim={trim}", ", or trim less")
    require_rows(len(x), 4, "Estimating four moments")
    return x


@kernel("trim")
def trimmed(x: Array, trim: int) -> Array:
    """Each series of returns (n, ...) in order, without its ``trim`` lowest and highest."""
    # Sorting puts NaN last, where trimming would hide it.
    spoiled = ~jnp.all(jnp.isfinite(x), axis=0)
    return jnp.where(spoiled, jnp.nan, jnp.sort(x, axis=0)[trim : len(x) - trim])


@kernel()
def k_statistics(x: Array) -> Moments:
    """The moments of each series of returns (n, ...), from unbiased cumulants."""
    table = x.reshape(len(x), -1)
    units = unit_if_extreme(table)
    moments = times(estimate(table / units, "sample").marginals(), units)
    return Moments(*(value.reshape(x.shape[1:]) for value in moments))
