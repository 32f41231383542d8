"""What is fitted to which returns, and where in its own coordinates the fit lies."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from hmoments_jax.core.records import Record
from hmoments_jax.distributions.mixtures import NormalMixture
from hmoments_jax.models.mixtures.charts import Chart, Point
from hmoments_jax.models.mixtures.factor_garch import FactorGARCH
from hmoments_jax.models.mixtures.families import Family, Stage


class Coordinates(NamedTuple):
    """A point of a chart, and the angles of the two shape coordinates."""

    process: Point
    shape: Any


class Problem(Record):
    """Returns, and what to fit to them."""

    x: Array
    chart: Chart
    family: Family
    max_evaluations: ArrayLike

    @property
    def root(self) -> Array:
        # The fit does not depend on how the returns are standardised, nor then do its derivatives.
        return self.chart.root(jax.lax.stop_gradient(self.x))

    @property
    def standardised(self) -> Array:
        return solve_triangular(self.root, self.x.T, lower=True).T

    def model(self, stage: Stage, point: Coordinates) -> NormalMixture | FactorGARCH:
        """The model of the standardised returns."""
        return self.chart.model(point.process, self.family.mixing(stage, point.shape))

    def restored(self, stage: Stage, point: Coordinates) -> NormalMixture | FactorGARCH:
        return self.chart.restore(self.model(stage, point), self.root)

    def parameters(self, stage: Stage, point: Coordinates) -> dict[str, Array]:
        shape = self.family.parameters(stage, point.shape)
        return self.chart.parameters(self.restored(stage, point)) | shape


class Optimum(Record):
    """Where a problem's likelihood is highest, in its own coordinates."""

    problem: Problem
    stage: Stage
    point: Coordinates
    #: The coordinates that are estimated and lie inside their bounds.
    interior: Coordinates

    def log_densities(self, point: Coordinates) -> Array:
        """The log-density of each standardised row at any point, (n,)."""
        return self.problem.model(self.stage, point).log_prob(self.problem.standardised)


def singular(eigenvalues: Array | np.ndarray) -> Array:
    """Whether a correlation matrix with these ascending eigenvalues is singular, to rounding."""
    return ~(eigenvalues[0] > 8 * len(eigenvalues) * jnp.finfo(eigenvalues.dtype).eps)
