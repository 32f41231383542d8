import numpy as np
import pytest

import hmoments_jax as hm
from tests.report.plots.reading import NAMES, SHOWN, curve, drawn
from tests.support import assert_close

TABLE = np.arange(12.0).reshape(4, 3)


def test_cross_moments_are_in_cubed_percent_from_lag_1():
    result = hm.moments.CrossCovariances(0.0, -1e-6 * TABLE, 2e-6 * TABLE)
    ax = hm.plots.leverage_and_feedback(result, names=NAMES)
    assert_close(curve(ax, 2), [[1, 2, 3, 4], -TABLE[:, 1]])
    assert_close(curve(ax, 3)[1], 2 * TABLE[:, 1])
    assert {*SHOWN, "leverage", "feedback"} <= set(drawn(ax))
    ax = hm.plots.leverage_and_feedback({"model": result}, units="percent")
    assert_close(curve(ax, 0)[1], -1e-6 * TABLE[:, 0])


def test_skewness_starts_at_lag_0_within_two_errors():
    result = hm.moments.SkewnessByLag(None, TABLE, 0)
    errors = hm.moments.SkewnessErrors(None, np.full((4, 3), 0.25), 0)
    ax = hm.plots.skewness_by_lag(result, errors, names=NAMES)
    assert_close(curve(ax, 1), [[0, 1, 2, 3], TABLE[:, 1]])
    assert_close(ax.collections[1].get_paths()[0].get_extents().intervaly, [0.5, 10.5])


def test_bad_input():
    result, empty = hm.moments.SkewnessByLag(None, TABLE, 0), np.zeros(0)
    for plot, values, message in [
        (hm.plots.leverage_and_feedback, [result], "hm.serial_skewness"),
        (hm.plots.leverage_and_feedback, [hm.moments.CrossCovariances(0, empty, empty)], "no lags"),
        (hm.plots.skewness_by_lag, [TABLE], "serial_skewness_by_lag"),
        (hm.plots.skewness_by_lag, [result, hm.moments.SkewnessErrors(0, TABLE.T, 0)], "shape"),
        (hm.plots.skewness_by_lag, [hm.moments.SkewnessByLag(0, np.ones((2, 13)), 0)], "1 to 12"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot(*values)
