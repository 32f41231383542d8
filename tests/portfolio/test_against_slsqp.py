"""A slice of benchmarks/evidence/solver_comparison.py, and the main job on real returns."""

import numpy as np
import pytest

import hmoments_jax as hm
from benchmarks.evidence.solver_comparison import compare, verdicts
from benchmarks.evidence.solver_problems import problem, tables


@pytest.mark.parametrize(
    ("objective", "mix"),
    [
        ("CRRA, order 4", "bounds"),
        ("CRRA, order 2", "linear"),
        ("least variance", "all"),
        ("own function", "all"),
        ("CRRA, order 3", "bounds"),
        ("shares of variance", "linear"),
    ],
)
@pytest.mark.slow
def test_seeded_problems_are_feasible_and_no_worse(objective, mix):
    for seed in range(12):
        result, violation, lead = compare(*problem(objective, mix, seed))
        assert result.status == hm.Status.OK, seed
        assert result.residual <= 1e-8, seed
        assert violation <= 1e-8, seed
        assert lead >= -1e-8, seed


@pytest.mark.parametrize(
    ("objective", "mix"), [("historical shortfall", "all"), ("Sharpe ratio", "functions")]
)
@pytest.mark.slow
def test_no_status_is_wrong_in_either_type(objective, mix):
    found = [verdict for seed in range(3) for _, verdict, _ in verdicts(objective, mix, seed, 16)]
    assert "tie" in found
    assert set(found) <= {"tie", "no optimum"}


@pytest.mark.parametrize("gamma", [1.0, 10.0, 50.0])
@pytest.mark.parametrize("table", [0, 1], ids=["monthly", "daily"])
def test_real_returns_are_no_worse(table, gamma):
    m = hm.estimate(tables()[table][-120:, -16:], "sample", unbiased=False)
    constraints = hm.Constraints(np.zeros(16), np.full(16, 0.2))
    result, violation, lead = compare(m, hm.CRRA(gamma), constraints)
    assert result.converged
    assert violation <= 1e-14
    assert -1e-10 <= lead < np.inf
