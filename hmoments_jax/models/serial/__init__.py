"""The ASV-M process, and average skewness as a predictor of returns."""

from hmoments_jax.models.regression import NeweyWestRegression, newey_west_regression
from hmoments_jax.models.serial.asvm import ASVM
from hmoments_jax.models.serial.monthly import MonthlySkewness, monthly_skewness
from hmoments_jax.models.serial.timing import MarketTiming, market_timing, predictive_regression

__all__ = [
    "ASVM",
    "MarketTiming",
    "MonthlySkewness",
    "NeweyWestRegression",
    "market_timing",
    "monthly_skewness",
    "newey_west_regression",
    "predictive_regression",
]
