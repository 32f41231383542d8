"""The standardised location-scale mixture of normals."""

import copy
from typing import Any, ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import constraints

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_floats,
    as_weights,
    common_shape,
    refuse_labels,
    require,
    require_key,
)
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.distributions.mixtures.base import (
    MixtureDistribution,
    refuse_missing,
    standardised_draws,
)
from hmoments_jax.distributions.mixtures.batches import aligned_mixing, draws_over_batch, over_batch
from hmoments_jax.distributions.mixtures.conditional import as_shock, conditioned
from hmoments_jax.distributions.mixtures.covariance import Covariance, as_covariance
from hmoments_jax.distributions.mixtures.cumulants import MixtureComoments, higher_cumulants, marks
from hmoments_jax.distributions.mixtures.density import (
    MixingPosterior,
    Statistics,
    contraction,
    mixing_posterior,
    mixture_log_density,
)
from hmoments_jax.distributions.mixtures.mixing import (
    FittableMixing,
    MixingLaw,
    fit_status,
    require_mixing,
    stack_shape,
)
from hmoments_jax.distributions.mixtures.univariate import UnivariateNormalMixture
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.comoments import Comoments
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt, unit_of


class NormalMixture(MixtureDistribution):
    """A location-scale mixture of normals with a given mean and covariance.

    This is Proposition 1 of Mencía and Sentana. With a mixing variable h of mean 1 and variance v,

        y = mean + (h − 1) g + √h · N(0, Σ − v g g'),  g = c Σ b,  c = 2 / (1 + √(1 + 4 v b'Σb)).

    Args:
        mean: The mean (..., p). The leading axes of all the arguments broadcast to a batch of laws.
        covariance: The positive definite covariance Σ, (..., p, p) or a ``Comoment``. The law takes
            its dtype. One that the batch shares is stored and factorised once.
        b: The asymmetry (..., p), in units of 1 / return. A single 0 gives the symmetric law.
        mixing: The ``MixingLaw`` of h, or a batch of them from ``jax.vmap``.
        validate_args: Whether NumPyro's checks run too.

    Examples:
        >>> mixing = hm.distributions.TwoPointMixing(probability=0.1, ratio=6.0)
        >>> law = hm.distributions.NormalMixture([0.0, 0.0], np.eye(2), [-0.5, 0.0], mixing)
        >>> print(f"{law.log_prob([0.0, 0.0]):.4f}")
        -1.4461
    """

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {
        "mean": constraints.real_vector,
        "covariance": constraints.positive_definite,
        "b": constraints.real_vector,
    }
    reparametrized_params: ClassVar[list[str]] = ["mean", "covariance", "b"]
    support = constraints.real_vector
    pytree_data_fields = ("mean", "covariance", "b", "mixing")
    _elementwise = ("mean",)

    def __init__(
        self,
        mean: Data,
        covariance: Covariance,
        b: Data,
        mixing: MixingLaw,
        *,
        validate_args: bool | None = None,
    ) -> None:
        require_mixing(mixing)
        covariance = as_covariance(covariance, "covariance", batch=True)
        mean, b = _as_vectors(mean, covariance, "mean"), _as_vectors(b, covariance, "b")
        shapes = {"mean": mean.shape[:-1], "covariance": covariance.shape[:-2], "b": b.shape[:-1]}
        shapes["mixing"] = stack_shape(mixing)
        batch = common_shape(**{f"the batch of {name}": each for name, each in shapes.items()})
        if batch:
            mean = jnp.broadcast_to(mean, (*batch, mean.shape[-1]))
            covariance = jax.lax.broadcast_to_rank(covariance, len(batch) + 2)
            b = jax.lax.broadcast_to_rank(b, len(batch) + 1)
        self.mean, self.covariance, self.b = mean, covariance, b
        self._set_mixing(mixing, batch, covariance.dtype)
        super().__init__(event_shape=mean.shape[-1:], validate_args=bool(validate_args))

    @property
    def assets(self) -> int:
        return self.mean.shape[-1]

    @property
    def variance(self) -> Array:
        """Each asset's variance, (*batch_shape, p)."""
        return jnp.broadcast_to(jnp.diagonal(self.covariance, axis1=-2, axis2=-1), self.shape())

    @property
    def covariance_matrix(self) -> Array:
        """The covariance, under NumPyro's name for it."""
        return self.covariance

    @property
    @kernel()
    def status(self) -> Array:
        """``INVALID_INPUT`` or ``SINGULAR`` for bad traced parameters, or else its fit's status."""
        return over_batch(_status, self, whole=True)

    @property
    def _fit_status(self) -> Array:
        return fit_status(aligned_mixing(self))

    def log_prob(self, value: Data) -> Array:
        """The log-density, from (..., p) to (...), where the rows broadcast against the batch."""
        rows = self._rows(value)
        return self._within_support(rows, _log_prob(self, rows))

    def posterior(self, value: Data) -> MixingPosterior:
        """The moments of the mixing variable given each observation, from (..., p) to (...)."""
        return _posterior(self, self._rows(value))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws, of shape (*sample_shape, *batch_shape, p)."""
        require_key(key)
        return _sample(self, key, tuple(sample_shape))

    def portfolio(self, w: Data) -> UnivariateNormalMixture:
        """The exact law of w'y (Proposition 2). Weights (..., p) broadcast against the batch."""
        weights = as_weights(w, self.assets, batch=True)
        return _portfolio(self, self._broadcasting(weights, "weights"))

    def given(self, assets: Data, values: Data) -> Self:
        """The exact law of the other assets, in their order, given the returns of k of them.

        Given h they are normal, and the shock reweights the law of h by
        h^(−k/2) exp(−(a / h + d h) / 2). There a = r'S⁻¹r and d = g'S⁻¹g over the k assets, with
        r = values − mean + g and S = Σ − v g g'. So a GIG law becomes GIG(ν − k/2, χ + a, ψ + d),
        and a finite law a ``DiscreteMixing``. The result keeps the status of a fit.

        Args:
            assets: The positions of the k assets, counted from 0. They cannot be traced.
            values: Their returns (k,). Rows (..., k) broadcast against the batch of laws.

        Examples:
            >>> covariance = np.array([[25.0, 10.0], [10.0, 16.0]]) * 1e-4
            >>> law = hm.GeneralizedHyperbolic.skew_t(0.0, covariance, 0.0, df=5.0)
            >>> after = law.given([0], [-0.10])
            >>> print(f"{after.mean[0]:.4f} {after.variance[0] ** 0.5:.4f} {after.nu:.1f}")
            -0.0400 0.0458 -3.0
        """
        if not isinstance(self.mixing, FittableMixing):
            raise InputError(
                f"The law of h after a shock is not known for {type(self.mixing).__name__}. Use a "
                "GIGMixing, or a DiscreteMixing on a grid of its values, such as its quadrature's."
            )
        order, returns = as_shock(assets, values, self.assets)
        law, proper = _given(self, order, self._broadcasting(returns, "values"))
        require(
            proper,
            "values lies at a pole of these assets' density, where the others have no spread left. "
            "Pass other values, or use a law with gamma > 0.",
        )
        return law

    def coskewness(self) -> Comoment:
        """The third central comoment, without a tensor. It is NaN if traced and missing."""
        self.require_single()
        third, missing = _coskewness(self)
        refuse_missing(missing, 3, "The coskewness")
        return third

    def comoments(self) -> Comoments:
        """The mean and the cumulants of orders 2 to 4, in O(p²) memory.

        A law without a fourth moment is refused. If it is traced, the missing cumulants are NaN
        and the status is ``MISSING_MOMENTS``.
        """
        self.require_single()
        result = _comoments(self)
        refuse_missing(result.missing[-1], 4, "A Comoments")
        return result

    def require_single(self) -> None:
        """Refuse a batch of laws outside ``jax.vmap``."""
        if self.batch_shape:
            raise InputError(
                f"This is a batch of laws, of shape {self.batch_shape}, where one is needed. Build "
                "and use each law under jax.vmap, or take the batch's .portfolio(weights)."
            )

    def _rows(self, value: Data) -> Array:
        rows = as_floats(value, "value")
        if rows.shape[-1:] != (self.assets,):
            raise InputError(
                f"value has shape {rows.shape}, but the law has {self.assets} assets. "
                f"Pass rows of length {self.assets}."
            )
        return self._broadcasting(rows, "value")

    def _title(self) -> str:
        batch = f"batch_shape={self.batch_shape}, " if self.batch_shape else ""
        return f"{type(self).__name__}({batch}assets={self.event_shape[0]})"

    def _shown(self) -> dict[str, Any]:
        self.require_single()
        own = {"mean": self.mean, "std": np.sqrt(np.diagonal(self.covariance)), "b": self.b}
        return own | {"mixing": self.mixing, "status": self.status}


