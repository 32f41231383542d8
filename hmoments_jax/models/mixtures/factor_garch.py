"""A diagonal VAR(1) with one latent factor and GQARCH(1,1) variances.

A period costs O(p), or O(p²) if the assets' own shocks are correlated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from hmoments_jax.core import loops
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_count,
    as_floats,
    as_table,
    refuse_batch,
    refuse_labels,
    require,
    require_key,
)
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_order
from hmoments_jax.core.records import Record, set_fields
from hmoments_jax.core.status import finite_status
from hmoments_jax.distributions.mixtures import (
    DiscreteMixing,
    GeneralizedHyperbolic,
    GIGMixing,
    MixingLaw,
    NormalMixture,
)
from hmoments_jax.distributions.mixtures.base import standardised_draws
from hmoments_jax.distributions.mixtures.covariance import as_covariance
from hmoments_jax.distributions.mixtures.density import Statistics, mixture_log_density
from hmoments_jax.distributions.mixtures.mixing import fit_status, require_mixing, with_fit_status
from hmoments_jax.distributions.mixtures.normal_mixture import as_vector

_Pair = tuple[Array, Array]


class GQARCH(Record):
    """The variance recursion v' = constant + arch · (shock − shift)² + garch · v.

    A positive shift is leverage: a fall raises the variance more than a rise does. With no shift
    this is GARCH(1,1). Each argument is one number, or one per asset.

    Examples:
        >>> print(hm.models.GQARCH(0.025, arch=0.1, garch=0.85, shift=0.5).variance.round(6))
        1.0
    """

    constant: Array
    arch: Array
    garch: Array
    shift: Array

    def __init__(self, constant: Data, arch: Data, garch: Data, shift: Data = 0.0) -> None:
        given = {"constant": constant, "arch": arch, "garch": garch, "shift": shift}
        for name, value in given.items():
            refuse_labels(value, name)
        parts = {name: as_floats(value, name) for name, value in given.items()}
        shapes = {part.shape for part in parts.values()} - {()}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            raise InputError(
                f"The coefficients have shapes {sorted(shapes)}. Pass numbers, or vectors of one "
                "length."
            )
        require(parts["constant"] > 0, "constant is not positive. Pass a variance above 0.")
        require(
            (parts["arch"] >= 0) & (parts["garch"] >= 0) & (parts["arch"] + parts["garch"] < 1),
            "These arch and garch give no stationary variance. Pass numbers of at least 0 whose "
            "sum is below 1.",
        )
        dtype = jnp.result_type(parts["constant"])
        set_fields(self, **{name: jnp.asarray(part, dtype) for name, part in parts.items()})

    @property
    def variance(self) -> Array:
        """The unconditional variance, which is NaN for traced coefficients out of range."""
        decay = 1 - self.arch - self.garch
        valid = (self.constant > 0) & (self.arch >= 0) & (self.garch >= 0) & (decay > 0)
        return (self.constant + self.arch * self.shift**2) / jnp.where(valid, decay, jnp.nan)


class FilteredReturns(Record):
    """What a `FactorGARCH` makes of n periods of p returns.

    Row t's covariance is ``factor_variance[t] · c c' + D R D``, with c the loadings, R the model's
    ``specific_correlation`` and D² = ``diag(specific_variance[t])``.

    Attributes:
        mean: Each period's mean, given the periods before it, (n, p).
        factor_variance: Likewise the factor's variance, (n,).
        specific_variance: Likewise each asset's own variance, (n, p).
        factor: The estimate of the factor once its period is seen, (n,).
        log_density: Each period's conditional log-density, (n,). The sum is the log-likelihood.
        status: ``INVALID_INPUT`` for traced input that is not finite or is out of range.
    """

    mean: Array
    factor_variance: Array
    specific_variance: Array
    factor: Array
    log_density: Array
    status: Array


class FactorGARCH(Record):
    """The dynamic model of Mencía and Sentana. Given the past, returns are a normal mixture with

        mean μ_t = mean + autoregression · (y_(t−1) − mean),  covariance Σ_t = λ_t c c' + D R D,

    where D² = diag γ_t, and in the paper R = I. λ_t and γ_t are GQARCH variances. Their shocks are
    latent, so each square is replaced by its linear projection on the returns: equations (26) and
    (27). A path starts from the unconditional mean and variances. Without a factor, one asset
    follows an AR(1)-GQARCH(1,1).

    Args:
        mean: The unconditional mean (p,). The model takes its dtype.
        specific: The `GQARCH` of the assets' own shocks.
        loadings: The loadings c, (p,) or one number.
        factor: The `GQARCH` of the factor. By default its variance is always 1.
        autoregression: Each asset's coefficient on its own lag, between −1 and 1.
        b: The asymmetry, as in ``NormalMixture``.
        mixing: The ``MixingLaw`` of the innovations. By default they are normal.
        correlation: The constant correlation R of the assets' own shocks, (p, p). By default they
            have none.

    Examples:
        >>> garch = hm.models.GQARCH(0.05, arch=0.1, garch=0.85)
        >>> model = hm.models.FactorGARCH([0.2, 0.2], garch, loadings=1.0, factor=garch)
        >>> print(model.forecast([[0.2, 0.2], [-3.0, -2.0]]).covariance.round(2))
        [[2.27 1.2 ]
         [1.2  2.09]]
    """

    mean: Array
    specific: GQARCH
    loadings: Array
    factor: GQARCH
    autoregression: Array
    b: Array
    mixing: MixingLaw
    correlation: Array | None

    def __init__(
        self,
        mean: Data,
        specific: GQARCH,
        *,
        loadings: Data = 0.0,
        factor: GQARCH | None = None,
        autoregression: Data = 0.0,
        b: Data = 0.0,
        mixing: MixingLaw | None = None,
        correlation: Data | None = None,
    ) -> None:
        refuse_labels(mean, "mean")
        mean = jnp.atleast_1d(as_floats(mean, "mean"))
        if mean.ndim != 1 or not mean.size:
            raise InputError(f"mean has shape {mean.shape}. Pass one number per asset.")
        factor = GQARCH(1.0, 0.0, 0.0) if factor is None else factor
        mixing = DiscreteMixing([1.0], [1.0]) if mixing is None else mixing
        require_mixing(mixing)
        for name, process in (("specific", specific), ("factor", factor)):
            if not isinstance(process, GQARCH):
                raise InputError(f"{name} is a {type(process).__name__}. Pass a hm.models.GQARCH.")
        if any(leaf.ndim for leaf in jax.tree.leaves(factor)):
            raise InputError("factor has vectors, but there is one factor. Pass single numbers.")

        autoregression = as_vector(autoregression, mean, "autoregression")
        require(
            jnp.abs(autoregression) < 1,
            "autoregression gives no stationary mean. Pass numbers between -1 and 1.",
        )
        set_fields(
            self,
            mean=mean,
            specific=jax.tree.map(
                lambda leaf: as_vector(leaf, mean, "A coefficient of specific"), specific
            ),
            loadings=as_vector(loadings, mean, "loadings"),
            factor=jax.tree.map(lambda leaf: leaf.astype(mean.dtype), factor),
            autoregression=autoregression,
            b=as_vector(b, mean, "b"),
            mixing=mixing.astype(mean.dtype),
            correlation=None if correlation is None else _as_correlation(correlation, mean),
        )

    @property
    def specific_correlation(self) -> Array:
        """R, (p, p): the ``correlation``, or the identity if there is none."""
        identity = jnp.eye(self.mean.shape[-1], dtype=self.mean.dtype)
        return identity if self.correlation is None else self.correlation

    def simulate(self, key: Array, periods: int) -> Array:
        """One path of returns, (periods, p)."""
        refuse_batch(self.mean.shape[:-1], "models")
        require_key(key)
        return _simulate(self, key, as_count(periods, "periods"))

    def filter(self, x: Data) -> FilteredReturns:
        """The conditional moments and log-densities of returns (n, p)."""
        return _filter(self, self._rows(x))

    def log_prob(self, x: Data) -> Array:
        """The log-density of each row of returns (n, p) given the rows before it, (n,)."""
        return self.filter(x).log_density

    def forecast(self, x: Data) -> NormalMixture:
        """The law of the period after returns (n, p): a ``GeneralizedHyperbolic`` if it is one."""
        return _forecast(self, self._rows(x))

    def _conditional_mean(self, lag: Array, variances: Array) -> Array:
        return self.mean + self.autoregression * (lag - self.mean)

    def _rows(self, x: Data) -> Array:
        refuse_batch(self.mean.shape[:-1], "models")
        check_order(x)
        table = as_table(x)
        if table.shape[1] != len(self.mean):
            raise InputError(
                f"x has {table.shape[1]} columns, but the model has {len(self.mean)} assets. "
                "Pass one column per asset."
            )
        return table


def _as_correlation(value: Data, mean: Array) -> Array:
    refuse_labels(value, "correlation")
    matrix = as_covariance(value, "correlation").astype(mean.dtype)
    if len(matrix) != len(mean):
        raise InputError(
            f"correlation has shape {matrix.shape}, but the model has {len(mean)} assets. Pass a "
            "row and a column for each."
        )
    unit = jnp.abs(jnp.diag(matrix) - 1) < 1e-5
    require(unit, "correlation has a diagonal entry other than 1. Pass a correlation matrix.")
    return jnp.where(unit.all(), matrix, jnp.nan)


def law_with(mean: Array, covariance: Array, b: Array, mixing: MixingLaw) -> NormalMixture:
    """A normal mixture, of the narrowest class that its mixing law allows."""
    if type(mixing) is GIGMixing:  # a prepared one must keep its constants
        law = GeneralizedHyperbolic(mean, covariance, b, mixing.nu, mixing.gamma)
        law.mixing = with_fit_status(law.mixing, fit_status(mixing))
        return law
    return NormalMixture(mean, covariance, b, mixing)


# Below, the factor's and the assets' variances are one vector of p + 1, with the factor's first.


class _Recursion(NamedTuple):
    """What every period needs of a model."""

    process: GQARCH
    loadings: Array
    #: The Cholesky factor of R and its inverse, or None if R = I.
    root: Array | None
    whitener: Array | None

    def whitened(self, own: Array, variances: Array) -> Array:
        """The assets' own shocks, made uncorrelated and of variance 1."""
        scaled = own * jax.lax.rsqrt(variances[..., 1:])
        return scaled if self.whitener is None else scaled @ self.whitener.T

    def exposures(self, b: Array, variances: Array) -> Array:
        """The exposures of b'y to p + 1 uncorrelated shocks of variance 1."""
        scaled = jnp.sqrt(variances) * jnp.append(b @ self.loadings, b)
        return scaled if self.root is None else scaled.at[..., 1:].set(scaled[..., 1:] @ self.root)

    def project(self, residual: Array, variances: Array) -> _Pair:
        """The factor and the specific shocks given a period's returns: means and variances."""
        loadings = self.loadings
        if self.whitener is None:
            weights = loadings / variances[..., 1:]
        else:
            weights = self.whitened(loadings, variances) @ self.whitener
            weights *= jax.lax.rsqrt(variances[..., 1:])
        omega = 1 / (1 / variances[..., :1] + jnp.sum(weights * loadings, axis=-1, keepdims=True))
        factor = omega * jnp.sum(weights * residual, axis=-1, keepdims=True)
        shocks = jnp.concatenate([factor, residual - loadings * factor], axis=-1)
        return shocks, jnp.concatenate([omega, loadings**2 * omega], axis=-1)

    def advance(self, residual: Array, variances: Array) -> Array:
        shocks, uncertainty = self.project(residual, variances)
        news = (shocks - self.process.shift) ** 2 + uncertainty
        return self.process.constant + self.process.arch * news + self.process.garch * variances


