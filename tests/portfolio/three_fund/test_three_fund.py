"""The closed forms against searches over portfolios, whose moments come from a dense tensor."""

import functools

import jax
import numpy as np
import pytest
from scipy import optimize

import hmoments_jax as hm
from hmoments_jax.distributions import GIGMixing, NormalMixture, TwoPointMixing
from hmoments_jax.portfolio import ThreeFundFrontier
from tests.distributions.mixtures import oracle
from tests.support import assert_close

STD = 1.3
MEANS = np.linspace(-0.95, 0.95, 9)
COVARIANCE = np.array([[1.0, 0.3, -0.2], [0.3, 1.5, 0.4], [-0.2, 0.4, 0.8]])
MEAN = np.array([0.3, 0.1, 0.2])
B = np.array([-0.8, 0.5, 0.1])
GH = GIGMixing, -1.5, 0.8
#: A rare calm regime skews the mixing variable to the left, so that condition (8) can fail.
RARE_CALM = TwoPointMixing, 0.9, 10.0

#: The mean, the direction of b, b'Σb, and the mixing law with its parameters.
LAWS = {
    "gh": (MEAN, B, 0.7, GH),
    "nig": (MEAN, B, 3.0, (GIGMixing, -0.5, 1.0)),
    "skew_t": (MEAN, B, 0.7, (GIGMixing, -3.5, 0.0)),
    "laplace": (MEAN, B, 30.0, (GIGMixing, 1.0, 0.0)),
    "two_point": (MEAN, B, 2.0, (TwoPointMixing, 0.15, 5.0)),
    "turning_point_wins": (MEAN, B, 4.0, RARE_CALM),
    "minus_b_wins": (MEAN, B, 30.0, RARE_CALM),
    "funds_nearly_opposed": (MEAN, 0.02 * B - np.linalg.solve(COVARIANCE, MEAN), 0.7, GH),
    "funds_coincide": (MEAN, np.linalg.solve(COVARIANCE, MEAN), 4.0, RARE_CALM),
    "two_assets": (MEAN[:2], B[:2], 4.0, RARE_CALM),
}


class Market:
    """A law, with its third moments built from those of the mixing variable."""

    def __init__(self, mean, b, asymmetry, mixing):
        self.mean, self.covariance = mean, COVARIANCE[: len(b), : len(b)]
        b = b * np.sqrt(asymmetry / (b @ self.covariance @ b))
        family, *shape = mixing
        if family is GIGMixing:
            v, m3, _ = oracle.mixing_moments(*shape)
        else:
            shares, values = np.array([1 - shape[0], shape[0]]), np.array([1, shape[1]])
            v, m3 = (shares @ (values / (shares @ values) - 1) ** k for k in (2, 3))
        g, dispersion = oracle.given_mixing(self.covariance, b, v)
        tensor = np.multiply.outer(3 * v * dispersion + m3 * np.outer(g, g), g)
        self.tensor = (tensor + tensor.transpose(1, 2, 0) + tensor.transpose(2, 0, 1)) / 3
        self.law = NormalMixture(mean, self.covariance, b, family(*shape))
        self.frontier = ThreeFundFrontier(self.law)
        self.most = STD * np.sqrt(mean @ np.linalg.solve(self.covariance, mean))

    def moments(self, w):
        variance = np.einsum("...i,ij,...j->...", w, self.covariance, w)
        third = np.einsum("ijk,...i,...j,...k->...", self.tensor, w, w, w)
        return np.stack([w @ self.mean, np.sqrt(variance), third], axis=-1)

    def slopes(self, w):
        loading = self.covariance @ w
        return np.stack([self.mean, loading / np.sqrt(w @ loading), 3 * self.tensor @ w @ w])

    def scattered(self, count):
        w = np.random.default_rng(0).normal(size=(count, len(self.mean)))
        return STD * w / self.moments(w)[:, 1:2]

    @functools.cached_property
    def starts(self):
        weights = self.scattered(10_000)
        return weights, self.moments(weights)

    def search(self, moment, sign, fixed):
        """The extreme of one moment with others fixed, from many starts. NaN if none is found."""
        places, targets = list(fixed), np.array(list(fixed.values()))
        constraint = {
            "type": "eq",
            "fun": lambda w: self.moments(w)[places] - targets,
            "jac": lambda w: self.slopes(w)[places],
        }
        starts, moments = self.starts
        misses = (
            np.abs(moments[:, places] - targets) / moments.std(axis=0).clip(1e-3)[places]
        ).sum(1)
        near = np.argsort(misses, kind="stable")[: 200 if len(fixed) > 1 else None]
        near = starts[near[np.argsort(-sign * moments[near, moment])[[0, 1, 5, 20, 100]]]]
        results = [
            optimize.minimize(
                lambda w: -sign * self.moments(w)[moment],
                start,
                jac=lambda w: -sign * self.slopes(w)[moment],
                constraints=constraint,
                bounds=[(-3, 3)] * len(start),
                options={"ftol": 1e-13, "maxiter": 400},
            )
            for start in near
        ]
        found = [-each.fun for each in results if np.abs(constraint["fun"](each.x)).max() < 1e-9]
        return sign * max(found, default=np.nan)

    def check(self, result):
        """What a result claims must follow from its weights."""
        fine = np.asarray(result.status) == hm.Status.OK
        weights = np.asarray(result.weights)[fine]
        claimed = np.stack([result.mean, result.std, result.third_moment], axis=-1)[fine]
        assert_close(claimed, self.moments(weights), 1e-12)
        funds = np.stack([self.frontier.mean_variance_fund, self.frontier.skewness_fund], axis=1)
        rest = weights.T - funds @ np.linalg.lstsq(funds, weights.T, rcond=1e-10)[0]
        assert list(np.abs(rest).max(axis=0) < 1e-9) == list(np.asarray(result.spanned)[fine])


