"""A family is declared once, and loaded only when it is used."""

import pathlib
import re
import subprocess
import sys

import pytest

import pyomo_auction as pa
from pyomo_auction import registry
from pyomo_auction.graphs.convert import to_graph, to_problem

SOURCE = pathlib.Path(pa.__file__).parent


def families_named(text):
    classes = {name: getattr(getattr(pa, name), "structure", None) for name in pa.__all__}
    by_class = {each for name, each in classes.items() if each and re.search(rf"\b{name}\b", text)}
    return by_class | {each for each in registry.STRUCTURES if re.search(f"[\"']{each}[\"']", text)}


def test_few_files_name_three_families():
    files = [path for path in SOURCE.rglob("*.py") if len(families_named(path.read_text())) >= 3]
    assert SOURCE / "registry.py" in files
    assert len(files) <= 5, files


def test_every_folder_is_registered():
    folders = {path.parent.name for path in SOURCE.glob("families/*/__init__.py")}
    assert folders == set(registry.STRUCTURES)
    with pytest.raises(ValueError, match="not 'matching'"):
        registry.family("matching")


@pytest.mark.parametrize("structure", registry.STRUCTURES)
def test_a_record_has_all_its_parts(structure):
    family = registry.family(structure)
    parts = {
        registry.DetectionPart: family.detection,
        registry.GraphPart: family.graph,
        registry.DisplayPart: family.display,
    }
    if family.has_files:
        parts[registry.FilesPart] = family.files
    for protocol, module in parts.items():
        assert {name for name in vars(protocol) if name[0] != "_"} <= set(vars(module))
    assert all(callable(getattr(pa.generators, name)) for name in family.generator_names)
    assert next(family.warmup_problems())[0].structure == structure


def test_an_assignment_model_loads_no_other_family():
    script = """
import sys, pyomo.environ as pyo, pyomo_auction
def loaded():
    return {n.split(".")[2] for n in sys.modules if n.startswith("pyomo_auction.families.")}
assert not loaded()
m = pyo.ConcreteModel()
m.x = pyo.Var([0, 1], [0, 1], domain=pyo.Binary)
m.cost = pyo.Objective(expr=m.x[0, 0] + 2 * m.x[1, 1])
m.row = pyo.Constraint([0, 1], rule=lambda m, i: sum(m.x[i, :]) == 1)
m.column = pyo.Constraint([0, 1], rule=lambda m, j: sum(m.x[:, j]) == 1)
pyo.SolverFactory("auction").solve(m)
assert loaded() == {"assignment"}, loaded()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


COST = [[4, 1], [2, 6], [5, 3]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variant", [{"capacity": [0, 3]}, {"partial": True}, {"bottleneck": True}])
def test_the_variants_of_an_assignment_survive_its_graph(variant):
    ((name, value),) = variant.items()
    again = to_problem(to_graph(pa.Assignment(COST, **variant)).copy())
    assert (again.capacity.tolist() if name == "capacity" else getattr(again, name)) == value


def test_a_variant_set_on_an_unfilled_graph_counts():
    graph = to_graph(pa.Assignment(COST))
    graph.graph["bottleneck"] = True
    assert pa.solve(graph).objective == 2


def test_a_picture_shows_the_variants():
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    pa.plots.graph(pa.Assignment(COST, capacity=[1, 2], bottleneck=True), ax=axes)
    assert axes.get_title() == "assignment (capacity, bottleneck)"
    assert "1 (up to 2)" in [text.get_text() for text in axes.texts]
