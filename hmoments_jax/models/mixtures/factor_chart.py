"""The coordinates of a `FactorGARCH`."""

import dataclasses
import math
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.records import set_fields, static
from hmoments_jax.distributions.mixtures import MixingLaw
from hmoments_jax.models.mixtures.charts import Chart, Point, asymmetry_of, changed, covariance_of
from hmoments_jax.models.mixtures.factor_garch import GQARCH, FactorGARCH
from hmoments_jax.numerics.arithmetic import centre, unit_of
from hmoments_jax.solvers.maximise import angle_of, at_bound, between

# The ranges of log(1 − arch − garch), of the log of arch's share in arch + garch, and of the root
# of the share of arch · shift² in constant + arch · shift².
_DECAY = math.log(1e-4), math.log(0.999)
_SHARE = math.log(1e-4), math.log(0.999)
_LEVERAGE = -0.999, 0.999
# The likelihood is so flat near a constant variance that a search ends well short of `at_bound`.
_NEAR_BOUND = 0.03
_GREATEST_AUTOREGRESSION = 0.999


class _ExtendedGARCH(FactorGARCH):
    """The model of equation (28), with an intercept. For an added asset, ``mean`` holds that."""

    added: int = static()
    #: The inverse of the other assets' block of R, or None if R = I.
    _inverse: Array | None

    def __init__(self, added: int, model: FactorGARCH) -> None:
        correlation = model.correlation
        inverse = None if correlation is None else jnp.linalg.inv(correlation[:-added, :-added])
        set_fields(self, added=added, _inverse=inverse, **vars(model))

    def _conditional_mean(self, lag: Array, variances: Array) -> Array:
        own, first = (
            FactorGARCH._conditional_mean(self, lag, variances),
            len(self.mean) - self.added,
        )
        sizes, loadings = jnp.sqrt(variances[..., 1:]), self.loadings

        def divided(vector: Array) -> Array:
            scaled = vector[..., :first] / sizes[..., :first]
            return scaled if self._inverse is None else scaled @ self._inverse

        # Σ₂₁ Σ₁₁⁻¹ μ₁ is the added assets' response to the shocks that μ₁ would reveal.
        weights = divided(loadings) / sizes[..., :first]
        precision = 1 / variances[..., 0] + weights @ loadings[:first]
        factor = (jnp.sum(weights * own[..., :first], axis=-1) / precision)[..., None]
        response = loadings[first:] * factor
        if self.correlation is not None:
            shocks = divided(own - loadings * factor) @ self.correlation[:first, first:]
            response += sizes[..., first:] * shocks
        return jnp.concatenate([own[..., :first], own[..., first:] + response], axis=-1)


def _correlation(below: Array, assets: int) -> Array:
    """The correlation whose Cholesky factor, with rows scaled to a diagonal of 1, has these."""
    root = jnp.eye(assets, dtype=below.dtype).at[np.tril_indices(assets, -1)].set(below)
    root /= jnp.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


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
    #: Whether the assets' own shocks have a full constant correlation.
    correlated: bool = static(default=False)
    # A long memory costs little beside the filter, and cuts a hard fit's evaluations severalfold.
    memory: ClassVar[int] = 200

    def root(self, x: Array, counted: Array | None) -> Array:
        unit = unit_of(x, axis=None if self.pooled else 0)
        variances = jnp.mean(centre(x / unit) ** 2, axis=0)
        variances = jnp.full_like(variances, variances.mean()) if self.pooled else variances
        return jnp.diag(unit * jnp.sqrt(variances))

    def start(self, z: Array, counted: Array | None) -> Point:
        covariance, zeros = covariance_of(z), jnp.zeros_like(z[0])
        values, vectors = jnp.linalg.eigh(covariance)
        loadings = vectors[:, -1] * jnp.sqrt(0.8 * values[-1]) if len(zeros) > 1 else zeros
        level = jnp.log(jnp.diag(covariance) - loadings**2)
        level = level.mean() if self.pooled else level
        angles: Point = {
            "decay": angle_of(math.log(0.03), *_DECAY),
            "share": angle_of(math.log(0.07), *_SHARE),
            "leverage": 0.0,
        }
        point = {
            "mean": jnp.where(self._is_added, 0, z.mean(axis=0)),
            "autoregression": zeros,
            "loadings": loadings,
            "level": level,
            "factor": {name: jnp.asarray(angle, z.dtype) for name, angle in angles.items()},
            "specific": {name: jnp.full_like(level, angle) for name, angle in angles.items()},
            "b": zeros,
        }
        if self.correlated:
            root = jnp.linalg.cholesky(covariance - jnp.outer(loadings, loadings))
            point["below"] = (root / jnp.diag(root)[:, None])[np.tril_indices(len(zeros), -1)]
        return point

    @property
    def _is_added(self) -> np.ndarray:
        return np.arange(len(self.symmetric)) >= len(self.symmetric) - self.added

    def free(self, point: Point) -> Point:
        several = len(self.symmetric) > 1
        return dict.fromkeys(point, True) | {
            "mean": ~self.spanned,
            "autoregression": self.autoregression & ~self._is_added,
            "loadings": several,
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
        tilt, room = asymmetry_of(point["b"], mixing.variance)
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
            correlation=_correlation(point["below"], len(tilt)) if self.correlated else None,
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
        if model.correlation is not None:
            found["correlation"] = model.correlation
        return found

    def from_parameters(self, values: dict[str, Array], mixing: MixingLaw) -> FactorGARCH:
        def process(owner: str) -> GQARCH:
            return GQARCH(
                *(values[f"{owner}_{field.name}"] for field in dataclasses.fields(GQARCH))
            )

        correlation = values.get("correlation")
        if correlation is not None:
            diagonal = np.eye(len(correlation), dtype=bool)
            correlation = jnp.where(diagonal, 1, (correlation + correlation.T) / 2)
        return FactorGARCH(
            values["mean"],
            process("specific"),
            loadings=values.get("loadings", 0.0),
            factor=process("factor") if "loadings" in values else None,
            autoregression=values["autoregression"],
            b=values["b"],
            mixing=mixing,
            correlation=correlation,
        )

    def extended(self, added: int) -> Self:
        return changed(self, added=added)

    def intercept(self, model: FactorGARCH, added: int) -> Array:
        return model.mean[-added:]
