"""What a portfolio is chosen for: the base class, and polynomials in its moments."""

import abc
import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_number, brief, require_choice
from hmoments_jax.core.mesh import on_any_mesh
from hmoments_jax.core.records import Record, set_fields, static
from hmoments_jax.core.tracing import as_partial, is_ours
from hmoments_jax.moments.comoments import Assets
from hmoments_jax.portfolio.sources import calmest_std, comoments_of, has_rows, with_rounding
from hmoments_jax.risk.rounded import least_width

#: What the corners of a shortfall are rounded for, if it is a user's code that asks for it.
_USUAL_ALPHA = 0.05


class Problem(Record):
    """All that the solver knows of an objective. ``Objective.adapt_problem`` gives the fields."""

    lower: Array
    upper: Array
    size: Array
    start: Array
    variances: Array
    value: Callable[[Array], Array]
    status: Callable[[Array], Array] | None = None
    rounded: Callable[[Array, Array], Array] | None = None
    width: Array | None = None
    denominator: Callable[[Array], Array] | None = None
    #: What turns the objective into a loss.
    sign: int = static(default=-1)

    def unrounded(self) -> "Problem":
        return dataclasses.replace(self, rounded=None)

    def undivided(self) -> "Problem":
        """The problem with a ratio as one function."""
        if self.denominator is None:
            return self
        whole = Partial(_quotient, self.value, self.denominator)
        return dataclasses.replace(self, value=whole, rounded=None, denominator=None)


def _quotient(
    numerator: Callable[[Array], Array], denominator: Callable[[Array], Array], w: Array
) -> Array:
    return numerator(w) / denominator(w)


class Objective(Record, abc.ABC):
    """The base of all objectives. Subclass it and write ``value``, in JAX.

    A subclass is a frozen dataclass and a pytree. Its annotated fields are arrays, so new values
    do not recompile, and the optimum can be differentiated in them or batched over them. Nothing
    but ``value`` is needed, and ``adapt_problem`` is the only other method that the solver calls.

    Attributes:
        minimize: Whether less is better. Set it in the subclass, without an annotation.

    Examples:
        >>> class TrackingVariance(hm.portfolio.Objective):
        ...     benchmark: jax.Array
        ...     minimize = True
        ...
        ...     def value(self, m, w):
        ...         return m.covariance.portfolio(w - self.benchmark)
        >>> m = hm.estimate([[0.0, 0.0], [1.0, 3.0], [2.0, 0.0], [1.0, 1.0]], "sample")
        >>> objective = TrackingVariance(np.array([1.0, 0.0]))
        >>> print(round(float(objective.value(m, np.array([1.0, 1.0]))), 4))
        2.0
    """

    minimize: ClassVar[bool] = False

    @abc.abstractmethod
    def value(self, m: Assets, w: Array) -> Array:
        """The objective, a scalar, at weights (p,)."""

    def adapt_problem(self, m: Assets, problem: Problem) -> Problem:
        """Optional: help the solver, by returning ``dataclasses.replace(problem, ...)``.

        The fields of ``problem`` are:

        - ``value(w)``: the objective. Replace it to take work out of the solver's loop.
        - ``status(w)``: the result's status once the solver has converged. By default None.
        - ``rounded(w, width)``: the value with its corners rounded over a width, which the solver
          shrinks from 0.1. It is searched in place of ``value``. By default None.
        - ``width``: the last of those widths. By default 6e-6 in float64 and 5e-3 in float32.
        - ``denominator(w)``: makes the objective the ratio of ``value``, net of costs, to this
          risk. Where no weights make it a gain, the status is ``NO_EXCESS_RETURN``.
        - ``lower``, ``upper``: the bounds (p,). Tighten them to keep out points without a value.
        - ``start``: the default start (p,), with sum 1.
        - ``size`` and ``variances``, to read: |budget| or 1, and each asset's relative variance.
        """
        return round_shortfall(self, m, problem, _USUAL_ALPHA)

    def _reads(self) -> tuple[str, ...]:
        """What it may ask of returns: their ``moments``, their ``rows``, or both."""
        return ("moments",) if is_ours(self) else ("moments", "rows")


