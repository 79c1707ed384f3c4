"""`verify` rejects whatever was tampered with."""

import dataclasses

import numpy as np
import pytest

import pyomo_auction as pa

PROBLEMS = {
    "assignment": lambda: pa.generators.assignment(8),
    "wide assignment": lambda: pa.generators.assignment(5, 9),
    "transport": lambda: pa.generators.transport(6, 5),
    "min-cost flow": lambda: pa.generators.min_cost_flow(12, 50),
    "partial flow": lambda: pa.MinCostFlow(
        [0, 0, 1, 1], [2, 3, 2, 3], [1, 5, 2, 9], [4, 4, -3, -2], capacity=2, partial=True
    ),
    "max flow": lambda: pa.generators.max_flow(3, 4),
    "shortest path": lambda: pa.generators.shortest_path(3, 4),
}

TAMPERING = {
    "objective": lambda s: {"objective": s.objective - 1},
    "both numbers": lambda s: {"objective": s.objective + 1, "bound": s.bound + 1},
    "higher bound": lambda s: {"bound": s.bound + 1},
    "lower bound": lambda s: {"bound": s.bound - 1},
    "no bound": lambda s: {"bound": None},
    "x": lambda s: {"x": s.x * 2 if s.structure == "transport" else np.roll(s.x, 1)},
    "no x": lambda s: {"x": None},
    "prices": lambda s: {"prices": s.prices[::-1] * 3},
    "NaN prices": lambda s: {"prices": s.prices * np.nan},
    "infeasible": lambda s: {"status": pa.Status.INFEASIBLE},
    "no status": lambda s: {"status": "nonsense"},
    "unbounded": lambda s: {"status": pa.Status.UNBOUNDED},
}


@pytest.mark.parametrize("tampering", TAMPERING)
@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_tampered_solution_is_rejected(kind, tampering):
    problem = PROBLEMS[kind]()
    solution = pa.solve(problem)
    pa.verify(problem, solution)
    with pytest.raises(pa.VerificationError):
        pa.verify(problem, dataclasses.replace(solution, **TAMPERING[tampering](solution)))


@pytest.mark.parametrize(
    "make",
    [
        lambda last: pa.Assignment([[1, np.inf], [2, last]]),
        lambda last: pa.Transport([1, 1], [1, 1], [[1, 2], [np.inf, last]]),
        lambda last: pa.MinCostFlow([0], [1], [1], [2, -2], capacity=[1 + 1 / last]),
    ],
)
def test_a_proof_holds_only_for_its_own_problem(make):
    solution = pa.solve(make(np.inf))
    assert solution.status == "infeasible"
    pa.verify(make(np.inf), solution)
    with pytest.raises(pa.VerificationError):
        pa.verify(make(1), solution)


def test_huge_prices_cannot_hide_a_worse_matching():
    problem = pa.Assignment([[0.1, 0.2], [0.2, 0.1]])
    huge = np.full(2, 1e20)
    worse = pa.Solution(pa.Status.OPTIMAL, 0.4, 0.4, np.array([1, 0]), -huge, huge)
    with pytest.raises(pa.VerificationError):
        pa.verify(problem, worse)
    with pytest.raises(pa.VerificationError):
        pa.verify(problem, dataclasses.replace(worse, status=pa.Status.TIME_LIMIT))


def test_a_vast_circulation_cannot_hide_an_unmet_demand():
    problem = pa.MinCostFlow([0, 2, 3], [1, 3, 2], [1, 0, 0], [1, -1, 0, 0])
    idle = pa.Solution(pa.Status.OPTIMAL, 0.0, 0.0, np.array([0, 1e16, 1e16]), np.zeros(4))
    with pytest.raises(pa.VerificationError):
        pa.verify(problem, idle)
