"""What is fitted to which returns, and where in its own coordinates the fit lies."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from hmoments_jax.core.inputs import is_tracing
from hmoments_jax.core.kernel import T
from hmoments_jax.core.records import Record
from hmoments_jax.distributions.mixtures import NormalMixture
from hmoments_jax.models.mixtures.charts import Chart, Point, changed, count_of, only_counted
from hmoments_jax.models.mixtures.factor_garch import FactorGARCH
from hmoments_jax.models.mixtures.families import Family, Stage
from hmoments_jax.moments.padding import on_one_device, padded_size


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
    #: Which rows of x are returns, if the rest are padding: copies of the first.
    counted: Array | None = None

    @property
    def rows(self) -> Array | int:
        return count_of(self.x, self.counted)

    @property
    def root(self) -> Array:
        # The fit does not depend on how the returns are standardised, nor then do its derivatives.
        return self.chart.root(jax.lax.stop_gradient(self.x), self.counted)

    @property
    def standardised(self) -> Array:
        return solve_triangular(self.root, self.x.T, lower=True).T

    def model(self, stage: Stage, point: Coordinates) -> NormalMixture | FactorGARCH:
        """The model of the standardised returns."""
        return self.chart.model(point.process, self.family.mixing(stage, point.shape))

    def prepared(self, stage: Stage, point: Coordinates) -> NormalMixture | FactorGARCH:
        """That model for densities and draws. Its mixing law's integral is compiled only once."""
        return self.chart.model(point.process, self.family.mixing(stage, point.shape).prepared())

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
        """The log-density of each standardised row at any point, (n,), and 0 for padding."""
        logs = self.problem.prepared(self.stage, point).log_prob(self.problem.standardised)
        return only_counted(logs, self.problem.counted)


def with_padding(tree: T) -> T:
    """Outside a trace, pad each problem in a pytree, so that similar lengths share programs."""

    def pad(node: Any) -> Any:
        if not isinstance(node, Problem) or not node.chart.pads or not on_one_device(node.x):
            return node
        rows, size = len(node.x), padded_size(len(node.x))
        counted = np.arange(size) < rows
        x = np.asarray(node.x)[np.arange(size) * counted]
        placed = isinstance(node.x, Array) and node.x.committed
        return changed(node, x=jax.device_put(x, node.x.sharding) if placed else x, counted=counted)

    if is_tracing():
        return tree
    return jax.tree.map(pad, tree, is_leaf=lambda node: isinstance(node, Problem))


def singular(eigenvalues: Array | np.ndarray) -> Array:
    """Whether a correlation matrix with these ascending eigenvalues is singular, to rounding."""
    return ~(eigenvalues[0] > 8 * len(eigenvalues) * jnp.finfo(eigenvalues.dtype).eps)
