"""The Hungarian method and the simplex method for small problems, against SciPy and the auction."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import pyomo_auction as pa
from examples import tracking
from mpi_backend.jit import policy
from tests.flow.cases import CHECKS, check_assignment, check_transport

SEEDS = st.integers(0, 10**6)


def solved(problem, used, **options):
    pa.verify(problem, solution := pa.solve(problem, **options))
    assert solution.stats["method"] == used
    return solution


@given(SEEDS)
def test_the_hungarian_method_in_steps_is_exact(seed):
    check_assignment(seed, method="hungarian", iteration_limit=10**6)


@pytest.mark.parametrize("shape", [(60, 60), (30, 200), (200, 30), (700, 700)])
@pytest.mark.parametrize("big_m", [np.inf, 1e6, 1e32])
def test_the_hungarian_method_needs_no_help_with_a_big_m(shape, big_m):
    rng = np.random.default_rng(0)
    cost = np.where(rng.random(shape) < 0.3, big_m, rng.random(shape) / 1000)
    optimum = pytest.approx(cost[linear_sum_assignment(cost)].sum(), rel=1e-12)
    first = solved(pa.Assignment(cost), "hungarian", method="hungarian")
    again = solved(pa.Assignment(cost), "hungarian", method="hungarian", warm_start=first)
    assert first.objective == optimum == again.objective


def test_the_hungarian_method_stops_at_a_limit():
    problem = pa.Assignment(np.outer(*np.indices((2, 900))[1]))
    assert pa.solve(problem, method="hungarian", iteration_limit=1).status == "iteration_limit"


@pytest.mark.parametrize("shape", [(1, 1), (30, 30), (7, 90), (120, 11), (300, 300)])
@pytest.mark.parametrize("masses", ["integer", "decimal", "uniform", "normalised", "spare"])
def test_the_simplex_method_agrees_with_the_auction(shape, masses):
    rng = np.random.default_rng(0)
    supply, demand = {
        "integer": lambda: (np.full(shape[0], shape[1]), np.full(shape[1], shape[0])),
        "decimal": lambda: (np.full(shape[0], shape[1] / 100), np.full(shape[1], shape[0] / 100)),
        "uniform": lambda: (np.full(size, 1 / size) for size in shape),
        "normalised": lambda: (rng.dirichlet(np.ones(size)) for size in shape),
        "spare": lambda: (
            rng.integers(0, 9, shape[0]) * shape[1] + 9,
            rng.integers(0, 3, shape[1]),
        ),
    }[masses]()
    points = cdist(*(rng.random((size, 2)) for size in shape))
    for cost in (points, (10 * points).astype(int) - 3):
        problem = pa.Transport(supply, demand, cost)
        ours, auction = solved(problem, "simplex"), pa.solve(problem, method="auction")
        assert ours.objective == pytest.approx(auction.objective, rel=1e-9)
        assert type(ours.objective) is type(auction.objective)
        assert ours.x.has_canonical_format and ours.x.dtype == auction.x.dtype


@pytest.mark.parametrize(
    "check", [check_assignment, check_transport], ids=["assignment", "transport"]
)
def test_plain_python_gives_the_same_answers(check):
    for seed in range(25):
        problem = check(seed)[0]
        compiled = pa.solve(problem)
        with policy.interpreted():
            plain = pa.solve(problem)
        assert (plain.status, plain.objective) == (compiled.status, compiled.objective)
        assert plain.named() == compiled.named()


def test_the_tracking_example_finds_each_made_up_object():
    found = tracking.made_up_detections()
    lanes, numbers = np.rint(found[:, 3] / 60), tracking.track(found)
    assert len(set(zip(lanes, numbers, strict=True))) == len(set(numbers)) == 8


def test_the_tracking_example_agrees_with_scipy_on_real_detections(data, monkeypatch):
    found = np.loadtxt(data / "mot" / "det_PETS09-S2L1.txt.gz", delimiter=",")
    ours = tracking.track(found)
    monkeypatch.setattr(pa, "linear_sum_assignment", linear_sum_assignment)
    assert (ours == tracking.track(found)).all()


def test_a_huge_dual_of_one_source_does_not_hide_the_slack_of_another():
    CHECKS["transport"](100774)


@pytest.mark.parametrize("plenty", [1e6, 1e9 + 0.5, 10**15, 1e300])
def test_an_ample_supply_costs_no_precision(plenty):
    assert pa.solve(pa.Transport([plenty], [1e-4], [[np.inf]])).status == "infeasible"
    for demand in ([1e-4, 0], [1 / 3, 1 / 700], [6, 1]):
        solution = solved(pa.Transport([plenty, 3.5], demand, [[3, 2], [3, 5]]), "simplex")
        assert solution.objective == pytest.approx(3 * demand[0] + 2 * demand[1], rel=1e-14)


def test_verify_accepts_small_solves_beside_a_cost_of_1e15():
    problem = pa.Assignment([[2], [10**15]], capacity=2)
    pa.verify(problem, pa.solve(problem))
    problem = pa.Assignment([[1, 2], [0, 10**15]], maximize=True)
    pa.verify(problem, pa.k_best(problem, 3))
