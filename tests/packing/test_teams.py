import contextlib
from unittest import mock

import numpy as np
import pytest
from scipy import sparse

import pyomo_auction as pa
from mpi_backend.packing import relaxation, tuning, working_set
from mpi_backend.packing.matrix import matrix_of
from mpi_backend.packing.partition import OwnGoods
from mpi_backend.packing.standard import standard_form
from mpi_backend.packing.winners import rounding, unit
from mpi_backend.solution import VerificationError
from mpi_backend.team import SOLO
from mpi_backend.team.threads import run_on_threads
from tests.packing.cases import auction, by_highs, edited
from tests.shards import shard_of, solved_in_shards


def problems():
    part = auction(7, 12, 20, sizes=(3, 5))
    yield pa.Packing(np.tile(part.price, 3), sparse.block_diag([part.bundles] * 3))
    yield pa.Packing([1, 1, 1], [[0, 1], [1, 2], [2, 0]], exactly_one=[0, 1, 2])
    yield pa.Packing([1, 2, 3], [[0, 2], [1, 2], []], exactly_one=[0, 1])
    yield pa.Packing([4, 5], [[0], []])
    yield auction(1, 35, 100, sizes=(3, 7))
    yield auction(2, 20, 70, sizes=(1, 4), prices="costs", must_sell=20)


def check_unsharded(**options):
    """Returns what every worker must agree on."""
    outcomes = []
    for original in problems():
        for problem in (original, edited(original, integer=False)):
            solution = pa.solve(problem, **options)
            pa.verify(problem, solution)
            assert solution.status in ("optimal", "infeasible")
            outcomes.append((solution.objective, solution.bound, repr(solution.x)))
    return outcomes


def close(values, optima, gap):
    pairs = zip(values, optima, strict=True)
    return all(a is b if None in (a, b) else abs(a - b) <= gap * abs(b) for a, b in pairs)


def exchanges_costing(work):
    """At no cost all workers iterate, and at a high one the working set is gathered."""
    return mock.patch.object(working_set, "exchange_work", lambda *_: work)


def check_divided_goods(**options):
    """Workers that divide the goods keep pace with one alone."""
    for sizes, difference in [((2, 5), 3e-3), ((41, 60), 0.02)]:
        problem = auction(3, 200, 700, sizes=sizes, integer=False)
        alone = pa.solve(problem, iteration_limit=80)
        for work in (0, 1e9):
            with mock.patch.object(tuning, "EDGES_PER_WORKER", 1), exchanges_costing(work):
                divided = pa.solve(problem, iteration_limit=80, **options)
            pa.verify(problem, divided)
            assert divided.stats["ranks_used"] == divided.stats["ranks"]
            expected = [alone.objective, alone.bound]
            assert close([divided.objective, divided.bound], expected, difference)


def check_the_ranks_used(comm):
    problem = auction(3, 200, 700, sizes=(2, 5), integer=False)
    for workers in (1, 2):
        edges = int(problem.edges / (workers * tuning.MESSAGES_RATIO)) - 1
        with mock.patch.object(tuning, "EDGES_PER_WORKER", edges):
            solution = pa.solve(problem, comm=comm, iteration_limit=40)
        pa.verify(problem, solution)
        assert solution.stats["ranks_used"] == workers
    # Enough edges for two workers, but too few goods; with quantities, which must travel too.
    problem = auction(3, 100, 1000, sizes=(3, 5), integer=False)
    problem = edited(problem, bundles=problem.bundles * 2.0, stock=3)
    shard = shard_of(problem, comm.rank, comm.size)
    with mock.patch.object(tuning, "EDGES_PER_WORKER", 500):
        solution = pa.solve(shard, comm=comm, sharded=True, rel_gap=1e-2)
    pa.verify(shard, solution, comm=comm)
    assert solution.stats["ranks_used"] == 1


def check_shards(comm):
    objectives = []
    for original in problems():
        shard = shard_of(edited(original, integer=False), comm.rank, comm.size)
        for divided in (False, True):
            solution = pa.solve(shard, comm=comm, sharded=True, rel_gap=1e-3, asynchronous=divided)
            pa.verify(shard, solution, comm=comm)
            assert len(solution.prices) == shard.bundles.shape[0]
        objectives.append(solution.objective)
    again = pa.solve(shard, comm=comm, sharded=True, warm_start=solution, rel_gap=1e-3)
    assert again.objective == pytest.approx(solution.objective, rel=2e-3)
    solution.prices = solution.prices + (comm.rank == 0)
    with pytest.raises(VerificationError):
        pa.verify(shard, solution, comm=comm)
    with pytest.raises(RuntimeError, match="different prices"):
        pa.solve(edited(shard, price=shard.price + comm.rank), comm=comm, sharded=True)
    return objectives


