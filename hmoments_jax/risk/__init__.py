"""Value at risk, expected shortfall, their contributions and their tests."""

from hmoments_jax.risk.bootstrap import GoodnessOfFit, goodness_of_fit
from hmoments_jax.risk.contributions import Contribution, RiskContributions, risk_contributions
from hmoments_jax.risk.coverage import CoverageTests, coverage_tests, quantile_loss
from hmoments_jax.risk.funds import FundRisk, fund_risk
from hmoments_jax.risk.methods import TailRisk
from hmoments_jax.risk.significance import Significance
from hmoments_jax.risk.tail import expected_shortfall, tail_risk, value_at_risk

__all__ = [
    "Contribution",
    "CoverageTests",
    "FundRisk",
    "GoodnessOfFit",
    "RiskContributions",
    "Significance",
    "TailRisk",
    "coverage_tests",
    "expected_shortfall",
    "fund_risk",
    "goodness_of_fit",
    "quantile_loss",
    "risk_contributions",
    "tail_risk",
    "value_at_risk",
]
