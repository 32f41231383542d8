"""Our optimiser and our estimate as skfolio's estimators. They need the extra ``skfolio``."""

import importlib.util

if importlib.util.find_spec("skfolio") is None:
    raise ModuleNotFoundError(
        "hmoments_jax.skfolio needs skfolio. Install this project's skfolio extra, "
        "hmoments-jax[skfolio].",
        name="skfolio",
    )

from hmoments_jax.skfolio.optimization import HigherMomentOptimization
from hmoments_jax.skfolio.prior import ShrinkagePrior

__all__ = ["HigherMomentOptimization", "ShrinkagePrior"]
