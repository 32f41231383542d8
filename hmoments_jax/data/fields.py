"""Whether columns are the fields of one asset, by their names or their shape, and which to read."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from hmoments_jax.core.errors import InputError, Message, Option, advice
from hmoments_jax.data.names import Caution, named, plain, position, quoted, repeated
from hmoments_jax.data.options import Options

# Patterns for names without case or punctuation. Returns and prices have the most fitting first.
_CLOSE = "(clos(e|ing)|schluss|cl[oô]ture|cierre|chiusura|fechamento|zamkni[eę]cie|收盘|終値|종가)"
_CLOSE += "(price|kurs|价)?"
_ADJUSTED = "(adj|adjusted|ajust[a-zé]+|bereinigter|调整后?|調整後)"
_RETURNS = "ret dlyret mthret totalreturn return returns dailyreturn monthlyreturn retx".split()  # noqa: SIM905
_PRICES = [f"adjusted|{_ADJUSTED}{_CLOSE}|{_CLOSE}{_ADJUSTED}", _CLOSE, "closelast", "pxlast"]
_PRICES += ["lastprice", "price", "prices", "prc", "dlyprc", "mthprc", "nav"]
_PRICES += ["last|kurs|zuletzt|cours|dernier|[uú]ltimo|precio|prezzo|preço|цена"]
_BESIDE = "(px)?open(price)?|er[oö]ffn[a-z]*|ouverture|a[pb]ertura|otwarcie|开盘价?|始値|시가"
_BESIDE += "|(px|total|24h)?[vw]olum(en?|i)(24h)?|成交量|出来高|거래량|market(caps?|capitali.ation)"
_ROLES = [*_RETURNS, *_PRICES, _BESIDE, "high", "low", "vol|dividends|stocksplits|capitalgains"]
_ROLE = re.compile("|".join(f"(?P<r{k}>{pattern})" for k, pattern in enumerate(_ROLES)))
_KINDS = ["returns"] * len(_RETURNS) + ["prices"] * len(_PRICES) + ["beside"] + ["other"] * 3
_MARKS = " ._-:|/,()[]'"
# An index of stocks has members called OPEN and NAV, and no asset has this many fields.
_MOST_FIELDS = 50


def _role(name: str) -> int | None:
    """Which known field a name is, perhaps after a number as in "4. close"."""
    found = _ROLE.fullmatch(plain(re.sub(r"^\d\. ", "", name)))
    return int(str(found.lastgroup)[1:]) if found else None


def kind_of(field: str) -> str | None:
    """``returns`` or ``prices``, if a field's name says so."""
    role = _role(field)
    return _KINDS[role] if role is not None and _KINDS[role] in ("returns", "prices") else None


def are_fields(names: Sequence[str]) -> bool:
    roles = [_role(name) for name in set(names) if name]
    return 2 * roles.count(None) < len(roles)


def are_quotes(names: Sequence[str]) -> bool:
    """Whether columns are the Open, Close and Volume of one asset, and not an asset each."""
    roles = set(map(_role, names))
    kinds = {None if role is None else _KINDS[role] for role in roles}
    if "prices" not in kinds or (len(names) > _MOST_FIELDS and len(roles) < 5):
        return False
    return "beside" in kinds or (len(roles) > 1 and None not in kinds)


def _split(name: str, field: str | None) -> tuple[str, str]:
    """The asset and the field in a name such as AAA.Close or Close_AAA. Else the name, twice."""
    cuts = [i for i, letter in enumerate(name[:100]) if letter in _MARKS]
    pairs = [(name[:i], name[i:]) for i in cuts] + [(name[i:], name[:i]) for i in cuts[::-1]]
    for asset, part in ((a.strip(_MARKS), b.strip(_MARKS)) for a, b in pairs):
        is_field = plain(part) == plain(field) if field else _role(part) is not None
        if asset and is_field and _role(name) is None:
            return asset, part
    return name, name


def split_names(names: list[str], options: Options) -> tuple[list[str], list[str]] | None:
    """The asset and the field of each column of a wide table, unless each column is an asset."""
    whole = set(map(plain, names)) if options.columns or options.field else set()
    if options.field and plain(options.field) in whole:
        return names, names
    if not options.field and whole and whole.issuperset(map(plain, options.columns or ())):
        return None
    if not options.field and not options.columns and are_quotes(names):
        return names, names
    if options.field or any(_split(name, None)[0] != name for name in names[:12]):
        assets, fields = map(list, zip(*(_split(n, options.field) for n in names), strict=True))
        kinds = {_KINDS[role] for role in map(_role, set(fields)) if role is not None}
        several = any(_role(asset) is None for asset in repeated(assets))
        if options.field or (several and "prices" in kinds and kinds & {"beside", "other"}):
            return assets, fields
    return None


