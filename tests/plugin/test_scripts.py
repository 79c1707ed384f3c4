"""What scripts written for other solvers do."""

import io
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
import yaml
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_auction as pa
from tests.plugin import models

COST = models.costs()
BEST = models.optimum(COST)


def solve(model, **keywords):
    return pyo.SolverFactory("auction").solve(model, **keywords)


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.NonNegativeReals])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_results_and_exact_values(domain, sense):
    m = models.with_suffixes(models.assignment(COST, domain=domain, sense=sense))
    with pyo.SolverFactory("auction") as solver:
        assert solver.available() and solver.available(exception_flag=False)
        results = solver.solve(m)
    best = models.optimum(COST, sense == pyo.maximize)
    pyo.assert_optimal_termination(results)
    assert {type(value) for value in models.values(m)} == {int}
    assert pyo.value(m.total) == results.problem.lower_bound == results.problem.upper_bound == best
    assert results.solver.status == results.Solver.status == "ok"
    assert results.solver.termination_condition == "optimal" and results.solver.time > 0
    text = io.StringIO()
    pickle.loads(pickle.dumps(results)).write(ostream=text)
    assert yaml.safe_load(text.getvalue())["Solver"][0]["Structure"] == "assignment"
    m.solutions.load_from(results)
    assert pyo.value(m.total) == best


def test_loading_later_and_into_a_copy():
    m = models.with_suffixes(models.assignment(COST))
    copy = m.clone()
    results = solve(m, load_solutions=False)
    assert set(models.values(m)) == {None} and len(m.dual) == 0
    copy.solutions.load_from(pickle.loads(pickle.dumps(results)))
    m.solutions.load_from(results)
    for loaded in (m, copy):
        assert pyo.value(loaded.total) == BEST == pytest.approx(sum(loaded.dual.values()))
        assert len(loaded.rc) == 25


@pytest.mark.parametrize("suffixes", [[], ["dual", "rc"]])
def test_storing_the_solution_in_the_results(suffixes):
    m = models.assignment(COST)
    results = solve(m, suffixes=suffixes)
    m.solutions.store_to(results)
    assert results.solution(0).objective["total"]["Value"] == BEST
    assert len(results.solution(0).constraint) == (10 if suffixes else 0)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_have_the_signs_of_highs(sense):
    def shipping():
        m = models.with_suffixes(pyo.ConcreteModel())
        m.x = pyo.Var(range(2), range(2), domain=pyo.NonNegativeReals)
        cost = m.x[0, 0] + 2 * m.x[0, 1] + 7 * m.x[1, 0] + 4.5 * m.x[1, 1]
        m.total = pyo.Objective(expr=int(sense) * cost, sense=sense)
        m.supply = pyo.Constraint([0, 1], rule=lambda m, i: sum(m.x[i, :]) <= 5.5 + 4 * i)
        m.demand = pyo.Constraint([0, 1], rule=lambda m, j: sum(m.x[:, j]) >= 3 + j)
        return m

    ours, theirs = shipping(), shipping()
    solve(ours)
    pyo.SolverFactory("highs").solve(theirs)
    assert [type(value) for value in models.values(ours)] == [int, float, int, float]
    for name in ("dual", "rc"):
        got, expected = ({k.name: v for k, v in m.component(name).items()} for m in (ours, theirs))
        assert got == pytest.approx(expected)


def test_fixed_and_unused_variables_and_inner_suffixes_as_in_highs():
    def seen(name):
        m = models.with_suffixes(models.assignment(COST, domain=pyo.NonNegativeReals))
        m.limit, m.weight, m.unused = pyo.Var(), pyo.Var(), pyo.Var(initialize=4)
        m.limit.fix(2)
        m.weight.fix(3)
        m.loose = pyo.Constraint(expr=m.weight * m.x["worker0", "job0"] <= 4 * m.limit)
        m.part = models.with_suffixes(pyo.Block(concrete=True))
        pyo.SolverFactory(name).solve(m)
        loader = SolverFactory(name).solve(m).solution_loader
        return (
            [variable.stale for variable in (m.limit, m.weight, m.unused)],
            [m.rc[m.limit], *loader.get_reduced_costs([m.weight]).values()],
            [len(each) for each in (m.dual, m.rc, m.part.dual, m.part.rc)],
        )

    assert seen("auction") == seen("highs")


