import dataclasses

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.solution import Status, VerificationError
from tests.packing.cases import auction, edited, solved

EDITS = {
    "oversold": lambda s: {"x": np.ones_like(s.x)},
    "emptied": lambda s: {"x": np.zeros_like(s.x)},
    "short x": lambda s: {"x": s.x[1:]},
    "NaN in x": lambda s: {"x": s.x * np.nan},
    "no x": lambda s: {"x": None, "objective": None},
    "objective": lambda s: {"objective": s.objective * 1.001},
    "low bound": lambda s: {"bound": s.bound * 0.999},
    "high bound": lambda s: {"bound": s.bound * 1.001},
    "NaN bound": lambda s: {"bound": np.nan},
    "low prices": lambda s: {"prices": s.prices * 0.9},
    "high prices": lambda s: {"prices": s.prices * 1.1},
    "negative prices": lambda s: {"prices": -s.prices},
    "no prices": lambda s: {"prices": None},
    "infeasible": lambda s: {"status": Status.INFEASIBLE, "x": None, "objective": None},
    "unbounded": lambda s: {"status": Status.UNBOUNDED},
}


def assert_rejected(problem, solution, **changes):
    with pytest.raises(VerificationError):
        pa.verify(problem, dataclasses.replace(solution, **changes))


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_noticed(edit, integer):
    problem = auction(1, 25, 70, sizes=(3, 6), integer=integer)
    solution = solved(problem)
    assert_rejected(problem, solution, **EDITS[edit](solution))


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("prices", ["real", "integer"])
def test_an_early_stop_cannot_pass_for_an_optimum(integer, prices):
    problem = auction(1, 25, 70, sizes=(3, 6), prices=prices, integer=integer)
    early = solved(problem, iteration_limit=0)
    assert_rejected(problem, early, status=Status.OPTIMAL)
    assert_rejected(problem, early, status=Status.OPTIMAL, bound=early.objective)


def test_shares_are_not_winners():
    problem = auction(1, 25, 70, sizes=(3, 6))
    assert_rejected(problem, solved(edited(problem, integer=False)))


@pytest.mark.parametrize(
    "bundles", [[[0, 2], [1, 2], [2]], [[0, 1], [1, 2], [2, 0]]], ids=["by prices", "by search"]
)
def test_a_proof_of_infeasibility_fits_its_own_problem_only(bundles):
    problem = pa.Packing([1, 1, 1], bundles, exactly_one=[0, 1, 2])
    solution = solved(problem)
    assert_rejected(pa.Packing([1, 1, 1], [[0], [1], [2]], exactly_one=[0, 1, 2]), solution)
    assert_rejected(problem, solution, proof=None)
    wrong = dataclasses.replace(solution.proof, members={"good": np.array([2])})
    assert_rejected(problem, solution, proof=wrong)
