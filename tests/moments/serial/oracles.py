"""The paper's definitions, written out term by term in NumPy."""

import itertools

import numpy as np


def naive_leverage(r):
    """The circular sample leverage at lags 1 to T − 1."""
    x = r - r.mean(axis=0)
    return np.array([np.mean(x**2 * np.roll(x, j, axis=0), axis=0) for j in range(1, len(r))])


def expectation_matrix(n, lags):
    """G from first principles: the naive leverage as a cubic form, applied to each true moment."""
    centring = np.eye(n) - 1 / n
    forms = [
        np.einsum("ta,tb,tc->abc", centring, centring, np.roll(centring, j, axis=0)) / n
        for j in range(1, n)
    ]
    # Each column is the array E[x_a x_b x_c] of a process with just one nonzero moment.
    gaps = [0, *range(1, lags + 1), *range(-1, -lags - 1, -1)]
    moments = np.zeros((len(gaps), n, n, n))
    for (column, gap), t in itertools.product(enumerate(gaps), range(n)):
        if 0 <= t + gap < n:
            for index in itertools.permutations((t, t, t + gap)):
                moments[column][index] = 1
    return np.einsum("jabc,kabc->jk", forms, moments)


def stacked(result):
    """Γ in the paper's order: the third moment, the feedback, the leverage."""
    return np.concatenate([np.asarray(result.third_moment)[None], result.feedback, result.leverage])


def enumerated_process(n, reach):
    """Every path (n, paths) of a process with leverage and feedback up to lag ``reach``.

    With s a sequence of independent, skewed two-point shocks of mean 0, the return is
    s_t · (1 + 0.3 s_(t−reach)) forwards in time, which gives leverage, or the same backwards,
    which gives feedback. A biased coin picks the direction for the whole path. Each is a
    martingale difference in its own direction, so three distinct times have no joint moment.
    Returns the paths, their probabilities and the true Γ at all n − 1 lags.
    """
    high = np.array(list(itertools.product([0, 1], repeat=n + reach))).T
    shocks, chance = np.where(high, 2.0, -1.0), np.where(high, 1 / 3, 2 / 3).prod(axis=0)
    x = shocks[reach:] * (1 + 0.3 * shocks[:n] * bool(reach))
    x, chance = np.hstack([x, x[::-1]]), np.append(0.7 * chance, 0.3 * chance)
    truth = (x[0] ** 3 @ chance, (x[1:] ** 2 * x[0]) @ chance, (x[1:] * x[0] ** 2) @ chance)
    return 0.5 + x, chance, truth
