"""A random table, however it is written, reads as itself or is refused with the cause."""

import calendar
import csv
import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm

DAYS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%Y-%m-%d 16:00"]
MONTHS = ["%Y-%m", "%b %Y", "%Y%m"]
NAMES = ["AAA", "BRK.B", "Łódź 20", "Gold, spot", "日経", "S&P 500", "Mkt-RF", "x"]


def random_table(rng, layout):
    """Returns or prices, daily or monthly, as calm as bonds or as wild as a new coin."""
    monthly, prices = (rng.random(2) < 0.5) | [layout is years_by_months, layout is quotes]
    n, p = rng.choice([4, 15, 70]), rng.integers(1, 7)
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=int(rng.integers(8000)))
    dates = pd.date_range(start, periods=n, freq="ME" if monthly else "B", name="date", unit="us")
    values = rng.normal(0, rng.choice([0.003, 0.02, 0.06], p), (n, p))
    if prices:
        wild = rng.choice([1, 4], p)
        values = rng.choice([1, 100, 2000, 40_000], p) * np.exp((wild * values).cumsum(axis=0))
    names = rng.permutation(NAMES)[:p].tolist()
    return pd.DataFrame(values.round(4), dates, names), monthly, prices


def wide(names, dates, cells):
    return [["date", *names], *([date, *row] for date, row in zip(dates, cells, strict=True))]


def across(names, dates, cells):
    return list(zip(*wide(names, dates, cells), strict=True))


def long(names, dates, cells):
    rows = wide(names, dates, cells)[1:]
    entries = [[row[0], name, row[j]] for row in rows for j, name in enumerate(names, 1)]
    return [["date", "ticker", "value"], *entries]


def own_dates(names, dates, cells):
    """Every other asset runs backwards, so that no row holds one date."""
    header, *rows = wide(names, dates, cells)
    columns = [
        [("date", header[j]), *((row[0], row[j]) for row in rows[:: (-1) ** j])]
        for j in range(1, len(header))
    ]
    return [list(itertools.chain(*pairs)) for pairs in zip(*columns, strict=True)]


def quotes(names, dates, cells):
    """Each asset has a close among other fields, whose numbers must not be read."""
    header = [f"{name}.{field}" for name in names for field in ("Volume", "Close", "Open")]
    return wide(header, dates, [[c for cell in row for c in ("7", cell, "9")] for row in cells])


def years_by_months(names, dates, cells):
    """A row per year and asset, with empty cells before the first month and after the last."""
    rows = {}
    for date, row in zip(dates, cells, strict=True):
        year, month = date.split("-")
        for name, cell in zip(names, row, strict=True):
            rows.setdefault((year, name), [""] * 12)[int(month) - 1] = cell
    return [["Year", "Fund", *calendar.month_abbr[1:]], *([*k, *row] for k, row in rows.items())]


def folder(names, dates, cells):
    """One asset's file, among others that are each written in their own way."""
    return wide(names, dates, cells)


def written(rng, layout, table, monthly):
    form = "%Y-%m" if layout is years_by_months else str(rng.choice(DAYS + MONTHS * int(monthly)))
    separator = rng.choice([",", ";", "\t", "|"])
    mark = rng.choice([".", ","]) if separator != "," else "."
    table = table[:: rng.choice([1, -1])]
    cells = [[f"{value:.4f}".replace(".", mark) for value in row] for row in table.to_numpy()]
    rows = layout(list(table), list(table.index.strftime(form)), cells)
    text = io.StringIO()
    text.write("Exported table\n\n" * int(rng.integers(2)))
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue()


def check(rng, layout, save):
    """Whether a random table was read. If it was not, the message says why."""
    table, monthly, prices = random_table(rng, layout)
    if layout is folder:
        texts = [written(rng, folder, table[[name]], monthly) for name in table]
        paths = [save(text, f"{name}.csv") for name, text in zip(table, texts, strict=True)]
    else:
        texts = [written(rng, layout, table, monthly)]
        paths = [save(texts[0])]
    text = "".join(texts)
    options = {"kind": "prices"} if prices else {"kind": "returns", "units": "fraction"}
    try:
        returns = hm.read_returns(paths[0].parent if layout is folder else paths[0], **options)
    except hm.errors.FileError as error:
        cause = str(error)
    else:
        expected = table.pct_change()[1:] if prices else table
        assert sorted(returns) == sorted(table), text
        pd.testing.assert_frame_equal(returns[list(table)], expected, check_freq=False, rtol=1e-12)
        return True
    finally:
        for path in paths:
            path.unlink()
    assert re.search("could have the .* first.* date_order=", cause), text
    return False


@pytest.mark.parametrize("layout", [wide, long, across, own_dates, quotes, years_by_months, folder])
def test_the_same_numbers_or_the_cause_and_no_warning(save, layout):
    rng = np.random.default_rng(0)
    assert sum(check(rng, layout, save) for _ in range(25)) >= 20
