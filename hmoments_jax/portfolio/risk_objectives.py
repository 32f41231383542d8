"""Objectives made of value at risk and expected shortfall, and of shares of a risk."""

import abc
import copy
import dataclasses

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from jax.tree_util import Partial

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_floats,
    as_number,
    has_labels,
    refuse_values,
    require_choice,
)
from hmoments_jax.core.labels import ByName, refuse_names
from hmoments_jax.core.mesh import on_any_mesh
from hmoments_jax.core.records import set_fields, static
from hmoments_jax.core.status import Status
from hmoments_jax.core.tracing import is_ours
from hmoments_jax.distributions.cornish_fisher.inversion import corrected_cubic
from hmoments_jax.models.forecasting.law import Forecast
from hmoments_jax.moments.comoments import Assets, Comoments, Moments, standardised_moments, times
from hmoments_jax.numerics.arithmetic import unit_of
from hmoments_jax.numerics.condensed import condensed
from hmoments_jax.portfolio.objectives import Objective, Problem, round_shortfall, value_of
from hmoments_jax.portfolio.sources import calmest_std, comoments_of
from hmoments_jax.risk.alpha import as_alpha, screened_alpha
from hmoments_jax.risk.sources import Source, counts_scenarios
from hmoments_jax.risk.tail import tail_risk

_MEASURES = ("value_at_risk", "expected_shortfall", "std")
_METHODS = ("corrected", "uncorrected", "modified", "gaussian", "historical")


@condensed
def _rounded_tail(
    skewness: Array, kurtosis: Array, width: Array, z: Array, alpha: Array
) -> tuple[Array, Array]:
    """The corrected law's standardised quantile at the normal one, z, and its mean below that.

    Outside the region less kurtosis gains nothing, so the optimum often lies on the very edge. That
    corner is rounded.
    """
    cubic, _ = corrected_cubic(skewness, kurtosis, "clip", width)
    return cubic.value(z), cubic.mean_below(z, alpha)


class _Risk(Objective):
    """A risk that doubles when the weights double."""

    measure: str = static(default="expected_shortfall")
    alpha: Data = 0.05
    method: str = static(default="corrected")

    minimize = True

    def __post_init__(self) -> None:
        self._check()

    def _check(self) -> None:
        require_choice(self.measure, _MEASURES, "measure")
        require_choice(self.method, _METHODS, "method")
        if (self.measure, self.method) == ("value_at_risk", "historical"):
            raise InputError(
                "A historical value at risk has a local minimum for nearly every choice of the "
                "rows in its tail, so a search cannot find the least. Pass 'expected_shortfall', "
                "or another method."
            )
        set_fields(self, alpha=as_alpha(as_number(self.alpha, "alpha")))

    @abc.abstractmethod
    def _from_risk(self, risk: Array, w: Array) -> Array:
        """The objective of weights that have this risk."""

    def _of_return(
        self, source: Source, w: Array, weights: Array | None = None
    ) -> tuple[Array, Array]:
        """The objective and a status, from the portfolio's law, or from rows and the weights."""
        if self.measure == "std" and isinstance(source, Moments):
            return self._from_risk(source.std, w), jnp.int32(Status.OK)
        risk = tail_risk(source, self.alpha, self.method, weights)
        figure = getattr(risk, self.measure)
        figure = jnp.where(risk.status == Status.INVALID_INPUT, jnp.nan, figure)
        return self._from_risk(figure, w), risk.status

    def _is_corrected(self) -> bool:
        return self.measure != "std" and self.method == "corrected"

    def _counts_rows(self, m: object) -> bool:
        """Whether it is the shortfall of scenarios, as ``tail_risk`` would take it."""
        if self.measure != "expected_shortfall":
            return False
        return (
            counts_scenarios(m, self.method)
            if isinstance(m, Forecast)
            else self.method == "historical"
        )

    def _reads(self) -> tuple[str, ...]:
        return ("rows",) if is_ours(self) and self._counts_rows(None) else super()._reads()

    def _source(self, m: Assets) -> Assets:
        """A law keeps its own tails for the corrected method. The others need its comoments."""
        own_tails = self._is_corrected() and not isinstance(m, Forecast | None)
        return m if own_tails else comoments_of(m)

    def _with_status(self, m: Assets, w: Array) -> tuple[Array, Array]:
        if self._counts_rows(m):
            return self._of_return(m, w, w)
        return self._of_return(self._source(m).portfolio(w), w)

    @on_any_mesh
    def value(self, m: Assets, w: Array) -> Array:
        return self._with_status(m, w)[0]

    def _status(self, m: Assets, w: Array) -> Array:
        return self._with_status(m, w)[1]

    def _posed(self, m: Assets, problem: Problem, noise: Array | None) -> Problem:
        """The problem with a status and, given the unit of ``noise``, with rounded corners."""
        if self._counts_rows(m):
            problem = round_shortfall(self, m, problem, self.alpha)
        else:
            m = self._source(m)
            # A subclass's own value is not what is rounded here.
            if noise is not None and isinstance(m, Comoments) and type(self).value is _Risk.value:
                rounded = Partial(_Risk._rounded, self, m, noise)
                problem = dataclasses.replace(problem, rounded=rounded)
        value, status = Partial(value_of, self, m), Partial(_Risk._status, self, m)
        return dataclasses.replace(problem, value=value, status=status)

    def _rounded(self, m: Comoments, noise: Array, w: Array, width: Array) -> Array:
        # A riskless portfolio is the tip of a cone. A trace of normal noise rounds it.
        unit = unit_of(w)
        mean, variance, third, fourth = m.cumulants(w / unit)
        variance += (width * noise / unit) ** 2
        moments = times(standardised_moments(mean, variance, third, fourth), unit)
        if not self._is_corrected():
            return self._of_return(moments, w)[0]
        alpha, status = screened_alpha(jnp.asarray(self.alpha), m.dtype)
        tail = _rounded_tail(*moments[2:], width.astype(m.dtype), ndtri(alpha), alpha)
        risk = -moments.mean - moments.std * tail[_MEASURES.index(self.measure)]
        valid = jnp.isfinite(sum(moments)) & (status == Status.OK)
        return self._from_risk(jnp.where(valid, risk, jnp.nan), w)