@functools.cache
def market_of(name):
    return Market(*LAWS[name])


@pytest.fixture(params=LAWS)
def market(request):
    return market_of(request.param)


def test_the_skewness_variance_frontier_equals_a_search(market):
    best = market.frontier.skewness_variance(STD)
    market.check(best)
    assert float(best.third_moment) == pytest.approx(market.search(2, 1, {1: STD}), abs=1e-8)
    assert best.efficient


@pytest.mark.parametrize("name", ["gh", "minus_b_wins"])
def test_the_mean_variance_frontier_equals_a_search(name):
    market = market_of(name)
    best = market.frontier.mean_variance(STD)
    market.check(best)
    assert float(best.mean) == pytest.approx(market.search(0, 1, {1: STD}), abs=1e-9)
    assert_close(market.frontier.mean_variance_fund, np.linalg.solve(COVARIANCE, MEAN))
    assert best.efficient


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.slow
def test_the_surface_equals_a_search(market, side, sign):
    result = market.frontier.at(MEANS * market.most, STD, side=side)
    market.check(result)
    assert_close(result.mean, MEANS * market.most)
    expected = [market.search(2, sign, {0: mean, 1: STD}) for mean in MEANS * market.most]
    assert_close(result.third_moment, expected, 1e-7)


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.slow
def test_iso_skewness_lines_equal_a_search(market, side, sign):
    most = float(market.frontier.skewness_variance(STD).third_moment)
    targets = most * np.array([-0.9, 0.0, 0.4, 1.0, 1.01])
    result = market.frontier.iso_skewness(targets, STD, side=side)
    market.check(result)
    assert list(result.status) == [hm.Status.OK] * 4 + [hm.Status.INFEASIBLE]
    assert_close(np.asarray(result.third_moment)[:4], targets[:4], 1e-12)
    expected = [market.search(0, sign, {1: STD, 2: target}) for target in targets[:3]]
    assert_close(np.asarray(result.mean)[:3], expected, 1e-7)


def test_proposition_5_takes_the_highest_mean_of_the_flat_top():
    market = market_of("turning_point_wins")
    best = market.frontier.skewness_variance(STD)
    assert not market.frontier.monotone
    flat = market.frontier.at(np.asarray(best.mean) + np.linspace(-0.2, 0.2, 9) * market.most, STD)
    on_top = np.isclose(flat.third_moment, best.third_moment, rtol=1e-12, atol=0)
    assert list(on_top) == [True] * 5 + [False] * 4
    # Proposition 6 misses these: no mix of the three funds reaches them.
    assert not np.any(flat.spanned[:4] | flat.efficient[:4])


