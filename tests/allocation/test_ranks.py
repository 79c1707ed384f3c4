import pytest

SCRIPT = """
    import dataclasses
    import numpy as np
    import pytest
    from mpi4py import MPI

    import pyomo_auction as pa
    from pyomo_auction.families.allocation.generators import fisher, search
    from tests.allocation.instances import random_problem
    from tests.allocation.test_detection import solve, two_sinks

    comm = MPI.COMM_WORLD

    def shard_of(full):
        first, last = (len(full.supply) * k // comm.size for k in (comm.rank, comm.rank + 1))
        own = (full.source >= first) & (full.source < last)
        return pa.Allocation(
            full.source[own] - first, full.sink[own], full.gain[own], full.supply[first:last],
            full.cost, capacity=None if full.capacity is None else full.capacity[own],
            at_most=full.at_most[first:last],
        )

    small = [random_problem(seed, orders=4 * (seed % 2), size=12)[0] for seed in range(2)]
    for problem in (*small, fisher(2, 3, 2), search(60, 60, 8)):
        alone, together = pa.solve(problem), pa.solve(problem, comm=comm)
        pa.verify(problem, together)
        assert all(np.array_equal(x, together.x) for x in comm.allgather(together.x))
        shard = shard_of(problem)
        sharded = pa.solve(shard, comm=comm, sharded=True, asynchronous=True)
        pa.verify(shard, sharded, comm=comm)
        for solution in (together, sharded):
            assert solution.status == "optimal"
            assert solution.objective == pytest.approx(alone.objective, rel=2e-6)

    warm = pa.solve(shard, comm=comm, sharded=True, warm_start=sharded)
    assert (warm.status, warm.stats["bids"]) == ("optimal", 0)
    forged = dataclasses.replace(sharded, x=sharded.x * (2 if comm.rank == 0 else 1))
    with pytest.raises(pa.VerificationError):
        pa.verify(shard, forged, comm=comm)

    model = two_sinks(lambda z: -z / (1 + z))
    assert solve(model) == pytest.approx(solve(model, comm="self"))

    stranded = pa.Allocation(range(5), [0] * 5, 1, [1] * 6, pa.costs.Log([1]))
    assert pa.solve(stranded, comm=comm).proof.names("source") == [5]
    solution = pa.solve(shard_of(stranded), comm=comm, sharded=True)
    assert solution.status == "infeasible"
    pa.verify(shard_of(stranded), solution, comm=comm)
"""


@pytest.mark.parametrize("ranks", [1, 2, 5])
def test_unsharded_and_sharded_problems(launch, ranks):
    launch(ranks, SCRIPT)


ROUNDING_APART = """
    import numpy as np
    from mpi4py import MPI

    import pyomo_auction as pa
    from mpi_backend.allocation import tuning
    from mpi_backend.convex.curves import Curves
    from pyomo_auction.families.allocation.generators import fisher, search

    comm = MPI.COMM_WORLD
    problems = [search(400, 400, 6), search(300, 200, 4, gain=(1, 1)), fisher(50, 80, 4)]
    optima = [pa.solve(problem).objective for problem in problems]

    def one_bit_up(function):
        def nudged(*arguments):
            result = function(*arguments)
            return np.where(np.isfinite(result), result * (1 + 2.0**-52), result)
        return nudged

    if comm.rank:
        # The kernels' prices all start from a constant that `np.log` gives.
        np.exp, np.log, Curves._apply = map(one_bit_up, (np.exp, np.log, Curves._apply))

    arcs = problems[2].source, problems[2].sink, problems[2].gain, problems[2].supply
    problems.append(pa.Allocation(*arcs, pa.costs.PiecewiseLinear([0.3], [-3, -0.7])))
    optima.append(pa.solve(problems[3]).objective)
    for problem, optimum in zip(problems, optima):
        solution = None
        for shared, warm in ((False, False), (True, False), (False, True)):
            hint = solution if warm else None
            solution = pa.solve(problem, comm=comm, asynchronous=shared, warm_start=hint)
            assert solution.status == "optimal"
            assert abs(solution.objective - optimum) <= 2e-6 * abs(optimum)
            pa.verify(problem, solution)
            answer = solution.x, solution.prices, solution.objective, solution.bound
            assert all(map(np.array_equal, answer, comm.bcast(answer)))

    tuning.GRADIENT_MARKET = 0
    solution = pa.solve(problems[2], comm=comm, asynchronous=False)
    assert (solution.status, solution.stats["bids"]) == ("optimal", 0)
    pa.verify(problems[2], solution)
"""


def test_ranks_that_round_differently_return_the_same_bits(launch):
    launch(2, ROUNDING_APART)
