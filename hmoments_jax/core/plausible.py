"""Whether known numbers can be what the user says they are: per period, and of the right sign.

Each judgement is a doubt, since odd numbers are sometimes right. Traced input is not judged.
"""

from typing import NamedTuple

import numpy as np

#: A price that grows this many times in one period has more often had its decimal mark slip.
_JUMP = 11
#: So has one that grows or shrinks this many times and comes back at once.
_SPIKE = 5
#: Pence in place of pounds leave less than this share of a price.
_COLLAPSE = 0.02


class Doubt(NamedTuple):
    """Some cells of a table, and what is odd about them, as in "a gain above 1000%"."""

    cells: np.ndarray
    reason: str


def odd_moves(returns: np.ndarray) -> Doubt | None:
    """The gravest doubt about single simple returns (n, p) in fractions, which may have gaps."""
    if not ((returns > _SPIKE - 1) | (returns < _COLLAPSE - 1)).any():
        return None
    growth = 1 + returns
    later = np.concatenate([growth[1:], np.ones_like(growth[:1])])
    with np.errstate(over="ignore", invalid="ignore"):
        undone = (np.maximum(growth, later) > _SPIKE) & (np.abs(growth * later - 1) < 0.3)
    doubts = (
        Doubt(growth < 0, "a loss above 100%"),
        Doubt(undone & (growth < 1), "a fall that the next period undoes"),
        Doubt(growth > _JUMP, f"a gain above {_JUMP - 1:.0%}"),
        Doubt(undone, "a gain that the next period undoes"),
        Doubt((growth > 0) & (growth < _COLLAPSE), f"a loss above {1 - _COLLAPSE:.0%}"),
    )
    return next((doubt for doubt in doubts if doubt.cells.any()), None)
