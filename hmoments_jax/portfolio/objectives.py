"""What a portfolio is chosen for: the base class, and polynomials in its moments."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_number, require_choice
from hmoments_jax.core.mesh import on_any_mesh
from hmoments_jax.core.records import Record, set_fields, static
from hmoments_jax.moments.comoments import Assets, Comoments


def comoments_of(m: Assets | None) -> Comoments:
    """``Comoments`` as they are, or those of a multivariate law."""
    if m is None:
        raise InputError("m is None, but this problem needs moments. Pass hm.estimate(returns).")
    return m if isinstance(m, Comoments) else m.comoments()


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
    denominator: Callable[[Array], Array] | None = None
    #: What turns the objective into a loss.
    sign: int = static(default=-1)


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
          shrinks from 0.1 to about 1e-5. It is searched in place of ``value``. By default None.
        - ``lower``, ``upper``: the bounds (p,). Tighten them to keep out points without a value.
        - ``start``: the default start (p,), with sum 1.
        - ``size`` and ``variances``, to read: |budget| or 1, and each asset's relative variance.
        """
        return problem


def value_of(objective: Objective, m: Any, w: Array) -> Array:
    """``objective.value``, in a form that ``Partial`` can bind."""
    return objective.value(m, w)


class _OfComoments(Objective):
    """An objective that needs only a law's comoments, which are worked out once."""

    def adapt_problem(self, m: Assets, problem: Problem) -> Problem:
        return dataclasses.replace(problem, value=Partial(value_of, self, comoments_of(m)))


def _central_moments(m: Assets, w: Array) -> tuple[Array, Array, Array, Array]:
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
        mean, *moments = _central_moments(m, w)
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
        moments = jnp.stack(_central_moments(m, w))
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
