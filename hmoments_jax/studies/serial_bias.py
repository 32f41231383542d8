"""The simulation study in Li, "Nearly Unbiased Estimation of Sample Skewness": Tables 1 and 2."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.display import print_well
from hmoments_jax.core.inputs import as_list
from hmoments_jax.models.serial import ASVM
from hmoments_jax.moments.serial import serial_bias, serial_skewness_by_lag
from hmoments_jax.moments.serial.circular import as_lags, least_periods, most_lags
from hmoments_jax.studies.arguments import as_sizes, require_runner
from hmoments_jax.studies.engine import Runner

GAMMAS = (-0.05, 0.0, 0.05)
PERIODS = (500, 1000, 1500)
LAGS = (0, 100, 200, 400)

PAPER_REPLICATIONS = 100_000
#: The paper's Table 2 by (T, γ, h): the bias, MSE and MSE ratio of the third moment, and then of
#: the skewness.
PAPER = {
    (500, -0.05, 0): (0.0447, 0.2172, 1.0000, 0.0802, 0.0864, 1.0000),
    (500, -0.05, 100): (0.0052, 0.2633, 1.2122, 0.0507, 0.0923, 1.0691),
    (500, -0.05, 200): (0.0005, 0.2788, 1.2834, 0.0473, 0.0965, 1.1181),
    (500, 0.0, 0): (0.0368, 0.1975, 1.0000, 0.0628, 0.0800, 1.0000),
    (500, 0.0, 100): (0.0057, 0.2262, 1.1450, 0.0402, 0.0854, 1.0680),
    (500, 0.0, 200): (0.0017, 0.2371, 1.2004, 0.0376, 0.0888, 1.1097),
    (500, 0.05, 0): (0.0260, 0.1852, 1.0000, 0.0446, 0.0779, 1.0000),
    (500, 0.05, 100): (0.0032, 0.2061, 1.1127, 0.0288, 0.0833, 1.0698),
    (500, 0.05, 200): (0.0004, 0.2147, 1.1590, 0.0272, 0.0863, 1.1079),
    (1000, -0.05, 0): (0.0236, 0.1193, 1.0000, 0.0503, 0.0604, 1.0000),
    (1000, -0.05, 100): (0.0024, 0.1326, 1.1123, 0.0325, 0.0630, 1.0439),
    (1000, -0.05, 200): (-0.0001, 0.1351, 1.1333, 0.0306, 0.0637, 1.0553),
    (1000, -0.05, 400): (-0.0006, 0.1389, 1.1645, 0.0302, 0.0656, 1.0870),
    (1000, 0.0, 0): (0.0183, 0.1106, 1.0000, 0.0388, 0.0561, 1.0000),
    (1000, 0.0, 100): (0.0017, 0.1192, 1.0774, 0.0250, 0.0585, 1.0417),
    (1000, 0.0, 200): (-0.0002, 0.1206, 1.0902, 0.0236, 0.0589, 1.0499),
    (1000, 0.0, 400): (-0.0005, 0.1227, 1.1086, 0.0234, 0.0604, 1.0755),
    (1000, 0.05, 0): (0.0124, 0.1004, 1.0000, 0.0278, 0.0547, 1.0000),
    (1000, 0.05, 100): (0.0002, 0.1069, 1.0650, 0.0180, 0.0570, 1.0408),
    (1000, 0.05, 200): (-0.0012, 0.1079, 1.0749, 0.0170, 0.0574, 1.0481),
    (1000, 0.05, 400): (-0.0014, 0.1093, 1.0892, 0.0168, 0.0582, 1.0640),
    (1500, -0.05, 0): (0.0154, 0.0816, 1.0000, 0.0366, 0.0471, 1.0000),
    (1500, -0.05, 100): (0.0009, 0.0879, 1.0779, 0.0239, 0.0487, 1.0339),
    (1500, -0.05, 200): (-0.0008, 0.0890, 1.0910, 0.0224, 0.0491, 1.0406),
    (1500, -0.05, 400): (-0.0011, 0.0896, 1.0985, 0.0222, 0.0494, 1.0479),
    (1500, 0.0, 0): (0.0121, 0.0738, 1.0000, 0.0285, 0.0440, 1.0000),
    (1500, 0.0, 100): (0.0008, 0.0778, 1.0542, 0.0186, 0.0454, 1.0304),
    (1500, 0.0, 200): (-0.0005, 0.0785, 1.0633, 0.0175, 0.0456, 1.0357),
    (1500, 0.0, 400): (-0.0008, 0.0792, 1.0728, 0.0173, 0.0459, 1.0424),
    (1500, 0.05, 0): (0.0085, 0.0695, 1.0000, 0.0206, 0.0429, 1.0000),
    (1500, 0.05, 100): (0.0001, 0.0725, 1.0437, 0.0135, 0.0442, 1.0295),
    (1500, 0.05, 200): (-0.0008, 0.0729, 1.0496, 0.0127, 0.0444, 1.0340),
    (1500, 0.05, 400): (-0.0010, 0.0732, 1.0532, 0.0125, 0.0445, 1.0375),
}


class MomentRow(NamedTuple):
    """A moment of the model's returns: a cell of Table 1."""

    gamma: float
    moment: str
    exact: float
    simulated: float
    standard_error: float


