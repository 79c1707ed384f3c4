"""Graphs made from problems."""

import copy
import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import pyomo_auction as pa
from pyomo_auction.graphs.convert import to_graph, to_problem
from tests.detection.checks import INF, Linear, incidence, two_sided

TAIL, HEAD = [1, 0, 2, 0, 1], [3, 1, 3, 2, 2]
PROBLEMS = {
    "dense": lambda: pa.Assignment([[4, 1, INF], [2, 6, 3]]),
    "sparse": lambda: pa.Assignment(sparse.csr_array(([0, 5, 2], ([0, 0, 1], [0, 1, 1])))),
    "optional": lambda: pa.Assignment([[4, 1], [2, 6]], maximize=True, unassigned_cost=[5, -INF]),
    "points": lambda: pa.Assignment(pa.Distances([[0, 0], [3, 4]], [[0, 1], [5, 5]])),
    "transport": lambda: pa.Transport([3, 2], [4, 1], [[1, 5], [2, 2]]),
    "min cost": lambda: pa.MinCostFlow(
        TAIL,
        HEAD,
        [5, 1, 1, 4, 1],
        [3, 0, 0, -3],
        capacity=[None, 2, 9, 9, 9],
        lower=[1, 0, 0, 0, 0],
    ),
    "parallel": lambda: pa.MinCostFlow([0, 0], [1, 1], [1, 2], [3, -3], capacity=2),
    "max flow": lambda: pa.MaxFlow(TAIL, HEAD, [1, 4, 5, 2, 2], 0, 3),
    "path": lambda: pa.ShortestPath(TAIL, HEAD, [5, 1, 1, 4, 1], 0, 3),
    "allocation": lambda: pa.Allocation(
        [1, 0, 0], [1, 0, 1], [2, 1, 1], [4, 1], pa.costs.Log([1, 3]), capacity=[None, 1, None]
    ),
    "packing": lambda: pa.Packing([20, -1, 35], [[0], [1, 2], [0, 1]], exactly_one=[2]),
}


@pytest.fixture(params=PROBLEMS)
def problem(request):
    return PROBLEMS[request.param]()


def test_an_untouched_graph_hands_back_its_arrays(problem):
    graph = to_graph(problem)
    assert isinstance(graph, nx.Graph)
    assert graph.graph["structure"] == problem.structure
    assert to_problem(graph) is problem


@pytest.mark.parametrize(
    "duplicate", [lambda g: g.copy(), copy.deepcopy, lambda g: pickle.loads(pickle.dumps(g))]
)
@pytest.mark.parametrize("filled", [False, True])
def test_a_duplicate_states_the_same_problem(problem, duplicate, filled):
    graph = to_graph(problem)
    if filled:
        assert len(graph)
    twin = duplicate(graph)
    assert twin.number_of_edges()
    solution = pa.solve(twin)
    assert solution.objective == pytest.approx(pa.solve(problem).objective)
    pa.verify(problem, solution)


def test_it_is_frozen_and_its_copy_is_not(problem):
    graph = to_graph(problem)
    for _ in range(2):
        with pytest.raises(nx.NetworkXError, match="Frozen"):
            graph.add_edge("a", "b")
        editable = graph.copy()
        editable.add_edge("a", "b")
        assert len(editable) == len(graph) + 2


@pytest.mark.parametrize(
    "view",
    [
        lambda g: g.subgraph([0, 1, 2]),
        lambda g: g.reverse(),
        lambda g: g.reverse(copy=False),
        lambda g: g.to_undirected(),
        lambda g: g.copy(as_view=True),
        lambda g: nx.relabel_nodes(g, str),
        nx.DiGraph,
    ],
)
def test_networkx_may_be_the_first_to_look(view):
    graph = to_graph(PROBLEMS["min cost"]())
    assert nx.utils.graphs_equal(view(graph), view(graph.copy()))


def test_networkx_algorithms_agree():
    cost = [5, 1, 1, 4, 1]
    flow = pa.MinCostFlow(TAIL, HEAD, cost, [3, 0, 0, -3], capacity=2)
    assert nx.min_cost_flow_cost(to_graph(flow)) == pa.solve(flow).objective
    assert nx.maximum_flow_value(to_graph(PROBLEMS["max flow"]()), 0, 3) == 5
    assert nx.shortest_path(to_graph(PROBLEMS["path"]()), 0, 3, "weight") == [0, 1, 2, 3]
    assert nx.bipartite.minimum_weight_full_matching(to_graph(PROBLEMS["dense"]()))[0] == 3


def test_edits_to_attributes_count():
    graph = to_graph(pa.Assignment([[4, 1], [2, 6]]))
    graph.graph["maximize"] = True
    assert pa.solve(graph).objective == 10
    graph.edges[0, 3]["weight"] = 100
    assert pa.solve(graph).objective == 102


def test_edits_to_a_copy_count():
    graph = to_graph(PROBLEMS["allocation"]()).copy()
    graph.remove_node(2)
    assert pa.solve(graph).objective == pytest.approx(-3 * np.log(6))


def test_a_new_terminal_counts():
    graph = to_graph(PROBLEMS["path"]())
    graph.graph["target"] = 2
    assert pa.solve(graph).objective == 2


def test_labels_that_clash_stay_apart():
    problem = pa.Assignment([[4, 1], [2, 6]])._labelled(row="ab", column="ab")
    assert to_graph(problem).edges[("row", "a"), ("column", "b")]["weight"] == 1


def test_a_model_gives_its_names():
    graph = pa.lower(Linear(two_sided(1, 2), [1, 0, 0], 1, [3, 5], maximize=True).model())
    assert dict(graph.nodes(data="bipartite")) == {"row[0]": 0, "row[2]": 1, "part.row[1]": 1}
    assert graph.edges["row[0]", "row[2]"]["weight"] == 5


def test_offset_and_sign_give_the_objective_of_the_model():
    matrix = incidence(4, list(zip(TAIL, HEAD, strict=True)))
    graph = pa.lower(Linear(matrix[1:3], 0, 0, -2 * matrix[0], upper=[1, 4, 5, 2, 2]).model())
    assert graph.graph["offset"] + graph.graph["sign"] * pa.solve(graph).objective == 7 - 2 * 5
    assert nx.maximum_flow_value(graph, graph.graph["source"], graph.graph["sink"]) == 5
