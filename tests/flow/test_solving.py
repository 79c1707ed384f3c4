import sys
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import pyomo_auction as pa
from mpi_backend.flow.network import UNLIMITED
from mpi_backend.jit.policy import interpreted
from tests.flow.cases import CHECKS

INF, LARGEST = np.inf, sys.float_info.max


def solved(problem, **options):
    solution = pa.solve(problem, **options)
    pa.verify(problem, solution)
    return solution


def highs_transport(supply, demand, cost):
    sources, sinks = cost.shape
    sent = sparse.kron(sparse.eye(sources), np.ones((1, sinks)))
    received = sparse.kron(np.ones((1, sources)), sparse.eye(sinks))
    return linprog(cost.ravel(), sent, supply, received, demand).fun


@pytest.mark.parametrize("kind", ["transport", "min_cost_flow", "max_flow", "shortest_path"])
@settings(max_examples=200)
@given(seed=st.integers(0, 2**32))
def test_awkward_problems_match_exact_arithmetic(kind, seed):
    CHECKS[kind](seed)


@pytest.mark.parametrize("kind", ["min_cost_flow", "max_flow", "shortest_path"])
def test_plain_python_and_compiled_kernels_agree(kind):
    for seed in range(25):
        problem, compiled = CHECKS[kind](seed)
        with interpreted():
            plain = pa.solve(problem)
        assert plain.status == compiled.status
        assert np.array_equal(plain.x, compiled.x) and np.array_equal(plain.prices, compiled.prices)


@pytest.mark.parametrize("huge", [LARGEST, 1e308, 1e300, 2.0**63, 2**63 - 2, 10**18, 10**30])
@pytest.mark.parametrize("unit", [1, 0.1, 1 / 3])
def test_huge_numbers_can_stand_for_no_limit(huge, unit):
    tail, head = [0, 0, 1, 2, 3, 4], [1, 2, 3, 4, 5, 5]
    capacity, supply = [huge, huge, 3 * unit, 4 * unit, huge, huge], np.zeros(6)
    supply[[0, 5]] = 5 * unit, -5 * unit
    cost, plenty = [1, 1, 1, 2, 1, 1], np.sign(supply) * float(huge)
    for problem, optimum in (
        (pa.MaxFlow(tail, head, capacity, 0, 5), 7),
        (pa.MinCostFlow(tail, head, cost, supply, capacity=capacity), 17),
        (pa.MinCostFlow(tail, head, cost, supply, capacity=capacity, lower=-float(huge)), 17),
        (pa.MinCostFlow(tail, head, cost, plenty, capacity=capacity, partial=True), 25),
        (pa.ShortestPath(tail, head, [float(huge), unit, float(huge), unit, 0, unit], 0, 5), 3),
    ):
        assert solved(problem).objective == pytest.approx(optimum * unit, rel=1e-12)


def test_a_max_flow_is_refused_only_beyond_the_largest_float():
    assert solved(pa.MaxFlow([0, 1], [1, 2], LARGEST, 0, 2)).objective == LARGEST
    with pytest.raises(ValueError, match="overflow float64"):
        pa.solve(pa.MaxFlow([0, 0], [1, 1], LARGEST, 0, 1))


