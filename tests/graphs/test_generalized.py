import math

import networkx as nx
import pytest

import pyomo_auction as pa
from pyomo_auction.families.flow.display import table
from pyomo_auction.graphs.convert import to_graph


def canals(**leaky):
    graph = nx.DiGraph()
    graph.add_node("lake", demand=-math.inf, max_demand=0)
    graph.add_node("town", demand=6)
    graph.add_edge("lake", "town", **{"gain": 0.5, "curve": pa.costs.Power(1, 2)} | leaky)
    graph.add_edge("lake", "pump", weight=8)
    graph.add_edge("pump", "town")
    return graph


def test_gains_curves_and_ranges_are_read():
    solution = pa.solve(canals())
    assert solution.named() == pytest.approx(
        {("lake", "town"): 2, ("lake", "pump"): 5, ("pump", "town"): 5}
    )
    pa.verify(canals(), solution)


@pytest.mark.parametrize("curved", [False, True])
def test_a_problem_survives_its_graph(curved):
    problem = pa.generators.generalized_flow(12, 40, curved=curved)
    solution = pa.solve(problem)
    assert pa.solve(to_graph(problem).copy()).objective == pytest.approx(solution.objective)
    headings, rows = table(problem._labelled(node=range(12)), solution)
    assert headings[-1] == "arrives" and all(0.8 * row[2] <= row[3] < row[2] for row in rows)


@pytest.mark.parametrize(
    "leaky",
    [{"gain": 0}, {"gain": math.nan}, {"curve": abs}, {"curve": pa.costs.Log(), "lower": -1}],
)
def test_a_bad_edge_is_named(leaky):
    with pytest.raises(ValueError, match=r"edge \('lake', 'town'\)"):
        pa.solve(canals(**leaky))


def test_a_gain_that_is_named_as_the_weight_is_no_gain():
    graph = nx.DiGraph([(0, 1, {"gain": 3})])
    nx.set_node_attributes(graph, {0: -2, 1: 2}, "demand")
    assert pa.solve(graph, weight="gain").objective == 6
