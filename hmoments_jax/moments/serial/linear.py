"""The estimator as a linear system: its matrices, its GMM form and its exact bias."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_count,
    as_floats,
    as_returns,
    asymmetry,
    known,
    wrong_kind,
)
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_order
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.moments.comoment import MAX_DENSE_BYTES
from hmoments_jax.moments.serial import circular
from hmoments_jax.moments.serial.circular import CrossCovariances
from hmoments_jax.moments.serial.estimators import SerialSkewness, estimate_with
from hmoments_jax.numerics.arithmetic import unit_of


class SerialMatrices(Record):
    """The maps between Γ and the naive leverage g at lags 1 to T − 1.

    Γ stacks the third moment, the feedback at lags 1 to h and the leverage at lags 1 to h.

    Attributes:
        H: (2h + 1, T − 1), so that H g is the corrected estimate of Γ.
        G: (T − 1, 2h + 1), so that E[g] = G Γ if nothing reaches beyond lag h.
    """

    H: Array
    G: Array


def _stacked(moments: CrossCovariances) -> Array:
    return jnp.concatenate([moments.third_moment[None], moments.feedback, moments.leverage])


def _unstacked(vector: Array) -> CrossCovariances:
    feedback, leverage = jnp.split(vector[1:], 2)
    return CrossCovariances(vector[0], leverage, feedback)


def _expectation_matrix(periods: int, lags: int, dtype: np.dtype) -> Array:
    def expected(vector: Array) -> Array:
        return circular.expected_cycle(_unstacked(vector), periods)[1:]

    return jax.vmap(expected, out_axes=1)(jnp.eye(2 * lags + 1, dtype=dtype))


def _require_room(periods: int, lags: int, dtype: np.dtype) -> None:
    size = (periods - 1) * (2 * lags + 1) * jax.dtypes.canonicalize_dtype(dtype).itemsize
    if size > MAX_DENSE_BYTES:
        raise InputError(
            f"The matrix G for {periods} periods and {lags} lags takes {size / 1e9:,.3g} GB, above "
            f"the limit of {MAX_DENSE_BYTES / 1e9:,.3g} GB. hm.serial_skewness needs no matrix."
        )


@kernel("periods", "lags")
def _matrices(periods: int, lags: int) -> SerialMatrices:
    def estimate(leverage: Array) -> Array:
        return _stacked(circular.corrected(jnp.append(-leverage.sum(), leverage), lags))

    zeros = jnp.zeros(periods - 1)
    return SerialMatrices(
        jax.jacrev(estimate)(zeros), _expectation_matrix(periods, lags, zeros.dtype)
    )


def serial_matrices(periods: int, lags: int) -> SerialMatrices:
    """Li's matrices H (3.2) and G (B.3), with their misprints mended: H = (G'G)⁻¹G'.

    ``hm.serial_skewness`` needs neither. A matrix above 1 GiB is refused.

    Args:
        periods: The length of the sample, T.
        lags: h, from 0 to T // 2 − 1.

    Examples:
        >>> matrices = hm.moments.serial_matrices(periods=8, lags=1)
        >>> matrices.H.shape, np.allclose(matrices.H @ matrices.G, np.eye(3))
        ((3, 7), True)
    """
    periods = as_count(periods, "periods", least=circular.least_periods(0))
    lags = circular.as_lags(lags, periods)
    _require_room(periods, lags, np.dtype(float))
    return _matrices(periods, lags)


@kernel("lags")
def _gmm(r: Array, weighting: Array, lags: int) -> SerialSkewness:
    weighting = (weighting / unit_of(weighting)).astype(r.dtype)
    design = _expectation_matrix(len(r), lags, r.dtype)
    weighted = design.T * weighting if weighting.ndim == 1 else design.T @ weighting
    factor = jnp.linalg.cholesky(weighted @ design)
    problem = first_problem(
        finite_status(weighting), flag(~jnp.isfinite(factor).all(), Status.SINGULAR)
    )

    def rule(cycle: Array) -> CrossCovariances:
        return _unstacked(cho_solve((factor, True), weighted @ cycle[1:]))

    result = circular.over_columns(lambda series: estimate_with(rule, series), r)
    return dataclasses.replace(result, status=first_problem(problem, result.status))


def _require_positive_definite(weighting: np.ndarray | None) -> None:
    if weighting is None:
        return
    if asymmetry(weighting):
        raise InputError("weighting is not symmetric. Average it with its transpose.")
    smallest = (weighting if weighting.ndim == 1 else np.linalg.eigvalsh(weighting)).min()
    if smallest <= 0:
        raise InputError(
            f"weighting is not positive definite: it has the eigenvalue {smallest:.3g}. "
            "Add a multiple of the identity."
        )


def serial_skewness_gmm(r: Data, lags: int, weighting: Data) -> SerialSkewness:
    """The GMM estimate (G'WG)⁻¹G'W g, where g is the naive leverage at lags 1 to T − 1.

    It is unbiased where ``hm.serial_skewness`` is, provided that W does not depend on the sample.
    With the identity the two are equal. This form builds G, and refuses one above 1 GiB.

    Args:
        r: Returns without gaps, in order of time: one series (T,) or a table (T, p).
        lags: h, from 0 to T // 2 − 1.
        weighting: W, symmetric and positive definite, (T − 1, T − 1), or its diagonal (T − 1,).
            If a traced W leaves G'WG without a Cholesky factor, the status is ``SINGULAR``.

    Examples:
        >>> r = [1.0, -4.0, 3.0, 0.0, 1.0, -1.0, 0.0, 0.0]
        >>> print(f"{hm.moments.serial_skewness_gmm(r, 1, np.eye(7)).third_moment:.2f}")
        -4.80
    """
    check_order(r, "r")
    r = as_returns(r, "r")
    lags = circular.as_lags(lags, len(r))
    _require_room(len(r), lags, r.dtype)
    weighting = as_floats(weighting, "weighting")
    size = len(r) - 1
    if weighting.shape not in ((size,), (size, size)):
        raise InputError(
            f"weighting has shape {weighting.shape}, but {len(r)} periods give {size} moment "
            f"conditions. Pass a matrix ({size}, {size}) or its diagonal."
        )
    _require_positive_definite(known(weighting))
    return _gmm(r, weighting, lags)


@kernel("periods", "lags", "corrected")
def _bias(truth: CrossCovariances, periods: int, lags: int, corrected: bool) -> CrossCovariances:
    def one(series: CrossCovariances) -> CrossCovariances:
        leverage, feedback = (
            jnp.pad(values, (0, max(0, lags - len(values))))
            for values in (series.leverage, series.feedback)
        )
        third = series.third_moment.astype(leverage.dtype)
        if corrected:
            # Only the lags beyond h leave a bias. Dropping the rest first avoids cancellation.
            rest = CrossCovariances(0 * third, leverage.at[:lags].set(0), feedback.at[:lags].set(0))
            return circular.corrected(circular.expected_cycle(rest, periods), lags)
        cycle = circular.expected_cycle(CrossCovariances(third, leverage, feedback), periods)
        wanted = CrossCovariances(third, leverage[:lags], feedback[:lags])
        return jax.tree.map(jnp.subtract, circular.naive(cycle, lags), wanted)

    return one(truth) if truth.leverage.ndim == 1 else jax.vmap(one, -1, -1)(truth)


def _as_truth(truth: CrossCovariances | SerialSkewness) -> CrossCovariances:
    if not isinstance(truth, CrossCovariances | SerialSkewness):
        raise wrong_kind(truth, "truth", "hm.moments.CrossCovariances")
    third = as_floats(truth.third_moment, "third_moment")
    leverage, feedback = (
        as_floats(getattr(truth, name), name) for name in ("leverage", "feedback")
    )
    rows_fit = leverage.ndim in (1, 2) and leverage.shape[1:] == third.shape
    if not rows_fit or leverage.shape != feedback.shape:
        raise InputError(
            f"third_moment, leverage and feedback have shapes {third.shape}, {leverage.shape} and "
            f"{feedback.shape}. Pass (), (L,) and (L,), or (p,), (L, p) and (L, p)."
        )
    return CrossCovariances(third, leverage, feedback.astype(leverage.dtype))


def serial_bias(
    truth: CrossCovariances | SerialSkewness, periods: int, lags: int, *, corrected: bool = True
) -> CrossCovariances:
    """The exact bias of the estimated third moment, leverage and feedback, given the true ones.

    The naive third moment has expectation (T − 2) [(T − 1) μ3 − 3K] / T², where
    K = Σ_j (1 − j/T)(leverage_j + feedback_j) (Theorem 1). The corrected estimates are biased
    only by the lags beyond h (Corollary 1). Both assume E[x_s x_t x_u] = 0 at three distinct times.

    Args:
        truth: The true values at lags 1 to L, for any L. Those beyond L count as zero.
        periods: The length of the sample, T.
        lags: h, the lags that the estimator is given.
        corrected: The bias of ``hm.serial_skewness``; if false, of ``circular_cross_covariances``.

    Returns:
        Expectation less truth, at lags 1 to h. It takes O(T) time.

    Examples:
        >>> truth = hm.moments.CrossCovariances(0.0, leverage=[-0.5, -0.2], feedback=[0.0, 0.0])
        >>> for lags in (0, 2):
        ...     print(f"{hm.moments.serial_bias(truth, 20, lags).third_moment:.4f}")
        0.1034
        0.0000
    """
    if corrected:
        periods = as_count(periods, "periods", least=circular.least_periods(0))
        lags = circular.as_lags(lags, periods)
    else:
        lags = as_count(lags, "lags", least=0)
        periods = as_count(periods, "periods", least=lags + 1)
    return _bias(_as_truth(truth), periods, lags, bool(corrected))
