"""Targets and shrinkage against dense tensors, and the properties that any input must have."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hmoments_jax as hm
from tests.moments import dense
from tests.support import assert_close, skewed_returns

SHRINK = {2: hm.shrink_covariance, 3: hm.shrink_coskewness, 4: hm.shrink_cokurtosis}
COMMON = ("iid", "independent", "one_factor", "constant_correlation")
TARGETS = {2: COMMON, 3: (*COMMON, "latent_factor", "zero"), 4: COMMON}
N, P = 12, 5
X = skewed_returns(N, P)
FACTOR = X[:, :2].sum(axis=1) + skewed_returns(N, 1, seed=1)[:, 0]

each_order = pytest.mark.parametrize("order", [2, 3, 4])


def shrunk(order, x=X, factor=FACTOR):
    """Every target at once. One shape serves most tests, so that each order compiles once."""
    return SHRINK[order](x, TARGETS[order], factors=factor)


def check_against_dense(result, estimators, n):
    a, b = dense.jackknife(estimators, n)
    assert_close(result.A, a, 1e-9)
    assert_close(result.b, b, 1e-9)
    intensity = np.asarray(result.intensity)
    mix = np.append(1 - intensity.sum(), intensity)
    tensors = [estimator(np.ones(n)) for estimator in estimators]
    assert_close(result.estimate.dense(), np.tensordot(mix, tensors, axes=1))
    # The mix is optimal if every vertex that it uses has the least slope.
    slopes = np.append(0, a @ intensity - b)
    assert mix.min() >= -1e-15
    assert mix @ (slopes - slopes.min()) <= 1e-9 * np.abs(a).max()


def named(names, x, order, factor=None, recentre=True):
    return [
        functools.partial(dense.target, name, x, order, factor, recentre=recentre)
        for name in ("sample", *names)
    ]


@each_order
@pytest.mark.slow
def test_asymptotic_loss(order):
    result = shrunk(order)
    assert (result.loss, result.targets) == ("asymptotic", TARGETS[order])
    check_against_dense(result, named(TARGETS[order], X, order, FACTOR), N)


def test_more_assets_than_rows_and_the_equal_weight_factor():
    x, names = skewed_returns(4, 6), ("independent", "one_factor")
    check_against_dense(hm.shrink_cokurtosis(x, names), named(names, x, 4), 4)


def test_plugin_loss_takes_the_mean_as_known():
    names = ("zero", "iid", "independent")
    result = hm.shrink_coskewness(X, names, "plugin")
    a, b = dense.jackknife(named(names, X, 3, recentre=False), N)
    assert_close(result.b, b)
    assert_close(result.A, a * (N * N / (N - 1) / (N - 2)) ** 2)
    result = hm.shrink_coskewness(X, "one_factor", "plugin", FACTOR)
    check_against_dense(result, named(["one_factor"], X, 3, FACTOR, recentre=False), N)


def test_asymptotic_loss_of_the_fourth_cumulant():
    def estimator(name):
        selections = dense.diagonal_selections(name, P, 4)
        return lambda w: dense.project(dense.cumulant(X, 4, w), selections)

    result = hm.shrink_excess_cokurtosis(X, loss="asymptotic")
    sample = functools.partial(dense.cumulant, X, 4)
    check_against_dense(result, [sample, *map(estimator, result.targets)], N)


# Few rows for the groups, and many.
@pytest.mark.parametrize(("n", "labels"), [(6, "abcabda"), (12, "aabab")])
def test_groups_equal_their_selection_matrices(n, labels):
    x, selections = skewed_returns(n, len(labels)), dense.group_selections(labels)
    targets = [hm.moments.GroupTarget(list(labels)), hm.moments.SelectionTarget(selections)]
    result = hm.shrink_coskewness(x, targets, "plugin")
    (sample,) = named([], x, 3, recentre=False)
    _, b = dense.jackknife([sample, lambda w: dense.project(sample(w), selections)], n)
    assert_close(result.b, np.repeat(b, 2))
    third, share = dense.k_statistic(x, 3), result.intensity.sum()
    assert share > 0
    expected = (1 - share) * third + share * dense.project(third, selections)
    assert_close(result.estimate.dense(), expected)


class CommonCorrelation(hm.moments.Target):
    """Not homogeneous, and with a pooled statistic."""

    orders = (2,)

    def pooled(self, x, statistics, rows, order):
        return {"common": rows.average(x.mean(axis=1) ** 2) + 1e-4}

    def polynomial(self, statistics, order):
        total = hm.Comoment.power_sum(statistics["included"], 1)
        return statistics["common"] * total**2 + hm.Comoment.power_sum(statistics["m2"], 2)


def test_a_target_of_ones_own_gets_its_loss():
    def own(w):
        covariance = dense.cumulant(X, 2, w)
        return covariance.mean() + 1e-4 + np.diag(np.diag(covariance))

    result = hm.shrink_covariance(X, CommonCorrelation())
    assert result.targets == ("CommonCorrelation",)
    check_against_dense(result, [*named([], X, 2), own], N)


def test_several_factors_give_one_target_each():
    factors = np.column_stack([FACTOR, X[:, 4]])
    result = hm.shrink_covariance(X, "one_factor", factors=factors)
    assert result.targets == ("one_factor_0", "one_factor_1")
    each = [named(["one_factor"], X, 2, factor)[1] for factor in factors.T]
    check_against_dense(result, [*named([], X, 2), *each], N)


@each_order
def test_the_multi_factor_estimator_is_the_moment_of_independent_parts(order):
    x, factors = skewed_returns(5, 2), skewed_returns(5, 2, seed=3)
    design = np.column_stack([np.ones(5), factors])
    fitted = design @ np.linalg.lstsq(design, x)[0]
    noise = x - fitted
    rows = [y + np.array([a, b]) for y in fitted for a in noise[:, 0] for b in noise[:, 1]]
    estimate = hm.moments.structured_comoment(x, order, "one_factor", factors)
    assert_close(estimate.dense(), dense.central(np.array(rows), order))


@each_order
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_intensities_ignore_column_order_and_units(order, seed):
    rng, x = np.random.default_rng(seed), skewed_returns(N, P, seed)
    factor = x.mean(axis=1) + 0.01 * rng.normal(size=N)
    columns, units = rng.permutation(P), 10 ** rng.uniform(-4, 4, 2)
    first = shrunk(order, x, factor)
    second = shrunk(order, x[:, columns] * units[0] + 1, -factor * units[1])
    np.testing.assert_allclose(second.intensity, first.intensity, rtol=0, atol=1e-7)
    tensor = np.asarray(first.estimate.dense())
    assert_close(tensor.transpose(rng.permutation(order)), tensor)
    assert_close(
        second.estimate.dense(), tensor[np.ix_(*[columns] * order)] * units[0] ** order, 1e-7
    )
    if order == 2:
        assert np.linalg.eigvalsh(tensor).min() >= 0


def edited(**columns):
    x = X.copy()
    for name, values in columns.items():
        x[:, "abcde".index(name)] = values
    return x


AWKWARD = {
    "constant column": edited(b=0.003),
    "identical columns": edited(b=X[:, 0]),
    "opposite columns": edited(b=-X[:, 0]),
    "all identical": np.tile(X[:, :1], P),
    "all constant": np.full((N, P), 0.01),
    "symmetric": np.vstack([X[:6], -X[:6]]),
    "standardised": (X - X.mean(axis=0)) / X.std(axis=0),
}


@each_order
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_are_ordinary_input(order, name):
    result = shrunk(order, AWKWARD[name])
    intensity, tensor = np.asarray(result.intensity), np.asarray(result.estimate.dense())
    assert result.status == hm.Status.OK
    assert intensity.min() >= 0
    assert intensity.sum() <= 1 + 1e-15
    assert np.isfinite(tensor).all()
    if order == 2:
        assert np.linalg.eigvalsh(tensor).min() >= -1e-12 * np.abs(tensor).max()
    if (order, name) == (3, "symmetric"):
        assert np.abs(tensor).max() < 1e-14 * AWKWARD[name].std() ** 3


def test_repeated_targets_share_one_intensity():
    once, twice = hm.shrink_coskewness(X, "zero"), hm.shrink_coskewness(X, ["zero", "zero"])
    assert_close(twice.intensity, np.repeat(once.intensity / 2, 2))
    assert_close(once.intensity, np.clip(once.b / once.A[0], 0, 1))


def test_one_asset_has_nothing_to_gain_from_a_diagonal():
    result = hm.shrink_coskewness(X[:, 0])
    assert_close(result.intensity, [np.clip(result.b[0] / result.A[0, 0], 0, 1), 0, 0])


def test_a_given_intensity_replaces_the_estimated_one():
    result = hm.shrink_coskewness(X, "zero", intensity=0.25)
    assert_close(result.estimate.dense(), 0.75 * dense.k_statistic(X, 3))


def test_a_traced_constant_factor_gives_a_status():
    result = jax.jit(lambda factor: shrunk(2, X, factor))(jnp.ones(N))
    assert result.status == hm.Status.INVALID_INPUT


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hm.shrink_coskewness(X[:5]), "at least 6 rows.*asymptotic loss"),
        (lambda: hm.shrink_excess_cokurtosis(X[:7]), "at least 8 rows"),
        (lambda: hm.shrink_coskewness(X, "diagonal"), "Unknown target 'diagonal'.*'independent'"),
        (lambda: hm.shrink_coskewness(X, []), "No target"),
        (lambda: hm.shrink_coskewness(X, loss="exact"), "Unknown loss 'exact'"),
        (lambda: hm.shrink_coskewness(X, "one_factor", "unbiased"), "'one_factor' has no unbiased"),
        (lambda: hm.shrink_cokurtosis(X, loss="unbiased"), "shrink_excess_cokurtosis"),
        (lambda: hm.shrink_cokurtosis(X, "latent_factor"), "does not exist for the cokurtosis"),
        (lambda: hm.shrink_covariance(X, "zero"), "does not exist for the covariance"),
        (lambda: shrunk(3, X, FACTOR[1:]), "11 rows, but the returns have 12"),
        (lambda: shrunk(3, X, np.ones(N)), "Column 0 of factors is constant"),
        (lambda: hm.shrink_coskewness(X, factors=FACTOR), "no target uses them"),
        (lambda: hm.shrink_coskewness(X, ["zero"] * 16), "the limit is 15"),
        (lambda: hm.shrink_coskewness(X, intensity=[0.5, 0.5, 0.5]), "sum at most 1"),
        (lambda: hm.shrink_coskewness(X, hm.moments.GroupTarget(["a"])), "1 group labels for 5"),
        (lambda: hm.moments.GroupTarget(["a", None]), "Asset 1 has no group label"),
        (lambda: hm.moments.SelectionTarget(np.ones((2, 2, 2, 2))), "Select it once"),
        (lambda: hm.moments.structured_comoment(X, 5, "iid"), "Unknown order 5"),
        (lambda: hm.moments.structured_comoment(X, 4, "iid", unbiased=True), "no unbiased form"),
    ],
)
def test_options_that_do_not_fit_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
