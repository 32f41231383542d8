"""A result of each kind, and what can be asked of it.

``python -m tests.storage.record`` writes the files of today's format version. Run it once for each
new version, and never change the files of an older one.
"""

import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import hmoments_jax as hm
from hmoments_jax.storage import archive, kinds

W = np.array([0.5, 0.3, 0.2])
HELD = {"oil": 0.2, "bank": 0.5, "gold": 0.3}


def returns():
    rng = np.random.default_rng(0)
    mixing = rng.gamma(3, 1 / 3, (120, 1))
    shocks = rng.standard_normal((120, 3)) * mixing**0.5 + (1 - mixing) * [1.0, -0.3, 0.7]
    dates = pd.date_range("2010-01-31", periods=120, freq="ME")
    return pd.DataFrame(0.005 + 0.04 * shocks, dates, ["bank", "gold", "oil"])


def rule(past):
    if len(past) == 108:
        raise ArithmeticError("no <b>luck</b>")
    return W


def results():
    x = returns()
    data = hm.labelled(x, coskewness=["zero", "groups"], groups=["paper", "real", "real"])
    ragged = x.assign(oil=x["oil"].where(x.index > "2011"))
    fit, dynamic = data.fit_gh("nig"), data.fit_factor_garch("gaussian")
    run = data.backtest(lambda past: rule(past.returns), 96, every=6, expanding=True, costs=0.001)
    best = data.optimize(upper=0.4)
    return {
        "estimate": data.comoments(),
        "estimate-with-gaps": hm.estimate(ragged, missing="keep"),
        "shrinkage": hm.shrink_coskewness(x),
        "cornish-fisher": hm.CornishFisher(0.0, 1.0, -1.0, 1.0),
        "skew-t": hm.distributions.SkewT(6.0, 0.8),
        "mixture": fit.result.distribution,
        "fit": fit.result,
        "two-point-fit": data.fit_two_point().result,
        "forecast": data.forecast().result,
        "optimum": best.result,
        "backtest": run.result,
        "labelled": data,
        "labelled-fit": fit,
        "labelled-dynamic-fit": dynamic,
        "labelled-law": fit.given({"gold": -0.1}),
        "labelled-forecast": data.forecast(),
        "labelled-optimum": best,
        "labelled-frontier": data.efficient_frontier(points=3),
        "labelled-backtest": run,
    }


def shortfall(source):
    return hm.expected_shortfall(source, weights=W)


def errors(fit):
    return hm.models.standard_errors(fit, "outer_product").errors["mean"]


#: Figures that need all of a result, its hidden parts too.
USES = {
    "estimate": lambda m: m.portfolio(W),
    "estimate-with-gaps": lambda m: m.portfolio(W),
    "shrinkage": lambda s: [*s.intensity, s.estimate.portfolio(W)],
    "cornish-fisher": lambda law: [law.icdf(0.01), law.status],
    "skew-t": lambda law: law.log_prob(0.3),
    "mixture": lambda law: law.log_prob(W / 10),
    "fit": errors,
    "two-point-fit": errors,
    "forecast": shortfall,
    "optimum": lambda best: [*best.weights, *best.multipliers.upper, best.objective],
    "backtest": lambda run: [hm.portfolio.performance(run, 12).sharpe_ratio, run.errors[0][0]],
    "labelled": lambda data: [*data.moments(HELD).iloc[0], *data.intensities()],
    "labelled-fit": lambda fit: fit.periods.loc["2015-01-31"],
    "labelled-dynamic-fit": lambda fit: fit.periods.loc["2015-01-31"],
    "labelled-law": lambda law: law.matrix().loc["oil"],
    "labelled-forecast": lambda f: f.scenarios["gold"].std(),
    "labelled-optimum": lambda best: best.weights["oil"],
    "labelled-frontier": lambda frontier: frontier.weights["oil"],
    "labelled-backtest": lambda run: run.performance()[["sharpe_ratio", "periods_per_year"]],
}


def figures(name, result):
    return np.array(USES[name](result), float).ravel().tolist()


def fields():
    return {name: kinds.field_names(kinds.class_named(name)) for name in sorted(kinds.HOMES)}


def main():
    jax.config.update("jax_enable_x64", True)
    folder, made = Path(__file__).parent / f"version_{archive.VERSION}", results()
    folder.mkdir(exist_ok=True)
    for name, result in made.items():
        hm.save(folder / f"{name}.hm", result)
    expected = {name: figures(name, result) for name, result in made.items()}
    for name, content in {"figures": expected, "fields": fields()}.items():
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
