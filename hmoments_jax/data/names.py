"""Names in files: how they are compared, looked up and shown in messages."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from hmoments_jax.core.errors import InputError, Message, joined

INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
#: A heading that speaks of percent. The sign in "Top 30%" and the ticker PCT belong to names.
PERCENT = re.compile(r"(?<!\d)%|per ?cent|pro[zc]ent|pour ?cent|_pct|(?-i:\b[Pp]ct)|pct_", re.I)


class Caution(Message):
    """A note that is given as a warning, once the file has been read."""


def repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def quoted(text: str) -> str:
    """A cell or a name for a message, cut short if it is very long."""
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


def listed(items: Sequence[str], most: int = 10) -> str:
    """The first few items, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return Message(joined(", ", list(items[:most])), more)


def named(names: Iterable[str]) -> str:
    return listed([quoted(name) for name in names])


def counted(count: int | np.integer, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def tidy(name: str) -> str:
    """A name as it looks, so that it matches however it was saved. 10001.0 is the code 10001."""
    name = " ".join(INVISIBLE.sub("", unicodedata.normalize("NFC", name)).split())
    return name.removesuffix(".0") if re.fullmatch(r"\d{4,}\.0", name) else name


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation: ``Adj. Close`` is ``adjclose``."""
    return "".join(filter(str.isalnum, tidy(name).casefold()))


def position(name: str, names: Sequence[str], what: str) -> int:
    """Where a name is that the caller chose. Case and punctuation count only to break a tie."""
    found = [i for i, other in enumerate(names) if other == name]
    found = found or [i for i, other in enumerate(names) if other and plain(other) == plain(name)]
    if not found:
        choices = named(filter(None, names))
        raise InputError(f"it has no {what} {quoted(name)}. Choose from {choices}.")
    if len(found) > 1:
        raise InputError(f"more than one {what} is named {quoted(name)}. Give each its own name.")
    return found[0]


def chosen(names: list[str], columns: list[str] | None, notes: list[str]) -> Sequence[int]:
    """The positions of the assets that the caller asked for."""
    if columns is None:
        return range(len(names))
    twice = set(repeated(names))
    places = {name: k for k, name in enumerate(names) if name not in twice}
    found = [places[name] if name in places else position(name, names, "asset") for name in columns]
    found = list(dict.fromkeys(found))
    if len(found) < len(names):
        notes.append(f"Kept {len(found):,} of {counted(len(names), 'asset')}, as asked.")
    return found
