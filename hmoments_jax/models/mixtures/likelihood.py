"""Maximum likelihood for any chart and any family of mixing laws."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from hmoments_jax.core import loops
from hmoments_jax.core.kernel import full_precision, kernel
from hmoments_jax.core.records import Record, choose
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.distributions.mixtures import NormalMixture
from hmoments_jax.models.mixtures.charts import Chart, Point
from hmoments_jax.models.mixtures.factor_garch import FactorGARCH
from hmoments_jax.models.mixtures.families import Family, Stage
from hmoments_jax.numerics.arithmetic import centre, unit_of
from hmoments_jax.solvers.maximise import Maximum, at_bound, climb, flat_like, implicit_maximum

# About the inverse root of one row's information on a shape coordinate.
_SHAPE_SCALE = 2.0


class Coordinates(NamedTuple):
    """A point of a chart, and the angles of the two shape coordinates."""

    process: Point
    shape: Any


class Problem(Record):
    """Returns, and what to fit to them."""

    x: Array
    chart: Chart
    family: Family
    max_evaluations: ArrayLike

    @property
    def root(self) -> Array:
        # The fit does not depend on how the returns are standardised, nor then do its derivatives.
        return self.chart.root(jax.lax.stop_gradient(self.x))

    @property
    def standardised(self) -> Array:
        return solve_triangular(self.root, self.x.T, lower=True).T

    def model(self, stage: Stage, point: Coordinates) -> NormalMixture | FactorGARCH:
        """The model of the standardised returns."""
        return self.chart.model(point.process, self.family.mixing(stage, point.shape))

    def restored(self, stage: Stage, point: Coordinates) -> NormalMixture | FactorGARCH:
        return self.chart.restore(self.model(stage, point), self.root)

    def parameters(self, stage: Stage, point: Coordinates) -> dict[str, Array]:
        shape = self.family.parameters(stage, point.shape)
        return self.chart.parameters(self.restored(stage, point)) | shape


class Optimum(Record):
    """Where a problem's likelihood is highest, in its own coordinates."""

    problem: Problem
    stage: Stage
    point: Coordinates
    #: The coordinates that are estimated and lie inside their bounds.
    interior: Coordinates

    def log_densities(self, point: Coordinates) -> Array:
        """The log-density of each standardised row at any point, (n,)."""
        return self.problem.model(self.stage, point).log_prob(self.problem.standardised)


class LikelihoodFit(Record):
    """A maximum likelihood fit. It keeps its returns, for standard errors and tests.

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
        evaluations: How many times the likelihood and its score were evaluated.
        status: The first that applies of ``INVALID_INPUT``, ``SINGULAR``, ``UNBOUNDED``,
            ``NOT_CONVERGED``, ``MISSING_MOMENTS`` and ``ON_BOUNDARY``. The last two are valid fits.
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

    def __repr__(self) -> str:
        shown = "distribution", "log_likelihood", "aic", "bic", "converged", "status"
        return f"LikelihoodFit({', '.join(f'{name}={getattr(self, name)}' for name in shown)})"


def singular(eigenvalues: Array | np.ndarray) -> Array:
    """Whether a correlation matrix with these ascending eigenvalues is singular, to rounding."""
    return ~(eigenvalues[0] > 8 * len(eigenvalues) * jnp.finfo(eigenvalues.dtype).eps)


class _Progress(NamedTuple):
    best: Maximum
    best_stage: Stage
    last_shape: Array
    last_stage: Stage
    evaluations: Array


def _search(problem: Problem, max_evaluations: Array) -> _Progress:
    """Run the family's stages in turn, and keep the best result."""
    z, chart, family = problem.standardised, problem.chart, problem.family
    cold = chart.start(z)

    def run(progress: _Progress, item: tuple[Array, Stage]) -> tuple[_Progress, None]:
        index, stage = item
        best = progress.best
        wanted = stage.enabled & family.wanted(index, progress.last_stage, progress.last_shape)
        found = climb(
            lambda point: problem.model(stage, point).log_prob(z).mean(),
            Coordinates(cold, family.start(stage)),
            free=Coordinates(chart.free(cold), stage.free),
            max_evaluations=jnp.where(wanted, max_evaluations, 0),
            scale=Coordinates(chart.scale(cold), _SHAPE_SCALE),
            useless=lambda point: ~family.admissible(stage, point.shape),
            memory=chart.memory,
        )
        higher = (found.value > best.value) | ~jnp.isfinite(best.value)
        better = wanted & higher & family.admissible(stage, found.point.shape)
        best, best_stage = choose(better, (found, stage), progress[:2])
        last_shape, last_stage = choose(wanted, (found.point.shape, stage), progress[2:4])
        evaluations = progress.evaluations + found.evaluations
        return _Progress(best, best_stage, last_shape, last_stage, evaluations), None

    first = jax.tree.map(lambda leaf: leaf[0], family.stages)
    shape, lowest = family.start(first), jnp.full((), -jnp.inf, z.dtype)
    unsearched = Maximum(
        Coordinates(cold, shape), lowest, -lowest, jnp.int32(0), jnp.int32(Status.NOT_CONVERGED)
    )
    items = jnp.arange(len(family.stages.enabled)), family.stages
    return loops.scan(run, _Progress(unsearched, first, shape, first, jnp.int32(0)), items)[0]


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


