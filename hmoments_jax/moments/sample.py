"""The one record that every estimator reads.

Padding, masked rows and users' weights are all a weight for each row, so shapes are fixed and the
count is data.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.moments.comoment import Comoment, sum_of_powers
from hmoments_jax.moments.filling import Filling, fill
from hmoments_jax.moments.observed import Observed, jointly
from hmoments_jax.moments.panel import Panel
from hmoments_jax.moments.statistic import Coefficients, Statistic
from hmoments_jax.numerics.arithmetic import centre, centre_rows, unit_of
from hmoments_jax.numerics.sums import column_means, total


@dataclasses.dataclass(frozen=True)
class Sample:
    """Returns made ready, with the estimator that they are for."""

    #: Centred returns (n, p) with their gaps filled, and the same divided by ``unit``.
    centred: Array
    x: Array
    unit: Array
    mean: Array
    #: The rows' weights (n,). Their average is 1, so ``mean(weights * values)`` is an average.
    weights: Array
    #: (Σ weights)² / Σ weights²: how many rows count, if their weights are equal.
    count: Array | int
    uneven: bool
    #: 1 for each asset that takes part and 0 for each that stays riskless, (p,).
    included: Array
    factors: Array | None
    filling: Filling | None
    observed: Observed | None
    statistic: Statistic
    #: Whether to use the unbiased estimator, or its share in a mix with the plain one.
    unbiased: bool | Array

    @property
    def order(self) -> int:
        return self.statistic.order

    def but(self, **changes: Any) -> "Sample":
        """The sample with some fields changed."""
        return dataclasses.replace(self, **changes)

    def average(self, values: Array) -> Array:
        """The weighted average over the first axis."""
        return jnp.tensordot(self.weights, values, axes=1) / len(self.weights)

    def coefficients(self) -> Coefficients:
        """(α, β) such that the sample estimator is α · m_order + β · m2²."""
        plain = self.statistic.plain()
        if self.unbiased is False:
            return plain
        if not self.uneven:
            return self.statistic.unbiased(self.count)
        if self.unbiased is True:
            return self.statistic.unbiased_with(self.weights / len(self.weights))
        weights = jnp.where(self.unbiased > 0, self.weights, 1) / len(self.weights)
        pairs = zip(self.statistic.unbiased_with(weights), plain, strict=True)
        a, b = (None if own is None else own + self.unbiased * (full - own) for full, own in pairs)
        return a, b

    def _of_rows(self, rows: Array) -> Comoment:
        (a, b), n = self.coefficients(), len(rows)
        estimate = sum_of_powers(rows, a / n * self.weights, self.order)
        if b is not None:
            # The product with 1 makes a leaf of its own, as checkpoints have it.
            left = sum_of_powers(rows, b / n / n * self.weights, 2)
            estimate += left * sum_of_powers(rows, 1 * self.weights, 2)
        return estimate

    def estimate(self) -> Comoment:
        """The sample estimate in the units of ``x``."""
        return self.with_lost(self._of_rows(self.x), self.unit**-self.order)

    def diagonal(self) -> Array:
        """That of ``estimate``, (p,), from column means that the losses take too."""
        a, b = self.coefficients()
        own = a * column_means(self.x**self.order, self.weights)
        if b is not None:
            own += b * column_means(self.x**2, self.weights) ** 2
        if self.filling is not None:
            own += self.filling.comoment(self.statistic).diagonal() * self.unit**-self.order
        return own

    def in_own_units(self) -> Comoment:
        """The sample estimate in the returns' own units."""
        return self.with_lost(self._of_rows(self.centred))

    def with_lost(self, comoment: Comoment, share: Array | float = 1.0) -> Comoment:
        """A comoment of the filled table, and a share of what filling left out."""
        if self.filling is None:
            return comoment
        return comoment + self.filling.comoment(self.statistic) * share

    def as_if_complete(self) -> "Sample":
        """The filled table, taken for data."""
        return self.but(filling=None)

    def marked(self, comoment: Comoment) -> Comoment:
        """A finished estimate, which knows the assets that stand behind it."""
        return dataclasses.replace(comoment, observed=jointly(self.observed, comoment.observed))


def _weighting(panel: Panel, least: int) -> tuple[Array, Array | int]:
    """Weights whose average is 1, and the count. They are NaN if under ``least`` rows count."""
    x, given = panel.x, panel.weights
    if given is None:
        return jnp.ones(len(x), x.dtype), len(x)
    weights = given.astype(x.dtype)
    enough = total((weights != 0).astype(x.dtype) if panel.uneven else weights) >= least
    whole = jnp.where(enough, total(weights), jnp.nan)
    return weights * (len(x) / whole), whole**2 / (weights @ weights) if panel.uneven else whole


def prepare(
    panel: Panel,
    statistic: Statistic,
    unbiased: bool,
    least: int = 2,
    keep_riskless: bool = False,
) -> Sample:
    """The sample for an estimator that needs ``least`` rows."""
    x, (n, p) = jnp.asarray(panel.x), panel.x.shape
    weights, count = _weighting(panel, least)
    counted = (weights != 0)[:, None]
    included, filling = jnp.ones(p, x.dtype), None
    if panel.available is not None:
        x = jnp.where(panel.available | jnp.isinf(x), x, 0)  # infinity is never a gap
        included *= panel.available
    if panel.gaps:
        centred, mean, filling = fill(x, weights / n)
    elif panel.weights is None:
        centred, mean = centre(x), x.mean(axis=0)
    else:
        centred, mean = centre_rows(x, weights if panel.uneven else panel.weights)
        mean += 0 * count  # NaN, if too few rows count
    largest = jnp.abs(jax.lax.stop_gradient(jnp.where(counted, centred, 0))).max(axis=0)
    unit = unit_of(largest)
    if keep_riskless:
        included *= largest != 0
    return Sample(
        centred=centred,
        x=centred / unit,
        unit=unit,
        mean=mean,
        weights=weights,
        count=count,
        uneven=panel.uneven,
        included=included,
        factors=panel.factors,
        filling=filling,
        observed=panel.observed,
        statistic=statistic,
        unbiased=unbiased,
    )


def sample_rows(statistic: Statistic, unbiased: bool) -> int:
    """How many rows the sample estimator needs."""
    return statistic.order if unbiased else 2


def require_sample_rows(panel: Panel, statistic: Statistic, unbiased: bool) -> None:
    """Refuse a sample too short for the sample estimator."""
    if unbiased:
        remedy = ", or unbiased=False" if panel.rows > 1 else ""
        panel.require_rows(statistic.order, f"The unbiased {statistic.value}", remedy)
    panel.require_rows(2, f"The {statistic.value}")