def choose_field(fields: Sequence[str], options: Options, notes: list[str]) -> int:
    """The position of the field to read: returns before prices, and adjusted prices first."""
    if options.field is not None:
        return position(options.field, fields, "field")
    if len(fields) == 1:
        return 0
    kinds = ["prices"] if options.kind == "prices" else ["returns", "prices"]
    known = [field for field in fields if kind_of(field) in kinds]
    if not known:
        cause = f"it has the fields {named(fields)}."
        raise InputError(cause, advice(" Pass the one to read, as in", "field", fields[-1]))
    chosen = position(min(known, key=lambda field: _role(field) or 0), fields, "field")
    others = [field for field in fields if field != fields[chosen]]
    notes.append(f"Read the field {fields[chosen]!r}, and left out {named(others)}.")
    return chosen


def close_by_shape(values: np.ndarray, names: list[str], notes: list[str]) -> int | None:
    """The closing price, if columns with unknown names behave as the quotes of one asset do.

    Where they only may be such, that is an error or a caution, by the weight of the evidence.
    """
    values = values[-250:, :16]
    levels = np.flatnonzero(~(values < 0).any(axis=0) & (values > 0).any(axis=0))
    logs = np.log(values[np.ix_((values[:, levels] > 0).all(axis=1), levels)])
    if len(logs) < 3 or len(levels) < 2:
        return None
    steps = np.diff(logs, axis=0)
    move, size = np.median(np.abs(steps), axis=0), np.median(logs, axis=0)
    # A volume is a large count that jumps about its level, where a price wanders.
    is_whole = np.nansum(values[:, levels] % 1, axis=0) == 0
    is_large = (size > size.min() + np.log(1000)) & (is_whole | (size > np.log(1e6)))
    reverts = np.sum(steps[1:] * steps[:-1], axis=0) < -0.2 * np.sum(steps**2, axis=0)
    jumps = (move > max(0.15, 5 * move.min())) & (logs.std(axis=0) < 1.5 * steps.std(axis=0))
    volumes = jumps & ((is_whole & ~is_whole.all()) | (is_large & reverts))
    # A market value is its price many times over.
    price = int(np.argmin(size))
    alike = np.median(np.abs(steps - steps[:, [price]]), axis=0) < 0.1 * move[price]
    amounts = volumes | (alike & (size > size[price] + np.log(1e5)))

    bars = _bars(logs, move, size)
    # In a few rows assets enclose one another by chance, but none starts where another ended.
    if bars and len(logs) < 20 and not amounts.any() and _lead(logs, bars[3], bars[2]) < 0.6:
        bars = None
    if bars is None and not amounts.any():
        return None
    guess = int(np.argmin(amounts))
    if bars is None:
        cause = f"{named(names[j] for j in levels[amounts])} may hold a volume or a market value."
    else:
        high, low, opening, guess = bars
        inside = named(names[j] for j in levels[sorted({opening, guess})])
        bounds = f"{quoted(names[levels[low]])} and {quoted(names[levels[high]])}"
        cause = f"{bounds} enclose {inside}, as an asset's low and high do."
        is_all = len(names) <= 16 and len(levels) == 4 + amounts.sum()
        if len(logs) >= 10 and _lead(logs, guess, opening) > 0.5 and is_all:
            notes.append(f"{cause} Read {quoted(names[levels[guess]])} as the close.")
            return int(levels[guess])
    field = Option("field", names[levels[guess]])
    assets = advice(", or name the assets, as in", "columns", [names[j] for j in levels[:2]])
    remedy = Message(" Pass the field to read, as in ", field, assets)
    if bars is not None and amounts.any():
        raise InputError(cause, remedy)
    notes.append(Caution("Reading each column as an asset, but ", cause, remedy))
    return None


def _lead(logs: np.ndarray, i: int, j: int) -> float:
    """Near 1 if column j starts where column i last was, as an open does after a close."""
    near, far = (np.abs(logs[1:, a] - logs[:-1, b]).mean() + 1e-12 for a, b in ((j, i), (i, j)))
    return float(1 - near / far)


def _bars(logs: np.ndarray, move: np.ndarray, size: np.ndarray) -> tuple[int, ...] | None:
    """A high, a low, an open and a close that are neighbours. The last two may be the same."""
    above = np.asarray((logs[:, :, None] >= logs[:, None, :]).mean(axis=0) > 0.97)  # bad ticks
    near = np.abs(size[:, None] - size) < 15 * np.minimum(move[:, None], move) + 0.01
    for high, low in np.argwhere(above & ~above.T & near).tolist():
        inside = set(np.flatnonzero(above[high] & above[:, low]).tolist()) - {high, low}
        spread = logs[:, high] - logs[:, low]
        alone = [(i, i) for i in inside if len(logs) >= 40]
        for pair in [*itertools.combinations(sorted(inside), 2), *alone]:
            i, j = sorted(pair, key=lambda k: _lead(logs, k, sum(pair) - k))
            # Assets that lie close drift apart slowly, and a bar is drawn anew in each period.
            change = np.abs(np.diff(logs[:, i] - logs[:, low if i == j else j])).mean()
            is_new = change > 0.2 * spread.mean() and (i == j or not above[i, j] | above[j, i])
            is_tied = i != j and (spread.std() < 0.02 * spread.mean() or _lead(logs, j, i) > 0.99)
            is_rebased = spread[0] == 0 and len(logs) < 30
            if (is_new or is_tied) and np.ptp([high, low, i, j]) <= 4 and not is_rebased:
                return high, low, i, j
    return None
