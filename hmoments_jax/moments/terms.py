"""The terms that a comoment is a sum of.

A symmetric tensor T of order k is the same thing as its polynomial τ(u) = T(u, …, u). Each class
here stores one kind of polynomial in far fewer than p^k numbers, or as the tensor if it came so.
"""

import abc
import dataclasses
import functools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.mesh import vary_like
from hmoments_jax.core.records import Record, static
from hmoments_jax.numerics.chunks import rows_per_chunk, sum_in_chunks
from hmoments_jax.numerics.sums import total

#: Power sums already taken of one ``u``, by the identity of their block and by degree. Terms that
#: share the matrix of returns then share one product with it, in the gradient too.
Memo: TypeAlias = dict[tuple[int, int], Array]


def multiply(values: Iterable[Array]) -> Array:
    """The elementwise product of one or more arrays."""
    return functools.reduce(operator.mul, values)


def _outer_rows(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


class Term(Record, abc.ABC):
    """A homogeneous polynomial in one number per asset."""

    @property
    @abc.abstractmethod
    def order(self) -> int:
        """Its degree."""

    @property
    @abc.abstractmethod
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes that ``jax.vmap`` added to every array."""

    @abc.abstractmethod
    def value(self, u: Array, memo: Memo) -> Array:
        """τ(u), from (..., p) to (...)."""

    @abc.abstractmethod
    def diagonal(self) -> Array:
        """The entries with all indices equal, (p,)."""

    @abc.abstractmethod
    def tensor(self) -> Array:
        """A tensor with this polynomial. It need not be symmetric."""

    @abc.abstractmethod
    def times(self, number: Array) -> "Term":
        """The term multiplied by a scalar."""

    @abc.abstractmethod
    def rescaled(self, scales: Array) -> "Term":
        """The term of the polynomial u ↦ τ(scales ∘ u)."""

    def mean_gradient(self, x: Array, weights: Array) -> Array:
        """The gradient of τ (p,), averaged over the rows of x under weights whose average is 1."""
        x = vary_like(x, self, weights)
        return jax.grad(lambda rows: self.value(rows, {}) @ weights)(x).mean(axis=0)


class Product(Term):
    """Σ_r coefficients[r] · Π_b (Σ_i blocks[b][r, i] · u_i^degrees[b])^powers[b].

    A sample comoment has one block, the returns, with r running over the periods. A target has a
    few short blocks of per-asset statistics.
    """

    coefficients: Array
    blocks: tuple[Array, ...]
    degrees: tuple[int, ...] = static()
    powers: tuple[int, ...] = static()

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.coefficients.shape[:-1]

    @property
    def order(self) -> int:
        return sum(degree * power for _, degree, power in self._parts())

    @property
    def rank(self) -> int:
        return len(self.coefficients)

    def _parts(self) -> Iterable[tuple[Array, int, int]]:
        return zip(self.blocks, self.degrees, self.powers, strict=True)

    def expanded(self) -> "Product":
        """The same term with each power written out as repeated blocks, highest degree first."""
        parts = [(block, degree) for block, degree, power in self._parts() for _ in range(power)]
        blocks, degrees = zip(*sorted(parts, key=lambda part: -part[1]), strict=True)
        return Product(self.coefficients, blocks, degrees, (1,) * len(blocks))

    def value(self, u: Array, memo: Memo) -> Array:
        def power_sum(block: Array, degree: int) -> Array:
            if (id(block), degree) not in memo:
                memo[id(block), degree] = jnp.einsum("...i,ri->...r", u**degree, block)
            return memo[id(block), degree]

        product = multiply(power_sum(block, d) ** power for block, d, power in self._parts())
        if u.ndim == 1:
            return total(product, 0, self.coefficients)
        return jnp.sum(self.coefficients * product, axis=-1)

    def diagonal(self) -> Array:
        entries = multiply(block**power for block, _, power in self._parts())
        return total(entries, 0, self.coefficients)

    def tensor(self) -> Array:
        term = self.expanded()
        p, count = term.blocks[0].shape[1], len(term.blocks)

        def contract(chunk: tuple[Array, tuple[Array, ...]]) -> Array:
            coefficients, blocks = chunk
            left = functools.reduce(_outer_rows, blocks[: count // 2], coefficients[:, None])
            return left.T @ functools.reduce(_outer_rows, blocks[count // 2 :])

        rows = max(rows_per_chunk(p ** math.ceil(count / 2)), 256)
        core = sum_in_chunks(contract, (term.coefficients, term.blocks), rows).reshape((p,) * count)
        if max(term.degrees) == 1:
            return core
        axes = jnp.indices(core.shape, sparse=True)
        index = tuple(axis for axis, d in zip(axes, term.degrees, strict=True) for _ in range(d))
        return jnp.zeros((p,) * len(index), core.dtype).at[index].set(core)

    def times(self, number: Array) -> "Product":
        return dataclasses.replace(self, coefficients=number * self.coefficients)

    def rescaled(self, scales: Array) -> "Product":
        blocks = tuple(block * scales**degree for block, degree, _ in self._parts())
        return dataclasses.replace(self, blocks=blocks)

    def mean_gradient(self, x: Array, weights: Array) -> Array:
        # Written as matrix products, so that a batch of these needs no (batch, n, p) array.
        term = self.expanded()
        sums = [block @ (x**degree).T for block, degree, _ in term._parts()]
        mean = jnp.zeros(x.shape[1], x.dtype)
        for b, (block, degree, _) in enumerate(term._parts()):
            others = multiply([jnp.broadcast_to(weights, sums[b].shape), *sums[:b], *sums[b + 1 :]])
            slope = others.sum(axis=1, keepdims=True) if degree == 1 else others @ x ** (degree - 1)
            mean += degree * term.coefficients @ (block * slope)
        return mean / len(x)


class Dense(Term):
    """A tensor held entry by entry."""

    entries: Array
    axes: int = static()

    @property
    def order(self) -> int:
        return self.axes

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.entries.shape[: -self.order]

    def value(self, u: Array, memo: Memo) -> Array:
        axes = "ijkl"[: self.order]
        operands = ",".join([axes, *(f"...{axis}" for axis in axes)])
        return jnp.einsum(f"{operands}->...", self.entries, *[u] * len(axes))

    def diagonal(self) -> Array:
        return self.entries[(jnp.arange(len(self.entries)),) * self.order]

    def tensor(self) -> Array:
        return self.entries

    def times(self, number: Array) -> "Dense":
        return Dense(number * self.entries, self.order)

    def rescaled(self, scales: Array) -> "Dense":
        axes = (scales.reshape(-1, *[1] * axis) for axis in range(self.order))
        return Dense(multiply([self.entries, *axes]), self.order)


class Pair(Term):
    """The product of two polynomials, each too long to multiply out."""

    left: Term
    right: Term

    @property
    def order(self) -> int:
        return self.left.order + self.right.order

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.left.batch_shape

    def value(self, u: Array, memo: Memo) -> Array:
        return self.left.value(u, memo) * self.right.value(u, memo)

    def diagonal(self) -> Array:
        return self.left.diagonal() * self.right.diagonal()

    def tensor(self) -> Array:
        return jnp.tensordot(self.left.tensor(), self.right.tensor(), axes=0)

    def times(self, number: Array) -> "Pair":
        return Pair(self.left.times(number), self.right)

    def rescaled(self, scales: Array) -> "Pair":
        return Pair(self.left.rescaled(scales), self.right.rescaled(scales))


def product_of(left: Term, right: Term) -> Term:
    """The product of two polynomials, multiplied out where that does not lengthen it."""
    if not (isinstance(left, Product) and isinstance(right, Product)):
        return Pair(left, right)
    if min(left.rank, right.rank) > 1:
        return Pair(left, right)
    coefficients = left.coefficients * right.coefficients
    shape = (len(coefficients), left.blocks[0].shape[1])
    blocks = tuple(jnp.broadcast_to(block, shape) for block in left.blocks + right.blocks)
    return Product(coefficients, blocks, left.degrees + right.degrees, left.powers + right.powers)


def stacked(products: Sequence[Product]) -> Product:
    """The sum of products with the same degrees and powers, as one longer product."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *products)


def merged(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The same sum, with products of one shape stacked into one. It compiles and runs faster."""
    groups: dict[object, list[Any]] = {}
    for term in terms:
        shape = (term.degrees, term.powers) if isinstance(term, Product) else object()
        groups.setdefault(shape, []).append(term)
    return tuple(stacked(group) if len(group) > 1 else group[0] for group in groups.values())
