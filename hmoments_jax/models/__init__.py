"""Processes to simulate and fit, with their standard errors and tests."""

from hmoments_jax.models import mixtures, serial
from hmoments_jax.models.factor_model import FactorModel, FactorModelFit, fit_factor_model
from hmoments_jax.models.mixtures import *  # noqa: F403
from hmoments_jax.models.serial import *  # noqa: F403

__all__ = ["FactorModel", "FactorModelFit", "fit_factor_model"]
__all__ += mixtures.__all__
__all__ += serial.__all__
