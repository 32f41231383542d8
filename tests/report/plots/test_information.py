import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.studies.gh_errors import DistanceRow, GHErrorsStudy
from tests.report.plots.reading import curve, drawn, legend
from tests.support import assert_close

ROWS = [
    DistanceRow(n, i, method, value + shift - n / 100, 2 * value)
    for n in (100, 200)
    for i, value in enumerate([-5.0, -9.0, -6.0, -8.0])
    for shift, method in enumerate(["outer_product", "$x^$"])
]
STUDY = GHErrorsStudy([], [], ROWS)


@pytest.mark.parametrize("study", [STUDY, {"distances": [row._asdict() for row in ROWS]}])
def test_each_method_has_its_distribution_function(study):
    ax = hm.plots.log_distances(study)
    assert_close(curve(ax, 1), [[-10, -10, -9, -7, -6], [0, 0.25, 0.5, 0.75, 1]])
    assert ax.lines[1].get_drawstyle() == "steps-post"
    assert legend(ax) == ["outer product, mean −9.00", "$x^$, mean −8.00"]
    ax = hm.plots.log_distances(study, "variances", n=100)
    assert_close(curve(ax, 0)[0, 1:], [-18, -16, -12, -10])
    assert "T = 100, 4 replications" in drawn(ax)


def test_bad_input():
    spoiled = GHErrorsStudy([], [], [ROWS[0]._replace(covariance=np.nan)])
    for study, options, message in [
        ({"rows": []}, {}, "no distances"),
        (ROWS, {}, "no distances"),
        (spoiled, {}, "finite"),
        (STUDY, {"norm": "trace"}, "variances"),
        (STUDY, {"n": 50}, "200"),
    ]:
        with pytest.raises(ValueError, match=message):
            hm.plots.log_distances(study, **options)