@pytest.mark.parametrize("shape", [(90, 90), (400, 6), (6, 400)])
@pytest.mark.parametrize("spare", [1, 1.3])
def test_transport_matches_highs_and_gives_duals(shape, spare):
    rng = np.random.default_rng(0)
    here, there = (rng.random((size, 2)) for size in shape)
    supply, demand = (rng.dirichlet(np.ones(size)) for size in shape)
    supply[0], supply[1] = 0, supply[0] + supply[1]
    cost = cdist(here, there)
    optimum = highs_transport(1e3 * spare * supply, 1e3 * demand, cost) / 1e3
    for form in (cost, pa.Distances(here, there)):
        solution = solved(pa.Transport(spare * supply, demand, form))
        u, v = solution.source_prices, solution.prices
        assert solution.objective == pytest.approx(optimum, rel=1e-7)
        assert (cost - u[:, None] - v).min() > -1e-12
        assert u.max() <= 0
        assert spare * supply @ u + demand @ v == pytest.approx(solution.objective, rel=1e-10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_totals_that_differ_by_rounding_balance(dtype):
    rng = np.random.default_rng(1)
    for _ in range(10):
        supply, demand = (mass / mass.sum() for mass in rng.random((2, 50)).astype(dtype))
        solution = solved(pa.Transport(supply, demand, np.ones((50, 50))))
        assert solution.objective == pytest.approx(1, rel=1e-5)


@given(seed=st.integers(0, 2**32))
def test_a_master_with_its_nodes_in_order_matches_exact_arithmetic(seed):
    with mock.patch("mpi_backend.transport.tuning.MANY_NODES", 1):
        CHECKS["transport"](seed, method="auction")


def test_a_real_shortfall_says_how_much_and_where():
    problem = pa.Transport([1, 5], [1.000001, 2], [[1, 1], [INF, 1]])
    proof = solved(problem).proof
    assert (proof.names("sink"), proof.names("source")) == ([0], [0])
    assert proof.amount == pytest.approx(1e-6)
    cut = solved(pa.MinCostFlow([0, 1], [1, 2], 1, [5, 0, -5], capacity=[9, 3])).proof
    assert (cut.names("node"), cut.amount) == ([0, 1], 2)


@pytest.mark.parametrize("big", [1e9, 1e18, 1e32])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_is_not_shipped_over_a_big_m(big, dtype):
    rng = np.random.default_rng(3)
    group = np.arange(24) % 3
    cost = np.where(group[:, None] == group, rng.random((24, 24)), big)
    masses = rng.random((2, 24)).astype(dtype)
    supply, demand = (mass / np.bincount(group, mass).astype(dtype)[group] for mass in masses)
    parts = [group == k for k in range(3)]
    optimum = sum(
        highs_transport(1.000001 * supply[p].astype(float), demand[p], cost[p][:, p]) for p in parts
    )
    tail, head = np.indices(cost.shape).reshape(2, -1)
    flow = pa.MinCostFlow(tail, 24 + head, cost.ravel(), np.append(supply, -demand))
    for problem in (pa.Transport(supply, demand, cost), flow):
        assert solved(problem).objective == pytest.approx(optimum, rel=1e-4)


def test_a_big_m_beside_small_fractions():
    cost = [[0.003, 0.001, 1e32], [0.002, 0.005, 1e32], [1e32, 2.5e31, 0.25]]
    solution = solved(pa.Transport([0.25, 0.25, 0.5], [0.25, 0.25, 0.5], cost))
    assert solution.objective == pytest.approx(0.12575, rel=1e-14)


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (pa.MinCostFlow([0, 1, 2], [1, 2, 0], [0.3, -0.1, -0.2], [0, 0, 0]), 0),
        (pa.MinCostFlow([0, 0, 0], [1, 2, 3], [3, 6, 9], [1, -1 / 3, -1 / 3, -1 / 3]), 6),
        (pa.MinCostFlow([0, 1], [1, 2], 2**40, [2**40, 0, -(2**40)]), 2**81),
        (pa.MinCostFlow([0, 0], [0, 0], [-2, 3], [0], capacity=5, lower=1), -7),
        (pa.MinCostFlow([0, 0], [1, 1], [1, 2], [0.5, -0.5], capacity=[0.1, 1e30]), 0.9),
        (pa.MinCostFlow([0], [1], [2], [-3, 3], lower=-INF), -6),
        (pa.MinCostFlow([], [], [], []), 0),
        (pa.Transport([1e30], [2.0], [[1]]), 2),
        (pa.MaxFlow([0, 1, 2], [1, 2, 3], [1e30, 0.001, 1e30], 0, 3), 0.001),
        (pa.MaxFlow([0], [1], [4], 0, 2), 0),
        (pa.ShortestPath([0, 1, 2, 1], [1, 2, 1, 3], [1, 1e-9, 0, 1e9], 0, 3), 1e9 + 1),
        (pa.ShortestPath([0, 0, 1], [2, 1, 2], [1, 3, -4], 0, 2), -1),
        (pa.ShortestPath([0], [1], [1], 1, 1), 0),
        (pa.Transport([1e30, 2], [0.5, 3], [[4, 4], [1, 2]]), 9.5),
    ],
)
def test_hard_cases(problem, optimum):
    solution = solved(problem)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(optimum, rel=1e-14, abs=0)


def test_unbounded_problems_give_a_cycle_or_a_path():
    cycle = solved(pa.MinCostFlow([0, 1, 2, 0], [1, 2, 1, 2], [1e32, 0.001, -0.002, 1], [1, 0, -1]))
    assert (cycle.status, sorted(cycle.proof.names("arc"))) == ("unbounded", [1, 2])
    path = solved(pa.MaxFlow([0, 1, 0], [1, 2, 2], [None, INF, 1], 0, 2))
    assert (path.status, path.proof.names("arc")) == ("unbounded", [0, 1])