def _recursion(model: FactorGARCH) -> _Recursion:
    process = jax.tree.map(jnp.append, model.factor, model.specific)
    if model.correlation is None:
        return _Recursion(process, model.loadings, None, None)
    root = jnp.linalg.cholesky(model.correlation)
    whitener = solve_triangular(root, jnp.eye(len(root), dtype=root.dtype), lower=True)
    return _Recursion(process, model.loadings, root, whitener)


@kernel("periods")
def _simulate(model: FactorGARCH, key: Array, periods: int) -> Array:
    recursion, mixing_variance = _recursion(model), model.mixing.variance
    mixing_key, normal_key = jax.random.split(key)
    normals = jax.random.normal(normal_key, (periods, len(model.mean) + 1), model.mean.dtype)

    def step(state: _Pair, noise: _Pair) -> tuple[_Pair, Array]:
        lag, variances = state
        # [c √λ, D chol R] is a root of the covariance, with p + 1 columns.
        shocks = standardised_draws(
            *noise, recursion.exposures(model.b, variances), mixing_variance
        )
        if recursion.root is not None:
            shocks = shocks.at[1:].set(recursion.root @ shocks[1:])
        shocks *= jnp.sqrt(variances)
        residual = model.loadings * shocks[0] + shocks[1:]
        returns = model._conditional_mean(lag, variances) + residual
        return (returns, recursion.advance(residual, variances)), returns

    noise = model.mixing.sample(mixing_key, (periods,)), normals
    return loops.scan(step, (model.mean, recursion.process.variance), noise)[1]


