"""``hm.optimize`` as an optimiser of skfolio's."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from skfolio.exceptions import OptimizationError
from skfolio.optimization import BaseOptimization
from skfolio.prior import BasePrior
from sklearn import clone
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from hmoments_jax.core.errors import ConflictError, InputError
from hmoments_jax.core.inputs import Data, as_number, require_choice, wrong_kind
from hmoments_jax.core.status import Status
from hmoments_jax.frames.matching import ByAsset, listed
from hmoments_jax.portfolio import CRRA, GroupLimit, Limit, LinearLimit, Objective, OptimalPortfolio
from hmoments_jax.skfolio.inputs import as_fitted_frame, on_host, per_asset
from hmoments_jax.skfolio.prior import ShrinkagePrior, labelled_from

_OF_OBJECTIVE = "objective__"


class HigherMomentOptimization(BaseOptimization):
    """The weights of ``hm.optimize`` on a prior's estimate, as an optimiser of skfolio's.

    By default it maximises mean − γ/2 · m2 + γ(γ+1)/6 · m3 − γ(γ+1)(γ+2)/24 · m4 at γ = 10, less
    Σ transaction_costs · |w − previous_weights|. It computes in float64, whatever JAX's
    configuration is.

    An argument that skfolio's ``MeanRisk`` has too means what it does there. Bounds, costs and
    previous weights are one number, one per asset (p,), or a dict by name. A name that is not in X
    is passed over, since an earlier step may have dropped it.

    Args:
        objective: As in ``hm.optimize``, and by default ``hm.CRRA()``. A grid reaches its fields
            by names such as ``objective__gamma``.
        prior_estimator: By default ``ShrinkagePrior()``. Another prior gives its mean and its
            covariance, and the higher cumulants are those of its weighted scenarios, unshrunk.
        min_weights, max_weights: Bounds, or None for none. An asset left out has 0 and 1.
        budget: Σw, or None for any.
        limits, max_leverage: As in ``hm.Constraints``. Limits may name assets, which must be in X.
        transaction_costs: The cost of trading one unit, which skfolio charges in every period
            held. It is added to an objective that is minimised.
        max_turnover: The most that each weight may move from ``previous_weights``.
        max_total_turnover: The most that Σ|w − previous_weights| may be, which ``hm.Constraints``
            calls ``max_turnover``. Sales of assets that have left X count.
        previous_weights: The weights held now. By default, none.
        restarts: As in ``hm.optimize``.
        portfolio_params, fallback, raise_on_failure: As in skfolio's ``BaseOptimization``.

    Attributes:
        weights_: (p,), with 0 for an asset that cannot be held.
        status_: The solver's ``Status``, or None if it gave no result. It stays after a fallback.
        result_: Its ``OptimalPortfolio``, or None likewise.
        prior_estimator_: The fitted prior.

    Examples:
        >>> returns = hm.example_returns("simulated").iloc[:24, :4]
        >>> model = hm.skfolio.HigherMomentOptimization(hm.CRRA(gamma=5), max_weights=0.5)
        >>> print(model.fit(returns).weights_.round(2), model.status_.name)
        [0.41 0.5  0.   0.09] OK
    """

    status_: Status | None
    result_: OptimalPortfolio | None
    prior_estimator_: BasePrior

    def __init__(
        self,
        objective: Objective | Callable[..., jax.Array] | None = None,
        *,
        prior_estimator: BasePrior | None = None,
        min_weights: ByAsset | None = 0.0,
        max_weights: ByAsset | None = 1.0,
        budget: float | None = 1.0,
        limits: Sequence[GroupLimit | LinearLimit | Limit] = (),
        max_leverage: float | None = None,
        transaction_costs: ByAsset = 0.0,
        max_turnover: float | None = None,
        max_total_turnover: float | None = None,
        previous_weights: ByAsset | None = None,
        restarts: int = 0,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(
            portfolio_params=portfolio_params,
            fallback=fallback,
            previous_weights=previous_weights,
            raise_on_failure=raise_on_failure,
        )
        self.objective = objective
        self.prior_estimator = prior_estimator
        self.min_weights = min_weights
        self.max_weights = max_weights
        self.budget = budget
        self.limits = limits
        self.max_leverage = max_leverage
        self.transaction_costs = transaction_costs
        self.max_turnover = max_turnover
        self.max_total_turnover = max_total_turnover
        self.restarts = restarts

    def fit(self, X: Data, y: Data | None = None, **fit_params: Any) -> Self:
        """Fit the prior to returns (n, p), with ``y`` and what it requests, and then optimise.

        Raises:
            OptimizationError: skfolio's, if the status is not usable. This and any other error
                go to ``fallback`` and ``raise_on_failure`` first.
        """
        self.status_ = self.result_ = None
        self.__dict__.pop("weights_", None)
        assets, prior = as_fitted_frame(self, X).columns, clone(self._prior())
        routed = process_routing(self, "fit", **fit_params)
        self.prior_estimator_ = prior.fit(X, y, **routed.prior_estimator.fit)
        # skfolio's fallback to the previous weights reads this.
        self.investable_mask_ = prior.return_distribution_.investable_mask
        with jax.enable_x64(True):
            data, constraints = labelled_from(prior, assets), self._constraints(assets)
            best = data.optimize(self.objective, restarts=self.restarts, **constraints)
            self.result_ = result = jax.device_get(best.result)
        self.status_ = status = Status(int(result.status))
        if not (Status.usable(result.status) and np.isfinite(result.weights).all()):
            raise OptimizationError(f"The status is {status.name}: {status.message}.")
        self.weights_ = np.array(result.weights)
        return self

    @property
    def needs_previous_weights(self) -> bool:
        """Whether skfolio must hand each window the weights of the one before."""
        return self.max_total_turnover is not None or super().needs_previous_weights

    def get_metadata_routing(self) -> MetadataRouter:
        """What ``fit`` is given beside X and y goes to the prior."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(prior_estimator=self._prior(), method_mapping=mapping)

    def set_params(self, **params: Any) -> Self:
        """scikit-learn's ``set_params``, which here reaches the objective and the default prior."""
        fields = {
            name.removeprefix(_OF_OBJECTIVE): params.pop(name)
            for name in list(params)
            if name.startswith(_OF_OBJECTIVE)
        }
        if fields:
            params["objective"] = _changed(params.get("objective", self.objective), fields)
        nested = any(name.startswith("prior_estimator__") for name in params)
        if nested and params.get("prior_estimator", self.prior_estimator) is None:
            params["prior_estimator"] = ShrinkagePrior()
        return super().set_params(**params)

    def __getstate__(self) -> dict[str, Any]:
        return on_host(super().__getstate__())

    def _prior(self) -> BasePrior:
        prior = ShrinkagePrior() if self.prior_estimator is None else self.prior_estimator
        if not isinstance(prior, BasePrior):
            raise wrong_kind(prior, "prior_estimator", "ShrinkagePrior() or a prior of skfolio's")
        return prior

    def _constraints(self, assets: pd.Index) -> dict[str, Any]:
        """The arguments of ``Labelled.constraints``."""

        def vector(name: str, if_none: float, if_left_out: float) -> np.ndarray:
            value = getattr(self, name)
            return per_asset(if_none if value is None else value, assets, name, if_left_out)

        lower, upper = vector("min_weights", -np.inf, 0), vector("max_weights", np.inf, 1)
        current, costs = vector("previous_weights", 0, 0), vector("transaction_costs", 0, 0)
        if self.max_turnover is not None:
            step = float(as_number(self.max_turnover, "max_turnover", least=0))
            lower, upper = self._within_reach(lower, upper, current, step, assets)
        turnover = self._turnover_left(assets)
        return {
            "lower": lower,
            "upper": upper,
            "budget": self.budget,
            "limits": self.limits,
            "max_leverage": self.max_leverage,
            "current": current if costs.any() or turnover is not None else None,
            "costs": costs if costs.any() else None,
            "max_turnover": turnover,
        }

    def _within_reach(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        current: np.ndarray,
        step: float,
        assets: pd.Index,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The bounds that ``max_turnover`` leaves. What cannot be held is sold regardless."""
        held = True if self.investable_mask_ is None else self.investable_mask_
        # 0.4 − 0.1 exceeds 0.3 by rounding alone.
        gap = np.maximum(lower - current, current - upper) - step
        if (far := held & (gap > 1e-12)).any():
            raise ConflictError(
                f"max_turnover is {step:g} for each asset, which does not bring "
                f"{listed(assets[far])} from previous_weights to within the bounds. Raise it.",
                constraints=("max_turnover", "min_weights", "max_weights"),
            )
        least, most = (np.clip(current + move, lower, upper) for move in (-step, step))
        # Clipping would hide bounds that conflict with each other.
        return np.maximum(least, lower), most

    def _turnover_left(self, assets: pd.Index) -> float | None:
        """``max_total_turnover``, less the sales of holdings that are not among the assets."""
        if self.max_total_turnover is None:
            return None
        total = float(as_number(self.max_total_turnover, "max_total_turnover", least=0))
        holdings = self.previous_weights if isinstance(self.previous_weights, dict) else {}
        sold = sum(abs(weight) for asset, weight in holdings.items() if asset not in assets)
        if sold > total:
            raise ConflictError(
                f"Selling the holdings that are not in X takes a turnover of {sold:g}, but "
                f"max_total_turnover is {total:g}. Raise it.",
                constraints=("max_total_turnover",),
            )
        return total - sold


def _changed(objective: Any, fields: dict[str, Any]) -> Objective:
    """A new objective with other values in some fields."""
    objective = CRRA() if objective is None else objective
    if not isinstance(objective, Objective):
        raise InputError(
            f"The objective is a function, which has no field {listed(fields)}. "
            "Search over a list of objectives instead."
        )
    for name in fields:
        require_choice(name, [each.name for each in dataclasses.fields(objective)], "field")
    return dataclasses.replace(objective, **fields)
