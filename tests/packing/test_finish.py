"""What HiGHS finishes, and whole numbers of bids with quantities, against independent answers."""

import dataclasses
import itertools
import json
import os
import signal
import subprocess
import sys
import threading
import types

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_auction as pa
from mpi_backend.jit import policy
from mpi_backend.packing import tuning
from mpi_backend.packing.finish import branch_and_cut, condensed, simplex
from mpi_backend.packing.finish.odd_sets import with_odd_sets
from mpi_backend.packing.standard import standard_form
from mpi_backend.packing.winners.schedule import Schedule
from mpi_backend.solution import VerificationError
from mpi_backend.team import SOLO
from pyomo_auction.cli.main import main
from tests.packing.cases import auction, by_highs, edited, solved


def program(seed):
    """Few enough allocations to list. Quantities and prices are of very different sizes."""
    random = np.random.default_rng(seed)
    goods, bids = random.integers(1, 5), random.integers(1, 7)
    quantities = random.integers(1, 7, (goods, bids)) * (random.random((goods, bids)) < 0.7)
    quantities = quantities * random.choice([1, 0.1, 1e7, 1e-8], (goods, 1))
    lower = random.integers(0, 2, bids) * (seed % 5 == 0)
    upper = lower + random.choice([1, 1, 3], bids)
    load = quantities @ (random.integers(lower, upper + 1) + 0.5 * (seed % 3 == 0))
    kind = random.integers(0, 3, goods)
    price = random.integers(-5, 9, bids) * random.choice([1, 1e-9, 0.37]) + 10**12 * (seed % 4 == 0)
    rows = {"need": load * (kind > 0), "stock": np.where(kind == 1, np.inf, load)}
    bounds = {"lower": lower, "upper": upper, "maximize": seed % 2}
    return pa.Packing(price, sparse.csr_array(quantities), **rows, **bounds)


def by_listing(problem):
    limits = np.broadcast_arrays(problem.lower, problem.upper, problem.price)[:2]
    x = np.array(list(itertools.product(*map(np.arange, limits[0], limits[1] + 1))))
    (need, stock), load = problem._row_limits(), x @ problem.bundles.toarray().T
    values = (
        x[((load >= need * (1 - 1e-10)) & (load <= stock * (1 + 1e-10))).all(1)] @ problem.price
    )
    return (max if problem.maximize else min)(values, default=None)


def pairing(score):
    pairs = list(itertools.combinations(range(len(score)), 2))
    return pa.Packing([(score[a] - score[b]) ** 2 for a, b in pairs], pairs, need=1, maximize=False)


SWISS = pairing([0] * 5 + [1] * 9 + [2] * 9 + [3] * 5)


@pytest.fixture
def brief():
    """As in a fresh process, where HiGHS gets a small problem at once."""
    with policy.interpreted():
        yield


@pytest.mark.parametrize("finish", ["highs", "none"])
def test_small_programs_agree_with_brute_force(request, finish):
    if finish == "highs":
        request.getfixturevalue("brief")
    for seed in range(60):
        problem = program(seed)
        solution, optimum = solved(problem, finish, rel_gap=0), by_listing(problem)
        assert solution.status == ("infeasible" if optimum is None else "optimal"), seed
        if optimum is not None:
            assert solution.objective == pytest.approx(optimum, rel=1e-12, abs=1e-20), seed
            assert (problem.price % 1).any() or solution.objective == optimum
        assert finish == "highs" or solution.stats["bound_by"] == "auction"


@pytest.mark.parametrize("finish", ["highs", "none"])
def test_mixed_and_unbounded_programs(finish):
    bundles, limits = [{0: 3}, {0: 2}], {"stock": 7.5, "upper": np.inf}
    mixed = solved(pa.Packing([9, 5], bundles, integer=[True, False], **limits), finish)
    assert mixed.status == "optimal" and mixed.x == pytest.approx([2, 0.75], rel=1e-5)
    endless = pa.Packing([9, 5], [{0: 2}, {}], need=4, **limits)
    assert solved(endless, finish).status == "unbounded"
    odd = pa.Packing([9, 5], [{0: 2}, {}], need=7, **limits)
    assert solved(odd, finish).proof.names("good") == [0]


