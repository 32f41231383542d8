"""What a law of the mixing variable must provide, and the discrete ones."""

import abc
import dataclasses
from typing import Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike, DTypeLike

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, refuse_batch, require, wrong_kind
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record, set_fields
from hmoments_jax.core.status import of_a_fit
from hmoments_jax.distributions.parameters import common_floats

M = TypeVar("M", bound="MixingLaw")


class MixingLaw(Record, abc.ABC):
    """The law of a positive variable h with mean 1 and a finite variance.

    To supply your own, annotate its parameters and write the three abstract methods in JAX. Every
    subclass becomes a frozen dataclass and a pytree by itself, and needs no decorator.

    Examples:
        >>> class Constant(hm.distributions.MixingLaw):
        ...     def central_moments(self, order):
        ...         return jnp.zeros(order - 1)
        ...
        ...     def log_expectation(self, power, a, d):
        ...         return 0 * power - (a + d) / 2
        ...
        ...     def sample(self, key, shape=()):
        ...         return jnp.ones(shape)
        >>> normal = hm.distributions.NormalMixture([0.0], [[1.0]], [0.0], Constant())
        >>> print(f"{normal.log_prob([1.0]):.4f}")
        -1.4189
    """

    @abc.abstractmethod
    def central_moments(self, order: int) -> Array:
        """E (h − 1)^k for k = 2 … order ≤ 4, (order − 1,). One that does not exist is +∞."""

    @abc.abstractmethod
    def log_expectation(self, power: Array, a: Array, d: Array) -> Array:
        """log E[h^power exp(−(a / h + d h) / 2)] for a, d ≥ 0, elementwise with broadcasting."""

    @abc.abstractmethod
    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        """Independent draws of h, of the given shape."""

    def quadrature(self, a: Array, d: Array) -> tuple[Array, Array] | None:
        """Values of h, and weights that sum to 1, with which to take expectations.

        They must resolve functions that change as fast as exp(−(a / h + d h) / 2), for scalar a
        and d. This is optional: without it a portfolio's tails are integrated from its density,
        which is slower.
        """
        return None

    @property
    def variance(self) -> Array:
        """The variance of h: the paper's c_v²."""
        return self.central_moments(2)[0]

    @property
    def valid(self) -> Array:
        """Whether the parameters lie in the family, which traced ones may not."""
        return jnp.asarray(True)

    def prepared(self) -> "MixingLaw":
        """The same law with its constants worked out, for use many times in one computation."""
        return self

    def astype(self, dtype: DTypeLike) -> Self:
        """The same law, with its parameters in the given floating dtype."""
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), self)


def require_mixing(mixing: object) -> None:
    """Refuse anything but a mixing law."""
    if not isinstance(mixing, MixingLaw):
        raise wrong_kind(mixing, "mixing", "a MixingLaw, such as a GIGMixing or TwoPointMixing")
    # Only its results tell a user's vector of parameters from a batch.
    own = not isinstance(mixing, FittableMixing) and any(map(np.ndim, jax.tree.leaves(mixing)))
    if own and (shape := jax.eval_shape(lambda: mixing.variance).shape):
        raise InputError(
            f"mixing is a batch of your own mixing laws, of shape {shape}. Pass one, and build "
            "the whole law under jax.vmap."
        )


class FittableMixing(MixingLaw):
    """A mixing law that remembers what was wrong with the fit that gave it.

    Portfolios, forecasts and conditional laws all inherit their mixing law, so it is the carrier.
    """

    #: A ``Status`` code. It is a float so that ``jax.grad`` takes the law.
    _fit_status: ArrayLike = dataclasses.field(default=0.0, kw_only=True, repr=False)

    def _set_parameters(self, **parameters: Array) -> None:
        dtype = jnp.result_type(*parameters.values())
        set_fields(self, _fit_status=jnp.zeros((), dtype), **parameters)

    def _require_single(self) -> None:
        refuse_batch(stack_shape(self), "mixing laws")

    def _padded_sample(self, key: Array, size: int, count: Array) -> Array:
        """So many draws, which begin with ``sample(key, (count,))`` for a traced count."""
        return self.sample(key, (size,))

    @abc.abstractmethod
    def _tilted(self, power: float, a: Array, d: Array) -> tuple["FittableMixing", Array]:
        """The law reweighted by h^power exp(−(a / h + d h) / 2) and divided by its mean, and that.

        The mean is 0 if all the weight goes to h = 0.
        """


def stack_shape(mixing: MixingLaw) -> tuple[int, ...]:
    """The axes that ``jax.vmap`` or ``scan`` has given one of our own mixing laws."""
    return np.shape(getattr(mixing, "_fit_status", 0))


def fit_status(mixing: MixingLaw) -> Array:
    """The status of the fit that gave a law: ``OK`` if it was sound, or if there was none."""
    # Arithmetic on all of a law's leaves can leave any number here.
    return of_a_fit(jnp.asarray(getattr(mixing, "_fit_status", 0)))


