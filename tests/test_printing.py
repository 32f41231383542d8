"""Results print as short tables, with their statuses in words."""

import dataclasses
import html.parser
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.core.display import Rows
from hmoments_jax.risk import Interval, RiskIntervals, TailRisk

STORED = Path(__file__).parent / "storage/version_1"
OK, CLIPPED = hm.Status.OK, hm.Status.CLIPPED


def words(result):
    return [line.split() for line in repr(result).splitlines()]


def cells_of(result):
    """The text of each element of its HTML, and the tags."""
    texts, tags, parser = [], set(), html.parser.HTMLParser()
    parser.handle_data, parser.handle_starttag = texts.append, lambda tag, _: tags.add(tag)
    parser.feed(result._repr_html_())
    return texts, tags


def test_one_figure_and_its_status():
    risk = TailRisk(jnp.asarray(0.087371), jnp.asarray(12345.678), jnp.int32(CLIPPED))
    assert str(risk).splitlines() == [
        "TailRisk",
        "value_at_risk        0.08737",
        "expected_shortfall  12,345.7",
        f"Status clipped: {CLIPPED.message}.",
    ]
    assert cells_of(risk)[0][1:3] == ["value_at_risk", "0.08737"]
    assert hm.Status(risk.status) is CLIPPED


def test_a_status_in_a_row_that_is_not_shown_is_still_told():
    status = np.where(np.arange(1000) == 500, CLIPPED, OK).reshape(2, 500)
    values = np.arange(1000.0).reshape(2, 500)
    lines = words(TailRisk(values, values + np.nan, status))
    assert len(lines) == 15
    assert lines[-3] == ["1,", "499", "999.0", "NaN", "ok"]
    assert " ".join(lines[-1]).startswith("Status clipped (1 of 1,000): skewness and")


def test_a_small_figure_beside_a_large_one_keeps_its_digits():
    test = hm.risk.Significance(np.arange(7.0), np.array([0.5] * 6 + [3e-9]))
    assert words(test)[-1] == ["6", "6.000", "3e-09"]


def test_nested_results_share_a_table():
    parts = [Interval(*np.array([i, i - 0.5, i + 0.25]), np.int32(OK)) for i in range(6)]
    lines = words(RiskIntervals(*parts, np.int32(OK)))
    assert lines[1] == ["estimate", "lower", "upper"]
    assert lines[6] == ["value_at_risk", "4", "3.5", "4.25"]


def test_parts_of_unequal_shapes():
    parts = (np.arange(2.0), 5.0), 7.0
    assert ["estimate.1", "7"] in words(Interval(parts, None, None, np.int32(OK)))


def test_a_batch_of_intensities_has_a_column_for_each_target():
    one = hm.load(STORED / "shrinkage.hm")
    batch = jax.tree.map(lambda leaf: np.stack([leaf] * 3), one)
    assert words(batch)[1] == ["0", "zero", "1", "iid", "2", "independent"]
    assert [float(cell) for cell in words(batch)[4][1:]] == pytest.approx(
        one.intensity.tolist(), abs=1e-4
    )


def test_an_asset_that_is_not_available_has_no_mean():
    forecast = hm.load(STORED / "forecast.hm")
    observed = forecast.observed._replace(available=np.array([True, True, False]))
    assert words(dataclasses.replace(forecast, observed=observed))[4][:2] == ["2", "NaN"]


def test_rows_of_a_study_are_a_list_that_prints_as_a_table():
    rows = Rows([hm.Moments(1 / 3, None, 1, 2), hm.Moments(0.5, 1.0, 3, 4)])
    assert words(rows)[2] == ["0", "0.3333", "NaN", "1", "2"]
    assert jax.tree.leaves_with_path(rows) == jax.tree.leaves_with_path(list(rows))


def test_a_users_own_repr_stands_in_a_notebook():
    class Mine(hm.CRRA):
        def __repr__(self):
            return "mine"

    assert (repr(Mine()), Mine()._repr_html_()) == ("mine", None)


def test_settings_take_one_line():
    assert repr(hm.CRRA(gamma=2.5)) == "CRRA(gamma=2.5, order=4, use_mean=True)"
    assert str(hm.Moments(0.01, 0.05, -0.5, 3)).endswith("skewness=-0.5, excess_kurtosis=3)")


def test_an_optimum_shows_its_largest_holdings():
    weights = np.zeros(1000)
    weights[[700, 3, 40]] = 0.9, -0.3, 0.4
    lines = words(dataclasses.replace(hm.load(STORED / "optimum.hm"), weights=weights))
    assert lines[2:5] == [["700", "0.9000"], ["40", "0.4000"], ["3", "-0.3000"]]
    assert ["assets", "held", "3", "of", "1,000"] in lines


def test_a_backtest_tells_of_its_failed_window_and_the_error_stays_text():
    for name in ("backtest", "labelled-backtest"):
        assert "Status rule_raised (1 of 24)" in repr(hm.load(STORED / f"{name}.hm"))
    texts, tags = cells_of(hm.load(STORED / "backtest.hm"))
    assert "ArithmeticError: no <b>luck</b>" in texts
    assert "b" not in tags


def test_control_characters_in_names_are_spelled_out():
    summary = Interval({"\x1b[2J": 1.0, "b": 2.0}, {"\x1b[2J": 0.0, "b": 1.0}, None, np.int32(OK))
    best = hm.load(STORED / "labelled-optimum.hm")
    best = dataclasses.replace(best, weights=best.weights.rename({"oil": "\x1b[2J"}))
    for result in (summary, best):
        assert "\x1b" not in repr(result)
        assert "x1b[2J" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(STORED.glob("*.hm")), ids=lambda path: path.stem)
def test_every_kind_is_short_and_names_its_status(path):
    result = hm.load(path)
    lines = repr(result).splitlines()
    assert 4 <= len(lines) <= 30
    assert max(map(len, lines)) <= 110
    assert lines[-1].startswith("Status ")
    if "fit" not in path.stem:  # which would compile its standard errors
        assert lines[-1] in cells_of(result)[0]


@pytest.mark.parametrize("name", ["estimate", "fit", "mixture", "cornish-fisher", "backtest"])
def test_tracers_placeholders_and_batches_print_too(name):
    result = hm.load(STORED / f"{name}.hm")
    title, printed = type(result).__name__, []
    shapes = jax.eval_shape(lambda traced: printed.append(str(traced)) or traced, result)
    batch = jax.tree.map(lambda leaf: np.stack([leaf] * 3), result)
    for other in (shapes, batch, jax.tree.map(lambda _: None, result)):
        printed.append(str(other))
    assert all(text.startswith(title) and len(text) < 3000 for text in printed)
    assert "float64[" in printed[0]
