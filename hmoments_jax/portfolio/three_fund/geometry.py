"""The frontier's geometry, in coordinates where the covariance is the identity.

A portfolio of standard deviation 1 is a unit vector. Its first coordinate lies along the
mean-variance fund, its second along what the skewness fund adds to that, and its third along a
holding that is uncorrelated with both. Its mean is proportional to the first coordinate, and its
skewness is a cubic in its correlation ρ with the skewness fund. Each function takes one point.
"""

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.records import Record, static
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt, unit_of
from hmoments_jax.numerics.roots import increasing_root


def length_and_direction(vector: Array) -> tuple[Array, Array]:
    """The length of a vector and its unit vector. Both are 0 for a vector of zeros."""
    unit = unit_of(vector)
    length = safe_sqrt(jnp.sum((vector / unit) ** 2))
    return length * unit, ratio(vector / unit, length)


def _next_axis(axes: Array, candidate: Array) -> tuple[Array, Array]:
    """The length of a unit vector's part orthogonal to the axes, and that part's direction.

    Where there is no such part, the direction is any that is orthogonal to the axes, or zero.
    """
    if len(axes) >= len(candidate):
        return jnp.zeros_like(candidate[0]), jnp.zeros_like(candidate)
    rest = candidate - axes @ candidate @ axes
    length = safe_sqrt(rest @ rest)
    spent = length <= 16 * jnp.finfo(rest.dtype).eps
    freest = jnp.arange(len(rest)) == jnp.argmin(jnp.sum(axes**2, axis=0))
    rest = jnp.where(spent, freest, rest)
    rest -= axes @ rest @ axes
    return jnp.where(spent, 0, length), rest / jnp.sqrt(rest @ rest)


def orthonormal_axes(mean_direction: Array, skew_direction: Array) -> tuple[Array, Array]:
    """The axes (3, p) and the skewness fund's direction in them, from unit or zero vectors."""
    first = jnp.where(mean_direction.any(), mean_direction, skew_direction)
    axes = jnp.where(first.any(), first, jnp.arange(len(first)) == 0)[None]
    along = jnp.where(skew_direction.any(), axes[0] @ skew_direction, 1)
    across, second = _next_axis(axes, skew_direction)
    axes = jnp.vstack([axes, second])
    _, third = _next_axis(axes, jnp.zeros_like(first))
    return jnp.vstack([axes, third]), jnp.stack([along, across, jnp.zeros_like(along)])