def test_a_row_that_highs_holds_only_roughly(brief):
    problem = pa.Packing([5, 4, 1], [{0: 0.5}, {0: 0.5 + 1e-7}, {0: 0.3}])
    assert solved(problem, "highs").objective == 6


def test_odd_sets(capsys):
    assert solved(pairing(range(15)), "highs").status == "infeasible"
    solution = solved(SWISS, "highs", tee=True)
    assert (solution.status, solution.objective, solution.bound) == ("optimal", 2, 2)
    assert solution.stats["bound_by"] == "highs" and "bound by highs" in capsys.readouterr().out
    again = pa.solve(SWISS)
    assert np.array_equal(again.x, solution.x)
    with pytest.raises(VerificationError):
        pa.verify(pairing([0] * 5 + [1] * 9 + [2] * 9 + [2] * 5), solution)


def test_a_false_optimum_is_refuted_by_the_second_proof():
    early = solved(SWISS, "highs")
    worse = pa.solve(pairing(np.random.default_rng(0).permutation(28))).x
    value = float(SWISS.price @ worse)
    with pytest.raises(VerificationError, match="refutes"):
        pa.verify(SWISS, dataclasses.replace(early, x=worse, objective=value, bound=value))


@pytest.mark.parametrize("integer", [False, True])
def test_partitioning_by_working_sets_and_trial_cores(monkeypatch, integer):
    monkeypatch.setattr(tuning, "SMALLEST_BATCH", 1)
    monkeypatch.setattr(tuning, "SMALLEST_TRIAL", 1)
    monkeypatch.setattr(tuning, "LEAST_WORK_ALONE", (0, 0))
    monkeypatch.setattr(tuning, "HEAD_WORK", (0, 0))
    problem = auction(2, 14, 500, sizes=(3, 6), prices="costs", must_sell=14, integer=integer)
    solution = solved(problem, "highs")
    assert solution.stats["pivots"] and solution.objective == pytest.approx(by_highs(problem))
    assert not integer or 0 < solution.stats["core_bids"] < 250


def test_the_simplex_method_refutes_by_a_ray(brief):
    problem = pa.Packing([1, 1, 1], [[0, 2], [1, 2], [2]], exactly_one=[0, 1], integer=False)
    solution = solved(problem, "highs")
    assert solution.stats["bound_by"] == "highs" and solution.proof.names("good") == [0, 1]


@pytest.mark.parametrize("integer", [False, True])
def test_our_methods_take_over_when_highs_errs(monkeypatch, brief, integer):
    problem = auction(3, 8, 14, integer=integer)
    for module in (simplex, branch_and_cut):
        monkeypatch.setattr(module.highs, "run", lambda *_, **__: "Infeasible")
    solution = pa.solve(problem)
    assert solution.status == "optimal" and solution.stats["bound_by"] == "auction"
    assert solution.objective == pytest.approx(by_highs(problem), rel=2e-6)


@pytest.mark.parametrize("status", ["iteration_limit", "time_limit", "interrupted"])
def test_highs_stops_and_leaves_no_thread(monkeypatch, brief, status):
    look, problem = branch_and_cut.BranchAndCut._look, auction(4, 60, 300, sizes=(4, 9))

    def interrupt_once(*given):
        if not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))
        look(*given)

    if status == "interrupted":
        monkeypatch.setattr(branch_and_cut.BranchAndCut, "_look", interrupt_once)
    sent, pivots = [], pa.solve(edited(problem, integer=False)).stats["pivots"]
    limits = {"iteration_limit": pivots + 3, "time_limit": 0.3}
    solution = pa.solve(problem, **{name: limits[name] for name in limits if name == status})
    assert solution.status == status and 0 < solution.objective < solution.bound
    for thread in threading.enumerate():
        if thread.name == "HiGHS":
            thread.join(30)
            assert not thread.is_alive()


