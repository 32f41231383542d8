"""Padded, masked and weighted rows, against the rows that they stand for."""

import functools
import itertools
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import hmoments_jax as hm
from hmoments_jax.moments import polykays
from hmoments_jax.moments.padding import padded_size
from hmoments_jax.moments.statistic import Statistic
from tests.moments import dense
from tests.support import assert_close, compilations, skewed_returns

X = skewed_returns(24, 3)
W = np.array([0.5, 0.3, 0.2])
UNEVEN = np.random.default_rng(1).exponential(size=24)
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


class Diagonal(hm.moments.Target):
    def polynomial(self, statistics, order):
        return hm.Comoment.power_sum(statistics[f"m{order}"], order)


def linear(order, p):
    labels = [i % 2 for i in range(p)]
    own = [hm.moments.GroupTarget(labels)] * (order == 3)
    if order == 3 and p < 10:
        own.append(hm.moments.SelectionTarget(dense.group_selections(labels)[::2]))
    return ["iid", "independent", *["zero"] * (order > 2), *own]


def every_target(order):
    names = "iid", "independent", "one_factor", "constant_correlation"
    return [*names, *["latent_factor"] * (order == 3), Diagonal()]


LINEAR = {2: hm.shrink_covariance, 3: hm.shrink_coskewness, 4: hm.shrink_excess_cokurtosis}
ANY = LINEAR | {4: hm.shrink_cokurtosis}


def assert_same_shrinkage(found, expected, p, b_ratio=1):
    w = np.cos(np.arange(2 * p)).reshape(2, p)
    assert_close(found.A, expected.A, 1e-9)
    assert_close(found.b, expected.b * b_ratio, 1e-9)
    assert_close(found.estimate.portfolio(w), expected.estimate.portfolio(w), 1e-9)


def among_rubbish(x, seed=0):
    """The rows of x, scattered among others that hold anything, and a mask of them."""
    rng, size = np.random.default_rng(seed), len(x) + 7
    used = np.isin(np.arange(size), rng.permutation(size)[: len(x)])
    table = rng.choice([np.nan, np.inf, 1e200, 0.01], (size, *x.shape[1:]))
    table[used] = x
    return table, used


# The shapes take each path to the sums: XX', products of columns, and XX' in blocks.
@pytest.mark.parametrize("shape", [slow((9, 14)), (40, 4), slow((515, 23))], ids=str)
@pytest.mark.parametrize("order", [2, slow(3), slow(4)])
def test_masked_rows_are_exact_for_linear_targets_and_every_loss(order, shape):
    x, targets = skewed_returns(*shape), linear(order, shape[1])
    losses = ("unbiased", "asymptotic", "plugin")[: 3 if shape == (40, 4) else 1]
    shrink = jax.jit(
        lambda x, a: [LINEAR[order](x, targets, each, row_weights=a) for each in losses]
    )
    for found, expected in zip(shrink(*among_rubbish(x)), shrink(x, None), strict=True):
        assert found.loss == expected.loss
        assert_same_shrinkage(found, expected, shape[1])


@pytest.mark.slow
@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("loss", ["asymptotic", "plugin"])
def test_whole_weights_are_repeated_rows_for_every_other_target(order, loss):
    """Only the count differs: it is (Σa)² / Σa², since weights have no scale."""
    x, counts = skewed_returns(12, 4), np.array([1, 0, 3, 2, 1, 1, 0, 4, 1, 2, 1, 2])
    factor, targets = x[:, 0] + x[::-1, 1], every_target(order)
    intensity = np.full(len(targets), 0.1)
    shrink = jax.jit(
        lambda x, f, a: ANY[order](x, targets, loss, f, intensity=intensity, row_weights=a)
    )
    repeated = shrink(x.repeat(counts, 0), factor.repeat(counts), None)
    x[1] = factor[6] = np.nan
    found = shrink(x, factor, 0.1 * counts)
    assert_same_shrinkage(found, repeated, 4, counts @ counts / counts.sum())


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(9, 30), (40, 4), (400, 33)], ids=str)
@pytest.mark.parametrize("order", [2, 3, 4])
def test_whole_weights_are_repeated_rows_for_linear_targets(order, shape):
    x, targets = skewed_returns(*shape), linear(order, shape[1])
    counts, intensity = 1 + np.arange(len(x)) % 3, np.full(len(targets), 0.1)
    if shape[0] == 400:  # the weighted rows then take the path through blocks too
        x, counts = np.vstack([x, x[:120] ** 2]), np.append(counts, [1] * 120)
    shrink = functools.partial(LINEAR[order], targets=targets, intensity=intensity)
    found = shrink(x, row_weights=counts)
    assert found.loss == "asymptotic"
    repeated = shrink(x.repeat(counts, 0), loss="asymptotic")
    assert_same_shrinkage(found, repeated, shape[1], counts @ counts / counts.sum())


