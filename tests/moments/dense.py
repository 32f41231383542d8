"""Comoments, targets and losses entry by entry in NumPy, straight from their definitions."""

import functools
import itertools
import math

import numpy as np


def outer(vectors):
    return functools.reduce(np.multiply.outer, vectors)


def moment(x, order, weights=None):
    """The weighted average of x_t^⊗order."""
    weights = np.ones(len(x)) if weights is None else weights
    return sum(w * outer([row] * order) for w, row in zip(weights, x, strict=True)) / weights.sum()


def central(x, order):
    return moment(x - x.mean(axis=0), order)


def pairings(a, b):
    return sum(np.einsum(f"{spec}->ijkl", a, b) for spec in ("ij,kl", "ik,jl", "il,jk"))


def cumulant(x, order, weights=None):
    """The cumulant of the law that gives each row its weight."""
    x = x - np.average(x, axis=0, weights=weights)
    second = moment(x, 2, weights)
    return moment(x, order, weights) - (pairings(second, second) if order == 4 else 0)


def k_statistic(x, order):
    n, m2 = len(x), central(x, 2)
    if order < 4:
        return central(x, order) * n ** (order - 1) / math.perm(n - 1, order - 1)
    return n**2 * ((n + 1) * central(x, 4) - (n - 1) * pairings(m2, m2)) / math.perm(n - 1, 3)


def contract(tensor, w):
    return np.sum(tensor * outer([w] * tensor.ndim))


def entries(p, order):
    """Each index, with its pattern and its distinct assets, the most repeated first."""
    for index in itertools.product(range(p), repeat=order):
        assets = sorted(set(index), key=lambda i: -index.count(i))
        pattern = "".join("ijkl"[place] * index.count(i) for place, i in enumerate(assets))
        yield index, pattern, assets


def _one_factor(pattern, assets, beta, g, e):
    b, r = beta[assets], e[assets]
    if pattern == "iiij":
        return g[4] * b[0] ** 3 * b[1] + 3 * g[2] * b[0] * b[1] * r[0]
    if pattern == "iijj":
        return g[4] * np.prod(b**2) + g[2] * (b[0] ** 2 * r[1] + b[1] ** 2 * r[0]) + r[0] * r[1]
    if pattern == "iijk":
        return (g[4] * b[0] ** 2 + g[2] * r[0]) * b[1] * b[2]
    return g[len(pattern)] * math.prod(b["ijkl".index(letter)] for letter in pattern)


def _spread(pattern, assets, m):
    s, q = m[2][assets] ** 0.5, m[4][assets] ** 0.25
    return {
        "ij": lambda: s[0] * s[1],
        "iij": lambda: q[0] ** 2 * s[1],
        "ijk": lambda: np.prod(q) * np.mean(s / q),
        "iiij": lambda: m[6][assets[0]] ** 0.5 * s[1],
        "iijj": lambda: np.prod(q**2),
        "iijk": lambda: q[0] * np.prod(q),
        "ijkl": lambda: np.prod(q),
    }[pattern]()


def target(name, x, order, factor=None, weights=None, recentre=True):
    """A named target of the central moment. Complex weights give its derivatives."""
    weights = np.ones(len(x)) if weights is None else weights
    shares, factor = weights / weights.sum(), x.mean(axis=1) if factor is None else factor
    x, factor = (z - (shares @ z if recentre else z.mean(axis=0)) for z in (x, factor))
    m, g = ({k: shares @ z**k for k in range(2, 7)} for z in (x, factor))
    sample = moment(x, order, weights)
    if name == "sample":
        return sample
    result, cells = np.zeros_like(sample), list(entries(x.shape[1], order))
    if name == "one_factor":
        beta = (shares * factor) @ x / g[2]
    ratios = {}
    for index, pattern, assets in cells:
        if name == "constant_correlation" and len(assets) > 1:
            ratios.setdefault(pattern, []).append(sample[index] / _spread(pattern, assets, m))
    rho = {pattern: np.mean(values) for pattern, values in ratios.items()}
    for index, pattern, assets in cells:
        if len(assets) == 1:
            result[index] = {"zero": 0, "iid": m[order].mean()}.get(name, sample[index])
        elif name == "one_factor":
            result[index] = _one_factor(pattern, assets, beta, g, m[2] - beta**2 * g[2])
        elif name == "constant_correlation":
            result[index] = rho[pattern] * _spread(pattern, assets, m)
        elif name == "latent_factor":
            sign = np.sign(m[3].real)
            result[index] = np.prod((sign * (sign * m[3]) ** (1 / 3))[list(index)])
        elif pattern == "iijj":
            result[index] = np.mean(m[2] ** 2) if name == "iid" else np.prod(m[2][assets])
    return result


def jackknife(estimators, n):
    """A and b for functions of the rows' weights. The first is the sample estimator."""
    values = np.array([estimator(np.ones(n)).ravel() for estimator in estimators])
    slopes = np.array(
        [
            [estimator(1 + 1e-30j * step).imag.ravel() * 1e30 for step in np.eye(n)]
            for estimator in estimators
        ]
    )
    gaps = values[1:] - values[0]
    return gaps @ gaps.T, np.sum(slopes[0] * (slopes[0] - slopes[1:]), axis=(1, 2))


def group_selections(labels):
    """One tensor of zeros and ones for each pattern of indices and the groups at its places."""
    selections = {}
    for index, pattern, assets in entries(len(labels), 3):
        groups = [labels[i] for i in assets]
        key = pattern, tuple(sorted(groups) if pattern == "ijk" else groups)
        selections.setdefault(key, np.zeros((len(labels),) * 3))[index] = 1
    return np.array(list(selections.values()))


def project(tensor, selections):
    return sum((np.sum(e * tensor) / e.sum() * e for e in selections), np.zeros_like(tensor))


def diagonal_selections(name, p, order):
    """The selection tensors of the zero, iid and independent targets of a cumulant."""
    own = [outer([row] * order) for row in np.eye(p)]
    return {"zero": [], "iid": [sum(own)], "independent": own}[name]


def every_sample(points, probabilities, n):
    """Each sample of n rows from a discrete law, up to order, with its probability."""
    draws = np.array(list(itertools.combinations_with_replacement(range(len(points)), n)))
    counts = (draws[:, :, None] == np.arange(len(points))).sum(axis=1)
    orders = [math.factorial(n) / math.prod(map(math.factorial, row)) for row in counts]
    return points[draws], orders * np.prod(probabilities**counts, axis=1)
