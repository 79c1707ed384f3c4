"""As much flow as possible, and then the least cost."""

import dataclasses
import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_auction as pa
from pyomo_auction.graphs.convert import to_graph
from tests.flow.cases import some_unit
from tests.flow.test_solving import solved


def by_brute_force(tail, head, cost, supply, lower, capacity):
    """The amount and the cost, or None if no flow is feasible."""
    flows = np.array(list(itertools.product(*map(range, lower, capacity + 1))))
    node = np.arange(len(supply))
    outflow = flows @ (1 * (tail[:, None] == node) - (head[:, None] == node))
    allowed = ((outflow >= supply.clip(max=0)) & (outflow <= supply.clip(0))).all(axis=1)
    answers = zip(outflow[allowed].clip(0).sum(axis=1), flows[allowed] @ cost, strict=True)
    return max(answers, key=lambda answer: (answer[0], -answer[1]), default=None)


@settings(max_examples=120)
@given(seed=st.integers(0, 2**32))
def test_small_problems_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    nodes, arcs, unit = rng.integers(1, 5), rng.integers(1, 7), some_unit(rng)
    tail, head = rng.integers(0, nodes, (2, arcs))
    cost, supply = rng.integers(-3, 9, arcs), rng.integers(-4, 5, nodes)
    lower = rng.integers(-1, 2, arcs) * (rng.random() < 0.4)
    capacity = lower + rng.integers(0, 4, arcs)
    bounds = {"capacity": capacity * unit, "lower": lower * unit}
    problem = pa.MinCostFlow(tail, head, cost, supply * unit, partial=True, **bounds)
    solution, best = solved(problem), by_brute_force(tail, head, cost, supply, lower, capacity)
    if best is None:
        assert solution.status == "infeasible"
        assert solution.proof.names("node") and max(solution.proof.names("node")) < nodes
        return
    for each in (solution, solved(problem, warm_start=solution)):
        assert each.status == "optimal"
        found = each.stats["shipped"] / unit, each.objective / unit
        assert found == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize(("nodes", "arcs"), [(12, 30), (40, 120), (150, 900)])
@pytest.mark.parametrize("unit", [1, 1 / 7])
def test_larger_problems_match_networkx(nodes, arcs, unit):
    rng = np.random.default_rng(nodes)
    tail, head = np.divmod(rng.choice(nodes**2, arcs, replace=False), nodes)
    cost, capacity = rng.integers(0, 50, (2, arcs))
    supply = rng.integers(-150, 151, nodes) * (rng.random(nodes) < 0.5)
    graph = nx.DiGraph()
    for one, other, weight, most in np.column_stack([tail, head, cost, capacity]).tolist():
        graph.add_edge(one, other, weight=weight, capacity=most)
    for node, amount in enumerate(supply.tolist()):
        graph.add_edge(*(("s", node) if amount > 0 else (node, "t")), capacity=abs(amount))
    flow = nx.max_flow_min_cost(graph, "s", "t")
    problem = pa.MinCostFlow(
        tail, head, cost, unit * supply, capacity=unit * capacity, partial=True
    )
    solution = solved(problem)
    assert solution.stats["shipped"] == pytest.approx(unit * sum(flow["s"].values()), rel=1e-10)
    assert solution.objective == pytest.approx(unit * nx.cost_of_flow(graph, flow), rel=1e-9)


def test_no_cost_is_too_large_to_ship_and_large_integers_stay_exact():
    solution = solved(pa.MinCostFlow([0], [1], [10**18], [2**55 + 1, -(2**56)], partial=True))
    assert (solution.stats["shipped"], solution.objective) == (2**55 + 1, (2**55 + 1) * 10**18)


def test_rounding_may_end_at_a_node_that_ships_nothing():
    arcs, capacity = ([0, 1, 1, 1], [1, 0, 2, 2], [9, 9, 0, 3]), np.array([4, 5, 1, 3]) * (1 / 3)
    supply = np.array([3, 4, -6]) * (1 / 3)
    solution = solved(pa.MinCostFlow(*arcs, supply, capacity=capacity, partial=True))
    assert (solution.stats["shipped"], solution.objective) == pytest.approx((4 / 3, 3))


def test_a_negative_cycle_without_limits_is_unbounded():
    solution = solved(pa.MinCostFlow([0, 1, 2], [1, 2, 1], [1, 1, -2], [5, -1, 0], partial=True))
    assert (solution.status, sorted(solution.proof.names("arc"))) == ("unbounded", [1, 2])


def test_a_flow_that_ships_less_is_rejected_with_any_cut():
    problem = pa.MinCostFlow([0, 1], [1, 2], 1, [5, 0, -4], capacity=[3, None], partial=True)
    solution = solved(problem)
    for cut in itertools.product((0, 1), repeat=3):
        stats = solution.stats | {"cut": np.array(cut), "shipped": 2, "outflow": [2, 0, -2]}
        less = dataclasses.replace(solution, x=np.array([2, 2]), objective=4, bound=4, stats=stats)
        with pytest.raises(pa.VerificationError):
            pa.verify(problem, less)
    with pytest.raises(pa.VerificationError, match="amount shipped"):
        pa.verify(problem, dataclasses.replace(solution, stats=solution.stats | {"shipped": 4}))


def test_partial_must_be_a_truth_value():
    with pytest.raises(ValueError, match="partial must be True or False"):
        pa.MinCostFlow([0], [1], 1, [1, -1], partial="no")


def test_a_graph_keeps_partial_and_a_file_refuses_it(tmp_path):
    problem = pa.MinCostFlow([0], [1], 2, [5, -3], partial=True)
    graph = to_graph(problem).copy()
    assert pa.solve(graph).objective == 6
    graph.graph["partial"] = False
    assert pa.solve(graph).status == "infeasible"
    with pytest.raises(ValueError, match="partial"):
        pa.write(problem, tmp_path / "flow.min")
