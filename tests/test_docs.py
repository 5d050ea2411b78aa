import json
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_the_reference_is_current():
    script = runpy.run_path(ROOT / "docs" / "write_reference.py")
    assert script["PAGE"].read_text("utf-8") == script["page"]()


@pytest.mark.parametrize(
    "code", re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "guide.md").read_text(), re.DOTALL), ids=lambda _: ""
)
def test_the_guides_examples_converge(code):
    exec(code, names := {"__name__": "guide"})
    assert names["fit"].verdict.converged


def test_the_notebook_runs():
    cells = json.loads((ROOT / "notebooks" / "first_assessment.ipynb").read_text())["cells"]
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), names := {})
    assert names["fit"].verdict.converged
