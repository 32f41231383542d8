"""Maximum likelihood for any chart and any family of mixing laws."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from hmoments_jax.core.display import blocks_of, is_known
from hmoments_jax.core.kernel import full_precision, kernel
from hmoments_jax.core.mesh import on_any_mesh
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.core.text import Blocks, as_text
from hmoments_jax.distributions.mixtures import NormalMixture
from hmoments_jax.distributions.mixtures.mixing import with_fit_status
from hmoments_jax.models.mixtures.adequacy import judge
from hmoments_jax.models.mixtures.charts import changed, covariance_of
from hmoments_jax.models.mixtures.factor_garch import FactorGARCH
from hmoments_jax.models.mixtures.problem import (
    Coordinates,
    Optimum,
    Problem,
    singular,
    with_padding,
)
from hmoments_jax.models.mixtures.search import Found, search
from hmoments_jax.numerics.arithmetic import unit_of
from hmoments_jax.solvers.maximise import at_bound, flat_like, implicit_maximum


class LikelihoodFit(Record):
    """A maximum likelihood fit. It keeps its returns, for standard errors and tests.

    ``print(fit)`` shows the estimates with their robust standard errors.

    Attributes:
        distribution: The law of the next period's returns.
        model: The fitted process: a ``FactorGARCH``, or for independent draws the distribution.
        parameters: The estimates by name, in the units of the returns.
        log_likelihood: The total over all rows.
        parameter_count: How many parameters the family has, k.
        aic: 2 k − 2 · log_likelihood. The lower the better.
        bic: k log n − 2 · log_likelihood.
        finite_moments: The highest order, up to 4, to which the fitted law has moments.
        on_boundary: Whether an estimate lies on the boundary of its range.
        converged: Whether the search reached a local maximum of a likelihood that is bounded there.
        evaluations: How many passes over the returns the search made.
        status: The first that applies of ``INVALID_INPUT``, ``SINGULAR``, ``UNBOUNDED``,
            ``COLLAPSED``, ``NOT_CONVERGED``, ``MISSING_MOMENTS``, ``POOR_FIT`` and ``ON_BOUNDARY``.
            The last three have converged. The fitted law keeps a failure or ``POOR_FIT``, and
            hands it on to the figures taken from it.
    """

    distribution: NormalMixture
    model: NormalMixture | FactorGARCH
    parameters: dict[str, Array]
    log_likelihood: Array
    parameter_count: Array
    aic: Array
    bic: Array
    finite_moments: Array
    on_boundary: Array
    converged: Array
    evaluations: Array
    status: Array
    _optimum: Optimum

    def _blocks(self, with_errors: bool = True, names: list[object] | None = None) -> Blocks:
        from hmoments_jax.models.mixtures.summary import summary  # which imports this module

        single = is_known(self) and getattr(self.status, "shape", None) == ()
        return summary(self, with_errors, names) if single else blocks_of(self)

    def __repr__(self) -> str:
        return as_text(self._blocks(with_errors=False))  # which would take seconds

    def __str__(self) -> str:
        return as_text(self._blocks())


@jax.custom_jvp
def _with_derivatives(optimum: Optimum, value: Array) -> tuple[Coordinates, Array]:
    """The point and value that a search found. Only a derivative traces the likelihood again."""
    return optimum.point, value


@_with_derivatives.defjvp
@full_precision
def _with_derivatives_jvp(
    primals: tuple[Optimum, Array], tangents: tuple[Optimum, Array]
) -> tuple[tuple[Coordinates, Array], tuple[Coordinates, Array]]:
    def implicit(optimum: Optimum) -> tuple[Coordinates, Array]:
        def objective(point: Coordinates) -> Array:
            return optimum.log_densities(point).mean()

        point = implicit_maximum(objective, optimum.point, free=optimum.interior)
        return point, objective(point)

    return jax.jvp(implicit, primals[:1], tangents[:1])


def _redundant(x: Array, counted: Array | None) -> Array:
    """Whether an asset is constant or a portfolio of the others."""
    covariance = covariance_of(x / unit_of(x, axis=0), counted)
    std = jnp.sqrt(jnp.diag(covariance))
    return singular(jnp.linalg.eigvalsh(covariance / std / std[:, None]))


@kernel()
def _prepare(problem: Problem) -> tuple[Problem, Array, Array]:
    """The problem of the standardised returns, their root, and whether an asset is redundant."""
    x, root = problem.x, problem.root
    family = jax.tree.map(
        lambda leaf: leaf if leaf.dtype == bool else leaf.astype(x.dtype), problem.family
    )
    z, redundant = solve_triangular(root, x.T, lower=True).T, _redundant(x, problem.counted)
    budget = jnp.where(redundant, 1, problem.max_evaluations)
    return Problem(z, problem.chart, family, budget, problem.counted), root, redundant


@on_any_mesh
def solve(problem: Problem) -> LikelihoodFit:
    """Fit a problem."""
    padded = with_padding(problem)
    standardised, root, redundant = _prepare(changed(padded, x=jax.lax.stop_gradient(padded.x)))
    fit = _report(
        changed(padded, family=standardised.family), search(standardised), root, redundant
    )
    if padded.counted is None:
        return fit
    exact = changed(fit._optimum.problem, x=jax.device_put(problem.x), counted=None)
    return changed(fit, _optimum=changed(fit._optimum, problem=exact))


@kernel()
def _report(problem: Problem, found: Found, root: Array, redundant: Array) -> LikelihoodFit:
    x, chart, family = problem.x, problem.chart, problem.family
    rows, assets, (best, stage, evaluations) = problem.rows, x.shape[1], found
    diagnosis = family.diagnose(stage, best.point.shape, assets, chart.symmetric.all())
    free = Coordinates(chart.free(best.point.process), stage.free)
    edges = Coordinates(chart.edges(best.point.process), diagnosis.edges)
    interior = jax.tree.map(lambda one, edge: one & jnp.logical_not(edge), free, edges)
    on_boundary = jnp.any(flat_like(free, best.point) & flat_like(edges, best.point))
    greatest_asymmetry = at_bound(jnp.linalg.norm(best.point.process["b"]))
    on_boundary |= stage.partial | greatest_asymmetry

    point, value = _with_derivatives(Optimum(problem, stage, best.point, interior), best.value)
    log_likelihood = rows * (value - jnp.log(jnp.diag(root)).sum())
    count = (flat_like(free.process, point.process).sum() + family.size).astype(jnp.int32)

    # At a corner the gradient jumps by about one observation's share, and is never 0.
    stationary = (best.status == Status.OK) | (diagnosis.kinked & (best.slope < 5 / rows))
    model = chart.restore(problem.model(stage, point), root)
    collapsed, poor = judge(
        *jax.lax.stop_gradient((model, x, jnp.all(chart.symmetric))), problem.counted
    )
    failure = first_problem(
        finite_status(x),
        flag(redundant, Status.SINGULAR),
        flag(diagnosis.unbounded, Status.UNBOUNDED),
        flag(collapsed, Status.COLLAPSED),
        flag(~stationary, Status.NOT_CONVERGED),
    )
    misfit = flag(poor, Status.POOR_FIT)
    model = changed(model, mixing=with_fit_status(model.mixing, first_problem(failure, misfit)))
    return LikelihoodFit(
        distribution=model.forecast(x) if isinstance(model, FactorGARCH) else model,
        model=model,
        parameters=chart.parameters(model) | family.parameters(stage, point.shape),
        log_likelihood=log_likelihood,
        parameter_count=count,
        aic=2 * count.astype(x.dtype) - 2 * log_likelihood,
        bic=jnp.log(jnp.asarray(rows, x.dtype)) * count.astype(x.dtype) - 2 * log_likelihood,
        finite_moments=diagnosis.finite_moments,
        on_boundary=on_boundary,
        converged=failure == Status.OK,
        evaluations=evaluations,
        status=first_problem(
            failure,
            flag(diagnosis.finite_moments < 4, Status.MISSING_MOMENTS),
            misfit,
            flag(on_boundary, Status.ON_BOUNDARY),
        ),
        _optimum=Optimum(problem, stage, point, interior),
    )
