"""Kernels mean the same interpreted and compiled, have one signature, and heed the monitor."""

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.allocation import state, tuning, warmup
from mpi_backend.convex import costs
from mpi_backend.convex.programs import evaluate
from mpi_backend.jit import policy
from mpi_backend.jit.kernels import Kernel
from mpi_backend.monitor import Monitor
from pyomo_auction.families.allocation.generators import fisher, search
from tests.allocation.instances import random_problem


def with_programs():
    """Each sink costs -sqrt(z), as a program."""
    code = [costs.PUSH_Z, 0, costs.RAISE, 0.5, costs.SCALE, -1]
    tables = np.arange(7) * len(code), np.tile(code, 6)
    cost, base = costs.Cost(costs.PROGRAM, np.arange(1, 7), 0, 1e3, tables), search(5, 6, 3)
    return pa.Allocation(base.source, base.sink, base.gain, base.supply, cost)


def all_forms():
    awkward = [random_problem(seed, orders=6 * (seed % 3), size=12)[0] for seed in range(24)]
    return [*awkward, with_programs(), fisher(2, 40, 40), search(30, 30, 4, gain=(1, 1))]


@pytest.mark.parametrize("problem", all_forms())
def test_plain_python_agrees_with_compiled_code(problem, monkeypatch):
    monkeypatch.setattr(tuning, "TINY_MARKET", 8)
    compiled = pa.solve(problem)
    with policy.interpreted():
        plain = pa.solve(problem)
        pa.verify(problem, plain)
    assert plain.status == compiled.status == "optimal"
    assert plain.objective == pytest.approx(compiled.objective, rel=1e-9, abs=1e-12)


def test_a_program_divides_by_zero_in_plain_python_too():
    with policy.interpreted():
        code = np.array([costs.PUSH_Z, 0.0, costs.LN, 0.0])
        assert evaluate(code, 0.0, np.empty(4)) == (-np.inf, np.inf)


def test_the_warm_up_reaches_every_kernel_and_signature(monkeypatch):
    calls, call = set(), Kernel.__call__

    def kind(value):
        if isinstance(value, tuple):
            return tuple(map(kind, value))
        if isinstance(value, np.ndarray):
            return value.dtype, value.ndim, value.flags.writeable, value.flags.c_contiguous
        return np.asarray(value).dtype

    def noted(kernel, *arguments):
        if kernel.name.startswith("mpi_backend.allocation."):
            calls.add((kernel.name, kind(arguments)))
        return call(kernel, *arguments)

    def signatures(problems):
        calls.clear()
        for item in problems:
            problem, options = item if isinstance(item, tuple) else (item, {})
            solution = pa.solve(problem, threads=2, **options)
            pa.verify(problem, pa.solve(problem, threads=1, warm_start=solution))
        return set(calls)

    monkeypatch.setattr(Kernel, "__call__", noted)
    warmed = signatures(warmup.problems())
    assert len(warmed) == len({name for name, _ in warmed})
    assert signatures([*all_forms(), search(2100, 2100, 3)]) <= warmed


def test_a_round_of_pivots_can_be_taken_up_again_at_any_point(monkeypatch):
    problem = search(100, 100, 5)
    at_once = pa.solve(problem)
    monkeypatch.setattr(tuning, "VISITS_PER_CALL", 1)
    in_steps = pa.solve(problem)
    assert in_steps.stats["pivots"] == at_once.stats["pivots"] > 0
    assert np.array_equal(in_steps.x, at_once.x)


@pytest.mark.parametrize("looks", [0, 3, 12, 15, 20, 25, 30])
def test_no_step_starts_once_only_the_time_to_close_is_left(looks, monkeypatch):
    problem, clock, late = search(400, 400, 5), [0], []

    def look(monitor):
        clock[0] += 1

    def watched(step):
        def run(*arguments):
            late.append(clock[0] > looks)
            return step(*arguments)

        return run

    # The clock stands at 0, and then jumps to just within the time that closing takes.
    nearly = 1 - 400 * tuning.CLOSING_SECONDS_PER_NODE
    monkeypatch.setattr(Monitor, "local_stop", look)
    monkeypatch.setattr(Monitor, "elapsed", property(lambda _: nearly * (clock[0] > looks)))
    for name in ("raise_prices", "run_bids", "run_reverse_bids", "crash_basis", "run_pivots"):
        monkeypatch.setattr(state, name, watched(getattr(state, name)))
    solution = pa.solve(problem, time_limit=1, rel_gap=0)
    assert solution.status == "time_limit"
    assert not any(late)
    pa.verify(problem, solution)