def test_a_highs_of_the_users_keeps_its_threads():
    def run_theirs():
        theirs = highspy.Highs()
        theirs.silent()
        theirs.setOptionValue("threads", 3)
        theirs.maximize(theirs.addBinary() + theirs.addBinary())
        outcomes.append(theirs.getObjectiveValue())

    def both():
        for _ in range(2):
            run_theirs()
            outcomes.append(pa.solve(SWISS).objective)

    outcomes, thread = [], threading.Thread(target=both)
    thread.start()
    thread.join()
    assert outcomes == [2, 2, 2, 2]


def test_a_small_auction_needs_no_compiler_even_after_a_fork(tmp_path):
    source = """if True:
        import os, sys, numpy as np, pyomo_auction as pa
        random = np.random.default_rng(0)
        price, bundles = random.random(500), random.random((500, 200)).argsort()[:, :80].tolist()
        assert pa.solve(pa.Packing(price, bundles, integer=False), rel_gap=0.01).stats["pivots"]
        if os.fork():
            sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
        assert pa.solve(pa.Packing(price, [[0, *b] for b in bundles])).objective == price.max()
        assert pa.solve(pa.Packing([7, 8, 9], [[0, 1], [1, 2], [2, 0]])).stats["core_bids"]
        assert "numba" not in sys.modules
    """
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "AUCTION_COMPILE": "0"}
    subprocess.run([sys.executable, "-c", source], check=True, env=environment, timeout=120)


def test_the_option_everywhere(tmp_path, capsys, brief):
    problem = pa.Packing([2, 2, 2], [[0, 1], [1, 2], [2, 0]], integer=False)
    with pytest.raises(ValueError, match='"highs" or "none"'):
        pa.solve(problem, finish="gurobi")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.revenue = pyo.Objective(expr=sum(m.x.values()), sense=pyo.maximize)
    m.rows = pyo.Constraint(range(3), rule=lambda m, k: m.x[k] + m.x[(k + 1) % 3] <= 1)
    pa.write(edited(problem, integer=True), tmp_path / "bids.cats")
    for finish, who in [("highs", "highs"), ("none", "auction")]:
        pyo.SolverFactory("auction").solve(m, tee=True, options={"finish": finish})
        assert f"bound by {who}" in capsys.readouterr().out
        main(["solve", str(tmp_path / "bids.cats"), "--finish", finish, "--tee", "--json"])
        printed = capsys.readouterr()
        assert f"bound by {who}" in printed.err and json.loads(printed.out)["objective"] == 2


def check_teams(**options):
    partition = auction(2, 30, 900, sizes=(3, 6), prices="costs", must_sell=30, integer=False)
    return [solved(problem, "highs", **options).objective for problem in (SWISS, partition)] + [
        solved(program(seed), finish, **options).objective
        for seed in (1, 2, 7)
        for finish in ("highs", "none")
    ]


def test_threads_and_ranks(launch):
    alone = check_teams()
    assert check_teams(threads=2) == pytest.approx(alone)
    launch(
        2,
        f"""
        from mpi4py import MPI
        from tests.packing.test_finish import *
        from tests.shards import shard_of

        comm = MPI.COMM_WORLD
        assert check_teams(comm=comm, time_limit=200) == pytest.approx({alone})
        shard = shard_of(SWISS, comm.rank, comm.size)
        solution = pa.solve(shard, comm=comm, sharded=True)
        pa.verify(shard, solution, comm=comm)
        assert solution.objective == 2
        """,
    )