def as_vector(value: Data, like: Array, name: str) -> Array:
    """One number per row of ``like``, in its dtype. A single number is repeated."""
    refuse_labels(value, name)
    vector = as_floats(value, name)
    if vector.ndim:
        vector = as_weights(vector, len(like), name)
    return jnp.broadcast_to(jnp.asarray(vector, like.dtype), (len(like),))


def _as_vectors(value: Data, covariance: Array, name: str) -> Array:
    """As ``as_vector``, with any leading axes."""
    refuse_labels(value, name)
    vectors, assets = as_floats(value, name), covariance.shape[-1]
    if vectors.ndim:
        vectors = as_weights(vectors, assets, name, batch=True)
    return jnp.broadcast_to(jnp.asarray(vectors, covariance.dtype), (*vectors.shape[:-1], assets))


@kernel()
def drift_and_dispersion(law: NormalMixture) -> tuple[Array, Array]:
    """(g, S) such that y given h is normal with mean ``mean + (h − 1) g`` and covariance h S."""
    law.require_single()
    variance, loading = law.mixing.variance, law.covariance @ law.b
    drift = contraction(law.b @ loading, variance) * loading
    return drift, law.covariance - variance * jnp.outer(drift, drift)


def _status(law: NormalMixture) -> Array:
    return first_problem(
        finite_status(law),
        flag(~law.mixing.valid, Status.INVALID_INPUT),
        flag(~jnp.all(jnp.diag(jnp.linalg.cholesky(law.covariance)) > 0), Status.SINGULAR),
        fit_status(law.mixing),
    )


