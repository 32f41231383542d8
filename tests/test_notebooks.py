"""The notebooks can be read unrun. ``make notebooks`` runs them."""

import hashlib
import json
import re

import pytest

from tests.support import ROOT

RERUN = "run .venv/bin/python notebooks/run.py --save notebooks"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_small_and_holds_the_outputs_of_its_code(path):
    assert path.stat().st_size < 400_000
    notebook = json.loads(path.read_text(encoding="utf-8"))
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    code = "".join("".join(cell["source"]) for cell in cells)
    assert notebook["metadata"]["code_digest"] == hashlib.sha256(code.encode()).hexdigest(), RERUN
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1)), RERUN
    outputs = [each for cell in cells for each in cell["outputs"]]
    assert [each.get("data", {}).pop("image/png", None) for each in outputs] != [None] * len(
        outputs
    )
    assert not any(
        each["output_type"] == "error" or each.get("name") == "stderr" for each in outputs
    )
    assert not re.search(r"(?<![\w<.])/\w+/\w|[A-Z]:\\\\|site-packages", json.dumps(notebook))
