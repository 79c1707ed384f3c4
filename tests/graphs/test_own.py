"""Graphs that users build."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import pyomo_auction as pa


def network(kind=nx.DiGraph, **attributes):
    graph = kind(nx.gnp_random_graph(12, 0.4, seed=1, directed=True), **attributes)
    rng = np.random.default_rng(0)
    for *_, data in graph.edges(data=True):
        data.update(weight=int(rng.integers(1, 9)), capacity=int(rng.integers(2, 6)))
    return graph


def jobs(**attributes):
    graph = nx.Graph(**attributes)
    graph.add_weighted_edges_from([("ann", "x", 4), ("y", "ann", 1), ("bob", "x", 2)])
    return graph


@pytest.mark.parametrize("maximize", [False, True])
def test_a_bipartite_graph_is_an_assignment(maximize):
    cost = np.random.default_rng(0).random((4, 6))
    graph = nx.complete_bipartite_graph(4, 6)
    graph.graph["maximize"] = maximize
    nx.set_edge_attributes(graph, {(i, 4 + j): w for (i, j), w in np.ndenumerate(cost)}, "weight")
    assert pa.solve(graph).x.tolist() == linear_sum_assignment(cost, maximize)[1].tolist()


def test_a_connected_graph_needs_no_sides():
    solution = pa.solve(jobs())
    assert solution.labels["row"] == ["ann", "bob"]
    assert [solution.labels["column"][k] for k in solution.x] == ["y", "x"]


@pytest.mark.parametrize(("maximize", "best"), [(False, 1), (True, 7)])
def test_the_best_of_parallel_edges_counts(maximize, best):
    graph = nx.MultiGraph(maximize=maximize)
    graph.add_weighted_edges_from([(0, 1, 4), (0, 1, 1), (0, 1, 7), (0, 1, 3)])
    assert pa.solve(graph).objective == best


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
def test_min_cost_flow(kind):
    graph = network(kind)
    graph.add_edge(0, 11, weight=20)
    nx.set_node_attributes(graph, {0: -9, 5: 2, 11: 7}, "demand")
    solution = pa.solve(graph)
    assert solution.objective == nx.min_cost_flow_cost(graph)
    assert solution.labels["arc"] == list(graph.edges)


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
def test_max_flow_and_shortest_path(kind):
    graph = network(kind, source=0, sink=11)
    assert pa.solve(graph).objective == nx.maximum_flow_value(graph, 0, 11)
    graph = network(kind, source=0, target=11)
    graph.add_node("alone")
    solution = pa.solve(graph)
    assert solution.objective == nx.shortest_path_length(graph, 0, 11, "weight")
    assert len(solution.prices) == len(graph)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda g: g.add_edge("ann", "x", weight=np.nan), r"edge \('ann', 'x'\) has weight nan"),
        (lambda g: g.add_edge("ann", "x", weight="3"), "which is no number"),
        (lambda g: g.add_edge("ann", "bob"), "not bipartite"),
        (lambda g: g.add_edge("eve", "z"), "needs the attribute bipartite"),
        (lambda g: nx.set_node_attributes(g, 0, "bipartite"), "two nodes of one side"),
        (lambda g: g.add_edge("ann", "x", lower=1), "cannot honour"),
        (lambda g: g.add_node("ann", demand=1), "needs a directed graph"),
        (lambda g: g.graph.update(source="ann"), "source and sink for max flow"),
        (lambda g: g.graph.update(source="ann", sink="eve"), "'eve', is not one of its nodes"),
        (lambda g: g.graph.update(source="ann", target="x", maximize=True), "always minimised"),
        (lambda g: g.graph.update(structure="tour"), "not 'tour'"),
        (lambda g: g.graph.update(structure="packing"), "node 'ann' has no price"),
    ],
)
def test_a_bad_graph_is_told_why(edit, message):
    graph = jobs()
    edit(graph)
    with pytest.raises(ValueError, match=message):
        pa.solve(graph)
