"""How far estimates move when half the assets lose their early history.

Files of complete returns may be given as arguments, to be judged beside the example data.
"""

import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import hmoments_jax as hm
from benchmarks import harness

WINDOWS, PORTFOLIOS = 40, 12


def hidden(x, rng):
    """Half the assets lose the first 10% to 75% of their rows."""
    (n, p), ragged = x.shape, x.copy()
    for asset in rng.permutation(p)[: p // 2]:
        ragged[: int(n * rng.uniform(0.1, 0.75)), asset] = np.nan
    return ragged


def portfolios(x, rng):
    """Long-only weights, weights that add to 0, and the closest pairs held long and short."""
    p = x.shape[1]
    neutral = rng.normal(size=(PORTFOLIOS, p))
    closest = np.argsort(-np.triu(np.corrcoef(x.T), 1), axis=None)[:PORTFOLIOS]
    first, second = np.unravel_index(closest, (p, p))
    return np.stack(
        [
            rng.dirichlet(np.ones(p), PORTFOLIOS),
            neutral - neutral.mean(axis=1, keepdims=True),
            (np.eye(p)[first] - np.eye(p)[second]) / x.std(axis=0),
        ]
    )


def figures(m, w):
    moments = jax.device_get(m.portfolio(w))
    return np.stack([np.log(moments.std), moments.skewness, moments.excess_kurtosis])


def errors(table, rows, method, seed=0):
    """By treatment: (window, figure, kind of portfolio, portfolio), against the complete table."""
    rng, found = np.random.default_rng(seed), {"Common rows": [], "`keep`": [], "Pairwise": []}
    for start in np.linspace(0, len(table) - rows, WINDOWS).astype(int):
        x = table[start : start + rows]
        ragged, w = hidden(x, rng), portfolios(x, rng)
        truth = figures(hm.estimate(x, method), w)
        for name, missing in ("Common rows", "drop"), ("`keep`", "keep"):
            found[name].append(figures(hm.estimate(ragged, method, missing=missing), w) - truth)
        variances = np.einsum("...i,ij,...j", w, pd.DataFrame(ragged).cov().to_numpy(), w)
        pairwise = np.full_like(truth, np.nan)
        pairwise[0] = np.log(np.where(variances > 0, variances, np.nan)) / 2 - truth[0]
        found["Pairwise"].append(pairwise)
    return {name: np.array(each) for name, each in found.items()}


def cell(found, figure, kind):
    kept, common = (
        np.sqrt(np.mean(found[name][:, figure, kind] ** 2)) for name in ("`keep`", "Common rows")
    )
    return (
        f"{kept:.3f} ({kept / common:.2f})" if figure == 0 else f"{kept:.2f} ({kept / common:.2f})"
    )


def pairwise_cell(found, kind):
    each = found["Pairwise"][:, 0, kind]
    negative = f", {np.isnan(each).mean():.0%} negative" if np.isnan(each).any() else ""
    return f"{np.sqrt(np.nanmean(each**2)):.3f}{negative}"


def main(files=()):
    harness.print_machine()
    tables = {
        "30 portfolios, 120 months": (hm.example_returns("portfolios"), 120),
        "20 stocks, 750 days": (hm.example_returns("stocks"), 750),
    }
    tables |= {f"{Path(file).stem}, 120 rows": (hm.read_returns(file), 120) for file in files}
    rows = []
    for name, (table, length) in tables.items():
        for method in "sample", "shrinkage":
            found = errors(table.to_numpy(), length, method)
            for kind, held in enumerate(["Long only", "Long-short", "Closest pairs"]):
                labels = name * (method == "sample" and not kind), method * (not kind), held
                bias = f"{found['`keep`'][:, 0, kind].mean():+.3f}"
                peer = pairwise_cell(found, kind) if method == "sample" else ""
                rows.append([*labels, *(cell(found, i, kind) for i in range(3)), bias, peer])
    header = ["Data", "Method", "Portfolios", "log std", "Skewness", "Excess kurtosis"]
    harness.print_table([*header, "Bias of log std", "log std, pandas"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
