"""Standard errors and tests, on the two-point mixture, whose density SciPy can give."""

import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from jax.flatten_util import ravel_pytree
from statsmodels.discrete.discrete_model import Logit
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import hmoments_jax as hm
from hmoments_jax import Status
from hmoments_jax.models.mixtures import information as module
from hmoments_jax.models.mixtures.charts import changed
from hmoments_jax.models.mixtures.hypotheses import _spanning_fits, _spanning_tests
from hmoments_jax.models.mixtures.information import information
from hmoments_jax.numerics import chunks
from tests.contract.case import Case
from tests.contract.test_contract import check_traces_on_a_mesh
from tests.models.mixtures import samples
from tests.support import assert_close, compilations

pytestmark = pytest.mark.slow

X = 100 * samples.two_point()
KEY = jax.random.key(0)
#: Where b, the covariance's triangle, the mean, the probability and the ratio lie in a flat fit.
DISTINCT = [0, 1, 2, 3, 5, 6, 7, 8, 9]


def log_densities(vector, x=X):
    b, sigma, mean, (share, ratio) = vector[:2], vector[[[2, 3], [3, 4]]], vector[5:7], vector[7:]
    weights = np.array([1 - share, share])
    h = np.array([1, ratio]) / (1 - share + share * ratio)
    v = weights @ (h - 1) ** 2
    drift = 2 / (1 + np.sqrt(1 + 4 * v * b @ sigma @ b)) * sigma @ b
    dispersion = sigma - v * np.outer(drift, drift)
    regimes = [scipy.stats.multivariate_normal(mean + (k - 1) * drift, k * dispersion) for k in h]
    return np.log(weights @ [regime.pdf(x) for regime in regimes])


def estimates(fit):
    return np.asarray(ravel_pytree(fit.parameters)[0])[DISTINCT]


def scores(vector, x=X):
    return approx_fprime(vector, log_densities, args=(x,), centered=True)


def curvature(vector):
    return -approx_hess3(vector, lambda each: log_densities(each).sum())


@pytest.fixture(scope="module")
def fit():
    return hm.models.fit_two_point(X)


def test_each_method_equals_finite_differences_in_the_reported_parameters(fit):
    at = estimates(fit)
    many = scores(at, np.asarray(fit.distribution.sample(jax.random.key(1), (200_000,))))
    products, hessian = scores(at).T @ scores(at), curvature(at)
    expected = {
        "outer_product": (products, 1e-6),
        "hessian": (hessian, 1e-4),
        "robust": (hessian @ np.linalg.solve(products, hessian), 1e-4),
        "simulated": (many.T @ many * len(X) / len(many), 0.03),
    }
    assert np.abs(scores(at).sum(axis=0)).max() < 1e-5
    for method, (matrix, tolerance) in expected.items():
        found, covariance = (
            hm.models.standard_errors(fit, method, key=KEY),
            np.linalg.inv(matrix),
        )
        errors = np.sqrt(np.diag(covariance))
        assert found.status == Status.OK
        assert_close(
            np.asarray(ravel_pytree(found.errors)[0])[DISTINCT] / errors, errors**0, tolerance
        )
        block = np.asarray(found.covariance)[np.ix_(DISTINCT, DISTINCT)]
        assert_close(*(m / np.outer(errors, errors) for m in (block, covariance)), 2 * tolerance)


def test_the_symmetry_tests_equal_their_definitions(fit):
    restricted, tests = hm.models.fit_two_point(X, symmetric=True), hm.models.symmetry_tests(fit)
    each = scores(estimates(restricted))
    explained = each.sum(axis=0) @ np.linalg.lstsq(each, np.ones(len(X)))[0]
    ratio = 2 * (fit.log_likelihood - restricted.log_likelihood)
    for test, statistic in (
        (tests.lagrange_multiplier, explained),
        (tests.likelihood_ratio, ratio),
    ):
        assert_close(test.statistic, statistic, 1e-6)
        assert_close(test.p_value, scipy.stats.chi2(2).sf(test.statistic))
        assert test.p_value < 1e-6


def test_the_scores_equal_finite_differences(fit):
    found = hm.models.scores(fit)
    assert jax.tree.map(lambda each: each.shape[1:], found) == jax.tree.map(
        np.shape, fit.parameters
    )
    assert_close(found["covariance"][:, 0, 1], found["covariance"][:, 1, 0])
    flat = np.hstack([np.reshape(each, (len(X), -1)) for each in jax.tree.leaves(found)])
    assert_close(flat[:, DISTINCT] * [1, 1, 1, 2, 1, 1, 1, 1, 1], scores(estimates(fit)), 1e-7)


