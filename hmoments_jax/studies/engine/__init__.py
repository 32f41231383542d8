"""The Monte Carlo engine: one pure function of a key, run on every device and host."""

from hmoments_jax.studies.engine.api import Runner, monte_carlo, monte_carlo_summary
from hmoments_jax.studies.engine.summary import MonteCarloSummary

__all__ = ["MonteCarloSummary", "Runner", "monte_carlo", "monte_carlo_summary"]
