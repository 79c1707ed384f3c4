"""The checksum by which ranks compare their matrices."""

import itertools

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.team.checksum import Checksum

COST = np.random.default_rng(0).random((610, 590))


@pytest.mark.parametrize(
    "cost",
    [COST[:590], COST, COST.T, COST[5:580, 3:], (1000 * COST).astype(np.int64)],
    ids=["square", "tall", "by columns", "view", "integers"],
)
def test_a_solve_supplies_the_checksum(cost):
    checksum = Checksum(cost)
    with checksum.awaited():
        pa.solve(pa.Assignment(cost), threads=1)
    assert checksum._all.sums.all()
    assert checksum.value() == Checksum(cost.copy("K")).value()


@pytest.mark.parametrize("entry", [1, 2**32, -(2**63)])
def test_any_two_entries_have_a_checksum_of_their_own(entry):
    places, values = range(0, 2 * 141, 5), []
    for pair in itertools.combinations(places, 2):
        matrix = np.zeros((2, 141), np.int64)
        matrix.flat[list(pair)] = entry
        values.append(Checksum(matrix).value())
    assert len(set(values)) == len(values)
