"""Limits, interruptions, edits between solves, and the check of the answer."""

import dataclasses
import os
import signal
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_auction as pa
from mpi_backend.monitor import Monitor
from mpi_backend.solution import TooWide
from pyomo_auction.detection import network, parts
from pyomo_auction.plugin import route
from pyomo_auction.plugin.solver import Auction
from tests.plugin import models

COST = models.costs()


@pytest.fixture
def solver():
    return pyo.SolverFactory("auction")


@pytest.fixture
def engine_options(monkeypatch):
    """The options of each call to the engine."""
    seen, solve_on = [], route.solve_on

    def spy(graph, options, team):
        seen.append(options)
        return solve_on(graph, options, team)

    monkeypatch.setattr(route, "solve_on", spy)
    return seen


def test_the_time_limit_counts_reading(solver, engine_options):
    m = models.assignment(COST)
    results = solver.solve(m, timelimit=1e-6)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert set(models.values(m)) == {None} and not engine_options
    solver.solve(m, options={"TimeLimit": 300, "mipgap": "0.5"})
    assert 0 < engine_options[0].time_limit < 300 and engine_options[0].rel_gap == 0.5


def test_ctrl_c_while_reading(solver, monkeypatch):
    read_model = route.read_model
    monkeypatch.setattr(
        route, "read_model", lambda *given: signal.raise_signal(signal.SIGINT) or read_model(*given)
    )
    handler = signal.getsignal(signal.SIGINT)
    assert solver.solve(models.assignment(COST)).solver.termination_condition == "userInterrupt"
    assert signal.getsignal(signal.SIGINT) is handler


def test_ctrl_c_loads_the_best_point_so_far(solver, monkeypatch):
    report, pressed = Monitor.report, []

    def press(self, objective, bound):
        report(self, objective, bound)
        if objective and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    monkeypatch.setattr(Monitor, "report", press)
    m = models.with_suffixes(models.auction(150, 1000))
    results = solver.solve(m, time_limit=200)
    assert results.solver.termination_condition == "userInterrupt"
    assert 0 < pyo.value(m.total) == results.problem.lower_bound < results.problem.upper_bound
    assert all(row.slack() >= 0 for row in m.once.values())
    m.solutions.load_from(results)


def test_a_solve_starts_from_the_last_one_if_shapes_fit(solver, engine_options):
    m = models.assignment(COST)
    solver.solve(m)
    m.price["worker0", "job0"] = 1
    solver.solve(m)
    solver.solve(m, warmstart=False)
    m.busy["worker0"].deactivate()
    m.x["worker0", :].fix(0)
    solver.solve(m)
    solver.solve(models.assignment(COST[1:]))
    warm = [options.warm_start is not None for options in engine_options]
    assert warm == [False, True, False, False, False]


EDITS = {
    "price": lambda m, pair, n: m.price[pair].set_value(n * 7),
    "bound": lambda m, pair, n: m.x[pair].setub(n % 2),
    "fix": lambda m, pair, n: m.x[pair].fix(n % 2),
    "free": lambda m, pair, n: m.x.unfix(),
    "drop": lambda m, pair, n: m.busy[pair[0]].deactivate(),
    "add": lambda m, pair, n: m.done.add(m.x[pair] <= 0),
    "need": lambda m, pair, n: m.busy[pair[0]].set_value(sum(m.x[pair[0], :]) == n % 3),
    "sense": lambda m, pair, n: m.total.set_sense(-m.total.sense),
}


@settings(max_examples=30)
@given(st.lists(st.tuples(st.sampled_from(list(EDITS)), st.integers(0, 14)), max_size=6))
def test_no_edit_gives_a_stale_answer(edits):
    m, solver = models.assignment(COST[:3]), pyo.SolverFactory("auction")
    solver.solve(m)
    for name, number in edits:
        EDITS[name](m, list(m.x)[number], number)
        ours = solver.solve(m)
        theirs = pyo.SolverFactory("highs").solve(m.clone(), load_solutions=False)
        assert ours.solver.termination_condition == theirs.solver.termination_condition
        if pyo.check_optimal_termination(theirs):
            assert pyo.value(m.total) == pytest.approx(theirs.problem.upper_bound)


def test_the_gap_is_that_of_the_model_with_its_constant(solver):
    m = models.auction()
    best = pyo.SolverFactory("highs").solve(m).problem.lower_bound
    m.total.expr -= best - 20
    results = solver.solve(m, rel_gap=0.2)
    assert results.problem.upper_bound <= 1.2 * pyo.value(m.total)


def test_a_nonlinear_model_is_checked_without_a_trace(solver):
    m = models.search()
    m.x["near"].value = 0.5
    results = solver.solve(m, load_solutions=False)
    assert models.values(m) == [0.5, None]
    m.solutions.load_from(results)
    assert pyo.value(m.total) == pytest.approx(1 + np.e - 2 / np.e)


def worse(restored, flat):
    values = np.eye(5).ravel()
    return {"values": values, "objective": flat.cost @ values, "bound": flat.cost @ values}


