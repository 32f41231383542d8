"""``hmoments fit``."""

import functools
from operator import getitem
from typing import TYPE_CHECKING, Annotated, Any, Literal

from hmoments_jax.cli import common, compiling
from hmoments_jax.cli.common import figure, option, with_error
from hmoments_jax.cli.reading import Reading
from hmoments_jax.core.errors import InputError

if TYPE_CHECKING:
    import jax
    import numpy as np

    from hmoments_jax.distributions import NormalMixture
    from hmoments_jax.models import LikelihoodFit, SymmetryTests

FamilyName = Literal[
    "gh", "nig", "skew_t", "normal_gamma", "hyperbolic", "laplace", "two_point", "gaussian"
]

#: Up to so many returns, and scored rows times assets³, a fit is quicker without optimising.
_SMALL_FIT, _FEW_SCORES = 20_000, 30_000_000

_TESTS = ("likelihood_ratio", "lagrange_multiplier")
_FIGURES = {"mean": ".3%", "std": ".3%", "skewness": ".3f"}
_FIGURES |= {"value_at_risk": ".2%", "expected_shortfall": ".2%"}
_LABELS = {"mean_variance": "mean-variance", "skewness_variance": "skewness-variance"}


def _label(key: str) -> str:
    return _LABELS.get(key, key.replace("_", " "))


def _quality(fitted: "LikelihoodFit") -> dict[str, Any]:
    names = "log_likelihood", "parameter_count", "aic", "bic", "finite_moments", "on_boundary"
    found = {name: getattr(fitted, name).item() for name in (*names, "converged")}
    return found | {"status": common.status_name(fitted.status)}


def _by_asset(values: "jax.Array | np.ndarray", names: list[str]) -> float | dict[str, object]:
    """A number, or nested dictionaries with a level of assets per axis."""
    if not values.ndim:
        return float(values)
    return {name: _by_asset(value, names) for name, value in zip(names, values, strict=True)}


def _inference(
    fitted: "LikelihoodFit", names: list[str], symmetric: bool, method: str, **options: Any
) -> dict[str, Any]:
    """Standard errors and the tests of symmetry, which mean nothing away from a maximum."""
    import jax

    from hmoments_jax.models import standard_errors
    from hmoments_jax.models.mixtures.hypotheses import symmetry_tests_by

    found: dict[str, Any] = {"standard_errors": None, "symmetry": None}
    if not fitted.converged:
        return found
    errors = jax.device_get(standard_errors(fitted, method, **options))
    found["standard_errors"] = {
        "method": method,
        "status": common.status_name(errors.status),
        "parameters": {key: _by_asset(value, names) for key, value in errors.errors.items()},
    }

    def as_dict(tests: "SymmetryTests") -> dict[str, Any]:
        figures = {key: vars(getattr(tests, key)) for key in _TESTS}
        return figures | {"status": common.status_name(tests.status)}

    if not symmetric:
        tests = jax.device_get(symmetry_tests_by(fitted, [method, "robust"], **options))
        found["symmetry"] = as_dict(tests[method]) | {"robust": as_dict(tests["robust"])}
    return found


def _next_period(
    law: "NormalMixture",
    finite_moments: int,
    names: list[str],
    symmetric: bool,
    alpha: float,
    risk_free: float,
) -> dict[str, Any]:
    """The law of each asset, of equal weights, and of the risky funds at the same deviation."""
    import jax
    import numpy as np

    from hmoments_jax.portfolio import ThreeFundFrontier
    from hmoments_jax.risk import tail_risk

    p, skewed = len(names), finite_moments >= 3
    weights = {"equal": np.full(p, 1 / p)}
    if skewed:
        frontier = ThreeFundFrontier(law, risk_free=risk_free)
        std = np.sqrt(np.mean(np.asarray(law.covariance)))  # of equal weights
        weights["mean_variance"] = np.asarray(frontier.mean_variance(std).weights)
        if not symmetric:
            weights["skewness_variance"] = np.asarray(frontier.skewness_variance(std).weights)

    stacked = np.vstack([np.eye(p), *weights.values()])
    cash, laws = (1 - stacked.sum(axis=1)).round(14), law.portfolio(stacked)
    moments, risk = jax.device_get((laws.moments(), tail_risk(laws, alpha)))
    rows = [
        {
            "mean": moments.mean[i] + interest,
            "std": moments.std[i],
            "skewness": moments.skewness[i] if skewed else np.nan,
            "value_at_risk": risk.value_at_risk[i] - interest,
            "expected_shortfall": risk.expected_shortfall[i] - interest,
            "status": common.status_name(risk.status[i]),
        }
        for i, interest in enumerate(cash * risk_free)
    ]
    return {
        "assets": dict(zip(names, rows[:p], strict=True)),
        "portfolios": {
            key: {"weights": _by_asset(stacked[i], names), "cash": cash[i], **rows[i]}
            for i, key in enumerate(weights, p)
        },
    }


