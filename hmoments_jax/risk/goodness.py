"""Whether a sample could have come from the law fitted to it."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

from hmoments_jax.core.inputs import Data, as_count, require_choice, require_key
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.distributions.cornish_fisher.expansion import (
    Expansion,
    corrected_expansion,
    l_moment_expansion,
    uncorrected_expansion,
)
from hmoments_jax.distributions.cornish_fisher.inputs import as_sample, k_statistics
from hmoments_jax.numerics.arithmetic import centre, ratio
from hmoments_jax.numerics.chunks import map_in_chunks, rows_per_chunk
from hmoments_jax.risk.significance import Significance

#: With fewer usable replications, no p-value can be as small as 5%.
_LEAST_REPLICATES = 19


class GoodnessOfFit(Record):
    """Two bootstrap tests of one fitted law. Every array has one entry per series.

    Attributes:
        anderson_darling: The weighted distance between the empirical and the fitted cdf.
        jarque_bera: The skewness and kurtosis of the normal scores Φ⁻¹(F(x)).
        replications: How many replications had a law to refit, and so stand behind the p-values.
        status: That of the fit, or ``SINGULAR`` for a constant series, or
            ``TOO_FEW_OBSERVATIONS`` below 19 replications.
    """

    anderson_darling: Significance
    jarque_bera: Significance
    replications: Array
    status: Array


def _log_tails(z: Array) -> tuple[Array, Array]:
    """log Φ(z) and log Φ(−z), from one error function where jax's ``log_ndtr`` takes many."""
    size = jnp.abs(z)
    # Past this the tail would underflow float32, and Mills' series is exact to 1e-8.
    far = size > 12
    tail = erfc(jnp.where(far, 12, size) / 2**0.5) / 2
    w = 1 / jnp.where(far, size, 12) ** 2
    mills = (1 - w * (1 - w * (3 - w * (15 - 105 * w)))) * jnp.sqrt(w / (2 * jnp.pi))
    small = jnp.log(jnp.where(far, mills, tail)) - jnp.where(far, size**2 / 2, 0)
    large = jnp.log1p(-tail)
    return jnp.where(z < 0, small, large), jnp.where(z < 0, large, small)


def _statistics(scores: Array) -> Array:
    """Both statistics, (2, p), from increasing normal scores (n, p)."""
    n = len(scores)
    ranks = 2 * jnp.arange(n, dtype=scores.dtype)[:, None] + 1
    below, above = _log_tails(scores)
    # Each term is near 1, and subtracting that first spares a long sum the cancellation.
    anderson_darling = -jnp.sum(1 + (ranks * below + (2 * n - ranks) * above) / n, axis=0)
    second, third, fourth = (jnp.mean(centre(scores) ** order, axis=0) for order in (2, 3, 4))
    jarque_bera = n * (third**2 / second**3 / 6 + (fourth / second**2 - 3) ** 2 / 24)
    return jnp.stack([anderson_darling, jarque_bera])


def _fitted(ordered: Array, method: str, estimator: str) -> Expansion:
    if method == "corrected" and estimator == "l_moments":
        return l_moment_expansion(ordered)
    moments = k_statistics(ordered)
    if method == "corrected":
        return corrected_expansion(moments, "clip")
    if method == "gaussian":
        zero = jnp.zeros_like(moments.std)
        moments = moments._replace(skewness=zero, excess_kurtosis=zero)
    return uncorrected_expansion(moments)


@kernel("method", "estimator", "replications")
def _bootstrap(
    key: Array, x: Array, method: str, estimator: str, replications: int
) -> GoodnessOfFit:
    def fit(ordered: Array) -> tuple[Array, Expansion]:
        law = _fitted(ordered, method, estimator)
        if method == "gaussian":
            return _statistics(ratio(ordered - law.mean, law.std)), law
        return _statistics(law.score(ordered)), law

    table = x.reshape(len(x), -1)
    observed, law = fit(jnp.sort(table, axis=0))
    cubic = jax.lax.stop_gradient(law.cubic)

    def replicate(key: Array) -> Array:
        # An increasing cubic keeps the order, so one sort serves every series. The statistics
        # depend on no location or scale, so one sample serves every normal law.
        z = jnp.sort(jax.random.normal(key, (len(x), 1), x.dtype), axis=0)
        return fit(z if method == "gaussian" else cubic.value(z))[0]

    keys = jax.random.split(key, replications)
    simulated = map_in_chunks(replicate, keys, rows_per_chunk(8 * table.size))
    usable = jnp.sum(jnp.isfinite(simulated[:, 0]), axis=0, dtype=jnp.int32)
    usable = jnp.where(jnp.isnan(observed[1]), 0, usable)
    beyond = jnp.sum(simulated >= observed, axis=0, dtype=x.dtype)
    p_values = jnp.where(usable > 0, (1 + beyond) / (1 + usable.astype(x.dtype)), jnp.nan)
    observed = jnp.where(law.std == 0, jnp.nan, observed)

    few = flag(usable < _LEAST_REPLICATES, Status.TOO_FEW_OBSERVATIONS)
    status = first_problem(
        finite_status(table.T, 1), flag(law.std == 0, Status.SINGULAR), law.status, few
    )
    first, second = map(Significance, observed, p_values)
    result = GoodnessOfFit(first, second, usable, status)
    return jax.tree.map(lambda leaf: leaf.reshape(x.shape[1:]), result)


def goodness_of_fit(
    key: Array,
    x: Data,
    *,
    method: str = "corrected",
    estimator: str = "l_moments",
    replications: int = 999,
) -> GoodnessOfFit:
    """Bootstrap Anderson-Darling and Jarque-Bera tests of a family of laws.

    Each replicate draws n returns from the fitted law and fits it afresh. The p-value is
    (1 + the number of replications whose statistic is as large) / (1 + their number). Jarque-Bera
    is applied to the normal scores Φ⁻¹(F(x)), which for the normal law gives the usual statistic.
    A fit of four parameters absorbs most of it, so there it rejects too seldom: prefer
    Anderson-Darling.

    Args:
        key: A JAX random key. All columns share its draws.
        x: Independent returns (n,), or (n, p) for one test per column.
        method: ``"corrected"``, clipped outside its region, ``"uncorrected"`` or ``"gaussian"``.
            Where the uncorrected expansion is no distribution, a series gets NaN and a replicate
            is left out.
        estimator: How the corrected law is fitted; the other two always use k-statistics.
            ``"l_moments"`` keeps the test's level under heavy tails. ``"k_statistics"`` tests the
            fit of ``hm.CornishFisher.fit``, as Lamb, Monville and Tee do, and rejects a true null
            several times too often at an excess kurtosis of 12.
        replications: The number of bootstrap samples.

    Examples:
        >>> x = np.random.default_rng(0).exponential(size=60)
        >>> test = hm.risk.goodness_of_fit(jax.random.key(0), x, method="gaussian", replications=99)
        >>> print(test.anderson_darling.p_value)
        0.01
    """
    require_choice(method, ("corrected", "uncorrected", "gaussian"), "method")
    require_choice(estimator, ("l_moments", "k_statistics"), "estimator")
    require_key(key)
    return _bootstrap(key, as_sample(x), method, estimator, as_count(replications, "replications"))
