"""No worker of a sharded solve sees all the edges, and the answers are the unsharded ones."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

import pyomo_auction as pa
from mpi_backend import engine
from mpi_backend.allocation.shortlist import ArcShortlist
from mpi_backend.options import Options
from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.team import SOLO
from mpi_backend.team.threads import run_on_threads
from mpi_backend.transport.master import RestrictedMaster
from tests.packing.cases import auction, auctions, by_brute_force, by_highs, edited
from tests.shards import shard_of, solved_in_shards


@pytest.fixture
def watch(monkeypatch):
    """Notes the size of whatever a method puts on every worker."""
    sizes = []

    def wrap(kind, name, size):
        def watched(self, *arguments, method=getattr(kind, name)):  # noqa: B008
            result = method(self, *arguments)
            sizes.append(size(self, result))
            return result

        monkeypatch.setattr(kind, name, watched)
        return sizes

    return wrap


@pytest.mark.parametrize(("degree", "share"), [(3, 1), (11, 0.8), (40, 0.25)])
@pytest.mark.parametrize("structure", ["assignment", "transport"])
def test_sparse_shards_share_eight_edges_a_row(watch, structure, degree, share):
    full = pa.generators.assignment(600, seed=1, kind="sparse", max_cost=10**6, degree=degree)
    if structure == "transport":
        plan = full.cost.copy()
        plan.data = np.random.default_rng(0).integers(1, 30, plan.nnz)
        full = pa.Transport(plan.sum(axis=1), plan.sum(axis=0), full.cost)
    optimum = pa.solve(full).objective
    watch(OwnedRows, "shortlists", lambda _, lists: min(lists.cost.size, full.edges))
    sizes = watch(RestrictedMaster, "_network", lambda master, _: len(master.key))
    solution = solved_in_shards(full, 2, seed=3, asynchronous=False)
    assert (solution.status, solution.objective) == ("optimal", optimum)
    assert max(sizes) <= share * full.edges


@pytest.mark.parametrize("columns", [1, 2, 3, 5, 6, 11, 12, 60])
def test_points_in_shards(columns):
    here, there = np.split(np.random.default_rng(columns).integers(0, 9, (40 + columns, 2)), [40])
    points, matrix = pa.Distances(here, there), cdist(here, there)
    for problem in (
        partial(pa.Transport, np.full(40, columns), np.full(columns, 39)),
        partial(pa.Assignment, unassigned_cost=4),
    ):
        solution = solved_in_shards(problem(points), 2, time_limit=60)
        assert solution.objective == pytest.approx(pa.solve(problem(matrix)).objective)


def test_an_allocation_in_shards_lists_part_of_its_arcs(watch):
    full = pa.generators.search(500, 500, 12, 1)
    optimum = pa.solve(full).objective
    sizes = watch(ArcShortlist, "_build", lambda arcs, _: len(arcs.market.flow))
    assert solved_in_shards(full, 2).objective == pytest.approx(optimum, rel=2e-6)
    assert max(sizes) < 0.65 * full.edges


@settings(max_examples=100)
@given(problem=auctions(10, 12, integer=True), seed=st.integers(0, 99))
def test_winners_agree_with_brute_force(problem, seed):
    solution, optimum = solved_in_shards(problem, 2, seed, rel_gap=0), by_brute_force(problem)
    assert solution.status == ("infeasible" if optimum is None else "optimal")
    if optimum is not None:
        assert solution.objective == pytest.approx(optimum, abs=1e-11 * abs(problem.price).max())


def in_parts(seeds, goods, bids, **shape):
    parts = [auction(seed, goods, bids, **shape) for seed in seeds]
    price, bundles = zip(*((part.price, part.bundles) for part in parts), strict=True)
    return pa.Packing(np.concatenate(price), sparse.block_diag(bundles))


def hard_auctions():
    return {
        "one part": auction(1, 30, 70, sizes=(3, 7)),
        "integer prices": auction(5, 24, 60, sizes=(3, 6), prices="integer"),
        "five parts": in_parts(range(5), 14, 30, sizes=(3, 5)),
        "all must go": auction(4, 14, 50, sizes=(2, 6), prices="costs", must_sell=14),
    }


@pytest.mark.parametrize("name", hard_auctions())
@pytest.mark.parametrize("gap", [0, 0.02])
def test_winners_on_shards_agree_with_highs(name, gap):
    problem = hard_auctions()[name]
    solution, optimum = solved_in_shards(problem, 2, rel_gap=gap), by_highs(problem)
    assert solution.status == "optimal"
    assert solution.objective - 1e-9 <= optimum <= solution.bound + 1e-9
    assert optimum - solution.objective <= gap * abs(solution.objective) + 1e-9


@pytest.mark.parametrize("limit", [0, 30, 300, 1500])
def test_a_search_that_is_stopped_has_a_true_bound(limit):
    problem = hard_auctions()["one part"]
    solution = solved_in_shards(problem, 2, iteration_limit=limit)
    assert solution.objective - 1e-9 <= by_highs(problem) <= solution.bound + 1e-9


def test_a_false_proof_is_refuted_on_shards():
    problem = hard_auctions()["one part"]
    best = pa.solve(problem)
    x = pa.solve(edited(problem, price=problem.price * (1 - best.x))).x

    def claim_the_second_best(team):
        shard = shard_of(problem, team.rank, team.size)
        options = Options(comm="world", sharded=True, iteration_limit=100)
        solution = engine.solve(shard, options, team)
        solution.status, solution.x = "optimal", x
        solution.objective = solution.bound = problem.price @ x
        engine.verify(shard, solution, team)

    with pytest.raises(pa.VerificationError, match="refutes the bound"):
        run_on_threads(SOLO, 2, claim_the_second_best)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_loose_gap_is_verified_although_the_second_search_finds_better_winners(workers):
    improvable = 0
    for seed in range(12):
        problem = in_parts(range(9 * seed, 9 * seed + 1 + seed % 3), 25, 100)
        solution = solved_in_shards(problem, workers, seed, rel_gap=0.01 * (1 + seed % 4))
        improvable += solution.objective < pa.solve(problem).objective - 1e-9
    assert improvable


def test_a_stopped_search_on_shards_has_lowered_the_bound():
    problem = in_parts(range(4), 60, 300, sizes=(3, 6))
    solution = solved_in_shards(problem, 2, iteration_limit=3500)
    relaxed = pa.solve(edited(problem, integer=False))
    assert solution.status == "iteration_limit"
    assert solution.bound < relaxed.objective - 0.1


def test_threads_divide_a_shard_between_machines(launch):
    source = """
    import pytest
    from mpi4py import MPI
    import pyomo_auction as pa
    from pyomo_auction import generators
    from tests.shards import shard_of

    world = MPI.COMM_WORLD
    problems = [
        generators.assignment(200, kind="geometric"),
        pa.Assignment([[1, float("inf"), float("inf")]] * 2),
        generators.transport(60, 70),
        generators.search(60, 60, 5),
        generators.cats("arbitrary", 60, 600, integer=False),
        generators.cats("arbitrary", 30, 80),
    ]
    for problem in problems:
        mine, alone, found = shard_of(problem, world.rank, 2), pa.solve(problem), None
        for _ in range(2):
            found = pa.solve(mine, comm=world, sharded=True, threads=2, warm_start=found)
            pa.verify(mine, found, comm=world)
            assert (found.status, found.stats["threads"]) == (alone.status, 2)
            assert (found.objective or 0) == pytest.approx(alone.objective or 0, rel=2e-6)
    """
    launch(2, source, env={"AUCTION_SHARED_MEMORY": "0"})


@pytest.mark.parametrize(("sources", "sinks"), [(900, 800), (150, 4000)])
def test_transport_in_shards_of_a_matrix_goes_from_coarse_to_fine(sources, sinks):
    random = np.random.default_rng(sources)
    cost = np.square(random.random((sources, 1, 2)) - random.random((sinks, 2))).sum(axis=2)
    demand = random.integers(0, 9, sinks)
    problem = pa.Transport(
        random.multinomial(demand.sum() + 9, [1 / sources] * sources), demand, cost
    )
    solution, whole = solved_in_shards(problem, 3), pa.solve(problem)
    assert solution.stats["method"] == whole.stats["method"] == "multiscale"
    assert solution.objective == pytest.approx(whole.objective, rel=1e-9)
    assert not solution.stats["core_rounds"]


def test_equal_demands_may_be_integers_on_one_rank_and_floats_on_another():
    def solve(team, extra=0.0):
        demand = [1 + extra, 2.0] if team.rank else [1, 2]
        shard = pa.Transport([2], demand, [[1 + team.rank, 5 - team.rank]])
        return engine.solve(shard, Options(comm="world", sharded=True), team).objective

    assert run_on_threads(SOLO, 2, solve) == 9
    with pytest.raises(pa.TeamError, match="demands"):
        run_on_threads(SOLO, 2, lambda team: solve(team, 0.5))
