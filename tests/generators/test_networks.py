import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import structural_rank

from pyomo_auction import generators

SIZE, SEED = st.integers(1, 30), st.integers(0, 99)


@given(SIZE, SIZE, SEED, st.integers(1, 3))
def test_a_sparse_assignment_is_feasible(rows, columns, seed, degree):
    cost = generators.assignment(rows, columns, seed, kind="sparse", degree=degree).cost
    assert cost.shape == (rows, columns) and cost.nnz <= degree * min(rows, columns)
    assert structural_rank(cost.copy()) == min(rows, columns)


@pytest.mark.parametrize(("kind", "mean"), [("uniform", 500.5), ("geometric", 521.4)])
def test_mean_costs(kind, mean):
    assert generators.assignment(400, kind=kind).cost.mean() == pytest.approx(mean, rel=0.04)


@given(SIZE, SIZE, SEED)
def test_transport_is_balanced(sources, sinks, seed):
    problem = generators.transport(sources, sinks, seed)
    assert problem.supply.sum() == problem.demand.sum() > 0


@given(st.integers(2, 40), st.integers(0, 20), SEED)
def test_min_cost_flow_is_feasible(nodes, further, seed):
    problem, graph = generators.min_cost_flow(nodes, nodes + further, seed), nx.MultiDiGraph()
    graph.add_nodes_from((k, {"demand": -s}) for k, s in enumerate(problem.supply.tolist()))
    for tail, head, capacity in zip(problem.tail, problem.head, problem.capacity, strict=True):
        graph.add_edge(tail, head, capacity=capacity, weight=1)
    assert problem.edges == nodes + further and nx.min_cost_flow_cost(graph) > 0


def test_grids():
    flow, path = generators.max_flow(3, 4), generators.shortest_path(3, 4)
    assert (flow.edges, path.edges) == (34 + 6, 34)
    assert nx.shortest_path_length(nx.DiGraph(zip(flow.tail, flow.head, strict=True)), 12, 13) == 5


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("assignment", "cost"),
        ("transport", "cost"),
        ("min_cost_flow", "cost"),
        ("max_flow", "capacity"),
        ("shortest_path", "length"),
    ],
)
def test_seeds_and_refusals(name, values):
    generate = getattr(generators, name)
    first, again, other = (getattr(generate(8, 20, seed), values) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    with pytest.raises(ValueError, match="whole number"):
        generate(0, 5)
    with pytest.raises(ValueError, match="generators stop at"):
        generate(10**6, 10**9)


@given(SIZE, SIZE, st.integers(0, 5), SEED)
def test_arcs_are_those_of_floyds_sampling(sources, degree, spare, seed):
    random, chosen = np.random.default_rng(seed), [set() for _ in range(sources)]
    for last in range(spare, spare + degree):
        for sinks, draw in zip(chosen, random.integers(last + 1, size=sources), strict=True):
            sinks.add(last if draw in sinks else draw)
    problem = generators.search(sources, spare + degree, degree, seed)
    assert problem.sink.tolist() == [sink for sinks in chosen for sink in sorted(sinks)]
