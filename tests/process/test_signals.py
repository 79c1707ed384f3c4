"""A solve borrows three signals, and the program's handlers still run."""

import asyncio
import faulthandler
import multiprocessing
import os
import signal
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_auction as pa
from mpi_backend import engine
from mpi_backend.assignment import problem, tuning
from mpi_backend.process.signals import catching_signals
from pyomo_auction import matrices
from pyomo_auction.plugin import loading, route
from tests.plugin import models

SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1]
COST = [[4, 1, 3], [2, 0, 5], [3, 2, 2]]
forks = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture(autouse=True)
def handlers_put_back():
    before = {number: signal.getsignal(number) for number in SIGNALS}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture
def send(monkeypatch):
    """Have each solve get this signal as it starts."""
    # Small problems stand for large ones, which are not solved in one call.
    for module in (problem, tuning, matrices):
        monkeypatch.setattr(module, "MOST_HUNGARIAN_ENTRIES", 0)
    solve = engine._solve_here
    return lambda number: monkeypatch.setattr(
        engine, "_solve_here", lambda *job: signal.raise_signal(number) or solve(*job)
    )


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_ends_the_solve_and_a_handler_runs_once(send, number):
    send(number)
    assert pa.solve(pa.Assignment(COST)).status == "interrupted"
    calls = []
    signal.signal(number, handler := lambda number, _: calls.append(number))
    assert pa.solve(pa.Assignment(COST)).status == "interrupted"
    assert calls == [number] and signal.getsignal(number) is handler


@pytest.mark.parametrize("number", SIGNALS)
@pytest.mark.parametrize("chain", [False, True])
def test_a_handler_from_c_runs_and_survives(send, tmp_path, number, chain):
    calls = []
    if chain:
        signal.signal(number, lambda *_: calls.append(1))
    send(number)
    with open(tmp_path / "dump", "w") as dump:
        faulthandler.register(number, dump, all_threads=False, chain=chain)
        try:
            assert pa.solve(pa.Assignment(COST)).status == "interrupted"
            signal.raise_signal(number)
        finally:
            faulthandler.unregister(number)
    assert (tmp_path / "dump").read_text().count("most recent call first") == 2
    assert len(calls) == 2 * chain


@pytest.mark.parametrize(
    ("owner", "step"),
    [(route, "solve_on"), (route, "combined_answer"), (loading.Loader, "load_vars")],
)
def test_a_late_ctrl_c_leaves_a_whole_solution_in_the_model(monkeypatch, owner, step):
    real, presses = getattr(owner, step), [signal.SIGINT]
    monkeypatch.setattr(
        owner, step, lambda *given: [*map(signal.raise_signal, presses)] and real(*given)
    )
    cost = models.costs()
    old, new = models.assignment(cost), models.assignment(cost)
    results = pyo.SolverFactory("auction").solve(old)
    assert results.solver.termination_condition == "userInterrupt"
    old.solutions.load_from(results)
    results = SolverFactory("auction").solve(new, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition.name == "interrupted"
    assert old.total() == new.total() == results.incumbent_objective == models.optimum(cost)
    if owner is route:
        assert pa.solve(new).status == "interrupted"
    presses *= 2
    with pytest.raises(KeyboardInterrupt):
        pyo.SolverFactory("auction").solve(old)


def test_an_event_loop_hears_a_signal_once(send):
    async def serve():
        calls = []
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, calls.append, 1)
        pa.solve(pa.Assignment(COST))
        await asyncio.sleep(0.01)
        return calls

    send(signal.SIGTERM)
    assert asyncio.run(serve()) == [1]


@pytest.mark.parametrize("collective", [False, True])
def test_a_handler_may_exit_but_not_in_the_middle_of_an_exchange(collective):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(3))
    finished = False
    with pytest.raises(SystemExit), catching_signals(collective=collective):
        signal.raise_signal(signal.SIGTERM)
        finished = True
    assert finished == collective


def test_an_ignored_signal_stays_so_and_a_handler_may_replace_itself():
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda number, _: signal.signal(number, signal.SIG_IGN))
    with catching_signals() as interruption:
        signal.raise_signal(signal.SIGUSR1)
        assert not interruption.is_set()
        signal.raise_signal(signal.SIGTERM)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_IGN


@pytest.mark.parametrize("number", SIGNALS)
def test_the_scipy_function_leaves_signals_alone(send, number):
    calls = []
    signal.signal(number, lambda *_: calls.append(1))
    send(number)
    assert pa.linear_sum_assignment(COST)[1].tolist() == [1, 0, 2] and calls == [1]


@forks
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_sigterm_ends_a_worker_process(method):
    source = """if True:
        from mpi_backend.process.signals import catching_signals, signal
        with catching_signals():
            signal.raise_signal(signal.SIGTERM)
    """
    worker = multiprocessing.get_context(method).Process(target=exec, args=(source, {}))
    worker.start()
    worker.join(60)
    assert worker.exitcode == -signal.SIGTERM


@forks
def test_sigterm_ends_a_process_forked_during_a_solve():
    with catching_signals():
        if not (child := os.fork()):
            signal.raise_signal(signal.SIGTERM)
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGTERM
