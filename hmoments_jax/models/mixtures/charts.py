"""Unconstrained coordinates for the mean, the covariance and the asymmetry of a model.

A chart works on returns divided by a triangular root of their covariance, or by their deviations.
So a search is the same at any scale, and every coordinate is of order 1.
"""

import abc
import math
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from hmoments_jax.core.records import Record, set_fields, static
from hmoments_jax.distributions.mixtures import MixingLaw, NormalMixture
from hmoments_jax.models.mixtures.factor_garch import GQARCH, FactorGARCH, law_with
from hmoments_jax.numerics.arithmetic import centre, unit_of
from hmoments_jax.solvers.maximise import MEMORY, angle_of, at_bound, between

#: Coordinates by name. ``"b"`` is zero exactly where the asymmetry is.
Point: TypeAlias = dict[str, Any]
M = TypeVar("M", NormalMixture, FactorGARCH)
R = TypeVar("R", bound=Record)

# The ranges of log(1 − arch − garch), of the log of arch's share in arch + garch, and of the root
# of the share of arch · shift² in constant + arch · shift².
_DECAY = math.log(1e-4), math.log(0.999)
_SHARE = math.log(1e-4), math.log(0.999)
_LEVERAGE = -0.999, 0.999
# The likelihood is so flat near a constant variance that a search ends well short of `at_bound`.
_NEAR_BOUND = 0.03
_GREATEST_AUTOREGRESSION = 0.999


class Chart(Record, abc.ABC, Generic[M]):
    """A model's coordinates, and which of them a hypothesis sets to zero."""

    #: The assets whose b is zero: all of them, none, or the last few.
    symmetric: Array | np.ndarray
    #: The last few assets whose mean is their regression on the others' means, with no intercept.
    spanned: Array | np.ndarray
    #: How many past steps the search remembers.
    memory: ClassVar[int] = MEMORY

    @abc.abstractmethod
    def root(self, x: Array) -> Array:
        """A lower triangular matrix R: the chart describes returns R⁻¹ y."""

    @abc.abstractmethod
    def start(self, z: Array) -> Point: ...

    @abc.abstractmethod
    def free(self, point: Point) -> Point:
        """The coordinates that are estimated."""

    def scale(self, point: Point) -> Point:
        """About the inverse root of one row's information on each coordinate."""
        return jax.tree.map(lambda _: 1.0, point)

    def edges(self, point: Point) -> Point:
        """The coordinates that lie on a bound, or mean nothing because another does."""
        return jax.tree.map(lambda _: False, point)

    @abc.abstractmethod
    def model(self, point: Point, mixing: MixingLaw) -> M:
        """The model of the standardised returns."""

    @abc.abstractmethod
    def restore(self, model: M, root: Array) -> M:
        """That model in the units of the returns."""

    @abc.abstractmethod
    def parameters(self, model: M) -> dict[str, Array]: ...

    def extended(self, added: int) -> Self:
        """The chart in which the last few assets have an intercept that can be tested."""
        return self

    @abc.abstractmethod
    def intercept(self, model: M, added: int) -> Array:
        """That intercept, in a model of the extended chart."""


def changed(original: R, **fields: object) -> R:
    """A copy of a record with some fields replaced, made without its constructor."""
    copy = jax.tree.map(lambda leaf: leaf, original)
    set_fields(copy, **fields)
    return copy


def _asymmetry(angles: Array, mixing: MixingLaw) -> tuple[Array, Array]:
    """A vector g, and 1 − k g'g with k = v / (1 + v), which the angles keep above 0.

    On skewed returns with light tails the likelihood rises all the way to b = ∞, where one
    portfolio is a multiple of h with no normal part. A sine puts that limit at a finite angle.
    """
    squared = angles @ angles
    small = squared < 1e-4
    length = jnp.sqrt(jnp.where(small, 1, squared))
    sinc = jnp.where(small, 1 - squared / 6 * (1 - squared / 20), jnp.sin(length) / length)
    eps = float(jnp.finfo(angles.dtype).eps)
    inside = math.sqrt(1 - eps**0.2) * sinc * angles
    return inside * jnp.sqrt((1 + mixing.variance) / (eps + mixing.variance)), 1 - inside @ inside


def _covariance(x: Array) -> Array:
    centred = centre(x)
    return centred.T @ centred / len(x)


