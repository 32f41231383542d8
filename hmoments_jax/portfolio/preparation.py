"""What comes before a search: the input is checked, and users' code is traced."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, brief, is_tracing, known
from hmoments_jax.core.kernel import T, disposable
from hmoments_jax.core.plausible import Summary, check_means
from hmoments_jax.core.tracing import is_ours, trace
from hmoments_jax.moments.comoments import variances_of
from hmoments_jax.moments.with_rows import WithRows
from hmoments_jax.portfolio.constraints import (
    Constraints,
    functions_in,
    require_possible,
    with_functions,
)
from hmoments_jax.portfolio.formulation import available_in, pose
from hmoments_jax.portfolio.objectives import Function, Objective, Problem
from hmoments_jax.portfolio.sources import as_source, comoments_of, count_assets


def is_theirs(function: Objective | Problem) -> bool:
    """Whether it holds a user's code, or has been posed with that traced."""
    return isinstance(function, Function | Problem) or not is_ours(function)


def as_it_is_now(problem: Problem, *beside: Any) -> Problem:
    """The problem with a user's functions traced, to be solved with the arrays beside it."""
    w = problem.variances
    value = trace(problem.value, w, beside=(problem, *beside))
    arguments = {"status": (w,), "denominator": (w,), "rounded": (w, problem.size)}
    others: dict[str, Any] = {
        name: trace(function, *given, beside=(value, problem, *beside))
        for name, given in arguments.items()
        if (function := getattr(problem, name)) is not None
    }
    return dataclasses.replace(problem, value=value, **others)


def prepare(
    m: Any, constraints: Constraints, objective: Objective, *rows: Any, start: Any = None
) -> tuple[Any, int, Constraints]:
    """The checked source, its number of assets, and the constraints with users' code traced."""
    if not isinstance(constraints, Constraints):
        raise InputError(
            f"constraints is {brief(constraints)}. Pass hm.Constraints(...); for none at all, "
            "hm.Constraints(lower=None, budget=None)."
        )
    functions = functions_in(constraints)
    m = as_source(m, [objective, *functions], *rows)
    if m is not None:
        assets = count_assets(m)
    elif start is not None:
        start = as_floats(start, "start")
        assets = (1, *start.shape)[-1]
    else:
        raise InputError("m is None, so the number of assets is unknown. Pass m, or pass start.")
    require_possible(constraints, assets, available_in(m))
    if isinstance(m, WithRows) and ("rows",) in (each._reads() for each in (objective, *functions)):
        m.require_rows()

    def traced(function: Objective) -> Objective | Problem:
        if not is_theirs(function):
            return function
        problem = pose(m, function, constraints, start).undivided()
        return as_it_is_now(problem, m, constraints, objective, start)

    return m, assets, with_functions(constraints, traced) if functions else constraints


def program_for(
    function: Callable[..., T], constraints: Constraints, *others: Any
) -> Callable[..., T]:
    """A kernel, or its disposable form if the limits or other objectives hold users' code."""
    theirs = any(map(is_theirs, [*functions_in(constraints), *others]))
    return disposable(function) if theirs else function


def check_targets(means: Data, name: str, m: Any, constraints: Constraints) -> None:
    """Warn if even the least of some target means is far beyond every asset's, as a year's is."""
    cells, budget, mean = known(means), known(constraints.budget), known(m.mean)
    if cells is None or budget is None or mean is None or is_tracing() or not budget:
        return
    least = np.abs(cells).min() / np.abs(budget)
    if least <= np.abs(mean).max():
        return
    if (variances := variances_of(comoments_of(m).covariance)) is not None:
        check_means(least, name, Summary(np.abs(mean).max(), np.nanmax(variances) ** 0.5))
