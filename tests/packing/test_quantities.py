"""The relaxation with quantities, needs and bounds, by our own method alone."""

import dataclasses
import pickle
from unittest import mock

import numpy as np
import pytest
from scipy import optimize, sparse

import pyomo_auction as pa
from mpi_backend.jit import policy
from mpi_backend.packing import tuning
from mpi_backend.packing.kernels import PrimalDual
from mpi_backend.packing.matrix import WeightedMatrix, lists_of
from mpi_backend.packing.splitting import Splitting
from mpi_backend.packing.working_set import WorkingSet
from mpi_backend.solution import Status
from mpi_backend.team.ghosts import Ghosts
from tests.packing.cases import edited, solved
from tests.packing.programs import KINDS, by_highs, in_other_units, program
from tests.packing.test_certificate import EDITS, assert_rejected
from tests.packing.test_teams import exchanges_costing
from tests.shards import shard_of


def multi_unit(goods=30, bids=900, **changes):
    random = np.random.default_rng(0)
    quantities = random.integers(1, 6, (goods, bids)) * (random.random((goods, bids)) < 0.15)
    price = random.uniform(1, 9, goods) @ quantities * random.uniform(0.7, 1.3, bids)
    limits = {"stock": quantities.sum(axis=1) * 0.4, "integer": False} | changes
    return pa.Packing(price, sparse.csr_array(quantities), **limits)


def covering():
    return multi_unit(need=multi_unit().stock, stock=np.inf, maximize=False)


def check_answer(problem, solution):
    status, optimum = by_highs(problem)
    assert solution.status == status
    if status == "optimal":
        assert solution.objective == pytest.approx(
            optimum, rel=3 * solution.stats["rel_gap"], abs=1e-7
        )


def dual_objective(problem, prices):
    """Of the linear program as stated. It is infinite unless the prices are dual feasible."""
    sign, (need, stock) = 1 if problem.maximize else -1, problem._row_limits()
    prices, gain = sign * prices, sign * (problem.price - prices @ problem.bundles)
    gain[np.abs(gain) < 1e-9] = 0
    rows = prices * np.where(prices > 0, stock, np.where(prices < 0, need, 0))
    return sign * (rows.sum() + gain @ np.where(gain > 0, problem.upper, problem.lower))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dense_bundle", [40, 0], ids=["AD3", "PDHG"])
def test_random_programs_agree_with_highs(monkeypatch, kind, dense_bundle):
    monkeypatch.setattr(tuning, "DENSE_BUNDLE", dense_bundle)
    monkeypatch.setattr(tuning, "SMALLEST_RESERVE", 1)
    for seed in range(dense_bundle, dense_bundle + 20):
        problem = program(seed, kind, bids=25)
        with policy.compiled():
            solution = solved(problem)
        check_answer(problem, solution)
        if solution.status == "optimal":
            bound = dual_objective(problem, solution.prices)
            assert bound == pytest.approx(solution.objective, rel=3e-6, abs=1e-7)
        if solution.status == "infeasible":
            goods, (need, stock) = solution.proof.members["good"], problem._row_limits()
            rows = {"need": need[goods], "stock": stock[goods], "exactly_one": ()}
            named = edited(problem, bundles=problem.bundles[goods], **rows)
            assert by_highs(named)[0] == "infeasible"


def test_a_factor_projects_onto_its_row():
    random = np.random.default_rng(0)
    rows = sparse.csr_array(10 ** random.uniform(-3, 0, (40, 9)) * (random.random((40, 9)) < 0.7))
    limits = np.sort(random.random((2, 40)), axis=0) * rows.sum(axis=1)
    need = np.choose(np.arange(40) % 4, [0, limits[0], limits[0], limits[1]])
    stock = np.where(np.arange(40) % 4 == 1, np.inf, limits[1])
    price, bids_on, none = random.normal(0, 30, 9), lists_of(rows), np.zeros(9, bool)
    matrix = WeightedMatrix(bids_on, bids_on._replace(item=rows.data), need, stock, price)
    working = WorkingSet(matrix, ~none, none, Ghosts.alone(9), Splitting, np.float64)
    working.restart(PrimalDual(np.zeros(9), np.zeros(40), price), 1.0, np.ones(40))
    working.iterate(0, 1)
    point, thresholds = price / rows.sum(axis=0), working.end_epoch()[1]
    for row, least, most, threshold in zip(rows.toarray(), need, stock, thresholds, strict=True):

        def excess(shift, target, row=row):
            return row @ np.clip(point - shift, 0, 1) - target

        target = np.clip(excess(0, 0), least, most)
        expected = optimize.brentq(excess, -1e3, 1e3, args=(target,)) if excess(0, target) else 0
        assert threshold == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("problem", [multi_unit(), covering()], ids=["packing", "covering"])
def test_units_limits_and_warm_starts(problem):
    solution = solved(problem)
    check_answer(problem, solution)
    other = solved(in_other_units(problem, 0, digits=12))
    assert other.objective == solution.objective
    assert other.stats["iterations"] == solution.stats["iterations"]
    assert (
        solved(problem, warm_start=solution).stats["iterations"] < solution.stats["iterations"] / 2
    )
    for limit in (0, 5, 30):
        early = solved(problem, iteration_limit=limit)
        assert early.status == "iteration_limit" and (early.x is not None or not limit)
        assert (early.bound > solution.objective) == problem.maximize
    assert solution.stats["history"][-2][2] == pytest.approx(solution.bound)


