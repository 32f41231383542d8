"""Rolling one-period VaR forecasts by every method, on the real example data.

Run ``python -m benchmarks.var_comparison``. It needs the ``examples`` extra.
"""

import functools

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks.harness import print_table

METHODS = "corrected", "uncorrected", "modified", "gaussian", "historical"
ALPHAS = np.array([0.01, 0.05])
WINDOWS = {"portfolios": 60, "stocks": 500}
BLOCKS = 30


@functools.partial(jax.jit, static_argnames=("window", "method"))
def forecasts(x, window, method):
    """Each asset's risk from the window before each later period: (periods, alphas, assets)."""

    def forecast(start):
        return hm.tail_risk(jax.lax.dynamic_slice_in_dim(x, start, window), ALPHAS, method)

    return jax.lax.map(forecast, np.arange(len(x) - window))


def block_losses(returns, value_at_risk, alpha):
    """The mean loss over all assets in blocks of periods, long enough to count as independent."""
    blocks = np.array_split(np.arange(len(returns)), BLOCKS)
    return np.array(
        [np.mean(hm.risk.quantile_loss(returns[i], value_at_risk[i], alpha)) for i in blocks]
    )


def compare(name, window):
    x = hm.example_returns(name).to_numpy()
    returns = x[window:]
    risks = {method: jax.tree.map(np.asarray, forecasts(x, window, method)) for method in METHODS}
    rows = []
    for i, alpha in enumerate(ALPHAS):
        base = block_losses(returns, risks["corrected"].value_at_risk[:, i], alpha)
        for method, risk in risks.items():
            tests = hm.risk.coverage_tests(returns, risk.value_at_risk[:, i], alpha)
            gap = (
                100 * (block_losses(returns, risk.value_at_risk[:, i], alpha) - base) / base.mean()
            )
            error = gap.std(ddof=1) / np.sqrt(BLOCKS)
            rows.append(
                [
                    f"{alpha:.0%}",
                    method,
                    f"{100 * np.mean(tests.breach_rate):.2f}",
                    np.sum(tests.kupiec.p_value < 0.05),
                    np.sum(tests.independence.p_value < 0.05),
                    f"{gap.mean():+.1f} ± {error:.1f}" if method != "corrected" else "",
                    f"{100 * np.mean(risk.status[:, i] != hm.Status.OK):.0f}",
                ]
            )
    print(f"{name}: {x.shape[1]} assets, {len(returns):,} forecasts each, window {window}")
    header = ["alpha", "method", "breaches, %", "Kupiec rejects", "independence rejects"]
    print_table([*header, "loss above corrected, %", "status not OK, %"], rows)


def main():
    for example in WINDOWS.items():
        compare(*example)


if __name__ == "__main__":
    main()
