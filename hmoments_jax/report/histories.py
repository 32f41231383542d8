"""Backtests and series of returns in any form, as named tables over the same periods."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_table, library_of, spelled, wrong_kind
from hmoments_jax.core.labels import check_order
from hmoments_jax.core.plausible import require_simple
from hmoments_jax.frames.labelled import Labelled
from hmoments_jax.frames.matching import as_frame, listed, require_unique
from hmoments_jax.frames.results import LabelledBacktest, periods_of, series_by_date
from hmoments_jax.portfolio import Backtest
from hmoments_jax.portfolio.backtesting.measures import OWN_RATE
from hmoments_jax.report.plots.inputs import require_few
from hmoments_jax.report.plots.portfolios import Dates, unpacked

Run: TypeAlias = Backtest | LabelledBacktest | Labelled | Data
Runs: TypeAlias = Run | Mapping[Any, Run]

_BACKTESTS = Backtest, LabelledBacktest
_LEAST_PERIODS = 3


class History(NamedTuple):
    """One portfolio."""

    name: str
    #: Each period's returns, failed, status and error, and a backtest's turnover.
    periods: pd.DataFrame
    backtest: Backtest | None = None
    #: The return on cash, if it is known.
    risk_free: Any = None
    is_benchmark: bool = False
    #: How many of its periods were left out, since another run lacks them. 0 for a benchmark.
    left_out: int = 0


def _of_backtest(name: str, run: Backtest | LabelledBacktest, dates: Dates) -> History:
    result, index = unpacked(run, dates)
    periods = periods_of(result)[["returns", "failed", "turnover", "status", "error"]]
    rate = run.risk_free if isinstance(run, LabelledBacktest) else None
    return History(name, periods.set_axis(index), result, rate)


def _read(run: Run, name: str | None, argument: str, dates: Dates) -> Iterator[History]:
    """A backtest, or each column of some returns. Rows without labels get a ``RangeIndex``."""
    if isinstance(run, _BACKTESTS):
        yield _of_backtest("portfolio" if name is None else name, run, dates)
        return
    if isinstance(run, list | tuple) and any(isinstance(each, _BACKTESTS) for each in run):
        raise wrong_kind(run, argument, "several backtests as a dict by name")
    if isinstance(run, Labelled):
        run = run.returns
    frame = as_frame(run, argument) if library_of(run) else None
    x = np.asarray(as_table(run if frame is None else frame, argument))
    require_simple(x, argument)
    frame = pd.DataFrame(x) if frame is None else frame
    for label, returns in zip(frame.columns, x.T, strict=True):
        own = f"column {label}" if isinstance(frame.columns, pd.RangeIndex) else spelled(label)
        if x.shape[1] > 1:
            own = own if name is None else f"{name}: {own}"
        elif name is not None or label in (0, ""):
            own = "portfolio" if name is None else name
        columns = {"returns": returns, "failed": False, "status": "ok", "error": ""}
        yield History(own, pd.DataFrame(columns, frame.index))


def _with_labels(histories: list[History], dates: Dates) -> Iterator[History]:
    """Returns without labels take those of another run, or the dates, that are as many."""

    def has_none(index: pd.Index) -> bool:
        return isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)

    known = [each.periods.index for each in histories if not has_none(each.periods.index)]
    known += [] if dates is None else [pd.Index(dates)]
    for each in histories:
        index = each.periods.index
        if has_none(index):
            index = next((other for other in known if len(other) == len(index)), index)
            if dates is not None and len(dates) != len(index) and has_none(index):
                raise InputError(
                    f"dates has {len(dates):,} entries, but {each.name!r} has {len(index):,} "
                    "returns. Pass the date of every row."
                )
        labelled = each._replace(periods=each.periods.set_axis(index))
        require_unique(index, f"The index of {each.name!r}")
        check_order(labelled.periods, repr(each.name), refuse=True)
        yield labelled


def _shared_periods(histories: list[History]) -> pd.Index:
    indexes = [each.periods.index for each in histories]
    shared = functools.reduce(lambda a, b: a[b.get_indexer(a) >= 0], indexes)
    if len(shared) < _LEAST_PERIODS:
        spans = "; ".join(
            f"{each.name!r} runs from {spelled(index[0])} to {spelled(index[-1])}"
            for each, index in zip(histories, indexes, strict=True)
        )
        raise InputError(
            f"A tear sheet needs {_LEAST_PERIODS} periods that all runs share, and there are "
            f"{len(shared)}: {spans}. Give all of them dates in one form, or pass dates."
        )
    return shared


def _during(history: History, shared: pd.Index, rate: Data) -> History:
    """A history over some of its periods, which must follow each other."""
    index = history.periods.index
    places = index.get_indexer(shared)
    if (places < 0).any():
        raise InputError(
            f"The benchmark has no return for {listed(shared[places < 0])}. Its first is for "
            f"{listed(index[:1])}. Give it every period of the runs, in the same form."
        )
    if len(jumps := np.flatnonzero(np.diff(places) != 1)):
        raise InputError(
            f"After {spelled(shared[jumps[0]])}, {history.name!r} has periods that another run "
            "lacks, or has them in another order. Compound all returns to the same periods."
        )
    run, periods = history.backtest, history.periods.iloc[places].set_axis(shared)
    if (history.periods["returns"].iloc[: places[0]] <= -1).any():  # an earlier ruin still counts
        periods = periods.assign(returns=periods["returns"].mask(np.arange(len(shared)) == 0, -1))
    if run is not None:
        measured = "weights", "turnover", "failed"
        cut: Any = {name: np.asarray(getattr(run, name))[places] for name in measured}
        cut |= {"rows": np.arange(len(places)), "returns": periods["returns"].to_numpy()}
        run = dataclasses.replace(run, **cut)
    if library_of(rate) == "pandas":
        rate = np.asarray(series_by_date(rate, shared, "risk_free"))
    left_out = len(index) - len(shared)
    return history._replace(periods=periods, backtest=run, risk_free=rate, left_out=left_out)


def as_histories(
    runs: Runs, benchmark: Run | str | None, risk_free: Data, dates: Dates
) -> list[History]:
    """The runs over the periods that they share, and then a benchmark that is none of them."""
    if isinstance(runs, Mapping):
        found = [
            each
            for name, run in runs.items()
            for each in _read(run, spelled(name), f"runs[{name!r}]", dates)
        ]
    else:
        found = list(_read(runs, None, "runs", dates))
    names = [each.name for each in found]
    require_few(count := len(found), "runs")
    if isinstance(benchmark, str):
        if benchmark not in names:
            raise InputError(f"benchmark is {benchmark!r}, but the runs are {listed(names)}.")
        found = [each._replace(is_benchmark=each.name == benchmark) for each in found]
    elif benchmark is not None:
        other, *more = _read(benchmark, "benchmark", "benchmark", dates)
        if more:
            raise InputError(f"benchmark has {len(more) + 1} columns. Pass one series.")
        found.append(other._replace(is_benchmark=True))
    require_unique(pd.Index([each.name for each in found]), "The tear sheet")
    found = list(_with_labels(found, dates))
    shared = _shared_periods(found[:count])
    usual = next((each.risk_free for each in found if each.risk_free is not None), 0.0)

    def rate(history: History) -> Data:
        own = usual if history.risk_free is None else history.risk_free
        return own if risk_free is OWN_RATE else risk_free

    cut = [_during(each, shared, rate(each)) for each in found]
    return cut[:count] + [each._replace(left_out=0) for each in cut[count:]]
