"""The search for a maximum: EM where it serves, and L-BFGS wherever EM does not finish.

Both work on a problem whose returns are standardised and have no derivative.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.inputs import known
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import choose
from hmoments_jax.core.status import Status, finite_status, flag
from hmoments_jax.models.mixtures.charts import changed, mean_of
from hmoments_jax.models.mixtures.em import Regression, em_turn
from hmoments_jax.models.mixtures.families import Stage
from hmoments_jax.models.mixtures.independent_chart import IndependentChart
from hmoments_jax.models.mixtures.problem import Coordinates, Problem
from hmoments_jax.solvers.anderson import Turn, iterate
from hmoments_jax.solvers.maximise import Maximum, climb, rounding_of

# About the inverse root of one row's information on a shape coordinate.
_SHAPE_SCALE = 2.0
#: EM takes 10 to 40 turns to a regular maximum. After this many it is crawling towards a bound.
_MOST_TURNS = 60
#: Below this slope EM is near its limit. The value then has about its square left to gain.
_NEAR = 1e-3
#: With less gain in log-likelihood over the normal law, the likelihood is flat and may have several
#: maxima. L-BFGS then starts afresh, as it does when two starts of EM disagree.
_LEAST_GAIN = 20.0


class Found(NamedTuple):
    """The best of a family's stages, and the work of them all."""

    best: Maximum
    stage: Stage
    evaluations: Array


#: From a stage, its entry of ``starts``, whether it is wanted and the best value so far. A batch
#: runs a stage that any member wants, so a search that is not wanted must take no step.
_Run = Callable[[Stage, Any, Array, Array], Maximum]


def _in_stages(problem: Problem, run: _Run, starts: Any = None) -> tuple[Found, Maximum]:
    """Run the family's stages in turn. Give the best, and the end of each."""
    family = problem.family

    def step(state: tuple[Found, Stage, Array], item: Any) -> tuple[Any, Maximum]:
        (best, best_stage, evaluations), (index, stage, start) = state[0], item
        wanted = stage.enabled & family.wanted(index, *state[1:])
        end = loops.cond(wanted, run, lambda *_: unsearched, stage, start, wanted, best.value)
        higher = (end.value > best.value) | ~jnp.isfinite(best.value)
        better = wanted & higher & family.admissible(stage, end.point.shape)
        found = Found(
            *choose(better, (end, stage), (best, best_stage)), evaluations + end.evaluations
        )
        end = changed(end, status=jnp.where(wanted, end.status, jnp.int32(Status.OK)))
        return (found, *choose(wanted, (stage, end.point.shape), state[1:])), end

    first = jax.tree.map(lambda leaf: leaf[0], family.stages)
    point = Coordinates(problem.chart.start(problem.x, problem.counted), family.start(first))
    lowest = jnp.full((), -jnp.inf, problem.x.dtype)
    unsearched = Maximum(point, lowest, -lowest, jnp.int32(0), jnp.int32(Status.NOT_CONVERGED))
    items = jnp.arange(len(family.stages.enabled)), family.stages, starts
    state, ends = loops.scan(
        step, (Found(unsearched, first, jnp.int32(0)), first, point.shape), items
    )
    return state[0], ends


@kernel()
def _by_em(problem: Problem) -> tuple[Found, Maximum, Array]:
    """What EM finds, the end of each stage, and whether that settles the search."""
    z, chart, family = problem.x, problem.chart, problem.family
    assert isinstance(chart, IndependentChart)
    by_asset, assets, symmetric = z.T, z.shape[1], jnp.all(chart.symmetric)
    # EM has no step for the restrictions of a spanning test.
    serves = ~chart.spanned.any() & (symmetric | ~chart.symmetric.any())
    budget = jnp.where(serves, jnp.minimum(problem.max_evaluations, _MOST_TURNS), 0)
    normal = mean_of(z, problem.counted), jnp.zeros_like(z[0]), jnp.eye(assets, dtype=z.dtype)

    def run(stage: Stage, _: None, wanted: Array, to_beat: Array) -> Maximum:
        def turn(law: Regression) -> Turn:
            value, slope, following = em_turn(
                by_asset, problem.counted, family, stage, symmetric, law
            )
            beaten = value + slope + rounding_of(value) < to_beat
            needless = (slope < _NEAR) & (beaten | ~family.admissible(stage, law.shape))
            return Turn(value, jnp.where(needless, 0, slope), following)

        end = iterate(turn, Regression(*normal, family.start(stage)), wanted * budget)
        location, drift, dispersion, shape = end.point
        variance = family.mixing(stage, shape).variance
        point = Coordinates(chart.point_of(location, drift, dispersion, variance), shape)
        # At a pole or a corner, EM can come to rest on any one row.
        diagnosis = family.diagnose(stage, shape, assets, symmetric)
        trapped = (diagnosis.unbounded | diagnosis.kinked) & family.admissible(stage, shape)
        regular = ~trapped & (finite_status(point) == Status.OK)
        status = flag(~(regular & (end.status == Status.OK)), Status.NOT_CONVERGED)
        slope = jnp.where(regular, end.slope, jnp.inf)
        return Maximum(point, end.value, slope, end.evaluations, status)

    found, ends = _in_stages(problem, run)
    gain = problem.rows * (found.best.value + assets / 2 * math.log(2 * math.pi * math.e))
    clear = (gain > _LEAST_GAIN) & ~family.rivals(ends.value)
    finished = clear & jnp.all(ends.status == Status.OK) & (found.best.status == Status.OK)
    ends = changed(ends, slope=jnp.where(clear, ends.slope, jnp.inf))
    out_of_turns = serves & (budget == problem.max_evaluations)
    return found, ends, finished | out_of_turns


@kernel()
def _by_quasi_newton(problem: Problem, em: tuple[Found, Maximum, Array] | None) -> Found:
    z, chart, family = problem.x, problem.chart, problem.family
    cold = chart.start(z, problem.counted)
    earlier, ends, settled = em or (None, None, jnp.asarray(False))

    def run(stage: Stage, end: Maximum | None, wanted: Array, _: Array) -> Maximum:
        start = Coordinates(cold, family.start(stage))
        return climb(
            lambda point: mean_of(problem.prepared(stage, point).log_prob(z), problem.counted),
            start if end is None else choose(end.slope < _NEAR, end.point, start),
            free=Coordinates(chart.free(cold), stage.free),
            max_evaluations=jnp.where(wanted & ~settled, problem.max_evaluations, 0),
            scale=Coordinates(chart.scale(cold), _SHAPE_SCALE),
            useless=lambda point: ~family.admissible(stage, point.shape),
            memory=chart.memory,
        )

    found, _ = _in_stages(problem, run, ends)
    if earlier is None:
        return found
    return choose(
        settled, earlier, found._replace(evaluations=found.evaluations + earlier.evaluations)
    )


def search(problem: Problem) -> Found:
    """The maximum. Outside a trace, L-BFGS is not even compiled unless it is needed."""
    if not isinstance(problem.chart, IndependentChart):
        return _by_quasi_newton(problem, None)
    found, _, settled = em = _by_em(problem)
    return found if known(settled) else _by_quasi_newton(problem, em)
