"""Whatever goes wrong on one rank, the job ends on all."""

import pytest

PRELUDE = """
    import os, signal, time
    import numpy as np
    import pytest
    from mpi4py import MPI
    import pyomo_auction as pa
    from mpi_backend.assignment import tuning
    from mpi_backend.pairs.bidders import Bidders

    tuning.MIN_ENTRIES_FOR_RANKS = 0
    rank = MPI.COMM_WORLD.rank
    problem = pa.Assignment(np.outer(np.arange(300.0), np.arange(300.0)))
    tally = Bidders.tally

    def in_round(number, action):
        '''Have rank 1 act in the midst of the bidding.'''
        calls = []

        def sabotaged(self):
            calls.append(tally(self))
            if rank == 1 and len(calls) == number:
                action()

        Bidders.tally = sabotaged
"""


def test_errors_signals_and_limits_reach_every_rank(launch):
    source = """
    def fail():
        raise MemoryError("no room on this node")

    for asynchronous, shared_memory in ((False, "1"), (True, "0"), (True, "1")):
        os.environ["AUCTION_SHARED_MEMORY"] = shared_memory
        in_round(2, fail)
        with pytest.raises(MemoryError, match="no room on this node"):
            pa.solve(problem, comm="world", asynchronous=asynchronous)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            in_round(2, lambda: os.kill(os.getpid(), number))
            solution = pa.solve(problem, comm="world", asynchronous=asynchronous)
            assert solution.status == "interrupted"
            pa.verify(problem, solution)
    Bidders.tally = tally

    rounds = pa.solve(problem, comm="world").stats["iterations"]
    in_round(rounds - 1, lambda: os.kill(os.getpid(), signal.SIGUSR1))
    best = pa.solve(problem, comm="world")
    assert best.status == "interrupted" and best.bound <= 299 * 300 * 298 // 6 <= best.objective
    pa.verify(problem, best)
    Bidders.tally = tally

    limit = 0 if rank == 2 else 1000
    assert pa.solve(problem, comm="world", time_limit=limit).status == "time_limit"
    with pytest.raises(ValueError, match="did you mean 'time_limit'"):
        pa.solve(problem, comm="world", **({"timelimit": 1} if rank == 1 else {}))
    with pytest.raises(pa.TeamError, match='comm="self"'):
        pa.solve(pa.Assignment([[1, 2], [3, 4 + (rank == 1)]]), comm="world")
    assert pa.solve(pa.Assignment([[rank]]), comm="self").objective == rank
    assert pa.solve(problem, comm="world").objective == 299 * 300 * 298 // 6
    """
    launch(3, PRELUDE + source)


def test_an_error_reaches_workers_that_wait_in_shared_memory(launch):
    source = """
    from mpi_backend.packing import kernels, tuning, working_set

    iterate = kernels.iterate_together

    def sabotaged(factors, sums, *steps):
        if sums.rank == 1:
            raise MemoryError("no room on this node")
        return iterate(factors, sums, *steps)

    working_set.exchange_work = lambda *_: 0
    kernels.iterate_together, tuning.EDGES_PER_WORKER = sabotaged, 1
    for team in ({"comm": "world"}, {"threads": 2}):
        with pytest.raises(MemoryError, match="no room on this node"):
            pa.solve(pa.Packing([2, 3, 4], [[0, 1], [1, 2], [0, 2]], integer=False), **team)
    """
    launch(2, PRELUDE + source)


def test_an_error_reaches_ranks_that_wait_for_their_neighbours(launch):
    source = """
    from mpi_backend.packing import kernels, tuning, working_set
    from tests.packing.cases import auction

    os.environ["AUCTION_SHARED_MEMORY"], iterate = "0", kernels.iterate
    working_set.exchange_work, tuning.EDGES_PER_WORKER = lambda *_: 0, 1
    # With needs all bids iterate, so the messages are too long to be sent before they are awaited.
    problem = auction(1, 60, 12_000, sizes=(3, 6), must_sell=3, integer=False)

    def sabotaged(factors, step, last):
        if rank == 1 and step == 3:
            raise MemoryError("no room on this node")
        iterate(factors, step, last)

    before = pa.solve(problem, comm="world", iteration_limit=9)
    kernels.iterate = sabotaged.unchecked = sabotaged
    with pytest.raises(MemoryError, match="no room on this node"):
        pa.solve(problem, comm="world")
    kernels.iterate = iterate
    assert pa.solve(problem, comm="world", iteration_limit=9).bound == before.bound
    """
    launch(3, PRELUDE + source)


