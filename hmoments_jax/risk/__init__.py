"""Value at risk, expected shortfall, their contributions and their tests."""

from hmoments_jax.risk.contributions import Contribution, RiskContributions, risk_contributions
from hmoments_jax.risk.coverage import (
    CoverageTests,
    ShortfallTest,
    coverage_tests,
    quantile_loss,
    shortfall_test,
)
from hmoments_jax.risk.funds import FundRisk, fund_risk
from hmoments_jax.risk.goodness import GoodnessOfFit, goodness_of_fit
from hmoments_jax.risk.intervals import RiskIntervals, risk_intervals
from hmoments_jax.risk.methods import TailRisk
from hmoments_jax.risk.resampling import Interval, bootstrap
from hmoments_jax.risk.rolling import rolling_forecast
from hmoments_jax.risk.significance import Significance
from hmoments_jax.risk.smoothing import unsmooth
from hmoments_jax.risk.tail import expected_shortfall, tail_risk, value_at_risk

__all__ = [
    "Contribution",
    "CoverageTests",
    "FundRisk",
    "GoodnessOfFit",
    "Interval",
    "RiskContributions",
    "RiskIntervals",
    "ShortfallTest",
    "Significance",
    "TailRisk",
    "bootstrap",
    "coverage_tests",
    "expected_shortfall",
    "fund_risk",
    "goodness_of_fit",
    "quantile_loss",
    "risk_contributions",
    "risk_intervals",
    "rolling_forecast",
    "shortfall_test",
    "tail_risk",
    "unsmooth",
    "value_at_risk",
]
