"""What a portfolio is chosen for: the base class, and polynomials in its moments."""

import abc
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_number, require_choice
from hmoments_jax.core.records import Record, set_fields, static
from hmoments_jax.moments.comoments import Comoments
from hmoments_jax.solvers.region import Region


def comoments_of(m: Any) -> Comoments:
    """``Comoments`` as they are, or those of a multivariate law."""
    if m is None:
        raise InputError("m is None, but this problem needs moments. Pass hm.estimate(returns).")
    return m if isinstance(m, Comoments) else m.comoments()


class Objective(Record, abc.ABC):
    """The base of all objectives. Subclass it and write ``value``, in JAX.

    A subclass is a frozen dataclass and a pytree. Its annotated fields are arrays, so new values
    do not recompile, and the optimum can be differentiated in them or batched over them.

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
    def value(self, m: Any, w: Array) -> Array:
        """The objective, a scalar, at weights (p,)."""

    def _prepare(self, m: Any) -> Any:
        """What the solver passes to ``value`` in place of m, computed once."""
        return m

    def _fitted(self, m: Any, region: Region) -> tuple["Objective", Region]:
        """The objective and the region, without the points at which it has no value."""
        return self, region

    def _start(self, variances: Array) -> Array:
        """The default start, with sum 1."""
        return jnp.full_like(variances, 1 / len(variances))

    def _has_corners(self, m: Any) -> bool:
        """Whether the solver is to use ``_rounded`` in place of ``value``."""
        return False

    def _rounded(self, m: Any, w: Array, width: Array, least_std: Array) -> Array:
        """The value, with its corners rounded over a width. ``least_std`` is a unit of risk."""
        return self.value(m, w)

    def _assess(self, m: Any, w: Array) -> tuple[Array, Array] | None:
        """The value and its own status, for an objective that has one."""
        return None

    def _require_assets(self, assets: int) -> None:
        """Refuse fields that do not fit the number of assets."""


def _central_moments(m: Any, w: Array) -> tuple[Array, Array, Array, Array]:
    mean, second, third, fourth = comoments_of(m).cumulants(w)
    return mean, second, third, fourth + 3 * second**2


class CRRA(Objective):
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

    def value(self, m: Any, w: Array) -> Array:
        mean, *moments = _central_moments(m, w)
        gamma = jnp.asarray(self.gamma, mean.dtype)
        total = mean if self.use_mean else jnp.zeros_like(mean)
        coefficient = jnp.ones_like(gamma)
        for order, moment in enumerate(moments[: self.order - 1], start=2):
            coefficient *= -(gamma + (order - 2)) / order
            total += coefficient * moment
        return jnp.where(gamma < 0, jnp.nan, total)

    def _prepare(self, m: Any) -> Comoments:
        return comoments_of(m)


class MVSK(Objective):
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

    def value(self, m: Any, w: Array) -> Array:
        moments = jnp.stack(_central_moments(m, w))
        signed = [self.mean, -self.variance, self.third_moment, -self.fourth_moment]
        coefficients = jnp.asarray(signed, moments.dtype)
        # A heavy-tailed law may lack a moment that has no coefficient.
        unused = (coefficients == 0) & ~jnp.isfinite(moments)
        return jnp.sum(coefficients * jnp.where(unused, 0, moments))

    def _prepare(self, m: Any) -> Comoments:
        return comoments_of(m)


class MinimumVariance(Objective):
    """Minimise the variance w'Σw.

    Examples:
        >>> m = hm.estimate([[0.0], [0.0], [0.0], [4.0]], "sample")
        >>> print(hm.portfolio.MinimumVariance().value(m, np.ones(1)))
        4.0
    """

    minimize = True

    def value(self, m: Any, w: Array) -> Array:
        return comoments_of(m).covariance.portfolio(w)

    def _prepare(self, m: Any) -> Comoments:
        return comoments_of(m)
