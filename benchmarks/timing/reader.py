"""Time and memory of ``hm.read_returns`` as files grow, beside pandas' bare parsers.

Each reading runs in a new process. Times are CPU seconds, and memory is the growth of the peak.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import print_machine, print_table

DAYS = 1000
SCRIPT = """
import sys, time
import pandas as pd
from benchmarks.harness import own_peak
from hmoments_jax import read_returns
path = sys.argv[1]
before, start = own_peak(), time.process_time()
read_returns(path)
print(time.process_time() - start, own_peak() - before)
start = time.process_time()
{bare}
print(time.process_time() - start)
"""
#: How to write a table, pandas' call to parse the file, and the numbers of assets.
FORMATS = {
    "wide CSV": (lambda table, path: table.to_csv(path), "pd.read_csv(path)", (250, 1000, 4000)),
    "long CSV": (
        lambda table, path: table.melt(var_name="ticker", ignore_index=False).to_csv(path),
        "pd.read_csv(path)",
        (250, 1000),
    ),
    "CSV, dates across": (lambda table, path: table.T.to_csv(path), "pd.read_csv(path)", (1000,)),
    "Parquet": (lambda table, path: table.to_parquet(path), "pd.read_parquet(path)", (1000, 4000)),
    "Excel": (
        lambda table, path: table.to_excel(path, engine="openpyxl"),
        "pd.read_excel(path, engine='calamine')",
        (50, 200),
    ),
}


def measured(name, assets, folder):
    write, bare, _ = FORMATS[name]
    values = np.random.default_rng(0).normal(0, 0.01, (DAYS, assets)).round(6)
    table = pd.DataFrame(values, pd.bdate_range("2000-01-03", periods=DAYS, name="date"))
    path = folder / ("returns.xlsx" if name == "Excel" else "returns")
    write(table.add_prefix("Asset "), path)
    command = [sys.executable, "-c", SCRIPT.format(bare=bare), path]
    seconds, memory, parser = map(float, subprocess.check_output(command).split())
    figures = seconds, seconds / values.size * 1e6, parser
    size = f"{path.stat().st_size / 1e6:.1f}"
    return [name, f"{values.size:,}", size, *(f"{x:.2f}" for x in figures), f"{memory * 1e3:.0f}"]


def main():
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            measured(name, assets, Path(folder))
            for name, (*_, sizes) in FORMATS.items()
            for assets in sizes
        ]
    header = ["format", "returns", "file (MB)", "time (s)", "µs a return", "pandas' parser (s)"]
    print_table([*header, "memory (MB)"], rows)


if __name__ == "__main__":
    main()
