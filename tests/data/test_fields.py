"""The fields of one asset are not an asset each, whatever they are called."""

import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from hmoments_jax.data.fields import close_by_shape
from tests.data.samples import CHANGES, QUOTES, RETURNS, assert_reads, bars


def flat(form):
    return QUOTES.set_axis([form.format(*column) for column in QUOTES], axis=1)


@pytest.mark.parametrize("form", ["{1}.{0}", "{0}_{1}", "{1} {0}", "{0} ({1})", "('{0}', '{1}')"])
def test_an_asset_and_a_field_in_one_name(save, form):
    path = save(flat(form).to_csv())
    assert "Read the field 'Adj Close'" in assert_reads(path, CHANGES)
    assert_reads(path, CHANGES[["B"]], columns="B")
    whole = form.format("Adj Close", "A")
    for options in {"columns": whole}, {"field": whole}:
        assert_reads(path, CHANGES[["A"]].set_axis([whole], axis=1), kind="prices", **options)


def test_a_field_of_any_name_can_be_asked_for(save):
    path = save(flat("{1}.{0}").to_csv().replace("Adj Close", "Kapanış"))
    assert_reads(path, CHANGES, kind="prices", field="Kapanış")


def test_an_asset_without_the_field_is_named(save):
    path = save(flat("{1}.{0}").drop(columns="B.Adj Close").to_csv())
    with pytest.warns(UserWarning, match="Left out 'B'.*field='Adj Close'"):
        hm.read_returns(path)


@pytest.mark.parametrize(
    "names",
    [
        "Eröffnung,Hoch,Tief,Schlusskurs,Volumen",
        "1. open,2. high,3. low,4. close,5. volume",
        "Open Price,High Price,Low Price,Close Price,Shares",
        "开盘价,最高价,最低价,收盘价,成交量",
        "Açılış,Yüksek,Düşük,Kapanış,Hacim",
        "o,h,l,c,v",
    ],
)
@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [3, 4, 0, 2, 1], [2, 1, 3, 0]])
def test_quotes_in_any_language_and_order(save, names, order):
    quotes = bars(40).set_axis(names.split(","), axis=1)
    quotes.iloc[7, 1] -= 5  # a bad tick
    returns = hm.read_returns(save(quotes.iloc[:, order].to_csv()))
    pd.testing.assert_frame_equal(returns, quotes.iloc[:, [3]].pct_change()[1:], check_freq=False)


@pytest.mark.parametrize("table", [bars(8), bars(40).assign(a=bars(40)["c"] / 2)])
def test_quotes_whose_close_is_in_doubt_are_refused(save, table):
    with pytest.raises(ValueError, match=r"'l' and 'h' enclose.* field='c'.* columns="):
        hm.read_returns(path := save(table.to_csv()), "prices")
    assert list(hm.read_returns(path, "prices", field="c")) == ["c"]
    assert list(hm.read_returns(path, "prices", columns=["o", "h"])) == ["o", "h"]


@pytest.mark.parametrize(
    "table",
    [
        bars(40)[["h", "l", "c"]],
        pd.DataFrame({name: bars(40)["c"] * (1 + k / 200) for k, name in enumerate("loch")}),
    ],
)
def test_columns_that_only_may_be_quotes(save, table):
    with pytest.warns(UserWarning, match="each column as an asset, but 'l' and 'h'.* field="):
        assert hm.read_returns(save(table.to_csv()), "prices").shape[1] == table.shape[1]


@pytest.mark.parametrize("rows", [13, 36, 120])
def test_ordinary_prices_are_not_taken_for_quotes(rows):
    rng, notes = np.random.default_rng(0), []
    for assets in rng.integers(2, 20, 100):
        steps = rng.standard_t(5, (rows, 1)) + rng.standard_t(5, (rows, assets))
        prices = 100 * np.exp(np.cumsum(rng.choice([0.005, 0.03, 0.15]) * steps, axis=0))
        assert close_by_shape(prices.round(2), list(map(str, range(assets))), notes) is None
    assert not notes


def test_share_classes_of_one_fund_are_assets(save):
    fees = np.exp(-1e-5 * np.arange(250)[:, None] * np.arange(5))
    classes = (bars(250)[["c"] * 5] * fees).round(2).set_axis([*"ABCDE"], axis=1)
    assert hm.read_returns(save(classes.to_csv()), "prices").shape == (249, 5)


@pytest.mark.parametrize("amount", [bars(40)["v"], bars(40)["c"] * 1.9e7])
def test_a_price_beside_a_volume_or_a_market_value(save, amount):
    table = pd.DataFrame({"Hinta": bars(40)["c"], "Määrä": amount})
    with pytest.warns(UserWarning, match="'Määrä' may hold a volume.*field='Hinta'"):
        hm.read_returns(save(table.to_csv()), "prices")
    known = table.set_axis(["price", "market_cap"], axis=1)
    assert list(hm.read_returns(save(known.to_csv()))) == ["price"]


@pytest.mark.parametrize(
    "names",
    [["Gold Price", "Fund NAV"], ["Low Price", "High Price"], ["X Price", "X Total Return"]],
)
def test_names_that_only_mention_a_field(save, names):
    expected = RETURNS.set_axis(names, axis=1)
    assert_reads(save(expected.to_csv()), expected)


def test_basis_points_are_not_called_percent(save):
    table = (10_000 * RETURNS).add_suffix(" (bps)")
    with pytest.raises(ValueError, match="says basis points: divide by 10,000"):
        hm.read_returns(save(table.to_csv()))


def test_members_of_an_index_may_be_called_open_and_nav(save):
    names = ["OPEN", "NAV", *(f"S{k}" for k in range(60))]
    expected = pd.DataFrame(np.tile(RETURNS, 31), RETURNS.index, names)
    assert_reads(save(expected.to_csv()), expected)