def check_sharded_winners(comm):
    objectives = []
    for original in problems():
        shard = shard_of(original, comm.rank, comm.size)
        solution = pa.solve(shard, comm=comm, sharded=True)
        pa.verify(shard, solution, comm=comm)
        objectives.append(solution.objective)
    again = pa.solve(shard, comm=comm, sharded=True, warm_start=solution, iteration_limit=0)
    assert again.objective == solution.objective
    return objectives


def check_different_processors(comm):
    """The last rank breaks ties the other way, and rounds its sums over bids differently."""

    def backwards(values, _):
        return np.lexsort((-np.arange(len(values)), values))

    def rounded_up(left, right):
        return float(np.nextafter((left * right).sum(), np.inf))

    tied = auction(3, 200, 1500, sizes=(3, 4), prices="equal", integer=False)
    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.object(tuning, "EDGES_PER_WORKER", 1))
        patches.enter_context(exchanges_costing(0))
        if comm.rank == comm.size - 1:
            patches.enter_context(mock.patch.object(np, "argpartition", backwards))
            patches.enter_context(mock.patch.object(relaxation, "dot", rounded_up))
        for problem in (tied, edited(tied, integer=True)):
            solution = pa.solve(problem, comm=comm, threads=1, iteration_limit=200)
            pa.verify(problem, solution)
            outcome = solution.objective, solution.bound, solution.x.tolist()
            assert comm.allgather(outcome) == [outcome] * comm.size


def test_shards_gather_only_what_reduced_costs_leave(monkeypatch):
    sizes = []

    def watched(matrix, team, gathered=unit.gathered):
        matrix = gathered(matrix, team)
        sizes.append(len(matrix.bids_on.item))
        return matrix

    for module in (rounding, unit):
        monkeypatch.setattr(module, "gathered", watched)
    problem = auction(1, 30, 1000, sizes=(2, 4))
    solution = solved_in_shards(problem, 2)
    assert solution.objective == pytest.approx(by_highs(problem), rel=2e-6)
    assert solution.stats["nodes"] and max(sizes) < problem.edges / 2


@pytest.fixture(scope="module")
def optima():
    return [by_highs(edited(p, integer=integer)) for p in problems() for integer in (True, False)]


def test_goods_are_divided_so_that_few_bids_are_shared(monkeypatch):
    """Bids take neighbouring goods, and one of a bidder's own that is numbered at random."""
    random = np.random.default_rng(0)
    first = random.integers(0, 198, 500)
    bundles = [[g, g + 1, g + 2, 200 + k] for k, g in enumerate(first) for _ in range(2)]
    problem = pa.Packing(np.ones(1000), bundles, integer=False)
    monkeypatch.setattr(tuning, "EDGES_PER_WORKER", 1)

    def sizes(team):
        goods = OwnGoods(matrix_of(standard_form(problem)[0]), team).goods
        return np.array(team.gather(problem.bundles[goods].sum(axis=0)))

    size = run_on_threads(SOLO, 2, sizes)
    assert (size.sum(axis=0) == 4).all() and np.ptp(size.sum(axis=1)) < 200
    assert (size > 0).all(axis=0).mean() < 0.1


def test_one_and_two_threads(optima):
    for threads in (1, 2):
        assert close([outcome[0] for outcome in check_unsharded(threads=threads)], optima, 2e-6)
    check_divided_goods(threads=2)


@pytest.mark.parametrize("ranks", [2, 3, 5])
def test_ranks(launch, optima, ranks):
    launch(
        ranks,
        f"""
        from mpi4py import MPI
        from tests.packing.test_teams import *

        comm, optima = MPI.COMM_WORLD, {optima}
        outcomes = check_unsharded(comm=comm)
        assert comm.allgather(outcomes) == [outcomes] * comm.size
        assert close([outcome[0] for outcome in outcomes], optima, 2e-6)
        with exchanges_costing(0):
            assert close(check_shards(comm), optima[1::2], 2e-3)
        # Five ranks add only empty shards, and these exchange too often to share a few cores.
        if comm.size < 5:
            check_divided_goods(comm=comm)
            with mock.patch.dict("os.environ", AUCTION_SHARED_MEMORY="0"):
                check_divided_goods(comm=comm)
                check_the_ranks_used(comm)
            check_different_processors(comm)
            assert close(check_sharded_winners(comm), optima[::2], 2e-6)
        """,
    )
