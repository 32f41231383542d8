"""Inner products of comoments, summed over all entries without forming them."""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.moments.comoment import Comoment, symmetrised
from hmoments_jax.moments.graphs import connected_parts
from hmoments_jax.moments.terms import Pair, Product, Term, multiply, stacked
from hmoments_jax.numerics.chunks import rows_per_chunk, sum_in_chunks

# A product up to this long is written out, so that it stacks with others of the same degrees.
_SHORT = 16

# The degrees and the powers of a product's blocks.
_Shape = tuple[tuple[int, ...], tuple[int, ...]]
# Blocks of two products that must share one asset, as their places on the left and on the right.
_Link = tuple[tuple[int, ...], tuple[int, ...]]
# A term or a stack of terms, and how much of it each comoment holds: (rank, comoments).
_Share = tuple[Any, Any]


def _slots(shape: _Shape) -> tuple[list[int], list[int]]:
    """The block of each factor of a product, and the factor of each index of its tensor."""
    degrees, powers = shape
    blocks = [block for block, power in enumerate(powers) for _ in range(power)]
    return blocks, [factor for factor, block in enumerate(blocks) for _ in range(degrees[block])]


@functools.cache
def _linkings(left: _Shape, right: _Shape) -> Counter[tuple[_Link, ...]]:
    """How many orders of the indices link the blocks of two products in each way."""
    (our_blocks, ours), (their_blocks, theirs) = _slots(left), _slots(right)

    def link(edges: list[tuple[int, int]]) -> _Link:
        return (
            tuple(sorted(our_blocks[a] for a in {a for a, _ in edges})),
            tuple(sorted(their_blocks[~b] for b in {b for _, b in edges})),
        )

    return Counter(
        tuple(sorted(map(link, connected_parts(zip(ours, order, strict=True)))))
        for order in itertools.permutations([~factor for factor in theirs])
    )


def _two_products(left: _Share, right: _Share) -> Array:
    (ours, our_shares), (theirs, their_shares) = left, right
    linkings = _linkings((ours.degrees, ours.powers), (theirs.degrees, theirs.powers))

    def contract(chunk: tuple[tuple[Array, ...], Array]) -> Array:
        blocks, shares = chunk

        @functools.cache
        def linked(link: _Link) -> Array:
            other = multiply(theirs.blocks[b] for b in link[1])
            return multiply(blocks[a] for a in link[0]) @ other.T

        kernel = sum(count * multiply(map(linked, links)) for links, count in linkings.items())
        return shares.T @ (kernel / linkings.total()) @ their_shares

    return sum_in_chunks(contract, (ours.blocks, our_shares), rows_per_chunk(8 * theirs.rank))


def _product_and_pair(left: _Share, right: _Share) -> Array:
    """A product of order 4 against the product of two quadratic forms."""
    (product, shares), (matrices, owner) = left, right
    blocks, slots = _slots((product.degrees, product.powers))
    operands = [product.blocks[block] for block in blocks]
    axes = ",".join(f"r{'ijkl'[factor]}" for factor in range(len(blocks)))
    orders = Counter(
        ("".join(sorted(order[:2])), "".join(sorted(order[2:])))
        for order in itertools.permutations("ijkl"[factor] for factor in slots)
    )
    values = sum(
        count * jnp.einsum(f"{a},{b},{axes}->r", *matrices, *operands, optimize="optimal")
        for (a, b), count in orders.items()
    )
    return jnp.outer(values @ shares / orders.total(), owner)


def _two_pairs(left: _Share, right: _Share) -> Array:
    ((a, b), first), ((c, d), second) = left, right
    straight = jnp.sum(a * c) * jnp.sum(b * d) + jnp.sum(a * d) * jnp.sum(b * c)
    return (straight / 6 + 2 / 3 * jnp.sum((a @ c) * (d @ b))) * jnp.outer(first, second)


def _between(left: _Share, right: _Share) -> Array:
    if isinstance(right[0], Product):
        return _two_products(left, right)
    return (_product_and_pair if isinstance(left[0], Product) else _two_pairs)(left, right)


def _is_tensor_free(term: Term) -> bool:
    quadratics = isinstance(term, Pair) and term.left.order == term.right.order == 2
    return quadratics or isinstance(term, Product)


def inner_products(comoments: Sequence[Comoment]) -> Array:
    """The matrix of ⟨T_m, T_m'⟩ for comoments of one order and size.

    Products of one shape are stacked across the comoments, so that the number of operations does
    not grow with their number. A product of quadratic forms takes p × p matrices, and a comoment
    that was given as a tensor takes the dense form of all.
    """
    if not all(_is_tensor_free(term) for each in comoments for term in each.terms):
        entries = jnp.stack([each.dense().ravel() for each in comoments])
        return entries @ entries.T
    owners = np.eye(len(comoments), dtype=comoments[0].dtype)
    by_shape, pairs = defaultdict(list), []
    for owner, comoment in zip(owners, comoments, strict=True):
        for term in comoment.terms:
            if isinstance(term, Product):
                product = term.expanded() if term.rank <= _SHORT else term
                by_shape[product.degrees, product.powers].append((product, owner))
            elif isinstance(term, Pair):
                matrices = symmetrised(term.left.tensor()), symmetrised(term.right.tensor())
                pairs.append((matrices, owner))
    stacks: list[_Share] = []
    for members in by_shape.values():
        stack = stacked([product for product, _ in members])
        owned = np.concatenate([np.tile(owner, (product.rank, 1)) for product, owner in members])
        stacks.append((stack, stack.coefficients[:, None] * owned))
    first, *others = (
        _between(a, b) / (2 if a is b else 1)
        for a, b in itertools.combinations_with_replacement([*stacks, *pairs], 2)
    )
    half = sum(others, first)
    return half.T + half