def _stand_in(family: str, assets: int) -> "NormalMixture":
    """A law of the kind that a fit will give, for which the same programs serve."""
    import numpy as np

    from hmoments_jax.distributions import GeneralizedHyperbolic, NormalMixture, TwoPointMixing

    vector, covariance = np.full(assets, 0.01), np.eye(assets) / 100
    if family == "two_point":
        return NormalMixture(vector, covariance, vector, TwoPointMixing(0.2, 4.0))
    return GeneralizedHyperbolic(vector, covariance, vector, -0.5, 1.0)


def _warn(fitted: "LikelihoodFit", moments: int) -> None:
    from hmoments_jax.core.status import Status

    status = Status(int(fitted.status))
    if not fitted.converged:
        common.note(
            f"Warning: {status.message}. The figures are those of the last step, and have no "
            "standard errors or tests. Try another --family."
        )
    if int(fitted.distribution.status) == Status.POOR_FIT:
        common.note(
            f"Warning: {Status.POOR_FIT.message}, so doubt the figures of portfolios. Try "
            "--family nig, fewer assets, or --dynamic with --correlated."
        )
    if int(fitted.finite_moments) < 3:
        common.note(
            "Warning: the fitted law has no third moment, so it has no skewness and no frontier. "
            "Use --family nig, which has every moment, or --moments 3."
        )
    elif moments > 2 and fitted.on_boundary:
        common.note(
            "Warning: the fit lies on a bound. If --moments set it, the skewness reflects that "
            "bound more than the returns. --family nig has every moment."
        )


def _print_estimates(result: dict[str, Any]) -> None:
    errors = result["standard_errors"]

    def cell(*path: str) -> str:
        value = functools.reduce(getitem, path, result["parameters"])
        error = functools.reduce(getitem, path, errors["parameters"]) if errors else 0
        return with_error(value, error, ".4g", ".2g") if error else figure(value, ".4g")

    vectors = [key for key, value in result["parameters"].items() if isinstance(value, dict)]
    vectors = [key for key in vectors if key != "correlation"]
    vectors.sort(key=lambda key: (key != "mean", key == "b"))
    common.print_table(
        "Estimates",
        ["asset", *("variance" if key == "covariance" else _label(key) for key in vectors)],
        (
            [name, *(cell(key, *[name] * (1 + (key == "covariance"))) for key in vectors)]
            for name in result["assets"]
        ),
    )
    if "correlation" in result["parameters"]:
        names = list(result["assets"])
        rows = (
            [a, *(figure(result["parameters"]["correlation"][a][b], ".2f") for b in names)]
            for a in names
        )
        common.print_table("The correlation of the assets' own shocks", ["asset", *names], rows)
    numbers = [key for key, value in result["parameters"].items() if not isinstance(value, dict)]
    shared = [[_label(key), cell(key)] for key in numbers]
    if shared:
        common.print_table("Common to all assets", ["parameter", "estimate"], shared)
    if errors:
        common.say()
        common.say(
            f"Standard errors ({_label(errors['method'])}, status {errors['status']}) are in "
            "parentheses. What is fixed or on a bound has none."
        )


def _print_symmetry(tests: dict[str, Any], method: str) -> None:
    rows = [("robust", tests["robust"]["lagrange_multiplier"], tests["robust"]["status"])]
    if method != "robust":
        rows += [(_label(key), tests[key], tests["status"]) for key in _TESTS]
    common.print_table(
        "Tests of symmetry, b = 0",
        ["test", "statistic", "degrees of freedom", "p-value", "status"],
        (
            [name, *map(figure, test.values(), (".2f", ".0f", ".4f")), status]
            for name, test, status in rows
        ),
    )
    if method != "robust":
        common.say()
        common.say(
            "Rely on the robust test. The others reject too often unless the model is right."
        )


def _print_next_period(result: dict[str, Any]) -> None:
    portfolios = result["portfolios"]
    if len(portfolios) > 1:
        funds = {_label(key): each for key, each in portfolios.items() if key != "equal"}
        rows = [
            [name, *(figure(fund["weights"][name]) for fund in funds.values())]
            for name in result["assets"]
        ]
        rows.append(["cash", *(figure(fund["cash"]) for fund in funds.values())])
        title = "The funds that span the frontier with cash, each as volatile as equal weights"
        common.print_table(title, ["asset", *funds], rows)
    entries = [*result["assets"].items(), *((_label(k), v) for k, v in portfolios.items())]
    columns = {key: (_label(key), form) for key, form in _FIGURES.items()}
    if any(entry["status"] != "ok" for _, entry in entries):
        columns["status"] = "status", ""
    title = f"The next period, with a tail probability of {100 * result['alpha']:g}%"
    common.print_figures(title, "", entries, columns)


