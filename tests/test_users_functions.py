"""A user's function sees present values, compiles only if it is new, and is not kept for ever."""

import dataclasses
import functools
import gc
import subprocess
import sys
import types
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.tree_util import Partial

import hmoments_jax as hm
from hmoments_jax.core.kernel import KEPT_PROGRAMS
from hmoments_jax.core.tracing import trace
from tests.support import ROOT, aligned, assert_close, compilations, skewed_returns

X = skewed_returns(24, 4)
KEY = jax.random.key(0)
FREE = hm.Constraints(lower=None, budget=None)
settings = types.SimpleNamespace(gamma=1.0)


@pytest.fixture
def m():
    return hm.estimate(X, "sample")


def markowitz(gamma):
    return np.linalg.solve(gamma * np.cov(X.T), X.mean(axis=0))


def utility(m, w):
    return w @ m.mean - settings.gamma / 2 * m.covariance.portfolio(w)


class Utility(hm.portfolio.Objective):
    def value(self, m, w):
        return utility(m, w)


@pytest.mark.parametrize("objective", [utility, Utility()], ids=["function", "subclass"])
def test_an_objective_sees_the_present_value_of_a_global(m, objective):
    for settings.gamma in (1.0, 50.0, 1.0):
        assert_close(hm.optimize(m, objective, FREE).weights, markowitz(settings.gamma), 1e-7)


def test_new_lambdas_and_new_numbers_compile_nothing(m):
    def solve(gamma, tilt):
        def objective(m, w):
            return w @ (m.mean + tilt) - gamma / 2 * m.covariance.portfolio(w)

        return hm.optimize(m, objective, FREE).weights

    tilt = np.zeros(4)
    solve(3.0, tilt)
    with compilations() as compiled:
        assert_close(solve(7.5, tilt), markowitz(7.5), 1e-7)
        tilt += X.mean(axis=0)  # in place
        assert_close(solve(7.5, tilt), 2 * markowitz(7.5), 1e-7)
    assert not compiled
    assert_close(jax.jacfwd(solve)(7.5, 0 * tilt), -markowitz(7.5) / 7.5, 1e-6)


def test_an_array_that_a_function_read_may_be_reused():
    table = aligned(X)
    traced = trace(lambda w: jnp.dot(table, w), np.ones(4))
    table[:] = np.nan
    assert_close(traced(np.ones(4)), X.sum(axis=1))


@pytest.mark.parametrize("options", [{}, {"expanding": True, "every": 9}], ids=str)
def test_a_rule_sees_the_present_value_of_a_global(options):
    def weights():
        def rule(window):
            return jnp.full(4, 0.25) / settings.gamma

        return hm.portfolio.backtest(X, rule, 12, **options).weights[0]

    settings.gamma = 1.0
    assert_close(weights(), np.full(4, 0.25))
    with compilations() as compiled:
        settings.gamma = 50.0
        assert_close(np.asarray(weights()), np.full(4, 0.005))
    assert not compiled


def scaled(key):
    return settings.gamma * jax.random.uniform(key)


@pytest.mark.parametrize(
    "run",
    [
        lambda: hm.monte_carlo(scaled, KEY, 4),
        lambda: hm.studies.monte_carlo_summary(scaled, KEY, 4).mean,
        lambda: hm.studies.Runner(KEY, 4)("cell", scaled),
        lambda: jax.vmap(lambda key: hm.monte_carlo(scaled, key, 4))(KEY[None]),
    ],
    ids=["stack", "summary", "runner", "traced"],
)
def test_a_replication_sees_the_present_value_of_a_global(run):
    settings.gamma = 1.0
    first = run()
    settings.gamma = 50.0
    assert_close(run(), 50 * first)


def test_an_equal_replication_compiles_nothing():
    first = hm.monte_carlo(lambda key: 2 * jax.random.uniform(key), KEY, 4)
    with compilations() as compiled:
        assert_close(hm.monte_carlo(lambda key: 2 * jax.random.uniform(key), KEY, 4), first, 0)
    assert not compiled


class Spherical(hm.moments.Target):
    orders = (2,)

    def polynomial(self, statistics, order):
        return hm.Comoment.power_sum(settings.gamma * statistics["included"], 2)


@pytest.mark.parametrize(
    "estimate",
    [
        lambda: hm.moments.structured_comoment(X, 2, Spherical()),
        lambda: hm.shrink_covariance(X, Spherical(), intensity=1.0).estimate,
    ],
    ids=["structured", "shrunk"],
)
def test_a_target_sees_the_present_value_of_a_global(estimate):
    for settings.gamma in (1.0, 50.0):
        assert_close(estimate().dense(), settings.gamma * np.eye(4))
    with compilations() as compiled:
        estimate()
    assert not compiled


def test_estimate_sees_it_too():
    for settings.gamma in (1e-3, 2e-3):
        found = hm.estimate(X, "sample", covariance=Spherical()).covariance
        assert_close(found.dense(), hm.shrink_covariance(X, Spherical()).estimate.dense())


def momentum(window, period=None, current=None):
    return jnp.full(4, period * np.float64(0.01))


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    "rule",
    [
        functools.partial(momentum, period=5),
        Partial(momentum, period=5),
        Partial(functools.partial(momentum, period=5)),
        functools.partial(jax.jit(functools.partial(momentum, period=5))),
    ],
    ids=["functools", "jax", "both", "wrapped"],
)
def test_a_bound_parameter_stands(rule, compiled):
    run = hm.portfolio.backtest(X, rule, 21, compiled=compiled)
    assert_close(run.weights, np.full((3, 4), 0.05))


def test_a_bound_parameter_stands_with_labels_and_a_default_is_still_filled():
    run = hm.labelled(pd.DataFrame(X)).backtest(functools.partial(momentum, period=5), 21)
    assert_close(run.weights, np.full((3, 4), 0.05))
    assert_close(hm.portfolio.backtest(X, momentum, 21).weights[:, 0], [0.21, 0.22, 0.23])


def in_a_loop(c):
    return lambda w: jax.lax.fori_loop(0, 2, lambda _, total: total * c, w)


def in_a_branch(c):
    return lambda w: jax.lax.cond(w[0] > 0, lambda: w * c, lambda: w)


def in_a_jit(c):
    table = np.zeros(2000)
    table[1000] = c  # where a printed array would not show it
    return lambda w: jax.jit(lambda w: w[0] * table)(w)


def in_a_power(c):
    return lambda w: w ** int(c)


def in_an_index(c):
    return lambda w: w[int(c)]


def in_a_forward_rule(c):
    def function(w):
        same = jax.custom_jvp(lambda w: w)
        same.defjvp(lambda primals, moves: (same(*primals), c * moves[0]))
        return same(w)

    return function


def in_a_reverse_rule(c):
    def function(w):
        same = jax.custom_vjp(lambda w: w)
        same.defvjp(lambda w: (w, None), lambda _, pull: (c * pull,))
        return same(w)

    return function


def in_the_rule_of_a_rule(c):
    def function(w):
        same = jax.custom_jvp(lambda w: w)
        same.defjvp(lambda primals, moves: (*primals, in_a_forward_rule(c)(*primals) * moves[0]))
        return same(w)

    return function


def beside_library_rules(c):
    return lambda w: jax.nn.relu(w) + jax.grad(lambda w: jax.nn.softplus(w).sum())(w) ** int(c)


@pytest.mark.parametrize(
    "make",
    [
        *(in_a_loop, in_a_branch, in_a_jit, in_a_power, in_an_index),
        *(in_a_forward_rule, in_a_reverse_rule, in_the_rule_of_a_rule, beside_library_rules),
    ],
)
def test_code_is_equal_only_if_it_computes_the_same(make):
    w = np.arange(1.0, 5)
    first, again, other = (trace(make(c), w) for c in (2.0, 2.0, 3.0))
    assert first.code == again.code
    assert hash(first.code) == hash(again.code)
    assert first.code != other.code
    assert_close(other(w), make(3.0)(jnp.asarray(w)), 0)


@pytest.mark.parametrize(
    "wrap",
    [jax.jit, lambda f: lambda w: jax.pure_callback(f, jax.typeof(w), w)],
    ids=["jit", "host"],
)
def test_code_that_cannot_be_compared_differs(wrap):
    first, other = (trace(wrap(in_a_forward_rule(c)), np.ones(4)) for c in (2.0, 3.0))
    assert first.code != other.code


