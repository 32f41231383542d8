"""What a newcomer waits for: the import, the help, and the report with and without a cache."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks import harness


def seconds(*arguments, **variables):
    """The least of three runs of Python, each in a new process."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")} | variables

    def once():
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], env=environment, check=True, capture_output=True
        )
        return time.perf_counter() - start

    return f"{min(once() for _ in range(3)):.2f}"


def main():
    harness.print_machine()
    command = "-m", "hmoments_jax"
    folders = "distributions", "models", "risk", "portfolio", "studies"
    everything = "\n".join(f"from hmoments_jax.{folder} import *" for folder in folders)
    with tempfile.TemporaryDirectory() as cache:
        rows = [
            ["import jax, numpyro", seconds("-c", "import jax, numpyro")],
            ["import hmoments_jax", seconds("-c", "import hmoments_jax")],
            [
                "… and every numerical folder",
                seconds("-c", everything),
            ],
            ["hmoments --help", seconds(*command, "--help")],
            ["hmoments report, cold", seconds(*command, "report")],
            ["… with JAX's cache", seconds(*command, "report", JAX_COMPILATION_CACHE_DIR=cache)],
        ]
    harness.print_table(["Work", "Seconds"], rows)


if __name__ == "__main__":
    main()
