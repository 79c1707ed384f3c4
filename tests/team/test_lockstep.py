"""Workers that fall out of step all get `TeamError`; slow ones do not."""

import time

import numpy as np
import pytest

from mpi_backend.team import SOLO, TeamError, lockstep
from mpi_backend.team.threads import run_on_threads


def wait_for_ever(team):
    while True:
        team.poll()
        time.sleep(1e-3)


def other_collective(team):
    (team.max if team.rank == 1 else team.min)(1)


def other_place(team):
    if team.rank == 1:
        team.sum(1)
    else:
        team.sum(2)


def other_length(team):
    team.add(np.zeros(100 + (team.rank == 1)))


def early_finish(team):
    if team.rank != 1:
        team.wait_for_all()


def wait_beside_a_collective(team):
    if team.rank == 1:
        wait_for_ever(team)
    team.wait_for_all()


def wait_beside_a_finish(team):
    if team.rank != 1:
        wait_for_ever(team)


def other_type(team):
    team.sum(1.0 if team.rank == 1 else 1)


def other_shape(team):
    team.max(np.zeros(2 if team.rank == 1 else 200))


def other_memory(team):
    team.shared((8 + (team.rank == 1),), np.uint8)


def other_waits(team):
    while team.rank == 1:
        team.poll()
    wait_for_ever(team)


FAULTS = [
    other_collective,
    other_place,
    other_length,
    early_finish,
    wait_beside_a_collective,
    wait_beside_a_finish,
]
FAULTS_OF_RANKS = [other_type, other_shape, other_memory, other_waits]


def one_is_slow(team):
    """It is late for a collective, is waited for in shared memory, and is last to stop polling."""
    pause, ready = 0.3 * (team.rank == 1), team.shared((1,), np.int64)
    time.sleep(pause)
    team.wait_for_all()
    polls = 0
    while not ready[0] or polls < 3:
        time.sleep(pause or 1e-3)
        team.poll()
        polls += 1
        ready[0] |= team.rank == 1
    return team.sum(1)


@pytest.mark.parametrize("fault", FAULTS)
def test_threads_out_of_step(monkeypatch, fault):
    monkeypatch.setattr(lockstep, "_GRACE_SECONDS", 0.05)
    with pytest.raises(TeamError, match="out of step"):
        run_on_threads(SOLO, 2, fault)


def test_a_slow_thread_is_in_step(monkeypatch):
    monkeypatch.setattr(lockstep, "_GRACE_SECONDS", 0.05)
    assert run_on_threads(SOLO, 2, one_is_slow) == 2


def test_ranks_out_of_step_and_a_slow_one(launch):
    source = """
        import numpy as np, pytest
        import pyomo_auction as pa
        from mpi_backend.assignment import driver
        from mpi_backend.team import TeamError, join, lockstep, ranks
        from tests.team.test_lockstep import FAULTS, FAULTS_OF_RANKS, one_is_slow

        lockstep._GRACE_SECONDS = ranks._NOTICE_SECONDS = 0.05
        for fault in FAULTS + FAULTS_OF_RANKS:
            with pytest.raises(TeamError, match="out of step"), join("world", 60) as team:
                fault(team)
        with join("world", 60) as team:
            assert one_is_slow(team) == 3
            for size in (0, 2, 100):
                team.add(array := np.arange(size) + 0.5 * team.rank)
                assert np.array_equal(array, 3 * np.arange(size) + 1.5)

        def own_answer(problem, options, team, monitor):
            return pa.Solution(pa.Status.OPTIMAL, 0, 0, np.array([team.rank % 2]))

        driver.solve = own_answer
        with pytest.raises(TeamError, match="different values of x"):
            pa.solve(pa.Assignment([[0, 0]]), comm="world", asynchronous=True)
    """
    launch(3, source, timeout=120)
