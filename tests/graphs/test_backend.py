"""`backend="auction"` against networkx itself."""

import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from tests.conftest import ROOT

FLOW_TESTS = "networkx.algorithms.flow.tests.test_"
SUITES = [FLOW_TESTS + name for name in ("mincost", "networksimplex", "maxflow")]
SUITES += ["networkx.algorithms.bipartite.tests.test_matching"]
COUNTING = """
import sys, pytest, networkx as nx, pyomo_auction.nx_backend.arrays as arrays
calls, solve = [], arrays.engine.solve
arrays.engine.solve = lambda *given, **named: calls.append(1) or solve(*given, **named)
code = pytest.main(["-q", "-p", "no:cacheprovider", "--pyargs", *sys.argv[1:]])
assert len(calls) > 200, len(calls)
sys.exit(code)
"""


def test_the_tests_of_networkx_pass_through_the_backend(tmp_path):
    settings = {"NETWORKX_TEST_BACKEND": "auction", "NETWORKX_FALLBACK_TO_NX": "1"}
    environment = os.environ | settings | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", COUNTING, *SUITES]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_importing_networkx_loads_nothing_of_ours():
    source = "import sys, networkx; assert 'pyomo_auction' not in sys.modules"
    subprocess.run([sys.executable, "-c", source], check=True, timeout=60)


def random_graph(seed, kind):
    random, graph = np.random.default_rng(seed), kind()
    graph.add_nodes_from("abcdefg")
    for _ in range(random.integers(25)):
        data = {"weight": int(random.integers(-2, 9)), "capacity": int(random.integers(6))}
        kept = {name: value for name, value in data.items() if random.random() < 0.9}
        graph.add_edge(*random.choice(list("abcdef"), 2).tolist(), **kept)
    nx.set_node_attributes(graph, {"a": -2, "b": 2 + (seed % 9 == 0)}, "demand")
    return graph


def both(function, *given):
    def answer(**backend):
        try:
            return function(*given, **backend)
        except (nx.NetworkXException, ValueError) as error:
            return type(error)

    return answer(backend="auction"), answer()


def cost(graph, flow):
    edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    amounts = ((flow[u][v][key[0]] if key else flow[u][v], data) for u, v, *key, data in edges)
    return sum(amount * data.get("weight", 0) for amount, data in amounts)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph, nx.Graph])
def test_results_and_exceptions_are_those_of_networkx(kind):
    for seed in range(60):
        graph = random_graph(seed, kind)
        for function in (nx.minimum_cut, nx.maximum_flow_value, nx.minimum_cut_value):
            ours, theirs = both(function, graph, "a", "b")
            assert ours == theirs, (seed, function)
        ours, theirs = both(nx.network_simplex, graph)
        if isinstance(theirs, tuple):
            assert ours[0] == theirs[0] == cost(graph, ours[1]) and type(ours[0]) is int
        else:
            assert ours is theirs, seed
        ours, theirs = both(nx.max_flow_min_cost, graph, "a", "b")
        directed = graph.to_directed()
        assert ours is theirs or cost(directed, ours) == cost(directed, theirs), seed


def test_an_edit_between_calls_counts():
    graph = nx.DiGraph([(0, 1, {"capacity": 3})])
    assert nx.maximum_flow_value(graph, 0, 1, backend="auction") == 3
    graph[0][1]["capacity"] = 2.5
    assert nx.maximum_flow(graph, 0, 1, backend="auction") == (2.5, {0: {1: 2.5}, 1: {}})


def test_a_graph_without_edges_costs_an_integer_zero():
    cost = nx.min_cost_flow_cost(nx.empty_graph(2, nx.DiGraph), backend="auction")
    assert cost == 0 and type(cost) is int