def value_of(objective: Objective, m: Any, w: Array) -> Array:
    """``objective.value``, in a form that ``Partial`` can bind."""
    return objective.value(m, w)


def _with_rounded_shortfall(
    objective: Objective, m: Any, noise: Array, w: Array, width: Array
) -> Array:
    return objective.value(with_rounding(m, noise, width), w)


def round_shortfall(objective: Objective, m: Any, problem: Problem, alpha: Data) -> Problem:
    """The problem without the corners of any historical shortfall that the objective asks of m."""
    if not has_rows(m):
        return problem
    rounded = Partial(_with_rounded_shortfall, objective, m, problem.size * calmest_std(m))
    width = least_width(m.as_panel().of_rows().astype(problem.size.dtype), alpha)
    return dataclasses.replace(problem, rounded=rounded, width=width)


class Function(Objective):
    """A plain function as an objective."""

    function: Partial
    takes_moments: bool = static()

    def value(self, m: Assets, w: Array) -> Array:
        return self.function(m, w) if self.takes_moments else self.function(w)

    def adapt_problem(self, m: Assets, problem: Problem) -> Problem:
        return super().adapt_problem(m, problem) if self.takes_moments else problem

    def _reads(self) -> tuple[str, ...]:
        return ("moments", "rows") if self.takes_moments else ()


def as_objective(objective: object, name: str) -> Objective:
    """An objective as it is, or a function f(w) or f(m, w) as one."""
    if isinstance(objective, Objective):
        return objective
    if callable(objective) and not isinstance(objective, type):
        signature = inspect.signature(objective)
        for count in (1, 2):
            try:
                signature.bind(*[None] * count)
            except TypeError:
                continue
            return Function(as_partial(objective), count == 2)
    raise InputError(
        f"{name} is {brief(objective)}. Pass an objective such as hm.CRRA(gamma=10), or a "
        "function f(w) or f(m, w)."
    )


class _OfComoments(Objective):
    """An objective that needs only a law's comoments, which are worked out once."""

    def adapt_problem(self, m: Assets, problem: Problem) -> Problem:
        return dataclasses.replace(problem, value=Partial(value_of, self, comoments_of(m)))


def central_moments(m: Assets, w: Array) -> tuple[Array, Array, Array, Array]:
    """A portfolio's mean, and its central moments of orders 2 to 4."""
    mean, second, third, fourth = comoments_of(m).cumulants(w)
    return mean, second, third, fourth + 3 * second**2


class CRRA(_OfComoments):
    """Maximise the expansion of utility with constant relative risk aversion γ.

    In central moments it is mean − γ/2 · m2 + γ(γ+1)/6 · m3 − γ(γ+1)(γ+2)/24 · m4. Problem (47)
    of Boudt, Cornilly and Verdonck is ``order=3, use_mean=False``.

    Attributes:
        gamma: The risk aversion, at least 0.
        order: The last moment used: 2, 3 or 4.
        use_mean: If false, leave out the mean, which is the hardest moment to estimate.

    Examples:
        >>> m = hm.estimate([[0.0], [0.0], [0.0], [0.4]], "sample")
        >>> print(round(float(hm.CRRA(gamma=2, order=2).value(m, np.ones(1))), 4))
        0.06
    """

    gamma: Data = 10.0
    order: int = static(default=4)
    use_mean: bool = static(default=True)

    def __post_init__(self) -> None:
        require_choice(self.order, (2, 3, 4), "order")
        gamma = as_number(self.gamma, "gamma", least=0)
        set_fields(self, gamma=gamma, order=int(self.order), use_mean=bool(self.use_mean))

    @on_any_mesh
    def value(self, m: Assets, w: Array) -> Array:
        mean, *moments = central_moments(m, w)
        gamma = jnp.asarray(self.gamma, mean.dtype)
        total = mean if self.use_mean else jnp.zeros_like(mean)
        coefficient = jnp.ones_like(gamma)
        for order, moment in enumerate(moments[: self.order - 1], start=2):
            coefficient *= -(gamma + (order - 2)) / order
            total += coefficient * moment
        return jnp.where(gamma < 0, jnp.nan, total)


