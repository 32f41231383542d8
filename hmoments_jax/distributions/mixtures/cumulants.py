"""The higher cumulants of a normal mixture, some of which may not exist."""

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from hmoments_jax.core.inputs import Data
from hmoments_jax.core.mesh import on_any_mesh
from hmoments_jax.core.records import set_fields
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.distributions.mixtures.base import existing_moments
from hmoments_jax.distributions.mixtures.mixing import MixingLaw
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.comoments import Comoments


class MixtureComoments(Comoments):
    """Comoments whose third and fourth cumulants are NaN if they do not exist."""

    missing: Array
    #: The same, with finite stand-ins for the missing cumulants.
    _finite: Comoments
    #: The default only hides the property of ``Comoments``.
    _fit_status: Array | None = None

    def __init__(self, missing: Array, finite: Comoments, fit_status: Array) -> None:
        third, fourth = marks(missing, finite.dtype)
        higher = finite.coskewness * third, finite.excess_cokurtosis * fourth
        Comoments.__init__(self, finite.mean, finite.covariance, *higher)
        set_fields(self, missing=missing, _finite=finite, _fit_status=fit_status)

    @on_any_mesh
    def cumulants(self, w: Data) -> tuple[Array, Array, Array, Array]:
        # The NaN comes last, so that it stays out of the gradient of an objective that ignores it.
        mean, second, *higher = self._finite.cumulants(w)
        third, fourth = (jnp.where(self.missing[i], jnp.nan, higher[i]) for i in range(2))
        return mean, second, third, fourth

    @property
    def status(self) -> Array:
        missing = flag(self.missing[..., -1], Status.MISSING_MOMENTS)
        return first_problem(missing, super().status)


def marks(missing: Array, dtype: DTypeLike) -> Array:
    """The factor that makes a missing cumulant NaN."""
    return jnp.where(missing, jnp.nan, 1).astype(dtype)


def higher_cumulants(
    drift: Array, dispersion: Array, symmetric: Array, mixing: MixingLaw, order: int
) -> tuple[list[Comoment], Array]:
    """The cumulants of orders 3 … order, and which are missing, and so only stand-ins.

    A portfolio's cumulant function is that of h − 1 at g t + S t² / 2, plus S t² / 2.
    """
    moments, missing = existing_moments(mixing, order, symmetric)
    g, s = Comoment.power_sum(drift, 1), Comoment.from_dense(dispersion)
    v, third = moments[:2]
    cumulants = [g * (s * (3 * v) + g**2 * third)]
    if order == 4:
        fourth = moments[2] - 3 * v**2
        cumulants.append(s**2 * (3 * v) + g**2 * (s * (6 * third) + g**2 * fourth))
    return cumulants, missing[1:]
