"""Hands a problem to its driver, on the team that the options ask for."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Callable
from functools import partial

from mpi_backend.first_rank import StopElsewhere, solve_on_first_rank
from mpi_backend.jit import policy
from mpi_backend.monitor import Monitor, Observer
from mpi_backend.options import Options
from mpi_backend.problem import Problem
from mpi_backend.process.cores import usable_cores
from mpi_backend.process.signals import Interruption, catching_signals
from mpi_backend.solution import Solution, Status, VerificationError
from mpi_backend.team import SOLO, Team
from mpi_backend.team.agreement import (
    agree_on_answer,
    agree_on_job,
    compare_matrices,
    comparing_matrices,
)

_MonitorFor = Callable[[Team], Monitor]


def solve(
    problem: Problem,
    options: Options,
    team: Team = SOLO,
    observer: Observer | None = None,
    *,
    catch_signals: bool = True,
) -> Solution:
    """Solve on `team`, whose ranks all pass the same problem, or a shard each.

    Without `catch_signals`, no handler is touched and the status is never `interrupted`.
    """
    start = time.monotonic()
    _check_options(problem, options)
    if team.size == 1 and (solution := problem._solve_in_one_call(options)):
        standing = time.monotonic() - start, solution.objective, solution.bound
        solution.stats.update(iterations=0, history=[standing], rel_gap=options.rel_gap)
        solution.stats.update(abs_gap=options.abs_gap, ranks=1, threads=1, rounds=0, bytes_sent=0)
        solution.stats.update(ranks_used=1, messages=0, compute_time=standing[0])
    else:
        catching = catching_signals(collective=team.size > 1)
        with catching if catch_signals else contextlib.nullcontext(Interruption()) as interruption:
            if (options.ranks or 1) > 1:
                from mpi_backend.local.pool import solve_on_workers

                solution = solve_on_workers(problem, options, interruption, observer)
            else:
                solution = _solve_here(problem, options, team, interruption, observer)
        # A request to stop that came too late to show in the status must not be lost.
        if solution.status != Status.INTERRUPTED and team.size == 1:
            interruption.pass_on()
    solution.structure, solution.labels = problem.structure, problem.labels
    if solution.proof and not options.sharded:
        solution.proof = dataclasses.replace(solution.proof, labels=problem.labels)
    solution.stats["time"] = time.monotonic() - start
    return solution


def _check_options(problem: Problem, options: Options) -> None:
    name = type(problem).__name__
    if options.method and options.method not in problem._methods:
        raise ValueError(f'method "{options.method}" is for assignment, but this is a {name}')
    if options.sharded and not problem._can_shard(options):
        raise ValueError(f"this {name} cannot be given in shards")
    if options.warm_start and options.warm_start.structure != problem.structure:
        raise ValueError(f"warm_start is not a solution of a problem of kind {problem.structure}")


def _solve_here(
    problem: Problem,
    options: Options,
    team: Team,
    interruption: Interruption,
    observer: Observer | None,
) -> Solution:
    start, computed = time.monotonic(), time.thread_time() - team.waiting_time
    options = agree_on_job(problem, options, team)
    checkpoint = None
    if options.checkpoint:
        from mpi_backend.checkpoint.keeper import Checkpoint

        checkpoint = Checkpoint(problem, options, team)
        options = dataclasses.replace(options, warm_start=checkpoint.resumed or options.warm_start)

    def monitor_for(workers: Team) -> Monitor:
        watcher = observer if workers.rank == 0 else None
        return Monitor(workers, options, start, interruption, watcher, checkpoint)

    # Workers need compiled code, which a small problem must not wait for.
    if team.any(options.sharded or options.asynchronous or not problem._is_small()):
        with policy.compiled():
            solution = _solve_large(problem, options, team, monitor_for)
    else:
        solution = _solve_alone(problem, options, team, 1, monitor_for)
    if checkpoint:
        solution = checkpoint.or_resumed(solution)
        solution.stats["resumed"] = checkpoint.resumed is not None
    solution.stats.update(ranks=team.size, rounds=team.rounds)
    solution.stats.update(bytes_sent=team.bytes_sent, messages=team.messages)
    solution.stats["compute_time"] = time.thread_time() - team.waiting_time - computed
    return solution


def _solve_large(
    problem: Problem, options: Options, team: Team, monitor_for: _MonitorFor
) -> Solution:
    """Deal out its components, or else divide it among as many workers as gain."""
    threads = team.min(_count_threads(problem, options, team))
    workers = team.size * threads if options.sharded else problem._useful_workers(options, team)
    work, monitor = partial(_work, monitor_for), monitor_for(team)
    if 1 in (workers, threads) and (solution := _deal_out(problem, options, team, monitor)):
        solution.stats["ranks_used"], threads = team.size, 1
    elif workers == 1:
        # The first rank may use the threads that it would use on its own.
        is_serial = team.size == 1 or problem._useful_workers(options, SOLO) == 1
        threads = 1 if is_serial else _count_threads(problem, options, SOLO)
        return _solve_alone(problem, options, team, threads, monitor_for)
    elif options.sharded and threads > 1:
        from mpi_backend.independent.shards import solve_on_threads

        solution = solve_on_threads(problem, options, team, threads, work)
    else:
        compare_matrices(problem, options, team)
        solution = _on_threads(team, threads, partial(work, problem, options))
    agree_on_answer(solution, team, only=problem._replicated if options.sharded else None)
    solution.stats.setdefault("ranks_used", min(team.size, -(-workers // threads)))
    solution.stats["threads"] = threads
    return solution


def _work(
    monitor_for: _MonitorFor,
    problem: Problem,
    options: Options,
    workers: Team,
    stop: StopElsewhere = None,
) -> Solution:
    monitor = monitor_for(workers)
    monitor.stop_elsewhere = stop if workers.rank == 0 else None
    return _recorded(problem._solve(options, workers, monitor), options, monitor)


def _recorded(solution: Solution, options: Options, monitor: Monitor) -> Solution:
    monitor.save(solution)
    monitor.report(solution.objective, solution.bound)
    solution.stats.update(rel_gap=options.rel_gap, abs_gap=options.abs_gap)
    solution.stats.update(iterations=monitor.iterations, history=monitor.history)
    return solution


def _deal_out(problem: Problem, options: Options, team: Team, monitor: Monitor) -> Solution | None:
    """Parts have no warm start, state or count of iterations in common."""
    in_one_piece = options.warm_start or options.checkpoint or options.iteration_limit is not None
    if team.size == 1 or team.any(options.sharded or in_one_piece):
        return None
    from mpi_backend.independent import driver

    solution = driver.solve(problem, options, team, monitor)
    return solution and _recorded(solution, options, monitor)


def _solve_alone(
    problem: Problem, options: Options, team: Team, threads: int, monitor_for: _MonitorFor
) -> Solution:
    def work(stop: StopElsewhere) -> Solution:
        return _on_threads(SOLO, threads, partial(_work, monitor_for, problem, options, stop=stop))

    with comparing_matrices(problem, options, team) as steps:
        solution = solve_on_first_rank(team, monitor_for(team), work, steps)
    solution.stats.update(threads=threads, ranks_used=1)
    return solution


def _on_threads(ranks: Team, threads: int, work: Callable[[Team], Solution]) -> Solution:
    if threads == 1:
        return work(ranks)
    from mpi_backend.team.threads import run_on_threads

    return run_on_threads(ranks, threads, work)


def verify(problem: Problem, solution: Solution, team: Team = SOLO) -> None:
    """Raise `VerificationError` unless the data bear the solution out; each rank has a shard."""
    if solution.status not in list(Status):
        raise VerificationError(f"{solution.status!r} is not a status")
    problem._verify(solution, team)


def _count_threads(problem: Problem, options: Options, team: Team) -> int:
    if options.sharded:
        # Each thread holds the state that a rank would, and shards are for saving memory.
        return 1 if options.checkpoint else int(options.threads or 1)
    if problem._edges_per_thread is None:
        return 1
    if options.threads:
        return int(options.threads)
    useful = problem.edges // (problem._edges_per_thread * team.size)
    return min(useful, usable_cores(team.on_host, team.on_same_cores)) if useful > 1 else 1
