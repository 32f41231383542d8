"""Run the notebooks from top to bottom, each in a fresh kernel. They are left as they are."""

import argparse
import os
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager


def execute(path):
    """The notebook with its outputs. The first cell that fails raises."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        # With no folders to search, the kernel is this Python. IPC needs no open port.
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if os.name == "posix":
            manager.transport, manager.ip = "ipc", f"{folder}/kernel"
        client = nbclient.NotebookClient(notebook, manager, timeout=1800, startup_timeout=300)
        return client.execute(cwd=folder, cleanup_kc=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all in this folder")
    parser.add_argument("--save", type=Path, metavar="DIR", help="keep copies with their outputs")
    options = parser.parse_args()
    if options.save:
        options.save.mkdir(parents=True, exist_ok=True)
    for path in options.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        print(path.name, end=" ", flush=True)
        start, notebook = time.perf_counter(), execute(path)
        print(f"ran in {time.perf_counter() - start:.0f} s")
        if options.save:
            nbformat.write(notebook, options.save / path.name)


if __name__ == "__main__":
    main()
