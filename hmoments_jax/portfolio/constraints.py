"""What a portfolio must satisfy, and the checks that need no solver."""

import copy
import dataclasses
from collections.abc import Callable, Sequence, Set
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from hmoments_jax.core.errors import ConflictError, InputError, warn
from hmoments_jax.core.inputs import (
    Data,
    as_floats,
    as_number,
    brief,
    has_labels,
    known,
    refuse_labels,
)
from hmoments_jax.core.labels import ByName, refuse_names
from hmoments_jax.core.records import Record, set_fields, static
from hmoments_jax.portfolio.objectives import Objective, as_objective


def _as_vector(value: Data | None, name: str, *, allow_inf: bool = True) -> Array | None:
    """None, one number, or a vector."""
    if value is None:
        return None
    refuse_labels(value, name)
    array = as_floats(value, name, allow_inf=allow_inf)
    if array.ndim > 1:
        raise InputError(
            f"{name} has shape {array.shape}. Pass a number or a vector; for a batch use jax.vmap."
        )
    return array


def _sides(
    lower: Data | None, upper: Data | None, equal: Data | None, rows: int | None
) -> dict[str, Any]:
    """The checked lower and upper side of a limit with so many rows, if that is known yet."""
    if equal is not None and (lower is not None or upper is not None):
        raise InputError("A limit has equal together with lower or upper. Pass one or the other.")
    if equal is None and lower is None and upper is None:
        raise InputError("A limit has no value. Pass lower, upper or both, or pass equal.")
    given = {"lower": lower, "upper": upper} if equal is None else {"equal": equal}
    sides = {name: _as_vector(value, name) for name, value in given.items()}
    require_rows_of(sides, rows or max(side.size for side in sides.values() if side is not None))
    if equal is not None:
        sides = dict.fromkeys(("lower", "upper"), sides["equal"])
    _require_order(sides["lower"], sides["upper"], "row")
    return sides


def require_rows_of(sides: dict[str, Any], rows: int) -> None:
    """Refuse sides that do not suit a limit with so many rows."""
    for name, side in sides.items():
        if side is not None and np.shape(side) not in ((), (rows,)):
            raise InputError(
                f"{name} has {len(side)} numbers, but the limit has {rows} rows. "
                "Pass one number, or one per row."
            )


def _known_side(side: Data | None, default: float) -> np.ndarray | None:
    return np.asarray(default) if side is None else known(side)


def _require_order(lower: Data | None, upper: Data | None, item: str) -> None:
    low, high = _known_side(lower, -np.inf), _known_side(upper, np.inf)
    if low is None or high is None:
        return
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        i = int(np.argmax(empty))
        low, high = (np.broadcast_to(side, empty.shape).flat[i] for side in (low, high))
        place = f" for {item} {i}" if empty.ndim else ""
        raise ConflictError(
            f"No number lies between lower = {low:g} and upper = {high:g}{place}. "
            "Make lower at most upper.",
            constraints=("lower", "upper"),
        )


class LinearLimit(Record):
    """lower ≤ coefficients @ w ≤ upper, or coefficients @ w = equal.

    Args:
        coefficients: One row (p,), or several (r, p). For ``hm.labelled``, a dict, series or table
            by label too, where an asset that is left out has 0.
        lower, upper, equal: One number, or one per row, by label if the rows have labels.
            None and infinity lift a side.

    Examples:
        >>> beta_neutral = hm.portfolio.LinearLimit([1.2, 0.8, -0.5], equal=0.0)
        >>> print(beta_neutral.lower, beta_neutral.upper)
        0.0 0.0
    """

    coefficients: Array
    lower: Array | None
    upper: Array | None

    def __init__(
        self,
        coefficients: Any,
        *,
        lower: Data | None = None,
        upper: Data | None = None,
        equal: Data | None = None,
    ) -> None:
        parts = coefficients if isinstance(coefficients, list | tuple) else [coefficients]
        if any(map(has_labels, parts)):
            given = {"coefficients": coefficients, "lower": lower, "upper": upper, "equal": equal}
            set_fields(self, coefficients=ByName(given), lower=None, upper=None)
            return
        matrix = as_floats(coefficients, "coefficients")
        if matrix.ndim not in (1, 2):
            raise InputError(
                f"coefficients has shape {matrix.shape}. Pass (assets,) or (rows, assets)."
            )
        rows = len(matrix) if matrix.ndim == 2 else 1
        set_fields(self, coefficients=matrix, **_sides(lower, upper, equal, rows))

    def _coefficients(self, assets: int) -> Any:
        refuse_names(self.coefficients, "A LinearLimit")
        if self.coefficients.shape[-1] != assets:
            raise InputError(
                f"A limit has coefficients of shape {self.coefficients.shape}, but there are "
                f"{assets} assets. Pass one column per asset."
            )
        return self.coefficients


