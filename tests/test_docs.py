"""Runs the code in the manual, the docstrings and the notebooks."""

import doctest
import importlib
import re
from pathlib import Path

import matplotlib
import nbclient
import nbformat
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(.*?)^```(?:\n\n```output\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for package in ("pyomo_auction", "mpi_backend")
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.fixture(autouse=True)
def _figures_stay_off_screen():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "page"}
    for block, output in EXAMPLE.findall(text):
        exec(compile(block, page.name, "exec"), namespace)
        # Pyomo may log a warning among the output.
        assert " ".join(output.split()) in " ".join(capsys.readouterr().out.split())
    prose = re.sub(r"```.*?```|`.*?`", "", text, flags=re.DOTALL)
    for link in re.findall(r"\]\(([^)#:]+)[)#]", prose):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples(module):
    result = doctest.testmod(importlib.import_module(module))
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_shows_its_pictures_and_draws_them_again(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    stored = kinds_of_output(notebook)
    assert {"image/png", "text/html"} <= stored
    # A warning would put a path of its author's machine in the file.
    assert "stderr" not in stored
    nbclient.NotebookClient(notebook, timeout=380).execute(cwd=tmp_path)
    assert stored <= kinds_of_output(notebook)


def kinds_of_output(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return {kind for output in outputs for kind in output.get("data") or [output.get("name")]}
