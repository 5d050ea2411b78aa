import ast
import doctest
import importlib
import json
import re
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxss as ss

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    path.stem: found
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (found := re.findall(r"```python\n(.*?)```", path.read_text("utf-8"), re.DOTALL))
}
TUTORIAL = EXAMPLES.pop("tutorial")  # which runs as its notebook
WITH_CALLS = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "jaxss").rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]
pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")


def test_the_reference_holds_each_public_name_once():
    listed = []
    for page in (ROOT / "docs" / "reference").glob("*.md"):
        names = re.findall(rf"^::: jaxss\.{page.stem}\.(\w+)$", page.read_text("utf-8"), re.MULTILINE)
        assert sorted(names) == [name for name in dir(getattr(ss, page.stem)) if not name.startswith("_")]
        listed += names
    assert sorted(listed) == sorted(ss.__all__)


def test_every_class_and_public_function_says_what_it_is_for():
    silent = [name for name in ss.__all__ if name != "Quantity" and not getattr(ss, name).__doc__]
    for path in (ROOT / "jaxss").rglob("*.py"):
        classes = (node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ClassDef))
        silent += [f"{path.name}: {node.name}" for node in classes if not ast.get_docstring(node)]
    assert not silent


def test_the_tutorial_and_its_notebook_have_the_same_code():
    cells = json.loads((ROOT / "notebooks" / "update_assessment.ipynb").read_text("utf-8"))["cells"]
    code = ["".join(cell["source"]).replace("../configs", "configs") for cell in cells if cell["cell_type"] == "code"]
    shown = [re.sub(r"\nprint\((.*)\)$", r"\n\1", block.strip()) for block in TUTORIAL]
    assert [cell for cell in code if not cell.endswith(".figure()")] == shown


@pytest.mark.slow
@pytest.mark.parametrize("module", WITH_CALLS)
def test_the_calls_in_docstrings_run(module, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    results = doctest.testmod(importlib.import_module(module), extraglobs={"ss": ss, "np": np, "jnp": jnp})
    assert results.attempted and not results.failed


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(EXAMPLES[page]), names := {"__name__": page})
    assert names["fit"].verdict.converged


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_its_values_display(path, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(shutil.copytree(path.parent, tmp_path / "notebooks"))
    names = {"__name__": path.stem}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            code = ast.parse("".join(cell["source"]))
            shown = code.body.pop().value if isinstance(code.body[-1], ast.Expr) else ast.Constant(0)
            exec(compile(code, path.name, "exec"), names)
            value = eval(ast.unparse(shown), names)
            assert any(getattr(value, method, bool)() for method in ("_repr_png_", "_repr_html_", "__repr__"))
    assert names["fit"].verdict.converged
