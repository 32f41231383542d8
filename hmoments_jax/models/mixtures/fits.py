"""The public fits: their options and the checks of their input."""

import jax
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_count,
    as_table,
    brief,
    known,
    require_choice,
    require_rows,
)
from hmoments_jax.core.labels import check_order
from hmoments_jax.models.mixtures.charts import Chart
from hmoments_jax.models.mixtures.factor_chart import FactorChart
from hmoments_jax.models.mixtures.families import (
    GH_FAMILIES,
    Family,
    gh_family,
    normal_family,
    two_point_family,
)
from hmoments_jax.models.mixtures.independent_chart import IndependentChart
from hmoments_jax.models.mixtures.likelihood import LikelihoodFit, solve
from hmoments_jax.models.mixtures.problem import Problem, singular
from hmoments_jax.numerics.arithmetic import is_constant

_MAX_EVALUATIONS = 2000

#: A variance recursion cannot be told from a constant in fewer rows.
LEAST_DYNAMIC_ROWS = 20


def _as_sample(x: Data, least_rows: int = 0) -> Array:
    """A table with enough rows, whose covariance is positive definite if its values are known."""
    table = as_table(x)
    rows, assets = table.shape
    purpose = f"A fit to {assets} asset{'s' * (assets > 1)}"
    require_rows(rows, max(assets + 4, least_rows), purpose, " or fewer assets" * (assets > 1))
    values = known(table)
    if values is None:
        return table
    cause = "The covariance of the returns is not positive definite"
    names = [repr(name) for name in getattr(x, "columns", range(assets))]
    constant = is_constant(values.min(axis=0), values.max(axis=0))
    if constant.any():
        raise InputError(f"{cause}: column {names[constant.argmax()]} is constant. Drop it.")
    scaled = values.astype(float) / np.abs(values).max(axis=0)
    eigenvalues, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(scaled, rowvar=False)))
    if singular(eigenvalues.astype(jax.dtypes.canonicalize_dtype(values.dtype))):
        involved = np.flatnonzero(np.abs(vectors[:, 0]) > 1e-3 * np.abs(vectors[:, 0]).max())
        listed = ", ".join(names[i] for i in involved)
        raise InputError(f"{cause}: a portfolio of columns {listed} is constant. Drop one of them.")
    return table


def _switch(value: object, name: str) -> np.bool_:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {brief(value)}. Pass True or False.")
    return np.bool_(value)


