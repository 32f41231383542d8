"""The mean-variance-skewness frontier of a normal mixture, in closed form."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_count,
    as_floats,
    as_number,
    common_shape,
    known,
    refuse_batch,
    require,
    require_choice,
)
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.plausible import Summary, check_rate
from hmoments_jax.core.records import Record, set_fields
from hmoments_jax.core.status import (
    Status,
    finite_status,
    first_problem,
    flag,
    of_a_fit,
    own_status,
    with_fit,
)
from hmoments_jax.distributions.mixtures.base import existing_moments, refuse_missing
from hmoments_jax.distributions.mixtures.density import contraction
from hmoments_jax.distributions.mixtures.normal_mixture import NormalMixture
from hmoments_jax.numerics.arithmetic import ratio
from hmoments_jax.portfolio.three_fund.geometry import (
    Geometry,
    length_and_direction,
    orthonormal_axes,
)

_SIDES = {"upper": 1.0, "lower": -1.0}


class ThreeFundPortfolio(Record):
    """Portfolios on a ``ThreeFundFrontier``.

    The figures are NaN unless the status is ``OK``, or that of the fit that gave the law.

    Attributes:
        weights: The weights of the risky assets, (..., p).
        cash: The weight of the risk-free asset, 1 − Σ weights, (...).
        mean: The mean return, cash included.
        std: The standard deviation.
        third_moment: The third central moment: the paper's asymmetry φ.
        skewness: third_moment / std³.
        efficient: Whether no portfolio is as good in mean, variance and third moment, and better
            in one of them.
        spanned: Whether the three funds alone make it up.
        status: ``INFEASIBLE`` where no portfolio has the moments asked for, or the frontier's own.
    """

    weights: Array
    cash: Array
    mean: Array
    std: Array
    third_moment: Array
    skewness: Array
    efficient: Array
    spanned: Array
    status: Array


class ThreeFundFrontier(Record):
    """The mean-variance-skewness frontier of a normal mixture and a risk-free asset.

    These are Propositions 3 to 6 of Mencía and Sentana, with the optima that they miss. Borrowing
    and short sales are free. A portfolio with variance σ² and z = w'Σb has the third moment

        φ = (m₃ − 3v²) c³ z³ + 3 v c σ² z,

    where v and m₃ are the central moments of the mixing law. The methods broadcast their arguments
    and return a ``ThreeFundPortfolio``.

    Args:
        law: A ``NormalMixture`` or ``GeneralizedHyperbolic`` of p assets, with third moments.
        risk_free: The risk-free return per period. Leave it at 0 for a law of excess returns.

    Attributes:
        mean_variance_fund: Σ⁻¹(mean − risk_free), (p,).
        skewness_fund: The law's b, (p,). The third fund is the risk-free asset.
        status: ``MISSING_MOMENTS`` if a traced law has no third moment, or the law's own status.

    Examples:
        >>> covariance = [[0.0025, 0.001], [0.001, 0.0016]]
        >>> law = hm.GeneralizedHyperbolic.nig([0.01, 0.005], covariance, [-6.0, 4.0], gamma=1.0)
        >>> best = hm.portfolio.ThreeFundFrontier(law).at(mean=0.006, std=0.04)
        >>> print(best.weights.round(3), f"{best.skewness:.3f}", best.efficient)
        [0.156 0.888] -0.096 True
    """

    mean_variance_fund: Array
    skewness_fund: Array
    risk_free: Array
    status: Array
    #: The weights of three uncorrelated portfolios of variance 1, which the geometry calls axes.
    _axes: Array
    _geometry: Geometry

    def __init__(self, law: NormalMixture, *, risk_free: Data = 0.0) -> None:
        if not isinstance(law, NormalMixture):
            raise InputError(
                f"law is a {type(law).__name__}, but this frontier is exact for normal mixtures "
                "only. Pass a NormalMixture, or the .distribution of a fit."
            )
        law.require_single()
        rate = as_number(risk_free, "risk_free")
        if (mean := known(law.mean)) is not None and (matrix := known(law.covariance)) is not None:
            check_rate(rate, assets=Summary(mean, matrix.diagonal() ** 0.5))
        fields = _fields(law, rate)
        status = known(fields["status"])
        if status is not None:
            refuse_missing(status == Status.MISSING_MOMENTS, 3, "The frontier")
        set_fields(self, **fields)

    @property
    def _fit_status(self) -> Array:
        return of_a_fit(self.status)

    @property
    def sharpe_ratio(self) -> Array:
        """The slope of the mean-variance frontier, equation (7)."""
        return self._geometry.sharpe_ratio

    @property
    def monotone(self) -> Array:
        """Whether condition (8) holds, so that a portfolio's first three moments fix its law."""
        return self._geometry.monotone

    def mean_variance(self, std: Data) -> ThreeFundPortfolio:
        """The portfolio with the highest mean for a standard deviation."""
        return _portfolios(self, _mean_variance, self._std(std), 0.0, 1.0)

    def skewness_variance(self, std: Data) -> ThreeFundPortfolio:
        """The portfolio with the highest skewness for a standard deviation.

        Where many share it, this is the one with the highest mean.
        """
        return _portfolios(self, _skewness_variance, self._std(std), 0.0, 1.0)

    def at(self, mean: Data, std: Data, *, side: str = "upper") -> ThreeFundPortfolio:
        """The portfolio with the highest skewness for a mean and a standard deviation.

        ``side="lower"`` gives the lowest. The two sides make up the whole surface.
        """
        return self._solve(_at_mean, std, side, mean=mean)

    def iso_skewness(
        self, third_moment: Data, std: Data, *, side: str = "upper"
    ) -> ThreeFundPortfolio:
        """The portfolio with the highest mean for a third moment and a standard deviation.

        A vector of ``std`` traces a line of equal third moment. ``side="lower"`` gives the lowest
        mean.
        """
        return self._solve(_at_third_moment, std, side, third_moment=third_moment)

    def iso_variance(self, std: Data, *, points: int = 101) -> ThreeFundPortfolio:
        """The closed line that bounds mean and skewness at a standard deviation, (..., points).

        It leaves the mean-variance portfolio along the upper side, and returns along the lower. A
        vector of ``std`` gives a mesh of the whole surface.
        """
        return _iso_variance(self, self._std(std), as_count(points, "points", 2))

    def _std(self, std: Data) -> Array:
        refuse_batch(self.status.shape, "frontiers")
        std = as_floats(std, "std")
        require(std >= 0, "std is negative. Pass a standard deviation of at least 0.")
        return std

    def _solve(self, locate: "Locate", std: Data, side: str, **target: Data) -> ThreeFundPortfolio:
        require_choice(side, _SIDES, "side")
        ((name, value),) = target.items()
        std, value = self._std(std), as_floats(value, name)
        common_shape(**{name: value.shape, "std": std.shape})
        return _portfolios(self, locate, std, value, _SIDES[side])

    def _title(self) -> str:
        return f"ThreeFundFrontier(assets={self._geometry.assets})"

    def _shown(self) -> dict[str, Any]:
        return self._public() | {"sharpe_ratio": self.sharpe_ratio}


