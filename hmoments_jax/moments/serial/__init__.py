"""Third moments of serially dependent returns.

The estimators are those of Yifan Li, "Nearly Unbiased Estimation of Sample Skewness" (2020).
"""

from hmoments_jax.moments.serial.by_lag import (
    SkewnessByLag,
    SkewnessErrors,
    serial_skewness_by_lag,
    serial_skewness_errors,
)
from hmoments_jax.moments.serial.circular import CrossCovariances
from hmoments_jax.moments.serial.estimators import (
    SerialSkewness,
    circular_cross_covariances,
    serial_coskewness,
    serial_skewness,
)
from hmoments_jax.moments.serial.linear import (
    SerialMatrices,
    serial_bias,
    serial_matrices,
    serial_skewness_gmm,
)

__all__ = [
    "CrossCovariances",
    "SerialMatrices",
    "SerialSkewness",
    "SkewnessByLag",
    "SkewnessErrors",
    "circular_cross_covariances",
    "serial_bias",
    "serial_coskewness",
    "serial_matrices",
    "serial_skewness",
    "serial_skewness_by_lag",
    "serial_skewness_errors",
    "serial_skewness_gmm",
]
