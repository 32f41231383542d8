"""Sample comoments, with divisor n or unbiased."""

from hmoments_jax.core.inputs import Data
from hmoments_jax.core.kernel import kernel
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.panel import Panel, as_panel
from hmoments_jax.moments.sample import prepare, require_sample_rows, sample_rows
from hmoments_jax.moments.statistic import Statistic


@kernel("statistic", "unbiased")
def _sample(panel: Panel, statistic: Statistic, unbiased: bool) -> Comoment:
    sample = prepare(panel, statistic, unbiased, sample_rows(statistic, unbiased))
    return sample.marked(sample.in_own_units())


def _checked_sample(panel: Panel, statistic: Statistic, unbiased: bool) -> Comoment:
    require_sample_rows(panel, statistic, unbiased)
    return _sample(panel.ready(), statistic, bool(unbiased))


def covariance(
    x: Data,
    unbiased: bool = True,
    *,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Comoment:
    """The sample covariance, Σ_t x_t x_t' / (n − 1) for centred rows x_t.

    Args:
        x: Returns (n, p), with n ≥ 2.
        unbiased: If false, divide by n.
        missing, min_periods, row_weights: As in ``hm.estimate``.

    Returns:
        A ``Comoment`` of order 2.

    Examples:
        >>> print(hm.covariance([[0.0, 1.0], [2.0, -1.0]]).dense())
        [[ 2. -2.]
         [-2.  2.]]
    """
    return _checked_sample(
        as_panel(x, missing, min_periods, row_weights), Statistic.COVARIANCE, unbiased
    )


def coskewness(
    x: Data,
    unbiased: bool = True,
    *,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Comoment:
    """The third central comoment, n / ((n − 1)(n − 2)) · Σ_t x_t^⊗3 for centred rows x_t.

    Args:
        x: Returns (n, p), with n ≥ 3 if unbiased.
        unbiased: If false, divide the sum by n.
        missing, min_periods, row_weights: As in ``hm.estimate``.

    Returns:
        A ``Comoment`` of order 3. It is not standardised.

    Examples:
        >>> print(hm.coskewness([[0.0], [0.0], [3.0]]).portfolio([1.0]))
        9.0
    """
    return _checked_sample(
        as_panel(x, missing, min_periods, row_weights), Statistic.COSKEWNESS, unbiased
    )


def cokurtosis(
    x: Data,
    unbiased: bool = True,
    *,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Comoment:
    """The fourth central comoment. The unbiased form is the h-statistic.

    For a portfolio whose central moments with divisor n are m2 and m4, it is
    n [(n² − 2n + 3) m4 − 3 (2n − 3) m2²] / ((n − 1)(n − 2)(n − 3)).

    Args:
        x: Returns (n, p), with n ≥ 4 if unbiased.
        unbiased: If false, give m4.
        missing, min_periods, row_weights: As in ``hm.estimate``.

    Returns:
        A ``Comoment`` of order 4. It is not standardised.

    Examples:
        >>> print(hm.cokurtosis([[-2.0], [0.0], [0.0], [2.0]], unbiased=False).portfolio([1.0]))
        8.0
    """
    return _checked_sample(
        as_panel(x, missing, min_periods, row_weights), Statistic.COKURTOSIS, unbiased
    )


def excess_cokurtosis(
    x: Data,
    unbiased: bool = True,
    *,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Comoment:
    """The fourth cumulant, zero for Gaussian returns. The unbiased form is the k-statistic.

    For a portfolio whose central moments with divisor n are m2 and m4, it is
    n² [(n + 1) m4 − 3 (n − 1) m2²] / ((n − 1)(n − 2)(n − 3)).

    Args:
        x: Returns (n, p), with n ≥ 4 if unbiased.
        unbiased: If false, give m4 − 3 m2².
        missing, min_periods, row_weights: As in ``hm.estimate``.

    Returns:
        A ``Comoment`` of order 4. It is not standardised.

    Examples:
        >>> x = [[-2.0], [0.0], [0.0], [2.0]]
        >>> print(hm.excess_cokurtosis(x, unbiased=False).portfolio([1.0]))
        -4.0
    """
    return _checked_sample(
        as_panel(x, missing, min_periods, row_weights), Statistic.EXCESS_COKURTOSIS, unbiased
    )