#: From a frontier, a std, a target and a side, to a unit vector and whether it meets the target.
Locate = Callable[[ThreeFundFrontier, Array, Array, Array], tuple[Array, Array | bool]]


@kernel()
def _fields(law: NormalMixture, risk_free: Array) -> dict[str, Any]:
    risk_free = risk_free.astype(law.mean.dtype)
    root = jnp.linalg.cholesky(law.covariance)
    reward = solve_triangular(root, law.mean - risk_free, lower=True)
    sharpe_ratio, mean_direction = length_and_direction(reward)
    asymmetry, skew_direction = length_and_direction(law.b @ root)
    axes, direction = orthonormal_axes(mean_direction, skew_direction)
    axes = solve_triangular(root, axes.T, lower=True, trans="T").T

    (v, third), missing = existing_moments(law.mixing, 3, asymmetry == 0)
    slope = contraction(asymmetry**2, v) * asymmetry
    cubic = jnp.where(missing[1], jnp.nan, (third - 3 * v**2) * slope**3)
    status = first_problem(
        own_status(law), finite_status(risk_free), flag(missing[1], Status.MISSING_MOMENTS)
    )
    return {
        "mean_variance_fund": sharpe_ratio * axes[0],
        "skewness_fund": law.b,
        "risk_free": risk_free,
        "status": with_fit(law, status),
        "_axes": axes,
        "_geometry": Geometry(sharpe_ratio, direction, cubic, 3 * v * slope, law.assets),
    }