def test_a_search_over_billions_of_units_ends():
    rows = [[1, 1, 1, 0, 1, 1], [1, 0, 1, 1, 1, 1], [1, 0, 0, 1, 1, 0]]
    limits = {"need": [-3e6, 1, 0], "stock": [1, 1, 1], "lower": [0, 0, 0, 0, -2e9, 0]}
    problem = pa.Packing([17, 8, 15, 17, 11, 17], sparse.csr_array(rows), **limits)
    best = max(
        problem.price @ x
        for x in itertools.product([0, 1], [0, 1], [0, 1], [0, 1], range(-4, 2), [0, 1])
        if (np.dot(rows, x) <= 1).all() and (np.dot(rows, x) >= limits["need"]).all()
    )
    solution = pa.solve(problem, rel_gap=0)
    assert solution.status in ("optimal", "iteration_limit") and solution.bound >= best
    assert solution.status != "optimal" or solution.objective == best


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("doubtful", [20, 0])
def test_a_dense_basis_is_finished_on_its_schur_complement(doubtful, threads, monkeypatch):
    """With nothing left in doubt the first guesses are wrong, which must cost only time."""
    guesses, sift = [], condensed.Condensed._sift
    monkeypatch.setattr(condensed.Condensed, "_sift", lambda self: guesses.append(sift(self)))
    monkeypatch.setattr(tuning, "FEWEST_DOUBTFUL", doubtful)
    monkeypatch.setattr(tuning, "DOUBTFUL_FRACTION", 0)
    monkeypatch.setattr(tuning, "CONDENSING_GAP", 1e-3 if doubtful else 0.3)
    problem = pa.generators.cats("L7", 300, 1200, seed=2, integer=False)
    solution = pa.solve(problem, threads=threads)
    pa.verify(problem, solution)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(by_highs(problem), rel=1e-6)
    assert (len(guesses), solution.stats["bound_by"]) == (1, "highs") if doubtful else guesses[1:]


@pytest.mark.parametrize("seed", range(20))
def test_odd_sets_cut_off_no_allocation(seed):
    random = np.random.default_rng(seed)
    bundles = [random.choice(9, size, replace=False) for size in [1, 3] + [2] * 9]
    form, _ = standard_form(pa.Packing(np.ones(11), bundles), SOLO)
    cut = with_odd_sets(form, -random.choice([0, 0.05, 0.2, 1], 11))
    x = np.array(list(itertools.product([0, 1], repeat=11))).T
    feasible = x[:, (form.quantities @ x <= 1).all(0)]
    assert (cut.quantities @ feasible <= cut.stock[:, None]).all()


def test_an_odd_group_of_ties_gets_its_inequality():
    form, _ = standard_form(pairing([0] * 5 + [3] * 3), SOLO)
    cut = with_odd_sets(form, form.price)
    assert cut.stock[8:].tolist() == [2, 1]
    assert cut.quantities[8:].sum(axis=1).tolist() == [10, 3]


def test_near_ties_give_nested_odd_groups():
    form, _ = standard_form(pa.Packing(np.ones(5), [[0, 1], [1, 2], [0, 2], [2, 3], [3, 4]]), SOLO)
    cut = with_odd_sets(form, np.array([0, 0, 0, -0.1, -0.1]))
    assert cut.stock[5:].tolist() == [1, 2]
    assert cut.quantities[5:].toarray().tolist() == [[1, 1, 1, 0, 0], [1] * 5]


def test_highs_gets_no_turn_that_would_use_up_the_time_limit():
    root = types.SimpleNamespace(is_unit=False, has_equalities=False, is_graph=False, edges=10**6)
    hopeless = [Schedule(limit).is_hopeless(root, 1000) for limit in (1.0, 1e3, np.inf)]
    assert hopeless == [True, False, False]


@pytest.mark.parametrize(("time_limit", "least", "most"), [(np.inf, 2, 10), (1.0, 0, 1)])
def test_better_winners_keep_the_work_only_where_no_proof_is_expected(time_limit, least, most):
    root = types.SimpleNamespace(is_unit=False, has_equalities=True, is_graph=False, edges=100)
    schedule, highs_work = Schedule(time_limit), 0.0
    for work in np.arange(1, 100) * 1e8:
        schedule.record(work, highs_work, improved=True, gap_left=1.0)
        highs_work = schedule.owed(root, 10, 0.0, highs_work)
    assert least < highs_work / work < most
