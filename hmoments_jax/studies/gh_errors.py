"""Section 4.2 of Mencía and Sentana: which estimate of the information gives the best errors."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from hmoments_jax.core.display import print_well
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count
from hmoments_jax.core.status import Status
from hmoments_jax.distributions.mixtures import GIGMixing
from hmoments_jax.models.mixtures import (
    GQARCH,
    FactorGARCH,
    LikelihoodFit,
    fit_factor_garch,
    standard_errors,
)
from hmoments_jax.models.mixtures.fits import LEAST_DYNAMIC_ROWS
from hmoments_jax.models.mixtures.information import METHODS, SIMULATED_PERIODS
from hmoments_jax.studies.arguments import as_sizes, require_runner
from hmoments_jax.studies.engine import Runner

PERIODS = (1000,)
#: What a distance is taken over: the whole matrix (Figure 5a), or its diagonal (5b).
NORMS = ("covariance", "variances")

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
# Replication i folds i into the key, and none has this number. Splitting the key would not do:
# its halves are the keys of replications 0 and 1.
_REFERENCE_NUMBER = 2**32 - 1


class Draws(NamedTuple):
    """What replications give, for the k entries of `TRUTH` and the three methods."""

    estimates: Array  #: (..., k)
    covariances: Array  #: (..., 3, k, k)
    #: Whether the fit converged off its bounds and every method gave errors, (...).
    usable: Array


class Fits(NamedTuple):
    """What the samples behind a reference covariance give."""

    estimates: Array  #: (..., k)
    #: Whether the fit converged off its bounds, (...).
    usable: Array


class MethodRow(NamedTuple):
    """How far one method's covariance of the estimates lies from the Monte Carlo covariance."""

    n: int
    #: How many replications were usable. Every figure rests on these.
    used: int
    #: One of `NORMS`.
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
    #: How many fits the Monte Carlo covariance rests on.
    reference_used: int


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


class DistanceRow(NamedTuple):
    """The log of one method's squared distance in one usable replication, by each of `NORMS`."""

    n: int
    replication: int
    method: str
    covariance: float
    variances: float


class GHErrorsStudy(NamedTuple):
    """The paper's comparison, the same by parameter, and the distances behind it."""

    methods: list[MethodRow]
    parameters: list[ParameterRow]
    distances: list[DistanceRow]


print_well(GHErrorsStudy)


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


def _fit(periods: int, key: Array) -> LikelihoodFit:
    return fit_factor_garch(
        _true_model().simulate(key, periods),
        "skew_t",
        autoregression=False,
        leverage=False,
        pooled=True,
        max_evaluations=_MAX_EVALUATIONS,
    )


def fit_only(periods: int, key: Array) -> Fits:
    """Draw one sample, and fit it."""
    fit = _fit(periods, key)
    return Fits(_in_design(fit.parameters), fit.converged & ~fit.on_boundary)


def replicate(periods: int, simulated_periods: int, key: Array) -> Draws:
    """Draw one sample, fit it, and estimate the covariance of the estimates three ways."""
    sample_key, information_key = jax.random.split(key)
    fit = _fit(periods, sample_key)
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


def _method_rows(n: int, norm: str, logs: np.ndarray, reference_used: int) -> list[MethodRow]:
    """Summarise the log distances (replications, 3) of one norm."""
    used = len(logs)
    excesses = logs - logs[:, [METHODS.index("simulated")]]
    columns = [
        figures
        for values in (logs, excesses)
        for figures in (values.mean(axis=0), values.std(axis=0, ddof=1) / math.sqrt(used))
    ]
    columns.append(np.bincount(logs.argmin(axis=1), minlength=len(METHODS)) / used)
    rows = zip(METHODS, np.transpose(columns).tolist(), strict=True)
    return [MethodRow._make([n, used, norm, method, *row, reference_used]) for method, row in rows]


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


