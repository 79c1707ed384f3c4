"""Attributes under the user's own names, and data that go unread."""

import networkx as nx
import numpy as np
import pytest

import pyomo_auction as pa

pytestmark = pytest.mark.filterwarnings("error::pyomo_auction.InputWarning")


def triangle(name="weight", nodes=None, kind=nx.DiGraph, **attributes):
    graph = kind(**attributes)
    graph.add_weighted_edges_from([(0, 1, 100), (1, 2, 100), (0, 2, 900)], weight=name)
    for key, values in (nodes or {}).items():
        nx.set_node_attributes(graph, dict(zip((0, 2), values, strict=True)), key)
    return graph


def with_edge(graph, **data):
    graph.add_edge(0, 2, **data)
    return graph


def jobs(kind=nx.Graph, **attributes):
    graph = kind(**attributes)
    graph.add_weighted_edges_from([("A", "x", 4), ("A", "y", 1), ("B", "x", 2)])
    return graph


PATH, DEMANDS = {"source": 0, "target": 2}, {"demand": (-1, 1)}


@pytest.mark.parametrize(
    ("graph", "names", "objective"),
    [
        (triangle("length", **PATH), {"weight": "length"}, 200),
        (triangle("length", **PATH), {"weight": None}, 1),
        (with_edge(triangle(**PATH), time=5), {"weight": "weight"}, 200),
        (triangle("cost", DEMANDS), {"weight": "cost"}, 200),
        (triangle(nodes={"stock": np.array([1, -1], np.int8)}), {"supply": "stock"}, 200),
        (triangle(nodes={"b": (-2, 2)}), {"demand": "b"}, 400),
        (with_edge(triangle(nodes=DEMANDS), least=1), {"lower": "least"}, 900),
        (triangle("pipe", source=0, sink=2), {"capacity": "pipe"}, 1000),
    ],
)
def test_named_attributes(graph, names, objective):
    before = graph.copy()
    solution = pa.solve(graph, **names)
    pa.verify(graph, solution, **names)
    assert solution.objective == objective and nx.utils.graphs_equal(graph, before)


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
def test_a_function_as_weight_and_none_as_no_edge(kind):
    graph = triangle("km", kind=kind, **PATH)

    def weight(tail, head, data):
        return None if head == 1 else (data[0] if graph.is_multigraph() else data)["km"] / 2

    assert pa.solve(graph, weight=weight).objective == nx.dijkstra_path_length(graph, 0, 2, weight)


@pytest.mark.parametrize(
    ("graph", "warning"),
    [
        (triangle("length", **PATH), "give weight='length'"),
        (triangle("km", **PATH), "give weight='km'"),
        (with_edge(triangle(**PATH), travel_time=5), "'travel_time' is not read"),
        (triangle(nodes={"supply": (1, -1), "demand": (0, 0)}), "give supply='supply'"),
        (with_edge(triangle(nodes=DEMANDS), demand=1), "give lower='demand'"),
        (with_edge(triangle(nodes=DEMANDS), cap=1), "give capacity='cap'"),
        (with_edge(triangle(kind=nx.MultiDiGraph, **PATH)), "1 of its edges have no weight"),
        (jobs(nx.DiGraph), "nothing flows"),
        (jobs(unassigned_cost=0), "set it on each node"),
        (jobs(maximise=True), "'maximise' is not read"),
    ],
)
def test_unread_data_get_a_warning_at_the_callers_line(graph, warning):
    with pytest.warns(pa.InputWarning, match=warning) as caught:
        pa.solve(graph)
    assert caught[0].filename == __file__


def test_data_for_others_get_none():
    graph = with_edge(
        triangle(nodes={"x": (0.5, 3), "colour": "rg"}, name="weight", **PATH), lanes=2
    )
    assert pa.solve(graph).objective == 200


@pytest.mark.parametrize(
    ("given", "names", "message"),
    [
        (triangle("length", **PATH), {"weight": "lenght"}, "no edge has that; they have 'length'"),
        (triangle(**PATH), {"gain": "weight"}, "has no gain"),
        (pa.Assignment([[1]]), {"weight": "length"}, "an attribute of a graph"),
    ],
)
def test_a_name_that_does_not_apply_is_refused(given, names, message):
    with pytest.raises(ValueError, match=message):
        pa.solve(given, **names)


def test_edges_that_share_a_name_stay_apart():
    graph = triangle(nodes=DEMANDS, structure="flow")
    nx.set_edge_attributes(graph, "Main St", "name")
    assert pa.solve(graph).named() == {(0, 1): 1, (1, 2): 1}


def test_numbers_and_flags_as_text_are_not_passed_over():
    graph = nx.DiGraph([("a", "c", {"length": "4"})], source="a", target="c")
    with pytest.warns(pa.InputWarning, match="'length' is not read"):
        pa.solve(graph)
    with pytest.raises(ValueError, match="the text 'False'"):
        pa.solve(nx.Graph([("a", "x", {"weight": 1})], maximize="False"))


def test_a_table_tells_parallel_arcs_apart():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([("a", {"demand": -3}), ("b", {"demand": 3})])
    graph.add_edge("a", "b", "rail", weight=1, capacity=2)
    graph.add_edge("a", "b", "road", weight=2)
    table = pa.solve(graph).to_frame()
    assert list(table) == ["from", "to", "key", "flow"]
    assert table.values.tolist() == [["a", "b", "rail", 2], ["a", "b", "road", 1]]