def _variance_path(model: FactorGARCH, recursion: _Recursion, lags: Array, x: Array) -> _Pair:
    """The variances of the period after the returns, and those of each of their periods."""

    def step(variances: Array, rows: _Pair) -> _Pair:
        residual = rows[1] - model._conditional_mean(rows[0], variances)
        return recursion.advance(residual, variances), variances

    # Computing a step again in the gradient is cheaper than storing its many small terms.
    first = recursion.process.variance
    return loops.scan(jax.checkpoint(step, prevent_cse=False), first, (lags, x))


def _with_lags(model: FactorGARCH, x: Array) -> _Pair:
    x = x.astype(model.mean.dtype)
    return jnp.concatenate([model.mean[None], x[:-1]]), x


@kernel()
def _filter(model: FactorGARCH, x: Array) -> FilteredReturns:
    (lags, x), recursion = _with_lags(model, x), _recursion(model)
    _, variances = _variance_path(model, recursion, lags, x)
    mean = model._conditional_mean(lags, variances)
    shocks, uncertainty = recursion.project(x - mean, variances)
    own = jnp.sum(recursion.whitened(shocks[:, 1:], variances) ** 2, axis=-1)
    log_determinant = jnp.log(variances).sum(axis=-1) - jnp.log(uncertainty[:, 0])
    if recursion.root is not None:
        log_determinant += 2 * jnp.log(jnp.diag(recursion.root)).sum()
    statistics = Statistics(
        mahalanobis=shocks[:, 0] ** 2 / variances[:, 0] + own,
        projection=(x - mean) @ model.b,
        asymmetry=jnp.sum(recursion.exposures(model.b, variances) ** 2, axis=-1),
        log_determinant=log_determinant,
    )
    log_density = mixture_log_density(statistics, x.shape[1], model.mixing)
    status = finite_status((variances, shocks, statistics, model.mixing.variance))
    return FilteredReturns(
        mean, variances[:, 0], variances[:, 1:], shocks[:, 0], log_density, status
    )


@kernel()
def _forecast(model: FactorGARCH, x: Array) -> NormalMixture:
    lags, x = _with_lags(model, x)
    variances, _ = _variance_path(model, _recursion(model), lags, x)
    own = jnp.sqrt(variances[1:])
    covariance = variances[0] * jnp.outer(model.loadings, model.loadings)
    covariance += jnp.outer(own, own) * model.specific_correlation
    return law_with(model._conditional_mean(x[-1], variances), covariance, model.b, model.mixing)
