"""The law of one portfolio of a normal mixture."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import constraints

from hmoments_jax.core.inputs import Data, as_floats, common_shape, require, require_key
from hmoments_jax.core.kernel import T, kernel
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.distributions.mixtures import tails
from hmoments_jax.distributions.mixtures.base import (
    MixtureDistribution,
    existing_moments,
    standardised_draws,
)
from hmoments_jax.distributions.mixtures.batches import aligned_mixing, draws_over_batch, over_batch
from hmoments_jax.distributions.mixtures.density import contraction
from hmoments_jax.distributions.mixtures.mixing import (
    MixingLaw,
    fit_status,
    require_mixing,
    stack_shape,
)
from hmoments_jax.moments.comoments import Moments
from hmoments_jax.numerics.arithmetic import ratio
from hmoments_jax.numerics.chunks import map_in_chunks

#: Points evaluated at once. Each takes about a thousand nodes.
_CHUNK = 512


class UnivariateNormalMixture(MixtureDistribution):
    """The law of mean + std · X, where X is a standardised normal mixture with asymmetry β.

    ``NormalMixture.portfolio`` returns one. Each tail is computed directly, so a small probability
    keeps its relative accuracy. Every method broadcasts its argument with the parameters.

    Args:
        mean: The mean.
        std: The standard deviation. The law takes its dtype. At 0 the law is a point.
        beta: The asymmetry β = b · std, which has no unit.
        mixing: The ``MixingLaw``, one for the whole batch, or a batch of them from ``jax.vmap``.
        validate_args: Whether NumPyro's checks run too.

    Examples:
        >>> student = hm.distributions.GIGMixing(nu=-2.5, gamma=0.0)
        >>> law = hm.distributions.UnivariateNormalMixture(0.0, (5 / 3) ** 0.5, 0.0, student)
        >>> print(f"{law.icdf(0.025):.4f}")
        -2.5706
    """

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {
        "mean": constraints.real,
        "std": constraints.nonnegative,
        "beta": constraints.real,
    }
    reparametrized_params: ClassVar[list[str]] = ["mean", "std", "beta"]
    support = constraints.real
    pytree_data_fields = ("mean", "std", "beta", "mixing")
    _elementwise = ("mean", "std", "beta")

    def __init__(
        self,
        mean: Data,
        std: Data,
        beta: Data,
        mixing: MixingLaw,
        *,
        validate_args: bool | None = None,
    ) -> None:
        require_mixing(mixing)
        mean, std, beta = as_floats(mean, "mean"), as_floats(std, "std"), as_floats(beta, "beta")
        require(std >= 0, "std is negative. Pass a standard deviation of at least 0.")
        shape = common_shape(
            mean=mean.shape, std=std.shape, beta=beta.shape, mixing=stack_shape(mixing)
        )
        dtype = jax.dtypes.canonicalize_dtype(std.dtype)
        self.mean, self.std, self.beta = (
            jnp.broadcast_to(jnp.asarray(part, dtype), shape) for part in (mean, std, beta)
        )
        self._set_mixing(mixing, shape, dtype)
        super().__init__(validate_args=bool(validate_args))

    @property
    def variance(self) -> Array:
        return self.std**2

    @property
    @kernel()
    def status(self) -> Array:
        """``INVALID_INPUT`` for traced parameters outside the family, or its fit's status."""
        return over_batch(_status, self)

    @kernel()
    def moments(self) -> Moments:
        """The law's ``Moments``. A skewness or kurtosis that does not exist is infinite."""
        return over_batch(_moments, self)

    @property
    def _fit_status(self) -> Array:
        return fit_status(aligned_mixing(self))

    def log_prob(self, value: Data) -> Array:
        """The log-density."""
        value = self._argument(value, "value")
        return self._within_support(value, _log_prob(self, value))

    def cdf(self, value: Data) -> Array:
        """P(X ≤ value)."""
        return _probability(self, self._argument(value, "value"), 1.0)

    def sf(self, value: Data) -> Array:
        """The survival function, P(X > value)."""
        return _probability(self, self._argument(value, "value"), -1.0)

    def icdf(self, q: Data) -> Array:
        """The quantile at a probability from 0 to 1."""
        return _at_probability(self, self._probability(q, "q"), tails.quantile)

    def tail_mean(self, alpha: Data) -> Array:
        """E[X | X ≤ the quantile at alpha], in the sign of returns."""
        return self._tail(alpha)[1]

    def _tail(self, alpha: Data) -> tuple[Array, Array]:
        """``icdf`` and ``tail_mean`` together."""
        alpha = self._probability(alpha, "alpha")
        return _at_probability(self, alpha, tails.quantile_and_tail_mean)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws, of shape (*sample_shape, *batch_shape)."""
        require_key(key)
        return _sample(self, key, tuple(sample_shape))


def _status(law: UnivariateNormalMixture) -> Array:
    valid = jnp.isfinite(law.mean + law.std + law.beta) & (law.std >= 0) & law.mixing.valid
    return first_problem(flag(~valid, Status.INVALID_INPUT), fit_status(law.mixing))


def _moments(law: UnivariateNormalMixture) -> Moments:
    (v, third, fourth), missing = existing_moments(law.mixing, 4, law.beta == 0)
    c = contraction(law.beta**2, v)
    slope = c * law.beta
    skewness = 3 * v * c * slope + third * slope**3
    kurtosis = 3 * v * c**2 + 6 * third * c * slope**2 + (fourth - 3 * v**2) * slope**4
    skewness = jnp.where(missing[1], jnp.where(law.beta < 0, -jnp.inf, jnp.inf), skewness)
    kurtosis = jnp.where(missing[2], jnp.inf, kurtosis)
    return Moments(law.mean, law.std, skewness, jnp.where(law.std == 0, 0, kurtosis))


def _in_chunks(function: Callable[..., T], x: Array, beta: Array, mixing: MixingLaw) -> T:
    x, beta = jnp.broadcast_arrays(x, beta)
    mixing = mixing.prepared()
    if x.ndim == 0:
        return function(x, beta, mixing)
    results = map_in_chunks(lambda pair: function(*pair, mixing), (x.ravel(), beta.ravel()), _CHUNK)
    return jax.tree.map(lambda each: each.reshape(x.shape), results)


def _scale(law: UnivariateNormalMixture) -> Array:
    return jnp.where(law.std < 0, jnp.nan, law.std)


def _standardised(law: UnivariateNormalMixture, value: Array) -> Array:
    """(value − mean) / std, which is ±∞ for a point mass and then has no derivative."""
    gap = value.astype(law.mean.dtype) - law.mean
    infinite = jnp.isinf(gap) | (law.std == 0) & ~jnp.isnan(gap)
    finite = ratio(jnp.where(infinite, 0, gap), _scale(law))
    return jnp.where(infinite, jnp.where(gap < 0, -jnp.inf, jnp.inf), finite)


@kernel()
def _log_prob(laws: UnivariateNormalMixture, values: Array) -> Array:
    def of(law: UnivariateNormalMixture, value: Array) -> Array:
        x = _standardised(law, value)
        inside = tails.log_density(jnp.where(jnp.isinf(x), 0, x), law.beta, law.mixing)
        return jnp.where(jnp.isinf(x), -jnp.inf, inside - jnp.log(law.std))

    return over_batch(of, laws, values)


@kernel()
def _probability(laws: UnivariateNormalMixture, values: Array, side: float) -> Array:
    def of(law: UnivariateNormalMixture, value: Array) -> Array:
        x = side * _standardised(law, value)
        return _in_chunks(tails.probability_below, x, side * law.beta, law.mixing)

    return over_batch(of, laws, values)


@kernel("function")
def _at_probability(laws: UnivariateNormalMixture, alphas: Array, function: Callable[..., T]) -> T:
    def of(law: UnivariateNormalMixture, alpha: Array) -> T:
        def restored(x: Array) -> Array:
            return law.mean + _scale(law) * jnp.where(jnp.isinf(x) & (law.std == 0), 0, x)

        found = _in_chunks(function, alpha.astype(law.mean.dtype), law.beta, law.mixing)
        return jax.tree.map(restored, found)

    return over_batch(of, laws, alphas)


@kernel("shape")
def _sample(laws: UnivariateNormalMixture, key: Array, shape: tuple[int, ...]) -> Array:
    return draws_over_batch(_draws, laws, key, shape)


def _draws(law: UnivariateNormalMixture, key: Array, shape: tuple[int, ...]) -> Array:
    mixing_key, normal_key = jax.random.split(key)
    shape += law.mean.shape
    normals = jax.random.normal(normal_key, (*shape, 1), law.mean.dtype)
    h = law.mixing.sample(mixing_key, shape)
    draws = standardised_draws(h, normals, law.beta[..., None], law.mixing.variance)
    return law.mean + _scale(law) * draws[..., 0]