def forward_arcs(periods):
    node = np.arange(5 * periods).reshape(periods, 5)
    return np.append(node[:-1], node[:, :-1]), np.append(node[1:], node[:, 1:])


def test_a_long_unbounded_strip_in_tenths_has_a_flow():
    rng, (tail, head) = np.random.default_rng(0), forward_arcs(2000)
    back = rng.random(len(tail)) < 0.9
    tail, head = np.append(tail, head[back]), np.append(head, tail[back])
    x = rng.integers(0, 6, len(tail))
    supply = 0.1 * (np.bincount(tail, x) - np.bincount(head, x))
    assert solved(pa.MinCostFlow(tail, head, -1, supply)).status == "unbounded"


def test_a_one_way_strip_with_supplies_everywhere_takes_little_work():
    rng, (tail, head) = np.random.default_rng(0), forward_arcs(2000)
    early = np.arange(5 * 1999)
    later = early // 5 * 5 + rng.integers(5, 10, len(early))
    name = rng.permutation(5 * 2000)
    tail, head = name[np.append(tail, early)], name[np.append(head, later)]
    x = rng.integers(0, 1000, len(tail))
    supply = np.bincount(tail, x, len(name)) - np.bincount(head, x, len(name))
    problem = pa.MinCostFlow(tail, head, rng.integers(0, 10, len(tail)), supply)
    assert solved(problem, iteration_limit=40).status == "optimal"


def test_prices_are_duals_even_where_nothing_flows():
    prices = solved(pa.MinCostFlow([0, 0], [1, 1], [-1, 1e20], [0, 0], capacity=[2, None])).prices
    assert -1 - prices[0] + prices[1] >= 0


def test_the_rounding_of_a_difference_balances():
    supply = [1000.3 - 1000.2, -0.1]
    assert solved(pa.MinCostFlow([0], [1], [10], supply)).objective == pytest.approx(1)
    thirds = [np.float32(1 / 3)] * 3
    assert solved(pa.Transport([1], thirds, [[1, 1, 1]])).status == "optimal"
    problem = pa.MinCostFlow([0], [1], 1, [1e6 + 0.4, -1e6], capacity=np.float32([INF]))
    assert solved(problem).status == "infeasible"


def test_rounding_is_restored_only_over_arcs_that_exact_prices_leave_free():
    # Sevenths beside a vast circulation, with costs over 24 orders of magnitude.
    assert CHECKS["min_cost_flow"](100165, most=80)[1].status == "optimal"


@pytest.mark.parametrize("mass", [1 / 3, 2**58])
def test_excess_that_circles_a_cheap_cycle_does_not_overflow(mass):
    tail, head = [2, 0, 1, 0, 1, 2, 3, 4, 5], [1, 1, 2, 1, 2, 3, 4, 5, 0]
    cost = [100, 1000, 10**11, 10**8, 10, 10**12, 1, 10**12, 10**8]
    solution = solved(pa.MinCostFlow(tail, head, cost, [mass, 0, 0, 0, 0, -mass]))
    assert solution.objective == pytest.approx(mass * (2 * 10**12 + 1011), rel=1e-14)


@pytest.mark.parametrize("narrow", [0.1, 0.2, 0.3, 0.6, 1, 3])
@pytest.mark.parametrize("factor", [1.1, 1.5, 1.51, 2, 2.01, 3])
def test_the_excess_of_the_source_fits_the_arcs_that_count_as_unlimited(narrow, factor):
    capacity = [round(factor * narrow, 3), INF, narrow]
    problem = pa.MaxFlow([0, 1, 1], [1, 0, 2], capacity, 0, 2)
    assert solved(problem).objective == pytest.approx(narrow, rel=1e-15)


def test_circulations_over_arcs_that_are_free_both_ways_do_not_overflow():
    assert np.iinfo(np.int64).max >= 2 * UNLIMITED
    cycle = np.arange(3)
    tail, head, lower = [*cycle, 0, 3], [*np.roll(cycle, -1), 3, 4], [-INF, -INF, -INF, 0, 0]
    for expensive in 10.0 ** np.arange(0, 13, 2):
        supply = [1 / 3, 0, 0, 0, -1 / 3]
        problem = pa.MinCostFlow(tail, head, [0, 0, 0, expensive, 1], supply, lower=lower)
        assert solved(problem).objective == pytest.approx((expensive + 1) / 3)


