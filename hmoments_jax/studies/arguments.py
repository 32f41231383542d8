"""Checks of the arguments that studies share."""

from collections.abc import Iterable

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count, require_key, wrong_kind
from hmoments_jax.studies.engine import Runner


def require_runner(run: Runner) -> None:
    if not isinstance(run, Runner):
        raise wrong_kind(run, "run", "hm.studies.Runner(key, replications)")
    require_key(run.key)


def require_list(values: object, name: str) -> None:
    if not isinstance(values, Iterable) or getattr(values, "ndim", 1) != 1:
        raise wrong_kind(values, name, "a list of whole numbers")


def as_lengths(periods: Iterable[int], least: int) -> list[int]:
    """The distinct sample lengths, shortest first."""
    require_list(periods, "periods")
    lengths = sorted({as_count(n, "A sample length", least) for n in periods})
    if not lengths:
        raise InputError("periods is empty. Pass at least one sample length.")
    return lengths