class ErrorRow(NamedTuple):
    """A measure of an estimator's error: a cell of Table 2."""

    n: int
    gamma: float
    lags: int
    estimator: str
    measure: str
    value: float
    standard_error: float
    #: The third moment's bias by Theorem 1, which is exact at γ = 0. None for other cells.
    theory: float | None
    #: The paper's value, if it has this cell.
    paper: float | None
    #: value − paper, in standard errors of that difference.
    z: float | None


class SerialBiasStudy(NamedTuple):
    """The cells of both tables."""

    moments: list[MomentRow]
    errors: list[ErrorRow]


print_well(SerialBiasStudy)


def _replicate(
    design: dict[int, list[int]], key: Array
) -> tuple[Array, dict[int, tuple[Array, Array]]]:
    """One path per γ, all from the same draws. Shorter samples are the start of the longest."""

    def one(gamma: Array) -> tuple[Array, dict[int, tuple[Array, Array]]]:
        model = ASVM(gamma=gamma)
        returns = model.simulate(key, max(design))
        deviations = returns - model.moments().mean
        moments = jnp.stack([returns.mean(), *(jnp.mean(deviations**k) for k in (2, 3, 4))])
        estimates = {}
        for n, lags in design.items():
            by_lag, chosen = serial_skewness_by_lag(returns[:n], max(lags)), np.array(lags)
            estimates[n] = by_lag.third_moment[chosen], by_lag.skewness[chosen]
        return moments, estimates

    return jax.vmap(one)(jnp.array(GAMMAS))


def _mean_and_error(draws: np.ndarray) -> tuple[float, float]:
    return float(draws.mean()), float(draws.std(ddof=1) / math.sqrt(len(draws)))


def _ratio_and_error(top: np.ndarray, bottom: np.ndarray, power: float = 1) -> tuple[float, float]:
    """mean(top) / mean(bottom)^power, and its standard error by the delta method."""
    a, b = top.mean(), bottom.mean()
    return float(a / b**power), _mean_and_error((top - power * a * (bottom / b)) / b**power)[1]


def _exact_moments(model: ASVM) -> dict[str, float]:
    mean, std, skewness, excess_kurtosis = map(float, model.moments())
    return {
        "mean": mean,
        "variance": std**2,
        "third_moment": skewness * std**3,
        "skewness": skewness,
        "fourth_moment": (excess_kurtosis + 3) * std**4,
    }


def _moment_rows(gamma: float, draws: np.ndarray) -> list[MomentRow]:
    mean, second, third, fourth = draws.T
    simulated = [
        *map(_mean_and_error, (mean, second, third)),
        _ratio_and_error(third, second, 1.5),
        _mean_and_error(fourth),
    ]
    exact = _exact_moments(ASVM(gamma=gamma)).items()
    return [MomentRow(gamma, *cell, *found) for cell, found in zip(exact, simulated, strict=True)]


