"""Sample comoments, with divisor n or unbiased."""

import enum
from fractions import Fraction

from jax import Array

from hmoments_jax.core.inputs import Data, as_table, require_rows
from hmoments_jax.core.kernel import kernel
from hmoments_jax.moments.comoment import Comoment, sum_of_powers
from hmoments_jax.numerics.arithmetic import centre


class Statistic(enum.Enum):
    """What is estimated."""

    COVARIANCE = "covariance"
    COSKEWNESS = "coskewness"
    COKURTOSIS = "cokurtosis"
    EXCESS_COKURTOSIS = "excess cokurtosis"

    @property
    def order(self) -> int:
        return {Statistic.COVARIANCE: 2, Statistic.COSKEWNESS: 3}.get(self, 4)

    def coefficients(self, n: int, unbiased: bool) -> tuple[Fraction, Fraction]:
        """(a, b) such that the estimator is a · Σx^order + b · (Σx²)², for centred x."""
        if not unbiased:
            return Fraction(1, n), Fraction(-3 if self is Statistic.EXCESS_COKURTOSIS else 0, n * n)
        if self is Statistic.COVARIANCE:
            return Fraction(1, n - 1), Fraction(0)
        if self is Statistic.COSKEWNESS:
            return Fraction(n, (n - 1) * (n - 2)), Fraction(0)
        divisor = (n - 1) * (n - 2) * (n - 3)
        if self is Statistic.COKURTOSIS:
            return Fraction(n * n - 2 * n + 3, divisor), Fraction(9 - 6 * n, n * divisor)
        return Fraction(n * (n + 1), divisor), Fraction(3 - 3 * n, divisor)

    def of(self, centred: Array, unbiased: bool) -> Comoment:
        """The sample estimate from centred returns (n, p)."""
        a, b = self.coefficients(len(centred), unbiased)
        estimate = sum_of_powers(centred, float(a), self.order)
        if b:
            estimate += sum_of_powers(centred, float(b), 2) * sum_of_powers(centred, 1.0, 2)
        return estimate

    def require_rows(self, n: int, unbiased: bool) -> None:
        """Refuse a sample too short for the sample estimator."""
        if unbiased:
            remedy = ", or unbiased=False" if n > 1 else ""
            require_rows(n, self.order, f"The unbiased {self.value}", remedy)
        require_rows(n, 2, f"The {self.value}")


@kernel("statistic", "unbiased")
def _sample(x: Array, statistic: Statistic, unbiased: bool) -> Comoment:
    return statistic.of(centre(x), unbiased)


def _checked_sample(x: Data, statistic: Statistic, unbiased: bool) -> Comoment:
    x = as_table(x)
    statistic.require_rows(len(x), unbiased)
    return _sample(x, statistic, bool(unbiased))


def covariance(x: Data, unbiased: bool = True) -> Comoment:
    """The sample covariance, Σ_t x_t x_t' / (n − 1) for centred rows x_t.

    Args:
        x: Returns (n, p), with n ≥ 2.
        unbiased: If false, divide by n.

    Returns:
        A ``Comoment`` of order 2.

    Examples:
        >>> print(hm.covariance([[0.0, 1.0], [2.0, -1.0]]).dense())
        [[ 2. -2.]
         [-2.  2.]]
    """
    return _checked_sample(x, Statistic.COVARIANCE, unbiased)


def coskewness(x: Data, unbiased: bool = True) -> Comoment:
    """The third central comoment, n / ((n − 1)(n − 2)) · Σ_t x_t^⊗3 for centred rows x_t.

    Args:
        x: Returns (n, p), with n ≥ 3 if unbiased.
        unbiased: If false, divide the sum by n.

    Returns:
        A ``Comoment`` of order 3. It is not standardised.

    Examples:
        >>> print(hm.coskewness([[0.0], [0.0], [3.0]]).portfolio([1.0]))
        9.0
    """
    return _checked_sample(x, Statistic.COSKEWNESS, unbiased)


def cokurtosis(x: Data, unbiased: bool = True) -> Comoment:
    """The fourth central comoment. The unbiased form is the h-statistic.

    For a portfolio whose central moments with divisor n are m2 and m4, it is
    n [(n² − 2n + 3) m4 − 3 (2n − 3) m2²] / ((n − 1)(n − 2)(n − 3)).

    Args:
        x: Returns (n, p), with n ≥ 4 if unbiased.
        unbiased: If false, give m4.

    Returns:
        A ``Comoment`` of order 4. It is not standardised.

    Examples:
        >>> print(hm.cokurtosis([[-2.0], [0.0], [0.0], [2.0]], unbiased=False).portfolio([1.0]))
        8.0
    """
    return _checked_sample(x, Statistic.COKURTOSIS, unbiased)


def excess_cokurtosis(x: Data, unbiased: bool = True) -> Comoment:
    """The fourth cumulant, zero for Gaussian returns. The unbiased form is the k-statistic.

    For a portfolio whose central moments with divisor n are m2 and m4, it is
    n² [(n + 1) m4 − 3 (n − 1) m2²] / ((n − 1)(n − 2)(n − 3)).

    Args:
        x: Returns (n, p), with n ≥ 4 if unbiased.
        unbiased: If false, give m4 − 3 m2².

    Returns:
        A ``Comoment`` of order 4. It is not standardised.

    Examples:
        >>> x = [[-2.0], [0.0], [0.0], [2.0]]
        >>> print(hm.excess_cokurtosis(x, unbiased=False).portfolio([1.0]))
        -4.0
    """
    return _checked_sample(x, Statistic.EXCESS_COKURTOSIS, unbiased)