class GroupLimit(Record):
    """lower ≤ the total weight of some assets ≤ upper, or that total = equal.

    Args:
        members: The positions of the assets, or a boolean mask (p,). For ``hm.labelled``, their
            names or a mask by label too. New members recompile; the same limit as a
            ``LinearLimit`` of zeros and ones does not.
        lower, upper, equal: One number. None and infinity lift a side.

    Examples:
        >>> hm.portfolio.GroupLimit([True, False, True], upper=0.4).members
        (0, 2)
    """

    lower: Array | None
    upper: Array | None
    members: tuple[int, ...] = static()
    _mask_length: int | None = static(repr=False)

    def __init__(
        self,
        members: Any,
        *,
        lower: Data | None = None,
        upper: Data | None = None,
        equal: Data | None = None,
    ) -> None:
        members = list(members) if isinstance(members, Set) else members
        cells = None if has_labels(members) else known(members)
        if has_labels(members) or (cells is not None and cells.dtype.kind in "OU"):
            sides = _sides(lower, upper, equal, 1)
            set_fields(self, members=ByName(members), _mask_length=None, **sides)
            return
        if cells is None:
            raise InputError("members cannot be traced. Pass a LinearLimit of zeros and ones.")
        mask = cells.dtype == bool
        positions = np.flatnonzero(cells) if mask else cells
        if cells.ndim != 1 or not positions.size or positions.dtype.kind not in "iu":
            raise InputError(
                f"members is {brief(members)}. Pass the positions or the names of one or more "
                "assets, or a boolean mask."
            )
        if positions.min() < 0 or len(set(positions.tolist())) < len(positions):
            raise InputError(
                f"members is {brief(members)}, with a negative or a repeated position. List each "
                "asset once, counting from 0. A mask must be boolean."
            )
        set_fields(
            self,
            members=tuple(sorted(positions.tolist())),
            _mask_length=len(cells) if mask else None,
            **_sides(lower, upper, equal, 1),
        )

    def _coefficients(self, assets: int) -> Any:
        refuse_names(self.members, "A GroupLimit")
        if self._mask_length not in (None, assets):
            raise InputError(
                f"A group has a mask of length {self._mask_length}, but there are {assets} assets. "
                "Pass one entry per asset."
            )
        if self.members[-1] >= assets:
            raise InputError(
                f"A group has the member {self.members[-1]}, but there are {assets} assets. "
                f"Pass positions from 0 to {assets - 1}."
            )
        return np.isin(np.arange(assets), self.members).astype(float)


class Limit(Record):
    """lower ≤ function(m, w) ≤ upper, such as a cap on tracking error or a floor on skewness.

    Args:
        function: A JAX function f(m, w) or f(w) that gives a number or a vector (r,), or an
            objective such as ``MinimumRisk()``, whose value is limited. It must be smooth, but for
            the historical shortfall of m. It is traced at each call, and the optimum can be
            differentiated in what it reads.
        lower, upper: One number, or one per row. None and infinity lift a side.

    Examples:
        >>> x = np.array([[1.0, 4.0], [1.0, 0.0], [-1.0, 4.0], [-1.0, 0.0]]) / 100
        >>> calm = hm.portfolio.Limit(lambda m, w: m.portfolio(w).std, upper=0.015)
        >>> most_mean = hm.portfolio.MVSK(mean=1)
        >>> best = hm.optimize(hm.estimate(x, "sample"), most_mean, hm.Constraints(limits=calm))
        >>> print(np.round(best.weights, 3), round(float(best.multipliers.limits[0]), 3))
        [0.379 0.621] 1.068
    """

    function: Any
    lower: Array | None
    upper: Array | None
    #: What a conflict calls it.
    _name: str = static(repr=False)

    def __init__(
        self,
        function: Objective | Callable[..., Array],
        *,
        lower: Data | None = None,
        upper: Data | None = None,
    ) -> None:
        objective = as_objective(function, "A limit's function")
        if lower is None and upper is None:
            raise InputError("A limit has no value. Pass lower, upper or both.")
        name = (
            type(function).__name__ if objective is function else getattr(function, "__name__", "")
        )
        name = name if name.isidentifier() else ""
        set_fields(self, function=objective, _name=name, **_sides(lower, upper, None, None))


