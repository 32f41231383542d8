"""Fifteen faults that users of other libraries have reported, each with an input that provokes it.

The wider kind of each is tested beside its own module.
"""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats

import hmoments_jax as hm
from tests.support import assert_close, skewed_returns

FRAME = pd.DataFrame(skewed_returns(24, 4), columns=list("ABCD"))


@pytest.fixture
def file_of(tmp_path):
    def write(**columns):
        table = pd.DataFrame(columns)
        table.index = pd.bdate_range("2024-01-01", periods=len(table), name="date")
        table.to_csv(tmp_path / "table.csv")
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize("last", [-0.2, 0.5])
def test_cornish_fisher_outside_its_region_is_flagged_and_ordered(last):
    risk = hm.tail_risk([-0.01, 0.01] * 50 + [last], alpha=0.01)
    assert risk.status == hm.Status.CLIPPED
    assert risk.value_at_risk <= risk.expected_shortfall < 1


def test_returns_and_weights_suffice():
    w = np.full(4, 0.25)
    direct = hm.value_at_risk(FRAME, method="modified", weights=w)
    moments = hm.estimate(FRAME, "sample").portfolio(w)
    assert_close(direct, hm.value_at_risk(moments, method="modified"))


def test_central_moments_are_not_mistaken_for_standardised_ones():
    normal = hm.value_at_risk(hm.Moments(0.0, 0.02, 0.0, 0.0), method="modified")
    assert_close(normal, scipy.stats.norm.isf(0.05, 0, 0.02))
    with pytest.raises(ValueError, match="impossible"):  # a fourth moment of 0
        hm.tail_risk(hm.Moments(0.0, 0.02, 0.0, -3.0))


def test_var_and_shortfall_come_from_one_model():
    r = np.array([-0.01, 0.01] * 10)
    expected = -scipy.stats.norm(0, r.std(ddof=1)).expect(ub=r.std(ddof=1) * -1.6448536269514722)
    assert_close(hm.expected_shortfall(r, method="gaussian"), expected / 0.05, 1e-8)
    assert hm.tail_risk(r, method="historical").status == hm.Status.TOO_FEW_OBSERVATIONS


def test_percent_is_not_taken_for_losses_above_everything(file_of):
    file = file_of(A=[1.2, -2.5, 0.8, -1.9, 0.4])
    with pytest.raises(ValueError, match="percent"):
        hm.read_returns(file)
    assert_close(hm.read_returns(file, units="percent")["A"].iloc[1], -0.025)


@pytest.mark.slow
def test_a_fit_is_the_same_in_fractions_and_in_percent():
    r = 0.006 * np.random.default_rng(0).standard_t(5, (1250, 1))
    small, large = (hm.fit_gh(scale * r, "nig") for scale in (1, 100))
    assert small.converged
    assert_close(large.log_likelihood + 1250 * np.log(100), small.log_likelihood)
    assert_close(large.parameters["gamma"], small.parameters["gamma"], 1e-7)


def test_prices_below_one_are_not_guessed_to_be_returns(file_of):
    file = file_of(A=[0.85, 0.86, 0.84, 0.87])
    with pytest.raises(ValueError, match="kind='prices'"):
        hm.read_returns(file)
    assert_close(hm.read_returns(file, "prices")["A"].iloc[0], 1 / 85)


def test_a_young_asset_does_not_silently_shorten_the_others(file_of):
    prices = np.linspace(100, 110, 100)
    file = file_of(Old=prices, Young=np.where(np.arange(100) < 90, np.nan, prices))
    with pytest.raises(ValueError, match="Young"):
        hm.read_returns(file, "prices")
    dropped = hm.read_returns(file, "prices", missing="drop")
    assert len(dropped) == 9
    assert any("Young" in note and "90" in note for note in dropped.attrs["notes"])


def test_a_gap_in_prices_is_never_a_total_loss(file_of):
    file = file_of(A=[100, 101, np.nan, 103], B=[50, 51, 52, 53])
    assert hm.read_returns(file, "prices", missing="keep")["A"].isna().tolist() == [0, 1, 1]
    assert_close(hm.read_returns(file, "prices", missing="drop")["A"], [0.01, 2 / 101])


def test_named_weights_are_not_matched_by_position():
    weights = pd.Series({"B": 1.0, "A": 0.0, "C": 0.0, "D": 0.0})
    assert_close(hm.labelled(FRAME, "sample").moments(weights)["mean"], [FRAME["B"].mean()])
    with pytest.raises(ValueError, match=r"hm\.labelled"):
        hm.tail_risk(FRAME, weights=weights)


def test_moments_and_bounds_in_another_order_are_aligned():
    backwards = FRAME.iloc[:, ::-1]
    data = hm.labelled(FRAME, "sample", mean=backwards.mean(), covariance=backwards.cov())
    assert_close(data.moments()[["mean", "std"]], FRAME.agg(["mean", "std"]).T)
    assert data.constraints(upper={"D": 0.1, "A": 0.4}).upper.tolist() == [0.4, np.inf, np.inf, 0.1]


def test_the_cokurtosis_of_200_assets_needs_no_tensor_and_agrees_with_pandas():
    x = pd.DataFrame(skewed_returns(24, 200))
    m = hm.estimate(x, "sample")
    assert_close(m.marginals().excess_kurtosis, x.kurt())
    with pytest.raises(ValueError, match=r"12\.8 GB"):
        m.excess_cokurtosis.dense()


def test_bounds_that_cannot_meet_the_budget_are_named():
    m = hm.estimate(skewed_returns(24, 10), "sample")

    def optimum(lower):
        return hm.optimize(m, constraints=hm.Constraints(lower, 0.35))

    with pytest.raises(ValueError, match=r"lower bounds of the 10 assets add to 1\.5"):
        optimum(0.15)
    assert jax.jit(optimum)(0.15).status == hm.Status.INFEASIBLE


def test_the_gh_distribution_function_holds_far_in_the_right_tail():
    law = hm.GeneralizedHyperbolic.from_scipy(1.0, 3.0, 2.0).portfolio([1.0])
    values = np.asarray(law.cdf(np.arange(0.0, 90.0, 5.0)))
    assert np.all(np.diff(values) >= 0)
    assert values[-1] == 1
    assert_close(values[1], scipy.stats.genhyperbolic(1, 3, 2).cdf(5), 1e-8)


def test_bessel_k_exists_with_derivatives_in_order_and_argument():
    value, slopes = jax.value_and_grad(hm.log_bessel_k, (0, 1))(1.0, 2.0)
    k0, k1 = scipy.special.kv([0, 1], 2.0)
    assert_close([value, *slopes], [np.log(k1), k0 / (2 * k1), -k0 / k1 - 1 / 2])
