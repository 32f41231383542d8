"""What the report sets beside its estimate: the forecast, the sample's figures and intervals."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

from hmoments_jax.core.errors import TooFewRowsError
from hmoments_jax.core.inputs import spelled
from hmoments_jax.core.status import Status, status_names
from hmoments_jax.frames.labelled import Labelled, labelled
from hmoments_jax.frames.matching import listed
from hmoments_jax.frames.results import status_in_words
from hmoments_jax.models.forecasting.law import LEAST_ROWS, padded_forecast
from hmoments_jax.moments import Moments
from hmoments_jax.risk import risk_intervals, tail_risk
from hmoments_jax.risk.smoothing import plain_autocorrelation
from hmoments_jax.risk.sources import counts_scenarios
from hmoments_jax.risk.tail import risk_of_estimate

RISKS = ["value_at_risk", "expected_shortfall"]
SHAPE_AND_RISKS = ["skewness", "excess_kurtosis", *RISKS]
_ENDS = "estimate", "lower", "upper"
_LEVEL = 0.95
#: Shrinkage that moves a tail figure by more than this share of it gets a caution.
_LARGE_MOVE = 0.2
_WORDS = {"value_at_risk": "VaR", "expected_shortfall": "shortfall"}


class Outlook:
    """Each portfolio's risk, seen in three more ways. What the rows are too few for is NaN.

    Attributes:
        forecast: Its std, VaR, shortfall and status over the next ``horizon`` periods.
        after: The last date or row, from which the forecast starts.
        sample: Its skewness, excess kurtosis, VaR and shortfall without shrinkage.
        intervals: By portfolio and figure, the ``estimate``, ``lower`` and ``upper``, and a status.
        interval_method: The report's, or the corrected one in place of the historical.
    """

    level = _LEVEL

    def __init__(
        self,
        data: Labelled,
        weights: pd.DataFrame,
        alpha: float,
        method: str,
        horizon: int,
        seed: int,
    ) -> None:
        self.horizon, self._data, self._weights, self._alpha = horizon, data, weights, alpha
        self.interval_method = "corrected" if method == "historical" else method
        self._plain = labelled(data.returns, "sample", **data._gaps) if data._shrunk else data
        figures = self._plain.moments(weights).join(self._plain.risk(weights, alpha, method))
        self.sample = figures[SHAPE_AND_RISKS]
        self._stale, self.after = data.assets[:0], spelled(data.returns.index[-1])
        self.forecast = self._forecast(jax.random.key(seed), method)
        self.intervals = self._intervals(jax.random.key(seed))

    def _forecast(self, key: jax.Array, method: str) -> pd.DataFrame:
        data, w = self._data, self._weights.to_numpy().T
        try:
            law = padded_forecast(data.returns, self.horizon, key, **data._gaps)
        except TooFewRowsError:
            figures: dict[str, Any] = dict.fromkeys([*RISKS, "std"], np.nan)
            status: Any = Status.UNAVAILABLE
        else:
            moments = (m := law.comoments()).portfolio(w)
            risk = (
                tail_risk(law, self._alpha, method, w)
                if counts_scenarios(law, method)
                else risk_of_estimate(m, moments, w, self._alpha, method, "clip")
            )
            figures = {name: np.array(vars(risk)[name]) for name in RISKS}
            figures["std"], status = np.array(moments.std), risk.status
            self._stale = data.assets[np.asarray(law.stale) & np.asarray(law.available)]
        return pd.DataFrame(figures | {"status": status_names(status)}, self._weights.columns)

    def _intervals(self, key: jax.Array) -> dict[Any, dict[str, Any]]:
        data, names, figures = self._data, self._weights.columns, [*Moments._fields, *RISKS]
        w, options = self._weights.to_numpy().T, {"method": self.interval_method, **data._gaps}
        try:
            found = jax.device_get(
                risk_intervals(key, data.returns, self._alpha, w, _LEVEL, **options)
            )
        except TooFewRowsError:
            blank = {figure: dict.fromkeys(_ENDS, np.nan) for figure in figures}
            return {name: blank | {"status": status_names(Status.UNAVAILABLE)} for name in names}
        return {
            name: {
                **{f: {end: vars(vars(found)[f])[end][i] for end in _ENDS} for f in figures},
                "status": status_names(found.status[i]),
            }
            for i, name in enumerate(names)
        }

    def limits(self, method: str) -> Iterator[str]:
        """How the intervals differ from the sample's figures beside them."""
        if method != self.interval_method:
            yield f"The intervals are those of the {self.interval_method} method."
        if self._data.returns.isna().any(axis=None):
            yield "The intervals use only the periods in which all holdings have a return."

    def cautions(self) -> Iterator[str]:
        """What not to trust, in words."""
        if self._data._shrunk:
            yield from self._moved_by_shrinkage()
        returns = self._data.returns
        if (smoothed := (found := plain_autocorrelation(returns.to_numpy())) > 0).any():
            whose = listed(returns.columns[np.argsort(-found)[: smoothed.sum()]])
            yield (
                f"The returns of {whose} look smoothed, with an autocorrelation of up to "
                f"{found.max():.2f}. That hides risk: see --horizon and --unsmooth."
            )
        if len(self._stale):
            yield (
                f"The returns of {listed(self._stale)} have stopped, or repeat as stale prices do. "
                "Their risk may be understated."
            )
        few = [n for n, each in self.intervals.items() if each["status"] == "too_few_observations"]
        if few:
            yield (
                f"The intervals of {portfolios(few)} rest on few periods, or on a single extreme "
                "one. They show only that the tail is not known."
            )
        if len(returns) < LEAST_ROWS:
            yield f"There is no forecast, which needs at least {LEAST_ROWS} periods."
            return
        for status, rows in self.forecast.groupby("status"):
            if status != "ok":
                yield f"The forecast for {portfolios(rows.index)}: {status_in_words(str(status))}."

    def _moved_by_shrinkage(self) -> Iterator[str]:
        for weights in self._weights, None:
            shrunk, sample = (
                each.risk(weights, self._alpha, self.interval_method)[RISKS]
                for each in (self._data, self._plain)
            )
            # A move too small to print is none.
            moves = (shrunk - sample).abs() / sample.abs().clip(lower=1e-4 / _LARGE_MOVE)
            if len(names := moves.index[(moves > _LARGE_MOVE).any(axis=1)]):
                row, column = divmod(int(np.nanargmax(moves.to_numpy())), len(RISKS))
                name, risk = moves.index[row], RISKS[column]
                ours, own = shrunk.to_numpy()[row, column], sample.to_numpy()[row, column]
                whose = listed(names) if weights is None else portfolios(names)
                one = listed([name]) if weights is None else portfolios([name])
                yield (
                    f"Shrinkage moves the tail risk of {whose} by over a fifth: the {_WORDS[risk]}"
                    f"{f' of {one}' * (len(names) > 1)} is {ours:.2%}, where the "
                    f"sample has {own:.2%}. Compare --estimator sample."
                )


def portfolios(names: Any) -> str:
    """As in ``the equal and optimal portfolios``."""
    *others, last = names
    return f"the {', '.join(others)} and {last} portfolios" if others else f"the {last} portfolio"
