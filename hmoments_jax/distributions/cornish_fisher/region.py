"""The skewness and kurtosis that a Cornish-Fisher law can have."""

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.inputs import Data
from hmoments_jax.core.kernel import kernel
from hmoments_jax.distributions.cornish_fisher.cubic import Cubic, rounding
from hmoments_jax.distributions.parameters import as_parameters, broadcast
from hmoments_jax.moments.comoments import Moments

#: The greatest skewness in the region, and the position on the edge where it is reached.
GREATEST_SKEWNESS = 4.36329389151154
_TIP = 0.22914093237370814

#: Skewness is clipped short of the tip, where the range of kurtosis has an infinite slope.
CLIPPED_SKEWNESS = 4.3
_RANGE_AT_CLIPPED_SKEWNESS = 32.95770181060194, 38.94478845985592

_STEPS = 6


def _edge(position: Array) -> Cubic:
    """The edge of positive skewness: −1 is the normal law, and 1 is Z³."""
    return Cubic(1 + position**2, (1 - position) * (1 + position) / 2, (1 + position) ** 2 / 6)


def _slope_of_skewness(position: Array) -> Array:
    # The cubic's scale has no effect, so this follows b / a and c / a.
    cubic, (by_b, by_c) = _edge(position), _edge(position).shape_slopes()[0]
    return (by_c * cubic.b * 2 / 3 - by_b * 2 * position) / cubic.a


@jax.custom_jvp
def _positions(size: Array) -> Array:
    """Where each arc of the edge has this skewness, (2, ...)."""

    def step(_: Array, position: Array) -> Array:
        skewness = _edge(position).skewness_and_excess_kurtosis()[0]
        return position - (skewness - size) / _slope_of_skewness(position)

    # Skewness falls like a parabola from the tip, so this start is right at both ends of an arc.
    reach = jnp.sqrt(1 - size / GREATEST_SKEWNESS)
    start = jnp.stack([end - (end - _TIP) * (1 - reach) for end in (-1, 1)])
    return loops.fori_loop(0, _STEPS, step, start)


@_positions.defjvp
def _positions_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    position = _positions(*primals)
    return position, tangents[0] / _slope_of_skewness(position)


def _kurtosis_range(size: Array) -> tuple[Array, Array]:
    """The excess kurtosis on both arcs of the edge at a skewness ≥ 0, or at the tip beyond it."""
    largest = GREATEST_SKEWNESS - rounding(jnp.asarray(GREATEST_SKEWNESS, size.dtype))
    position = _positions(jnp.where(size > largest, largest, size))
    least, greatest = _edge(position).skewness_and_excess_kurtosis()[1]
    return least, greatest


def _ramp(value: Array, width: Array) -> Array:
    """max(value, 0), with a parabola in place of the corner between −width and width."""
    return jnp.where(
        jnp.abs(value) < width, (value + width) ** 2 / (4 * width), jnp.maximum(value, 0)
    )


def clip_to_region(
    skewness: Array, excess_kurtosis: Array, width: Array | None = None
) -> tuple[Array, Array, Array]:
    """Moments inside the closed region, and whether they were there already and did not move.

    With a ``width``, the kurtosis first bends into the region over so much, without a corner.
    """
    size = jnp.where(skewness < 0, -skewness, skewness)
    least, greatest = _kurtosis_range(size)
    if width is not None:
        bent = least + _ramp(excess_kurtosis - least, width)
        bent -= _ramp(excess_kurtosis - greatest, 10 * width)
        excess_kurtosis = jnp.where(size < CLIPPED_SKEWNESS, bent, excess_kurtosis)
    slack = rounding(least)
    inside = (excess_kurtosis >= least - slack) & (excess_kurtosis <= greatest + rounding(greatest))
    inside &= size <= GREATEST_SKEWNESS

    beyond = (size > CLIPPED_SKEWNESS) & ~inside
    least = jnp.where(beyond, _RANGE_AT_CLIPPED_SKEWNESS[0], least)
    greatest = jnp.where(beyond, _RANGE_AT_CLIPPED_SKEWNESS[1], greatest)
    clipped = jnp.where(excess_kurtosis > greatest, greatest, excess_kurtosis)
    clipped = jnp.where(excess_kurtosis < least, least, clipped)
    return (
        jnp.where(beyond, CLIPPED_SKEWNESS * jnp.sign(skewness), skewness),
        jnp.where(inside, excess_kurtosis, clipped),
        inside,
    )


@kernel()
def _inside(skewness: Array, excess_kurtosis: Array) -> Array:
    return clip_to_region(*broadcast(skewness, excess_kurtosis))[2]


def in_cornish_fisher_region(skewness: Data, excess_kurtosis: Data) -> Array:
    """Whether a corrected Cornish-Fisher law has these moments, elementwise.

    The region is closed, since the normal law lies on its edge. It reaches |skewness| 4.363 and
    excess kurtosis 43.3.

    Examples:
        >>> print(hm.distributions.in_cornish_fisher_region([0.0, -1.0, -1.0], [0.0, 1.0, 2.0]))
        [ True False  True]
    """
    return _inside(*as_parameters(skewness=skewness, excess_kurtosis=excess_kurtosis))


@kernel()
def _signed_range(skewness: Array) -> tuple[Array, Array]:
    (size,) = broadcast(jnp.where(skewness < 0, -skewness, skewness))
    least, greatest = _kurtosis_range(size)
    missing = jnp.where(size <= GREATEST_SKEWNESS, 0, jnp.nan)
    return least + missing, greatest + missing


def cornish_fisher_kurtosis_range(skewness: Data) -> tuple[Array, Array]:
    """The least and the greatest excess kurtosis in the region: its boundary, as two curves.

    Both have the shape of ``skewness``. They meet at |skewness| 4.363 and are NaN beyond it.

    Examples:
        >>> least, greatest = hm.distributions.cornish_fisher_kurtosis_range([0.0, -2.0])
        >>> print(np.round(least, 3), np.round(greatest, 3))
        [0.    6.331] [43.2 43.3]
    """
    return _signed_range(*as_parameters(skewness=skewness))


@kernel()
def _expansion_moments(s: Array, k: Array) -> Moments:
    cubic = Cubic.from_parameters(*broadcast(s, k))
    std = jnp.sqrt(cubic.variance())
    return Moments(jnp.zeros_like(std), std, *cubic.skewness_and_excess_kurtosis())


def cornish_fisher_moments(s: Data, k: Data) -> Moments:
    """The true ``Moments`` of the expansion with parameters s and k, elementwise.

    The expansion is ξ(Z) = −s + (1 + 5s² − 3k) Z + s Z² + (k − 2s²) Z³ for a standard normal Z.
    Its skewness and excess kurtosis are near 6s and 24k only where both are small.

    Examples:
        >>> print(np.round(hm.distributions.cornish_fisher_moments(-1 / 6, 6 / 24), 3))
        [ 0.     1.108 -2.056 21.561]
    """
    return _expansion_moments(*as_parameters(s=s, k=k))
