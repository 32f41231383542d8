"""The laws that the PRIAL study draws from: factors, and noise."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.inputs import as_count, require_choice
from hmoments_jax.core.records import Record
from hmoments_jax.distributions.mixtures import GIGMixing, UnivariateNormalMixture
from hmoments_jax.distributions.skew_t import SkewT
from hmoments_jax.models.factor_model import FactorModel, SampledLaw
from hmoments_jax.moments.comoments import Moments

DESIGNS = {
    "skew_t": "skew-t factors and noise (nu = 7, xi = 0.75)",
    "gaussian": "Gaussian factors and noise",
    "pareto": "Pareto factors (tail index 9) and Gaussian noise",
    "nig": "NIG factors and noise (gamma = 1.5, beta = -0.4)",
    "one_factor": "one skew-t factor (nu = 7, xi = 0.75) with loadings 1, and t(7) noise",
}
_FACTORS = 4


class _Gaussian(Record):
    batch_shape = ()

    def moments(self) -> Moments:
        return Moments(*jnp.array([0.0, 1.0, 0.0, 0.0]))

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.normal(key, shape)


class _Pareto(Record):
    """The Pareto law with mean 0 and variance 1."""

    index: float
    batch_shape = ()

    def moments(self) -> Moments:
        a = self.index
        skewness = 2 * (1 + a) / (a - 3) * jnp.sqrt((a - 2) / a)
        kurtosis = 6 * (a**3 + a**2 - 6 * a - 2) / (a * (a - 3) * (a - 4))
        return Moments(*jnp.array([0.0, 1.0, skewness, kurtosis]))

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        a = self.index
        return (jax.random.pareto(key, a, shape) * (a - 1) - a) * jnp.sqrt((a - 2) / a)


def prial_design(design: str, assets: int) -> FactorModel:
    """X = B F + ε, where the factors and the noise all have unit variance.

    With four factors B, (assets, 4), holds row by row the fractional parts of 1φ, 2φ, … for the
    golden ratio φ. They lie evenly on (0, 1), and more assets leave the earlier rows as they are.

    Args:
        design: ``skew_t`` (ν = 7, ξ = 0.75), ``gaussian``, ``pareto`` (factors of tail index 9,
            with Gaussian noise), or ``nig`` (γ = 1.5, β = −0.4), which has every moment.
            These have four factors. ``one_factor`` has that skew-t factor with loadings of 1, and
            symmetric t(7) noise. It behaves most like the design of Boudt, Cornilly and Verdonck.
        assets: p.

    Examples:
        >>> print(hm.studies.prial_design("gaussian", 1).loadings.round(2))
        [[0.62 0.24 0.85 0.47]]
    """
    require_choice(design, DESIGNS, "design")
    assets = as_count(assets, "assets")
    if design == "one_factor":
        return FactorModel(jnp.ones((assets, 1)), SkewT(7.0, 0.75), SkewT(7.0, 1.0))
    steps = np.arange(1, assets * _FACTORS + 1).reshape(-1, _FACTORS)
    factors: SampledLaw = _Gaussian()
    noise = factors
    if design == "skew_t":
        factors = noise = SkewT(7.0, 0.75)
    elif design == "pareto":
        factors = _Pareto(9.0)
    elif design == "nig":
        factors = noise = UnivariateNormalMixture(0.0, 1.0, -0.4, GIGMixing(-0.5, 1.5))
    return FactorModel(jnp.asarray(steps * (1 + math.sqrt(5)) / 2 % 1), factors, noise)
