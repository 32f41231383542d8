"""The standardised location-scale mixture of normals."""

from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import DTypeLike
from numpyro.distributions import constraints

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_floats,
    as_weights,
    asymmetry,
    known,
    refuse_batch,
    refuse_labels,
    require_key,
)
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.mesh import on_any_mesh
from hmoments_jax.core.records import set_fields
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.distributions.mixtures.base import (
    MixtureDistribution,
    existing_moments,
    refuse_missing,
    standardised_draws,
)
from hmoments_jax.distributions.mixtures.density import (
    MixingPosterior,
    Statistics,
    contraction,
    mixing_posterior,
    mixture_log_density,
)
from hmoments_jax.distributions.mixtures.mixing import MixingLaw, fit_status, require_mixing
from hmoments_jax.distributions.mixtures.univariate import UnivariateNormalMixture
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.comoments import Comoments
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt, unit_of

Covariance: TypeAlias = Data | Comoment


class NormalMixture(MixtureDistribution):
    """A location-scale mixture of normals with a given mean and covariance.

    This is Proposition 1 of Mencía and Sentana. With a mixing variable h of mean 1 and variance v,

        y = mean + (h − 1) g + √h · N(0, Σ − v g g'),  g = c Σ b,  c = 2 / (1 + √(1 + 4 v b'Σb)).

    Args:
        mean: The mean (p,).
        covariance: The positive definite covariance Σ, (p, p) or a ``Comoment``. The law takes
            its dtype.
        b: The asymmetry (p,), in units of 1 / return. A single 0 gives the symmetric law.
        mixing: The ``MixingLaw`` of h.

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

    def __init__(self, mean: Data, covariance: Covariance, b: Data, mixing: MixingLaw) -> None:
        require_mixing(mixing)
        self.covariance = as_covariance(covariance, "covariance")
        self.mean = as_vector(mean, self.covariance, "mean")
        self.b = as_vector(b, self.covariance, "b")
        self.mixing = mixing.astype(self.covariance.dtype)
        super().__init__(event_shape=self.mean.shape, validate_args=False)

    @property
    def assets(self) -> int:
        return self.mean.shape[-1]

    @property
    def variance(self) -> Array:
        """Each asset's variance, (p,)."""
        return jnp.diagonal(self.covariance, axis1=-2, axis2=-1)

    @property
    def covariance_matrix(self) -> Array:
        """The covariance, under NumPyro's name for it."""
        return self.covariance

    @property
    @kernel()
    def status(self) -> Array:
        """``INVALID_INPUT`` or ``SINGULAR`` for bad traced parameters, or else its fit's status."""
        if self.mean.ndim > 1:
            return jax.vmap(lambda law: law.status)(self)
        return first_problem(
            finite_status(self),
            flag(~self.mixing.valid, Status.INVALID_INPUT),
            flag(~jnp.all(jnp.diag(jnp.linalg.cholesky(self.covariance)) > 0), Status.SINGULAR),
            fit_status(self.mixing),
        )

    def log_prob(self, value: Data) -> Array:
        """The log-density, from (..., p) to (...)."""
        return _log_prob(self, self._rows(value))

    def posterior(self, value: Data) -> MixingPosterior:
        """The moments of the mixing variable given each observation, from (..., p) to (...)."""
        return _posterior(self, self._rows(value))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws, of shape (*sample_shape, p)."""
        self.require_single()
        require_key(key)
        return _sample(self, key, tuple(sample_shape))

    def portfolio(self, w: Data) -> UnivariateNormalMixture:
        """The exact law of w'y (Proposition 2). Weights (..., p) give a batch (...) of laws."""
        self.require_single()
        return _portfolio(self, as_weights(w, self.assets, batch=True))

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
        refuse_batch(self.mean.shape[:-1], "laws")

    def _rows(self, value: Data) -> Array:
        self.require_single()
        rows = as_floats(value, "value")
        if rows.shape[-1:] != (self.assets,):
            raise InputError(
                f"value has shape {rows.shape}, but the law has {self.assets} assets. "
                f"Pass rows of length {self.assets}."
            )
        return rows

    def __repr__(self) -> str:
        return f"{type(self).__name__}(assets={self.event_shape[0]}, mixing={self.mixing!r})"


def as_covariance(value: Covariance, name: str) -> Array:
    """A symmetric positive definite matrix. A number is the variance of one asset."""
    matrix = as_floats(value.dense() if isinstance(value, Comoment) else value, name)
    matrix = matrix.reshape(1, 1) if matrix.ndim == 0 else matrix
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"{name} has shape {matrix.shape}. Pass a square matrix; for many laws use jax.vmap."
        )
    entries = known(matrix)
    if entries is not None:
        _require_positive_definite(entries, name)
    return jnp.asarray(matrix)


def _require_positive_definite(entries: np.ndarray, name: str) -> None:
    remedy = "Drop constant or redundant assets, use more rows than assets, or shrink the estimate."
    if (np.diag(entries) <= 0).any():
        raise InputError(
            f"{name} is not positive definite: diagonal entry {np.diag(entries).argmin()} is "
            f"{np.diag(entries).min():g}. {remedy}"
        )
    scales = np.sqrt(np.diag(entries).astype(float))
    correlation = entries / np.outer(scales, scales)
    eps = np.finfo(jax.dtypes.canonicalize_dtype(entries.dtype)).eps
    if asymmetry(correlation):
        raise InputError(f"{name} is not symmetric. Pass a covariance matrix, not a root of one.")
    least = np.linalg.eigvalsh(correlation)[0]
    if least <= 4 * len(entries) * eps:
        raise InputError(
            f"{name} is not positive definite: its correlation matrix has an eigenvalue of "
            f"{least:.3g}. {remedy}"
        )