def test_a_killed_rank_ends_the_job(launch):
    source = """
    in_round(2, lambda: os.kill(os.getpid(), signal.SIGKILL))
    pa.solve(problem, comm="world")
    print("survived")
    """
    done = launch(3, PRELUDE + source, check=False, timeout=120)
    assert done.returncode != 0
    assert "survived" not in done.stdout
    assert "TIMED OUT" not in done.stdout + done.stderr


@pytest.mark.parametrize("started", ["from mpi4py import MPI", "pass"])
def test_a_rank_left_waiting_says_so_and_gives_up(launch, started):
    source = f"""
        import os, time
        import pyomo_auction as pa
        from mpi_backend.team import base, joining

        base.PATIENCE = joining.PATIENCE = 0.5
        {started}
        if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK")) == "0":
            pa.solve(pa.Assignment([[1]]), comm="world", join_timeout=2)
        time.sleep(100)
    """
    done = launch(2, source, check=False, timeout=60)
    assert done.returncode != 0
    assert "pyomo-auction: waiting for other ranks" in done.stderr
    assert "gave up waiting for other ranks after 2 s" in done.stderr


def test_an_exchange_past_the_limit_is_refused_on_all(launch):
    source = """
        import numpy as np, pytest
        from mpi_backend.team import TeamError, join, ranks

        ranks._MAX_BYTES = 10_000
        with pytest.raises(TeamError, match="2\\\\^31"), join("world", 60) as team:
            team.gather(np.zeros(2000 * team.rank))
    """
    launch(2, source)


def test_ranks_on_a_cold_cache_compile_once(launch, tmp_path):
    source = """
        import numpy as np
        from mpi_backend.team.checksum import Checksum

        assert Checksum(np.ones((1, 8))).value() != Checksum(np.zeros((1, 8))).value()
    """
    # The first place is not a folder, as unwritable as a read-only install even for root.
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "script.py"), "XDG_CACHE_HOME": str(tmp_path)}
    assert launch(3, source, env=env, preload=False).stderr.count("compiling") == 1
    assert launch(3, source, env=env, preload=False).stderr.count("compiling") == 0
    assert list((tmp_path / "pyomo-auction").rglob("*.nbc"))


def test_neighbours_swap_arrays_and_hear_of_a_failure(launch):
    source = """
    import numpy as np, pytest
    from mpi_backend.team import join
    from mpi_backend.team.threads import run_on_threads

    def swap_along_a_path(team):
        near = [k for k in (team.rank + 1, team.rank - 1) if 0 <= k < team.size]
        sizes = 0, 3, 100_000
        swaps = [team.start_swap({k: np.full(n, 9 * team.rank + k) for k in near}) for n in sizes]
        for size, finish in zip(sizes, swaps):
            for k, array in zip(near, finish(), strict=True):
                assert array.tolist() == [9 * k + team.rank] * size

    with join("world", 60) as team:
        swap_along_a_path(team)
        run_on_threads(team, 2, swap_along_a_path)
    with pytest.raises(MemoryError), join("world", 60) as team:
        if team.rank == 1:
            raise MemoryError
        swap_along_a_path(team)
    """
    launch(3, source)


def test_large_matrices_that_differ_in_one_entry(launch):
    source = """
    import numpy as np, pytest
    from mpi4py import MPI
    import pyomo_auction as pa

    cost = np.random.default_rng(0).random((700, 700))
    assert pa.solve(pa.Assignment(cost), comm="world").stats["ranks_used"] == 1
    cost[-1, -1] += MPI.COMM_WORLD.rank
    for options in ({}, {"asynchronous": True}, {"iteration_limit": 0}):
        with pytest.raises(pa.TeamError, match='comm="self"'):
            pa.solve(pa.Assignment(cost), comm="world", **options)
    """
    launch(2, source)