def test_minus_b_can_beat_both_solutions_of_proposition_4():
    law = NormalMixture(0.0, np.eye(3), [3.0, 0.0, 0.0], TwoPointMixing(0.9, 10.0))
    best = ThreeFundFrontier(law).skewness_variance(1.0)
    assert_close(best.weights, [-1.0, 0.0, 0.0])
    assert float(best.skewness) == pytest.approx(0.1920, abs=5e-5)


@pytest.mark.parametrize("name", LAWS)
def test_efficient_points_are_those_that_no_portfolio_dominates(name):
    market = market_of(name)
    line = market.frontier.iso_variance(STD, points=41)
    market.check(line)
    assert_close(line.weights[0], line.weights[-1], 1e-12)
    points = np.stack([line.mean, line.std, line.third_moment], axis=-1)
    # Rivals: a fine mesh of the plane of the funds, where the best lie, and random portfolios.
    fund = np.linalg.solve(market.covariance, market.mean)
    other = B if name == "funds_coincide" else np.asarray(market.law.b)
    root = np.linalg.cholesky(market.covariance)
    plane = np.linalg.solve(root.T, np.linalg.qr(root.T @ np.stack([fund, other], axis=1))[0])
    angles = np.linspace(0, 2 * np.pi, 4001)
    circle = STD * np.stack([np.cos(angles), np.sin(angles)], axis=1) @ plane.T
    unit = market.moments(np.vstack([circle, market.scattered(2000)]))

    def is_beaten(mean, third):
        sizes = np.clip(mean / unit[:, 0], 0, 1)
        with_less_risk = (sizes * unit[:, 0] > mean - 1e-12) & (
            sizes**3 * unit[:, 2] > third + 1e-9
        )
        with_more_mean = (unit[:, 0] > mean + 1e-3) & (unit[:, 2] > third - 1e-5 * abs(third))
        return np.any(with_less_risk | with_more_mean)

    assert list(np.asarray(line.efficient)) == [not is_beaten(m, third) for m, _, third in points]


@pytest.mark.parametrize(("name", "holds"), [("two_point", True), ("turning_point_wins", False)])
def test_three_moments_fix_the_law_only_under_condition_8(name, holds):
    market = market_of(name)
    law = NormalMixture(0.0, COVARIANCE, market.law.b, market.law.mixing)
    frontier, b = ThreeFundFrontier(law), np.asarray(law.b)
    _, std, third = market.moments(b)
    twin = frontier.iso_skewness(np.full(5, third), std, side="lower").weights[0]
    assert_close(market.moments(np.asarray(twin))[1:], [std, third])
    assert frontier.monotone == holds
    assert np.isclose(law.portfolio(twin).beta, law.portfolio(b).beta, rtol=1e-6) == holds


@pytest.mark.parametrize("name", ["gh", "two_point"])
@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_the_weights_equal_equations_20_and_21(name, side, sign):
    market = market_of(name)
    b, fund, means = (
        np.asarray(market.law.b),
        np.linalg.solve(COVARIANCE, MEAN),
        MEANS * market.most,
    )
    reward, cross = MEAN @ fund, MEAN @ b
    delta = np.sqrt((b @ COVARIANCE @ b * reward - cross**2) / (STD**2 * reward - means**2))
    expected = np.outer((means - sign * cross / delta) / reward, fund) + np.outer(sign / delta, b)
    assert_close(market.frontier.at(means, STD, side=side).weights, expected, 1e-12)


@pytest.mark.parametrize(("dtype", "slack"), [(np.float64, 1e-9), (np.float32, 1e-3)])
@pytest.mark.slow
def test_no_random_portfolio_of_a_random_law_lies_outside_the_surface(dtype, slack):
    def margins(mean, root, b, shape, w):
        law = NormalMixture(mean, root @ root.T, b, TwoPointMixing(*shape))
        frontier, own = ThreeFundFrontier(law), law.portfolio(w).moments()
        best = frontier.at(own.mean, own.std)
        richest = frontier.iso_skewness(own.skewness * own.std**3, own.std)
        gains = best.skewness - own.skewness, (richest.mean - own.mean) / own.std
        return gains, law.portfolio(best.weights).moments().skewness - best.skewness

    rng, count = np.random.default_rng(0), 2000
    unit = 10 ** rng.uniform(-4, 1, (count, 1))
    arguments = (
        rng.normal(size=(count, 4)) * unit / 5,
        (np.eye(4) + rng.uniform(-0.2, 0.2, (count, 4, 4))) * unit[..., None],
        rng.normal(size=(count, 4)) * 10 ** rng.uniform(-2, 0.7, (count, 1)) / unit,
        rng.uniform([0.02, 1.5], [0.98, 20], (count, 2)),
        rng.normal(size=(count, 4)),
    )
    gains, errors = jax.jit(jax.vmap(margins))(*(part.astype(dtype) for part in arguments))
    assert np.min(gains) > -slack
    assert np.abs(errors).max() < slack


