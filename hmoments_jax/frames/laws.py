"""Forecasts, fits and laws whose assets have names."""

import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from hmoments_jax import models, portfolio
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count
from hmoments_jax.core.status import status_names
from hmoments_jax.core.text import Blocks, as_text
from hmoments_jax.frames import matching
from hmoments_jax.frames.assets import LabelledAssets
from hmoments_jax.frames.matching import ByAsset
from hmoments_jax.frames.results import LabelledFrontier, labelled_frontier, span
from hmoments_jax.moments import Moments
from hmoments_jax.risk import TailRisk

if TYPE_CHECKING:  # these load NumPyro
    from hmoments_jax.distributions import NormalMixture


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LabelledForecast(LabelledAssets):
    """The law of the returns that follow a table, from ``Labelled.forecast``.

    Attributes:
        assets: Their names.
        result: What ``hm.forecast`` gave.
        dates: Those of the returns behind it.
    """

    assets: pd.Index
    _groups: list[Hashable] | None
    result: models.Forecast
    dates: pd.Index

    def _source(self, rows: bool = False) -> models.Forecast:
        return self.result

    @property
    def status(self) -> str:
        """The name of the forecast's status."""
        return status_names(self.result.status)

    @property
    def stale(self) -> pd.Series:
        """Whether each asset's returns have stopped, have stopped changing, or often repeat."""
        return pd.Series(np.array(self.result.stale), self.assets, name="stale")

    @property
    def scenarios(self) -> pd.DataFrame:
        """Equally likely returns, with a column per asset. NaN if that is not available."""
        cells = np.where(self.result.available, self.result.scenarios, np.nan)
        return pd.DataFrame(cells, columns=self.assets)

    def _parts(self) -> tuple[str, pd.DataFrame]:
        count = self.result.horizon
        line = f"Forecast of {count:,} period{'s' * (count > 1)}, after "
        return line + span(self.dates, self.assets), self.moments().assign(stale=self.stale)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LabelledLaw(LabelledAssets):
    """A normal mixture of named assets. Its ``risk`` by the default method is exact.

    Attributes:
        assets: Their names.
        result: The law without labels.
    """

    assets: pd.Index
    _groups: list[Hashable] | None
    result: Any
    #: Whether it is the next period's alone, as a dynamic model's is.
    _dynamic: bool

    def _source(self, rows: bool = False) -> "NormalMixture":
        return self.result

    def _or_each_asset(self, w: Data | None) -> Data:
        return np.eye(len(self.assets)) if w is None else w

    def _moments(self, w: Data | None) -> Moments:
        return self._source().portfolio(self._or_each_asset(w)).moments()

    def _risks(
        self, w: Data | None, alpha: Data, methods: list[str], outside: str, horizon: int | None
    ) -> list[TailRisk]:
        if self._dynamic and horizon is not None and as_count(horizon, "horizon") > 1:
            raise InputError(
                f"horizon is {horizon}, but a dynamic model's law is the next period's, and its "
                "periods are not independent. Use forecast(horizon, key)."
            )
        return super()._risks(self._or_each_asset(w), alpha, methods, outside, horizon)

    def _comoment(self, name: str) -> Any:
        # A law may have these two and lack a fourth moment.
        if name == "covariance":
            return self._source().covariance
        return (
            self._source().coskewness().dense() if name == "coskewness" else super()._comoment(name)
        )

    @property
    def available(self) -> pd.Series:
        """Every asset is."""
        return pd.Series(True, self.assets, name="available")

    @property
    def status(self) -> str:
        """The name of the result's status."""
        return status_names(self.result.status)

    def given(self, values: ByAsset) -> "LabelledLaw":
        """The exact law of the other assets, given the returns of those that are named."""
        cells = matching.named_values(values, self.assets, "values")
        others = np.isnan(cells)
        law = self._source().given(np.flatnonzero(~others), cells[~others])
        groups = self._groups and [
            each for each, kept in zip(self._groups, others, strict=True) if kept
        ]
        return LabelledLaw(self.assets[others], groups, law, self._dynamic)

    def sample(self, key: jax.Array, periods: int) -> pd.DataFrame:
        """So many independent draws, with a column per asset."""
        draws = self._source().sample(key, (as_count(periods, "periods"),))
        return pd.DataFrame(np.array(draws), columns=self.assets)

    def three_fund_frontier(
        self, mean: Data, std: Data, *, risk_free: float = 0.0, side: str = "upper"
    ) -> LabelledFrontier:
        """``ThreeFundFrontier.at``: the most skewed portfolios with cash, at means and stds."""
        frontier = portfolio.ThreeFundFrontier(self._source(), risk_free=risk_free)
        return labelled_frontier(frontier.at(mean, std, side=side), self.moments())

    def _parts(self) -> tuple[str, pd.DataFrame]:
        law = self._source()
        return f"{type(law).__name__}, with {law.mixing}.", self.moments()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LabelledFit(LabelledLaw):
    """A fit to named assets. The methods of a law are those of the next period's.

    Attributes:
        result: The ``LikelihoodFit``, with its likelihood, AIC and BIC, and for the tests of
            ``hm.models``.
        dates: Those of the returns behind it.
    """

    dates: pd.Index

    def _source(self, rows: bool = False) -> "NormalMixture":
        return self.result.distribution

    def parameters(self, method: str = "robust", **options: Any) -> pd.DataFrame:
        """Each ``estimate``, with the ``standard_error`` of ``hm.models.standard_errors``.

        The index is the parameter, its asset and its second asset, which are "" where it has none.
        The status is that of the errors. They are robust by default, as those that are printed.
        """
        found = models.standard_errors(self.result, method, **options)
        values, errors = jax.device_get((self.result.parameters, found.errors))
        names, rows = list(self.assets), []
        for name, cells in values.items():
            for place in np.ndindex(cells.shape):
                owners = [*(names[i] for i in place), "", ""][:2]
                rows.append((name, *owners, cells[place], errors[name][place]))
        index = ["parameter", "asset", "other"]
        table = pd.DataFrame(rows, columns=[*index, "estimate", "standard_error"])
        return table.set_index(index).assign(status=status_names(found.status))

    @property
    def periods(self) -> pd.DataFrame:
        """Each period's ``log_density``, and a dynamic model's ``factor`` and its variance."""
        model, x = self.result.model, self.result._optimum.problem.x
        if not isinstance(model, models.FactorGARCH):
            return pd.DataFrame({"log_density": np.array(model.log_prob(x))}, self.dates)
        found, names = model.filter(x), ("log_density", "factor", "factor_variance")
        return pd.DataFrame({name: np.array(getattr(found, name)) for name in names}, self.dates)

    def _blocks(self, with_errors: bool = True) -> Blocks:
        return self.result._blocks(with_errors, list(self.assets))

    def __repr__(self) -> str:
        return as_text(self._blocks(with_errors=False))

    def __str__(self) -> str:
        return as_text(self._blocks())
