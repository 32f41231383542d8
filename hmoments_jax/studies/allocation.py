"""Section 6 of Boudt, Cornilly and Verdonck: does shrinking the coskewness pay out of sample?"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_floats, known, require_rows
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.plausible import require_simple
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.status import Status, flag
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.comoments import Comoments
from hmoments_jax.moments.losses import Loss
from hmoments_jax.moments.panel import Panel
from hmoments_jax.moments.sample import prepare
from hmoments_jax.moments.shrinkage import mixed, shrink_prepared
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.names import resolve
from hmoments_jax.numerics.arithmetic import ratio
from hmoments_jax.numerics.blocks import Resampling, as_resampling
from hmoments_jax.numerics.chunks import by_device, map_in_chunks
from hmoments_jax.portfolio.backtesting.costs import as_costs
from hmoments_jax.portfolio.backtesting.differences import (
    PerformanceDifference,
    difference,
    resampled,
)
from hmoments_jax.portfolio.backtesting.engine import Backtest, backtest
from hmoments_jax.portfolio.backtesting.measures import Performance, as_periods, as_terms
from hmoments_jax.portfolio.backtesting.rules import Decision
from hmoments_jax.portfolio.backtesting.universe import (
    Gaps,
    as_universe,
    available_after,
    require_reachable,
)
from hmoments_jax.portfolio.constraints import Constraints, require_possible
from hmoments_jax.portfolio.objectives import CRRA
from hmoments_jax.portfolio.optimization import optimize

#: The paper's T1*, T2* and T3*.
TARGETS = ("zero", "iid", "independent")
#: The columns of its Table 2: EW, Sample, ST1, ST2, ST3 and MT.
PORTFOLIOS = ("equal", "sample", *TARGETS, "multi")
_LEAST_WINDOW = 6  # what the unbiased loss needs


class Allocations(Record):
    """Six portfolios at each of g risk aversions. Every leaf of the first four starts with (g, 6).

    Attributes:
        runs: The backtests.
        performance: Their measures, without a utility gain.
        versus_equal: Their differences from equal weights, the utility gain among them.
        versus_sample: Their differences from the portfolio of the sample coskewness.
        intensity: The intensities of the coskewness at each of w rebalancings, (w, 4, 3): for the
            last four portfolios, towards ``zero``, ``iid`` and ``independent``.
        gammas: The risk aversions, (g,).
        status: That of ``performance``, (g, 6).
        portfolios: Their names: equal, sample, zero, iid, independent and multi.
    """

    runs: Backtest
    performance: Performance
    versus_equal: PerformanceDifference
    versus_sample: PerformanceDifference
    intensity: Array
    gammas: Array
    status: Array
    portfolios: tuple[str, ...] = static(default=PORTFOLIOS)

    def _shown(self) -> dict[str, Any]:
        names, gammas = np.meshgrid(self.portfolios, self.gammas)
        measures = "certainty_equivalent", "sharpe_ratio", "max_drawdown", "turnover"
        columns = {"portfolio": names, "gamma": gammas}
        columns |= {name: getattr(self.performance, name) for name in measures}
        return columns | {"status": self.status}


def _decide(
    past: Array, gaps: Gaps | None, gammas: Array, bounds: Constraints, restarts: int
) -> tuple[Decision, Array]:
    """The decisions (g, 6) on one window, and the intensities (4, 3) behind them."""
    available, panel = available_after(past, len(past), gaps), Panel(past)
    if gaps is not None:
        panel = Panel(past, jnp.any(~jnp.isnan(past) & available, axis=1), available, gaps=True)
    sample, loss = prepare(panel, Statistic.COSKEWNESS, True, _LEAST_WINDOW), Loss("unbiased", True)
    second = loss.applied(sample, Statistic.COVARIANCE)
    covariance = shrink_prepared(second, resolve("independent", second.statistic), loss).estimate
    targets = resolve(TARGETS, sample.statistic)
    # Without the unit, A and b stay within float32's range.
    multi = shrink_prepared(sample.but(unit=jnp.ones_like(sample.unit)), targets, loss)
    single = jnp.clip(ratio(multi.b, jnp.diagonal(multi.A)), 0, 1)
    intensity = jnp.vstack([jnp.zeros_like(single), jnp.diag(single), multi.intensity])

    # The estimators differ in their intensities alone, so one compiled solver serves them all.
    def solve(problem: tuple[Array, Array]) -> Decision:
        gamma, shares = problem
        third = mixed(sample, targets, fitted, shares)
        m = Comoments(sample.mean, covariance, third, sample.marked(nothing))
        best = optimize(m, CRRA(gamma, order=3, use_mean=False), bounds, restarts=restarts)
        return Decision(best.weights, best.status)

    def with_equal(solved: Array, equal: Array) -> Array:
        solved = solved.reshape(len(gammas), len(intensity), *solved.shape[1:])
        return jnp.concatenate([jnp.full_like(solved[:, :1], equal), solved], axis=1)

    fitted = [each.fit(sample.as_if_complete()) for each in targets]
    nothing = Comoment.power_sum(jnp.zeros_like(sample.mean), 4)
    problems = jnp.repeat(gammas, len(intensity)), jnp.tile(intensity, (len(gammas), 1))
    weights, status, _ = map_in_chunks(solve, problems, by_device(1, 64))
    equal, empty = (
        sample.included / sample.included.sum(),
        flag(~available.any(), Status.UNAVAILABLE),
    )
    return Decision(with_equal(weights, equal), with_equal(status, empty)), intensity[1:]


def _replay(decisions: Decision, first: int, every: int, window: Array, period: Array) -> Decision:
    return jax.tree.map(lambda leaf: leaf[(period - first) // every], decisions)


@kernel("window", "every", "restarts")
def _study(
    x: Array,
    gaps: Gaps | None,
    gammas: Array,
    bounds: Constraints,
    costs: Array,
    terms: tuple[Array, Array],
    resampling: Resampling,
    window: int,
    every: int,
    restarts: int,
) -> Allocations:
    gammas, (periods_per_year, risk_free) = gammas.astype(x.dtype), terms
    decisions, intensity = map_in_chunks(
        lambda row: _decide(
            jax.lax.dynamic_slice_in_dim(x, row, window), gaps, gammas, bounds, restarts
        ),
        jnp.arange(0, len(x) - window, every),
        by_device(1, 64),
    )

    def judge(gamma: Array, decisions: Decision) -> tuple[Backtest, Performance]:
        rule = Partial(_replay, decisions, window, every)
        terms: Any = {} if gaps is None else {"missing": "keep", **vars(gaps)}
        run = backtest(x, rule, window, every=every, costs=costs, **terms)
        rates = risk_free[window:] if risk_free.ndim else risk_free
        return run, resampled(resampling, as_periods(run, "run"), periods_per_year, gamma, rates)

    def at_gamma(problem: tuple[Array, Decision]) -> tuple[Any, ...]:
        gamma, decisions = problem
        runs, draws = jax.lax.map(lambda each: judge(gamma, each), decisions)
        benchmarks = jax.tree.map(lambda leaf: leaf[:2], draws)
        gaps = jax.vmap(jax.vmap(functools.partial(difference, resampling), (0, None)), (None, 0))(
            draws, benchmarks
        )
        versus = (jax.tree.map(lambda leaf, i=i: leaf[i], gaps) for i in (0, 1))
        return runs, jax.tree.map(lambda leaf: leaf[:, 0], draws), *versus

    decisions = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, 2), decisions)
    runs, measures, versus_equal, versus_sample = jax.lax.map(at_gamma, (gammas, decisions))
    return Allocations(
        runs, measures, versus_equal, versus_sample, intensity, gammas, measures.status
    )


def compare_allocations(
    key: Array,
    x: Data,
    window: int,
    periods_per_year: Data,
    *,
    gammas: Data = (15.0, 25.0, 50.0),
    lower: Data | None = 0.0,
    upper: Data | None = 0.2,
    every: int = 1,
    costs: Data = 0.0,
    risk_free: Data = 0.0,
    restarts: int = 0,
    level: Data = 0.95,
    block_length: int | None = None,
    replications: int = 2000,
    missing: str = "error",
    min_periods: int | None = None,
    delisting_return: Data = 0.0,
) -> Allocations:
    """Backtest equal weights and five estimators of the coskewness Φ, as in the paper's Table 2.

    On each rolling window, each estimator's portfolio maximises the paper's (47),
    −γ/2 · w'Σw + γ(γ+1)/6 · w'Φ(w ⊗ w), fully invested and within bounds. Σ is shrunk towards its
    diagonal. Φ is the sample estimate, or is shrunk towards ``zero``, ``iid``, ``independent`` or
    all three. Every intensity minimises the unbiased loss.

    Args:
        key: One JAX random key, for the bootstrap.
        x: Simple returns (n, p), oldest first, with p ≥ 2.
        window: The rows in a window, at least 6. The paper has 60 months.
        periods_per_year: 12 for monthly returns, 252 for daily ones.
        gammas: The risk aversions (g,), each above 0.
        lower, upper: Bounds on the optimised weights, as in ``hm.Constraints``.
        every, costs: As in ``hm.portfolio.backtest``. Costs are paid, but (47) ignores them.
        risk_free: The return on cash, for the Sharpe and Sortino ratios: one number, or (n,).
        restarts: As in ``hm.optimize``. (47) need not be concave, and its optimum is local.
        level, block_length, replications: As in ``hm.portfolio.performance_difference``.
        missing, min_periods, delisting_return: As in ``hm.portfolio.backtest``. Every portfolio,
            the equal one too, is chosen among the assets that are available.

    Examples:
        >>> x = np.random.default_rng(0).normal(0.01, [0.02, 0.04, 0.06], (40, 3))
        >>> study = hm.studies.compare_allocations(jax.random.key(0), x, 24, 12, upper=None)
        >>> print(study.portfolios[-1], study.versus_equal.upper.std[:, -1] < 0)
        multi [ True  True  True]
    """
    table, (x, gaps) = x, as_universe(x, missing, min_periods, delisting_return)
    n, p = x.shape
    if p < 2:
        raise InputError("There is one asset, so nothing to allocate. Pass at least two columns.")
    window = as_count(window, "window", least=_LEAST_WINDOW)
    require_rows(n, window + 3, f"A comparison with a window of {window}", ", or a shorter window")
    require_simple(x, "x")
    gammas = as_floats(gammas, "gammas")
    cells = known(gammas)
    if gammas.ndim > 1 or not gammas.size or (cells is not None and cells.min() <= 0):
        raise InputError(f"gammas is {gammas}. Pass one or more risk aversions above 0.")
    bounds = Constraints(lower, upper)
    require_possible(bounds, p)
    require_reachable(gaps, window)
    per_year, _, rates = as_terms(periods_per_year, 0.0, risk_free, n, table, "x")
    return _study(
        x,
        gaps,
        gammas.reshape(-1),
        bounds,
        as_costs(costs, table, n, p),
        (per_year, rates),
        as_resampling(key, level, block_length, replications, n - window),
        window,
        as_count(every, "every"),
        as_count(restarts, "restarts", least=0),
    )
