"""One portfolio's VaR out of sample: the forecast, historical simulation and the static figure."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.status import Status, status_names
from hmoments_jax.moments.estimation import estimate
from hmoments_jax.risk.coverage import coverage_tests, quantile_loss, shortfall_test
from hmoments_jax.risk.methods import TailRisk
from hmoments_jax.risk.rolling import roll, rolling_forecast
from hmoments_jax.risk.tail import tail_risk


def default_renewal(window: int) -> int:
    """The periods between static estimates, which change a hundredth of the window."""
    return max(1, window // 100)


@kernel("window", "missing", "min_periods")
def rivals(
    x: Array,
    weights: Array,
    alpha: Array,
    window: int,
    missing: str = "error",
    min_periods: int | None = None,
) -> dict[str, TailRisk]:
    """What ``rolling_forecast`` gives, by historical simulation and by ``hm.estimate``."""
    gaps: dict[str, Any] = {"missing": missing, "min_periods": min_periods}

    def held(risk: TailRisk, later: Array) -> TailRisk:
        return jax.tree.map(
            lambda leaf: jnp.broadcast_to(leaf, (len(later) + 1, *leaf.shape)), risk
        )

    def historical(past: Array, later: Array) -> TailRisk:
        return held(tail_risk(past, alpha, "historical", weights, **gaps), later)

    def static(past: Array, later: Array) -> TailRisk:
        return held(tail_risk(estimate(past, **gaps), alpha, weights=weights), later)

    return {
        "historical": roll(historical, x, window, 1, alpha),
        "static": roll(static, x, window, default_renewal(window), alpha),
    }


class Trial(NamedTuple):
    """A portfolio's returns (t,) in the ``rows`` that all methods cover, and their risks (a, t)."""

    rows: np.ndarray
    returns: np.ndarray
    alphas: np.ndarray
    risks: dict[str, TailRisk]

    def scores(self, method: str, i: int) -> dict[str, Any]:
        """How one method did at alpha i, in plain numbers."""
        r, alpha, risk = self.returns, self.alphas[i], self.risks[method]
        var, base = risk.value_at_risk[i], self.risks["historical"].value_at_risk[i]
        tests = coverage_tests(r, var, alpha)
        shortfall = shortfall_test(r, var, risk.expected_shortfall[i], alpha)
        loss, least = (quantile_loss(r, each, alpha) for each in (var, base))
        names, counts = np.unique(status_names(risk.status[i]), return_counts=True)
        return {
            "breaches": int(np.sum(r + var < 0)),
            "breach_rate": tests.breach_rate,
            "quantile_loss": loss,
            "relative_loss": loss / least,
            "depth": shortfall.depth,
            "kupiec_p": tests.kupiec.p_value,
            "independence_p": tests.independence.p_value,
            "shortfall_p": shortfall.understated.p_value,
            "status": status_names(shortfall.status),
            "forecast_statuses": dict(zip(names.tolist(), counts.tolist(), strict=True)),
        }


def var_trial(x: Any, weights: Any, window: int, alphas: Any, refit: int, **gaps: Any) -> Trial:
    """All three methods on known returns (n, p). Periods that one cannot judge are left out."""
    risks = {"forecast": rolling_forecast(x, weights, window, alphas, refit, **gaps)}
    risks |= rivals(x, weights, alphas, window, **gaps)
    risks = {name: jax.device_get(risk) for name, risk in risks.items()}
    returns = x[window:, weights != 0] @ weights[weights != 0]
    usable = [
        (Status.usable(risk.status) & np.isfinite(risk.expected_shortfall)).all(axis=0)
        for risk in risks.values()
    ]
    if not len(kept := np.flatnonzero(np.all([np.isfinite(returns), *usable], axis=0))):
        raise InputError(
            "No period has both a return and a forecast of all that the portfolio holds. "
            "Hold assets whose histories overlap for longer."
        )
    risks = {name: jax.tree.map(lambda leaf: leaf[:, kept], risk) for name, risk in risks.items()}
    return Trial(window + kept, returns[kept], alphas, risks)
