"""Files as their publishers wrote them."""

import json
import warnings

import numpy as np
import pytest

import hmoments_jax as hm
from tests.support import edhec, shared_path


def read(name, **options):
    return hm.read_returns(shared_path(f"data/{name}.csv"), **options)


def outline(returns):
    first, last = returns.index[[0, -1]].strftime("%Y-%m-%d")
    return *returns.shape, first, last, returns.attrs["frequency"]


def test_edhec():
    returns = read("edhec")
    assert outline(returns) == (293, 13, "1997-01-31", "2021-05-31", "monthly")
    np.testing.assert_array_equal(returns, edhec())


def test_edhec_with_semicolons_and_percent_signs():
    returns = read("edhec_semicolon")
    assert outline(returns) == (199, 13, "1997-01-31", "2013-07-31", "monthly")
    assert returns.columns[-1] == "Funds Of Funds"
    np.testing.assert_array_equal(returns.iloc[0], edhec()[0])


def test_french_factors():
    returns = read("french_3_factors")
    assert outline(returns) == (1110, 4, "1926-07-31", "2018-12-31", "monthly")
    first = {"Mkt-RF": 0.0296, "SMB": -0.023, "HML": -0.0287, "RF": 0.0022}
    assert returns.iloc[0].to_dict() == first
    annual = read("french_3_factors", table=2)
    assert outline(annual) == (92, 4, "1927-12-31", "2018-12-31", "annual")


def test_yfinance():
    with pytest.raises(ValueError, match=r"'RELIANCE\.NS' lacks 93, 'BA' lacks 85.*X' lacks 78"):
        read("yfinance_multiheader")
    returns = read("yfinance_multiheader", kind="prices", missing="drop")
    assert outline(returns) == (174, 7, "2014-10-07", "2015-06-30", "daily")
    assert list(returns) == ["BA", "BTC-USD", "EURUSD=X", "GC=F", "MSFT", "RELIANCE.NS", "^DJI"]
    first = [-0.010829, -0.123634, 0.001404, -0.002388, -0.008062, -0.001133, -0.005077]
    np.testing.assert_allclose(returns.iloc[0], first, atol=5e-7)
    assert list(read("yfinance_multiheader", missing="drop_assets")) == ["BTC-USD"]


def test_fred():
    with pytest.raises(ValueError, match="kind='prices'"):
        read("fred_sp500")
    returns = read("fred_sp500", kind="prices")
    assert outline(returns) == (2517, 1, "2009-01-13", "2019-01-11", "daily")
    assert returns["SP500"].iloc[0] == pytest.approx(0.001758, abs=5e-7)
    assert "Dropped 92 dates" in " ".join(returns.attrs["notes"])


def test_crsp():
    returns = read("long_form", missing="keep")
    assert outline(returns) == (24, 3, "2001-01-31", "2002-12-31", "monthly")
    assert returns.isna().sum().to_dict() == {"10001": 0, "20002": 1, "30003": 5}
    assert returns.iloc[0, :2].tolist() == [0.010074, 0.017161]
    assert read("long_form", missing="drop").shape == (18, 3)


def test_the_forms_of_real_exports():
    folder = shared_path("faults/files")
    for name, case in json.loads((folder / "expected.json").read_text()).items():
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            found = getattr(hm, case["reader"])(folder / name, **case["options"])
        assert len(doubts) == ("must_say" in case), name
        if "weights" in case:
            assert found.to_dict() == case["weights"], name
            continue
        if name == "monthly_then_daily.csv":
            assert "2 of these daily returns span a month each" in str(doubts[0].message)
            found = found[2:]
        assert list(found) == case["columns"], name
        assert list(found.index.strftime("%Y-%m-%d")) == case["dates"], name
        expected = np.array(list(case["values"].values()), float).T
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12, err_msg=name)
