"""Gauss-Legendre rules on panels."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def panel_rule(edges: Array, points: int) -> tuple[Array, Array]:
    """Nodes and weights for an integral from the least edge to the greatest, along the last axis.

    The edges may come in any order, so a rule for a product of functions is the rule on all their
    edges together. Each panel between two neighbours gets so many points.
    """
    nodes, weights = (part.astype(edges.dtype) for part in np.polynomial.legendre.leggauss(points))
    edges = jnp.sort(edges, axis=-1)[..., None]
    half = jnp.diff(edges, axis=-2) / 2
    shape = (*edges.shape[:-2], -1)
    return (edges[..., :-1, :] + half * (1 + nodes)).reshape(shape), (half * weights).reshape(shape)
