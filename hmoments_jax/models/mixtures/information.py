"""Scores, the information matrix three ways, and standard errors from them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve

from hmoments_jax.core import loops
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count, refuse_batch, require_choice, require_key, wrong_kind
from hmoments_jax.core.kernel import T, kernel
from hmoments_jax.core.mesh import vary_like
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.distributions.mixtures.normal_mixture import padded_draws
from hmoments_jax.models.mixtures.charts import only_counted
from hmoments_jax.models.mixtures.factor_garch import FactorGARCH
from hmoments_jax.models.mixtures.likelihood import LikelihoodFit
from hmoments_jax.models.mixtures.problem import Coordinates, Optimum, singular, with_padding
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt, unit_of
from hmoments_jax.numerics.blocks import draws_by_position
from hmoments_jax.numerics.chunks import map_in_chunks, rows_per_chunk, sum_in_chunks
from hmoments_jax.solvers.maximise import flat_like

#: The methods that take the model to be right.
METHODS = ("outer_product", "hessian", "simulated")

#: The length of simulation that Mencía and Sentana found reliable.
SIMULATED_PERIODS = 100_000

# Paths are drawn in whole groups of about this many numbers. It decides which paths are drawn, so
# it is the same on every device, and another value would make saved checkpoints useless.
_GROUP_ELEMENTS = 1 << 21

#: Some of a chart's coordinates. None is all of them, and the shape's.
Names: TypeAlias = tuple[str, ...] | None


class StandardErrors(Record):
    """The sampling errors of a fit.

    A parameter that the family fixes, or that lies on a bound, is treated as known: its error is 0.

    Attributes:
        errors: A standard error for each of the fit's ``parameters``, by the same names.
        covariance: The covariance of all of them, in the order of
            ``jax.flatten_util.ravel_pytree(fit.parameters)``.
        status: That of a fit that did not converge, or ``SINGULAR``, with NaN errors, if the
            information matrix is not positive definite.
    """

    errors: dict[str, Array]
    covariance: Array
    status: Array


class Information(NamedTuple):
    """The information in the whole sample about every coordinate, free or not."""

    matrix: Array
    #: Each row's score (k, n), if the variance of their sum is not taken to be that matrix.
    scores: Array | None = None


def _require_fit(fit: LikelihoodFit) -> None:
    if not isinstance(fit, LikelihoodFit):
        raise wrong_kind(fit, "fit", "the result of hm.fit_gh, fit_two_point or fit_factor_garch")
    refuse_batch(fit.status.shape, "fits")


def check_request(fit: LikelihoodFit, method: str, key: Array | None, periods: int) -> int:
    """Check what is asked of a fit, and give the number of samples to simulate."""
    _require_fit(fit)
    require_choice(method, (*METHODS, "robust"), "method")
    periods = as_count(periods, "periods")
    if method != "simulated":
        return 0
    if key is None:
        raise InputError("The simulated method draws samples. Pass key=jax.random.key(0).")
    require_key(key)
    return math.ceil(periods / len(fit._optimum.problem.x))


def failure_of(fit: LikelihoodFit) -> Array:
    """The status of a fit that did not converge, or ``OK``."""
    return jnp.where(fit.converged, jnp.int32(Status.OK), fit.status)


def _columns(function: Callable[[Array], T], at: Array, elements: int) -> T:
    """The transposed Jacobian, where each column's work holds so many numbers."""

    def column(direction: Array) -> T:
        return jax.jvp(function, (at,), (vary_like(direction, at),))[1]

    return map_in_chunks(column, jnp.eye(at.size, dtype=at.dtype), rows_per_chunk(elements))


def flattened(point: Coordinates, names: Names) -> tuple[Array, Callable[[Array], Coordinates]]:
    """The named coordinates as a vector, and the way from such a vector to a whole point."""
    if names is None:
        return ravel_pytree(point)
    flat, unravel = ravel_pytree({name: point.process[name] for name in names})
    return flat, lambda vector: point._replace(process=point.process | unravel(vector))


def _scores_of(optimum: Optimum, z: Array, names: Names) -> Array:
    flat, unravel = flattened(optimum.point, names)
    each = _columns(
        lambda vector: optimum.problem.prepared(optimum.stage, unravel(vector)).log_prob(z),
        flat,
        z.size,
    )
    return only_counted(each, optimum.problem.counted, -1)


def _score_products(optimum: Optimum, z: Array) -> Array:
    """Σ s_t s_t' over rows of standardised returns."""
    return _products(_scores_of(optimum, z, None))


