"""Dijkstra's method and its quick certificate."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import pyomo_auction as pa
from mpi_backend.flow import tuning
from mpi_backend.flow.shortest_path.certificate import certify_path
from mpi_backend.solution import VerificationError
from tests.flow.test_solving import LARGEST, solved


@pytest.mark.parametrize("unit", [1, 1 / 7])
def test_lengths_prices_and_proofs_match_scipy(unit, monkeypatch):
    monkeypatch.setattr(tuning, "ARCS_PER_CALL", 100)
    monkeypatch.setattr(tuning, "WORK_PER_CALL", 1000)
    rng, statuses = np.random.default_rng(0), set()
    for _ in range(40):
        tail, head = np.divmod(rng.choice(300**2, 600, replace=False), 300)
        problem = pa.ShortestPath(tail, head, unit * rng.integers(0, 50, 600), 0, 299)
        graph = sparse.csr_array((1.0 * problem.length, (tail, head)), (300, 300))
        distance, solution = dijkstra(graph.T, indices=299), solved(problem)
        statuses.add(solution.status)
        if distance[0] == np.inf:
            reached = np.flatnonzero(dijkstra(graph, indices=0) < np.inf)
            assert solution.proof.names("node") == reached.tolist()
        else:
            assert solution.objective == pytest.approx(distance[0], rel=1e-14)
            assert solution.prices == pytest.approx(distance.clip(0, distance[0]), rel=1e-14)
    assert statuses == {"optimal", "infeasible"}


@pytest.mark.parametrize(
    ("path", "potential"),
    [([2], [3, 1, 0]), ([2], [2, 1, 0]), ([0], [2, 1, 0]), ([1], [1, 1, 0]), ([0, 1], [3, 2, 1])],
)
def test_the_certificate_refuses_a_wrong_path_or_wrong_potentials(path, potential):
    problem = pa.ShortestPath([0, 1, 0], [1, 2, 2], [1.0, 1.0, 3.0], 0, 2)
    with pytest.raises(VerificationError):
        certify_path(problem, problem.length, np.array(path), np.array(potential, float))


def test_lengths_that_floats_cannot_tell_apart():
    for length in ([2**60, 1, 2**60 + 2], [2**60, 2, 2**60 + 1]):
        assert solved(pa.ShortestPath([0, 1, 0], [1, 2, 2], length, 0, 2)).objective == 2**60 + 1


def test_a_length_that_overflows_is_not_taken_for_no_path():
    with pytest.raises(ValueError, match="overflow"):
        pa.solve(pa.ShortestPath([0, 1], [1, 2], LARGEST, 0, 2))