class IndependentChart(Chart[NormalMixture]):
    """Independent draws with drift L g, whose covariance given h = 1 is L (I − k g g') L'.

    The covariance itself would be a poor coordinate: it grows without limit as the tails fatten.
    """

    def root(self, x: Array) -> Array:
        unit = unit_of(x, axis=0)
        return unit[:, None] * jnp.linalg.cholesky(_covariance(x / unit))

    def start(self, z: Array) -> Point:
        zeros = jnp.zeros_like(z[0])
        below = jnp.zeros(len(zeros) * (len(zeros) - 1) // 2, z.dtype)
        return {"mean": z.mean(axis=0), "log_diagonal": zeros, "below": below, "b": zeros}

    def free(self, point: Point) -> Point:
        return {"mean": ~self.spanned, "log_diagonal": True, "below": True, "b": ~self.symmetric}

    def model(self, point: Point, mixing: MixingLaw) -> NormalMixture:
        below = np.tril_indices(len(point["b"]), -1)
        root = jnp.diag(jnp.exp(point["log_diagonal"])).at[below].set(point["below"])
        tilt, room = _asymmetry(point["b"], mixing)
        drift, v = root @ tilt, mixing.variance
        covariance = root @ root.T + v**2 / (1 + v) * jnp.outer(drift, drift)
        b = solve_triangular(root, tilt / room, lower=True, trans="T")
        # The last entries of the whitened mean are the last assets' intercepts.
        whole = jnp.linalg.cholesky(covariance)
        intercepts = jnp.where(self.spanned, solve_triangular(whole, point["mean"], lower=True), 0)
        return law_with(point["mean"] - whole @ intercepts, covariance, b, mixing)

    def restore(self, model: NormalMixture, root: Array) -> NormalMixture:
        covariance = root @ model.covariance @ root.T
        b = solve_triangular(root, model.b, lower=True, trans="T")
        return law_with(root @ model.mean, (covariance + covariance.T) / 2, b, model.mixing)

    def parameters(self, model: NormalMixture) -> dict[str, Array]:
        return {"mean": model.mean, "covariance": model.covariance, "b": model.b}

    def intercept(self, model: NormalMixture, added: int) -> Array:
        root = jnp.linalg.cholesky(model.covariance)
        return root[-added:, -added:] @ solve_triangular(root, model.mean, lower=True)[-added:]


class _ExtendedGARCH(FactorGARCH):
    """The model of equation (28), with an intercept. For an added asset, ``mean`` holds that."""

    added: int = static()

    def __init__(self, added: int, model: FactorGARCH) -> None:
        set_fields(self, added=added, **vars(model))

    def _conditional_mean(self, lag: Array, variances: Array) -> Array:
        own = FactorGARCH._conditional_mean(self, lag, variances)
        is_added = np.arange(len(self.mean)) >= len(self.mean) - self.added
        # Σ₂₁ Σ₁₁⁻¹ μ₁ is the added loadings times the factor that μ₁ would reveal.
        weights = jnp.where(is_added, 0, self.loadings / variances[..., 1:])
        precision = 1 / variances[..., 0] + jnp.sum(weights * self.loadings, axis=-1)
        factor = jnp.sum(weights * own, axis=-1) / precision
        return own + is_added * self.loadings * factor[..., None]


def _process(variance: Array, angles: Point) -> GQARCH:
    decay = jnp.exp(between(angles["decay"], *_DECAY))
    arch = (1 - decay) * jnp.exp(between(angles["share"], *_SHARE))
    leverage = between(angles["leverage"], *_LEVERAGE)
    shift = leverage * jnp.sqrt(variance * decay / arch)
    return GQARCH(variance * decay * (1 - leverage**2), arch, 1 - decay - arch, shift)


def _rescaled(process: GQARCH, scale: Array) -> GQARCH:
    return changed(process, constant=process.constant * scale**2, shift=process.shift * scale)


def _process_edges(angles: Point) -> Point:
    edges = jax.tree.map(lambda angle: jnp.abs(jnp.cos(angle)) < _NEAR_BOUND, angles)
    # A variance that does not respond to shocks has no persistence and no leverage to estimate.
    constant = edges["share"] & (jnp.sin(angles["share"]) < 0)
    constant |= edges["decay"] & (jnp.sin(angles["decay"]) > 0)
    return {name: edge | constant for name, edge in edges.items()}


class FactorChart(Chart[FactorGARCH]):
    """A `FactorGARCH` whose factor has an unconditional variance of 1."""

    autoregression: Array | np.bool_
    leverage: Array | np.bool_
    #: Whether all assets share one specific process.
    pooled: bool = static()
    added: int = static(default=0)
    # A long memory costs little beside the filter, and cuts a hard fit's evaluations severalfold.
    memory: ClassVar[int] = 200

    def root(self, x: Array) -> Array:
        unit = unit_of(x, axis=None if self.pooled else 0)
        variances = jnp.mean(centre(x / unit) ** 2, axis=0)
        variances = jnp.full_like(variances, variances.mean()) if self.pooled else variances
        return jnp.diag(unit * jnp.sqrt(variances))

    def start(self, z: Array) -> Point:
        covariance, zeros = _covariance(z), jnp.zeros_like(z[0])
        values, vectors = jnp.linalg.eigh(covariance)
        loadings = vectors[:, -1] * jnp.sqrt(0.8 * values[-1]) if len(zeros) > 1 else zeros
        level = jnp.log(jnp.diag(covariance) - loadings**2)
        level = level.mean() if self.pooled else level
        angles: Point = {
            "decay": angle_of(math.log(0.03), *_DECAY),
            "share": angle_of(math.log(0.07), *_SHARE),
            "leverage": 0.0,
        }
        return {
            "mean": jnp.where(self._is_added, 0, z.mean(axis=0)),
            "autoregression": zeros,
            "loadings": loadings,
            "level": level,
            "factor": {name: jnp.asarray(angle, z.dtype) for name, angle in angles.items()},
            "specific": {name: jnp.full_like(level, angle) for name, angle in angles.items()},
            "b": zeros,
        }

    @property
    def _is_added(self) -> np.ndarray:
        return np.arange(len(self.symmetric)) >= len(self.symmetric) - self.added

    def free(self, point: Point) -> Point:
        several = len(self.symmetric) > 1
        return {
            "mean": ~self.spanned,
            "autoregression": self.autoregression & ~self._is_added,
            "loadings": several,
            "level": True,
            "factor": {"decay": several, "share": several, "leverage": self.leverage & several},
            "specific": {"decay": True, "share": True, "leverage": self.leverage},
            "b": ~self.symmetric,
        }

    def scale(self, point: Point) -> Point:
        return super().scale(point) | {
            "mean": 0.5,
            "level": 4.0,
            "factor": {"decay": 2.0, "share": 1.0, "leverage": 8.0},
            "specific": {"decay": 2.0, "share": 1.0, "leverage": 8.0},
        }

    def edges(self, point: Point) -> Point:
        return super().edges(point) | {
            "autoregression": at_bound(point["autoregression"]),
            "factor": _process_edges(point["factor"]),
            "specific": _process_edges(point["specific"]),
        }

    def model(self, point: Point, mixing: MixingLaw) -> FactorGARCH:
        level = jnp.exp(point["level"])
        tilt, room = _asymmetry(point["b"], mixing)
        model = FactorGARCH(
            point["mean"],
            _process(level, point["specific"]),
            loadings=point["loadings"],
            factor=_process(jnp.ones((), level.dtype), point["factor"])
            if len(self.symmetric) > 1
            else None,
            autoregression=_GREATEST_AUTOREGRESSION * jnp.sin(point["autoregression"]),
            b=tilt / room,
            mixing=mixing,
        )
        return _ExtendedGARCH(self.added, model) if self.added else model

    def restore(self, model: FactorGARCH, root: Array) -> FactorGARCH:
        scale = jnp.diag(root)
        # The factor's sign is arbitrary. Make it rise with the assets, as leverage assumes.
        sign = jnp.where(model.loadings.sum() < 0, -1, 1).astype(scale.dtype)
        return changed(
            model,
            mean=model.mean * scale,
            specific=_rescaled(model.specific, scale),
            loadings=model.loadings * scale * sign,
            factor=_rescaled(model.factor, sign),
            b=model.b / scale,
        )

    def parameters(self, model: FactorGARCH) -> dict[str, Array]:
        found = {"mean": model.mean, "autoregression": model.autoregression, "b": model.b}
        for name, value in vars(model.specific).items():
            found[f"specific_{name}"] = value[0] if self.pooled else value
        if len(self.symmetric) > 1:
            found["loadings"] = model.loadings
            found |= {f"factor_{name}": value for name, value in vars(model.factor).items()}
        return found

    def extended(self, added: int) -> Self:
        return changed(self, added=added)

    def intercept(self, model: FactorGARCH, added: int) -> Array:
        return model.mean[-added:]
