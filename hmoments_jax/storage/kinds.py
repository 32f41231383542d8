"""The classes that a saved file may hold. Loading builds these and nothing else.

A file knows a class by its name here, and holds its fields by name. A class may move. To add one
takes a new format version, and to rename one or change its fields also a step that reads the old.
"""

import dataclasses
import enum
import importlib
from typing import Any

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.records import Record

_CLASSES = {
    "core.status": "Status",
    "distributions.cornish_fisher.cubic": "Cubic",
    "distributions.cornish_fisher.expansion": "Expansion",
    "distributions.cornish_fisher.law": (
        "CornishFisher MultivariateCornishFisher UncorrectedCornishFisher"
    ),
    "distributions.mixtures.cumulants": "MixtureComoments",
    "distributions.mixtures.density": "MixingPosterior",
    "distributions.mixtures.exceedance": "ExceedanceCorrelation",
    "distributions.mixtures.gig": "GIGMixing",
    "distributions.mixtures.hyperbolic": "GeneralizedHyperbolic",
    "distributions.mixtures.mixing": "DiscreteMixing TwoPointMixing",
    "distributions.mixtures.normal_mixture": "NormalMixture",
    "distributions.mixtures.univariate": "UnivariateNormalMixture",
    "distributions.skew_t": "SkewT",
    "frames.labelled": "Labelled",
    "frames.laws": "LabelledFit LabelledForecast LabelledLaw",
    "frames.results": "LabelledBacktest LabelledFrontier LabelledOptimum",
    "models.factor_model": "FactorModel FactorModelFit",
    "models.forecasting.law": "Forecast",
    "models.mixtures.factor_chart": "FactorChart",
    "models.mixtures.factor_garch": "FactorGARCH FilteredReturns GQARCH",
    "models.mixtures.families": "Hyperbolic Normal Stage TwoPoint",
    "models.mixtures.hypotheses": "ChiSquareTest SpanningTests SymmetryTests",
    "models.mixtures.independent_chart": "IndependentChart",
    "models.mixtures.information": "StandardErrors",
    "models.mixtures.likelihood": "LikelihoodFit",
    "models.mixtures.problem": "Coordinates Optimum Problem",
    "models.regression": "NeweyWestRegression",
    "models.serial.asvm": "ASVM",
    "models.serial.monthly": "MonthlySkewness",
    "models.serial.timing": "MarketTiming",
    "moments.classical": "ShrunkMean",
    "moments.comoment": "Comoment",
    "moments.comoments": "Comoments Moments",
    "moments.components": "Components",
    "moments.estimation": "Estimation",
    "moments.lost": "Lost",
    "moments.nearest": "NearestComoments",
    "moments.observed": "Observed",
    "moments.serial.by_lag": "SkewnessByLag SkewnessErrors",
    "moments.serial.circular": "CrossCovariances",
    "moments.serial.estimators": "SerialSkewness",
    "moments.serial.linear": "SerialMatrices",
    "moments.shrinkage": "Shrinkage",
    "moments.standardized": "Betas",
    "moments.statistic": "Statistic",
    "moments.targets.groups": "GroupTarget",
    "moments.targets.selection": "SelectionTarget",
    "moments.terms": "Dense Pair Product",
    "portfolio.backtesting.differences": "PerformanceDifference",
    "portfolio.backtesting.engine": "Backtest",
    "portfolio.backtesting.measures": "Performance",
    "portfolio.formulation": "Multipliers",
    "portfolio.frontiers": "Frontier",
    "portfolio.optimization": "OptimalPortfolio",
    "portfolio.three_fund.frontier": "ThreeFundFrontier ThreeFundPortfolio",
    "portfolio.three_fund.geometry": "Geometry",
    "risk.contributions": "Contribution RiskContributions",
    "risk.coverage": "CoverageTests ShortfallTest",
    "risk.funds": "FundRisk",
    "risk.goodness": "GoodnessOfFit",
    "risk.intervals": "RiskIntervals",
    "risk.methods": "TailRisk",
    "risk.resampling": "Interval",
    "risk.significance": "Significance",
    "studies.allocation": "Allocations",
    "studies.comparison": "Comparison Prial",
    "studies.engine.summary": "MonteCarloSummary",
    "studies.gh_errors": "DistanceRow GHErrorsStudy MethodRow ParameterRow",
    "studies.prial": "PrialRow",
    "studies.results": "Cell Study StudyRow",
    "studies.serial_bias": "ErrorRow MomentRow SerialBiasStudy",
}
#: Where each class is today. Only those that a file names are imported.
HOMES = {name: f"hmoments_jax.{home}" for home, names in _CLASSES.items() for name in names.split()}
_OF_ANY_LAW = "_event_shape", "_validate_args"


def is_stored(kind: type) -> bool:
    """Whether it is one of these classes. A subclass is not, since it may behave otherwise."""
    return HOMES.get(kind.__name__) == kind.__module__


def class_named(name: str) -> Any:
    return getattr(importlib.import_module(HOMES[name]), name)


def _is_law(kind: Any) -> bool:
    return hasattr(kind, "gather_pytree_data_fields")


def field_names(kind: Any) -> tuple[str, ...] | None:
    """What a file holds of a class. None for a target, whose attributes are not declared."""
    if issubclass(kind, enum.Enum):
        return ("name",)
    if issubclass(kind, tuple):
        return kind._fields
    if _is_law(kind):
        ranks = ["_mixing_ranks"] * ("_mixing_ranks" in kind.gather_pytree_aux_fields())
        return *kind.gather_pytree_data_fields(), *ranks, *_OF_ANY_LAW
    if issubclass(kind, Record) and kind._undeclared:
        return None
    # Labelled returns keep their estimate, so that it is the same in a later release.
    made = ["_estimation"] * (kind.__name__ == "Labelled")
    return *(field.name for field in dataclasses.fields(kind)), *made


def fields_of(value: Any) -> dict[str, Any]:
    return {name: getattr(value, name) for name in field_names(type(value)) or vars(value)}


def build(kind: Any, fields: dict[str, Any]) -> Any:
    """An instance with these fields. No constructor runs, so nothing is converted or rounded."""
    names = field_names(kind)
    if names is not None and set(fields) != set(names):
        raise InputError(f"a {kind.__name__} has the wrong fields: {sorted({*fields} ^ {*names})}")
    if issubclass(kind, enum.Enum):
        return kind[fields["name"]]
    if issubclass(kind, tuple):
        return kind(**fields)
    value = object.__new__(kind)
    if _is_law(kind):
        vars(value)["_batch_shape"] = ()  # our laws read theirs from their arrays
    vars(value).update(fields)
    return value