# Each estimate is compiled apart from what uses it, so that errors and tests share the code.


@kernel()
def _products(each: Array) -> Array:
    return each @ each.T


@kernel("names")
def row_scores(optimum: Optimum, names: Names) -> Array:
    """Each row's score in the named coordinates, (k, n)."""
    return _scores_of(optimum, optimum.problem.standardised, names)


@kernel("names")
def curvature(optimum: Optimum, names: Names) -> Information:
    """Minus the Hessian in the named coordinates, and the rows' scores, which come with it."""
    flat, unravel = flattened(optimum.point, names)

    def total(vector: Array) -> tuple[Array, Array]:
        logs = optimum.log_densities(unravel(vector))
        return logs.sum(), logs

    hessian, each = _columns(jax.grad(total, has_aux=True), flat, optimum.problem.x.size)
    return Information(-(hessian + hessian.T) / 2, each)


@kernel("fixed")
def _over_paths(optimum: Optimum, key: Array, paths: Any, fixed: int | None) -> Array:
    """The mean of the scores' products over so many paths. A derivative needs that ``fixed``."""
    problem, x = optimum.problem, optimum.problem.x
    model = problem.prepared(optimum.stage, optimum.point)

    def outer_product(key: Array) -> Array:
        if isinstance(model, FactorGARCH):
            return _score_products(optimum, model.simulate(key, len(x)))
        rows = None if problem.counted is None else problem.counted.sum()
        return _score_products(optimum, padded_draws(model, key, (len(x),), rows))

    def total(numbers: Array) -> Array:
        """The sum over some paths, numbered from 1. A 0 is padding."""
        if fixed is None:  # these are the keys that a split gives
            keys = jax.vmap(jax.random.fold_in, (None, 0))(key, numbers - 1)
        else:
            keys = jax.random.split(key, fixed)[numbers - 1]
        used = (numbers > 0) & (numbers <= paths)
        return jnp.where(used[:, None, None], jax.vmap(outer_product)(keys), 0).sum(axis=0)

    chunk, size = rows_per_chunk(_elements_of_a_path(optimum)), _size_of(optimum)
    if fixed is not None:
        return sum_in_chunks(total, jnp.arange(1, fixed + 1), chunk) / fixed
    numbers, zeros = jnp.arange(1, chunk + 1, dtype=jnp.int32), jnp.zeros((size, size), x.dtype)
    sums = loops.fori_loop(
        0, -(-paths // chunk), lambda i, sums: sums + total(i * chunk + numbers), zeros
    )
    return sums / paths.astype(x.dtype)


def _size_of(optimum: Optimum) -> int:
    return sum(map(np.size, jax.tree.leaves(optimum.point)))


def _elements_of_a_path(optimum: Optimum) -> int:
    return 8 * optimum.problem.x.size * _size_of(optimum)


def _simulated(optimum: Optimum, key: Array, samples: int) -> Array:
    # Samples as long as the real one, in place of the paper's single long path: they run side by
    # side in bounded memory, and the start of a path counts as it does in the likelihood.
    group = min(samples, max(1, _GROUP_ELEMENTS // _elements_of_a_path(optimum)))
    paths = math.ceil(samples / group) * group
    padded = with_padding(optimum) if draws_by_position(key) else optimum
    fixed = paths if padded.problem.counted is None else None
    return _over_paths(padded, key, np.int32(paths), fixed)


def information(optimum: Optimum, method: str, key: Array | None, samples: int) -> Information:
    if method == "simulated":
        assert key is not None  # see check_request
        return Information(_simulated(optimum, key, samples))
    optimum = with_padding(optimum)
    if method == "outer_product":
        return Information(_products(row_scores(optimum, None)))
    found = curvature(optimum, None)
    return found if method == "robust" else Information(found.matrix)


def invert(matrix: Array, mask: Array) -> tuple[Array, Array]:
    """The inverse of a symmetric matrix's block, with zeros outside it, and a status."""
    block, identity = jnp.outer(mask, mask), jnp.eye(len(mask), dtype=matrix.dtype)
    matrix = jnp.where(block, matrix, identity)
    scale = jax.lax.rsqrt(jnp.diag(matrix))
    correlation = matrix * jnp.outer(scale, scale)
    inverse = cho_solve((jnp.linalg.cholesky(correlation), True), identity)
    failed = singular(jnp.linalg.eigvalsh(jax.lax.stop_gradient(correlation)))
    inverse = jnp.where(failed, jnp.nan, inverse * jnp.outer(scale, scale))
    return jnp.where(block, inverse, 0), flag(failed, Status.SINGULAR)


def delta_method(
    optimum: Optimum,
    function: Callable[[Coordinates], Array | dict[str, Array]],
    found: Information,
) -> tuple[Array, Array, Array]:
    """The errors and correlations of a flattened function of the estimates, and a status."""
    flat, unravel = ravel_pytree(optimum.point)
    mask = flat_like(optimum.interior, optimum.point)
    covariance, status = invert(found.matrix, mask)
    jacobian = jax.jacfwd(lambda vector: ravel_pytree(function(unravel(vector)))[0])(flat)
    # The variance of a variance is a fourth power of returns, which float32 could not hold.
    unit = unit_of(jnp.where(mask, jacobian, 0), axis=1)
    jacobian = jnp.where(mask, jacobian, 0) / unit[:, None]
    if found.scores is None:
        covariance = jacobian @ covariance @ jacobian.T
    else:
        influences = jacobian @ covariance @ jnp.where(mask[:, None], found.scores, 0)
        covariance = influences @ influences.T
    errors = safe_sqrt(jnp.diag(covariance))
    return unit * errors, ratio(covariance, jnp.outer(errors, errors)), status


@kernel()
def _standard_errors(fit: LikelihoodFit, found: Information) -> StandardErrors:
    optimum = fit._optimum
    errors, correlation, status = delta_method(
        optimum, lambda point: optimum.problem.parameters(optimum.stage, point), found
    )
    return StandardErrors(
        errors=ravel_pytree(fit.parameters)[1](errors),
        covariance=correlation * jnp.outer(errors, errors),
        status=first_problem(failure_of(fit), status),
    )


def standard_errors(
    fit: LikelihoodFit,
    method: str = "hessian",
    *,
    key: Array | None = None,
    periods: int = SIMULATED_PERIODS,
) -> StandardErrors:
    """Standard errors from the inverse of the information matrix, or from the sandwich.

    Args:
        fit: The result of ``hm.fit_gh``, `fit_two_point` or `fit_factor_garch`.
        method: The estimate of the information, with s_t the score of row t: ``outer_product``,
            J = Σ s_t s_t'; ``hessian``, H = −Σ ∂s_t; or ``simulated``, the mean of J over samples
            drawn from the fit, as in section 4.2 of Mencía and Sentana. These assume that the
            model is right. ``robust`` gives the covariance H⁻¹ J H⁻¹, which needs only scores
            without autocorrelation.
        key: A random key, which ``simulated`` needs.
        periods: At least how many periods to simulate in all.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=2000) * np.where(rng.random(2000) < 0.2, 3.0, 1.0)
        >>> errors = hm.models.standard_errors(hm.models.fit_two_point(x), "outer_product").errors
        >>> print(f"{errors['probability']:.2f}")
        0.02
    """
    samples = check_request(fit, method, key, periods)
    return _standard_errors(with_padding(fit), information(fit._optimum, method, key, samples))


@kernel()
def _scores(fit: LikelihoodFit) -> dict[str, Array]:
    problem = fit._optimum.problem
    flat, unravel = ravel_pytree(fit.parameters)

    def log_densities(vector: Array) -> Array:
        values = unravel(vector)
        model = problem.chart.from_parameters(values, problem.family.from_parameters(values))
        return model.log_prob(problem.x)

    return jax.vmap(unravel, 1)(_columns(log_densities, flat, problem.x.size))


def scores(fit: LikelihoodFit) -> dict[str, Array]:
    """The score of each row, ∂ log f(x_t | the rows before it) / ∂θ, by automatic differentiation.

    Args:
        fit: The result of ``hm.fit_gh``, `fit_two_point` or `fit_factor_garch`.

    Returns:
        For each of the fit's ``parameters``, by the same name, an array (n, *its shape). It sums to
        0 over the rows, unless the parameter is held fixed or lies on a bound. The score of a
        covariance or correlation is symmetric: the two entries of a pair share their slope.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=2000) * np.where(rng.random(2000) < 0.2, 3.0, 1.0)
        >>> scores = hm.models.scores(hm.models.fit_two_point(x))
        >>> print(scores["covariance"].shape, abs(scores["probability"].sum()) < 1e-5)
        (2000, 1, 1) True
    """
    _require_fit(fit)
    return _scores(fit)
