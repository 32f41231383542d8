"""The fit and the shortfall of every fund in a table: section 4 of Lamb, Monville and Tee."""

import functools

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.inputs import Data, as_table, require_choice, require_rows
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.distributions.cornish_fisher.inputs import (
    OUTSIDE,
    as_sample,
    k_statistics,
    trimmed,
)
from hmoments_jax.moments.classical import jorion_mean, ledoit_wolf
from hmoments_jax.moments.comoments import Moments
from hmoments_jax.moments.estimation import estimate
from hmoments_jax.moments.panel import Panel
from hmoments_jax.numerics.arithmetic import centre, ratio, safe_sqrt
from hmoments_jax.risk.alpha import as_alpha
from hmoments_jax.risk.goodness import GoodnessOfFit, goodness_of_fit
from hmoments_jax.risk.methods import TailRisk
from hmoments_jax.risk.tail import unchecked_tail_risk

#: What the unbiased loss for the fourth cumulant needs.
_LEAST_ROWS = 8
_TARGETS = "zero", "iid", "independent"


class FundRisk(Record):
    """Fits, tests and risk figures, with one entry per fund on the last axis of every array.

    Attributes:
        moments: The k-statistics.
        status: That of the corrected figures: whether the fund lies in the region.
        corrected_test, uncorrected_test, gaussian_test: The ``GoodnessOfFit`` of each law.
        historical, corrected, uncorrected: The ``TailRisk`` by each of these methods.
        shrunk: That of the corrected law with the mean and std of ``shrunk_moments``.
        fully_shrunk: That of the corrected law with all four ``shrunk_moments``.
        trimmed_moments, trimmed_test, trimmed: The corrected law without the extreme returns.
            The test takes what is left as a whole sample, so its p-values are only a guide.
    """

    moments: Moments
    status: Array
    corrected_test: GoodnessOfFit
    uncorrected_test: GoodnessOfFit
    gaussian_test: GoodnessOfFit
    historical: TailRisk
    corrected: TailRisk
    uncorrected: TailRisk
    shrunk_moments: Moments
    shrunk: TailRisk
    fully_shrunk: TailRisk
    trimmed_moments: Moments
    trimmed_test: GoodnessOfFit
    trimmed: TailRisk


@kernel()
def _shrunk_moments(x: Array, std: Array) -> Moments:
    # In their own units a quiet fund would be given a share of a wild fund's third moment.
    standard = ratio(centre(x), std)
    shapes = estimate(standard, "sample", coskewness=_TARGETS, excess_cokurtosis=_TARGETS)
    variance = ledoit_wolf(x, unbiased=True).estimate.diagonal()
    # A constant column is known to be riskless, and stays so.
    std = jnp.where(std == 0, 0, safe_sqrt(variance))
    return shapes.marginals()._replace(mean=jorion_mean(x, "average").estimate, std=std)


def fund_risk(
    key: Array,
    x: Data,
    *,
    alpha: Data = 0.1,
    outside: str = "clip",
    trim: int = 1,
    estimator: str = "l_moments",
    replications: int = 999,
) -> FundRisk:
    """Fit each fund, test the fit, and estimate its shortfall in five ways.

    Four are those of Lamb, Monville and Tee: historical, corrected, uncorrected, and corrected
    with Jorion's mean and the variance of Ledoit and Wolf. The fifth also shrinks the skewness
    and kurtosis of the standardised funds towards zero and towards their average, as
    ``hm.shrink_coskewness`` and ``hm.shrink_excess_cokurtosis`` do by default.

    Args:
        key: A JAX random key, for the bootstrap.
        x: Returns (n, p), with a column per fund and n ≥ 8.
        alpha, outside: As in ``hm.tail_risk``.
        trim: How many of each fund's lowest and of its highest returns the refit leaves out.
        estimator, replications: As in ``goodness_of_fit``. The risk figures always come from
            k-statistics.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(5, (60, 2)) / 50
        >>> funds = hm.risk.fund_risk(jax.random.key(0), x, replications=19)
        >>> print(np.round(funds.fully_shrunk.expected_shortfall, 3))
        [0.043 0.039]
    """
    require_choice(outside, OUTSIDE, "outside")
    x, alpha = as_table(x), as_alpha(alpha)
    require_rows(len(x), _LEAST_ROWS, "Shrinking the kurtosis")
    inner = trimmed(as_sample(x, trim=trim), int(trim))
    test = functools.partial(goodness_of_fit, key, estimator=estimator, replications=replications)

    def risk(source: Moments | Panel, method: str = "corrected") -> TailRisk:
        return unchecked_tail_risk(source, None, alpha, method, outside)

    corrected_test = test(x)
    moments, trimmed_moments = k_statistics(x), k_statistics(inner)
    shrunk_moments = _shrunk_moments(x, moments.std)
    corrected = risk(moments)
    return FundRisk(
        moments=moments,
        status=corrected.status,
        corrected_test=corrected_test,
        uncorrected_test=test(x, method="uncorrected"),
        gaussian_test=test(x, method="gaussian"),
        historical=risk(Panel(x), "historical"),
        corrected=corrected,
        uncorrected=risk(moments, "uncorrected"),
        shrunk_moments=shrunk_moments,
        shrunk=risk(moments._replace(mean=shrunk_moments.mean, std=shrunk_moments.std)),
        fully_shrunk=risk(shrunk_moments),
        trimmed_moments=trimmed_moments,
        trimmed_test=test(inner),
        trimmed=risk(trimmed_moments),
    )