class Constraints(Record):
    """The constraints on weights w, in any mix. None lifts any of them.

    Attributes:
        lower, upper: Bounds: one number, or one per asset (p,), which may be infinite.
        budget: Σw. Without one, the rest earns nothing, as cash does in excess returns.
        limits: A sequence of ``GroupLimit``, ``LinearLimit`` and ``Limit``.
        target_mean: The portfolio's mean, met exactly. For a floor, use
            ``LinearLimit(m.mean, lower=...)``.
        max_leverage: The most that Σ|w| may be.
        current: The weights held now, (p,). Turnover and costs are measured from them.
        max_turnover: The most that Σ|w − current| may be. Purchases and sales both count.
        costs: The cost of trading one unit: one number, or one per asset. Σ costs · |w − current|
            is taken from an objective that is maximised, and added to one that is minimised.

    Examples:
        >>> banks = hm.portfolio.GroupLimit([0, 1], upper=0.3)
        >>> constraints = hm.Constraints(lower=-0.1, upper=0.5, limits=[banks], max_leverage=1.4)
        >>> print(constraints.budget, constraints.max_leverage)
        1.0 1.4
    """

    lower: Data | None = 0.0
    upper: Data | None = None
    budget: Data | None = 1.0
    _: dataclasses.KW_ONLY
    limits: Sequence[GroupLimit | LinearLimit | Limit] = ()
    target_mean: Data | None = None
    max_leverage: Data | None = None
    current: Data | None = None
    max_turnover: Data | None = None
    costs: Data | None = None

    def __post_init__(self) -> None:
        limits: Any = () if self.limits is None else self.limits
        limits = tuple(limits) if isinstance(limits, list | tuple) else (limits,)
        if not all(isinstance(limit, GroupLimit | LinearLimit | Limit) for limit in limits):
            raise InputError(
                "limits holds something else than hm.portfolio.GroupLimit, LinearLimit and Limit. "
                "Pass a list of those."
            )
        values = {name: _as_vector(vars(self)[name], name) for name in ("lower", "upper")}
        for name in ("current", "costs"):
            values[name] = _as_vector(vars(self)[name], name, allow_inf=False)
        leasts = {"budget": None, "target_mean": None, "max_leverage": 0, "max_turnover": 0}
        for name, least in leasts.items():
            if vars(self)[name] is not None:
                values[name] = as_number(vars(self)[name], name, least=least)
        set_fields(self, limits=limits, **values)

        lengths = {name: len(v) for name, v in values.items() if v is not None and v.ndim}
        if len(set(lengths.values())) > 1:
            listed = " and ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(f"The lengths differ: {listed} numbers. Pass one per asset.")
        _require_order(self.lower, self.upper, "asset")
        if self.current is None and (self.max_turnover is not None or self.costs is not None):
            raise InputError(
                "max_turnover and costs are measured from the weights held now. Pass current, "
                "which is 0 for a start from cash."
            )
        if self.costs is not None and (costs := known(self.costs)) is not None and costs.min() < 0:
            raise InputError(f"costs holds {costs.min():g}. Pass costs of at least 0.")


def functions_in(constraints: Constraints) -> list[Any]:
    """Those of its limits, each an objective or the problem that one has posed."""
    return [limit.function for limit in constraints.limits if isinstance(limit, Limit)]


def with_functions(constraints: Constraints, change: Callable[[Any], Any]) -> Constraints:
    """The constraints with each limit's function changed."""
    constraints, limits = copy.copy(constraints), tuple(map(copy.copy, constraints.limits))
    for limit in limits:
        if isinstance(limit, Limit):
            set_fields(limit, function=change(limit.function))
    set_fields(constraints, limits=limits)
    return constraints


def side_of(side: Data | None, default: float, length: int, dtype: DTypeLike) -> Array:
    """A bound as a vector, with the default in place of None."""
    return jnp.broadcast_to(jnp.asarray(default if side is None else side, dtype), (length,))


def require_possible(constraints: Constraints, assets: int, available: Array | bool = True) -> None:
    """Refuse constraints of the wrong length, and known bounds that cannot meet the budget."""
    for name in ("lower", "upper", "current", "costs"):
        value = getattr(constraints, name)
        if value is not None and np.shape(value) not in ((), (assets,)):
            raise InputError(
                f"{name} has shape {np.shape(value)}, but there are {assets} assets. "
                "Pass one number, or one per asset."
            )
    for limit in constraints.limits:
        if not isinstance(limit, Limit):
            limit._coefficients(assets)
    budget = None if constraints.budget is None else known(constraints.budget)
    mask = known(available)
    if budget is None or mask is None or not mask.any():
        return
    among = np.broadcast_to(mask, assets)
    assets, noun = int(among.sum()), "assets" if among.all() else "available assets"
    for name, sign, remedy in (("lower", 1, "at most"), ("upper", -1, "at least")):
        bounds = _known_side(getattr(constraints, name), -sign * np.inf)
        if bounds is None:
            continue
        bounds = bounds[among] if bounds.ndim else bounds
        total = bounds.sum() * (assets / bounds.size)
        slack = 8 * np.finfo(bounds.dtype).eps * np.abs(bounds).sum() * (assets / bounds.size)
        trade = "short sale" if sign > 0 else "purchase"
        barred = f"{name} is 0, which allows no {trade}." if not bounds.any() else ""
        if barred and budget == 0:
            remedy = f"Pass {name}=None, or {name}={-sign / 10}."
            warn(f"{barred} With a budget of 0, every weight is then 0. {remedy}", argument=name)
        if sign * (total - budget) > slack:
            raise ConflictError(
                f"The {name} bounds of the {assets} {noun} add to {total:.10g}, so the weights "
                f"cannot add to the budget of {budget:g}. Make the {name} bound {remedy} "
                f"{budget / assets:.6g} on average, or change the budget.{barred and ' '}{barred}",
                constraints=(name, "budget"),
            )
