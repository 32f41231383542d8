"""The coskewness target that treats the assets of a group alike.

Its selection matrices span the tensors that no reordering within groups changes. Split a row into
y, its orthonormal group means, and z_g, its deviations within each group g. Those tensors then
fall into three orthogonal kinds: any cubic in y, y_h ‖z_g‖², and Σ z_g³. Each kind has its sums in
closed form, so no selection matrix is ever built.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import refuse_labels
from hmoments_jax.moments.comoment import Comoment, sum_of_powers
from hmoments_jax.moments.gram import Gram
from hmoments_jax.moments.graphs import whole_sums
from hmoments_jax.moments.polykays import Monomial
from hmoments_jax.moments.sample import Sample
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets import selection as kinds
from hmoments_jax.moments.targets.base import Projection
from hmoments_jax.moments.targets.diagonal import asset_pair_sums
from hmoments_jax.moments.terms import Product
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt
from hmoments_jax.numerics.chunks import sum_in_chunks, sum_over_pairs


class _Split(NamedTuple):
    masks: Array  # (G, p): 1 for each member
    sizes: Array  # (G,)
    axes: Array  # (G, p): the masks at unit length
    y: Array  # (n, G)
    z: Array  # (n, p)

    @property
    def mixed_weights(self) -> Array:
        """1 / ‖E‖² for the tensors y_h ‖z_g‖²."""
        return ratio(3, jnp.maximum(self.sizes - 1, 0))

    @property
    def cubic_weights(self) -> Array:
        """1 / ‖E‖² for the tensors Σ z_g³."""
        return ratio(self.sizes, (self.sizes - 1) * (self.sizes - 2))


class GroupTarget(Projection):
    """The coskewness target that averages entries whose assets lie in the same groups.

    This is (11) in Boudt, Cornilly and Verdonck, with one selection matrix for each unordered
    triple of groups and each pattern of indices: iii, iij and ijk. No tensor is formed.

    Args:
        labels: One label per asset, such as its sector, in the order of the columns.

    Examples:
        >>> x = [[0.0, 1.0], [0.0, 1.0], [3.0, -5.0]]
        >>> target = hm.moments.GroupTarget(["bank", "bank"])
        >>> print(hm.moments.structured_comoment(x, 3, target).packed().round(9))
        [-7.  2.  2. -7.]
    """

    name = "groups"
    fits = (Statistic.COSKEWNESS,)

    def __init__(self, labels: Iterable[Hashable]) -> None:
        refuse_labels(labels, "labels")
        if isinstance(labels, str) or not np.iterable(labels) or np.ndim(labels) > 1:  # type: ignore[arg-type]
            raise InputError("labels must be a sequence with one group label per asset.")
        groups: dict[Hashable, list[int]] = {}
        for asset, label in enumerate(labels.tolist() if hasattr(labels, "tolist") else labels):
            if label is None or label != label:
                raise InputError(f"Asset {asset} has no group label. Give it one, if only its own.")
            groups.setdefault(label, []).append(asset)
        self.assets = sum(map(len, groups.values()))
        #: The columns in each group, (G, largest size), padded with a column that does not exist.
        self.members = np.full(
            (len(groups), max(map(len, groups.values()), default=0)), self.assets
        )
        for row, members in zip(self.members, groups.values(), strict=True):
            row[: len(members)] = members

    def _split(self, sample: Sample) -> _Split:
        p = sample.x.shape[1]
        if self.assets != p:
            raise InputError(
                f"There are {self.assets} group labels for {p} assets. Pass one label per column."
            )
        groups = jnp.arange(len(self.members))[:, None]
        masks = jnp.zeros((len(groups), p), sample.x.dtype)
        masks = masks.at[groups, self.members].set(1, mode="drop") * sample.included
        sizes = masks.sum(axis=1)
        axes = ratio(masks, safe_sqrt(sizes)[:, None])
        y = sample.x @ axes.T
        return _Split(masks, sizes, axes, y, sample.x - y @ axes)

    def fit(self, sample: Sample) -> Comoment:
        split = self._split(sample)
        masks, sizes, axes, y, z = split
        weights = sample.coefficients()[0] / len(y) * sample.weights
        mixed = split.mixed_weights[:, None] * ((z**2 @ masks.T).T * weights @ y) @ axes
        cubic = split.cubic_weights * (masks @ (weights @ z**3))
        shift = ratio(cubic, sizes)[:, None] * masks
        ones = jnp.ones_like(sizes)
        within = (
            Product(ones, (masks, mixed - 3 * shift), (2, 1), (1, 1)),
            Product(ones, (axes, 2 * shift - mixed), (1, 1), (2, 1)),
        )
        if sample.filling is not None:  # of what filling left out, the diagonal is kept
            lost = sample.filling.comoment(sample.statistic).diagonal() * sample.unit**-3
            cubic += ratio(masks @ lost, sizes)
        diagonal = Comoment.power_sum(cubic @ masks, 3)
        return _cubic_in_means(y, axes, weights) + Comoment(within, 3, self.assets) + diagonal

    def sums(self, sample: Sample, monomials: Sequence[Monomial]) -> Array:
        split, weights = self._split(sample), sample.weights

        def of_group(group: tuple[Array, Array, Array]) -> Array:
            members, mixed_weight, cubic_weight = (each[0] for each in group)
            z = split.z.at[:, members].get(mode="fill", fill_value=0)
            mixed, cubic = _mixed_sums(split.y, z, weights), asset_pair_sums(z, weights, monomials)
            return (
                mixed_weight * jnp.stack([mixed[each] for each in monomials]) + cubic_weight * cubic
            )

        groups = (self.members, split.mixed_weights, split.cubic_weights)
        of_means = whole_sums(Gram(split.y, weights, 3), monomials)
        return of_means + sum_in_chunks(of_group, groups, 1)


def _cubic_in_means(y: Array, axes: Array, weights: Array) -> Comoment:
    """Σ_t weights[t] · (y_t · axes u)³, with a term per row or per pair of groups if fewer."""
    g, h = np.triu_indices(len(axes))
    if len(y) <= len(g):
        return sum_of_powers(y @ axes, weights, 3)
    core = sum_of_powers(y, weights, 3).terms[0].tensor()
    counts = jnp.asarray(np.where(g == h, 1, 2), y.dtype)
    term = Product(counts, (axes[g], axes[h], core[g, h] @ axes), (1, 1, 1), (1, 1, 1))
    return Comoment((term,), 3, axes.shape[1])


def _mixed_sums(y: Array, z: Array, weights: Array) -> dict[Monomial, Array]:
    """The sums over h for the tensors E(a, b, c) = [y_h(a) z(b)·z(c) + its rotations] / 3."""
    n, gram = len(y), Gram(z, weights, 3)
    d, mean, lengths = gram.d, gram.mean, jnp.sum(y**2, axis=1)
    weighted = y * weights[:, None] / n
    echo = z @ (z.T @ weighted)
    traces = (y * mean(d) + 2 * echo) / 3
    apart = jnp.sum((d @ weighted) ** 2)
    if n <= y.shape[1] * z.shape[1]:
        twisted = sum_over_pairs(
            lambda a, b: jnp.sum((a[0] @ b[0].T) * (a[1] @ b[1].T) ** 2), (weighted, z)
        )
    else:
        twisted = jnp.sum((z.T @ (weighted[:, :, None] * z[:, None, :]).reshape(n, -1)) ** 2)
    two_rows = mean(lengths) * d**2 + 4 * d * jnp.sum(y * echo, axis=1) + 4 * lengths * gram.h
    crossed = apart + 4 * gram.mean_row(d) @ gram.mean_row(lengths) + 4 * twisted
    return {
        kinds.SAME_ROW: mean(lengths * d**2),
        kinds.WITH_TRACE: mean(d * jnp.sum(y * traces, axis=1)),
        kinds.TWO_ROWS: mean(two_rows) / 9,
        kinds.APART: apart,
        kinds.CROSSED: crossed / 9,
        kinds.TWO_TRACES: mean(jnp.sum(traces**2, axis=1)),
        kinds.THREE_ROWS: (mean(lengths) * mean(gram.h) + 2 * mean(jnp.sum(echo**2, axis=1))) / 3,
    }
