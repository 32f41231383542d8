"""The unbiased loss: by enumeration, and against the printed formulas on every path of shapes."""

import math

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.moments import polykays
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.diagonal import asset_pair_sums
from tests.moments import dense
from tests.support import assert_close, skewed_returns

SHRINK = {2: hm.shrink_covariance, 3: hm.shrink_coskewness, 4: hm.shrink_excess_cokurtosis}
PROBABILITIES = np.array([0.4, 0.3, 0.2, 0.1])


def check_by_enumeration(order, n, p, targets, selections):
    """E b is the variance of the part of the k-statistic that the target discards."""
    points = skewed_returns(4, p, seed=order)
    samples, chances = dense.every_sample(points, PROBABILITIES, n)
    result = jax.vmap(lambda x: SHRINK[order](x, targets))(samples)
    assert result.loss == "unbiased"
    estimates = np.array([dense.k_statistic(x, order) for x in samples])
    errors = estimates - dense.cumulant(points, order, PROBABILITIES)
    variances = [
        chances @ [np.sum((error - dense.project(error, each)) ** 2) for error in errors]
        for each in selections
    ]
    assert_close(chances @ np.asarray(result.b), variances, 1e-11)
    gaps = np.array(
        [[(dense.project(e, each) - e).ravel() for each in selections] for e in estimates]
    )
    assert_close(result.A, gaps @ gaps.swapaxes(1, 2))
    assert np.all(result.status == hm.Status.OK)


@pytest.mark.parametrize(("order", "n"), [(2, 4), (3, 6), (4, 8)])
def test_b_is_exactly_unbiased(order, n):
    targets = ("iid", "independent", "zero")[: 2 if order == 2 else 3]
    selections = [dense.diagonal_selections(name, 3, order) for name in targets]
    check_by_enumeration(order, n, 3, targets, selections)


# Each takes another path to the sums within a group.
@pytest.mark.parametrize("labels", [list("abacbaa"), list("aaba")])
@pytest.mark.slow
def test_b_is_exactly_unbiased_for_groups_and_selections(labels):
    groups = dense.group_selections(labels)
    targets = [hm.moments.GroupTarget(labels), hm.moments.SelectionTarget(groups[::2])]
    check_by_enumeration(3, 7, len(labels), targets, [groups, groups[::2]])


def graph(g, edges):
    return np.einsum(edges.replace(" ", ",") + "->", *[g] * len(edges.split()), optimize=True)


def printed_variance(x):
    """(60) in Boudt, Cornilly and Verdonck, summed over all entries."""
    n, g = len(x), x @ x.T
    terms = {
        "aa aa aa": [1, -5, 13, -23, 22, -8, 0],
        "aa aa bb": 3 * np.array([-1, 4, -9, 14, -8]),
        "aa ab ab": 3 * np.array([-2, 12, -18, -16, 56, -32]),
        "aa ab bb": 3 * np.array([-2, 8, -2, -20, 16]),
        "ab ab ab": [-1, 2, 17, -34, -40, 32],
        "aa bb cc": [4, -12, 8],
        "aa bc bc": 3 * np.array([1, -8, 25, -34, 16]),
        "ab bc ca": [6, -48, 134, -156, 64],
    }
    total = sum(np.polyval(c, float(n)) * graph(g, edges) for edges, c in terms.items())
    return total / (math.perm(n, 6) * (n - 1) * (n - 2))


def fourth_order_variance(x):
    """‖K̂‖² less the U-statistic for ‖K‖², from a table of its 23 graphs."""
    n, g = float(len(x)), x @ x.T

    def poly(*coefficients):
        return np.polyval(coefficients, n)

    numerators = {
        "aa aa aa aa": -n * (n - 1) * poly(1, 2, 35, -86, 120),
        "ab ab ab ab": poly(1, -13, 49, 29, -338, -112, 960),
        "aa ab ab ab": 8 * (n + 2) * poly(1, -4, -25, 172, -240),
        "aa aa ab ab": 12 * (n - 2) * poly(1, -2, -1, 26, -120),
        "ab ab ac ac": -6 * poly(1, -13, 59, -61, -214, 384),
        "aa aa aa bb": 4 * poly(1, 2, 35, -86, 120),
        "aa bc bc bc": -4 * poly(1, -10, 35, -2, -96),
        "aa ab ab bb": 24 * poly(1, -2, -9, -14, 120),
        "ab ab ac bc": -12 * poly(3, -26, 53, 66, -192),
        "aa aa ab bb": 24 * poly(1, -2, -1, 26, -120),
        "aa ab bc bc": -24 * (n - 3) * (n + 2) * poly(1, -7, 16),
        "aa ab ab cc": -48 * poly(1, -1, -18, 48),
        "aa ab ac bc": -24 * poly(1, -6, 23, -114, 192),
        "aa aa bb bb": 3 * poly(1, -6, 19, -14, 120),
        "aa aa bc bc": -6 * poly(1, -10, 35, -50, 96),
        "ab ab cd cd": 3 * poly(1, -14, 71, -154, 144),
        "ab ac bd cd": 6 * poly(1, -14, 87, -266, 288),
        "aa ab bc cc": -48 * (n - 4) * poly(1, -1, 6),
        "aa aa bb cc": -24 * poly(1, -1, 12),
        "aa bb cd cd": 24 * poly(1, -7, 18),
        "aa ab bb cc": -96 * (n - 3) * (n + 2),
        "aa bc bd cd": 96 * (n - 4) * (n - 3),
        "aa bb cc dd": 36,
    }
    unbiased = sum(value * graph(g, edges) for edges, value in numerators.items())
    return np.sum(dense.k_statistic(x, 4) ** 2) - unbiased / float(math.perm(len(x), 8))


# Through XX', through the tensor in one slab and in two, and through XX' in blocks.
@pytest.mark.parametrize("shape", [(9, 10), (120, 4), (1120, 16), (515, 23)])
@pytest.mark.parametrize(("order", "oracle"), [(3, printed_variance), (4, fourth_order_variance)])
def test_b_equals_the_printed_formula(shape, order, oracle):
    x = skewed_returns(*shape)
    assert_close(SHRINK[order](x, "zero").b[0], oracle(x - x.mean(axis=0)), 1e-9)


def test_sums_over_pairs_of_assets_in_blocks():
    x = skewed_returns(9, 515) * 20
    x -= x.mean(axis=0)
    monomials = polykays.variance(Statistic.EXCESS_COKURTOSIS, 9, "unbiased").monomials
    sums = jax.jit(lambda x: asset_pair_sums(x, np.ones(9), monomials))(x)
    for found, monomial in zip(sums, monomials, strict=True):
        expected = math.prod((x**r).T @ x**s / 9 for r, s in monomial).sum()
        assert_close(found, expected)


def test_the_loss_of_a_long_history_keeps_its_digits_in_float32():
    x = skewed_returns(20_000, 2).astype(np.float32)
    rough, exact = (hm.shrink_coskewness(x.astype(kind)).b for kind in (np.float32, np.float64))
    assert rough.dtype == np.float32
    assert_close(rough, exact, 2e-6)
