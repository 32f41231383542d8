"""Limits and objectives that name assets or groups, put in the order of a table's columns."""

import copy
from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError, warn
from hmoments_jax.core.labels import ByName
from hmoments_jax.core.records import set_fields
from hmoments_jax.frames import matching
from hmoments_jax.portfolio import GroupLimit, Limit, LinearLimit, RiskParity

T = TypeVar("T")


def _labels_in(group: Hashable) -> list[Hashable]:
    """What an asset's entry in ``groups`` answers to. A tuple is one label, and several too."""
    if isinstance(group, frozenset):
        return sorted(group, key=str)
    return [group, *group] if isinstance(group, tuple) else [group]


def group_limit(groups: list[Hashable] | None, group: Hashable, sides: Any) -> GroupLimit:
    """The limit (lower, upper) on the assets that are in a group."""
    labels = [_labels_in(each) for each in groups or []]
    members = [i for i, own in enumerate(labels) if group in own]
    if not members:
        known = matching.listed(dict.fromkeys(label for own in labels for label in own))
        advice = f"The groups are {known}." if known else "Pass groups to hm.labelled."
        raise InputError(f"group_limits names {group!r}, which no asset is in. {advice}")
    if np.shape(sides) != (2,):
        raise InputError(f"The limit of {group!r} is {sides!r}. Pass (lower, upper).")
    return GroupLimit(members, lower=sides[0], upper=sides[1])


def limit_in_order(
    limit: GroupLimit | LinearLimit | Limit, assets: pd.Index
) -> GroupLimit | LinearLimit | Limit:
    """The limit by position."""
    if isinstance(limit, Limit):
        return limit
    given: Any = limit.members if isinstance(limit, GroupLimit) else limit.coefficients
    if isinstance(given, ByName):
        if isinstance(limit, GroupLimit):
            members = matching.members_by_name(given.value, assets, "members")
            return GroupLimit(members, lower=limit.lower, upper=limit.upper)
        sides = dict(given.value)
        names, rows = matching.rows_by_asset(sides.pop("coefficients"), assets, "coefficients")
        return LinearLimit(rows, **{k: matching.by_asset(v, names, k) for k, v in sides.items()})
    if isinstance(limit, GroupLimit) and limit._mask_length is None:
        places = assets.get_indexer(pd.Index(given))
        if (places >= 0).all() and set(places) != set(given):
            doubt = f"The members {list(given)} of a group are taken as positions, from 0. "
            warn(
                doubt, "If they are the assets' names, pass them as a pd.Index.", argument="members"
            )
    return limit


def objective_in_order(objective: T, assets: pd.Index) -> T:
    """The objective by position."""
    if isinstance(objective, RiskParity) and isinstance(shares := objective.shares, ByName):
        objective = copy.copy(objective)
        set_fields(objective, shares=matching.by_asset(shares.value, assets, "shares"))
        RiskParity.__post_init__(objective)
    return objective
