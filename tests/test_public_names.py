"""Editors, type checkers and `help` see every public name and option."""

import ast
import importlib
import inspect
import re
from pathlib import Path

import pytest

import mpi_backend
import pyomo_auction as pa
from mpi_backend.options import OPTION_NAMES, OptionKeywords
from pyomo_auction.entry import SolveKeywords

DOCS = Path(__file__).parent.parent / "docs"
CALLABLES = {
    f"{module.__name__}.{name}": value
    for module in (pa, pa.costs, pa.generators, pa.plots)
    for name in module.__all__
    if callable(value := getattr(module, name))
}


def described(value):
    """The names in the numpydoc sections of a docstring."""
    entries = re.findall(r"^\**(\w+(?:, \w+)*)(?: : .*)?\n    \S", inspect.getdoc(value), re.M)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("module", [pa, pa.generators], ids=lambda module: module.__name__)
def test_a_stub_has_the_names_that_load_on_first_use(module):
    stub = ast.parse(Path(module.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    seen = {
        alias.asname: getattr(importlib.import_module(line.module), alias.name)
        for line in stub.body
        for alias in line.names
    }
    assert seen == {name: getattr(module, name) for name in module.__all__}


def test_every_option_is_typed_and_described():
    assert set(OptionKeywords.__annotations__) == set(OPTION_NAMES)
    assert set(SolveKeywords.__annotations__) <= described(pa.solve)
    page = (DOCS / "options.md").read_text(encoding="utf-8")
    assert set(OPTION_NAMES) <= set(re.findall(r"^\| `(\w+)` \|", page, re.M))


def test_the_reference_lists_every_name():
    page = (DOCS / "reference.md").read_text(encoding="utf-8")
    # `plots.winners` is also a module, so the page names the function inside it.
    listed = {name.replace("winners.", "") for name in re.findall(r"^::: (\S+)$", page, re.M)}
    assert set(CALLABLES) <= listed


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_describes_each_parameter_and_has_an_example(name):
    value = CALLABLES[name]
    assert value.__doc__
    if not (inspect.isclass(value) and issubclass(value, Exception | pa.Status)):
        parameters = {each for each in inspect.signature(value).parameters if each[0] != "_"}
        assert parameters <= described(value)
        assert "Examples\n--------\n>>> " in inspect.getdoc(value)


def test_the_source_points_to_no_page_since_none_is_installed():
    files = [path for each in (pa, mpi_backend) for path in Path(each.__path__[0]).rglob("*.py")]
    assert not [path for path in files if re.search(r"\w\.md\b", path.read_text(encoding="utf-8"))]
