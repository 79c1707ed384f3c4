"""The network simplex, and the networks on which it starts at once."""

import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import pyomo_auction as pa
from benchmarks.applications import supply_chain
from mpi_backend.flow.feasibility import has_high_diameter
from mpi_backend.flow.min_cost.bounds import FlowBounds
from mpi_backend.flow.min_cost.certificate import integer_optimum
from mpi_backend.flow.min_cost.simplex import Pricing, network_simplex
from mpi_backend.flow.network import build_network, net_outflow
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.team import SOLO
from tests.flow.test_solving import highs_transport, solved


def by_highs(tail, head, cost, supply, capacity):
    arcs, shape = np.arange(len(tail)), (len(supply), len(tail))
    out, into = (sparse.coo_array((np.ones(len(arcs)), (end, arcs)), shape) for end in (tail, head))
    bounds = np.column_stack([0 * arcs, np.broadcast_to(capacity, len(arcs))])
    return linprog(cost, A_eq=out - into, b_eq=supply, bounds=bounds).fun


@given(seed=st.integers(0, 2**32), nodes=st.integers(1, 40), most=st.sampled_from([1, 3, 100]))
def test_pivots_reach_the_optimum_from_any_flow_and_potentials(seed, nodes, most):
    rng = np.random.default_rng(seed)
    tail, head = rng.integers(0, nodes, (2, arcs := rng.integers(1, 5 * nodes)))
    capacity, cost = rng.integers(0, most + 1, arcs), rng.integers(-most, most + 1, arcs)
    flow, potential = rng.integers(0, capacity + 1), rng.integers(0, 9 * most, nodes)
    network = build_network(nodes, tail, head, capacity - flow, flow)
    supply = net_outflow(nodes, tail, head, rng.integers(0, capacity + 1) if seed % 2 else flow)
    excess = supply - net_outflow(nodes, tail, head, flow)
    monitor = Monitor(SOLO, Options(time_limit=60), time.monotonic(), threading.Event())
    arguments = network.spread(cost, -cost), potential, excess, monitor
    assert network_simplex(network, *arguments, np.inf, Pricing(1 + seed % 3, seed % 5 < 2))[0]

    flow = capacity - network.residual[network.forward]
    assert np.array_equal(net_outflow(nodes, tail, head, flow), supply)
    assert cost @ flow == pytest.approx(by_highs(tail, head, cost, supply, capacity))
    reduced = cost - potential[tail] + potential[head]
    assert (flow[reduced > 0] == 0).all() and (flow == capacity)[reduced < 0].all()


def strip(length, width):
    """A grid with arcs both ways, and a small supply or demand at every node."""
    rng, cell = np.random.default_rng(width), np.arange(length * width).reshape(-1, width)
    one, other = np.append(cell[:-1], cell[:, :-1]), np.append(cell[1:], cell[:, 1:])
    supply = rng.integers(-50, 51, cell.size)
    supply[0] -= supply.sum()
    return np.append(one, other), np.append(other, one), rng.integers(1, 999, 2 * len(one)), supply


