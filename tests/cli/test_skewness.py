"""``hmoments skewness`` and ``hmoments study serial-bias``."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import hmoments_jax as hm
from tests.support import assert_close, skewed_returns

NAMES = ["[red]A[/red]", "B", "Cash"]
TABLE = pd.DataFrame(
    np.column_stack([skewed_returns(40, 2), np.full(40, 0.001)]),
    index=pd.bdate_range("2020-01-01", periods=40, name="date"),
    columns=NAMES,
)
STUDY = ["study", "serial-bias", "--n", "6,8", "--lags", 3, "--replications", 8]


@pytest.fixture
def file(tmp_path):
    TABLE.to_csv(tmp_path / "returns.csv")
    return tmp_path / "returns.csv"


def test_json_has_naive_beside_corrected(hmoments, file):
    found = hmoments("skewness", file, "--lags", 3, "--seed", 5, "--json").json()
    assert (found["n"], found["p"], found["lags"], list(found["assets"])) == (40, 3, 3, NAMES)

    def column(key):
        return np.transpose([asset[key] for asset in found["assets"].values()])

    assert_close(column("naive_skewness"), [*scipy.stats.skew(TABLE[NAMES[:2]]), 0])
    expected = hm.serial_skewness(TABLE, 3)
    for key in ("skewness", "third_moment", "leverage", "feedback"):
        assert_close(column(key), getattr(expected, key))
    errors = hm.moments.serial_skewness_errors(jax.random.key(5), TABLE, 3, replications=200)
    assert_close(column("standard_error"), errors.skewness[3])
    assert column("status").tolist() == ["ok"] * 3


def test_table_keeps_names_as_text(hmoments, file):
    outcome = hmoments("skewness", file, "--lags", 3)
    line = next(line for line in outcome.out.splitlines() if line.startswith(NAMES[0]))
    naive, corrected = scipy.stats.skew(TABLE[NAMES[0]]), hm.serial_skewness(TABLE, 3).skewness[0]
    assert line.split()[1:3] == [f"{naive:.3f}", f"{corrected:.3f}"]


@pytest.mark.parametrize(
    ("table", "lags", "message"),
    [
        (TABLE, 20, "at most 19"),
        (TABLE[:2], 0, "at least 3 rows"),
        (TABLE.mask(TABLE.iloc[7, 1] == TABLE), 3, "'B'"),
    ],
)
def test_bad_input_exits_with_one_message(hmoments, file, table, lags, message):
    table.to_csv(file)
    outcome = hmoments("skewness", file, "--lags", lags)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_study_uses_each_lag_where_it_fits_and_prints_what_its_json_holds(hmoments):
    found, text = hmoments(*STUDY, "--json").json(), hmoments(*STUDY).out
    assert {(row["n"], row["lags"]) for row in found["rows"]} == {(6, 0), (8, 0), (8, 3)}
    for row in found["rows"]:
        assert f"{row['value']:.4f} ({row['standard_error']:.4f})" in text
        assert row["paper"] is None
    for row in found["moments"]:
        assert f"{row['simulated']:.4f} ({row['standard_error']:.4f})" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--n", 100, "--lags", 50], "at most 49"), (["--n", 2], "at least 3"), (["--n", "x"], "--n")],
)
def test_study_refuses_a_bad_design(hmoments, options, message):
    outcome = hmoments("study", "serial-bias", *options)
    assert outcome.code == 2
    assert message in outcome.err