class MinimumRisk(_Risk):
    """Minimise value at risk or expected shortfall, as ``hm.tail_risk`` computes it.

    Attributes:
        measure: ``"expected_shortfall"``, ``"value_at_risk"`` or ``"std"``.
        alpha: The tail probability.
        method: ``"corrected"`` is the corrected Cornish-Fisher law for ``Comoments``, and a
            fitted law's own risk for that law. Or ``"uncorrected"``, ``"modified"`` or
            ``"gaussian"``. ``"historical"`` is the shortfall of returns, or of a forecast's
            scenarios. It is convex, so its optimum is global.

    Examples:
        >>> m = hm.estimate([[-1.0], [-1.0], [-1.0], [3.0]], "sample")
        >>> objective = hm.portfolio.MinimumRisk("value_at_risk", 0.05, "gaussian")
        >>> print(round(float(objective.value(m, np.ones(1))), 4))
        3.2897
    """

    def _from_risk(self, risk: Array, w: Array) -> Array:
        return risk

    def adapt_problem(self, m: Assets, problem: Problem) -> Problem:
        return self._posed(m, problem, problem.size * calmest_std(m))


class RiskParity(_Risk):
    """Give each asset an equal, or a given, share of a risk R.

    Asset i's share is w_i · ∂R/∂w_i / R. The objective is log R − Σ shares_i · log w_i, whose
    minimum has exactly the shares asked for. Where a constraint forbids them, the result is the
    least risk per unit of the weights' geometric mean. The weights are positive, and only a
    budget or a like constraint fixes their scale. If R can fall to 0 there is no optimum. An asset
    that is riskless, or may not be bought, gets no share and the allowed weight nearest to 0.

    Attributes:
        measure: ``"std"``, whose shares are those of the variance, ``"value_at_risk"`` or
            ``"expected_shortfall"``.
        alpha, method: As in ``MinimumRisk``.
        shares: Positive numbers (p,), which are divided by their sum. By default, equal. For
            ``hm.labelled``, a dict or a series by label too.

    Examples:
        >>> x = np.array([[1.0, 3.0], [1.0, -3.0], [-1.0, 3.0], [-1.0, -3.0]])
        >>> result = hm.optimize(hm.estimate(x, "sample"), hm.portfolio.RiskParity())
        >>> print(np.round(np.asarray(result.weights), 4))
        [0.75 0.25]
    """

    measure: str = static(default="std")
    shares: Data | None = None

    def __post_init__(self) -> None:
        self._check()
        if has_labels(self.shares):
            set_fields(self, shares=ByName(self.shares))
        if self.shares is None or isinstance(self.shares, ByName):
            return
        shares = as_floats(self.shares, "shares")
        remedy = "Pass positive shares, and leave out an asset that is to have none."
        refuse_values(shares, "shares", lambda cells: cells <= 0, remedy)
        set_fields(self, shares=shares)

    def _shares(self, like: Array) -> Array:
        refuse_names(self.shares, "shares")
        shares = jnp.asarray(
            jnp.ones_like(like) if self.shares is None else self.shares, like.dtype
        )
        return jnp.where(shares >= 0, shares / shares.sum(), jnp.nan)

    def adapt_problem(self, m: Assets, problem: Problem) -> Problem:
        refuse_names(self.shares, "shares")
        lower, upper = problem.lower, problem.upper
        if self.shares is not None and (shape := jnp.asarray(self.shares).shape) != lower.shape:
            raise InputError(
                f"shares has shape {shape}, but there are {len(lower)} assets. "
                "Pass one share per asset."
            )
        shares = self._shares(lower)
        idle = (comoments_of(m).covariance.diagonal() == 0) | (upper <= 0) | (shares == 0)
        fitted = copy.copy(self)
        set_fields(fitted, shares=jnp.where(idle, 0, shares))
        # Just above 0, so that every start has a logarithm.
        least = problem.size * jnp.finfo(lower.dtype).eps ** 0.75
        held = jnp.clip(0, lower, upper)
        start = jnp.sqrt(fitted._shares(lower) / problem.variances)  # exact without correlations
        problem = dataclasses.replace(
            problem,
            lower=jnp.where(idle, held, jnp.maximum(lower, least)),
            upper=jnp.where(idle, held, upper),
            start=start / start.sum(),
        )
        # Noise would pass off a riskless portfolio, where the objective is −∞, as an optimum.
        return fitted._posed(m, problem, 0 * problem.size if self._is_corrected() else None)

    def _from_risk(self, risk: Array, w: Array) -> Array:
        w = jnp.asarray(w, risk.dtype)
        shares = self._shares(w)
        held = jnp.where(shares == 0, 1, w)
        return jnp.log(jnp.maximum(risk, 0)) - jnp.sum(shares * jnp.log(held))
