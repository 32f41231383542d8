"""Errors and warnings. Their facts are fields, so that nobody has to read a message."""

import inspect
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

__all__ = ["CellError", "ConflictError", "InputError", "InputWarning", "TooFewRowsError"]
__all__ += ["CheckpointError", "FileError", "ReplicationWarning"]

#: The modules whose frames may lie between a user's call and a warning.
_BETWEEN = {"hmoments_jax", "functools", "dataclasses", "contextlib", "jax", "numpyro"}


class Option(NamedTuple):
    """An option of the file reader with a value, which Python and the command spell differently."""

    name: str
    value: Any


class Message(str):
    """Text that remembers the options that it mentions. It spells them as Python does."""

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> "Message":
        flat = tuple(each for part in parts for each in getattr(part, "parts", [part]))
        self = super().__new__(cls, _joined(flat, lambda name, value: f"{name}={value!r}"))
        self.parts = flat
        return self

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, ("".join(self),)  # a copy, or a user's pickle, is plain text

    def spelled(self, spell: Callable[[str, Any], str]) -> str:
        """The text, with ``spell(name, value)`` for each option."""
        return _joined(self.parts, spell)


def _joined(parts: tuple[str | Option, ...], spell: Callable[[str, Any], str]) -> str:
    return "".join(spell(*part) if isinstance(part, Option) else part for part in parts)


def joined(separator: str, parts: list[Any]) -> Message:
    """``separator.join(parts)``, for parts that may be or hold options."""
    return Message(*[each for part in parts for each in (separator, part)][1:])


def advice(before: str, name: str, *values: Any, after: str = ".") -> Message:
    """A sentence that ends with an option, or with several of its values joined by "or"."""
    return Message(before, " ", joined(" or ", [Option(name, each) for each in values]), after)


def message_of(cause: object) -> Message:
    """The message of any error, warning or note."""
    if isinstance(cause, _Facts):
        cause = cause.args[0]
    return cause if isinstance(cause, Message) else Message(str(cause))


class _Facts(Exception):
    """Takes the parts of its message, and its fields by keyword."""

    options: list[tuple[str, Any]]

    def __init__(self, *parts: str | Option, **fields: Any) -> None:
        super().__init__(message := Message(*parts))
        options = [tuple(part) for part in message.parts if isinstance(part, Option)]
        vars(self).update({"options": options} | fields)


class InputError(_Facts, ValueError):
    """Input that cannot be used, and the base of every error here. The message has the remedy.

    Attributes:
        options: (name, value) for each option of the file reader that the message mentions.

    Examples:
        >>> try:
        ...     hm.covariance([[0.1, 0.2], [0.3, np.nan]])
        ... except hm.errors.InputError as error:
        ...     print(type(error).__name__, error.argument, error.index)
        CellError x (1, 1)
    """


class CellError(InputError):
    """The cell at ``index`` of the array called ``argument`` is not a finite number."""

    argument: str
    index: tuple[int, ...]


class TooFewRowsError(InputError):
    """The sample has ``rows`` rows, and the method needs ``least``."""

    rows: int
    least: int


class ConflictError(InputError):
    """No weights meet the ``constraints`` together, named as in ``("budget", "limits[0]")``."""

    constraints: tuple[str, ...]


class FileError(InputError):
    """The file at ``path`` cannot be read as it stands, or cannot be written."""

    path: str


class CheckpointError(FileError):
    """The checkpoint at ``path`` is damaged, or is of another run. It was left as it is."""


class InputWarning(_Facts, UserWarning):
    """The ``argument`` was used, but looks like a slip. ``options`` is as in ``InputError``."""

    argument: str


#: How often this thread has called ``warn``.
WARNING_COUNT = ContextVar("WARNING_COUNT", default=0)


def warn(*parts: str | Option, argument: str) -> None:
    """Give an ``InputWarning`` that points at the user's line, however deep the doubt arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    WARNING_COUNT.set(WARNING_COUNT.get() + 1)
    warnings.warn(InputWarning(*parts, argument=argument), stacklevel=level)


class ReplicationWarning(_Facts, UserWarning):
    """A summary left out ``failures`` replications, of which ``first_failure`` is the first."""

    failures: int
    first_failure: int