def _mean_variance(frontier: ThreeFundFrontier, *_: Array) -> tuple[Array, bool]:
    return frontier._geometry.mean_variance(), True


def _skewness_variance(frontier: ThreeFundFrontier, *_: Array) -> tuple[Array, bool]:
    return frontier._geometry.skewness_variance(), True


def _at_mean(
    frontier: ThreeFundFrontier, std: Array, mean: Array, side: Array
) -> tuple[Array, Array]:
    excess, most = mean - frontier.risk_free, frontier.sharpe_ratio * std
    # A mean that was read off the mean-variance frontier must count as on it.
    slack = 64 * jnp.finfo(std.dtype).eps * (most + jnp.abs(frontier.risk_free))
    on_edge = jnp.abs(jnp.abs(excess) - most) <= slack
    within = (jnp.abs(excess) < most) & (frontier._geometry.assets > 1) & ~on_edge
    first = jnp.where(within, ratio(excess, most), jnp.sign(excess))
    return frontier._geometry.at_mean(first, side), within | on_edge


def _at_third_moment(
    frontier: ThreeFundFrontier, std: Array, third_moment: Array, side: Array
) -> tuple[Array, Array]:
    skewness = ratio(ratio(ratio(third_moment, std), std), std)
    point, found = frontier._geometry.at_skewness(skewness, side)
    return point, jnp.where(std == 0, third_moment == 0, found)


def _at_angle(
    frontier: ThreeFundFrontier, std: Array, angle: Array, side: Array
) -> tuple[Array, Array]:
    first = jnp.cos(angle)
    return frontier._geometry.at_mean(first, side), (frontier._geometry.assets > 1) | (
        first**2 == 1
    )


@kernel("points")
def _iso_variance(frontier: ThreeFundFrontier, std: Array, points: int) -> ThreeFundPortfolio:
    angles = jnp.linspace(0, 2 * math.pi, points)
    return _portfolios(
        frontier, _at_angle, std[..., None], angles, jnp.where(angles <= math.pi, 1, -1)
    )


@kernel("locate")
def _portfolios(
    frontier: ThreeFundFrontier, locate: Locate, std: Data, target: Data, side: Data
) -> ThreeFundPortfolio:
    geometry = frontier._geometry

    def one(std: Array, target: Array, side: Array) -> ThreeFundPortfolio:
        point, feasible = locate(frontier, std, target, side)
        valid = jnp.isfinite(std + target) & (std >= 0)
        status = first_problem(
            own_status(frontier),
            flag(~valid, Status.INVALID_INPUT),
            flag(jnp.logical_not(feasible), Status.INFEASIBLE),
        )
        fine = status == Status.OK
        weights = std * point @ frontier._axes
        mean = frontier.risk_free + std * geometry.sharpe_ratio * point[0]
        skewness = jnp.where(std == 0, 0, geometry.third_moment(point))
        figures = std, skewness, skewness * std**3, weights, mean
        std, skewness, third_moment, weights, mean = (
            jnp.where(fine, figure, jnp.nan) for figure in figures
        )
        return ThreeFundPortfolio(
            weights=weights,
            cash=1 - weights.sum(),
            mean=mean,
            std=std,
            third_moment=third_moment,
            skewness=skewness,
            efficient=fine & ((std == 0) | geometry.is_efficient(jax.lax.stop_gradient(point))),
            spanned=fine & ((std == 0) | geometry.is_spanned(point)),
            status=with_fit(frontier, status),
        )

    dtype = frontier.risk_free.dtype
    arguments = jnp.broadcast_arrays(*(jnp.asarray(part, dtype) for part in (std, target, side)))
    results = jax.vmap(one)(*(part.ravel() for part in arguments))
    return jax.tree.map(lambda leaf: leaf.reshape(arguments[0].shape + leaf.shape[1:]), results)