def test_a_risk_free_rate_shifts_the_means_and_bounds_are_reported():
    market = market_of("two_point")
    shifted = NormalMixture(MEAN + 0.05, COVARIANCE, market.law.b, market.law.mixing)
    means = market.most * np.array([-1.01, -1, -0.5, 0, 0.2, 0.5, 0.9, 1, 1.01])
    result = ThreeFundFrontier(shifted, risk_free=0.05).at(means + 0.05, STD)
    assert list(result.status) == [hm.Status.INFEASIBLE, *[hm.Status.OK] * 7, hm.Status.INFEASIBLE]
    assert np.isnan(result.weights[0]).all()
    assert_close(result.weights[1:-1], market.frontier.at(means, STD).weights[1:-1], 1e-12)
    total = np.asarray(result.weights) @ (MEAN + 0.05) + 0.05 * np.asarray(result.cash)
    assert_close(total[1:-1], means[1:-1] + 0.05)
    cash = market.frontier.skewness_variance(0.0)
    assert (cash.cash, cash.skewness, cash.efficient) == (1, 0, True)


def test_degenerate_laws():
    mixing = TwoPointMixing(0.15, 5.0)
    symmetric = ThreeFundFrontier(NormalMixture(MEAN, COVARIANCE, 0.0, mixing))
    assert_close(symmetric.skewness_variance(STD).weights, symmetric.mean_variance(STD).weights)
    line = symmetric.iso_variance(STD, points=41)
    assert list(np.flatnonzero(line.efficient)) == [0, 40]
    level = symmetric.iso_skewness(np.array([0, 0, 0, 0, 0.1]), STD)
    assert_close(level.weights[0], line.weights[0])
    assert level.status[-1] == hm.Status.INFEASIBLE

    unrewarded = ThreeFundFrontier(NormalMixture(0.0, COVARIANCE, B, mixing))
    result = unrewarded.at(np.arange(9.0), STD)
    assert_close(result.weights[0], STD * B / np.sqrt(B @ COVARIANCE @ B))
    assert np.all(result.status[1:] == hm.Status.INFEASIBLE)

    single = ThreeFundFrontier(NormalMixture(0.1, 4.0, -0.3, mixing)).at([-0.1, 0.0, 0.1], 2.0)
    np.testing.assert_allclose(single.weights[:, 0], [-1, np.nan, 1])
    assert list(single.efficient) == [True, False, True]


def test_no_frontier_is_drawn_from_moments_that_do_not_exist():
    law = hm.GeneralizedHyperbolic.skew_t(MEAN, COVARIANCE, B, df=4.7)
    with pytest.raises(ValueError, match="moments of order 3"):
        ThreeFundFrontier(law)
    result = jax.jit(ThreeFundFrontier)(law).skewness_variance(STD)
    assert result.status == hm.Status.MISSING_MOMENTS
    assert np.isnan(result.weights).all()
    student = hm.GeneralizedHyperbolic.skew_t(MEAN, COVARIANCE, 0.0, df=4.7)
    assert ThreeFundFrontier(student).skewness_variance(STD).skewness == 0


def test_bad_input_is_refused():
    frontier = market_of("two_point").frontier
    with pytest.raises(ValueError, match="normal mixtures"):
        ThreeFundFrontier(COVARIANCE)
    with pytest.raises(ValueError, match="std is negative"):
        frontier.mean_variance(-1.0)
    with pytest.raises(ValueError, match="Unknown side"):
        frontier.at(0.0, 1.0, side="top")
    with pytest.raises(ValueError, match="broadcast"):
        frontier.at(np.zeros(2), np.ones(3))