def others(x, f, a):
    """The estimators that no test above covers."""
    rows, moments = {"row_weights": a}, hm.moments
    comoments = [
        moments.ledoit_wolf(x, unbiased=True, **rows).estimate,
        moments.structured_comoment(x, 4, "one_factor", f, **rows),
        moments.structured_comoment(x, 3, "iid", unbiased=True, **rows),
        hm.shrink_covariance(x, "one_factor", **rows).estimate,
        hm.cokurtosis(x, **rows),
    ]
    betas = moments.betas(x, f[:, 0], **rows)
    jorion = moments.jorion_mean(x, **rows).estimate
    return [*(each.portfolio(np.ones(x.shape[1])) for each in comoments), betas.coskewness, jorion]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(20, 4), (6, 5), (6, 20)], ids=str)
def test_masked_rows_are_exact_for_the_other_estimators(shape):
    x, factors = skewed_returns(*shape), skewed_returns(shape[0], 2, seed=1)
    (table, used), (padded, _) = among_rubbish(x), among_rubbish(factors)
    expected = jax.jit(others)(x, factors, None)
    for mask in used, 3.0 * used:
        for found, each in zip(jax.jit(others)(table, padded, mask), expected, strict=True):
            assert_close(found, each, 1e-9)


@pytest.mark.parametrize("statistic", [s for s in Statistic if s is not Statistic.COKURTOSIS])
def test_the_loss_at_a_traced_count_keeps_its_digits_in_float32(statistic):
    counts = [2 * statistic.order, 2 * statistic.order + 1, 13, 60, 1000, 100_000]
    at = jax.jit(
        jax.vmap(lambda n: dict(zip(*polykays.variance(statistic, n, "unbiased"), strict=True)))
    )
    for dtype, tolerance in (np.float64, 1e-13), (np.float32, 2e-6):
        found = at(np.array(counts, dtype))
        for i, n in enumerate(counts):
            exact = polykays.exact_variance(statistic, n)
            assert_close(
                [found[each][i] for each in exact], np.float64(list(exact.values())), tolerance
            )


SAMPLE = hm.covariance, hm.coskewness, hm.excess_cokurtosis, hm.cokurtosis


def test_weighted_estimators_are_unbiased_by_enumeration():
    points, chances = skewed_returns(3, 2), np.array([0.5, 0.3, 0.2])
    draws = np.array(list(itertools.product(range(3), repeat=5)))
    weights = np.array([5, 0.2, 1, 3, 0.7])
    estimates = jax.jit(jax.vmap(lambda x: [f(x, row_weights=weights).dense() for f in SAMPLE]))
    truths = [dense.cumulant(points, order, chances) for order in (2, 3, 4)]
    truths.append(dense.moment(points - chances @ points, 4, chances))
    for each, truth in zip(estimates(points[draws]), truths, strict=True):
        assert_close(np.tensordot(chances[draws].prod(axis=1), each, 1), truth, 1e-11)


def test_plain_weighted_moments_are_those_of_repeated_rows():
    counts = np.arange(24) % 4
    m = hm.estimate(X, "sample", unbiased=False, row_weights=counts * 1e-300)
    assert_close(m.mean, X.repeat(counts, 0).mean(axis=0))
    for order, part in enumerate((m.covariance, m.coskewness, m.excess_cokurtosis), 2):
        assert_close(
            part.portfolio(W), dense.cumulant((X @ W).repeat(counts)[:, None], order).item()
        )


def test_one_row_with_nearly_all_the_weight_costs_no_digits_but_gets_a_caution():
    weights = np.append(1, np.full(23, 1e-7))
    found = hm.covariance(X.astype(np.float32), row_weights=weights).dense()
    assert_close(found, np.cov(X.T, aweights=weights), 1e-5)
    assert (
        hm.covariance(X.astype(np.float32), row_weights=weights).status
        == hm.Status.TOO_FEW_OBSERVATIONS
    )


def test_lengths_share_a_program_and_a_traced_call_is_never_padded():
    x = skewed_returns(24, 3)
    hm.estimate(x, "sample")
    tables = [x[:21], jnp.asarray(x[:22]), pd.DataFrame(x[:23])]
    with compilations() as compiled:
        found = [hm.estimate(each, "sample") for each in tables]
    assert not compiled
    for m, table in zip(found, tables, strict=True):
        assert_close(m.coskewness.dense(), dense.k_statistic(np.asarray(table), 3))
    # Even known returns keep their shape in a trace, since checkpoints store it.
    traced = jax.eval_shape(lambda: hm.estimate(x[:21]))
    assert {leaf.shape[0] for leaf in jax.tree.leaves(traced)} & {21, 24} == {21}


