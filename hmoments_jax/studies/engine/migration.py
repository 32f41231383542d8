"""What has changed in results since their checkpoint was begun.

In the batches that lack it, a new status reads as zeros and a new ratio as NaN. Later batches hold
a new leaf after all the others, and a leaf whose dtype has changed is stored in its old one, so
that the header stays true of them.
"""

import math
from typing import Any

import numpy as np
from jax.extend import core

from hmoments_jax.studies.engine.layout import LAW_STATUS, Arrays, are_ratios, stored_arrays
from hmoments_jax.studies.engine.summary import Totals

#: The ends of the paths of the statuses that release 0.1.0 did not have. A status of 0 is ``OK``.
_ADDED = ("._fit_status",)
#: Likewise of the leaves that were not floats.
_RECAST = (LAW_STATUS, "[<flat index 0>].folded")


def holds_a_fit(jaxpr: core.Jaxpr) -> bool:
    """Whether a function searches a likelihood, which release 0.1.0 did by other steps."""
    return any(
        each.params.get("name") == "_by_quasi_newton"
        or any(map(holds_a_fit, core.jaxprs_in_params(each.params)))
        for each in jaxpr.eqns
    )


class Migration:
    """Between the leaves that a header describes and those of the result today."""

    def __init__(self, saved: list[dict[str, Any]], today: list[dict[str, Any]]) -> None:
        dtypes = {leaf["path"]: leaf["dtype"] for leaf in saved}
        paths = [each["path"] for each in today]
        self._ratios = are_ratios(paths)
        self._added = [
            (ratio or path.endswith(_ADDED)) and path not in dtypes
            for path, ratio in zip(paths, self._ratios, strict=True)
        ]
        self._leaves = [
            each | {"dtype": dtypes.get(each["path"], each["dtype"])}
            if each["path"].endswith(_RECAST)
            else each
            for each in today
        ]
        #: Today's description, as it would have been then.
        self.results = [
            leaf for leaf, new in zip(self._leaves, self._added, strict=True) if not new
        ]
        self._order = np.argsort(self._added, kind="stable")

    def to_store(self, leaves: Arrays) -> Arrays:
        return [leaves[i].astype(self._leaves[i]["dtype"], copy=False) for i in self._order]

    def leaves(self, content: bytes, like: list[Any], rows: tuple[int, ...] = ()) -> Arrays:
        """Stored leaves with so many rows, given anything with today's dtypes."""
        found = dict(zip(self._order, stored_arrays(content), strict=False))
        return [
            found[i].view(leaf["dtype"]).astype(each.dtype, copy=False)
            if i in found
            else np.full((*rows, *leaf["shape"]), np.nan if self._ratios[i] else 0, each.dtype)
            for i, (each, leaf) in enumerate(zip(like, self._leaves, strict=True))
        ]

    def totals(self, content: bytes) -> Arrays:
        """Stored totals, whose vectors hold all the leaves end to end."""
        sizes = [math.prod(leaf["shape"]) for leaf in self._leaves]
        old, stored = ~np.repeat(self._added, sizes), Totals._make(stored_arrays(content))
        if len(stored.mean) == len(old):
            return list(stored)
        mean, squares = np.zeros((2, len(old)), stored.mean.dtype)
        squares[np.repeat(self._ratios, sizes) & (stored.successes > 0)] = np.nan
        mean[old], squares[old] = stored.mean, stored.squares
        return list(stored._replace(mean=mean, squares=squares))
