"""The factor model X = B F + ε, with independent factors and noise."""

from typing import TYPE_CHECKING, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_count,
    as_floats,
    as_number,
    as_table,
    refuse_values,
    require_key,
    require_rows,
)
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_dates
from hmoments_jax.core.protocols import MomentLaw
from hmoments_jax.core.records import Record, set_fields
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.distributions.skew_t import SkewT
from hmoments_jax.moments.comoment import Comoment, sum_of_powers
from hmoments_jax.moments.comoments import Comoments
from hmoments_jax.moments.targets.factor import varying_factors
from hmoments_jax.moments.targets.names import as_factors
from hmoments_jax.numerics.arithmetic import centre, ratio, safe_sqrt, unit_of
from hmoments_jax.solvers.maximise import between, maximise

# The fit searches ν up to where the law is all but normal, and ξ within exp(±2).
_MAX_NU = 200.0
_MAX_LOG_XI = 2.0


@runtime_checkable
class SampledLaw(MomentLaw, Protocol):
    """A law with moments that can be drawn from, or a batch of them."""

    if TYPE_CHECKING:

        @property
        def batch_shape(self) -> tuple[int, ...]: ...

    def sample(self, key: Array, shape: tuple[int, ...], /) -> Array: ...


class FactorModel(Record):
    """Returns X = B F + ε, whose k factors and p noise terms are all independent.

    This is (43) in Boudt, Cornilly and Verdonck. Its cumulant of order r is
    Σ_f κ_r(F_f) B_f^⊗r, plus κ_r(ε_i) on the diagonal.

    Args:
        loadings: B, (p, k).
        factors: A univariate law with ``sample`` and ``moments()``, such as ``SkewT``: one for all
            factors, or a batch (k,).
        noise: Likewise: one for all assets, or a batch (p,). Its mean is the intercept.

    Examples:
        >>> law = hm.distributions.SkewT(7.0, 0.75)
        >>> model = hm.models.FactorModel([[1.0], [2.0]], law, law)
        >>> print(model.comoments().covariance.dense(), model.simulate(jax.random.key(0), 60).shape)
        [[2. 2.]
         [2. 5.]] (60, 2)
    """

    loadings: Array
    factors: SampledLaw
    noise: SampledLaw

    def __post_init__(self) -> None:
        loadings = as_floats(self.loadings, "loadings")
        if loadings.ndim != 2 or not loadings.size:
            raise InputError(f"loadings has shape {loadings.shape}. Pass (assets, factors).")
        for name, count in zip(("noise", "factors"), loadings.shape, strict=True):
            law = getattr(self, name)
            if not isinstance(law, SampledLaw):
                raise InputError(f"{name} must be a law with sample and moments, such as SkewT.")
            if law.batch_shape not in ((), (count,)):
                raise InputError(
                    f"{name} is a batch of shape {law.batch_shape}, but the loadings call for "
                    f"{count}. Pass one law, or a batch of {count}."
                )
        set_fields(self, loadings=loadings)

    def simulate(self, key: Array, periods: int) -> Array:
        """Independent rows of returns, (periods, p)."""
        require_key(key)
        return _simulate(self, key, as_count(periods, "periods"))

    @kernel()
    def comoments(self) -> Comoments:
        """The exact mean and cumulants, without tensors."""

        def cumulants(law: SampledLaw, count: int) -> list[Array]:
            mean, std, skewness, excess_kurtosis = law.moments()
            each = mean, std**2, skewness * std**3, excess_kurtosis * std**4
            return [jnp.broadcast_to(value, (count,)).astype(rows.dtype) for value in each]

        rows = self.loadings.T
        common, own = cumulants(self.factors, len(rows)), cumulants(self.noise, rows.shape[1])
        parts = (
            sum_of_powers(rows, common[r - 1], r) + Comoment.power_sum(own[r - 1], r)
            for r in (2, 3, 4)
        )
        return Comoments(common[0] @ rows + own[0], *parts)


@kernel("periods")
def _simulate(model: FactorModel, key: Array, periods: int) -> Array:
    def draws(law: SampledLaw, key: Array, count: int) -> Array:
        # Drawn series by series, so that adding assets leaves the earlier ones' draws as they are.
        values = (
            law.sample(key, (periods,)) if law.batch_shape else law.sample(key, (count, periods)).T
        )
        return values.astype(model.loadings.dtype)

    (p, k), (first, second) = model.loadings.shape, jax.random.split(key)
    return draws(model.factors, first, k) @ model.loadings.T + draws(model.noise, second, p)


class FactorModelFit(Record):
    """A fitted ``model``, the ``log_likelihood`` of its factors and noise, and a ``status``."""

    model: FactorModel
    log_likelihood: Array
    status: Array