class MVSK(_OfComoments):
    """Maximise a · mean − b · m2 + c · m3 − d · m4, in central moments.

    Attributes:
        mean: a.
        variance: b.
        third_moment: c. The moment is not standardised.
        fourth_moment: d. The moment is neither standardised nor in excess.

    Examples:
        >>> m = hm.estimate([[0.0], [0.0], [0.0], [0.4]], "sample")
        >>> objective = hm.portfolio.MVSK(mean=1, variance=2, third_moment=1)
        >>> print(round(float(objective.value(m, np.ones(1))), 4))
        0.036
    """

    mean: Data = 0.0
    variance: Data = 0.0
    third_moment: Data = 0.0
    fourth_moment: Data = 0.0

    def __post_init__(self) -> None:
        set_fields(self, **{name: as_number(value, name) for name, value in vars(self).items()})

    @on_any_mesh
    def value(self, m: Assets, w: Array) -> Array:
        moments = jnp.stack(central_moments(m, w))
        given = [self.mean, self.variance, self.third_moment, self.fourth_moment]
        coefficients = jnp.asarray(given, moments.dtype) * jnp.array([1, -1, 1, -1], moments.dtype)
        # A heavy-tailed law may lack a moment that has no coefficient.
        unused = (coefficients == 0) & ~jnp.isfinite(moments)
        return jnp.sum(coefficients * jnp.where(unused, 0, moments))


class MinimumVariance(_OfComoments):
    """Minimise the variance w'Σw.

    Examples:
        >>> m = hm.estimate([[0.0], [0.0], [0.0], [4.0]], "sample")
        >>> print(hm.portfolio.MinimumVariance().value(m, np.ones(1)))
        4.0
    """

    minimize = True

    def value(self, m: Assets, w: Array) -> Array:
        return comoments_of(m).covariance.portfolio(w)


class TrackingError(_OfComoments):
    """The standard deviation of w − benchmark, for the library's own limits."""

    benchmark: Data

    minimize = True

    def value(self, m: Assets, w: Array) -> Array:
        return comoments_of(m).portfolio(w - jnp.asarray(self.benchmark)).std


class MaximumSharpe(Objective):
    """Maximise (mean − risk_free · Σw) / std, per period. Trading costs are taken from the mean.

    The optimum is global under linear constraints. If no portfolio beats the rate, the status is
    ``NO_EXCESS_RETURN`` and the weights are NaN, so a backtest keeps its holdings and goes on. If a
    riskless one does, or the ratio only rises with leverage, there is no optimum either, and the
    status is ``UNBOUNDED`` or ``NOT_CONVERGED``.

    Attributes:
        risk_free: The return on cash per period.

    Examples:
        >>> x = np.array([[2.0, 4.0], [2.0, 0.0], [0.0, 4.0], [0.0, 0.0]]) / 100
        >>> best = hm.optimize(hm.estimate(x, "sample"), hm.portfolio.MaximumSharpe())
        >>> print(np.round(best.weights, 4), round(float(best.objective), 4))
        [0.6667 0.3333] 1.2247
    """

    risk_free: Data = 0.0

    def __post_init__(self) -> None:
        set_fields(self, risk_free=as_number(self.risk_free, "risk_free"))

    def _excess(self, mean: Array, w: Array) -> Array:
        rate, w = (jnp.asarray(each, mean.dtype) for each in (self.risk_free, w))
        return jnp.sum((mean - rate) * w, axis=-1)

    @on_any_mesh
    def value(self, m: Assets, w: Array) -> Array:
        m = comoments_of(m)
        return self._excess(m.mean, w) / m.portfolio(w).std

    def adapt_problem(self, m: Assets, problem: Problem) -> Problem:
        if type(self).value is not MaximumSharpe.value:
            return super().adapt_problem(m, problem)
        m = comoments_of(m)
        excess = Partial(MaximumSharpe._excess, self, m.mean)
        std = Partial(value_of, TrackingError(0.0), m)
        return dataclasses.replace(problem, value=excess, denominator=std)
