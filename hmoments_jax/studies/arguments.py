"""Checks of the arguments that studies share."""

from typing import Any

import numpy as np

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count, require_key, wrong_kind
from hmoments_jax.studies.engine import Runner


def require_runner(run: Runner) -> None:
    if not isinstance(run, Runner):
        raise wrong_kind(run, "run", "hm.studies.Runner(key, replications)")
    require_key(run.key)


def listed(values: Any) -> list[Any]:
    """Several values, or one alone, as a list."""
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]


def as_sizes(values: Any, name: str, least: int = 1) -> list[int]:
    """The distinct sizes along one side of a study's grid, in the order given."""
    sizes = [as_count(each, name, least) for each in listed(values)]
    if not sizes:
        raise InputError(f"The study has no cells. Pass at least one {name}.")
    return list(dict.fromkeys(sizes))
