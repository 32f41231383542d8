import jax
import numpy as np
import pytest

import hmoments_jax as hm
from tests.support import assert_close, skewed_returns

# Three risky assets and cash.
X = np.column_stack([skewed_returns(200, 3), np.full(200, 0.002)])
W = np.array([0.6, -0.1, 0.3, 0.2])
CASH = np.array([0.0, 0.0, 0.0, 1.0])


def parts(found):
    return found.std, found.value_at_risk, found.expected_shortfall


@pytest.mark.parametrize(
    "method", ["corrected", "uncorrected", "modified", "gaussian", "historical"]
)
def test_contributions_are_derivatives_that_sum_to_the_total(method):
    def contributions(x, w):
        return hm.risk.risk_contributions(x, w, method=method)

    thin_tailed = np.clip(X, -0.03, 0.04) + 0.01 * X
    for x in (X, thin_tailed):
        found = contributions(x, W)
        assert_close(found.std.total, np.std(x @ W, ddof=1))
        up, down = ([contributions(x, W + h * step) for step in np.eye(4)] for h in (1e-6, -1e-6))
        for i, part in enumerate(parts(found)):
            slopes = [
                (parts(a)[i].total - parts(b)[i].total) for a, b in zip(up, down, strict=True)
            ]
            assert_close(part.marginal, np.array(slopes) / 2e-6, 1e-7)
            assert_close(np.sum(part.component), part.total)
    assert (found.status == hm.Status.CLIPPED) == (method == "corrected")

    riskless = contributions(X, CASH)
    assert riskless.status == hm.Status.OK
    assert np.all(riskless.std.marginal == 0)
    assert_close(riskless.expected_shortfall.component, -0.002 * CASH)


def test_hessian_products_in_the_weights_equal_finite_differences():
    m, direction = hm.estimate(X, "sample"), np.array([0.3, 0.5, -0.4, 0.1])
    gradient = jax.grad(lambda w: hm.expected_shortfall(m, weights=w))
    both = jax.jit(lambda w: jax.jvp(gradient, (w,), (direction,)))
    difference = (both(W + 1e-5 * direction)[0] - both(W - 1e-5 * direction)[0]) / 2e-5
    assert_close(both(W)[1], difference, 1e-7)
    assert np.isfinite(both(CASH)).all()
