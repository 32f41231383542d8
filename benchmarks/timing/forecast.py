"""Tomorrow's VaR of 100 portfolios against arch, and the memory of 2,000 assets."""

import importlib.util

import numpy as np

import hmoments_jax as hm
from benchmarks import harness
from tests.models.forecasting.plain import gjr

ALPHAS = np.array([0.01, 0.05])
WIDE = {
    "one period": "hm.forecast(x)",
    "ten periods": "hm.forecast(x, 10, jax.random.key(0))",
    "one period, a third missing": "hm.forecast(ragged(x), missing='keep')",
}


def daily(n, p):
    """One factor and noise, whose volatilities move."""
    draws = gjr(np.random.default_rng(0), n, p + 1, (0.03, 0.1, 0.89, 7, 0.0))[0]
    return 0.0003 + 0.01 * (draws[:, :p] + draws[:, p:])


def ragged(x):
    n, p = x.shape
    return np.where(np.arange(n)[:, None] < np.linspace(0, 2 * n / 3, p), np.nan, x)


def by_arch(x, weights):
    from arch import arch_model

    def value_at_risk(r):
        model = arch_model(100 * r, p=1, o=1, q=1, dist="skewt")
        ahead = (fit := model.fit(disp="off")).forecast()
        quantiles = model.distribution.ppf(ALPHAS, fit.params.to_numpy()[-2:])
        return -(ahead.mean.iloc[-1, 0] + ahead.variance.iloc[-1, 0] ** 0.5 * quantiles) / 100

    return np.transpose([value_at_risk(r) for r in weights @ x.T])


def main():
    harness.print_machine()
    x, weights = daily(2500, 100), np.random.default_rng(1).dirichlet(np.ones(100), 100)

    def ours():
        return harness.timed(lambda: hm.value_at_risk(hm.forecast(x), ALPHAS, weights=weights))

    def peer():
        return harness.timed(lambda: by_arch(x, weights), least=1)

    def agree(own, theirs):  # the models differ, so this only shows that both did the work
        print("Our median VaR over arch's:", np.median(own / theirs, axis=1).round(2))
        assert np.all((own / theirs > 2 / 3) & (own / theirs < 3 / 2))

    race = harness.race(ours, peer if importlib.util.find_spec("arch") else None, agree)
    row = [f"{race.ours.first:.1f}", f"{race.ours.warm:.3f}", race.ratio()]
    harness.print_table(["First call, s", "Warm, s", "Times as fast as arch"], [row])

    rows = []
    for name, call in WIDE.items():
        first, warm, peak = harness.figures_of(f"""
from benchmarks.forecast import daily, ragged
x, w = daily(2500, 2000), np.random.default_rng(1).dirichlet(np.ones(2000), 100)
timing = benchmarks.harness.timed(lambda: hm.value_at_risk({call}, weights=w), least=1)
assert np.isfinite(timing.result).all()
print(timing.first, timing.warm, benchmarks.harness.own_peak())""")
        rows.append([name, f"{first:.1f}", f"{warm:.1f}", f"{peak:.1f}"])
    harness.print_table(["2,500 × 2,000", "First call, s", "Warm, s", "Peak, GB"], rows)


if __name__ == "__main__":
    main()
