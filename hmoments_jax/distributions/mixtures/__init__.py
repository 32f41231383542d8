"""Location-scale mixtures of normals, and the generalised hyperbolic law."""

from hmoments_jax.distributions.mixtures.density import MixingPosterior
from hmoments_jax.distributions.mixtures.exceedance import (
    ExceedanceCorrelation,
    exceedance_correlation,
)
from hmoments_jax.distributions.mixtures.gig import GIGMixing
from hmoments_jax.distributions.mixtures.hyperbolic import GeneralizedHyperbolic
from hmoments_jax.distributions.mixtures.mixing import DiscreteMixing, MixingLaw, TwoPointMixing
from hmoments_jax.distributions.mixtures.normal_mixture import NormalMixture
from hmoments_jax.distributions.mixtures.univariate import UnivariateNormalMixture

__all__ = [
    "DiscreteMixing",
    "ExceedanceCorrelation",
    "GIGMixing",
    "GeneralizedHyperbolic",
    "MixingLaw",
    "MixingPosterior",
    "NormalMixture",
    "TwoPointMixing",
    "UnivariateNormalMixture",
    "exceedance_correlation",
]
