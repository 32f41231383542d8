"""Every estimate in the reference file, on the EDHEC hedge-fund indices."""

import functools

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.solvers.simplex_qp import mix_towards_first
from tests.support import assert_close, edhec, reference

pytestmark = pytest.mark.slow
NAMES = {"independent_identical": "iid", "latent_one_factor": "latent_factor"}
SAMPLE = {2: hm.covariance, 3: hm.coskewness, 4: hm.cokurtosis}
SHRINK = {2: hm.shrink_covariance, 3: hm.shrink_coskewness, 4: hm.shrink_cokurtosis}
solve = jax.jit(mix_towards_first)


@functools.cache
def load(case):
    table = edhec()
    rows = table[-60:] if case == "first6_last60" else table
    x = rows[:, :6] if case == "first6_last60" else rows
    return x, rows[:, 6:].mean(axis=1), reference("comoments_edhec")["cases"][case]


def check(comoment, entry, case, tolerance):
    """Errors are relative to the sample moment, since an estimate may be zero."""
    _, _, entries = load(case)
    expected = entry["first_principles"]
    sample = entries["sample"][f"M{entry['order']}"]["first_principles"]
    moment = comoment.portfolio(entries["portfolio_weights"])
    size = max(abs(expected["portfolio_moment"]), 1e-6 * abs(sample["portfolio_moment"]))
    assert abs(moment - expected["portfolio_moment"]) <= tolerance * size
    if "elements" in expected:
        size = max(np.abs(expected["elements"]).max(), 1e-6 * np.abs(sample["elements"]).max())
        assert np.abs(comoment.packed() - np.array(expected["elements"])).max() <= tolerance * size


# Both run the same code, so only the larger waits for the compiler's optimisation.
each_case = pytest.mark.parametrize(
    "case", ["first6_last60", pytest.param("all13_all293", marks=pytest.mark.reference)]
)


@each_case
def test_sample(case):
    x, _, entries = load(case)
    for entry in entries["sample"].values():
        check(SAMPLE[entry["order"]](x, entry["unbiased"]), entry, case, 1e-9)


@each_case
def test_structured(case):
    x, second, entries = load(case)
    for entry in entries["structured"].values():
        target, factors = NAMES.get(entry["target"], entry["target"]), None
        if target == "two_factor":
            target, factors = "one_factor", np.column_stack([x.mean(axis=1), second])
        estimate = hm.moments.structured_comoment(
            x, entry["order"], target, factors, unbiased=entry["unbiased"]
        )
        check(estimate, entry, case, 1e-8)


@each_case
@pytest.mark.parametrize(("order", "unbiased"), [(2, False), (3, False), (3, True), (4, False)])
def test_shrinkage(case, order, unbiased):
    # Each entry is a subset of all the targets, so one compiled function serves all of them.
    x, _, entries = load(case)
    chosen = [
        (entry, [NAMES.get(name, name) for name in entry["target_names"]])
        for entry in entries["shrinkage"].values()
        if (entry["order"], entry["unbiased"]) == (order, unbiased)
    ]
    assert len(chosen) >= 5
    targets = max((names for _, names in chosen), key=len)
    loss, tolerance = ("unbiased", 1e-9) if unbiased else ("asymptotic", 1e-8)
    whole = SHRINK[order](x, targets, loss, intensity=np.zeros(len(targets)))
    for entry, names in chosen:
        places, expected = [targets.index(name) for name in names], entry["first_principles"]
        a, b = np.asarray(whole.A)[np.ix_(places, places)], np.asarray(whole.b)[places]
        assert_close(a, expected["A"], tolerance)
        assert_close(b, expected["b"], tolerance)
        intensity = np.zeros(len(targets))
        intensity[places] = solve(np.pad(a, (1, 0)), np.pad(-b, (1, 0)))[1:]
        np.testing.assert_allclose(intensity[places], expected["lambda"], rtol=0, atol=tolerance)
        check(SHRINK[order](x, targets, loss, intensity=intensity).estimate, entry, case, tolerance)


@each_case
def test_exponential_weights(case):
    x, _, entries = load(case)
    for entry in entries["ewma"].values():
        later = entry.get("rows_added_recursively", 0)
        estimate = hm.moments.ewma_comoment(
            x[: len(x) - later], entry["order"], entry["decay"], entry.get("variance_decay")
        )
        if later:
            estimate = hm.moments.ewma_update(estimate, x[-later:], entry["decay"])
        check(estimate, entry, case, 1e-8)
