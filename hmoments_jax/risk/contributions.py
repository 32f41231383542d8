"""Each asset's share in the risk of a portfolio."""

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.moments.comoments import Moments
from hmoments_jax.numerics.arithmetic import centre, safe_sqrt
from hmoments_jax.risk.alpha import as_alpha
from hmoments_jax.risk.sources import Single, Source, checked_source, single_return
from hmoments_jax.risk.tail import risk_of_single_return


class Contribution(Record):
    """One risk figure, split among p assets.

    Attributes:
        total: The portfolio's figure, (...).
        marginal: Its derivative in each weight, (..., p).
        component: Each weight times its marginal, (..., p). They sum to the total.
    """

    total: Array
    marginal: Array
    component: Array


class RiskContributions(Record):
    """A ``Contribution`` for each of three risk figures, and the status of ``hm.tail_risk``."""

    std: Contribution
    value_at_risk: Contribution
    expected_shortfall: Contribution
    status: Array


def _std(single: Single) -> Array:
    if isinstance(single, Array):
        return safe_sqrt(jnp.sum(centre(single) ** 2) / max(len(single) - 1, 1))
    return single.std if isinstance(single, Moments) else safe_sqrt(single.variance)


@kernel("method", "outside")
def _contributions(
    source: Source, weights: Array, alpha: Array, method: str, outside: str
) -> RiskContributions:
    def figures(w: Array) -> tuple[tuple[Array, ...], tuple[tuple[Array, ...], Array]]:
        single = single_return(source, w, method)
        risk = risk_of_single_return(single, alpha, method, outside)
        totals = _std(single), risk.value_at_risk, risk.expected_shortfall
        return totals, (totals, risk.status)

    def split(total: Array, marginal: Array) -> Contribution:
        marginal = jnp.where(jnp.isnan(total)[..., None], jnp.nan, marginal)
        return Contribution(total, marginal, weights * marginal)

    weights = weights.astype(jnp.result_type(float, *jax.tree.leaves(source)))
    marginals, (totals, status) = jax.jacrev(figures, has_aux=True)(weights)
    std, value_at_risk, expected_shortfall = map(split, totals, marginals)
    return RiskContributions(std, value_at_risk, expected_shortfall, status)


def risk_contributions(
    source: Source,
    weights: Data,
    *,
    alpha: Data = 0.05,
    method: str = "corrected",
    outside: str = "clip",
) -> RiskContributions:
    """Each asset's contribution to the standard deviation, the VaR and the expected shortfall.

    Every figure R is homogeneous of degree 1 in the weights, so R = Σ_i w_i · ∂R/∂w_i, after
    clipping too. The derivatives are exact, and cost O(np). Those of the historical VaR are the
    returns of a single period, and so are noisy.

    Args:
        source: Returns (n, p), ``Comoments`` or a multivariate law.
        weights: One number per asset, (p,).
        alpha, method, outside: As in ``hm.tail_risk``. The axes of alpha come first.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(6, (500, 3)) / 50
        >>> shortfall = hm.risk.risk_contributions(x, [0.5, 0.3, 0.2]).expected_shortfall
        >>> print(np.round(shortfall.component, 4), np.round(shortfall.total, 4))
        [0.0218 0.0056 0.0022] 0.0297
    """
    source, w = checked_source(source, weights, method, outside)
    if w is None or w.ndim != 1:
        raise InputError(
            "Contributions are those of one portfolio. Pass a vector of weights, and use jax.vmap "
            "for several."
        )
    return _contributions(source, w, as_alpha(alpha), method, outside)