def test_a_supply_is_not_lost_beside_a_vast_circulation():
    def beside(vast):
        supply = [1 / 3000, -1 / 3000]
        return pa.MinCostFlow([0, 0], [1, 0], [1, -1], supply, capacity=[1, vast])

    assert solved(beside(1e11)).x.tolist() == pytest.approx([1 / 3000, 1e11], rel=1e-10)
    # Here the supply is less than one unit, so not even its route is known.
    with pytest.raises(ValueError, match="span more digits"):
        pa.solve(beside(1e15))


def test_large_integral_costs_are_not_taken_for_rounded_ones():
    problem = pa.MinCostFlow([0, 1, 0], [1, 0, 1], [1e15, -1e15 - 1, 1e15 + 0.5], [0, 0])
    assert solved(problem).status == "unbounded"


def test_infeasible_wins_over_unbounded():
    assert solved(pa.MinCostFlow([0, 1], [1, 0], -1, [1, 0, -1])).status == "infeasible"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pa.Transport([1, -2], [1], [[1], [1]]), r"supply\[1\] = -2 is negative"),
        (lambda: pa.Transport([1], [1, 2], [[1]]), "demand has 2 entries, expected 1"),
        (lambda: pa.MinCostFlow([0], [2], [1], [0, 0]), r"head\[0\] = 2 is outside"),
        (lambda: pa.MinCostFlow([0], [1], [np.nan], [0, 0]), r"cost\[0\] = nan"),
        (lambda: pa.MinCostFlow([0], [1], 1, [0, 0], capacity=1, lower=2), "below the lower"),
        (lambda: pa.MaxFlow([0], [1], [1], 1, 1), "same node"),
        (lambda: pa.ShortestPath([0.5], [1], [1], 0, 1), "not a whole number"),
        (lambda: pa.solve(pa.MinCostFlow([0], [1], 1, [2**62, -(2**62)])), "overflow"),
    ],
)
def test_bad_data_says_where(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_warm_starts_agree_with_cold_ones():
    rng = np.random.default_rng(2)
    flow, plan = pa.generators.min_cost_flow(300, 2400), pa.generators.transport(80, 60)
    edits = (
        (
            flow,
            lambda c: pa.MinCostFlow(flow.tail, flow.head, c, flow.supply, capacity=flow.capacity),
        ),
        (plan, lambda c: pa.Transport(plan.supply + 1, plan.demand, c)),
    )
    for problem, edit in edits:
        edited = edit(problem.cost // np.where(rng.random(problem.cost.shape) < 0.05, 2, 1))
        assert solved(edited, warm_start=solved(problem)).objective == solved(edited).objective


@pytest.mark.parametrize(
    ("images", "optimum"), [("ClassicImages", 642064623), ("WhiteNoise", 72631474)]
)
def test_dotmark(data, images, optimum):
    folder = data / "dotmark" / images
    masses = (np.loadtxt(folder / f"data32_{k}.csv", delimiter=",").ravel() for k in (1001, 1002))
    pixels = np.indices((32, 32)).reshape(2, -1).T
    assert solved(pa.Transport(*masses, cdist(pixels, pixels, "sqeuclidean"))).objective == optimum


@pytest.mark.filterwarnings("error")
def test_costs_near_the_largest_float_give_no_warning():
    cost = np.array([[1.7e308, 1.6e308, 1.7e308], [1.5e308, 1.7e308, 1.7e308], [1.7e308, 1.0, 2.0]])
    solution = pa.solve(pa.Transport([0.125] * 3, [0.125] * 3, cost), method="auction")
    assert solution.objective == pytest.approx(1.6e308 / 8 + 1.5e308 / 8)


def test_an_unused_big_m_stays_out_of_the_potentials_of_a_large_network():
    # A schedule: jobs of 5 days wait for earlier ones, and start between days 0 and 10^9.
    jobs, random = 1000, np.random.default_rng(0)
    job, origin = np.arange(jobs), np.full(jobs, jobs)
    first = np.repeat(job[1:], 3)
    head, tail = np.r_[first, origin, job], np.r_[random.integers(0, first), job, origin]
    cost = np.repeat([-5, 0, 10**9], [len(first), jobs, jobs])
    supply = np.bincount([500], minlength=jobs + 1) - np.bincount([jobs], minlength=jobs + 1)
    assert np.ptp(solved(pa.MinCostFlow(tail, head, cost, supply)).prices) <= 5 * jobs