@pytest.mark.slow
def test_that_holds_if_the_package_first_loads_inside_a_trace():
    code = """
import jax, numpy as np, hmoments_jax as hm
inside = jax.jit(lambda: hm.covariance(np.eye(5)))()
print([len(jax.tree.leaves(each)[0]) for each in (inside, hm.covariance(np.eye(5)))])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[5, 16]"


def test_sizes_are_few_and_waste_little():
    sizes = np.array([padded_size(n) for n in range(1, 20_000)])
    waste = sizes / np.arange(1, 20_000)
    assert waste.min() == 1
    assert waste[15:].max() < 4 / 3
    assert waste[1024:].max() <= 9 / 8
    assert len(set(sizes[59:159])) == 5


def test_a_target_of_ones_own_may_hold_a_series_of_the_returns_length():
    class Beta(hm.moments.Target):
        def __init__(self, factor):
            self.factor = factor

        def per_asset(self, x, rows, order):
            return {"c": rows.average(x * rows.centre(self.factor))}

        def polynomial(self, statistics, order):
            return hm.Comoment.power_sum(statistics["c"], 2)

    found = hm.moments.structured_comoment(X[:21], 2, Beta(X[:21] @ W)).diagonal()
    assert_close(found, np.cov(X[:21].T, bias=True) @ W)


@functools.cache
def weighted_figure():
    def figure(a):
        shrunk = hm.shrink_coskewness(X, "independent", row_weights=a)
        return shrunk.estimate.portfolio(W) * 1e5 + shrunk.intensity[0]

    return jax.jit(figure), jax.jit(jax.grad(figure))


def test_traced_weights_take_the_loss_that_known_ones_would():
    figure, _ = weighted_figure()
    cases = [(np.arange(24) < 21) * 7.0, UNEVEN]
    known = (
        hm.shrink_coskewness(X[:21], "independent"),
        hm.shrink_coskewness(X, "independent", "asymptotic", row_weights=UNEVEN),
    )
    for a, shrunk in zip(cases, known, strict=True):
        assert_close(figure(a), shrunk.estimate.portfolio(W) * 1e5 + shrunk.intensity[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "a",
    [np.ones(24), 1 + UNEVEN / 12, UNEVEN, UNEVEN * (X[:, 0] > -0.02)],
    ids=["even", "nearly", "uneven", "zeros"],
)
def test_the_slope_in_the_weights_is_right_at_even_ones_and_at_zeros(a):
    (figure, slope), step, h = weighted_figure(), UNEVEN[::-1], 1e-6
    difference = (-3 * figure(a) + 4 * figure(a + h * step) - figure(a + 2 * h * step)) / (2 * h)
    assert_close(slope(a) @ step, difference, 1e-6)


def test_traced_weights_that_cannot_serve_get_a_status():
    weights = np.stack(
        [UNEVEN, UNEVEN - 0.5, -UNEVEN, 0 * UNEVEN, np.arange(24) < 2, UNEVEN * np.nan]
    )
    status = jax.jit(jax.vmap(lambda a: hm.coskewness(X, row_weights=a).status))(weights)
    assert list(status) == [hm.Status.OK] + [hm.Status.INVALID_INPUT] * 5


@pytest.mark.slow
def test_traced_weights_must_be_even_for_the_unbiased_loss():
    shrink = jax.vmap(
        lambda a: hm.shrink_covariance(X, "iid", "unbiased", intensity=0.5, row_weights=a)
    )
    found = shrink(np.stack([0.3 * (UNEVEN > 0.4), UNEVEN]))
    assert list(found.status) == [hm.Status.OK, hm.Status.INVALID_INPUT]
    assert_close(found.b[0], hm.shrink_covariance(X[UNEVEN > 0.4], "iid").b)


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, pl.Series, jnp.asarray])
def test_weights_may_be_booleans_of_any_library(kind):
    used = UNEVEN > 0.4
    assert_close(hm.covariance(X, row_weights=kind(used.tolist())).dense(), np.cov(X[used].T))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"row_weights": UNEVEN - 0.5}, "row_weights holds -0.* at least 0"),
        ({"row_weights": np.zeros(24)}, "all 0"),
        ({"row_weights": np.ones(3)}, r"shape \(3,\), but the returns have 24 rows"),
        ({"row_weights": UNEVEN * np.nan}, "row_weights has a missing value"),
        ({"row_weights": np.arange(24) < 5}, "needs at least 6 rows, but only 5 of the 24 count"),
        ({"row_weights": UNEVEN, "loss": "unbiased"}, "equal or 0"),
        (
            {
                "row_weights": np.arange(24) < 12,
                "targets": "one_factor",
                "factors": np.arange(24) // 12,
            },
            "constant",
        ),
    ],
)
def test_weights_that_cannot_serve_are_named(options, message):
    with pytest.raises(hm.errors.InputError, match=message):
        hm.shrink_coskewness(X, **options)
