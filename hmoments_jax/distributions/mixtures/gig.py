"""The generalised inverse Gaussian mixing law, with its gamma and inverse-gamma limits."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from hmoments_jax.core import loops
from hmoments_jax.core.inputs import Data, require
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.mesh import vary_like
from hmoments_jax.core.records import set_fields
from hmoments_jax.distributions.mixtures.mixing import FittableMixing
from hmoments_jax.distributions.parameters import common_floats
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt
from hmoments_jax.numerics.bessel import gig_integrals, log_drop, log_gig_integral, peak_of, reach
from hmoments_jax.numerics.quadrature import panel_rule

#: Panels end where a log-density has fallen by so much. The small drops follow the edge of a
#: plateau, and the large ones leave room for a factor h against a tail that falls as 1 / h².
_DROPS = (1e-7, 1e-5, 3e-4, 5e-3, 0.05, 0.3, 1, 2.5, 5, 9, 15, 23, 33, 46, 62, 80)
_POINTS = 10


class _Standardised(NamedTuple):
    chi: Array
    psi: Array
    log_normaliser: Array
    central_moments: Array


class GIGMixing(FittableMixing):
    """The mixing law of the generalised hyperbolic family.

    Its density is proportional to h^(ν − 1) exp(−(χ / h + ψ h) / 2), where χ ψ = γ² and the mean
    is 1. At γ = 0 it is the gamma law if ν > 0, and the inverse gamma law if ν < −2, whose moment
    of order k exists only if ν < −k.

    Args:
        nu: The order ν.
        gamma: The concentration γ ≥ 0.

    Examples:
        >>> print(hm.distributions.GIGMixing(nu=-4.0, gamma=0.0).central_moments(4).round(6))
        [0.5 2.  inf]
    """

    nu: Array
    gamma: Array

    def __init__(self, nu: Data, gamma: Data) -> None:
        nu, gamma = common_floats(nu=nu, gamma=gamma)
        require(gamma >= 0, "gamma is negative. Pass gamma ≥ 0.")
        require(
            (gamma > 0) | (nu < -2) | (nu > 0),
            "At gamma = 0 the mixing variable has no variance for nu from -2 to 0. Pass nu < -2 "
            "(a skew-t with over 4 degrees of freedom), nu > 0 (a normal-gamma), or gamma > 0.",
        )
        self._set_parameters(nu=nu, gamma=gamma)

    @property
    def valid(self) -> Array:
        at_limit = (self.gamma == 0) & ((self.nu < -2) | (self.nu > 0))
        return jnp.isfinite(self.nu + self.gamma) & ((self.gamma > 0) | at_limit)

    def coefficients(self) -> tuple[Array, Array]:
        """(χ, ψ) of the density."""
        return self._standardised(2)[:2]

    def _standardised(self, order: int) -> _Standardised:
        return _standardise(self, order)

    def prepared(self) -> "GIGMixing":
        return _PreparedGIG(self)

    def central_moments(self, order: int) -> Array:
        return self._standardised(order).central_moments

    @kernel()
    def log_expectation(self, power: Array, a: Array, d: Array) -> Array:
        chi, psi, log_normaliser, _ = self._standardised(2)
        return log_gig_integral(self.nu + power, chi + a, psi + d) - log_normaliser

    @kernel("shape")
    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        return jnp.exp(_log_draws(tuple(shape), key, None, self.nu, *self.coefficients()))

    def _padded_sample(self, key: Array, size: int, count: Array) -> Array:
        return jnp.exp(_log_draws((size,), key, count, self.nu, *self.coefficients()))

    @kernel()
    def quadrature(self, a: Array, d: Array) -> tuple[Array, Array]:
        chi, psi = self.coefficients()
        logs, widths = panel_rule(
            _edges(*jax.lax.stop_gradient((self.nu, chi, psi, a, d))), _POINTS
        )
        bounded = _bounded(logs)
        exponents = self.nu * logs - jnp.expm1(bounded) * (psi - chi * jnp.exp(-bounded)) / 2
        weights = widths * jnp.exp(exponents - jax.lax.stop_gradient(exponents.max()))
        return jnp.exp(bounded), weights / weights.sum()

    def _tilted(self, power: float, a: Array, d: Array) -> tuple["GIGMixing", Array]:
        chi, psi = self.coefficients()
        return scaled_gig(self.nu + power, chi + a, psi + d)


def scaled_gig(nu: Array, chi: Array, psi: Array) -> tuple[GIGMixing, Array]:
    """The traced GIG(ν, χ, ψ) divided by its mean, and that mean: 0 where χ = 0 and ν ≤ 0."""
    mixing = GIGMixing(nu, safe_sqrt(chi) * safe_sqrt(psi))
    # The mean shows in how χ or ψ changes when the variable is scaled.
    unit_chi, unit_psi = mixing.coefficients()
    size = jnp.where(nu < 0, chi, unit_psi) / jnp.where(nu < 0, unit_chi, psi)
    return mixing, jnp.where((chi == 0) & (nu <= 0), 0, size)


class _PreparedGIG(GIGMixing):
    constants: _Standardised

    def __init__(self, law: GIGMixing) -> None:
        set_fields(self, **vars(law) | {"constants": law._standardised(2)})

    def _standardised(self, order: int) -> _Standardised:
        return self.constants if order == 2 else super()._standardised(order)


def _bounded(logs: Array) -> Array:
    """Keep log h where the square of h and of its reciprocal are finite."""
    limit = math.log(jnp.finfo(logs.dtype).max) / 2 - 1
    return jnp.clip(logs, -limit, limit)


@kernel("order")
def _standardise(law: GIGMixing, order: int) -> _Standardised:
    """Scale to mean 1 the law with (χ, ψ) = (1, γ²) if ν < 0 and (γ², 1) otherwise.

    That starting point is smooth in γ down to 0.
    """
    law._require_single()
    nu = jnp.where(law.valid, law.nu, jnp.nan)
    square = law.gamma**2
    # At γ = 0 a small |ν| leaves a tail too long for nodes, and a large one cancels in the closed
    # forms. Each branch gets harmless arguments where it is not used.
    closed = (square == 0) & (jnp.abs(nu) < 10)
    chi, psi = jnp.where(nu < 0, 1, square), jnp.where(nu < 0, square, 1)
    log_total, peak, about_peak = gig_integrals(
        nu, jnp.where(closed, 1, chi), jnp.where(closed, 1, psi), order
    )
    shift = about_peak[0]
    general = log_total, peak * (1 + shift), _recentred(about_peak, shift, 1 + shift)
    limit = _gamma_limit(jnp.where(closed, nu, 1), jnp.where(closed, square, 0), order)
    log_total, mean, moments = jax.tree.map(functools.partial(jnp.where, closed), limit, general)
    return _Standardised(chi / mean, psi * mean, log_total - nu * jnp.log(mean), moments)


def _recentred(moments: Array, mean: Array, unit: Array) -> Array:
    """The moments of (X − mean) / unit from order 2 up, given those of X from order 1 up."""
    raw = [1, *moments]
    return jnp.stack(
        [
            sum(math.comb(k, j) * raw[j] * (-mean) ** (k - j) for j in range(k + 1)) / unit**k
            for k in range(2, len(raw))
        ]
    )


def _gamma_limit(nu: Array, square: Array, order: int) -> tuple[Array, Array, Array]:
    """The log normaliser, mean and scaled central moments at γ = 0.

    The term in γ² is 0 there, and gives the second derivative in γ wherever that is finite.
    """
    shapes = jnp.sign(nu) * (nu + jnp.arange(order + 1, dtype=nu.dtype))
    exists = shapes > 0
    shapes = jnp.where(exists, shapes, 1)
    slopes = -square / 4 * ratio(shapes > 1, shapes - 1)
    steps = jnp.where(nu < 0, 1 / (2 * shapes[1:]), 2 * shapes[:-1]) * (1 + jnp.diff(slopes))
    raw = jnp.cumprod(steps / steps[0])
    one = jnp.ones_like(nu)
    central = jnp.where(exists[2:], _recentred(raw, one, one), jnp.inf)
    return gammaln(shapes[0]) + shapes[0] * math.log(2) + slopes[0], steps[0], central


def _outwards(start: Array, nu: Array, chi: Array, psi: Array) -> Array:
    """Signed distances from a value of log h, away from the peak, to each of the drops."""
    a, d = chi * jnp.exp(-_bounded(start))[..., None], psi * jnp.exp(_bounded(start))[..., None]
    slope = nu + (a - d) / 2
    drops = np.array(_DROPS, start.dtype)
    curved = reach(drops, jnp.where(slope > 0, d, a), jnp.where(slope > 0, a, d))
    return jnp.where(slope > 0, -1, 1) * jnp.minimum(curved, drops / jnp.abs(slope))


def _edges(nu: Array, chi: Array, psi: Array, a: Array, d: Array) -> Array:
    """Edges in log h that follow the law, its product with the factor, and its tail beyond that."""
    # The power of h is that of a normal density. The floor keeps a peak where χ = a = 0.
    floor = math.sqrt(jnp.finfo(nu.dtype).tiny)
    raised = jnp.clip(chi + a, floor, 1 / floor**2 / 8)
    peaks = peak_of(jnp.stack([nu, nu - 0.5]), jnp.stack([chi, raised]), jnp.stack([psi, psi + d]))
    centres = jnp.log(peaks.place)
    sides = jnp.stack([peaks.a, peaks.d])[..., None]
    signs = np.array([1, -1], nu.dtype)[:, None, None]
    around = centres[:, None] + signs * reach(np.array(_DROPS, nu.dtype), sides, sides[::-1])
    beyond = centres[1] + _outwards(centres[1], nu, chi, psi)
    return jnp.concatenate([centres, around.ravel(), beyond])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_draws(
    shape: tuple[int, ...], key: Array, count: Array | None, nu: Array, chi: Array, psi: Array
) -> Array:
    """Exact draws of log h, by rejection. ``count`` is as in ``_padded_sample``.

    The density of log h is log-concave. So it lies below its peak's height, and beyond any point
    below the chord from the peak through that point: a box with two exponential tails.
    """
    peak = peak_of(nu, chi, psi)
    ends = jnp.stack([-reach(0.7, peak.d, peak.a), reach(0.7, peak.a, peak.d)])
    drops = -log_drop(ends, nu, peak)
    left, right = jnp.abs(ends) / drops * jnp.exp(-drops)
    box = ends[1] - ends[0]

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        key, draws, waiting = state
        key, subkey = jax.random.split(key)
        uniforms = jax.random.uniform(subkey, (3, *shape), nu.dtype)
        if count is not None:  # JAX's numbers depend on their flat position, not on the shape
            uniforms = uniforms.ravel()[jnp.arange(3)[:, None] * count + jnp.arange(shape[0])]
        piece, place, height = uniforms
        piece *= left + box + right
        end, drop = (jnp.where(piece < left, pair[0], pair[1]) for pair in (ends, drops))
        in_tail = (piece < left) | (piece > left + box)
        fall = drop - jnp.log1p(-place)
        s = jnp.where(in_tail, end * fall / drop, ends[0] + box * place)
        # NaN is never rejected, so parameters outside the family end the loop at once.
        rejected = jnp.log1p(-height) - jnp.where(in_tail, fall, 0) > log_drop(s, nu, peak)
        return key, jnp.where(waiting, s, draws), waiting & rejected

    start = key, jnp.zeros(shape, nu.dtype), jnp.ones(shape, bool)
    return jnp.log(peak.place) + loops.while_loop(lambda state: state[2].any(), attempt, start)[1]


@_log_draws.defjvp
def _log_draws_jvp(
    shape: tuple[int, ...], primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    # A draw moves so that the probability beyond it stays the same: by the integral of the score
    # over its tail, divided by its density.
    nu, chi, psi = primals[2:]
    logs = _log_draws(shape, *primals)
    distances = _outwards(*jax.lax.stop_gradient((logs, nu, chi, psi)))
    offsets, widths = panel_rule(jnp.concatenate([0 * distances[..., :1], distances], -1), 6)
    here, nodes = _bounded(logs[..., None]), _bounded(logs[..., None] + offsets)
    change = chi * (jnp.exp(-nodes) - jnp.exp(-here)) + psi * (jnp.exp(nodes) - jnp.exp(here))
    weights = jnp.sign(offsets) * widths * jnp.exp(nu * offsets - change / 2)
    statistics = logs[..., None] + offsets, -jnp.exp(-nodes) / 2, -jnp.exp(nodes) / 2
    means = jax.grad(log_gig_integral, (0, 1, 2))(*vary_like((nu, chi, psi)))
    moves = (
        jnp.sum(weights * (statistic - mean), axis=-1) * tangent
        for statistic, mean, tangent in zip(statistics, means, tangents[2:], strict=True)
    )
    return logs, sum(moves, jnp.zeros_like(logs))
