"""``hm.estimate`` as a prior of skfolio's."""

from typing import Any, ClassVar, Self

import jax
import numpy as np
import pandas as pd
from skfolio.prior import BasePrior, ReturnDistribution

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data
from hmoments_jax.core.status import Status
from hmoments_jax.frames.labelled import Labelled, labelled
from hmoments_jax.moments import Comoments
from hmoments_jax.moments.estimation import Recipe
from hmoments_jax.moments.panel import as_min_periods
from hmoments_jax.skfolio.inputs import as_fitted_frame, blanked, on_host


class ShrinkagePrior(BasePrior):
    """The mean and the shrunk comoments of ``hm.estimate``, as a prior of skfolio's.

    Each cumulant of orders 2 to 4 is Φ + Σ λ_m (T_m − Φ), for the sample's Φ and targets T_m.
    skfolio's optimisers read the mean, the covariance and the returns, and
    ``HigherMomentOptimization`` reads the higher orders too. It computes in float64, whatever JAX's
    configuration is.

    Args:
        method, unbiased, covariance, coskewness, excess_cokurtosis: As in ``hm.estimate``.
        mean: ``sample``, ``jorion``, or expected returns of your own, (p,) or by name.
        missing, min_periods: As in ``hm.estimate``. With ``keep``, an asset that has no return in
            the last row cannot be held, as in a backtest, and takes no part in the estimate.

    Attributes:
        return_distribution_: ``mu`` (p,) and ``covariance`` (p, p), with NaN for an asset that
            cannot be held. Its ``returns`` and ``sample_weight`` are those of the rows in which
            all the other assets have a return.
        comoments_: The ``Comoments``.
        intensities_: The shrinkage intensity of each target, by comoment.

    Examples:
        >>> from skfolio.optimization import MeanRisk
        >>> returns = hm.example_returns("simulated").iloc[:24, :4]
        >>> model = MeanRisk(prior_estimator=hm.skfolio.ShrinkagePrior()).fit(returns)
        >>> print(model.weights_.round(2))
        [0.58 0.   0.2  0.21]
        >>> model.prior_estimator_.comoments_.coskewness.order
        3
    """

    return_distribution_: ReturnDistribution
    comoments_: Comoments
    intensities_: pd.Series

    # scikit-learn reads this, and so routes both to ``fit`` without being asked.
    __metadata_request__fit: ClassVar = {"sample_weight": True, "factors": True}

    def __init__(
        self,
        method: str = "shrinkage",
        *,
        unbiased: bool = True,
        mean: Data = "sample",
        covariance: Recipe = None,
        coskewness: Recipe = None,
        excess_cokurtosis: Recipe = None,
        missing: str = "error",
        min_periods: int | None = None,
    ) -> None:
        self.method = method
        self.unbiased = unbiased
        self.mean = mean
        self.covariance = covariance
        self.coskewness = coskewness
        self.excess_cokurtosis = excess_cokurtosis
        self.missing = missing
        self.min_periods = min_periods

    def fit(
        self,
        X: Data,
        y: object = None,
        *,
        sample_weight: Data | None = None,
        factors: Data | None = None,
    ) -> Self:
        """Estimate from returns (n, p) in fractions, oldest first. ``y`` is not used.

        ``sample_weight`` (n,) and ``factors`` (n, k) are the ``row_weights`` and the ``factors`` of
        ``hm.labelled``.
        """
        frame = as_fitted_frame(self, X)
        with jax.enable_x64(True):
            data = self._labelled(frame, sample_weight, factors)
            status = Status(int(data.comoments().status))
            if not Status.usable(status):
                raise InputError(f"X gives no estimate: {status.message}.")
            self.return_distribution_ = _distribution_of(data)
            self.intensities_ = data.intensities()
            self.comoments_ = jax.device_get(data.comoments())
        self._data = data
        return self

    def __getstate__(self) -> dict[str, Any]:
        return on_host(super().__getstate__())

    def _labelled(
        self, frame: pd.DataFrame, row_weights: Data | None, factors: Data | None
    ) -> Labelled:
        """The table with this estimator, and with every one of its columns."""
        missing, min_periods = self.missing, as_min_periods(self.min_periods, self.missing)
        if missing in ("keep", "drop_assets"):
            present = frame.notna().to_numpy()
            rows = present[present.any(axis=1)]
            held = np.all(rows[-1:] if missing == "keep" else rows, axis=0)
            if not held.any():
                raise InputError(
                    "Every asset of X has a gap, so none is left. Pass missing='keep'."
                )
            frame, missing = blanked(frame, held), "keep"
        return labelled(
            frame,
            self.method,
            factors=factors,
            missing=missing,
            min_periods=min_periods,
            row_weights=row_weights,
            unbiased=self.unbiased,
            mean=self.mean,
            covariance=self.covariance,
            coskewness=self.coskewness,
            excess_cokurtosis=self.excess_cokurtosis,
        )


def _distribution_of(data: Labelled) -> ReturnDistribution:
    """What skfolio reads of an estimate. It allows no gap in an asset that can be held."""
    held, x = data.available.to_numpy(), data.returns.to_numpy()
    weights = np.ones(len(x)) if data._row_weights is None else data._row_weights.to_numpy(float)
    # Some of skfolio's measures, such as the worst return, would count a row of weight 0.
    rows = ~np.isnan(x[:, held]).any(axis=1) & (weights > 0)
    if not rows.any():
        raise InputError(
            "No row that counts has a return of every asset that can be held, so there are no "
            "scenarios. Leave out assets, or raise min_periods."
        )
    weights = weights[rows]
    return ReturnDistribution(
        mu=np.where(held, data.comoments().mean, np.nan),
        covariance=data.matrix().to_numpy(copy=True),
        returns=x[rows],
        sample_weight=weights / weights.sum() if np.ptp(weights) else None,
    )


def labelled_from(prior: BasePrior, assets: pd.Index) -> Labelled:
    """A fitted prior's estimate. If it has no higher orders, they are those of its scenarios."""
    if isinstance(prior, ShrinkagePrior):
        return prior._data
    for name, value in prior.get_params().items():
        if name.endswith("investment_horizon") and value not in (None, 1):
            raise InputError(
                f"prior_estimator has {name}={value}, so its mean and covariance are of another "
                "period than its scenarios, which give the higher moments. Pass returns of that "
                "horizon instead."
            )
    law = prior.return_distribution_
    held = np.ones(len(assets), bool) if law.investable_mask is None else law.investable_mask
    covariance = np.where(np.outer(held, held), law.covariance, 0)
    counted = law.returns if law.sample_weight is None else law.returns[law.sample_weight > 0]
    if (flat := held & (np.ptp(counted, axis=0) == 0) & (np.diag(covariance) > 0)).any():
        raise InputError(
            f"prior_estimator gives {assets[flat][0]!r} a variance, but its scenarios are "
            "constant. Drop that asset, or pass ShrinkagePrior(), which takes it as riskless."
        )
    return labelled(
        blanked(pd.DataFrame(law.returns, columns=assets), held),
        "sample",
        missing="error" if held.all() else "keep",
        row_weights=law.sample_weight,
        unbiased=False,
        mean=np.where(held, law.mu, 0),
        covariance=covariance,
    )
