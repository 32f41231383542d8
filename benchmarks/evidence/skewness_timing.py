"""Section 5 of Li's paper on the daily example stocks: does average skewness predict the market?

Run with ``python -m benchmarks.skewness_timing``. It needs the ``examples`` extra.
"""

import numpy as np

import hmoments_jax as hm
from benchmarks.harness import print_table

LAGS = (0, 1, 2, 3)
STARTS = (120, 240)


def daily_excess_returns():
    """The stocks and their index less the bill return, over the months that have one."""
    bills = hm.example_returns("factors")["RF"].to_period("M")
    daily = hm.example_returns("stocks").join(hm.example_returns("index"))
    months = daily.index.to_period("M")
    daily = daily[(months > months[0]) & (months <= bills.index[-1])]  # the first lacks a day
    months = daily.index.to_period("M")
    days = months.value_counts()[months].to_numpy()
    excess = daily.sub((1 + bills[months].to_numpy()) ** (1 / days) - 1, axis=0)
    return excess.iloc[:, :-1], excess.iloc[:, -1]


def regression_row(label, fit, columns):
    cells = dict.fromkeys(range(6), "")
    for column, value, t in zip(columns, fit.coefficients, fit.t_statistics, strict=True):
        cells[column] = f"{value:.3f} ({t:.2f})"
    return [label, *cells.values(), f"{fit.adjusted_r_squared:.2%}"]


def timing_row(start, label, timing):
    figures = [f"{timing.mean:.2%}", f"{timing.std:.2%}", f"{timing.sharpe_ratio:.3f}"]
    costs = [f"{timing.certainty_equivalent:.2%}", f"{timing.transaction_cost:.2%}"]
    return [start, label, *figures, *costs]


def main():
    stocks, index = daily_excess_returns()
    panels = {h: hm.models.monthly_skewness(stocks, stocks.index, h) for h in LAGS}
    markets = {h: hm.models.monthly_skewness(index, index.index, h) for h in LAGS}
    r = markets[0].returns
    print(
        f"{stocks.shape[1]} stocks, equally weighted, over the {len(r)} months from "
        f"{stocks.index[0]:%Y-%m} to {stocks.index[-1]:%Y-%m}. "
        f"{np.sum(panels[0].variance < 0)} of {panels[0].variance.size:,} variances are negative."
    )

    short, full = [], []
    for h in LAGS:
        market, panel = markets[h], panels[h]
        predictors = np.column_stack(
            [market.variance, market.skewness, panel.average_variance, panel.average_skewness]
        )
        fit = hm.models.predictive_regression(r, predictors[:, 2:])
        short.append(regression_row(h, fit, (0, 1, 4, 5)))
        full.append(regression_row(h, hm.models.predictive_regression(r, predictors), range(6)))
    header = ["Constant", "Return", "Market V", "Market Sk", "Average V", "Average Sk"]
    print_table(["h", *header, "Adjusted R²"], short + full)

    rows = []
    for start in STARTS:
        held = hm.models.market_timing(r, panels[0].average_skewness, start, lower=1, upper=1)
        rows.append(timing_row(start, "Buy and hold", held))
        for h in LAGS:
            timing = hm.models.market_timing(r, panels[h].average_skewness, start)
            rows.append(timing_row(start, f"h = {h}", timing))
    header = ["Mean", "Std", "Sharpe ratio", "Certainty equivalent", "Cost"]
    print_table(["Months before the start", "Strategy", *header], rows)


if __name__ == "__main__":
    main()