def _fit_shape(series: Array, min_nu: Array) -> tuple[Array, Array, Array, Array]:
    """ν, ξ, the log-likelihood and a status, for a series with mean 0 and variance 1."""

    def shape(angles: Array) -> tuple[Array, Array]:
        nu = 1 / between(angles[0], 1 / _MAX_NU, 1 / min_nu)
        return nu, jnp.exp(between(angles[1], -_MAX_LOG_XI, _MAX_LOG_XI))

    def likelihood(angles: Array) -> Array:
        return SkewT(*shape(angles)).log_prob(series).mean()

    found = maximise(likelihood, jnp.zeros(2, series.dtype))
    return *shape(found.point), len(series) * found.value, found.status


@kernel("orthogonalize")
def _fit(x: Array, factors: Array | None, min_nu: Array, orthogonalize: bool) -> FactorModelFit:
    n = len(x)
    factors = x.mean(axis=1, keepdims=True) if factors is None else factors.astype(x.dtype)
    centred = varying_factors(factors, jnp.ones(n, x.dtype))
    centred /= unit_of(centred, axis=0)
    covariance = centred.T @ centred / n
    root = jnp.linalg.cholesky(covariance)
    standard = jax.scipy.linalg.solve_triangular(root, centred.T, lower=True).T
    loadings = centre(x).T @ standard / n
    residuals = centre(x) - standard @ loadings.T
    if not orthogonalize:  # the same fitted values, from factors that are only scaled
        deviations = jnp.sqrt(jnp.diagonal(covariance))
        slopes = jax.scipy.linalg.solve_triangular(root.T, loadings.T, lower=False).T
        standard, loadings = centred / deviations, slopes * deviations
    spread = safe_sqrt(jnp.mean(residuals**2, axis=0))

    # A series without noise has no shape. Any stands in for it, and adds nothing to the likelihood.
    noisy = spread > 64 * jnp.finfo(x.dtype).eps * jnp.abs(centre(x)).max(axis=0)
    series = jnp.column_stack(
        [standard, jnp.where(noisy, ratio(residuals, spread), standard[:, :1])]
    )
    nu, xi, likelihoods, statuses = jax.vmap(_fit_shape, (1, None))(series, min_nu.astype(x.dtype))
    k = standard.shape[1]
    noise = SkewT(nu[k:], xi[k:], x.mean(axis=0), jnp.where(noisy, spread, 0))
    own = jnp.where(noisy, likelihoods[k:] - n * jnp.log(jnp.where(noisy, spread, 1)), 0)
    apart = jnp.diagonal(root) ** 2 > jnp.finfo(x.dtype).eps ** 0.8 * jnp.diagonal(covariance)
    status = first_problem(
        finite_status((x, factors)), flag(~apart.all(), Status.SINGULAR), statuses.max()
    )
    model = FactorModel(loadings, SkewT(nu[:k], xi[:k]), noise)
    return FactorModelFit(model, likelihoods[:k].sum() + own.sum(), status)


def fit_factor_model(
    x: Data, factors: Data | None = None, *, min_nu: Data = 7.0, orthogonalize: bool = True
) -> FactorModelFit:
    """Calibrate X = B F + ε with skew-t factors and noise, as Boudt, Cornilly and Verdonck do.

    The factors are standardised, and B is by least squares. Each factor and each residual keeps
    its sample mean and variance, and gets the ν and ξ of greatest likelihood.

    Args:
        x: Returns (n, p).
        factors: Factor returns (n,) or (n, k). By default, the equal-weight return.
        min_nu: The least degrees of freedom. At 7, the sixth moments that coskewness shrinkage
            needs exist.
        orthogonalize: Make each factor uncorrelated with those before it, so that independent
            draws keep the returns' covariance. The paper does not: for its calibration pass False.

    Returns:
        A ``FactorModelFit``. Its status is ``SINGULAR`` if the factors are collinear.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(8, (120, 3)) / 50
        >>> fit = hm.models.fit_factor_model(x)
        >>> print(fit.model.loadings.shape, fit.status == hm.Status.OK)
        (3, 1) True
    """
    check_dates(x, "x", factors, "factors")
    x = as_table(x)
    factors = None if factors is None else as_factors(factors, x)
    require_rows(len(x), 5 + (1 if factors is None else factors.shape[1]), "This factor model")
    min_nu = as_number(min_nu, "min_nu")
    remedy = f"Pass one number between 2 and {_MAX_NU:g}."
    refuse_values(min_nu, "min_nu", lambda v: (v <= 2) | (v >= _MAX_NU), remedy)
    return _fit(x, factors, min_nu, bool(orthogonalize))
