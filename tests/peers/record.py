"""Store the figures of R's PerformanceAnalytics and ghyp: ``python -m tests.peers.record``."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.support import skewed_returns

FIGURES = Path(__file__).with_name("figures.json")
X = skewed_returns(24, 4)
# With a common volatility, since ghyp's EM stops short of the maximum where tails are light.
LONG = 100 * skewed_returns(1000, 2) * np.random.default_rng(1).lognormal(0, 0.5, (1000, 1))
W = np.array([0.1, 0.2, 0.3, 0.4])
LAW = {
    "lambda": -2.0,
    "chi": 1.5,
    "psi": 0.8,
    "mu": [0.5, 0.2],
    "sigma": [[2.0, 0.5], [0.5, 1.0]],
    "gamma": [-0.6, 0.1],
}

SETUP = """
suppressMessages({library(PerformanceAnalytics); library(ghyp)})
law <- ghyp(law.lambda[1], law.chi[1], law.psi[1], mu = c(law.mu), sigma = law.sigma,
            gamma = c(law.gamma))
mix <- transform(law, multiplier = c(1, 1))
dated <- xts::xts(x, as.Date("2000-01-01") + seq_len(nrow(x)))
component <- function(f, ...) unlist(f(dated, 0.95, portfolio_method = "component", weights = c(w),
                                       ...)[1:2])
fit <- function(f) logLik(f(long, silent = TRUE, reltol = 1e-15, abstol = 1e-13, nit = 9999))
"""
CALLS = {
    "coskewness": "M3.MM(x, as.mat = FALSE)",
    "unbiased coskewness": "M3.MM(x, unbiased = TRUE, as.mat = FALSE)",
    "cokurtosis": "M4.MM(x, as.mat = FALSE)",
    **{
        f"{target} {order}": f"M{order}.struct(x, '{name}', rowMeans(x), as.mat = FALSE)"
        for target, name in (("iid", "IndepId"), ("one_factor", "observedfactor"))
        for order in (3, 4)
    },
    "ewma": "M3.ewma(x, 0.9, as.mat = FALSE)",
    "shrunk 2": "with(M2.shrink(x, c(1, 2)), c(lambda, A, b))",
    "shrunk 3": "with(M3.shrink(x, c(1, 2, 6), unbiasedMSE = TRUE), c(lambda, A, b))",
    "shrunk 4": "with(M4.shrink(x, c(1, 2)), c(lambda, A, b))",
    **{
        f"{method} {measure}": f"component({measure}, method = '{method}')"
        for method in ("gaussian", "modified")
        for measure in ("VaR", "ES")
    },
    **{
        f"{method} {measure} of each": f"{measure}(dated, 0.95, method = '{method}')"
        for method in ("gaussian", "modified")
        for measure in ("VaR", "ES")
    },
    "historical VaR of each": "VaR(dated, 0.95, method = 'historical')",
    "backtest": "unlist(VaR.backtest(long[, 1] / 100, rep(-0.08, nrow(long)), 0.95))",
    "log density": "dghyp(long[1:7, ], law, logvalue = TRUE)",
    "quantile": "qghyp(0.05, mix, root.tol = 1e-13, rel.tol = 1e-12, abs.tol = 1e-13)",
    "nig likelihood": "fit(fit.NIGmv)",
}


def record(folder):
    arrays = {"x": X, "long": LONG, "w": W} | {f"law.{name}": each for name, each in LAW.items()}
    lines = []
    for name, array in arrays.items():
        np.savetxt(folder / name, np.atleast_1d(array), "%.17g")
        lines.append(f"{name} <- as.matrix(read.table('{name}'))")
    lines += [SETUP, "cat(format(packageVersion('PerformanceAnalytics')), "]
    lines += ["format(packageVersion('ghyp')), '\\n')"]
    lines += [f"cat(sprintf('%.17g', {call}), '\\n')" for call in CALLS.values()]
    (folder / "run.R").write_text("\n".join(lines))
    printed = subprocess.check_output(["Rscript", "run.R"], cwd=folder, text=True)
    versions, *rows = printed.splitlines()
    figures = {name: list(map(float, row.split())) for name, row in zip(CALLS, rows, strict=True)}
    about = {"versions": versions.split(), "table sums": [X.sum(), LONG.sum()]}
    entries = (f'"{name}": {json.dumps(each)}' for name, each in (about | figures).items())
    FIGURES.write_text("{\n" + ",\n".join(entries) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