def with_fit_status(mixing: M, status: ArrayLike) -> M:
    """The same law, as given by a fit with this status."""
    copy = jax.tree.map(lambda leaf: leaf, mixing)
    if isinstance(mixing, FittableMixing):
        code = jnp.asarray(status, jnp.result_type(mixing._fit_status))
        code = code if code.ndim else jnp.broadcast_to(code, stack_shape(mixing))
        set_fields(copy, _fit_status=code)
    return copy


class _FiniteMixing(FittableMixing):
    """A law on finitely many points, for which every expectation is a sum."""

    @abc.abstractmethod
    def _unscaled(self) -> tuple[Array, Array]:
        """The points and their probabilities, each up to a factor."""

    @property
    def valid(self) -> Array:
        self._require_single()
        values, weights = self._unscaled()
        proper = (values > 0) & (weights >= 0) & jnp.isfinite(values + weights)
        return proper.all() & (weights.sum() > 0)

    @kernel()
    def atoms(self) -> tuple[Array, Array]:
        """The values of h, scaled to mean 1, and their probabilities."""
        self._require_single()
        values, weights = self._unscaled()
        weights = weights / jnp.where(self.valid, weights.sum(), jnp.nan)
        return values / (weights @ values), weights

    def quadrature(self, a: Array, d: Array) -> tuple[Array, Array]:
        return self.atoms()

    @kernel("order")
    def central_moments(self, order: int) -> Array:
        values, weights = self.atoms()
        return jnp.stack([weights @ (values - 1) ** k for k in range(2, order + 1)])

    @kernel()
    def log_expectation(self, power: Array, a: Array, d: Array) -> Array:
        values, weights = self.atoms()
        power, a, d = (jnp.asarray(part)[..., None] for part in (power, a, d))
        exponents = power * jnp.log(values) - (a / values + d * values) / 2
        return logsumexp(exponents, axis=-1, b=weights)

    @kernel("shape")
    def sample(self, key: Array, shape: tuple[int, ...] = ()) -> Array:
        values, weights = self.atoms()
        return jax.random.choice(key, values, shape, p=weights)

    def _tilted(self, power: float, a: Array, d: Array) -> tuple["DiscreteMixing", Array]:
        # Two points become a DiscreteMixing too: 1 − probability would lose a rare first regime.
        values, weights = self.atoms()
        exponents = power * jnp.log(values) - (a / values + d * values) / 2
        top = jax.lax.stop_gradient(jnp.where(weights > 0, exponents, -jnp.inf).max())
        # The bound keeps a point of no probability from giving 0 · ∞.
        weights *= jnp.exp(jnp.minimum(exponents - top, np.log(jnp.finfo(a.dtype).max) / 2))
        weights /= weights.sum()
        return DiscreteMixing(values, weights), weights @ values


class DiscreteMixing(_FiniteMixing):
    """A mixing variable with finitely many values, which gives a finite mixture of normals.

    Args:
        values: Positive numbers (k,). Only their ratios matter: h is scaled to mean 1.
        probabilities: Their probabilities (k,). They are divided by their sum.

    Examples:
        >>> values, _ = hm.distributions.DiscreteMixing([1, 2, 8], [0.5, 0.25, 0.25]).atoms()
        >>> print(values.round(3))
        [0.333 0.667 2.667]
    """

    values: Array
    probabilities: Array

    def __init__(self, values: Data, probabilities: Data) -> None:
        values = as_floats(values, "values")
        weights = as_floats(probabilities, "probabilities")
        if values.ndim != 1 or values.shape != weights.shape or not values.size:
            raise InputError(
                f"values has shape {values.shape} and probabilities has shape {weights.shape}. "
                "Pass two vectors of one length."
            )
        require(values > 0, "values multiply a covariance. Pass numbers above 0.")
        require(
            (weights >= 0) & (weights.sum() > 0),
            "probabilities has a negative entry, or only zeros. Pass numbers from 0 to 1.",
        )
        values = jnp.asarray(values)
        self._set_parameters(values=values, probabilities=jnp.asarray(weights, values.dtype))

    def _unscaled(self) -> tuple[Array, Array]:
        return self.values, self.probabilities


class TwoPointMixing(_FiniteMixing):
    """A mixing variable with two values: the paper's Bernoulli mixture of two normals.

    Args:
        probability: The probability of the second regime, from 0 to 1.
        ratio: The second regime's value of h over the first's, above 0.

    Examples:
        >>> mixing = hm.distributions.TwoPointMixing(probability=0.25, ratio=5.0)
        >>> print(mixing.atoms()[0], mixing.variance)
        [0.5 2.5] 0.75
    """

    probability: Array
    ratio: Array

    def __init__(self, probability: Data, ratio: Data) -> None:
        probability, ratio = common_floats(probability=probability, ratio=ratio)
        require(
            (probability >= 0) & (probability <= 1),
            "probability lies outside [0, 1]. Pass the second regime's share of the periods.",
        )
        require(ratio > 0, "ratio is a ratio of variances. Pass a number above 0.")
        self._set_parameters(probability=probability, ratio=ratio)

    def _unscaled(self) -> tuple[Array, Array]:
        values = jnp.stack([jnp.ones_like(self.ratio), self.ratio])
        return values, jnp.stack([1 - self.probability, self.probability])