def _restrictions(assets: int, symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
    return np.full(assets, _switch(symmetric, "symmetric")), np.zeros(assets, bool)


def _gh_family(name: str, symmetric: bool, moments: int, assets: int) -> Family:
    require_choice(moments, (2, 3, 4), "order of moments")
    # Student's t has a fourth moment wherever the skew-t has a second.
    return gh_family(name, 2 if _switch(symmetric, "symmetric") else int(moments), assets)


def _fit(table: Array, chart: Chart, family: Family, max_evaluations: int) -> LikelihoodFit:
    most = np.int32(as_count(max_evaluations, "max_evaluations"))
    return solve(Problem(table, chart, family, most))


def fit_gh(
    x: Data,
    family: str = "gh",
    *,
    symmetric: bool = False,
    moments: int = 2,
    max_evaluations: int = _MAX_EVALUATIONS,
) -> LikelihoodFit:
    """Fit a generalised hyperbolic law to independent rows, by maximum likelihood.

    The fit maximises Σ_t log f(x_t; mean, covariance, b, ν, γ) by EM, with L-BFGS to reach a
    bound. It is the same at any scale, and is differentiated implicitly. All families and options
    share one compilation.

    Args:
        x: Returns (n, p) or (n,), with n ≥ p + 4.
        family: ``gh``; ``nig`` (ν = −½); ``skew_t`` (γ = 0, ν < −2); ``normal_gamma`` (γ = 0,
            ν > 0); ``hyperbolic`` (ν = 1); or ``laplace`` (ν = 1, γ = 0).
        symmetric: Whether to hold b at 0.
        moments: The order, 2, 3 or 4, up to which the law must have moments. A frontier needs 3.
        max_evaluations: The most evaluations of the likelihood in one search. ``gh`` makes up to
            three searches. Above 60, L-BFGS may use as many again where EM has not finished.

    Returns:
        A ``LikelihoodFit``, whose ``distribution`` is a ``GeneralizedHyperbolic``. Its status is
        ``MISSING_MOMENTS`` for a skew-t with ν ≥ −4, and ``UNBOUNDED`` at γ = 0 with
        0 < ν ≤ p / 2, where the density has a pole. Stale prices can give ``COLLAPSED``, and a
        skewness or correlation far from the sample's ``POOR_FIT``.

    Examples:
        >>> x = 0.01 * np.random.default_rng(0).standard_t(6, 10_000)
        >>> fit = hm.fit_gh(x, "skew_t", symmetric=True)
        >>> print(f"{-2 * fit.distribution.nu:.0f} degrees of freedom", fit.converged)
        6 degrees of freedom True
    """
    require_choice(family, GH_FAMILIES, "family")
    table = _as_sample(x)
    assets = table.shape[1]
    chart = IndependentChart(*_restrictions(assets, symmetric))
    return _fit(table, chart, _gh_family(family, symmetric, moments, assets), max_evaluations)


def fit_two_point(
    x: Data, *, symmetric: bool = False, max_evaluations: int = _MAX_EVALUATIONS
) -> LikelihoodFit:
    """Fit a mixture of two normals with proportional covariances, by maximum likelihood.

    Args:
        x: Returns (n, p) or (n,), with n ≥ p + 4.
        symmetric: Whether to hold b at 0, so that the two regimes have one mean.
        max_evaluations: The most evaluations of the likelihood in each of two searches.

    Returns:
        A ``LikelihoodFit``, whose ``distribution`` is a ``NormalMixture`` with ``TwoPointMixing``.
        Its ``probability`` is that of the volatile regime. The status is ``UNBOUNDED`` if the quiet
        regime collapses on a point.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=2000) * np.where(rng.random(2000) < 0.2, 3.0, 1.0)
        >>> mixing = hm.models.fit_two_point(x).distribution.mixing
        >>> print(f"{mixing.probability:.1f} {mixing.ratio:.0f}")
        0.2 9
    """
    table = _as_sample(x)
    chart = IndependentChart(*_restrictions(table.shape[1], symmetric))
    return _fit(table, chart, two_point_family(), max_evaluations)


def fit_factor_garch(
    x: Data,
    family: str = "gh",
    *,
    symmetric: bool = False,
    moments: int = 2,
    autoregression: bool = True,
    leverage: bool = True,
    pooled: bool = False,
    correlated: bool = False,
    max_evaluations: int = _MAX_EVALUATIONS,
) -> LikelihoodFit:
    """Fit a `FactorGARCH` by maximum likelihood. One series gets an AR(1)-GQARCH(1,1).

    The defaults are the model of Mencía and Sentana's section 5. Their equations (25) to (27) are
    ``autoregression=False, leverage=False, pooled=True``. The factor has a variance of 1 on
    average. Every row counts in the likelihood, so AIC and BIC compare with those of `fit_gh`.

    Args:
        x: Returns (n, p) or (n,), oldest first, with n ≥ p + 4 and n ≥ 20.
        family: The law of the innovations: ``gaussian``, or a family of `fit_gh`.
        symmetric: Whether to hold b at 0.
        moments: The order, 2, 3 or 4, up to which the innovations must have moments.
        autoregression: Whether each asset's mean depends on its last return.
        leverage: Whether the variances are GQARCH, and not GARCH.
        pooled: Whether all assets share the coefficients of their specific variances.
        correlated: Whether the assets' own shocks have a full constant correlation. Without it, b
            can stand in for a second factor.
        max_evaluations: The most evaluations of the likelihood in one search.

    Returns:
        A ``LikelihoodFit``, whose ``model`` is the `FactorGARCH` and whose ``distribution`` is the
        law of the period after the last row.

    Examples:
        >>> truth = hm.models.FactorGARCH([0.0], hm.models.GQARCH(0.1, arch=0.2, garch=0.7))
        >>> x = truth.simulate(jax.random.key(0), 4000)
        >>> garch = hm.models.fit_factor_garch(x, "gaussian").model.specific
        >>> print(garch.arch.round(1), garch.garch.round(1))
        [0.2] [0.7]
    """
    require_choice(family, ("gaussian", *GH_FAMILIES), "family")
    check_order(x)
    table = _as_sample(x, LEAST_DYNAMIC_ROWS)
    assets = table.shape[1]
    mixing = _gh_family("gh" if family == "gaussian" else family, symmetric, moments, assets)
    if family == "gaussian":
        mixing, symmetric = normal_family(), True
    chart = FactorChart(
        *_restrictions(assets, symmetric),
        autoregression=_switch(autoregression, "autoregression"),
        leverage=_switch(leverage, "leverage"),
        pooled=bool(_switch(pooled, "pooled")),
        correlated=bool(_switch(correlated, "correlated")) and assets > 1,
    )
    return _fit(table, chart, mixing, max_evaluations)
