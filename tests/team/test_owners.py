"""Assignment on workers without shared memory: owners in rounds, and the pipeline in the tail."""

import collections

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import pyomo_auction as pa
from mpi_backend import engine
from mpi_backend.assignment import heuristics, tuning
from mpi_backend.assignment.auction import AssignmentAuction
from mpi_backend.assignment.owners import OwnerBidding
from mpi_backend.options import Options
from mpi_backend.pairs import tuning as pairs_tuning
from mpi_backend.pairs.boundary import Boundary
from mpi_backend.pairs.pipeline import Pipeline
from mpi_backend.pairs.turns import Turns
from mpi_backend.team import SOLO, Team
from mpi_backend.team.agreement import require_same
from mpi_backend.team.threads import run_on_threads
from tests.flow.cases import check_assignment
from tests.shards import check_shards, solved_in_shards


@pytest.fixture
def sessions(monkeypatch):
    """Threads act as on separate machines, with short rounds. Each session must leave all alike."""
    counts, auctions, start = collections.Counter(), {}, AssignmentAuction.scan_all

    def noted(auction, monitor):
        auctions[auction.rows] = auction
        return start(auction, monitor)

    def watch(kind, rows_of, bid):
        def watched(self, *arguments):
            bid(self, *arguments)
            auction = auctions[rows_of(self)]
            side, counts[kind] = auction.persons, counts[kind] + 1
            assigned = np.flatnonzero(side.match >= 0)
            assert np.array_equal(side.owner[side.match[assigned]], assigned)
            assert np.count_nonzero(side.owner >= 0) == len(assigned)
            require_same(auction.rows.team, [side[:5], auction.lists[:4]], "states")

        monkeypatch.setattr(kind, "bid", watched)

    monkeypatch.setattr(AssignmentAuction, "scan_all", noted)
    watch(OwnerBidding, lambda self: self._auction.rows, OwnerBidding.bid)
    watch(Pipeline, lambda self: self._rows, Pipeline.bid)
    watch(Turns, lambda self: self._rows, Turns.bid)
    monkeypatch.setattr(SOLO, "shared", lambda *_: None, raising=False)
    monkeypatch.setattr(tuning, "ENTRIES_PER_MESSAGE", 1)
    for name in ("SHORT_ROW", "MIN_SHORT_ROUND", "MIN_ROW_FOR_TURNS"):
        monkeypatch.setattr(pairs_tuning, name, 1)
    return counts


@pytest.mark.parametrize("seed", range(24))
def test_awkward_problems(sessions, seed):
    problem, solution = check_assignment(seed, most=60, threads=2 + seed % 2, asynchronous=True)
    check_shards(problem, solution, seed, asynchronous=True)


@pytest.mark.parametrize("sharded", [False, True])
@pytest.mark.parametrize(
    ("dimensions", "spare", "grid"), [(2, 0, 10**6), (2, 40, 6), (3, 1, 10**6), (9, 0, 3)]
)
def test_points_with_and_without_ties(sessions, sharded, dimensions, spare, grid):
    points = np.random.default_rng(spare).integers(0, grid, (1000 + spare, dimensions))
    here, there = np.split(points, [500])
    problem, cost = pa.Assignment(pa.Distances(here, there)), cdist(here, there)
    if sharded:
        solution = solved_in_shards(problem, 2, seed=1, asynchronous=True)
    else:
        pa.verify(problem, solution := pa.solve(problem, threads=3, asynchronous=True))
    assert solution.objective == pytest.approx(cost[linear_sum_assignment(cost)].sum(), rel=1e-9)
    assert sessions[OwnerBidding]
    assert sessions[Pipeline]