def test_a_fit_prints_its_estimates_with_robust_errors(fit):
    errors, lines = hm.models.standard_errors(fit, "robust").errors, str(fit).splitlines()
    assert lines[0] == "Independent draws: 1,000 periods of 2 assets, 9 parameters"
    rows = {line.split()[0]: line.split()[1:] for line in lines if line}
    assert rows["asset"] == ["mean", "variance", "b"]
    assert rows["1"][-2:] == [f"{fit.parameters['b'][1]:.4g}", f"({errors['b'][1]:.2g})"]
    assert rows["ratio"] == [f"{fit.parameters['ratio']:.4g}", f"({errors['ratio']:.2g})"]
    assert "has not converged" in str(hm.models.fit_two_point(X, max_evaluations=2))
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), fit)
    assert str(batch) == repr(batch)


def test_the_robust_symmetry_tests_equal_their_definitions(fit):
    at = estimates(hm.models.fit_two_point(X, symmetric=True))
    each, hessian = scores(at), curvature(at)
    u = each[:, :2] - each[:, 5:7] @ np.linalg.solve(hessian[5:7, 5:7], hessian[5:7, :2])
    tests = hm.models.symmetry_tests(fit, "robust")
    explained = u.sum(axis=0) @ np.linalg.lstsq(u, np.ones(len(X)))[0]
    assert_close(tests.lagrange_multiplier.statistic, explained, 1e-5)
    signs = np.resize([1, -1], len(X))
    logit = Logit(signs > 0, signs[:, None] * u).fit(disp=False)
    assert_close(tests.likelihood_ratio.statistic, 2 * (logit.llf + len(X) * np.log(2)), 1e-5)
    assert (tests.status, tests.lagrange_multiplier.p_value < 1e-6) == (Status.OK, True)


def test_the_robust_tests_keep_their_level_where_the_model_is_wrong():
    # The tails are far heavier than those of two normals.
    rng = np.random.default_rng(0)
    x, p_values = rng.standard_t(2.5, X.shape), []
    for _ in range(60):
        fit = hm.models.fit_two_point(x * rng.choice([-1, 1], (len(x), 1)))
        tests = hm.models.symmetry_tests(fit, "robust")
        p_values.append([tests.likelihood_ratio.p_value, tests.lagrange_multiplier.p_value])
    assert scipy.stats.kstest(np.array(p_values), "uniform").pvalue.min() > 0.005


def test_the_robust_tests_trace_on_a_mesh_and_lower_for_cuda():
    def robust(x):
        return hm.models.symmetry_tests(hm.models.fit_two_point(x), "robust")

    check_traces_on_a_mesh(Case("symmetry_tests", robust, (X,)))
    assert "callback" not in jax.export.export(jax.jit(robust), platforms=["cuda"])(X).mlir_module()


def test_robust_spanning_uses_the_sandwich(fit):
    robust, plain = (hm.models.spanning_tests(fit, method) for method in ("robust", "hessian"))
    name, error = "skewness_variance", hm.models.standard_errors(fit, "robust").errors["b"][1]
    assert_close(robust.wald[name].statistic, (fit.parameters["b"][1] / error) ** 2, 1e-7)
    scales = [
        each.likelihood_ratio[name].statistic / each.wald[name].statistic
        for each in (robust, plain)
    ]
    assert_close(*scales)


def test_the_spanning_tests_equal_constrained_searches(fit):
    def restrictions(vector):
        return np.array([vector[6] - vector[3] / vector[2] * vector[5], vector[1]])

    at, tests = estimates(fit), hm.models.spanning_tests(fit, "outer_product")
    assert tests.status == Status.OK
    assert_close(np.hstack([tests.intercept, tests.b]), restrictions(at), 1e-7)
    jacobian = approx_fprime(at, restrictions, centered=True)
    covariance = jacobian @ np.linalg.solve(scores(at).T @ scores(at), jacobian.T)
    for name, part in {"mean_variance": [0], "skewness_variance": [1], "joint": [0, 1]}.items():
        gap = restrictions(at)[part]
        wald = gap @ np.linalg.solve(covariance[np.ix_(part, part)], gap)
        best = scipy.optimize.minimize(
            lambda vector: -log_densities(vector).mean(),
            at,
            method="SLSQP",
            bounds=[(each - 0.15, each + 0.15) for each in at[:-1]] + [(2, 20)],
            constraints={"type": "eq", "fun": lambda vector, part=part: restrictions(vector)[part]},
            tol=1e-13,
        )
        ratio = 2 * (fit.log_likelihood + len(X) * best.fun)
        for test, statistic in ((tests.wald[name], wald), (tests.likelihood_ratio[name], ratio)):
            assert_close(test.statistic, statistic, 1e-5)
            assert test.degrees_of_freedom == len(part)


