"""GJR-GARCH(1,1) for many series at once, fitted without a search.

Shocks have a mean square of 1, so a variance is relative to the long-run one. The fit scores a
fixed grid and takes the posterior mean, so it cannot fail to converge and is smooth in the data.
"""

import functools
import itertools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.numerics.arithmetic import ratio

#: Persistence, reaction and asymmetry. Returns of currencies may react more to a rise than a fall.
GRID = np.array(
    list(
        itertools.product(
            (0.6, 0.8, 0.9, 0.95, 0.975, 0.99, 0.997),
            (0.015, 0.04, 0.07, 0.11, 0.18),
            (-0.3, 0.1, 0.5, 0.9),
        )
    )
).T
#: The degrees of freedom of the Student t likelihood, which one crash cannot dominate.
DEGREES = 6
#: So many periods share one logarithm, which is most of the cost. Their product fits in float32.
_BLOCK = 8


class Garch(NamedTuple):
    """h' = 1 − persistence + (size · e² + side · e|e|) + memory · h, for each series."""

    persistence: Array
    memory: Array
    size: Array
    side: Array

    @staticmethod
    def of(parameters: Array, tilt: Array) -> "Garch":
        """The filter whose long-run variance is 1, for shocks whose e|e| averages ``tilt``."""
        persistence, reaction, asymmetry = parameters
        size = reaction / (1 - asymmetry * tilt)
        return Garch(persistence, persistence - reaction, size, -asymmetry * size)

    def step(self, variance: Array, shock: Array, news: Array | None = None) -> Array:
        """The next variance. A shock that is no ``news`` counts as one of the size expected."""
        moved = self.memory * variance + (self.size * shock**2 + self.side * (shock * abs(shock)))
        if news is not None:
            moved = jnp.where(news, moved, self.persistence * variance)
        return 1 - self.persistence + moved

    def run(self, variance: Array, shocks: Array, news: Array) -> Array:
        """The variance before each of n shocks (n, m) and after the last, (n + 1, m)."""
        last, before = loops.scan(lambda h, row: (self.step(h, *row), h), variance, (shocks, news))
        return jnp.concatenate([before, last[None]])


def _scores(garch: Garch, shocks: Array, news: Array) -> Array:
    """The log likelihood (m, sets) of each series under each set, less a constant."""

    def in_blocks(rows: Array) -> Array:
        whole = jnp.pad(rows, ((0, -len(rows) % _BLOCK), (0, 0)))
        return whole.reshape(-1, _BLOCK, rows.shape[1], 1)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def block(
        state: tuple[Array, Array], rows: tuple[Array, Array]
    ) -> tuple[tuple[Array, ...], None]:
        (variance, total), narrow, wide = state, [], []
        for shock, counts in zip(*rows, strict=True):
            narrow.append(jnp.where(counts, variance, 1))
            wide.append(jnp.where(counts, variance + shock**2 / (DEGREES - 2), 1))
            variance = garch.step(variance, shock, counts)
        first, second = (jnp.log(functools.reduce(operator.mul, each)) for each in (narrow, wide))
        return (variance, total + DEGREES / 2 * first - (DEGREES + 1) / 2 * second), None

    ones = jnp.ones_like(garch.size)
    return loops.scan(block, (ones, 0 * ones), (in_blocks(shocks), in_blocks(news)))[0][1]


def fit_garch(shocks: Array, news: Array, kinds: Array) -> Garch:
    """The posterior mean for each of m series (n, m), whose prior is the mean score of its kind.

    ``kinds`` (k, m) says which series are of each kind.
    """
    grid = jnp.asarray(GRID, shocks.dtype)
    squares = jnp.where(news, shocks**2, 0)
    total = squares.sum(axis=0)
    tilt = ratio(jnp.sum(squares * jnp.sign(shocks), axis=0), total)
    scores = _scores(Garch.of(grid, tilt[:, None]), shocks, news)
    scores -= jax.lax.stop_gradient(scores.max(axis=1, keepdims=True))
    members = (kinds & (total > 0)).astype(shocks.dtype)
    prior = members.T @ ratio(members @ scores, members.sum(axis=1, keepdims=True))
    return Garch.of(grid @ jax.nn.softmax(scores + prior).T, tilt)
