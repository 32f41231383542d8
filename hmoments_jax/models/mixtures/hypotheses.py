"""Tests of symmetry and of spanning."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.special import gammaincc

from hmoments_jax.core import loops
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count, known, require
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.mesh import on_any_mesh
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.models.mixtures.charts import changed
from hmoments_jax.models.mixtures.information import (
    SIMULATED_PERIODS,
    Information,
    check_request,
    curvature,
    delta_method,
    failure_of,
    flattened,
    information,
    invert,
    row_scores,
)
from hmoments_jax.models.mixtures.likelihood import LikelihoodFit, solve
from hmoments_jax.models.mixtures.problem import Coordinates, Optimum, Problem, with_padding
from hmoments_jax.solvers.maximise import flat_like

_HYPOTHESES = ("mean_variance", "skewness_variance", "joint")
_NEWTON_STEPS = 20


class ChiSquareTest(Record):
    """A statistic that is asymptotically chi-square under its hypothesis, and its p-value."""

    statistic: Array
    degrees_of_freedom: Array
    p_value: Array


class SymmetryTests(Record):
    """Two tests of b = 0.

    Attributes:
        likelihood_ratio: Twice the gain in log-likelihood over the symmetric fit. With the
            ``robust`` method the likelihood is that of the scores' signs: see `symmetry_tests`.
        lagrange_multiplier: The score test, at the symmetric fit.
        status: That of a fit behind the tests if it did not converge, or ``SINGULAR``.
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
    symmetric = known(fit._optimum.problem.chart.symmetric)
    require(
        symmetric is None or ~symmetric,
        "This fit holds b at 0, so it cannot test b. Fit with symmetric=False, and a family other "
        "than gaussian.",
    )


def _gain_from_signs(u: Array) -> Array:
    """The most that Σ_t log(1 + tanh λ'u_t) can be, for scores u (p, n) with u u' = I.

    Under symmetry u_t is as likely as −u_t. This is the gain in the log-likelihood of those signs
    from a logistic model of them. It is concave in λ, and its curvature at 0 is the greatest.
    """
    fixed, identity = jax.lax.stop_gradient(u), jnp.eye(len(u), dtype=u.dtype)

    def newton(_: Array, weights: Array) -> Array:
        lean = jnp.tanh(weights @ fixed)
        # The ridge keeps the steps finite where some λ predicts every sign.
        bend = fixed * (1 - lean**2) @ fixed.T + 1e-5 * identity
        return weights + jnp.linalg.solve(bend, fixed @ (1 - lean))

    weights = loops.fori_loop(0, _NEWTON_STEPS, newton, jnp.zeros_like(fixed[:, 0]))
    return jnp.sum(math.log(2) + jax.nn.log_sigmoid(2 * weights @ u))


def _in_b(optimum: Optimum, matrix: Array) -> Array:
    """The rows that belong to b, of a matrix over the coordinates tied to it."""
    unravel = flattened(optimum.point, optimum.problem.chart.tied_to_b)[1]
    return jax.vmap(lambda column: unravel(column).process["b"], 1, 1)(matrix)


def _robust_symmetry(optimum: Optimum, hessian: Array, scores: Array) -> tuple[Array, Array]:
    """The two statistics and a status, from b's scores less the effect of the estimated mean."""

    def mask(chosen: Coordinates) -> Array:
        whole = ravel_pytree(optimum.point)[1](
            flat_like(chosen, optimum.point).astype(scores.dtype)
        )
        return flattened(whole, optimum.problem.chart.tied_to_b)[0] > 0

    # Under symmetry, only an error in the mean moves the expected score in b.
    names = {name: name in ("mean", "autoregression") for name in optimum.point.process}
    of_mean = mask(jax.tree.broadcast(Coordinates(names, False), optimum.point))
    others = mask(optimum.interior)
    inverse, inverted = invert(hessian, others)
    effects = jnp.where(others & of_mean, _in_b(optimum, hessian), 0) @ inverse
    u = _in_b(optimum, scores) - effects @ jnp.where(others[:, None], scores, 0)
    precision, weighted = invert(u @ u.T, jnp.ones(len(u), bool))
    u = jnp.linalg.cholesky(precision).T @ u
    statistics = jnp.stack([2 * _gain_from_signs(u), jnp.sum(u.sum(axis=1) ** 2)])
    return jnp.maximum(statistics, 0), first_problem(inverted, weighted)


@kernel("robust")
def _symmetry_tests(
    fit: LikelihoodFit, restricted: LikelihoodFit, matrix: Array, scores: Any, robust: bool
) -> SymmetryTests:
    optimum = restricted._optimum
    if robust:
        statistics, status = _robust_symmetry(optimum, matrix, scores)
        status = first_problem(failure_of(restricted), status)
    else:
        # The symmetric fit leaves a slope in b alone.
        level = jax.tree.map(jnp.zeros_like, optimum.point)
        by_b = _in_b(optimum, scores).sum(axis=1)
        slope = ravel_pytree(level._replace(process=level.process | {"b": by_b}))[0]
        interior = optimum.interior
        mask = flat_like(interior._replace(process=interior.process | {"b": True}), optimum.point)
        covariance, inverted = invert(matrix, mask)
        ratio, nested = _likelihood_ratio(fit.log_likelihood, restricted.log_likelihood)
        statistics = jnp.stack([ratio, slope @ covariance @ slope])
        status = first_problem(failure_of(fit), failure_of(restricted), nested, inverted)
    invalid = flag(fit._optimum.problem.chart.symmetric.any(), Status.INVALID_INPUT)
    by_ratio, by_score = _chi_square(statistics, [len(fit.model.b)] * 2)
    return SymmetryTests(by_ratio, by_score, first_problem(invalid, status))


