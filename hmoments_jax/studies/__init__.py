"""The Monte Carlo engine, and the papers' simulation studies."""

from hmoments_jax.studies.allocation import Allocations, compare_allocations
from hmoments_jax.studies.comparison import Comparison, Prial, compare_estimators
from hmoments_jax.studies.engine import MonteCarloSummary, Runner, monte_carlo, monte_carlo_summary
from hmoments_jax.studies.grid import estimator_study
from hmoments_jax.studies.prial import prial_study
from hmoments_jax.studies.prial_designs import prial_design
from hmoments_jax.studies.results import Study

__all__ = [
    "Allocations",
    "Comparison",
    "MonteCarloSummary",
    "Prial",
    "Runner",
    "Study",
    "compare_allocations",
    "compare_estimators",
    "estimator_study",
    "monte_carlo",
    "monte_carlo_summary",
    "prial_design",
    "prial_study",
]
