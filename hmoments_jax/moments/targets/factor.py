"""Targets in which assets are independent, or independent given a factor."""

import jax.numpy as jnp
from jax import Array

from hmoments_jax.moments.comoment import Comoment, sum_of_powers
from hmoments_jax.moments.sample import Sample
from hmoments_jax.moments.targets.polynomial import Rows, Statistics, Target
from hmoments_jax.numerics.arithmetic import centre_rows, ratio, safe_sqrt, unit_of

power_sum = Comoment.power_sum


def with_diagonal(comoment: Comoment, diagonal: Array) -> Comoment:
    """The comoment with its entries T_ii… replaced."""
    return comoment + power_sum(diagonal - comoment.diagonal(), comoment.order)


class IndependentCokurtosis(Target):
    """Fourth moments of independent assets: m4_i at iiii, and v_i v_j at iijj."""

    name = "independent"
    orders = (4,)
    homogeneous = True

    def polynomial(self, statistics: Statistics, order: int) -> Comoment:
        return with_diagonal(3 * power_sum(statistics["m2"], 2) ** 2, statistics["m4"])


class IdenticalCokurtosis(Target):
    """Fourth moments of independent, identical assets: mean(m4) at iiii, mean(v²) at iijj."""

    name = "iid"
    orders = (4,)
    homogeneous = True

    def polynomial(self, statistics: Statistics, order: int) -> Comoment:
        included = statistics["included"]
        pairs = ratio(jnp.sum(statistics["m2"] ** 2), included.sum())
        own = ratio(jnp.sum(statistics["m4"]), included.sum())
        return with_diagonal(3 * pairs * power_sum(included, 2) ** 2, own * included)


class OneFactor(Target):
    """Assets that are β_i times an observed factor plus independent noise.

    The diagonal is the sample's. The factor is that column of the sample's factors, or if there are
    none the equal-weight return.
    """

    homogeneous = True

    def __init__(
        self, column: int = 0, label: str = "one_factor", factor: Array | None = None
    ) -> None:
        self.column, self.label, self.factor = column, label, factor

    @property
    def name(self) -> str:
        return self.label

    def bound(self, sample: Sample) -> "OneFactor":
        """This target with its factor (n,) fixed and rescaled."""
        counted = sample.weights != 0
        if sample.factors is None:
            # Assets that cancel each other leave rounding error, which is no factor.
            factor = sample.x.mean(axis=1)
            noise = 8 * jnp.finfo(factor.dtype).eps * jnp.abs(counted[:, None] * sample.x).max()
            factor = jnp.where(jnp.abs(counted * factor).max() > noise, factor, 0)
        else:
            factor = varying_factors(sample.factors, sample.weights)[:, self.column]
        return OneFactor(self.column, self.label, factor / unit_of(counted * factor))

    def _centred(self, rows: Rows) -> Array:
        assert self.factor is not None
        return rows.centre(self.factor)

    def per_asset(self, x: Array, rows: Rows, order: int) -> Statistics:
        factor = self._centred(rows)
        beta = ratio(rows.average(x * factor), rows.average(factor**2))
        return super().per_asset(x, rows, order) | {"beta": beta}

    def pooled(self, x: Array, statistics: Statistics, rows: Rows, order: int) -> Statistics:
        return {f"g{k}": rows.average(self._centred(rows) ** k) for k in {2, order}}

    def polynomial(self, statistics: Statistics, order: int) -> Comoment:
        exposure = statistics["beta"][None]
        target = sum_of_powers(exposure, statistics[f"g{order}"], order)
        if order == 4:
            noise = power_sum(statistics["m2"] - statistics["g2"] * statistics["beta"] ** 2, 2)
            target += 6 * sum_of_powers(exposure, statistics["g2"], 2) * noise + 3 * noise**2
        return with_diagonal(target, statistics[f"m{order}"])


class LatentFactor(Target):
    """One unobserved skewed factor beside symmetric noise: c_i c_j c_k, with c = ∛m3."""

    name = "latent_factor"
    orders = (3,)
    homogeneous = True

    def polynomial(self, statistics: Statistics, order: int) -> Comoment:
        third = statistics["m3"]
        # The cube root has an infinite slope at zero, where it would magnify rounding error.
        skewed = jnp.abs(third) > 64 * jnp.finfo(third.dtype).eps * statistics["m2"] ** 1.5
        loadings = jnp.where(skewed, jnp.cbrt(jnp.where(skewed, third, 1)), 0)
        return with_diagonal(sum_of_powers(loadings[None], 1.0, 3), third)


def varying_factors(factors: Array, weights: Array) -> Array:
    """Centred factors (n, k). A constant one becomes NaN, so that a traced status shows it."""
    centred, _ = centre_rows(factors.astype(weights.dtype), weights)
    return jnp.where(jnp.any(weights[:, None] * centred != 0, axis=0), centred, jnp.nan)


def regression_loadings(x: Array, factors: Array, weights: Array) -> Array:
    """Least-squares loadings (k, p) of centred returns on centred factors, collinear or not."""
    spread = safe_sqrt(weights @ factors**2)
    standard = factors / spread
    inverse = jnp.linalg.pinv(standard.T * weights @ standard, hermitian=True)
    return inverse @ (standard.T * weights @ x) / spread[:, None]


def multi_factor(sample: Sample) -> Comoment:
    """The comoment of fitted values plus independent residuals, in the returns' own units."""
    assert sample.factors is not None
    x, order, shares = sample.centred, sample.order, sample.weights / len(sample.x)
    factors = varying_factors(sample.factors, sample.weights)
    fitted = factors @ regression_loadings(x, factors, sample.weights)
    residuals = x - fitted
    target = sum_of_powers(fitted, shares, order)
    own = shares @ residuals**order
    if order == 4:
        variances = shares @ residuals**2
        noise = power_sum(variances, 2)
        target += 6 * sum_of_powers(fitted, shares, 2) * noise + 3 * noise**2
        own -= 3 * variances**2
    return target + power_sum(own, order)
