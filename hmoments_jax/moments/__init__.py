"""Comoments as operators: sample, structured, shrunk and exponentially weighted."""

from hmoments_jax.moments import serial
from hmoments_jax.moments.classical import ShrunkMean, jorion_mean, ledoit_wolf
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.comoments import Comoments, Moments
from hmoments_jax.moments.components import Components, component_comoment
from hmoments_jax.moments.downside import semi_comoment
from hmoments_jax.moments.estimation import estimate
from hmoments_jax.moments.exponential import ewma_comoment, ewma_update
from hmoments_jax.moments.nearest import NearestComoments, nearest_comoments
from hmoments_jax.moments.sample_comoments import (
    cokurtosis,
    coskewness,
    covariance,
    excess_cokurtosis,
)
from hmoments_jax.moments.serial import *  # noqa: F403
from hmoments_jax.moments.shrinkage import (
    Shrinkage,
    shrink_cokurtosis,
    shrink_coskewness,
    shrink_covariance,
    shrink_excess_cokurtosis,
)
from hmoments_jax.moments.standardized import Betas, betas, standardize
from hmoments_jax.moments.structured import structured_comoment
from hmoments_jax.moments.targets.groups import GroupTarget
from hmoments_jax.moments.targets.polynomial import Target
from hmoments_jax.moments.targets.selection import SelectionTarget

__all__ = [
    "Betas",
    "Comoment",
    "Comoments",
    "Components",
    "GroupTarget",
    "Moments",
    "NearestComoments",
    "SelectionTarget",
    "Shrinkage",
    "ShrunkMean",
    "Target",
    "betas",
    "cokurtosis",
    "component_comoment",
    "coskewness",
    "covariance",
    "estimate",
    "ewma_comoment",
    "ewma_update",
    "excess_cokurtosis",
    "jorion_mean",
    "ledoit_wolf",
    "nearest_comoments",
    "semi_comoment",
    "shrink_cokurtosis",
    "shrink_coskewness",
    "shrink_covariance",
    "shrink_excess_cokurtosis",
    "standardize",
    "structured_comoment",
]
__all__ += serial.__all__
