"""The forecast of docs/forecasting.md in plain loops, and returns whose law is known."""

import itertools

import numpy as np
from scipy import special, stats

GRID = np.array(
    list(
        itertools.product(
            (0.6, 0.8, 0.9, 0.95, 0.975, 0.99, 0.997),
            (0.015, 0.04, 0.07, 0.11, 0.18),
            (-0.3, 0.1, 0.5, 0.9),
        )
    )
)


def variances(shocks, n, persistence, reaction, asymmetry):
    """Before each shock and after the last. The first n shocks fix the long-run variance."""
    news = np.multiply.outer(np.where(shocks < 0, 1, -1), asymmetry) + 1
    news = (news.T * shocks**2).T
    path = [np.ones_like(persistence)]
    for each in news / news[:n].mean(axis=0):
        path.append(1 - persistence + reaction * each + (persistence - reaction) * path[-1])
    return np.array(path)


def volatilities(series, n):
    """Of series (rows, m) of one kind, in their own units."""
    sizes = np.sqrt(np.mean(series[:n] ** 2, axis=0))
    scores = [
        stats.t.logpdf(e[:n, None], 6, scale=np.sqrt(variances(e, n, *GRID.T)[:n] * 4 / 6)).sum(0)
        for e in (series / sizes).T
    ]
    chosen = special.softmax(scores + np.mean(scores, axis=0), axis=1) @ GRID
    paths = [variances(e, n, *each) for e, each in zip((series / sizes).T, chosen, strict=True)]
    return sizes * np.sqrt(paths).T


def scenarios(x, n=None):
    """For the period after x, from a fit to its first n rows."""
    n = n or len(x)
    mean = x[:n].mean(axis=0)
    d = x - mean
    phi = np.sum(d[1:n] * d[: n - 1], axis=0) / np.sum(d[:n] ** 2, axis=0)
    worth = n * (1 - np.maximum(phi, 0)) / (1 + np.maximum(phi, 0))
    phi *= np.maximum(0, 1 - 4 / (n * phi**2))
    e = d - phi * np.vstack([0 * mean, d[:-1]])
    z = e / np.sqrt(np.mean(e[:n] ** 2, axis=0))
    limit = 4 + 4 * (abs(z).sum(axis=1, keepdims=True) - abs(z)) / (x.shape[1] - 1)
    factor = np.clip(z, -limit, limit).mean(axis=1, keepdims=True)
    beta = np.linalg.lstsq(factor[:n], e[:n])[0]

    def rescaled(series):
        sigma = volatilities(series, n)
        shocks = series[:n] / sigma[:n]
        return (shocks - shocks.mean(axis=0)) * sigma[-1]

    whole = rescaled(np.hstack([e, factor]))
    rows = np.vstack([whole[:, :-1], whole[:, -1:] @ beta + rescaled(e - factor @ beta)])
    rows *= np.sqrt(1 + np.minimum(10 / worth, 1))
    c = np.sqrt(8 / 3 / (1 + (worth.mean() / 130) ** 2))
    scales = [-1 if n <= 200 else 1, *np.sqrt([1 + c, 1 - c / 2, 1 - c / 2])]
    return mean + phi * d[-1] + np.vstack([scale * rows for scale in scales])


def gjr(rng, periods, paths, process, variance=1.0, last=0.0):
    """An AR(1) with GJR-GARCH shocks of variance 1, (periods, paths), and its next variance."""
    alpha, gamma, beta, degrees, phi = process
    rows = []
    for z in rng.standard_t(degrees, (periods, paths)) * np.sqrt(1 - 2 / degrees):
        shock = np.sqrt(variance) * z
        rows.append(last := phi * last + shock)
        news = (alpha + gamma * (shock < 0)) * shock**2
        variance = 1 - alpha - gamma / 2 - beta + news + beta * variance
    return np.array(rows), variance


def moving_returns(n=60, p=3, seed=0):
    """Correlated returns whose volatility moves. The first asset is autocorrelated."""
    draws = gjr(np.random.default_rng(seed), n + 1, p + 1, (0.05, 0.2, 0.8, 6, 0.0))[0]
    x = 0.005 + 0.02 * (draws[:, :p] + draws[:, p:])
    x[1:, 0] += 0.9 * x[:-1, 0]
    return x[1:]