@pytest.mark.parametrize("local", [0, 1, 2])
def test_a_fit_that_a_more_restricted_one_beats_is_reported(fit, local):
    fits = _spanning_fits(fit._optimum.problem, 1)
    matrix = information(fits[0]._optimum, "outer_product", None, 0)
    fits[local] = changed(fits[local], log_likelihood=fits[3].log_likelihood - 1)
    assert _spanning_tests(fit, fits, matrix, 1).status == Status.NOT_CONVERGED


def test_true_nulls_are_rejected_at_about_their_level():
    b = np.array([-25.0, 0.0])
    spanned = 0.004 * samples.covariance(1.0, b)[0] / samples.covariance(1.0, b)[0, 0]
    p_values = []
    for seed in range(100):
        symmetry = hm.models.symmetry_tests(
            hm.models.fit_two_point(samples.two_point(seed, b=0 * b))
        )
        fit = hm.models.fit_two_point(samples.two_point(seed, b=b, mean=spanned))
        spanning = hm.models.spanning_tests(fit, "outer_product")
        assert symmetry.status == spanning.status == Status.OK
        tests = [symmetry.likelihood_ratio, symmetry.lagrange_multiplier]
        tests += [*spanning.wald.values(), *spanning.likelihood_ratio.values()]
        p_values.append([float(test.p_value) for test in tests])
    for column in np.transpose(p_values):
        assert scipy.stats.kstest(column, "uniform").pvalue > 0.005
        assert scipy.stats.binomtest(np.sum(column < 0.1), len(column), 0.1).pvalue > 0.005


def test_a_parameter_that_is_held_has_no_error():
    errors = hm.models.standard_errors(hm.models.fit_two_point(X, symmetric=True)).errors
    assert not errors["b"].any()
    assert errors["mean"].all()


def test_bad_requests_are_refused(fit):
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), fit)
    for ask in (hm.models.standard_errors, hm.models.symmetry_tests, hm.models.spanning_tests):
        for arguments, message in [
            ((fit.distribution,), "Pass the result of"),
            ((batch,), "jax.vmap"),
            ((fit, "sandwich"), "Unknown method"),
            ((fit, "simulated"), "Pass key="),
        ]:
            with pytest.raises(ValueError, match=message):
                ask(*arguments)
    with pytest.raises(ValueError, match="holds b at 0"):
        hm.models.symmetry_tests(hm.models.fit_two_point(X, symmetric=True))
    with pytest.raises(ValueError, match="2 assets in all"):
        hm.models.spanning_tests(fit, added=2)


def test_the_size_of_a_chunk_changes_no_simulated_path(fit, monkeypatch):
    optimum = fit._optimum
    size = ravel_pytree(optimum.point)[0].size
    elements = 8 * X.size * size
    group = 2**21 // elements  # release 0.1.0 drew whole groups of this size on a CPU
    asked, keys = group + 1, jax.random.split(KEY, (2, group)).ravel()

    # A cheap stand-in for the scores, which any other path or count of paths would change.
    def products(_, z):
        return jax.numpy.pad(z[: len(X)].T @ z[: len(X)], (0, size - 2))

    def anew(plain=module._over_paths.__wrapped__):
        return jax.jit(lambda *arguments: plain(*arguments), static_argnums=3)

    model = optimum.problem.model(optimum.stage, optimum.point)
    paths = jax.jit(jax.vmap(lambda key: model.sample(key, (len(X),))))(keys)
    expected = np.pad(np.einsum("sti,stj->ij", paths, paths) / len(keys), (0, size - 2))
    monkeypatch.setattr(module, "_score_products", products)
    for budget in (2**21, 2**25, (group - 1) * elements):  # a CPU, a GPU, and a padded last chunk
        monkeypatch.setattr(chunks, "by_device", lambda *_, budget=budget: budget)
        monkeypatch.setattr(module, "_over_paths", anew())
        assert_close(jax.jit(lambda key: module._simulated(optimum, key, asked))(KEY), expected)
    monkeypatch.setattr(module, "_over_paths", anew())
    assert_close(module._simulated(optimum, KEY, asked), expected)  # with padded rows and paths


def test_tables_of_similar_length_share_all_programs(fit):
    def everything(fit):
        for method in "simulated", "robust":
            hm.models.standard_errors(fit, method, key=KEY)
            hm.models.symmetry_tests(fit, method, key=KEY)

    everything(fit)
    with compilations() as lowered:
        everything(shorter := hm.models.fit_two_point(X[:-3]))
    assert not lowered
    np.testing.assert_array_equal(shorter._optimum.problem.x, X[:-3])
