"""Tests of symmetry and of spanning."""

import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.special import gammaincc

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count, known, require
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.mesh import on_any_mesh
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.models.mixtures.charts import changed
from hmoments_jax.models.mixtures.information import (
    SIMULATED_PERIODS,
    check_request,
    delta_method,
    failure_of,
    information,
    invert,
    score,
)
from hmoments_jax.models.mixtures.likelihood import LikelihoodFit, solve
from hmoments_jax.models.mixtures.problem import Coordinates, Problem
from hmoments_jax.solvers.maximise import flat_like

_HYPOTHESES = ("mean_variance", "skewness_variance", "joint")


class ChiSquareTest(Record):
    """A statistic that is asymptotically chi-square under its hypothesis, and its p-value."""

    statistic: Array
    degrees_of_freedom: Array
    p_value: Array


class SymmetryTests(Record):
    """Two tests of b = 0.

    Attributes:
        likelihood_ratio: Twice the gain in log-likelihood over the symmetric fit.
        lagrange_multiplier: The score test, at the symmetric fit.
        status: That of either fit if it did not converge, or ``SINGULAR``.
    """

    likelihood_ratio: ChiSquareTest
    lagrange_multiplier: ChiSquareTest
    status: Array


class SpanningTests(Record):
    """Tests that some assets add nothing to the frontier of the others.

    Attributes:
        wald: A test for each of ``mean_variance``, ``skewness_variance`` and ``joint``.
        likelihood_ratio: Likewise.
        intercept: The added assets' intercepts, which are 0 under mean-variance spanning.
        b: Their asymmetry, which is 0 under skewness-variance spanning.
        status: That of any of the fits if it did not converge; ``NOT_CONVERGED`` too if one is
            beaten by a more restricted one, and so is only a local maximum; or ``SINGULAR``.
    """

    wald: dict[str, ChiSquareTest]
    likelihood_ratio: dict[str, ChiSquareTest]
    intercept: Array
    b: Array
    status: Array


def _chi_square(statistics: Array, counts: list[int]) -> list[ChiSquareTest]:
    degrees = np.asarray(counts, np.int32)
    p_values = gammaincc((degrees / 2).astype(statistics.dtype), statistics / 2)
    rows = zip(statistics, jnp.asarray(degrees), p_values, strict=True)
    return [ChiSquareTest(*row) for row in rows]


def _likelihood_ratio(full: Array, restricted: Array) -> tuple[Array, Array]:
    """The statistic, and ``NOT_CONVERGED`` if a restricted fit shows the full one to be local."""
    gain = full - restricted
    rounding = 1e-3 + 10 * jnp.finfo(gain.dtype).eps * jnp.abs(full)
    return 2 * jnp.maximum(gain, 0), flag(jnp.any(gain < -rounding), Status.NOT_CONVERGED)


def _require_asymmetric(fit: LikelihoodFit) -> None:
    require(
        ~fit._optimum.problem.chart.symmetric,
        "This fit holds b at 0, so it cannot test b. Fit with symmetric=False, and a family other "
        "than gaussian.",
    )


@kernel()
def _symmetry_tests(fit: LikelihoodFit, restricted: LikelihoodFit, matrix: Array) -> SymmetryTests:
    optimum = restricted._optimum
    interior = optimum.interior
    mask = flat_like(interior._replace(process=interior.process | {"b": True}), optimum.point)
    slope = score(optimum, ravel_pytree(optimum.point)[0])
    covariance, inverted = invert(matrix, mask)
    ratio, nested = _likelihood_ratio(fit.log_likelihood, restricted.log_likelihood)
    statistics = jnp.stack([ratio, slope @ covariance @ slope])
    status = first_problem(
        flag(fit._optimum.problem.chart.symmetric.any(), Status.INVALID_INPUT),
        failure_of(fit),
        failure_of(restricted),
        nested,
        inverted,
    )
    by_ratio, by_score = _chi_square(statistics, [len(fit.model.b)] * 2)
    return SymmetryTests(by_ratio, by_score, status)


def symmetry_tests(
    fit: LikelihoodFit,
    method: str = "outer_product",
    *,
    key: Array | None = None,
    periods: int = SIMULATED_PERIODS,
) -> SymmetryTests:
    """The likelihood ratio and Lagrange multiplier tests of b = 0, with p degrees of freedom.

    The model is fitted again with b = 0. There LM = s' I⁻¹ s, for the score s and information I.

    Args:
        fit: An asymmetric fit, static or dynamic.
        method: How to estimate I, as in `standard_errors`. The Hessian is often indefinite at a
            symmetric fit to skewed returns. The outer product rejects too often unless there are
            many rows to each parameter.
        key: A random key, which ``simulated`` needs.
        periods: At least how many periods to simulate in all.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=2000) - np.where(rng.random(2000) < 0.1, rng.normal(2, 2, 2000), 0)
        >>> tests = hm.models.symmetry_tests(hm.models.fit_two_point(x))
        >>> print(tests.likelihood_ratio.p_value < 0.001, tests.lagrange_multiplier.p_value < 0.001)
        True True
    """
    samples = check_request(fit, method, key, periods)
    _require_asymmetric(fit)
    problem = fit._optimum.problem
    chart = changed(problem.chart, symmetric=np.ones(problem.x.shape[1], bool))
    restricted = solve(changed(problem, chart=chart))
    return _symmetry_tests(fit, restricted, information(restricted._optimum, method, key, samples))