def _redundant(x: Array) -> Array:
    """Whether an asset is constant or a portfolio of the others."""
    centred = centre(x / unit_of(x, axis=0))
    units = centred / jnp.linalg.norm(centred, axis=0)
    return singular(jnp.linalg.eigvalsh(units.T @ units))


@kernel()
def solve(problem: Problem) -> LikelihoodFit:
    """Fit a problem."""
    x, chart = problem.x, problem.chart
    rows, assets = x.shape
    family = jax.tree.map(
        lambda leaf: leaf if leaf.dtype == bool else leaf.astype(x.dtype), problem.family
    )
    problem = Problem(x, chart, family, problem.max_evaluations)
    constant = jax.lax.stop_gradient(problem)
    redundant = _redundant(constant.x)
    best, stage, _, _, evaluations = _search(
        constant, jnp.where(redundant, 1, problem.max_evaluations)
    )

    diagnosis = family.diagnose(stage, best.point.shape, assets, chart.symmetric.all())
    free = Coordinates(chart.free(best.point.process), stage.free)
    edges = Coordinates(chart.edges(best.point.process), diagnosis.edges)
    interior = jax.tree.map(lambda one, edge: one & jnp.logical_not(edge), free, edges)
    on_boundary = jnp.any(flat_like(free, best.point) & flat_like(edges, best.point))
    greatest_asymmetry = at_bound(jnp.linalg.norm(best.point.process["b"]))
    on_boundary |= stage.partial | greatest_asymmetry

    point, value = _with_derivatives(Optimum(problem, stage, best.point, interior), best.value)
    log_likelihood = rows * (value - jnp.log(jnp.diag(problem.root)).sum())
    count = (flat_like(free.process, point.process).sum() + family.size).astype(jnp.int32)

    # At a corner the gradient jumps by about one observation's share, and is never 0.
    stationary = (best.status == Status.OK) | (diagnosis.kinked & (best.slope < 5 / rows))
    failure = first_problem(
        finite_status(x),
        flag(redundant, Status.SINGULAR),
        flag(diagnosis.unbounded, Status.UNBOUNDED),
        flag(~stationary, Status.NOT_CONVERGED),
    )
    model = problem.restored(stage, point)
    return LikelihoodFit(
        distribution=model.forecast(x) if isinstance(model, FactorGARCH) else model,
        model=model,
        parameters=chart.parameters(model) | family.parameters(stage, point.shape),
        log_likelihood=log_likelihood,
        parameter_count=count,
        aic=2 * count.astype(x.dtype) - 2 * log_likelihood,
        bic=math.log(rows) * count.astype(x.dtype) - 2 * log_likelihood,
        finite_moments=diagnosis.finite_moments,
        on_boundary=on_boundary,
        converged=failure == Status.OK,
        evaluations=evaluations,
        status=first_problem(
            failure,
            flag(diagnosis.finite_moments < 4, Status.MISSING_MOMENTS),
            flag(on_boundary, Status.ON_BOUNDARY),
        ),
        _optimum=Optimum(problem, stage, point, interior),
    )
