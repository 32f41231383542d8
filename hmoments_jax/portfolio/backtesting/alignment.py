"""Whether a table that goes with the returns has their rows, and their assets in their order."""

import collections
from collections.abc import Hashable, Sequence
from typing import Any

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import library_of, spelled
from hmoments_jax.core.labels import check_dates, check_names, check_order


def require_same_rows(tables: dict[str, Any], x: Any) -> None:
    """Refuse named tables as long as x whose rows are not its periods, or not each other's."""
    indexed = {
        name: each for name, each in ({"x": x} | tables).items() if library_of(each) == "pandas"
    }
    names = list(indexed)
    for i, name in enumerate(names):
        table = indexed[name]
        for earlier in names[:i]:
            check_dates(indexed[earlier], earlier, table, name, refuse=True)
            ours, theirs = indexed[earlier].index, table.index
            if not ours.equals(theirs) and set(ours) == set(theirs):  # labels that are not dates
                row = next(i for i in range(len(ours)) if ours[i] != theirs[i])
                raise InputError(
                    f"{name} has the rows of {earlier} in another order: row {row} is "
                    f"{spelled(theirs[row])}, not {spelled(ours[row])}. Put them in one order."
                )
        if name in tables:
            check_order(table, name, refuse=True)


def order_of_assets(columns: Sequence[Hashable], assets: Sequence[Hashable]) -> list[int]:
    """The positions of the columns, once each full set of the assets is in the assets' order.

    Columns with several levels, such as a characteristic and an asset, can hold several sets.
    """
    rank = {asset: i for i, asset in enumerate(assets)}
    sets = collections.defaultdict(list)
    for place, label in enumerate(columns):
        parts = label if isinstance(label, tuple) and label not in rank else (label,)
        for level, part in enumerate(parts):
            if part in rank:
                sets[parts[:level], parts[level + 1 :]].append((rank[part], place))
    order = list(range(len(columns)))
    for members in sets.values():
        if len(members) == len(dict(members)) == len(assets):
            for (_, place), (_, source) in zip(members, sorted(members), strict=True):
                order[place] = source
    return order


def require_same_assets(table: Any, name: str, x: Any) -> None:
    """Refuse a table with the assets of x in another order, and doubt one with only some."""
    if not all(library_of(each) and hasattr(type(each), "columns") for each in (table, x)):
        return
    columns = list(table.columns)
    for place, source in enumerate(order_of_assets(columns, list(x.columns))):
        if place != source:
            raise InputError(
                f"{name} has the assets of x in another order: column {place} is "
                f"{columns[place]!r}, where {columns[source]!r} belongs. Put them in one order, or "
                "use hm.labelled, which matches them by name."
            )
    check_names(x, "x", table, name)
