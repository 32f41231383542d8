"""The coordinates of independent draws."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from hmoments_jax.distributions.mixtures import MixingLaw, NormalMixture
from hmoments_jax.models.mixtures.charts import (
    Chart,
    Point,
    angles_of,
    asymmetry_of,
    covariance_of,
    mean_of,
)
from hmoments_jax.models.mixtures.factor_garch import law_with
from hmoments_jax.numerics.arithmetic import unit_of


class IndependentChart(Chart[NormalMixture]):
    """Independent draws with drift L g, whose covariance given h = 1 is L (I − k g g') L'.

    The covariance itself would be a poor coordinate: it grows without limit as the tails fatten.
    """

    tied_to_b: ClassVar[tuple[str, ...]] = "b", "mean"
    pads: ClassVar[bool] = True

    def root(self, x: Array, counted: Array | None) -> Array:
        unit = unit_of(x, axis=0)
        return unit[:, None] * jnp.linalg.cholesky(covariance_of(x / unit, counted))

    def start(self, z: Array, counted: Array | None) -> Point:
        zeros = jnp.zeros_like(z[0])
        below = jnp.zeros(len(zeros) * (len(zeros) - 1) // 2, z.dtype)
        return {"mean": mean_of(z, counted), "log_diagonal": zeros, "below": below, "b": zeros}

    def free(self, point: Point) -> Point:
        return {"mean": ~self.spanned, "log_diagonal": True, "below": True, "b": ~self.symmetric}

    def model(self, point: Point, mixing: MixingLaw) -> NormalMixture:
        below = np.tril_indices(len(point["b"]), -1)
        root = jnp.diag(jnp.exp(point["log_diagonal"])).at[below].set(point["below"])
        v = mixing.variance
        tilt, room = asymmetry_of(point["b"], v)
        drift = root @ tilt
        covariance = root @ root.T + v**2 / (1 + v) * jnp.outer(drift, drift)
        b = solve_triangular(root, tilt / room, lower=True, trans="T")
        # The last entries of the whitened mean are the last assets' intercepts.
        whole = jnp.linalg.cholesky(covariance)
        intercepts = jnp.where(self.spanned, solve_triangular(whole, point["mean"], lower=True), 0)
        return law_with(point["mean"] - whole @ intercepts, covariance, b, mixing)

    def point_of(self, location: Array, drift: Array, spread: Array, v: Array) -> Point:
        """The point of the law that is N(location + h · drift, h · spread), if Var h = v."""
        root = jnp.linalg.cholesky(spread + v / (1 + v) * jnp.outer(drift, drift))
        return {
            "mean": location + drift,
            "log_diagonal": jnp.log(jnp.diag(root)),
            "below": root[np.tril_indices(len(drift), -1)],
            "b": angles_of(solve_triangular(root, drift, lower=True), v),
        }

    def restore(self, model: NormalMixture, root: Array) -> NormalMixture:
        covariance = root @ model.covariance @ root.T
        b = solve_triangular(root, model.b, lower=True, trans="T")
        return law_with(root @ model.mean, (covariance + covariance.T) / 2, b, model.mixing)

    def parameters(self, model: NormalMixture) -> dict[str, Array]:
        return {"mean": model.mean, "covariance": model.covariance, "b": model.b}

    def from_parameters(self, values: dict[str, Array], mixing: MixingLaw) -> NormalMixture:
        covariance = (values["covariance"] + values["covariance"].T) / 2
        return law_with(values["mean"], covariance, values["b"], mixing)

    def intercept(self, model: NormalMixture, added: int) -> Array:
        root = jnp.linalg.cholesky(model.covariance)
        return root[-added:, -added:] @ solve_triangular(root, model.mean, lower=True)[-added:]