def test_an_array_is_compared_as_it_was_when_it_was_read():
    table, codes = np.zeros(4), []
    for table[0] in (1.0, 2.0):
        codes.append(trace(jax.jit(lambda w: w * table), np.ones(4)).code)
    assert codes[0] != codes[1]

    device = jnp.ones(4)
    first = trace(jax.jit(lambda w: w * device), np.ones(4)).code
    device.delete()  # as donating it does
    assert first != codes[0]


def test_a_replication_may_return_constants():
    found = hm.monte_carlo(lambda key: {"fine": True, "count": 3, "share": 0.5}, KEY, 2)
    assert jax.tree.map(np.ndarray.tolist, jax.device_get(found)) == {
        "fine": [True, True],
        "count": [3, 3],
        "share": [0.5, 0.5],
    }


@pytest.mark.slow
def test_old_functions_are_let_go():
    def power(k):
        return lambda key: jax.random.key_data(key) ** k

    def compile_one(k):
        job = hm.studies.engine.job.Job(power(k), KEY, 1, None, None, None)
        job.collect(hm.studies.engine.stack.Stack(job.layout, 1))
        return weakref.ref(job.replicate.code)

    codes = [compile_one(k) for k in range(2, KEPT_PROGRAMS + 5)]
    gc.collect()
    assert [code() is None for code in codes] == [True] * 3 + [False] * KEPT_PROGRAMS


MANY_FUNCTIONS = """
import gc, jax, jax.numpy as jnp, numpy as np, hmoments_jax as hm
x = np.random.default_rng(0).normal(0.01, 0.05, (24, 3))
m = hm.estimate(x, "sample")
for k in range(2, 2 + 3 * {kept}):
    {call}
    if (k - 1) % {kept} == 0:
        gc.collect()
        print(len(open("/proc/self/maps").readlines()))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's list of memory maps")
@pytest.mark.parametrize(
    "call",
    [
        "hm.optimize(m, lambda m, w: w @ m.mean - jnp.sum(w**k))",
        "hm.portfolio.backtest(x, lambda window: window[-1] ** k, 12)",
        "hm.portfolio.backtest(x, lambda window: window[-1] ** k, 23, expanding=True)",
    ],
    ids=["objective", "rule", "expanding"],
)
def test_memory_maps_stay_level_however_many_functions_come(call):
    script = MANY_FUNCTIONS.format(call=call, kept=KEPT_PROGRAMS)
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    full, *later = map(int, done.stdout.split())
    assert max(later) < 1.05 * full


class LeastDistance(hm.portfolio.Objective):
    """The distance from a point, whose corner the solver could not cross without help."""

    centre: jax.Array
    minimize = True

    def value(self, m, w):
        return jnp.abs(w - self.centre).sum()

    def adapt_problem(self, m, problem):
        return dataclasses.replace(
            problem,
            rounded=lambda w, width: jnp.hypot(w - self.centre, width).sum(),
            upper=jnp.minimum(problem.upper, settings.gamma),
            status=lambda w: jnp.where(w.max() == settings.gamma, hm.Status.CLIPPED, hm.Status.OK),
        )


def test_an_objective_adapts_its_problem(m):
    centre, settings.gamma = np.array([0.1, 0.2, 0.3, 0.4]), 1.0
    best = hm.optimize(m, LeastDistance(centre))
    assert best.status == hm.Status.OK
    assert_close(best.weights, centre, 1e-8)
    assert best.objective == pytest.approx(0, abs=1e-8)  # the value itself, not the rounded one
    settings.gamma = 0.35
    capped = hm.optimize(m, LeastDistance(centre))
    assert (capped.status, capped.weights[3]) == (hm.Status.CLIPPED, 0.35)
    assert capped.objective == pytest.approx(0.1, abs=1e-8)


def test_a_subclass_of_a_risk_objective_is_solved_by_its_own_value(m):
    class Spread(hm.portfolio.MinimumRisk):
        def value(self, m, w):
            return jnp.sum(w**2)

    assert_close(hm.optimize(m, Spread(), start=np.eye(4)[0]).weights, np.full(4, 0.25), 1e-8)
