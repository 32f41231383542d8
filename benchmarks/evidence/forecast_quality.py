"""One-period VaR forecasts out of sample, beside arch, historical simulation and the static figure.

Run ``python -m benchmarks.forecast_quality [FILE:WINDOW ...]``, with files of returns to add. It
needs the ``examples`` extra. arch and CurrencyConverter (the ECB's rates) are used if installed.
"""

import importlib.util
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hmoments_jax as hm
from benchmarks.harness import print_table
from hmoments_jax.risk.comparison import rivals
from hmoments_jax.risk.rolling import default_refit

ALPHAS = np.array([0.01, 0.05])
KINDS = {"long-only": slice(0, 12), "single": slice(12, 18), "long-short": slice(18, 24)}


def folder_of(package):
    found = importlib.util.find_spec(package)
    if found is None:
        print(f"{package} is not installed, so its rows are left out.")
    return found and Path(found.origin).parent


def tables():
    yield "20 daily stocks", hm.example_returns("stocks"), 1000
    yield "30 monthly portfolios", hm.example_returns("portfolios"), 120
    for argument in sys.argv[1:]:
        file, _, window = argument.rpartition(":")
        yield Path(file).stem, hm.read_returns(file), int(window)
    funds = pd.read_csv(folder_of("skfolio") / "datasets/data/factors_dataset.csv.gz", index_col=0)
    yield "5 daily factor funds", funds.pct_change().dropna(), 500
    if folder := folder_of("currency_converter"):
        rates = pd.read_csv(folder / "eurofxref-hist.zip", index_col=0).sort_index()
        rates = rates.loc[:"2024-12-31", ["USD", "JPY", "GBP", "CHF", "SEK", "NOK", "AUD", "CAD"]]
        yield "8 daily currencies", (1 / rates).pct_change().dropna(), 1000
    if folder_of("arch"):
        from arch.data import nasdaq, sp500, wti

        prices = [each.load()["Adj Close"] for each in (sp500, nasdaq)] + [wti.load().iloc[:, 0]]
        yield (
            "2 daily indices and oil",
            pd.concat(prices, axis=1, sort=True).dropna().pct_change()[1:],
            1000,
        )


def portfolios(p):
    """Equal weights and 11 other long-only portfolios, 6 single assets and 6 long-short ones."""
    rng = np.random.default_rng(0)
    hedges = rng.normal(size=(6, p))
    hedges -= hedges.mean(axis=1, keepdims=True)
    long_only = [np.full(p, 1 / p), *rng.dirichlet(np.ones(p), 11)]
    singles = np.eye(p)[rng.choice(p, 6, replace=p < 6)]
    return np.vstack([long_only, singles, 2 * hedges / np.abs(hedges).sum(axis=1, keepdims=True)])


def arch_var(r, window):
    """A GJR skew-t, fitted to one portfolio as often as ours is, (alphas, periods)."""
    from arch import arch_model

    size, refit, found = r[:window].std(), default_refit(window), []
    for start in range(window, len(r), refit):
        past = r[start - window : start + refit] / size
        model = arch_model(past, p=1, o=1, q=1, dist="skewt", rescale=False)
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(last_obs=window, disp="off", show_warning=False)
        # Now and then its search runs away, which would flatter us. The last fit then stays.
        if not found or abs(fit.params["mu"]) < 1:
            parameters = fit.params.to_numpy()
        ahead = fit.forecast(parameters, start=window - 1)
        quantiles = model.distribution.ppf(ALPHAS, parameters[-2:])
        found.append((ahead.mean.to_numpy() + ahead.variance.to_numpy() ** 0.5 * quantiles)[:-1])
    return -size * np.concatenate(found).T


def rows_of(name, x, window):
    w = portfolios(x.shape[1])
    returns, sizes = x[window:] @ w.T, (x[window:] @ w.T).std(axis=0)
    ours = hm.risk.rolling_forecast(x, w, window, ALPHAS)
    risks = {"forecast": ours} | rivals(x, w, ALPHAS, window)
    var = {method: np.asarray(risk.value_at_risk) for method, risk in risks.items()}
    if importlib.util.find_spec("arch"):
        var["arch"] = np.stack([arch_var(r, window) for r in w @ x.T], axis=-1)
    margins = {method: (returns + each) / sizes for method, each in var.items()}
    losses = {k: np.mean(m * (ALPHAS[:, None, None] - (m < 0)), axis=1) for k, m in margins.items()}

    def loss(method, base, chosen):
        if not {method, base} <= losses.keys():
            return ""
        shares = losses[method][:, chosen].sum(axis=1) / losses[base][:, chosen].sum(axis=1)
        return ", ".join(f"{share:.3f}" for share in shares)

    for kind, chosen in ({"all": slice(None)} | KINDS).items():
        rates = [f"{100 * np.mean(m[0, :, chosen] < 0):.2f}" for m in margins.values()]
        breach = (margins["forecast"][0] < 0) / sizes
        depth = -np.sum((breach * returns)[:, chosen])
        depth /= np.sum((breach * ours.expected_shortfall[0])[:, chosen])
        ratios = [loss(each, "historical", chosen) for each in ("forecast", "static")]
        yield [
            name,
            kind,
            *ratios,
            loss("forecast", "arch", chosen),
            ", ".join(rates),
            f"{depth:.2f}",
        ]


def main():
    rows = [row for name, x, window in tables() for row in rows_of(name, x.to_numpy(), window)]
    header = ["data", "portfolios", "loss over historical", "the static figure's", "over arch's"]
    print_table([*header, "1% breaches: forecast, historical, static, arch", "depth"], rows)


if __name__ == "__main__":
    main()
