import numpy as np
import numpyro.distributions
import pandas as pd
import polars as pl
import pytest
import scipy.stats

import hmoments_jax as hm
from tests.report.plots.reading import NAMES, SHOWN, curve, drawn, legend
from tests.support import assert_close

X = np.random.default_rng(0).standard_t(5, 60) / 50
NORMAL = scipy.stats.norm(X.mean(), X.std(ddof=1))


@pytest.mark.parametrize("returns", [X, pd.Series(X), pl.Series("x", X)])
def test_qq(returns):
    quantiles = NORMAL.ppf((np.arange(60) + 0.5) / 60)
    assert_close(curve(hm.plots.qq(returns), 1), [quantiles, np.sort(X)])


def test_cdf_and_ticks_in_percent():
    ax = hm.plots.cdf(X)
    assert_close(curve(ax, 0)[1], scipy.stats.ecdf(X).cdf.probabilities)
    x, y = curve(ax, 2)
    assert_close(y, NORMAL.cdf(x))
    assert ax.xaxis.get_major_formatter()(-0.07) == "−7"
    assert {"1", "10", "100"} <= set(drawn(hm.plots.cdf(X, log=True)))


def test_densities_are_per_percentage_point():
    ax = hm.plots.density(X, numpyro.distributions.Normal(0.0, 0.02))
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(100 * edges) == pytest.approx(1)
    x, y = curve(ax, 0)
    assert_close(y, scipy.stats.norm.pdf(100 * x, scale=2))


def test_an_outlier_or_a_stale_price_keeps_the_bins_few():
    for x in np.append(X[1:] * 1e-9, -0.9), np.append(np.zeros(59), -0.9):
        assert len(hm.plots.density(x, log=True).patches[0].get_data().values) <= 100


def test_the_legend_keeps_names_and_states_a_status():
    thin = hm.CornishFisher(0.0, 0.02, -1.0, 1.0)
    assert {f"{name} (clipped)" for name in SHOWN} <= set(
        drawn(hm.plots.qq(X, dict.fromkeys(NAMES, thin)))
    )
    assert legend(hm.plots.cdf(X, thin)) == ["observed", "fitted law (clipped)"]


def test_bad_input():
    for returns, laws, message in [
        (np.ones((5, 2)), None, "2 columns"),
        (np.ones(5), None, "do not vary"),
        ([0.1, np.nan, 0.2], None, "missing value"),
        (X, "normal", "Pass a distribution"),
        (X, numpyro.distributions.Normal(np.zeros(2)), "portfolio"),
    ]:
        with pytest.raises(ValueError, match=message):
            hm.plots.qq(returns, laws)
