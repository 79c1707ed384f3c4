"""Ranks deal out connected components, and the joined answer is that of the whole problem."""


def test_components_of_every_structure(launch):
    source = """
    import os, signal
    import numpy as np, pytest
    from mpi4py import MPI
    from scipy import sparse
    import pyomo_auction as pa
    from mpi_backend.independent import driver
    from pyomo_auction import generators

    driver._LEAST_EDGES = 300
    random = np.random.default_rng(3)

    def blocks(rows, columns, count=6):
        costs = [random.integers(1, 99, (rows, columns)) for _ in range(count)]
        cost = sparse.csr_array(sparse.block_diag(costs))
        return cost[:, random.permutation(count * columns)]

    def flow(**more):
        parts = [generators.min_cost_flow(100, 800, seed) for seed in range(5)]
        ends = ([getattr(p, e) + 100 * k for k, p in enumerate(parts)] for e in ("tail", "head"))
        names = "cost", "supply", "capacity"
        cost, supply, capacity = (np.hstack([getattr(p, name) for p in parts]) for name in names)
        supply = np.append(supply, more.pop("isolated", 0))
        return pa.MinCostFlow(*map(np.hstack, ends), cost, supply, capacity=capacity, **more)

    arcs, bundles = blocks(30, 20).tocoo(), blocks(20, 40) > 70
    dealt = [
        pa.Assignment(blocks(25, 25)),
        pa.Assignment(blocks(20, 30) / 7, maximize=True),
        pa.Assignment(blocks(30, 20)),
        pa.Assignment(blocks(30, 20), unassigned_cost=5),
        pa.Transport(np.append(np.full(30, 3), np.full(150, 2)), np.full(120, 3), blocks(30, 20)),
        flow(),
        flow(curve=pa.costs.Power(0.1, 2)),
        pa.Allocation(*arcs.coords, arcs.data, np.ones(180), pa.costs.Log(np.arange(1, 121))),
        pa.Packing(random.random(720), sparse.block_diag([bundles] * 3), integer=False),
    ]
    whole = [flow(isolated=1), pa.Transport(np.arange(180) // 30, np.ones(120), blocks(30, 20))]
    for number, problem in enumerate(dealt + whole):
        together, alone = pa.solve(problem, comm="world"), pa.solve(problem)
        pa.verify(problem, together)
        assert together.status == alone.status
        assert ("jobs" in together.stats) == (problem in dealt), number
        assert (together.objective or 0) == pytest.approx(alone.objective or 0, rel=2e-6), number
        assert type(together.objective) is type(alone.objective)
        pa.verify(problem, pa.solve(problem, comm="world", time_limit=0))

    solve_part = driver._solve_part
    def signalled(*given):
        os.kill(os.getpid(), signal.SIGUSR1)
        return solve_part(*given)
    driver._solve_part = signalled
    assert pa.solve(flow(), comm="world").status == "interrupted"
    """
    launch(2, source)
