"""networkx's min-cost flow, with and without us as its backend. Our time includes conversion."""

from functools import partial

import networkx as nx

from benchmarks.race import Race
from pyomo_auction import generators


def _graph(nodes, arcs, seed):
    problem, graph = generators.min_cost_flow(nodes, arcs, seed), nx.MultiDiGraph()
    graph.add_nodes_from((k, {"demand": -s}) for k, s in enumerate(problem.supply.tolist()))
    columns = (
        each.tolist() for each in (problem.tail, problem.head, problem.cost, problem.capacity)
    )
    graph.add_edges_from(
        (u, v, {"weight": w, "capacity": c}) for u, v, w, c in zip(*columns, strict=True)
    )
    return graph


def _simplex(graph, **backend):
    return lambda: nx.network_simplex(graph, **backend)[0]


def races(seed, data):
    for nodes in (2000, 12_500):
        make, ours = partial(_graph, nodes, 100_000, seed), partial(_simplex, backend="auction")
        name = f"100,000 edges on {nodes:,} nodes"
        yield Race(name, make, ours, {"networkx": _simplex}, target=20.0, cap=20)