def _statistics(law: NormalMixture, value: Array) -> Statistics:
    root = jnp.linalg.cholesky(law.covariance)
    # A product with the inverse root is much faster than a solve per row, in the gradient too.
    whitener = solve_triangular(root, jnp.eye(law.assets, dtype=root.dtype), lower=True)
    residual = value.astype(root.dtype) - law.mean
    return Statistics(
        mahalanobis=jnp.sum((residual @ whitener.T) ** 2, axis=-1),
        projection=residual @ law.b,
        asymmetry=jnp.sum((law.b @ root) ** 2),
        log_determinant=2 * jnp.log(jnp.diag(root)).sum(),
    )


@kernel()
def _log_prob(laws: NormalMixture, rows: Array) -> Array:
    return over_batch(
        lambda law, y: mixture_log_density(_statistics(law, y), law.assets, law.mixing), laws, rows
    )


@kernel()
def _posterior(laws: NormalMixture, rows: Array) -> MixingPosterior:
    return over_batch(
        lambda law, y: mixing_posterior(_statistics(law, y), law.assets, law.mixing), laws, rows
    )


@kernel("shape")
def _sample(laws: NormalMixture, key: Array, shape: tuple[int, ...]) -> Array:
    return draws_over_batch(padded_draws, laws, key, shape)


def padded_draws(
    law: NormalMixture, key: Array, shape: tuple[int, ...], count: Array | None = None
) -> Array:
    """One law's draws. With a ``count`` and one axis, they begin with its sample of that size."""
    mixing_key, normal_key = jax.random.split(key)
    root = jnp.linalg.cholesky(law.covariance)
    normals = jax.random.normal(normal_key, shape + law.mean.shape, root.dtype)
    if count is None:
        h = law.mixing.sample(mixing_key, normals.shape[:-1])
    else:
        h = cast(FittableMixing, law.mixing)._padded_sample(mixing_key, len(normals), count)
    return law.mean + standardised_draws(h, normals, law.b @ root, law.mixing.variance) @ root.T


@kernel()
def _portfolio(laws: NormalMixture, weights: Array) -> UnivariateNormalMixture:
    def parameters(law: NormalMixture, w: Array) -> list[Array]:
        root, variance = jnp.linalg.cholesky(law.covariance), law.mixing.variance
        exposure, direction = w @ root, law.b @ root
        unit = unit_of(w, axis=-1)
        std = unit * safe_sqrt(jnp.sum((exposure / unit[..., None]) ** 2, axis=-1))
        slope = contraction(direction @ direction, variance) * ratio(exposure @ direction, std)
        mean = jnp.einsum("...i,...i", w, law.mean)
        return jnp.broadcast_arrays(mean, std, slope / (1 - variance * slope**2))

    mean, std, beta = over_batch(parameters, laws, weights.astype(laws.mean.dtype))
    return UnivariateNormalMixture(mean, std, beta, aligned_mixing(laws))


@kernel()
def _given(laws: NormalMixture, order: Any, values: Array) -> tuple[Any, Array]:
    """The conditional laws, and whether each exists."""

    def one(law: Any, shock: Array) -> tuple[NormalMixture, Array]:
        ordered = law.mean[order], law.covariance[order][:, order], law.b[order]
        parameters, pole = conditioned(*ordered, law.mixing, shock)
        result = copy.copy(law)  # of the same class, whatever its constructor takes
        NormalMixture.__init__(result, *parameters, validate_args=law._validate_args)
        return result, ~pole

    def each(shocks: Array) -> tuple[NormalMixture, Array]:
        if shocks.ndim > laws.mean.ndim:
            return jax.vmap(each)(shocks)
        return over_batch(one, laws, shocks, whole=True)

    return each(values)


def _cumulants(law: NormalMixture, order: int) -> tuple[list[Comoment], Array]:
    return higher_cumulants(*drift_and_dispersion(law), jnp.all(law.b == 0), law.mixing, order)


@kernel()
def _coskewness(law: NormalMixture) -> tuple[Comoment, Array]:
    (third,), missing = _cumulants(law, 3)
    return third * marks(missing[0], law.mean.dtype), missing


@kernel()
def _comoments(law: NormalMixture) -> MixtureComoments:
    higher, missing = _cumulants(law, 4)
    finite = Comoments(law.mean, Comoment.from_dense(law.covariance), *higher)
    return MixtureComoments(missing, finite, fit_status(law.mixing))
