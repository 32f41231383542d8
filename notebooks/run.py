"""Run the notebooks from top to bottom, each in a fresh kernel. Only --save writes anything."""

import argparse
import base64
import hashlib
import io
import os
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from PIL import Image


def execute(path):
    """The notebook with its outputs. The first cell that fails raises."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        # With no folders to search, the kernel is this Python. IPC needs no open port.
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if os.name == "posix":
            manager.transport, manager.ip = "ipc", f"{folder}/kernel"
        client = nbclient.NotebookClient(
            notebook, manager, timeout=1800, startup_timeout=300, coalesce_streams=True
        )
        return client.execute(cwd=folder, cleanup_kc=True)


def _smaller(picture):
    """A plot in a palette of its main colours, which takes a third of the room."""
    image, file = Image.open(io.BytesIO(base64.b64decode(picture))), io.BytesIO()
    palette = image.convert("RGB").quantize(
        128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
    )
    palette.save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def _is_progress(output):
    """Whether it is a progress bar that has wiped itself out."""
    return output.get("name") == "stderr" and not output.text.strip()


def for_reading(notebook):
    """Without timings and progress bars, and with a digest of the code that gave the outputs."""
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in cells:
        cell.metadata.pop("execution", None)
        cell.outputs = [each for each in cell.outputs if not _is_progress(each)]
        for data in (each.get("data", {}) for each in cell.outputs):
            if "image/png" in data:
                data["image/png"] = _smaller(data["image/png"])
    code = "".join(cell.source for cell in cells)
    notebook.metadata["code_digest"] = hashlib.sha256(code.encode()).hexdigest()
    return notebook


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all in this folder")
    parser.add_argument("--save", type=Path, metavar="DIR", help="write them there, with outputs")
    options = parser.parse_args()
    if options.save:
        options.save.mkdir(parents=True, exist_ok=True)
    for path in options.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        print(path.name, end=" ", flush=True)
        start, notebook = time.perf_counter(), execute(path)
        print(f"ran in {time.perf_counter() - start:.0f} s")
        if options.save:
            nbformat.write(for_reading(notebook), options.save / path.name)


if __name__ == "__main__":
    main()