def as_vector(value: Data, like: Array, name: str) -> Array:
    """One number per row of ``like``, in its dtype. A single number is repeated."""
    refuse_labels(value, name)
    vector = as_floats(value, name)
    if vector.ndim:
        vector = as_weights(vector, len(like), name)
    return jnp.broadcast_to(jnp.asarray(vector, like.dtype), (len(like),))


@kernel()
def drift_and_dispersion(law: NormalMixture) -> tuple[Array, Array]:
    """(g, S) such that y given h is normal with mean ``mean + (h − 1) g`` and covariance h S."""
    variance, loading = law.mixing.variance, law.covariance @ law.b
    drift = contraction(law.b @ loading, variance) * loading
    return drift, law.covariance - variance * jnp.outer(drift, drift)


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
def _log_prob(law: NormalMixture, value: Array) -> Array:
    return mixture_log_density(_statistics(law, value), law.assets, law.mixing)


@kernel()
def _posterior(law: NormalMixture, value: Array) -> MixingPosterior:
    return mixing_posterior(_statistics(law, value), law.assets, law.mixing)


@kernel("shape")
def _sample(law: NormalMixture, key: Array, shape: tuple[int, ...]) -> Array:
    mixing_key, normal_key = jax.random.split(key)
    root = jnp.linalg.cholesky(law.covariance)
    normals = jax.random.normal(normal_key, (*shape, law.assets), root.dtype)
    h = law.mixing.sample(mixing_key, shape)
    return law.mean + standardised_draws(h, normals, law.b @ root, law.mixing.variance) @ root.T


@kernel()
def _portfolio(law: NormalMixture, w: Array) -> UnivariateNormalMixture:
    w = w.astype(law.mean.dtype)
    root, variance = jnp.linalg.cholesky(law.covariance), law.mixing.variance
    exposure, direction = w @ root, law.b @ root
    unit = unit_of(w, axis=-1)
    std = unit * safe_sqrt(jnp.sum((exposure / unit[..., None]) ** 2, axis=-1))
    slope = contraction(direction @ direction, variance) * ratio(exposure @ direction, std)
    beta = slope / (1 - variance * slope**2)
    return UnivariateNormalMixture(w @ law.mean, std, beta, law.mixing)


class _MixtureComoments(Comoments):
    """Comoments whose third and fourth cumulants are NaN if they do not exist."""

    missing: Array
    #: The same, with finite stand-ins for the missing cumulants.
    _finite: Comoments
    _fit_status: Array

    def __init__(self, missing: Array, finite: Comoments, fit_status: Array) -> None:
        third, fourth = _marks(missing, finite.dtype)
        higher = finite.coskewness * third, finite.excess_cokurtosis * fourth
        Comoments.__init__(self, finite.mean, finite.covariance, *higher)
        set_fields(self, missing=missing, _finite=finite, _fit_status=fit_status)

    @on_any_mesh
    def cumulants(self, w: Data) -> tuple[Array, Array, Array, Array]:
        # The NaN comes last, so that it stays out of the gradient of an objective that ignores it.
        mean, second, *higher = self._finite.cumulants(w)
        third, fourth = (jnp.where(self.missing[i], jnp.nan, higher[i]) for i in range(2))
        return mean, second, third, fourth

    @property
    def status(self) -> Array:
        missing = flag(self.missing[..., -1], Status.MISSING_MOMENTS)
        return first_problem(missing, super().status, self._fit_status)

    __repr__ = Comoments.__repr__


def _marks(missing: Array, dtype: DTypeLike) -> Array:
    return jnp.where(missing, jnp.nan, 1).astype(dtype)


def _cumulants(law: NormalMixture, order: int) -> tuple[list[Comoment], Array]:
    """The cumulants of orders 3 … order, and which are missing, and so only stand-ins.

    A portfolio's cumulant function is that of h − 1 at g t + S t² / 2, plus S t² / 2.
    """
    moments, missing = existing_moments(law.mixing, order, jnp.all(law.b == 0))
    drift, dispersion = drift_and_dispersion(law)
    g, s = Comoment.power_sum(drift, 1), Comoment.from_dense(dispersion)
    v, third = moments[:2]
    cumulants = [g * (s * (3 * v) + g**2 * third)]
    if order == 4:
        fourth = moments[2] - 3 * v**2
        cumulants.append(s**2 * (3 * v) + g**2 * (s * (6 * third) + g**2 * fourth))
    return cumulants, missing[1:]


@kernel()
def _coskewness(law: NormalMixture) -> tuple[Comoment, Array]:
    (third,), missing = _cumulants(law, 3)
    return third * _marks(missing[0], law.mean.dtype), missing


@kernel()
def _comoments(law: NormalMixture) -> _MixtureComoments:
    higher, missing = _cumulants(law, 4)
    finite = Comoments(law.mean, Comoment.from_dense(law.covariance), *higher)
    return _MixtureComoments(missing, finite, fit_status(law.mixing))
