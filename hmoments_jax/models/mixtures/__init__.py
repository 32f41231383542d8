"""Maximum likelihood for normal mixtures, static and dynamic."""

from hmoments_jax.models.mixtures.factor_garch import GQARCH, FactorGARCH, FilteredReturns
from hmoments_jax.models.mixtures.fits import fit_factor_garch, fit_gh, fit_two_point
from hmoments_jax.models.mixtures.hypotheses import (
    ChiSquareTest,
    SpanningTests,
    SymmetryTests,
    spanning_tests,
    symmetry_tests,
)
from hmoments_jax.models.mixtures.information import StandardErrors, scores, standard_errors
from hmoments_jax.models.mixtures.likelihood import LikelihoodFit

__all__ = [
    "GQARCH",
    "ChiSquareTest",
    "FactorGARCH",
    "FilteredReturns",
    "LikelihoodFit",
    "SpanningTests",
    "StandardErrors",
    "SymmetryTests",
    "fit_factor_garch",
    "fit_gh",
    "fit_two_point",
    "scores",
    "spanning_tests",
    "standard_errors",
    "symmetry_tests",
]