def _show(result: dict[str, Any]) -> None:
    n, p = result["n"], result["p"]
    common.say(f"{n:,} periods of {p:,} asset{'s' * (p > 1)}, from {result['source']}")
    common.print_table(
        "Maximum likelihood, for "
        + ("a dynamic model" if result["dynamic"] else "independent draws"),
        ["family", "log-likelihood", "parameters", "AIC", "BIC", "moments", "status"],
        (
            [
                name,
                figure(row["log_likelihood"], ",.2f"),
                row["parameter_count"],
                *(figure(row[key], ",.2f") for key in ("aic", "bic")),
                f"{row['finite_moments']}{'+' * (row['finite_moments'] == 4)}",
                row["status"],
            ]
            for name, row in ({result["family"]: result} | result["comparison"]).items()
        ),
    )
    _print_estimates(result)
    if result["symmetry"]:
        _print_symmetry(result["symmetry"], result["standard_errors"]["method"])
    _print_next_period(result)


def fit(
    file: common.File = None,
    family: Annotated[FamilyName, option("The law of the returns, or of their shocks.")] = "gh",
    dynamic: Annotated[
        bool, option("Fit a VAR(1) with one factor and GQARCH variances.", "--dynamic")
    ] = False,
    correlated: Annotated[
        bool, option("With --dynamic, correlate the assets' own shocks too.", "--correlated")
    ] = False,
    symmetric: Annotated[bool, option("Hold the asymmetry b at 0.", "--symmetric")] = False,
    moments: Annotated[int, option("Require moments up to this order.", min=2, max=4)] = 2,
    compare: Annotated[bool, option("List AIC and BIC for every GH family.", "--compare")] = False,
    errors: Annotated[
        Literal["simulated", "hessian", "outer_product", "robust"],
        option("How to estimate the information, for standard errors and the LM test."),
    ] = "simulated",
    simulated_periods: Annotated[int, option("How many periods to simulate.", min=1)] = 20_000,
    alpha: Annotated[float, option("The tail probability of VaR and shortfall.")] = 0.05,
    risk_free: Annotated[float, option("The return on cash per period, as a fraction.")] = 0.0,
    seed: common.Seed = 0,
    *,
    reading: Reading,
    json: common.Json = False,
) -> None:
    """A generalised hyperbolic fit, its errors and tests, its three funds and next period's VaR."""
    if (family, dynamic) == ("gaussian", False):
        raise InputError("--family gaussian is for the dynamic model. Add --dynamic.")
    if (family, dynamic) == ("two_point", True):
        raise InputError("--family two_point is for independent draws. Leave out --dynamic.")
    if correlated and not dynamic:
        raise InputError("--correlated is for the dynamic model. Add --dynamic.")
    compiling.start_jax()
    import jax

    from hmoments_jax.core.inputs import as_floats
    from hmoments_jax.core.plausible import check_rate, periods_a_year
    from hmoments_jax.models import fit_factor_garch, fit_gh, fit_two_point, symmetry_tests
    from hmoments_jax.models.mixtures.families import GH_FAMILIES
    from hmoments_jax.risk.alpha import as_alpha

    # A fit can take a minute, so refuse these first.
    as_alpha(alpha)
    as_floats(risk_free, "--risk-free")
    returns = reading.load(file, example="stocks" if dynamic else "portfolios")
    check_rate(risk_free, periods_a_year(returns))
    names = [str(name) for name in returns.columns]
    scored = len(returns) + simulated_periods * (errors == "simulated")
    small = not dynamic and returns.size <= _SMALL_FIT and scored * len(names) ** 3 <= _FEW_SCORES
    compiling.favour_compiling(small, older_generator=True)

    def fit_family(name: str) -> "LikelihoodFit":
        if name == "two_point":
            return fit_two_point(returns, symmetric=symmetric)
        function = functools.partial(fit_factor_garch, correlated=correlated) if dynamic else fit_gh
        return function(returns, name, symmetric=symmetric, moments=moments)

    others = [name for name in GH_FAMILIES if compare and name != family]
    no_skew = symmetric or family == "gaussian"
    ahead = names, no_skew, alpha, risk_free
    with compiling.rehearsing(
        lambda: _next_period(_stand_in(family, len(names)), 4, *ahead), small
    ):
        fitted, key = fit_family(family), jax.random.key(seed)
        _warn(fitted, moments)
        tested = small and bool(fitted.converged) and not no_skew
        with compiling.rehearsing(lambda: symmetry_tests(fitted, "robust"), tested):
            comparison = {name: _quality(fit_family(name)) for name in others}
            inference = _inference(
                fitted, names, no_skew, errors, key=key, periods=simulated_periods
            )
        compiling.favour_compiling(len(names) ** 2 <= compiling.SMALL_TABLE)  # for the law alone
        next_period = _next_period(fitted.distribution, int(fitted.finite_moments), *ahead)
    estimates = jax.device_get(fitted.parameters)
    result = {
        "source": returns.attrs["source"],
        "n": len(returns),
        "p": len(names),
        "family": family,
        "dynamic": dynamic,
        "correlated": correlated,
        **_quality(fitted),
        "comparison": comparison,
        "parameters": {name: _by_asset(value, names) for name, value in estimates.items()},
        **inference,
        "alpha": alpha,
        "risk_free": risk_free,
        **next_period,
    }
    (common.print_json if json else _show)(result)
