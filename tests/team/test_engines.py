"""The assignment and network engines on real ranks."""

import pytest

ANY_TEAM = """
    import os
    from mpi_backend.assignment import tuning
    from tests.flow.cases import CHECKS

    tuning.MIN_ENTRIES_FOR_RANKS = 0
    for name, check in CHECKS.items():
        for seed in range(12):
            problem, solution = check(seed, comm="world")
            assert solution.stats["ranks"] == {ranks}
    for seed in range(20):
        os.environ["AUCTION_SHARED_MEMORY"] = str(seed % 2)
        CHECKS["assignment"](seed, most=40, comm="world", asynchronous=True)
    for seed in range(3):
        CHECKS["min_cost_flow"](seed, most=400, comm="world")
"""

LARGE = """
    import numpy as np
    from mpi4py import MPI
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist
    import pyomo_auction as pa
    from mpi_backend.assignment import tuning
    from mpi_backend.transport import sides
    from tests.shards import shard_of

    rng = np.random.default_rng(0)
    cost = cdist(rng.random((1100, 2)), rng.random((1100, 2)))
    problem, optimum = pa.Assignment(cost), cost[linear_sum_assignment(cost)].sum()
    assert pa.solve(problem, comm="world").stats["ranks_used"] == 1
    tuning.MIN_ENTRIES_FOR_RANKS = 0
    for options in ({}, {"asynchronous": False}, {"threads": 2}):
        solution = pa.solve(problem, comm="world", **options)
        pa.verify(problem, solution)
        assert abs(solution.objective - optimum) < 1e-9 * optimum
        assert solution.stats["edges_held"] <= 0.51 * cost.size
        assert len(set(MPI.COMM_WORLD.allgather(solution.x.tobytes()))) == 1

    sides.ranks_pay = lambda problem, team: True
    for dimensions, method in ((2, "multiscale"), (4, "auction")):
        points, mass = rng.random((2, 2100, dimensions)), rng.integers(1, 9, 2100)
        problem = pa.Transport(mass + 1, mass, pa.Distances(*points, "sqeuclidean"))
        pa.verify(problem, solution := pa.solve(problem, comm="world"))
        assert solution.status == "optimal"
        assert (solution.stats["ranks_used"], solution.stats["method"]) == (2, method)
        shard = shard_of(problem, MPI.COMM_WORLD.rank, 2)
        part = pa.solve(shard, comm="world", sharded=True)
        assert abs(part.objective / solution.objective - 1) < 1e-9
        assert part.stats["method"] == method

    # Rank 0 solves a large sparse problem alone, but any rank can stop it.
    problem = pa.generators.assignment(30_000, kind="sparse")
    solution = pa.solve(problem, comm="world")
    pa.verify(problem, solution)
    assert solution.objective == pa.solve(problem).objective
    limit = 0 if MPI.COMM_WORLD.rank else 1000
    assert pa.solve(problem, comm="world", time_limit=limit).status == "time_limit"
"""

SHARDS = """
    import numpy as np
    import pytest
    from mpi4py import MPI
    from scipy import sparse
    import pyomo_auction as pa
    from tests.flow.cases import check_assignment, check_transport

    world = MPI.COMM_WORLD
    for seed in range(60):
        full, expected = (check_assignment, check_transport)[seed % 2](seed, most=40)
        cost = full.cost
        ends = np.sort(np.random.default_rng(seed).integers(0, cost.shape[0] + 1, world.size - 1))
        mine = slice(*[0, *ends, cost.shape[0]][world.rank :][:2])
        if seed % 2:
            shard = pa.Transport(full.supply[mine], full.demand, cost[mine])
        else:
            out = None if full.unassigned_cost is None else full.unassigned_cost[mine]
            shard = pa.Assignment(cost[mine], maximize=full.maximize, unassigned_cost=out)
            if out is None and cost.shape[0] > cost.shape[1]:
                with pytest.raises(ValueError, match="smaller side"):
                    pa.solve(shard, comm=world, sharded=True)
                continue
        asked = (True, False, None)[seed % 3]
        solution = pa.solve(shard, comm=world, sharded=True, asynchronous=asked)
        pa.verify(shard, solution, comm=world)
        assert solution.status == expected.status
        if solution.x is not None:
            assert solution.objective == pytest.approx(expected.objective, rel=1e-9, abs=0)
            assert solution.x.shape[0] == cost[mine].shape[0]
            again = pa.solve(shard, comm=world, sharded=True, warm_start=solution)
            assert again.objective == pytest.approx(expected.objective, rel=1e-9, abs=0)
"""


@pytest.mark.parametrize("ranks", [1, 2, 5])
def test_awkward_problems_on_any_number_of_ranks(launch, ranks):
    launch(ranks, ANY_TEAM.format(ranks=ranks))


def test_ranks_share_the_rows_of_a_large_matrix_and_agree(launch):
    launch(2, LARGE)


@pytest.mark.parametrize("ranks", [2, 3])
def test_uneven_and_empty_shards(launch, ranks):
    launch(ranks, SHARDS)


def test_subcommunicators_solve_side_by_side(launch):
    source = """
        from mpi4py import MPI
        from tests.flow.cases import check_assignment

        half = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank % 2)
        for seed in range(10):
            _, solution = check_assignment(2 * seed + MPI.COMM_WORLD.rank % 2, comm=half)
            assert solution.stats["ranks"] == 2
    """
    launch(4, source)


def test_a_late_refusal_reaches_the_fallback_on_all_ranks(launch):
    source = """
        import pyomo.environ as pyo
        import pyomo_auction
        from mpi_backend.transport import driver, problem
        from mpi_backend.solution import TooWide

        def refuse(*_):
            raise TooWide

        driver.solve = refuse
        for alone in (False, True):
            problem.Transport._useful_workers = lambda *_: 1 if alone else 99
            m = pyo.ConcreteModel()
            m.x = pyo.Var([0, 1], [0, 1], bounds=(0, None))
            m.out = pyo.Constraint([0, 1], rule=lambda m, i: sum(m.x[i, :]) <= 3)
            m.into = pyo.Constraint([0, 1], rule=lambda m, j: sum(m.x[:, j]) == 2)
            m.cost = pyo.Objective(expr=sum((1 + i + j) * m.x[i, j] for i, j in m.x))
            results = pyo.SolverFactory("auction").solve(m, fallback="highs", method="auction")
            assert m.cost() == 7
    """
    assert launch(2, source).stdout.count("span more digits") == 2


def test_communicators_are_freed(launch):
    source = """
        from mpi_backend.team import join

        # MPICH runs out after about 2,000.
        for _ in range(2500):
            with join("world", 60) as team:
                assert team.sum(1) == 2
    """
    launch(2, source)
