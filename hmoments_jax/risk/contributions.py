"""Each asset's share in the risk of a portfolio."""

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.moments.comoments import Moments
from hmoments_jax.moments.observed import observed_in
from hmoments_jax.moments.panel import Panel
from hmoments_jax.moments.sample import prepare
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.numerics.arithmetic import safe_sqrt
from hmoments_jax.risk.alpha import as_alpha
from hmoments_jax.risk.horizon import periods_to_sum
from hmoments_jax.risk.methods import Scenarios
from hmoments_jax.risk.sources import Single, Source, checked_source, single_return, with_source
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
    if isinstance(single, Scenarios):
        sample = prepare(
            Panel(single.returns[:, None], single.weights), Statistic.COVARIANCE, True, 1
        )
        variance = sample.average(sample.centred[:, 0] ** 2)
        return safe_sqrt(variance * jnp.where(sample.count > 1, sample.coefficients()[0], 1))
    return single.std if isinstance(single, Moments) else safe_sqrt(single.variance)


def _unknown(source: Source | Panel, weights: Array, method: str) -> Array | bool:
    """The assets whose returns cannot say what adding them would do, (p,)."""
    if (observed := observed_in(source)) is None:
        return False
    if method != "historical" or not isinstance(source, Panel):
        return ~observed.available
    seen = source.cells() != 0
    used = jnp.all(seen | (weights == 0), axis=1) & (source.of_rows() != 0)
    return jnp.any(used[:, None] & ~seen, axis=0)


@kernel("method", "outside", "periods")
def _contributions(
    source: Source | Panel, weights: Array, alpha: Array, method: str, outside: str, periods: int
) -> RiskContributions:
    def figures(w: Array) -> tuple[tuple[Array, ...], tuple[tuple[Array, ...], Array]]:
        single = single_return(source, w, method, periods)
        risk = risk_of_single_return(single, alpha, method, outside)
        totals = _std(single), risk.value_at_risk, risk.expected_shortfall
        return totals, (totals, with_source(source, w, risk.status))

    def split(total: Array, marginal: Array) -> Contribution:
        marginal = jnp.where(jnp.isnan(total)[..., None], jnp.nan, marginal)
        return Contribution(total, jnp.where(unknown, jnp.nan, marginal), weights * marginal)

    unknown = _unknown(source, weights, method)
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
    horizon: int | None = None,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> RiskContributions:
    """Each asset's contribution to the standard deviation, the VaR and the expected shortfall.

    Every figure R is homogeneous of degree 1 in the weights, so R = Σ_i w_i · ∂R/∂w_i, after
    clipping too. The derivatives are exact, and cost O(np). Those of the historical VaR are the
    returns of a single period, and so are noisy.

    Args:
        source: Returns (n, p), ``Comoments``, a forecast or a multivariate law.
        weights: One number per asset, (p,).
        alpha, method, outside, horizon: As in ``hm.tail_risk``. The axes of alpha come first.
        missing, min_periods, row_weights: As in ``hm.tail_risk``. An asset that lacks the
            returns for it has no marginal, but NaN.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(6, (500, 3)) / 50
        >>> shortfall = hm.risk.risk_contributions(x, [0.5, 0.3, 0.2]).expected_shortfall
        >>> print(np.round(shortfall.component, 4), np.round(shortfall.total, 4))
        [0.0218 0.0056 0.0022] 0.0297
    """
    periods, rows = periods_to_sum(horizon, source, method), (missing, min_periods, row_weights)
    checked, w = checked_source(source, weights, method, outside, *rows, periods=periods)
    if w is None or w.ndim != 1:
        raise InputError(
            "Contributions are those of one portfolio. Pass a vector of weights, and use jax.vmap "
            "for several."
        )
    return _contributions(checked, w, as_alpha(alpha), method, outside, periods)