@pytest.mark.parametrize("width", [1, 3, 10])
@pytest.mark.parametrize("capacity", [np.inf, 2000, 60])
@pytest.mark.parametrize("unit", [1, 1 / 7])
def test_a_high_diameter_network_needs_no_relabels(width, capacity, unit):
    tail, head, cost, supply = strip(1200 // width, width)
    optimum = by_highs(tail, head, cost, supply, capacity)
    solution = solved(pa.MinCostFlow(tail, head, cost, unit * supply, capacity=unit * capacity))
    if optimum is None:
        assert solution.status == "infeasible"
    else:
        assert solution.objective == pytest.approx(unit * optimum, rel=1e-9)
        assert solution.stats["price_rises"] == 0


def test_long_legs_on_a_wide_body_are_no_price_war():
    rng, node = np.random.default_rng(0), np.arange(1, 20_000)
    inner, supply = np.maximum(node - 80, 0), rng.integers(-50, 51, len(node) + 1)
    supply[0] -= supply.sum()
    cost = rng.integers(1, 999, 2 * len(node))
    solution = solved(pa.MinCostFlow(np.append(node, inner), np.append(inner, node), cost, supply))
    assert solution.stats["price_rises"] < 120 * len(supply)
    passing = supply.copy()
    for outer in node[::-1]:
        passing[inner[outer - 1]] += passing[outer]
    assert solution.objective == cost @ np.append(passing[1:], -passing[1:]).clip(0)


def test_a_warm_start_after_a_small_change_needs_no_relabels():
    problem = pa.generators.min_cost_flow(2000, 16_000, 1)
    earlier, cost = solved(problem), problem.cost.copy()
    cost[np.flatnonzero(earlier.x)[::50]] *= 2
    arrays = problem.tail, problem.head, cost, problem.supply
    again = solved(pa.MinCostFlow(*arrays, capacity=problem.capacity), warm_start=earlier)
    assert again.objective == pytest.approx(by_highs(*arrays, problem.capacity), rel=1e-12)
    assert again.stats["price_rises"] == 0 < again.stats["pivots"]


def test_graded_costs_need_no_exact_arithmetic():
    rng, index = np.random.default_rng(0), np.arange(120)
    supply, grade = rng.integers(1, 50, 120), 10.0 ** ((index[:, None] + index) / 6)
    cost = grade * rng.uniform(1, 2, grade.shape)
    solution = solved(pa.Transport(supply, demand := rng.permutation(supply), cost))
    assert solution._exact_prices is None
    # HiGHS needs the costs near 1. Those that are cut off here are too large to be used.
    scaled = np.minimum(cost / solution.objective, 1e3)
    assert highs_transport(supply, demand, scaled) == pytest.approx(1, rel=1e-5)


def test_a_warm_flow_that_leaves_more_excess_than_int64_can_move_is_dropped():
    tail, head, cost, supply = strip(400, 3)
    problem = pa.MinCostFlow(tail, head, cost, supply / 7)
    earlier = solved(problem)
    earlier.x = 1e9 * np.random.default_rng(0).integers(0, 2, len(tail))
    again = solved(problem, warm_start=earlier)
    assert (again.objective, again.stats["pivots"]) == (earlier.objective, earlier.stats["pivots"])


def test_a_hub_does_not_pass_for_a_high_diameter():
    spoke, ones = np.arange(1, 2000), np.ones(1999, int)
    monitor = Monitor(SOLO, Options(), time.monotonic(), threading.Event())
    assert not has_high_diameter(build_network(2000, 0 * spoke, spoke, ones, ones), monitor)
    assert has_high_diameter(build_network(2000, spoke - 1, spoke, ones, ones), monitor)


@pytest.mark.parametrize("changed", ["cost", "supply"])
def test_a_warm_started_supply_chain_needs_no_relabels(changed):
    arrays, rng = supply_chain(24, 100, 1), np.random.default_rng(0)
    earlier = solved(pa.MinCostFlow(**arrays))
    arrays[changed] = np.rint(arrays[changed] * rng.uniform(0.8, 1.2, len(arrays[changed])))
    arrays["supply"][-1] -= arrays["supply"].sum()
    solution = pa.solve(pa.MinCostFlow(**arrays), warm_start=earlier)
    assert solution.objective == pytest.approx(by_highs(**arrays), rel=1e-12)
    assert solution.stats["price_rises"] == 0


@pytest.mark.parametrize(
    ("x", "potential", "objective"),
    [
        ([1, 1, 1], [3, 1, 0], 5),
        ([2, 2, 0], [2, 1, 0], None),  # Above a capacity.
        ([-1, -1, 3], [3, 1, 0], None),  # Below a lower bound.
        ([1, 1, 0], [3, 1, 0], None),  # Unbalanced.
        ([0, 0, 2], [3, 1, 0], None),  # An empty arc has a negative reduced cost.
        ([1, 1, 1], [2, 1, 0], None),  # A used arc has a positive one.
        ([1, 1, 1], [3.5, 1, 0], None),
    ],
)
def test_the_integer_certificate_passes_only_the_optimum(x, potential, objective):
    problem = pa.MinCostFlow([0, 1, 0], [1, 2, 2], [1, 1, 3], [2, 0, -2], capacity=[1, 1, None])
    assert integer_optimum(FlowBounds(problem), np.array(x), 1.0 * np.array(potential)) == objective
