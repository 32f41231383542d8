"""Pictures of the library's results.

Each draws on the ``ax`` that it is given, or on a new pyplot figure, and returns the axes. Returns
are in fractions, and are shown in percent. Series differ in shape as well as in colour.
"""

from hmoments_jax.report.plots.dependence import (
    conditional_volatility,
    density_contours,
    exceedance_correlations,
)
from hmoments_jax.report.plots.efficient import efficient_frontier
from hmoments_jax.report.plots.fits import cdf, density, qq
from hmoments_jax.report.plots.forecasts import breaches
from hmoments_jax.report.plots.frontier import frontier_lines, frontier_surface
from hmoments_jax.report.plots.funds import cornish_fisher_region, p_values, shortfalls
from hmoments_jax.report.plots.information import log_distances
from hmoments_jax.report.plots.portfolios import contributions, wealth, weights
from hmoments_jax.report.plots.serial import leverage_and_feedback, skewness_by_lag
from hmoments_jax.report.plots.shrinkage import intensities, prial_table
from hmoments_jax.report.plots.studies import study

__all__ = [
    "breaches",
    "cdf",
    "conditional_volatility",
    "contributions",
    "cornish_fisher_region",
    "density",
    "density_contours",
    "efficient_frontier",
    "exceedance_correlations",
    "frontier_lines",
    "frontier_surface",
    "intensities",
    "leverage_and_feedback",
    "log_distances",
    "p_values",
    "prial_table",
    "qq",
    "shortfalls",
    "skewness_by_lag",
    "study",
    "wealth",
    "weights",
]