def _error_rows(
    n: int, gamma: float, lags: list[int], draws: Sequence[np.ndarray]
) -> list[ErrorRow]:
    model = ASVM(gamma=gamma)
    exact, truth = _exact_moments(model), model.cross_covariances(n - 1)
    # The paper's own simulation error is taken to be ours at its number of replications.
    widening = math.sqrt(1 + len(draws[0]) / PAPER_REPLICATIONS)
    rows = []
    for column, h in enumerate(lags):
        cells = {}
        for estimator, estimates in zip(("third_moment", "skewness"), draws, strict=True):
            error, base = (estimates[:, i] - exact[estimator] for i in (column, 0))
            cells[estimator, "bias"] = _mean_and_error(error)
            cells[estimator, "mse"] = _mean_and_error(error**2)
            cells[estimator, "mse_ratio"] = _ratio_and_error(error**2, base**2) if h else (1.0, 0.0)
        theory = {("third_moment", "bias"): float(serial_bias(truth, n, h).third_moment)}
        published = dict(zip(cells, PAPER.get((n, gamma, h), ()), strict=False))
        for cell, (value, spread) in cells.items():
            paper = published.get(cell)
            z = (value - paper) / (spread * widening) if paper is not None and spread else None
            rows.append(ErrorRow(n, gamma, h, *cell, value, spread, theory.get(cell), paper, z))
    return rows


def serial_bias_study(
    run: Runner,
    periods: Sequence[int] = PERIODS,
    lags: Sequence[int] | None = None,
) -> SerialBiasStudy:
    """Simulate the ASV-M model, and measure the errors of the corrected skewness.

    This is Tables 1 and 2 of Li, "Nearly Unbiased Estimation of Sample Skewness". Each replication
    draws a path of ``hm.models.ASVM`` for γ = −0.05, 0 and 0.05, and applies ``hm.serial_skewness``
    to its first T periods. With e the estimate less the model's exact value, the bias is the mean
    of e, the MSE that of e², and the MSE ratio divides by the MSE at h = 0. A few extreme paths
    dominate the third moment's MSE, so its standard error is usually much too small.

    Args:
        run: The key, the number of paths and the checkpoint.
        periods: The sample lengths T. Table 1 uses whole paths of the longest.
        lags: The values of h, by default the paper's. Each is used at the lengths that allow it.
            0 is always included, as the base of the MSE ratios.

    Returns:
        Two lists of named tuples. ``moments`` has a row per γ and moment (15), with its ``exact``
        and ``simulated`` value. ``errors`` has a row per T, γ, h, estimator (2) and measure (3),
        with its ``value`` and ``standard_error``, and the ``paper``'s value if it has that cell.

    Examples:
        >>> run = hm.studies.Runner(jax.random.key(0), replications=8)
        >>> study = hm.studies.serial_bias_study(run, periods=[50], lags=[2])
        >>> len(study.moments), len(study.errors)
        (15, 36)
        >>> row = study.errors[0]
        >>> print(row.n, row.gamma, row.lags, row.estimator, row.measure, f"{row.theory:.2f}")
        50 -0.05 0 third_moment bias 0.21
    """
    require_runner(run)
    lengths = sorted(set(as_sizes(periods, "n", least_periods(0))))
    wanted = (
        LAGS if lags is None else sorted({0, *(as_lags(h, lengths[-1]) for h in as_list(lags))})
    )
    design = {n: [h for h in wanted if h <= most_lags(n)] for n in lengths}

    draws = run("paths", functools.partial(_replicate, design))
    moments, estimates = jax.tree.map(lambda leaf: np.asarray(leaf, float), draws)
    study = SerialBiasStudy([], [])
    for i, gamma in enumerate(GAMMAS):
        study.moments.extend(_moment_rows(gamma, moments[:, i]))
    for n in lengths:
        for i, gamma in enumerate(GAMMAS):
            columns = [each[:, i] for each in estimates[n]]
            study.errors.extend(_error_rows(n, gamma, design[n], columns))
    return study