class Geometry(Record):
    """A portfolio at a unit vector u has Sharpe ratio ``sharpe_ratio · u[0]`` and skewness
    ``cubic · ρ³ + linear · ρ``, where ρ = ``direction · u``.
    """

    sharpe_ratio: Array
    direction: Array
    cubic: Array
    linear: Array
    assets: int = static()

    @property
    def monotone(self) -> Array:
        """Whether skewness rises with ρ throughout: condition (8), without its division."""
        return 3 * self.cubic + self.linear >= 0

    @property
    def turning_point(self) -> Array:
        """The ρ in (0, 1] up to which skewness rises: equation (14)."""
        square = -self.linear / (3 * jnp.where(self.monotone, 1, self.cubic))
        return jnp.sqrt(jnp.where(self.monotone, 1, square))

    def skewness(self, correlation: Array) -> Array:
        return correlation * (self.cubic * correlation**2 + self.linear)

    def third_moment(self, points: Array) -> Array:
        """Equation (6), at points (..., 3) of any length."""
        z = points @ self.direction
        return z * (self.cubic * z**2 + self.linear * jnp.sum(points**2, axis=-1))

    def mean_variance(self) -> Array:
        return jnp.array([1, 0, 0], self.direction.dtype)

    def at_correlation(self, correlation: Array, side: Array | float = 1.0) -> Array:
        """The point with a given ρ and the highest mean (Proposition 5), or the lowest for −1."""
        along, across, zero = self.direction
        sideways = side * safe_sqrt(1 - correlation**2)[..., None]
        return correlation[..., None] * self.direction + sideways * jnp.stack(
            [across, -along, zero]
        )

    def peaks(self) -> Array:
        """Every point at which skewness can have a local maximum: b, −b and Proposition 5's."""
        one = jnp.ones_like(self.linear)
        turning_point = self.turning_point if self.assets > 1 else one
        return self.at_correlation(jnp.stack([one, -one, turning_point]))

    def skewness_variance(self) -> Array:
        """The point with the highest skewness."""
        peaks = self.peaks()
        return peaks[jnp.argmax(self.third_moment(peaks))]

    def at_mean(self, first: Array, side: Array | float = 1.0) -> Array:
        """The point with a given first coordinate and the highest skewness, or the lowest for −1.

        The candidates are equations (21) and (20), and the turning point between them, which only
        a third asset can reach.
        """
        along, across, _ = self.direction
        room = safe_sqrt((1 - first) * (1 + first))
        zero = jnp.zeros_like(room)
        candidates = [jnp.stack([first, sign * side * room, zero]) for sign in (1, -1)]
        if self.assets > 2:
            second = ratio(side * self.turning_point - along * first, across)
            reached = ~self.monotone & (across > 0) & (jnp.abs(second) < room)
            inner = jnp.stack([first, second, safe_sqrt(room**2 - second**2)])
            candidates.append(jnp.where(reached, inner, candidates[0]))
        points = jnp.stack(candidates)
        best = points[jnp.argmax(side * self.third_moment(points))]
        # With no reward for risk, every portfolio has the same mean.
        return jnp.where(self.sharpe_ratio > 0, best, side * self.skewness_variance())

    def at_skewness(self, skewness: Array, side: Array | float) -> tuple[Array, Array]:
        """The point of a given skewness with the highest mean (lowest for −1), and if it exists."""
        turn, one = self.turning_point, jnp.ones_like(skewness)
        # The cubic falls, rises and falls again, with at most one root on each stretch.
        ends, signs = jnp.stack([-one, -turn, turn, one]), jnp.stack([-one, one, -one])
        slack = 64 * jnp.finfo(one.dtype).eps * (jnp.abs(self.cubic) + self.linear)
        gaps = self.skewness(ends) - skewness
        at_low, at_high = jnp.abs(gaps[:-1]) <= slack, jnp.abs(gaps[1:]) <= slack
        inside = (signs * gaps[:-1] < -slack) & (signs * gaps[1:] > slack) & (self.assets > 1)
        roots = increasing_root(
            lambda rho: jnp.where(inside, signs * (self.skewness(rho) - skewness), rho),
            ends[:-1],
            ends[1:],
            jnp.finfo(one.dtype).nmant + 3,
        )
        roots = jnp.where(inside, roots, jnp.where(at_high, ends[1:], ends[:-1]))
        found = (inside | at_low | at_high) & ((self.assets > 1) | (jnp.abs(roots) == 1))
        points = self.at_correlation(roots, side)
        return points[jnp.argmax(jnp.where(found, side * points[:, 0], -2))], found.any()

    def is_spanned(self, point: Array) -> Array:
        """Whether the three funds alone make up the point."""
        return (point[2] == 0) & ((point[1] == 0) | (self.direction[1] > 0))

    def is_efficient(self, point: Array) -> Array:
        """Whether no portfolio is as good in mean, variance and third moment, and better in one.

        If any is, so is one that maximises the third moment among those with no lower mean and no
        higher variance. Only a few points can do that, and each is tried.
        """
        rivals = jnp.vstack(
            [
                self.peaks(),
                self.mean_variance(),
                self.at_mean(point[0]),
                self._stationary_at_mean(point[0]),
                jnp.zeros_like(point),
            ]
        )
        size = jnp.abs(self.cubic) + self.linear
        gains = jnp.stack(
            [
                jnp.where(self.sharpe_ratio > 0, rivals[:, 0] - point[0], 0),
                1 - jnp.sum(rivals**2, axis=1),
                ratio(self.third_moment(rivals) - self.third_moment(point), size),
            ]
        )
        eps = jnp.finfo(point.dtype).eps
        return ~jnp.any(jnp.all(gains >= -16 * eps, axis=0) & jnp.any(gains > 8 * eps**0.5, axis=0))

    def _stationary_at_mean(self, first: Array) -> Array:
        """Two points (first, y, 0), which include all where the third moment is flat in y."""
        along, across, zero = self.direction
        z = along * first
        a = 3 * across * (self.cubic * across**2 + self.linear)
        half_b = z * (3 * self.cubic * across**2 + self.linear)
        c = across * (3 * self.cubic * z**2 + self.linear * first**2)
        q = -half_b - jnp.where(half_b < 0, -1, 1) * safe_sqrt(half_b**2 - a * c)
        return jnp.array([[first, y, zero] for y in (ratio(q, a), ratio(c, q))])