def symmetry_tests(
    fit: LikelihoodFit,
    method: str = "outer_product",
    *,
    key: Array | None = None,
    periods: int = SIMULATED_PERIODS,
) -> SymmetryTests:
    """The likelihood ratio and Lagrange multiplier tests of b = 0, with p degrees of freedom.

    The model is fitted again with b = 0. There LM = s' I⁻¹ s, for the score s and information I.

    Both reject far too often if the model's covariance is wrong, since b can mend it. Use
    ``robust`` on real returns. It takes each row's score in b, less the effect of estimating the
    mean's parameters m among the others θ: u_t = s_b − H_bm (H_θθ⁻¹ s_θ)_m, for the Hessian H. Then
    LM = (Σ u_t)' (Σ u_t u_t')⁻¹ Σ u_t, and the likelihood ratio is that of the scores' signs,
    2 max over λ of Σ log(1 + tanh λ'u_t). Of the model, only the mean need be right. For
    independent draws θ is m alone, so the test is quick at hundreds of assets.

    Args:
        fit: An asymmetric fit, static or dynamic.
        method: ``robust``, or how to estimate I, as in `standard_errors`. The Hessian is often
            indefinite at a symmetric fit to skewed returns. The outer product rejects too often
            unless there are many rows to each parameter.
        key: A random key, which ``simulated`` needs.
        periods: At least how many periods to simulate in all.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=2000) - np.where(rng.random(2000) < 0.1, rng.normal(2, 2, 2000), 0)
        >>> tests = hm.models.symmetry_tests(hm.models.fit_two_point(x))
        >>> print(tests.likelihood_ratio.p_value < 0.001, tests.lagrange_multiplier.p_value < 0.001)
        True True
    """
    return symmetry_tests_by(fit, [method], key, periods)[method]


def symmetry_tests_by(
    fit: LikelihoodFit, methods: Sequence[str], key: Array | None, periods: int
) -> dict[str, SymmetryTests]:
    """`symmetry_tests` by several methods, which share the symmetric fit and its scores."""
    samples = max([check_request(fit, method, key, periods) for method in methods])
    _require_asymmetric(fit)
    problem = fit._optimum.problem
    chart = changed(problem.chart, symmetric=np.ones(problem.x.shape[1], bool))
    restricted = solve(changed(problem, chart=chart))
    fits, names = with_padding((fit, restricted)), chart.tied_to_b
    if "robust" in methods:
        hessian, scores = curvature(fits[1]._optimum, names)
    else:
        scores = row_scores(fits[1]._optimum, names)

    def tests(method: str) -> SymmetryTests:
        robust = method == "robust"
        matrix = hessian if robust else information(restricted._optimum, method, key, samples)[0]
        return _symmetry_tests(*fits, matrix, scores, robust)

    return {method: tests(method) for method in dict.fromkeys(methods)}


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
    fit: LikelihoodFit, fits: list[LikelihoodFit], found: Information, added: int
) -> SpanningTests:
    optimum, chart = fits[0]._optimum, fits[0]._optimum.problem.chart
    likelihoods = jnp.stack([each.log_likelihood for each in fits])
    ratios, nested = _likelihood_ratio(likelihoods[0], likelihoods[1:])
    _, inner = _likelihood_ratio(likelihoods[1:3], likelihoods[3])

    def tested(point: Coordinates) -> Array:
        model = optimum.problem.restored(optimum.stage, point)
        return jnp.concatenate([chart.intercept(model, added), model.b[-added:]])

    estimates = tested(optimum.point)

    def walds(found: Information) -> tuple[Array, Array]:
        errors, correlation, status = delta_method(optimum, tested, found)
        z = estimates / errors
        parts = slice(added), slice(added, None), slice(None)
        return jnp.stack([z[i] @ jnp.linalg.solve(correlation[i, i], z[i]) for i in parts]), status

    statistics, inverted = walds(found)
    if found.scores is not None:
        # Near the hypothesis the ratio is the Wald statistic of the Hessian, and errs as that does.
        ratios *= statistics / walds(Information(found.matrix))[0]
    tests = _chi_square(jnp.append(statistics, ratios), [added, added, 2 * added] * 2)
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
        method: How to estimate the information for the Wald tests, as in `standard_errors`. With
            ``robust`` each likelihood ratio is scaled by the robust Wald statistic over the
            Hessian's.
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
    found = information(fits[0]._optimum, method, key, samples)
    return _spanning_tests(*with_padding((fit, fits)), found, added)
