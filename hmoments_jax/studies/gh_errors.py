"""Section 4.2 of Mencía and Sentana: which estimate of the information gives the best errors."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count
from hmoments_jax.core.status import Status
from hmoments_jax.distributions.mixtures import GIGMixing
from hmoments_jax.models.mixtures import GQARCH, FactorGARCH, fit_factor_garch, standard_errors
from hmoments_jax.models.mixtures.fits import LEAST_DYNAMIC_ROWS
from hmoments_jax.models.mixtures.information import METHODS, SIMULATED_PERIODS
from hmoments_jax.studies.engine import Runner

PERIODS = (1000,)

#: The paper's design. ψ stays at 1, where the information on it is 0, and the factor's constant
#: follows from its variance of 1.
TRUTH: dict[str, float | list[float]] = {
    "mean": [0.2] * 3,
    "loadings": [1.0] * 3,
    "factor_arch": 0.1,
    "factor_garch": 0.85,
    "specific_constant": 0.05,
    "specific_arch": 0.1,
    "specific_garch": 0.85,
    "b": [-0.1] * 3,
    "eta": 0.1,
}

# A batch waits for its slowest fit, and an ordinary one takes about 35 evaluations.
_MAX_EVALUATIONS = 200
_NORMAL_QUANTILE = 1.959963984540054


class Draws(NamedTuple):
    """What replications give, for the k entries of `TRUTH` and the three methods."""

    estimates: Array  #: (..., k)
    covariances: Array  #: (..., 3, k, k)
    #: Whether the fit converged off its bounds and every method gave errors, (...).
    usable: Array


class MethodRow(NamedTuple):
    """How far one method's covariance of the estimates lies from the Monte Carlo covariance."""

    n: int
    #: How many replications were usable. Every figure rests on these.
    used: int
    #: ``covariance`` for the whole matrix (Figure 5a), or ``variances`` for its diagonal (5b).
    norm: str
    method: str
    #: The mean of the log of the squared distance, and that mean's standard error.
    log_distance: float
    standard_error: float
    #: The mean of its excess over the simulated method's, and that mean's standard error.
    excess: float
    excess_error: float
    #: The share of replications in which this method lies nearest.
    nearest: float


class ParameterRow(NamedTuple):
    """One parameter's estimates, and one method's standard errors for them."""

    n: int
    parameter: str
    truth: float
    mean: float
    std: float
    method: str
    median_error: float
    #: How often the 95% interval holds the truth.
    coverage: float


class GHErrorsStudy(NamedTuple):
    """The paper's comparison, and the same by parameter."""

    methods: list[MethodRow]
    parameters: list[ParameterRow]


def _true_model() -> FactorGARCH:
    garch = GQARCH(*(TRUTH[f"specific_{name}"] for name in ("constant", "arch", "garch")))
    return FactorGARCH(
        TRUTH["mean"],
        garch,
        loadings=TRUTH["loadings"],
        factor=garch,
        b=TRUTH["b"],
        mixing=GIGMixing(-0.5 / np.asarray(TRUTH["eta"]), 0.0),
    )


def _in_design(parameters: dict[str, Array]) -> Array:
    named = parameters | {"eta": -0.5 / parameters["nu"]}
    return jnp.hstack([named[name] for name in TRUTH])


def replicate(periods: int, simulated_periods: int, key: Array) -> Draws:
    """Draw one sample, fit it, and estimate the covariance of the estimates three ways."""
    sample_key, information_key = jax.random.split(key)
    fit = fit_factor_garch(
        _true_model().simulate(sample_key, periods),
        "skew_t",
        autoregression=False,
        leverage=False,
        pooled=True,
        max_evaluations=_MAX_EVALUATIONS,
    )
    errors = [
        standard_errors(fit, method, key=information_key, periods=simulated_periods)
        for method in METHODS
    ]
    flat, unravel = ravel_pytree(fit.parameters)
    jacobian = jax.jacfwd(lambda vector: _in_design(unravel(vector)))(flat)
    return Draws(
        _in_design(fit.parameters),
        jnp.stack([jacobian @ each.covariance @ jacobian.T for each in errors]),
        ~fit.on_boundary & jnp.all(jnp.stack([each.status for each in errors]) == Status.OK),
    )


def _method_rows(n: int, norm: str, gaps: np.ndarray) -> list[MethodRow]:
    """Summarise the errors in some entries of the covariance, (replications, 3, entries)."""
    logs, used = np.log(np.sum(gaps**2, axis=-1)), len(gaps)
    excesses = logs - logs[:, [METHODS.index("simulated")]]
    columns = [
        figures
        for values in (logs, excesses)
        for figures in (values.mean(axis=0), values.std(axis=0, ddof=1) / math.sqrt(used))
    ]
    columns.append(np.bincount(logs.argmin(axis=1), minlength=len(METHODS)) / used)
    rows = zip(METHODS, np.transpose(columns).tolist(), strict=True)
    return [MethodRow(n, used, norm, method, *figures) for method, figures in rows]


def _parameter_rows(n: int, estimates: np.ndarray, errors: np.ndarray) -> list[ParameterRow]:
    truths = {
        f"{name}_{i + 1}" if np.ndim(values) else name: float(value)
        for name, values in TRUTH.items()
        for i, value in enumerate(np.ravel(values))
    }
    rows = []
    for (name, truth), own, spreads in zip(truths.items(), estimates.T, errors.T, strict=True):
        about = n, name, truth, float(own.mean()), float(own.std(ddof=1))
        for method, spread in zip(METHODS, spreads, strict=True):
            coverage = np.mean(np.abs(own - truth) <= _NORMAL_QUANTILE * spread)
            rows.append(ParameterRow(*about, method, float(np.median(spread)), float(coverage)))
    return rows


def summarise(n: int, draws: Draws) -> GHErrorsStudy:
    """Compare each method's covariances with the covariance of the estimates themselves."""
    usable = np.asarray(draws.usable)
    if usable.sum() < 2:
        raise InputError(
            f"Only {usable.sum()} of {len(usable)} fits to {n} periods converged off their bounds "
            "and had standard errors. Use longer samples or more replications."
        )
    estimates, covariances = (np.asarray(each, float)[usable] for each in draws[:2])
    gaps = covariances - np.cov(estimates, rowvar=False)
    rows, columns = np.tril_indices(estimates.shape[1])
    return GHErrorsStudy(
        _method_rows(n, "covariance", gaps[..., rows, columns])
        + _method_rows(n, "variances", np.diagonal(gaps, axis1=-2, axis2=-1)),
        _parameter_rows(n, estimates, np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))),
    )


def gh_errors_study(
    run: Runner, periods: Sequence[int] = PERIODS, simulated_periods: int = SIMULATED_PERIODS
) -> GHErrorsStudy:
    """Fit equations (25) to (27) to samples of their own, and judge three kinds of standard error.

    Args:
        run: The engine's settings: the key, the replications and any checkpoint.
        periods: The sample lengths T.
        simulated_periods: How many periods each simulated information matrix rests on.
    """
    lengths = sorted({as_count(n, "A sample length", LEAST_DYNAMIC_ROWS) for n in periods})
    if not lengths:
        raise InputError("periods is empty. Pass at least one sample length.")
    simulated_periods = as_count(simulated_periods, "simulated_periods")
    study = GHErrorsStudy([], [])
    for n in lengths:
        found = summarise(n, run(f"n={n}", functools.partial(replicate, n, simulated_periods)))
        study.methods.extend(found.methods)
        study.parameters.extend(found.parameters)
    return study
