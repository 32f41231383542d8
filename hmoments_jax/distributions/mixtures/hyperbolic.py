"""The generalised hyperbolic law, its named families, and other libraries' parameters."""

from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_number, require
from hmoments_jax.core.kernel import kernel
from hmoments_jax.distributions.mixtures.covariance import Covariance, as_covariance
from hmoments_jax.distributions.mixtures.density import contraction
from hmoments_jax.distributions.mixtures.gig import GIGMixing, scaled_gig
from hmoments_jax.distributions.mixtures.normal_mixture import (
    NormalMixture,
    as_vector,
    drift_and_dispersion,
)
from hmoments_jax.distributions.mixtures.univariate import UnivariateNormalMixture
from hmoments_jax.distributions.parameters import common_floats

_GHYP_NAMES = ("lambda", "chi", "psi", "mu", "sigma", "gamma")


class GeneralizedHyperbolic(NormalMixture):
    """The generalised hyperbolic law: the ``NormalMixture`` whose mixing law is a ``GIGMixing``.

    It is in the form of Mencía and Sentana, where the mean and the covariance are parameters. The
    named families are the constructors ``nig``, ``skew_t``, ``normal_gamma``, ``hyperbolic`` and
    ``laplace``, and b = 0 gives the symmetric case of each.

    Args:
        mean: The mean (..., p). Leading axes, here and in the next two, give a batch of laws.
        covariance: The positive definite covariance, (..., p, p) or a ``Comoment``.
        b: The asymmetry (..., p), in units of 1 / return.
        nu: The order ν of the mixing law.
        gamma: Its concentration γ ≥ 0. At γ = 0, ν must be below −2 or above 0.
        validate_args: Whether NumPyro's checks run too.

    Examples:
        >>> gh = hm.GeneralizedHyperbolic([0.0, 0.0], np.eye(2), [-0.3, 0.1], nu=-3.0, gamma=1.2)
        >>> print(f"{gh.log_prob([0.5, -1.0]):.4f} {gh.eta:.4f} {gh.psi:.4f}")
        -2.4024 0.1667 0.4545
    """

    mixing: GIGMixing

    def __init__(
        self,
        mean: Data,
        covariance: Covariance,
        b: Data,
        nu: Data,
        gamma: Data,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(mean, covariance, b, GIGMixing(nu, gamma), validate_args=validate_args)

    @classmethod
    def nig(
        cls,
        mean: Data,
        covariance: Covariance,
        b: Data,
        gamma: Data,
        *,
        validate_args: bool | None = None,
    ) -> Self:
        """The normal inverse Gaussian law: ν = −½."""
        return cls(mean, covariance, b, -0.5, gamma)._validating(validate_args)

    @classmethod
    def skew_t(
        cls,
        mean: Data,
        covariance: Covariance,
        b: Data,
        df: Data,
        *,
        validate_args: bool | None = None,
    ) -> Self:
        """The skew-t law with df > 4 degrees of freedom: ν = −df / 2 and γ = 0.

        With b = 0 it is Student's t. Otherwise its moment of order k needs df > 2k.
        """
        df = as_number(df, "df")
        require(df > 4, "df is at most 4, where a skew-t has no covariance. Pass df > 4.")
        return cls(mean, covariance, b, jnp.where(df > 4, -df / 2, jnp.nan), 0.0)._validating(
            validate_args
        )

    @classmethod
    def normal_gamma(
        cls,
        mean: Data,
        covariance: Covariance,
        b: Data,
        nu: Data,
        *,
        validate_args: bool | None = None,
    ) -> Self:
        """The normal-gamma, or variance-gamma, law: ν > 0 and γ = 0."""
        nu = as_number(nu, "nu")
        require(nu > 0, "nu is the shape of a gamma law here. Pass nu > 0.")
        return cls(mean, covariance, b, jnp.where(nu > 0, nu, jnp.nan), 0.0)._validating(
            validate_args
        )

    @classmethod
    def hyperbolic(
        cls,
        mean: Data,
        covariance: Covariance,
        b: Data,
        gamma: Data,
        *,
        validate_args: bool | None = None,
    ) -> Self:
        """The law with ν = 1, whose every portfolio is hyperbolic. ghyp takes ν = (p + 1) / 2."""
        return cls(mean, covariance, b, 1.0, gamma)._validating(validate_args)

    @classmethod
    def laplace(
        cls, mean: Data, covariance: Covariance, b: Data, *, validate_args: bool | None = None
    ) -> Self:
        """The asymmetric Laplace law: ν = 1 and γ = 0."""
        return cls(mean, covariance, b, 1.0, 0.0)._validating(validate_args)

    @classmethod
    def from_eta_psi(
        cls,
        mean: Data,
        covariance: Covariance,
        b: Data,
        eta: Data,
        psi: Data,
        *,
        validate_args: bool | None = None,
    ) -> Self:
        """From the paper's shape parameters η = −1 / (2ν) and ψ = 1 / (1 + γ)."""
        eta, psi = common_floats(eta=eta, psi=psi)
        normal = "The normal law is a limit of the family, and not a member."
        require(eta != 0, f"eta is 0. {normal} Pass a small eta, such as 1e-4.")
        require(
            (psi > 0) & (psi <= 1), f"psi lies outside (0, 1]. {normal} Pass psi in that range."
        )
        return cls(mean, covariance, b, -0.5 / eta, (1 - psi) / psi)._validating(validate_args)

    @classmethod
    def from_ghyp(
        cls, parameters: Mapping[str, Data], *, validate_args: bool | None = None
    ) -> "GeneralizedHyperbolic":
        """From R's ghyp: ``lambda``, ``chi``, ``psi``, ``mu``, ``sigma`` and ``gamma``.

        The mixing variable may have any scale. ``sigma`` is the dispersion matrix, or, as ghyp has
        it for one asset, a single number that is its root.
        """
        absent = [name for name in _GHYP_NAMES if name not in parameters]
        if absent:
            raise InputError(f"parameters lacks {', '.join(absent)}. Pass all of {_GHYP_NAMES}.")
        sigma = as_covariance(parameters["sigma"], "sigma")
        sigma = sigma if jnp.ndim(jnp.asarray(parameters["sigma"])) else sigma**2
        mu, drift = (as_vector(parameters[name], sigma, name) for name in ("mu", "gamma"))
        nu, chi, psi = common_floats(**{name: parameters[name] for name in _GHYP_NAMES[:3]})
        require(
            ((chi > 0) | (chi == 0) & (nu > 0)) & ((psi > 0) | (psi == 0) & (nu < -2)),
            "These lambda, chi and psi give no law with a covariance. Pass chi > 0 and psi > 0, "
            "or chi = 0 with lambda > 0, or psi = 0 with lambda < -2.",
        )
        return _from_ghyp(nu, chi, psi, mu, sigma, drift)._validating(validate_args)

    @classmethod
    def from_scipy(
        cls,
        p: Data,
        a: Data,
        b: Data,
        loc: Data = 0.0,
        scale: Data = 1.0,
        *,
        validate_args: bool | None = None,
    ) -> "GeneralizedHyperbolic":
        """The law of one asset, from the arguments of ``scipy.stats.genhyperbolic``."""
        p, a, b, loc, scale = common_floats(p=p, a=a, b=b, loc=loc, scale=scale)
        require(scale > 0, "scale is not positive. Pass scale > 0.")
        require(
            (jnp.abs(b) < a) | (jnp.abs(b) == a) & (p < -2),
            "These p, a and b give no law with a variance. Pass |b| < a, or |b| = a with p < -2.",
        )
        psi = jnp.where((a < 0) | (scale <= 0), jnp.nan, (a - b) * (a + b))
        chi: Any = np.ones((), a.dtype)  # ones_like fails under vmap on a sharded batch
        return _from_ghyp(
            p, chi, psi, loc[None], scale[None, None] ** 2, (b * scale)[None]
        )._validating(validate_args)

    @property
    def nu(self) -> Array:
        return self.mixing.nu

    @property
    def gamma(self) -> Array:
        return self.mixing.gamma

    @property
    def eta(self) -> Array:
        """The paper's η = −1 / (2ν), which is infinite at ν = 0."""
        return -0.5 / self.nu

    @property
    def psi(self) -> Array:
        """The paper's ψ = 1 / (1 + γ)."""
        return 1 / (1 + self.gamma)

    def to_ghyp(self) -> dict[str, Array]:
        """The arguments of ``ghyp()`` in R, which ``from_ghyp`` takes back. Here E h = 1."""
        self.require_single()
        drift, dispersion = drift_and_dispersion(self)
        sigma = dispersion if self.assets > 1 else jnp.sqrt(dispersion[0, 0])
        values = self.nu, *self.mixing.coefficients(), self.mean - drift, sigma, drift
        return dict(zip(_GHYP_NAMES, values, strict=True))

    def to_scipy(self, w: Data | None = None) -> dict[str, Array]:
        """The arguments of ``scipy.stats.genhyperbolic`` for a portfolio, or for the only asset.

        SciPy's form cannot express the normal-gamma law, whose ``scale`` would be 0.
        """
        self.require_single()
        if w is None and self.assets > 1:
            raise InputError(
                f"SciPy's law is univariate, but this one has {self.assets} assets. Pass weights."
            )
        require(
            (self.gamma > 0) | (self.nu < 0),
            "SciPy's genhyperbolic has no normal-gamma limit. Use .portfolio(w) for its tails.",
        )
        return _to_scipy(self.portfolio([1.0] if w is None else w), self.mixing)


@kernel()
def _from_ghyp(
    nu: Array, chi: Array, psi: Array, mu: Array, sigma: Array, drift: Array
) -> GeneralizedHyperbolic:
    nu, chi, psi = (part.astype(sigma.dtype) for part in (nu, chi, psi))
    mixing, size = scaled_gig(nu, chi, psi)
    size = jnp.where((chi < 0) | (psi < 0) | (size <= 0), jnp.nan, size)
    sigma, drift = size * sigma, size * drift
    covariance = sigma + mixing.variance * jnp.outer(drift, drift)
    b = cho_solve((jnp.linalg.cholesky(sigma), True), drift)
    return GeneralizedHyperbolic(mu + drift, covariance, b, nu, mixing.gamma)


@kernel()
def _to_scipy(law: UnivariateNormalMixture, mixing: GIGMixing) -> dict[str, Array]:
    chi, _ = mixing.coefficients()
    c = contraction(law.beta**2, mixing.variance)
    width = jnp.sqrt(jnp.where(chi > 0, chi, jnp.nan) * c)
    b = law.beta * width
    return {
        "p": mixing.nu,
        "a": jnp.hypot(mixing.gamma, b),
        "b": b,
        "loc": law.mean - law.std * c * law.beta,
        "scale": law.std * width,
    }
