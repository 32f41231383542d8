import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hmoments_jax as hm
from hmoments_jax.studies.prial import ESTIMATORS, PrialRow
from tests.report.plots.reading import curve, drawn, legend
from tests.support import assert_close

ROWS = [
    PrialRow(n, p, *estimator, n + p - 30 * i, 1.0, i, 1.0, 1 / n, 1 / p, i / 100, 0)
    for n, p, (i, estimator) in itertools.product([50, 10], [5, 30], enumerate(ESTIMATORS))
]
AS_JSON = [row._asdict() for row in ROWS]


@pytest.mark.parametrize(
    "rows", [ROWS, AS_JSON, {"rows": AS_JSON}, pd.DataFrame(ROWS), pl.DataFrame(AS_JSON)]
)
def test_intensities_from_every_form_of_rows(rows):
    ax = hm.plots.intensities(rows, p=5, loss="plugin")
    assert legend(ax) == ["total", "zero", "iid", "independent"]
    assert_close(curve(ax, 0), [[10, 50], [0.36, 0.28]])
    assert_close(curve(ax, 1), [[10, 50], [0.1, 0.02]])


def test_each_cell_lies_under_its_own_labels():
    ax = hm.plots.prial_table([*AS_JSON[1:], AS_JSON[0] | {"prial": None}])
    across, down = ([t.get_text() for t in a.get_ticklabels()] for a in (ax.xaxis, ax.yaxis))
    cells = {
        (down[int(y)], across[int(x)]): text.get_text()
        for text in ax.texts
        for x, y in [text.get_position()]
    }
    for row in ROWS:
        expected = "n/a" if row is ROWS[0] else str(row.prial).replace("-", "−")
        assert cells[f"p = {row.p}, n = {row.n}", f"{row.estimator}\n{row.loss}"] == expected
    assert "PRIAL (%)" in drawn(ax)
    assert (
        np.max(hm.plots.prial_table(ROWS, measure="tensor_prial").collections[0].get_array()) == 7
    )


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([], {}, "no 'n'"),
        (ROWS * 2, {}, "repeat"),
        (ROWS[:2], {}, "multi"),
        (ROWS, {"p": 7}, "Choose from 5, 30"),
        (ROWS, {"loss": "asymptotic"}, "Unknown loss"),
        (ROWS, {"ax": "left"}, "one matplotlib Axes"),
    ],
)
def test_bad_rows(rows, options, message):
    with pytest.raises(ValueError, match=message):
        hm.plots.intensities(rows, **options)