def test_the_suffix_of_an_inner_block_holds_its_own_rows():
    m = models.with_suffixes(pyo.ConcreteModel())
    m.part = models.with_suffixes(models.assignment(COST))
    m.outside = pyo.Constraint(expr=m.part.x["worker0", "job0"] <= 2)
    solve(m)
    assert (len(m.dual), len(m.part.dual)) == (11, 10)
    assert sum(m.part.dual.values()) == pytest.approx(BEST)


@pytest.mark.parametrize("ending", ["maxTimeLimit", "userInterrupt"])
def test_reading_a_large_model_is_cut_short(ending):
    m, reached = pyo.ConcreteModel(), []
    m.x = pyo.Var(range(10_000), bounds=(0, 1))
    m.p = pyo.Param(initialize=1, mutable=True)
    m.first = pyo.ExternalFunction(
        lambda p: ending == "userInterrupt" and bool(signal.raise_signal(signal.SIGINT))
    )
    m.last = pyo.ExternalFunction(lambda p: reached.append(p) or p)
    m.total = pyo.Objective(expr=m.x[0] + m.first(m.p), sense=pyo.maximize)
    m.rows = pyo.Constraint(range(10_000), rule=lambda m, k: m.x[k] <= 1)
    m.last_row = pyo.Constraint(expr=m.x[0] <= m.last(m.p))
    results = solve(m, time_limit=0 if ending == "maxTimeLimit" else 100)
    assert results.solver.termination_condition == ending and not reached
    assert results.problem.sense == pyo.maximize and m.x[0].value is None


def test_an_infeasible_model_is_a_status_with_its_cause(caplog):
    m = models.crowded()
    m.x["worker3", "job3"].value = 0.25
    before = models.values(m)
    results = solve(m)
    assert results.solver.termination_condition == "infeasible"
    assert models.values(m) == before and not pyo.check_optimal_termination(results)
    for text in (caplog.text, results.solver.termination_message):
        assert "busy[worker0]" in text and "busy[worker1]" in text
    m.solutions.load_from(results)
    with pytest.raises(util.NoOptimalSolutionError, match="worker0"):
        SolverFactory("auction").solve(m)


def test_an_unbounded_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, None))
    m.total = pyo.Objective(expr=-m.x[0])
    m.balance = pyo.Constraint(expr=m.x[0] == m.x[1])
    assert solve(m).solver.termination_condition == "unbounded"
    assert models.values(m) == [None, None]


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_refusal_and_fallback(factory, caplog):
    m, reference, solver = models.budgeted(), models.budgeted(), factory("auction")
    with pytest.raises(pa.UnsupportedModelError, match="budget"):
        solver.solve(m)
    with pytest.raises(pa.UnsupportedModelError, match=r"(?s)budget.*not available"):
        solver.solve(m, fallback="no_such_solver")
    with pytest.raises(ValueError, match="another solver"):
        solver.solve(m, fallback="auction")
    caplog.clear()
    solver.solve(models.assignment(COST), fallback="highs")
    assert not caplog.text and set(models.values(m)) == {None}
    pyo.assert_optimal_termination(solver.solve(m, fallback="highs", time_limit=60))
    pyo.SolverFactory("highs").solve(reference)
    assert pyo.value(m.total) == pytest.approx(pyo.value(reference.total))
    assert "highs" in caplog.text and "budget" in caplog.text


