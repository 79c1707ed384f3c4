import numpy as np
import pytest

from mpi_backend.packing.partition import part_of_best
from mpi_backend.team import SOLO
from mpi_backend.team.ghosts import assign_owners
from mpi_backend.team.summing import SharedSums, add_up
from mpi_backend.team.threads import run_on_threads


def patterns(workers):
    """Which worker uses which entry: at random, in a chain, in one pair, and with none shared."""
    place, worker = np.arange(60), np.arange(workers)[:, None]
    yield np.random.default_rng(0).random((workers, 60)) < 0.5
    yield abs(place - 10 * worker) < 8
    yield (worker < 2) & (place % 3 != worker)
    yield place % 7 == worker


def check_against_whole_vectors(team):
    random = np.random.default_rng(1)
    for used in patterns(team.size):
        values, kept = 1.0 * random.integers(1, 99, used.shape) * used, random.random(60) < 0.6
        whole, entries = assign_owners(used[team.rank], team)
        assert sorted(team.concatenate(entries[: whole.owned])) == list(range(60))
        assert np.array_equal(used[team.rank, entries], used.any(axis=0)[entries])
        part = whole.restricted(kept[entries]), entries[kept[entries]]
        for ghosts, numbers in ((whole, entries), part):
            own, total = values[team.rank, numbers], values.sum(axis=0)[numbers]
            assert np.array_equal(ghosts.spread(ghosts.collect(own)), total)
            largest = ghosts.combine(own.copy(), np.maximum)
            assert np.array_equal(largest, values.max(axis=0)[numbers])
            with ghosts.repeated_sums(array := own.copy()) as add:
                add()
            assert np.array_equal(array, total)
            if sums := SharedSums.of(ghosts, np.float64):
                while not add_up(sums, own):
                    pass
                assert np.array_equal(own, total)


@pytest.mark.parametrize("threads", [2, 4])
def test_threads(threads):
    run_on_threads(SOLO, threads, check_against_whole_vectors)


def test_ranks(launch):
    source = """
    from mpi4py import MPI
    from mpi_backend.team import links
    from mpi_backend.team.ranks import RankTeam
    from tests.team.test_ghosts import check_against_whole_vectors, run_on_threads

    team = RankTeam(MPI.COMM_WORLD, 60)
    check_against_whole_vectors(team)
    # Now all sums go through their owners.
    links._ENTRIES_PER_MESSAGE = -1
    check_against_whole_vectors(team)
    team.shared = lambda *_: None
    run_on_threads(team, 2, check_against_whole_vectors)
    team.leave(None)
    """
    launch(4, source)


@pytest.mark.parametrize("count", [1, 200, 2500, 9000])
def test_workers_find_their_parts_of_the_best(count):
    values = np.random.default_rng(0).normal([[0], [1], [-9]], size=(3, 2000))
    exact = (values >= np.sort(values, axis=None)[-count:][0]).sum(axis=1)

    def check(team):
        part = min(part_of_best(values[team.rank], count, team), 2000)
        assert abs(part - exact[team.rank]) <= count / 30

    run_on_threads(SOLO, 3, check)
