"""Table 1 of Boudt, Cornilly and Verdonck over ten runs, since a few samples decide each cell.

Pass EDHEC's monthly hedge fund indices as a file to add the paper's calibration on them.
"""

import sys

import jax
import pandas as pd

import hmoments_jax as hm
from benchmarks.harness import print_table

PERIODS = (10, 20, 30, 50, 100, 250, 500, 1000)
RUNS, SAMPLES = 10, 10_000
FACTORS = ["Long/Short Equity", "Global Macro", "Relative Value", "Event Driven"]


def runs(model, assets):
    runners = (hm.studies.Runner(jax.random.key(seed), SAMPLES) for seed in range(RUNS))
    return pd.concat(
        pd.DataFrame(hm.studies.prial_study(run, model, PERIODS, assets)) for run in runners
    )


def spread(values):
    """The median, and the 10% and 90% quantiles."""
    return "{:z.0f} ({:z.0f} to {:z.0f})".format(*values.quantile([0.5, 0.1, 0.9])).replace(
        "-", "−"
    )


def show(table):
    print_table(table.reset_index().columns, table.reset_index().to_numpy())


def calibrated(path):
    table = hm.read_returns(path).loc["2006":"2010"]
    funds, factors = table.drop(columns=FACTORS).iloc[:, :5], table[FACTORS]
    return {
        f"EDHEC, {name}": hm.models.fit_factor_model(funds, factors, orthogonalize=choice).model
        for name, choice in (("standardised only", False), ("orthogonalised", True))
    }


def main(path=None):
    whole = runs(hm.studies.prial_design("one_factor", 100), (5, 30, 100))
    cells = whole.groupby(["estimator", "loss", "n", "p"], sort=False)["prial"].agg(spread)
    show(cells.unstack("p").loc[["zero", "iid", "independent", "multi"]])

    print("The multi-target estimator's mean intensities at p = 30:")
    multi = whole.query("estimator == 'multi' and p == 30").filter(regex="^(n|loss|intensity_.*)$")
    show(multi.groupby(["loss", "n"]).mean().round(2))

    print("The zero target with the unbiased loss at p = 5:")
    models = {"skew_t": hm.studies.prial_design("skew_t", 5)} | (calibrated(path) if path else {})
    found = pd.concat({name: runs(model, (5,)) for name, model in models.items()}, names=["design"])
    zero = found.query("estimator == 'zero' and loss == 'unbiased'")
    show(zero.groupby(["n", "design"])["prial"].agg(spread).unstack("design"))


if __name__ == "__main__":
    main(*sys.argv[1:])