def test_keywords_of_other_solvers(tmp_path, caplog, capsys):
    m, log = models.assignment(COST), tmp_path / "solve.log"
    solver = pyo.SolverFactory("auction", solver_io="nl", executable="/usr/bin/glpsol")
    solver.options["mipgap"] = 0.01
    solver.options.MIPFocus = 1
    solver.solve(
        m,
        warmstart=True,
        options_string="Threads=0 seed=3",
        keepfiles=True,
        logfile=log,
        suffixes=["dual", "slack"],
        timelimit=100,
        symbolic_solver_labels=True,
    )
    assert pyo.value(m.total) == BEST
    ignored = caplog.text.partition("ignores ")[2].strip(".\n").split(", ")
    assert set(ignored) == {"solver_io", "executable", "MIPFocus", "keepfiles", "suffix slack"}
    assert "edges" in log.read_text() and "edges" not in capsys.readouterr().out
    assert "seed" not in solver.options


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_tee_and_misspelt_options(factory, capsys):
    m, solver, stream = models.assignment(COST), factory("auction"), io.StringIO()
    solver.solve(m, tee=stream)
    assert capsys.readouterr().out == "" and "edges" in stream.getvalue()
    solver.solve(m, tee=True)
    assert f"objective {BEST}" in capsys.readouterr().out
    for keywords in ({"time_limt": 1}, {"solver_options": {"time_limt": 1}}):
        with pytest.raises(ValueError, match="did you mean 'time_limit'"):
            solver.solve(m, **keywords)
    with pytest.raises(ValueError, match="seed"):
        solver.solve(m, seed="soon")
    with pytest.raises(ValueError, match="no model"):
        solver.solve(None)


def test_kernel_block():
    m = pmo.block()
    m.x = pmo.variable_dict({(i, j): pmo.variable(lb=0) for i in range(5) for j in range(5)})
    m.rows = pmo.constraint_list()
    for k in range(5):
        m.rows.append(pmo.constraint(sum(m.x[k, j] for j in range(5)) == 1))
        m.rows.append(pmo.linear_constraint([m.x[i, k] for i in range(5)], [1] * 5, rhs=1))
    m.total = pmo.objective(sum(COST[pair] * m.x[pair] for pair in m.x))
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    m.load_solution(solve(m, load_solutions=False).solution(0))
    assert m.total() == BEST == pytest.approx(sum(m.dual.values()))
    m.total.sense = pmo.maximize
    solve(m)
    assert m.total() == models.optimum(COST, True) == pytest.approx(sum(m.dual.values()))


def test_a_block_of_a_larger_model():
    m = pyo.ConcreteModel()
    m.part, m.other = models.assignment(COST), models.budgeted()
    m.solutions.load_from(solve(m.part, load_solutions=False))
    assert pyo.value(m.part.total) == BEST and set(models.values(m.other)) == {None}


ABSTRACT = """
import pyomo.environ as pyo
model = m = pyo.AbstractModel()
m.I = pyo.Set()
m.c = pyo.Param(m.I, m.I)
m.x = pyo.Var(m.I, m.I, domain=pyo.NonNegativeReals)
m.unused = pyo.Var(bounds=(2, 5))
m.total = pyo.Objective(rule=lambda m: pyo.summation(m.c, m.x))
m.row = pyo.Constraint(m.I, rule=lambda m, i: sum(m.x[i, :]) == 1)
m.column = pyo.Constraint(m.I, rule=lambda m, j: sum(m.x[:, j]) == 1)
"""


def test_the_pyomo_command(tmp_path):
    (tmp_path / "model.py").write_text(ABSTRACT)
    (tmp_path / "data.dat").write_text("set I := a b; param c := a a 4 a b 1 b a 2 b b 6;")
    command = [Path(sys.executable).parent / "pyomo", "solve", "--solver=auction", "model.py"]
    command += ["data.dat", "--solver-suffix=dual", "--solver-options=time_limit=200"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=300)
    solution = yaml.safe_load((tmp_path / "results.yml").read_text())["Solution"][1]
    values = {name: x["Value"] for name, x in solution["Variable"].items() if x["Value"]}
    assert values == {"x[a,b]": 1, "x[b,a]": 1, "unused": 2}
    assert solution["Objective"]["total"]["Value"] == 3
    assert sum(row["Dual"] for row in solution["Constraint"].values()) == pytest.approx(3)


@pytest.mark.parametrize(
    "source",
    [
        "import pyomo_auction, pyomo.environ as pe; assert pe.SolverFactory('auction').available()"
        "; assert not {'numba', 'mpi4py', 'networkx', 'scipy.sparse'} & set(sys.modules)",
        "sys.modules['pyomo.contrib.solver.common.factory'] = None; import pyomo_auction",
    ],
)
def test_the_import_is_light_and_never_fails(source):
    subprocess.run([sys.executable, "-c", f"import sys; {source}"], check=True)