def test_neighbours_get_the_prices_they_want_a_round_late_and_the_rest_at_a_meeting():
    def work(team):
        price, objects = np.zeros(9), np.arange(9)
        wanted = abs(objects - 3 * team.rank - 1) <= 2
        boundary = Boundary(team, price, wanted, lambda some: some // 3 == team.rank)
        price[:] = 10 + team.rank
        assert not boundary.swap()
        near = {sender: some.tolist() for sender, some, _ in boundary.swap()}
        assert near == [{1: [3]}, {0: [2], 2: [6]}, {1: [5]}][team.rank]
        assert not any(len(message.objects) for message in boundary.under_way())
        messages, reports = boundary.meet([team.rank])
        assert (len(messages), reports.tolist()) == (2, [[0], [1], [2]])
        for sender, some, prices in messages:
            assert (some - 3 * sender).tolist() == [0, 1, 2]
            assert (prices == 10 + sender).all()

    run_on_threads(SOLO, 3, work)


@pytest.mark.parametrize("most_neighbours", [0, 2])
def test_points_along_a_strip(sessions, monkeypatch, most_neighbours):
    monkeypatch.setattr(pairs_tuning, "MAX_NEIGHBOURS", most_neighbours)
    monkeypatch.setattr(pairs_tuning, "NEIGHBOURHOOD_LEAF", 16)
    here, there = np.random.default_rng(0).integers(0, [300, 3], (2, 240, 2))
    problem, cost = pa.Assignment(pa.Distances(here, there)), cdist(here, there)
    solution = pa.solve(problem, threads=3, asynchronous=True)
    assert solution.objective == pytest.approx(cost[linear_sum_assignment(cost)].sum(), rel=1e-9)
    assert sessions[OwnerBidding]


def test_the_pipeline_alone_defers_bidders_and_repeats_exactly(sessions, monkeypatch):
    monkeypatch.setattr(OwnerBidding, "pays", lambda _: False)
    here, there = np.random.default_rng(0).random((2, 700, 2)) ** [[[1]], [[2]]]
    problem, cost = pa.Assignment(pa.Distances(here, there)), cdist(here, there)
    first, second = (pa.solve(problem, threads=2, asynchronous=False) for _ in range(2))
    assert first.objective == pytest.approx(cost[linear_sum_assignment(cost)].sum(), rel=1e-9)
    assert np.array_equal(first.prices, second.prices)


@pytest.mark.parametrize(("workers", "outside"), [(2, None), (4, None), (3, 0.15)])
def test_shards_of_a_matrix_take_turns(sessions, workers, outside):
    here, there = np.random.default_rng(0).random((2, 600, 2))
    cost = np.linalg.norm(here[:, None] - there, axis=2)
    problem = pa.Assignment(cost, unassigned_cost=outside)
    solution = solved_in_shards(problem, workers, asynchronous=False)
    assert solution.objective == pytest.approx(pa.solve(problem).objective, rel=1e-12)
    assert sessions[Turns]


def test_shards_whose_columns_are_other_points_keep_their_own_costs(sessions):
    here, there = np.random.default_rng(0).random((2, 2, 60, 2))
    parts = [(here[k, :30], there[k]) for k in range(2)]
    cost, options = np.vstack([cdist(*part) for part in parts]), Options(comm="world", sharded=True)
    solution = run_on_threads(
        SOLO,
        2,
        lambda team: engine.solve(pa.Assignment(pa.Distances(*parts[team.rank])), options, team),
    )
    assert solution.objective == pytest.approx(cost[linear_sum_assignment(cost)].sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("points", "dimensions", "ranks", "shared", "pays"),
    [
        (1000, 2, 2, True, False),
        (6000, 2, 2, True, True),
        (6000, 2, 2, False, False),
        (20_000, 2, 2, False, True),
        (20_000, 2, 64, False, False),
        (2000, 32, 2, False, True),
    ],
)
def test_ranks_are_used_where_scans_outweigh_exchanges(points, dimensions, ranks, shared, pays):
    team = Team()
    team.size, team.shares_memory = ranks, lambda: shared
    problem = pa.Assignment(pa.Distances(*np.zeros((2, points, dimensions))))
    assert heuristics.ranks_pay(problem, team) == pays
