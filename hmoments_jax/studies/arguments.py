"""Checks of the arguments that studies share."""

from typing import Any

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count, as_list, require_key, wrong_kind
from hmoments_jax.studies.engine import Runner


def require_runner(run: Runner) -> None:
    if not isinstance(run, Runner):
        raise wrong_kind(run, "run", "hm.studies.Runner(key, replications)")
    require_key(run.key)


def as_sizes(values: Any, name: str, least: int = 1) -> list[int]:
    """The sizes along one side of a study's grid, in the order given."""
    sizes = [as_count(each, name, least) for each in as_list(values)]
    if not sizes:
        raise InputError(f"The study has no cells. Pass at least one {name}.")
    return sizes
