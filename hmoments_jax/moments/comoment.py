"""The comoment operator."""

import dataclasses
import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_count,
    as_floats,
    as_weights,
    asymmetry,
    brief,
    known,
    refuse_batch,
    refuse_labels,
    refuse_values,
    require_choice,
)
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.status import Status, finite_status, flag, with_fit
from hmoments_jax.moments.observed import Observed, jointly, unless_lacking, with_caution
from hmoments_jax.moments.packing import assets_of, unpacked
from hmoments_jax.moments.terms import Dense, Memo, Product, Term, product_of

#: The largest dense tensor built unless the caller allows more: 1 GiB.
MAX_DENSE_BYTES = 1 << 30


class Comoment(Record):
    """A symmetric tensor T of comoments, held as its polynomial w ↦ T(w, …, w).

    An estimate from n periods of p assets takes O(np) memory, and so does everything here but
    the three dense forms. Comoments add, subtract and scale as tensors do, with dense arrays too,
    and multiply as polynomials do: ``3 * covariance * covariance`` is the Gaussian cokurtosis.

    Attributes:
        order: The number of indices: 2, 3 or 4 (or 1, for a factor of a polynomial).
        assets: The number of assets, p.

    Examples:
        >>> x = np.array([[0.0, 1.0], [0.0, 1.0], [3.0, -2.0]])
        >>> third = hm.coskewness(x, unbiased=False)
        >>> print(third.portfolio([1.0, 0.0]), third.packed())
        2.0 [ 2. -2.  2. -2.]
    """

    terms: tuple[Term, ...]
    order: int = static()
    assets: int = static()
    _: dataclasses.KW_ONLY
    observed: Observed | None = None
    #: 1 if a search behind it did not converge, and else 0. It is a float, for ``jax.grad``.
    stalled: Array | None = None
    #: Whether it is known to be a fourth moment, and so no cumulant.
    fourth_moment: bool = static(default=False)

    __array_ufunc__ = None  # so that NumPy scalars leave ``number * comoment`` to this class
    __pandas_priority__ = 5000  # and pandas' tables too

    @staticmethod
    def from_dense(tensor: Data) -> "Comoment":
        """Wrap a symmetric tensor of shape (p, p), (p, p, p) or (p, p, p, p).

        The matrix forms (p, p²) and (p, p³) are accepted too.

        Examples:
            >>> print(hm.Comoment.from_dense([[2.0, 1.0], [1.0, 4.0]]).portfolio([0.5, 0.5]))
            2.0
        """
        return _from_dense(tensor, "tensor")

    @staticmethod
    def from_packed(values: Data, order: int, *, max_bytes: int = MAX_DENSE_BYTES) -> "Comoment":
        """The inverse of ``packed``, for an order of 2, 3 or 4.

        ``values`` are the C(p + order − 1, order) entries with i ≤ j ≤ …, last index fastest, as
        R's PerformanceAnalytics gives them with ``as.mat = FALSE``. The result holds the dense
        tensor, which is refused above ``max_bytes``, 1 GiB.

        Examples:
            >>> print(hm.Comoment.from_packed([1.0, 2.0, 3.0, 4.0], 3).matrix())
            [[1. 2. 2. 3.]
             [2. 3. 3. 4.]]
        """
        require_choice(order, (2, 3, 4), "order")
        entries, order = as_floats(values, "values"), int(order)
        p = assets_of(entries.shape, order)
        _require_room(p, order, entries.dtype, max_bytes, "Estimate it from the returns")
        return Comoment((Dense(unpacked(entries, p, order), order),), order, p)

    @staticmethod
    def power_sum(coefficients: Data, degree: int) -> "Comoment":
        """The polynomial Σ_i coefficients[i] · w_i^degree: a diagonal tensor, from (p,).

        Sums and products of these give every structured target.

        Examples:
            >>> beta = hm.Comoment.power_sum([1.0, 2.0], 1)
            >>> print((beta**2 + hm.Comoment.power_sum([0.5, 0.5], 2)).dense())
            [[1.5 2. ]
             [2.  4.5]]
        """
        refuse_labels(coefficients, "coefficients")
        block = jnp.asarray(as_floats(coefficients, "coefficients"))
        if block.ndim != 1:
            raise InputError(f"coefficients has shape {block.shape}. Pass one number per asset.")
        degree = _checked_order(as_count(degree, "degree"))
        term = Product(jnp.ones(1, block.dtype), (block[None],), (degree,), (1,))
        return Comoment((term,), degree, len(block))

    @property
    def dtype(self) -> np.dtype:
        return jax.dtypes.canonicalize_dtype(jax.tree.leaves(self)[0].dtype)

    @property
    def status(self) -> Array:
        """As ``Comoments.status``."""
        status = with_caution(self.observed, finite_status(self.terms, len(self.batch_shape)))
        return with_fit(self, status)

    @property
    def _fit_status(self) -> Array | None:
        return search_status(self)

    @property
    def available(self) -> Array:
        """Which assets had enough returns, (p,). The dense forms hold zeros for the others."""
        if self.observed is None:
            return jnp.ones((*self.batch_shape, self.assets), bool)
        return self.observed.available

    def portfolio(self, w: Data) -> Array:
        """The portfolio's moment Σ w_i w_j … T_ij…, from weights (..., p) to (...), in O(np).

        It is NaN if the portfolio holds an asset that is not ``available``.
        """
        self.require_single()
        return _portfolio(self, as_weights(w, self.assets, batch=True))

    @kernel()
    def diagonal(self) -> Array:
        """Each asset's own moment T_ii…, (p,), in O(np). NaN if it is not ``available``."""
        self.require_single()
        own = self.diagonal_or_zero()
        return own if self.observed is None else jnp.where(self.available, own, jnp.nan)

    def diagonal_or_zero(self) -> Array:
        """``diagonal``, with 0 for an asset that is not available, inside a compiled function."""
        return jnp.stack([term.diagonal() for term in self.terms]).sum(axis=0)

    def rescaled(self, scales: Data) -> "Comoment":
        """The comoment after asset i's returns are multiplied by ``scales[i]``, (p,)."""
        self.require_single()
        return _rescaled(self, as_weights(scales, self.assets, "scales"))

    def dense(self, max_bytes: int = MAX_DENSE_BYTES) -> Array:
        """The tensor, with ``order`` axes of length p. Refused above ``max_bytes``, 1 GiB."""
        self.require_single()
        remedy = "Use .portfolio(w) or .diagonal(), which need no tensor"
        _require_room(self.assets, self.order, self.dtype, max_bytes, remedy)
        return _dense(self)

    def matrix(self, max_bytes: int = MAX_DENSE_BYTES) -> Array:
        """The tensor as a matrix (p, p^(order − 1)), so that w'M(w ⊗ … ⊗ w) is the moment."""
        return self.dense(max_bytes).reshape(self.assets, -1)

    def packed(self, max_bytes: int = MAX_DENSE_BYTES) -> Array:
        """The entries with i ≤ j ≤ …, last index fastest, without multiplicities.

        There are C(p + order − 1, order) of them. They are taken from the dense tensor, so its
        limit applies.
        """
        tensor = self.dense(max_bytes)
        axes = np.indices(tensor.shape, sparse=True)
        ordered = np.ones(tensor.shape, bool)
        for first, second in itertools.pairwise(axes):
            ordered &= first <= second
        return tensor.ravel()[np.flatnonzero(ordered)]

    def evaluate(self, w: Array, memo: Memo) -> Array:
        """``portfolio`` without checks or compilation, for use inside a compiled function."""
        return sum((term.value(w, memo) for term in self.terms[1:]), self.terms[0].value(w, memo))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes that ``jax.vmap`` gave this result, or ``()``."""
        return self.terms[0].batch_shape

    def require_single(self) -> None:
        """Refuse a batch of comoments outside ``jax.vmap``."""
        refuse_batch(self.batch_shape, "comoments")

    def __add__(self, other: Any) -> "Comoment":
        if is_dense(other):
            other = as_comoment(other, "What is added to a comoment", self.order)
        if not isinstance(other, Comoment):
            return NotImplemented
        if (other.order, other.assets) != (self.order, self.assets):
            raise InputError(f"Cannot add {self!r} and {other!r}: order and assets must agree.")
        return _from_both(self, other, self.terms + other.terms, self.order)

    def __radd__(self, other: Data) -> "Comoment":
        return self if isinstance(other, int) and other == 0 else self + other  # as sum() starts

    def __sub__(self, other: Any) -> "Comoment":
        return -(-self + other) if is_dense(other) else self + -other

    def __rsub__(self, other: Data) -> "Comoment":
        return -self + other

    def __neg__(self) -> "Comoment":
        return self * -1

    def __mul__(self, other: Any) -> "Comoment":
        self.require_single()
        if isinstance(other, Comoment):
            other.require_single()
            if other.assets != self.assets:
                raise InputError(f"Cannot multiply {self!r} and {other!r}: assets must agree.")
            terms = tuple(product_of(a, b) for a in self.terms for b in other.terms)
            return _from_both(self, other, terms, _checked_order(self.order + other.order))
        number = jnp.asarray(other, self.dtype)
        if number.ndim:
            raise InputError("A comoment is multiplied by a scalar. Per asset, use .rescaled().")
        return dataclasses.replace(self, terms=tuple(term.times(number) for term in self.terms))

    __rmul__ = __mul__

    def __truediv__(self, other: Data) -> "Comoment":
        divisor = as_floats(other, "The divisor of a comoment")
        refuse_values(
            divisor, "The divisor of a comoment", lambda x: x == 0, "Pass another number."
        )
        return self * (1 / divisor)

    def __pow__(self, power: int) -> "Comoment":
        return self if as_count(power, "power") == 1 else self * self ** (power - 1)

    def _title(self) -> str:
        batch = f"batch_shape={self.batch_shape}, " if self.batch_shape else ""
        return f"Comoment({batch}order={self.order}, assets={self.assets})"

    def _public(self) -> dict[str, Any]:
        return {}

    def _shown(self) -> dict[str, Any]:
        own = {} if self.batch_shape else {"diagonal": self.diagonal()}
        return own | {"status": self.status}


def sum_of_powers(rows: Array, weights: Array | float, order: int) -> Comoment:
    """The comoment Σ_t weights[t] · rows[t]^⊗order, from rows (n, p) and weights () or (n,)."""
    coefficients = jnp.broadcast_to(jnp.asarray(weights, rows.dtype), (len(rows),))
    return Comoment((Product(coefficients, (rows,), (1,), (order,)),), order, rows.shape[1])


def _stalled(*parts: Comoment) -> Array | None:
    marks = [part.stalled for part in parts if part.stalled is not None]
    return functools.reduce(jnp.maximum, marks) if marks else None


def search_status(*parts: Comoment) -> Array | None:
    """``NOT_CONVERGED`` if a search behind any of them stopped short. None if none needed one."""
    stalled = _stalled(*parts)
    return None if stalled is None else flag(stalled > 0, Status.NOT_CONVERGED)


def _from_both(left: Comoment, right: Comoment, terms: tuple[Term, ...], order: int) -> Comoment:
    """A sum or a product, which knows what stands behind both sides."""
    observed = jointly(left.observed, right.observed)
    return Comoment(terms, order, left.assets, observed=observed, stalled=_stalled(left, right))


def _require_room(assets: int, order: int, dtype: np.dtype, max_bytes: int, remedy: str) -> None:
    size = assets**order * jax.dtypes.canonicalize_dtype(dtype).itemsize
    if size > max_bytes:
        raise InputError(
            f"The dense comoment of order {order} for {assets} assets takes {size / 1e9:,.3g} GB, "
            f"above the limit of {max_bytes / 1e9:,.3g} GB. {remedy}, or raise max_bytes."
        )


def _checked_order(order: int) -> int:
    if order > 4:
        raise InputError(f"This polynomial would have order {order}. Comoments go up to order 4.")
    return order


def _from_dense(tensor: Data, name: str, order: int | None = None) -> Comoment:
    entries = as_floats(tensor, name)
    p = entries.shape[0] if entries.ndim else 0
    orders = [k for k in (2, 3, 4) if entries.shape == (p,) * k]
    orders += [k for k in (3, 4) if entries.shape == (p, p ** (k - 1))]
    if not orders or not p:
        raise InputError(
            f"{name} has shape {entries.shape}. Pass 2 to 4 axes of one length p, "
            "or a matrix of shape (p, p²) or (p, p³)."
        )
    order = order if order in orders else orders[0]
    entries = entries.reshape((p,) * order)
    if (cells := known(entries)) is not None and (index := asymmetry(cells)) is not None:
        raise InputError(
            f"{name} is not symmetric: entry {index} changes when its indices are reordered. "
            "Average it over the orders of its axes."
        )
    return Comoment((Dense(jnp.asarray(entries), order),), order, p)


def is_dense(value: Any) -> bool:
    """Whether it is a table or a tensor of numbers, in any container."""
    if isinstance(value, list | tuple):
        return bool(value) and isinstance(value[0], list | tuple | np.ndarray | Array)
    return len(getattr(value, "shape", ())) > 1


def as_comoment(value: Any, name: str, order: int | None = None) -> Comoment:
    """A comoment, from itself, a dense array, or a result that has one as its ``estimate``."""
    refuse_labels(value, name)
    comoment = _from_dense(value, name, order) if is_dense(value) else value
    comoment = getattr(comoment, "estimate", comoment)
    if not isinstance(comoment, Comoment):
        raise InputError(f"{name} must be a Comoment or a dense array, but is {brief(value)}.")
    if order not in (None, comoment.order):
        raise InputError(f"{name} must be a Comoment of order {order}, but is {comoment!r}.")
    return comoment


def symmetrised(tensor: Array) -> Array:
    """The average of a tensor over all orders of its axes."""
    for last in range(1, tensor.ndim):
        tensor = sum((tensor.swapaxes(axis, last) for axis in range(last)), tensor) / (last + 1)
    return tensor


@kernel()
def _portfolio(comoment: Comoment, w: Array) -> Array:
    return unless_lacking(comoment.observed, w, comoment.evaluate(w.astype(comoment.dtype), {}))


@kernel()
def _rescaled(comoment: Comoment, scales: Array) -> Comoment:
    terms = tuple(term.rescaled(scales.astype(comoment.dtype)) for term in comoment.terms)
    return dataclasses.replace(comoment, terms=terms)


@kernel()
def _dense(comoment: Comoment) -> Array:
    first, *others = (term.tensor() for term in comoment.terms)
    return symmetrised(sum(others, first))