@pytest.mark.parametrize(
    ("domain", "tamper", "complaint"),
    [
        (pyo.Binary, lambda r, _: {"values": np.full(25, 0.2)}, "not an integer"),
        (pyo.UnitInterval, lambda r, _: {"values": 2 * r.values - 0.2}, "outside its bounds"),
        (pyo.UnitInterval, lambda r, _: {"values": r.values * (1 - 1e-7)}, r"busy.* violated"),
        (pyo.UnitInterval, lambda r, _: {"values": r.values * np.nan}, "no finite value"),
        (pyo.UnitInterval, lambda r, _: {"objective": r.objective - 1e-4}, "objective is"),
        (pyo.UnitInterval, worse, "duals leave a gap"),
        (pyo.Binary, worse, "duals leave a gap"),
    ],
)
def test_a_faulty_lowering_never_reaches_the_model(solver, monkeypatch, domain, tamper, complaint):
    detect = parts.detect

    def faulty(flat, assume_convex):
        lowering = detect(flat, assume_convex)

        def restore(solution):
            restored = lowering.restore(solution)
            return dataclasses.replace(restored, **tamper(restored, flat))

        return dataclasses.replace(lowering, restore=restore)

    monkeypatch.setattr(parts, "detect", faulty)
    m = models.assignment(COST, domain=domain)
    with pytest.raises(pa.VerificationError, match=complaint):
        solver.solve(m)
    assert set(models.values(m)) == {None}


def test_a_lowering_with_wrong_costs_never_reaches_the_model(solver, monkeypatch):
    monkeypatch.setattr("pyomo_auction.detection.match.Match._sign", 1.01)
    m = models.assignment(COST, domain=pyo.Binary)
    with pytest.raises(pa.VerificationError, match="objective is"):
        solver.solve(m)
    assert set(models.values(m)) == {None}


def test_rounding_in_large_limits_is_no_demand():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(6), domain=pyo.NonNegativeReals)
    m.total = pyo.Objective(expr=pyo.summation(x))
    m.first = pyo.Constraint(expr=x[0] + x[1] - x[3] - x[5] == np.nextafter(3.4e10, 0))
    m.second = pyo.Constraint(expr=x[2] + x[3] - x[0] - x[4] == 1.7e10)
    m.third = pyo.Constraint(expr=x[1] + x[2] - x[4] - x[5] >= 5.1e10)
    pyo.assert_optimal_termination(pyo.SolverFactory("auction").solve(m))
    assert pyo.value(m.total) == pytest.approx(5.1e10)


def test_masses_too_wide_for_the_engine_go_to_the_fallback(monkeypatch):
    def too_wide(*_):
        raise TooWide

    monkeypatch.setattr(route, "solve_on", too_wide)
    m, solver = models.assignment(COST), pyo.SolverFactory("auction")
    with pytest.raises(pa.UnsupportedModelError, match="more digits"):
        solver.solve(m)
    pyo.assert_optimal_termination(solver.solve(m, fallback="highs"))


def test_asking_for_one_component_at_a_time_takes_one_pass(monkeypatch):
    m = models.with_suffixes(models.assignment(COST))
    loader, passes = Auction().solve(m).solution_loader, []
    for name in ("values", "suffix_values"):
        whole = getattr(loader, name)
        monkeypatch.setattr(loader, name, lambda *a, whole=whole: passes.append(a) or whole(*a))
    for x in m.x.values():
        assert loader.get_vars([x])[x] == x.value and loader.get_reduced_costs([x])[x] == m.rc[x]
    assert all(loader.get_duals([row]) == {row: m.dual[row]} for row in m.busy.values())
    assert len(passes) == 3


def test_what_the_matrix_settles_is_reused_only_while_it_stays_equal(solver, monkeypatch):
    colourings, two_colour = [], network.two_colour
    monkeypatch.setattr(
        network, "two_colour", lambda *given: colourings.append(1) or two_colour(*given)
    )
    m = pyo.ConcreteModel()
    m.x, m.gain = pyo.Var(range(3), bounds=(0, 5)), pyo.Param(mutable=True, initialize=1)
    m.need = pyo.Param(mutable=True, initialize=2)
    m.first = pyo.Constraint(expr=m.x[0] + m.x[1] == m.need)
    m.second = pyo.Constraint(expr=m.gain * m.x[1] + m.x[2] == 3)
    m.total = pyo.Objective(expr=3 * m.x[0] + m.x[1] + m.x[2])
    for gain, need, best, is_new in [(1, 2, 3, True), (1, 4, 6, False), (-1, 1, 5, True)]:
        m.gain, m.need = gain, need
        colourings.clear()
        solver.solve(m)
        assert (m.total(), bool(colourings)) == (best, is_new)


def test_a_solver_is_reused_when_the_number_of_sinks_changes(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), domain=pyo.NonNegativeReals)
    m.effort, m.miss = pyo.Constraint(expr=sum(m.x.values()) == 6), pyo.Objective(expr=0)
    for sinks in (2, 4, 3):
        m.miss.expr = sum(pyo.exp(-sum(m.x[k] for k in range(j, 4, sinks))) for j in range(sinks))
        solver.solve(m)
        assert m.miss() == pytest.approx(sinks * np.exp(-6 / sinks), rel=1e-5)


def test_a_small_first_solve_waits_for_no_import_that_it_can_do_without():
    source = (
        "import sys, pyomo.environ as pyo, pyomo_auction, benchmarks.modelling as models\n"
        "for family in 'readme', 'flow':\n"
        "    results = pyo.SolverFactory('auction').solve(models.small_model(family, 0))\n"
        "    pyo.assert_optimal_termination(results)\n"
        "assert not {'numba', 'mpi4py', 'networkx', 'scipy.linalg'} & set(sys.modules)\n"
        "import numpy.f2py; assert numpy.f2py.get_include()"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "AUCTION_COMPILE": "0"}
    subprocess.run([sys.executable, "-c", source], check=True, env=environment, timeout=120)