@pytest.mark.parametrize("kind", KINDS)
def test_plain_python_agrees_with_compiled_code(kind):
    with policy.compiled():
        compiled = solved(program(1, kind), iteration_limit=40)
    with policy.interpreted():
        plain = solved(program(1, kind), iteration_limit=40)
    for field in ("status", "objective", "bound", "x", "prices"):
        assert np.array_equal(getattr(plain, field), getattr(compiled, field))


@pytest.mark.parametrize("problem", [multi_unit(), covering()], ids=["packing", "covering"])
def test_an_edit_is_noticed(problem):
    solution = solved(problem)
    for edit in EDITS.values():
        assert_rejected(problem, solution, **edit(solution))
    assert_rejected(edited(problem, upper=0.9), solution)
    assert_rejected(edited(problem, lower=0.1), solution)
    assert_rejected(edited(problem, maximize=not problem.maximize), solution)


def test_proofs_fit_their_own_problems_only():
    limits = {"need": [3, 0], "upper": np.inf, "integer": False}
    problem = pa.Packing([1, 1], [{0: 1, 1: 2}, []], stock=[9, 4], **limits)
    infeasible = solved(problem)
    assert infeasible.proof.names("good") == [0, 1]
    assert_rejected(roomy := edited(problem, stock=[9, 6]), infeasible)

    unbounded = solved(roomy)
    assert unbounded.status == "unbounded" and unbounded.proof.names("bid") == [1]
    assert_rejected(problem, unbounded)
    assert_rejected(edited(roomy, upper=9), unbounded)
    wrong = dataclasses.replace(unbounded.proof, members={"bid": np.array([0])})
    assert_rejected(roomy, unbounded, proof=wrong)

    early = solved(roomy, iteration_limit=0)
    assert (early.status, early.bound) == ("iteration_limit", np.inf)
    assert_rejected(roomy, early, bound=1e9)
    assert_rejected(roomy, early, status=Status.OPTIMAL)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bundles": [{0: 1}, {1: np.nan}]}, r"bundles\[1\]\[0\] = nan"),
        ({"bundles": sparse.csr_array([[1, -2]])}, r"bundles\[0, 1\] = -2 is not a quantity"),
        ({"stock": [1]}, "stock has 1 entries, expected 2"),
        ({"need": [0, 2]}, r"need\[1\] = 2.0 exceeds stock"),
        ({"need": np.inf, "stock": np.inf}, "need.* is too large"),
        ({"lower": -np.inf}, "lower.* is too large"),
        ({"lower": [0, 2]}, r"lower\[1\] = 2.0 exceeds upper"),
        ({"lower": 0.2, "upper": 0.8}, "the bid is integer"),
        ({"integer": [0, 2]}, "neither True nor False"),
        ({"stock": [1, 0], "exactly_one": [1]}, "contradicts its need or stock"),
    ],
)
def test_bad_limits_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        pa.Packing(**{"price": [1, 2], "bundles": [[0], [1]]} | arguments)


def test_a_proof_names_the_stock_that_a_whole_bid_does_not_fit():
    problem = pa.Packing([1], [{0: 1, 1: 1, 2: 3}], need=[0.5, 0, 0], stock=[9, 9, 2])
    assert solved(problem).proof.names("good") == [0, 2]
    assert solved(edited(problem, integer=False)).status == "optimal"


def test_a_pickle_without_limits_is_set_packing():
    problem = pa.Packing([4, 4, 5], [[0, 1], [1, 2], [0, 2]])
    for name in ("stock", "need", "lower", "upper", "maximize"):
        delattr(problem, name)
    assert solved(pickle.loads(pickle.dumps(problem))).objective == 5


def test_unused_goods_keep_their_limits():
    stock, need = np.full(100_000, 6.0), np.zeros(100_000)
    stock[99_999] = 3
    problem = pa.Packing([1, 1], [{7: 2}, {99_999: 2}], stock=stock, upper=9, integer=False)
    assert solved(problem).x == pytest.approx([3, 1.5])
    need[500] = 1
    assert solved(edited(problem, need=need)).proof.names("good") == [500]


def team_problems():
    yield from (multi_unit(upper=np.inf), multi_unit(), covering())
    yield from (program(seed, kind) for seed, kind in enumerate(KINDS))


def check_divided_goods(**options):
    with (
        mock.patch.object(tuning, "EDGES_PER_WORKER", 1),
        mock.patch.object(policy, "LARGE_PROBLEM", 0),
        exchanges_costing(0),
    ):
        for problem in team_problems():
            check_answer(problem, solved(problem, rel_gap=1e-3, **options))


def check_shards(comm):
    for problem in team_problems():
        shard = shard_of(problem, comm.rank, comm.size)
        for divided in (False, True):
            solution = pa.solve(shard, comm=comm, sharded=True, rel_gap=1e-3, asynchronous=divided)
            pa.verify(shard, solution, comm=comm)
            check_answer(problem, solution)
            assert solution.stats["ranks_used"] == (comm.size if divided else 1)


def test_two_threads():
    check_divided_goods(threads=2)


def test_ranks(launch):
    launch(
        2,
        """
        from mpi4py import MPI
        from tests.packing.test_quantities import check_divided_goods, check_shards
        from tests.packing.test_teams import exchanges_costing

        check_divided_goods(comm=MPI.COMM_WORLD)
        for work in (0, 1e9):
            with exchanges_costing(work):
                check_shards(MPI.COMM_WORLD)
        """,
    )