def _usable(n: int, draws: Draws | Fits) -> np.ndarray:
    """The numbers of the usable samples, of which a covariance needs two."""
    numbers = np.flatnonzero(draws.usable)
    if len(numbers) < 2:
        more, what = " and had standard errors", "replications"
        if isinstance(draws, Fits):
            more, what = "", "reference samples"
        raise InputError(
            f"Only {len(numbers)} of {len(draws.usable)} fits to {n} periods converged off their "
            f"bounds{more}. Use longer samples or more {what}."
        )
    return numbers


def summarise(n: int, draws: Draws, reference: Fits | None = None) -> GHErrorsStudy:
    """Compare each method's covariances with that of the reference's estimates, or of their own."""
    numbers = _usable(n, draws)
    estimates, covariances = (np.asarray(each, float)[numbers] for each in draws[:2])
    others = estimates
    if reference is not None:
        others = np.asarray(reference.estimates, float)[_usable(n, reference)]
    squares = (covariances - np.cov(others, rowvar=False)) ** 2
    logs = np.log([np.tril(squares).sum(axis=(-2, -1)), np.trace(squares, axis1=-2, axis2=-1)])
    return GHErrorsStudy(
        [
            row
            for norm, values in zip(NORMS, logs, strict=True)
            for row in _method_rows(n, norm, values, len(others))
        ],
        _parameter_rows(n, estimates, np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))),
        [
            DistanceRow(n, number, method, *logs[:, i, j].tolist())
            for i, number in enumerate(numbers.tolist())
            for j, method in enumerate(METHODS)
        ],
    )


def gh_errors_study(
    run: Runner,
    periods: Sequence[int] = PERIODS,
    simulated_periods: int = SIMULATED_PERIODS,
    *,
    reference_samples: int | None = None,
) -> GHErrorsStudy:
    """Judge three kinds of standard error for a dynamic GH model, as Mencía and Sentana do.

    Each replication draws T periods of three assets from their equations (25) to (27), fits the 15
    parameters, and estimates the covariance V of the estimates by each method of
    ``hm.models.standard_errors``. With D that estimate less the Monte Carlo V, the distances are
    log Σ_(i≥j) D_ij² (``covariance``, their Figure 5a) and log Σ_i D_ii² (``variances``, 5b).
    A fit that does not converge, lies on a bound or has no standard errors is left out.

    Args:
        run: The engine's settings: the key, the replications and any checkpoint.
        periods: The sample lengths T.
        simulated_periods: How many periods each simulated information matrix rests on.
        reference_samples: How many other samples to fit for the Monte Carlo V. The paper has
            30,000. By default V is the covariance of the replications' own estimates.

    Returns:
        Three lists of named tuples. For each T, ``methods`` has the mean distances, in a row per
        norm and method (6); ``parameters`` has the standard errors and their coverage, in a row
        per parameter and method (45); and ``distances`` has a row per usable replication and
        method, which ``hm.plots.log_distances`` draws.

    Examples:
        >>> run = hm.studies.Runner(jax.random.key(0), replications=2, batch_size=1)
        >>> study = hm.studies.gh_errors_study(run, simulated_periods=1000)
        >>> [len(rows) for rows in study]
        [6, 45, 6]
        >>> row = study.parameters[0]
        >>> print(row.parameter, row.truth, row.method, f"{row.median_error:.2f}")
        mean_1 0.2 outer_product 0.04
    """
    require_runner(run)
    lengths = sorted(set(as_sizes(periods, "n", LEAST_DYNAMIC_ROWS)))
    simulated_periods = as_count(simulated_periods, "simulated_periods")
    others = None
    if reference_samples is not None:
        others = dataclasses.replace(
            run,
            key=jax.random.fold_in(run.key, np.uint32(_REFERENCE_NUMBER)),
            replications=as_count(reference_samples, "reference_samples", least=2),
        )
    study = GHErrorsStudy([], [], [])
    for n in lengths:
        draws = run(f"n={n}", functools.partial(replicate, n, simulated_periods))
        _usable(n, draws)  # before the longer run
        fits = others(f"n={n},reference", functools.partial(fit_only, n)) if others else None
        found = summarise(n, draws, fits)
        study.methods.extend(found.methods)
        study.parameters.extend(found.parameters)
        study.distances.extend(found.distances)
    return study