@on_any_mesh
def _spanning_fits(problem: Problem, added: int) -> list[LikelihoodFit]:
    """The fit with no restriction, and then under each hypothesis."""
    chart, assets = problem.chart.extended(added), problem.x.shape[1]

    def refit(zero: Array | np.ndarray) -> LikelihoodFit:
        return solve(changed(problem, chart=changed(chart, spanned=zero[0], symmetric=zero[1])))

    held = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], bool)
    zeros = held[..., None] & (np.arange(assets) >= assets - added)
    # Either way the search is compiled once at most.
    if known(problem.x) is not None:
        return [refit(zero) for zero in zeros]
    fits = jax.lax.map(refit, zeros)
    return [jax.tree.map(operator.itemgetter(i), fits) for i in range(len(zeros))]


@kernel("added")
def _spanning_tests(
    fit: LikelihoodFit, fits: list[LikelihoodFit], matrix: Array, added: int
) -> SpanningTests:
    optimum, chart = fits[0]._optimum, fits[0]._optimum.problem.chart
    likelihoods = jnp.stack([each.log_likelihood for each in fits])
    ratios, nested = _likelihood_ratio(likelihoods[0], likelihoods[1:])
    _, inner = _likelihood_ratio(likelihoods[1:3], likelihoods[3])

    def tested(point: Coordinates) -> Array:
        model = optimum.problem.restored(optimum.stage, point)
        return jnp.concatenate([chart.intercept(model, added), model.b[-added:]])

    estimates = tested(optimum.point)
    errors, correlation, inverted = delta_method(optimum, tested, matrix)
    scores = estimates / errors
    walds = [
        scores[part] @ jnp.linalg.solve(correlation[part, part], scores[part])
        for part in (slice(added), slice(added, None), slice(None))
    ]
    tests = _chi_square(jnp.append(jnp.stack(walds), ratios), [added, added, 2 * added] * 2)
    invalid = flag(fit._optimum.problem.chart.symmetric.any(), Status.INVALID_INPUT)
    return SpanningTests(
        wald=dict(zip(_HYPOTHESES, tests[:3], strict=True)),
        likelihood_ratio=dict(zip(_HYPOTHESES, tests[3:], strict=True)),
        intercept=estimates[:added],
        b=estimates[added:],
        status=first_problem(invalid, *map(failure_of, fits), nested, inner, inverted),
    )


def spanning_tests(
    fit: LikelihoodFit,
    method: str = "hessian",
    *,
    added: int = 1,
    key: Array | None = None,
    periods: int = SIMULATED_PERIODS,
) -> SpanningTests:
    """Wald and likelihood ratio tests that the last assets leave the others' frontier as it is.

    Write the added assets' conditional mean as μ₂ = intercept + Σ₂₁ Σ₁₁⁻¹ μ₁. Mean-variance
    spanning is intercept = 0, and skewness-variance spanning is b₂ = 0. The model is fitted again
    with each, with both and with neither. In a dynamic model that mean replaces the added assets'
    own autoregression.

    Args:
        fit: An asymmetric fit, static or dynamic, to returns in excess of the safe rate.
        method: How to estimate the information for the Wald tests, as in `standard_errors`.
        added: How many of the last columns are the added assets.
        key: A random key, which ``simulated`` needs.
        periods: At least how many periods to simulate in all.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(5, (500, 2)) + [0.0, 0.5]
        >>> tests = hm.models.spanning_tests(hm.models.fit_two_point(x), "outer_product")
        >>> print(tests.wald["mean_variance"].p_value < 0.001)
        True
    """
    samples = check_request(fit, method, key, periods)
    _require_asymmetric(fit)
    added, assets = as_count(added, "added"), len(fit.model.b)
    if added >= assets:
        raise InputError(
            f"added is {added}, but the fit has {assets} assets in all. Fit the original and the "
            "added assets together, with the added ones last."
        )
    fits = _spanning_fits(fit._optimum.problem, added)
    return _spanning_tests(fit, fits, information(fits[0]._optimum, method, key, samples), added)
