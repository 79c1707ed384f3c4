"""Run under a launcher: the world must agree with one rank on a problem of every structure."""

import math

from mpi4py import MPI

import pyomo_auction as pa
from pyomo_auction import generators

PROBLEMS = [
    (generators.assignment(1200, kind="geometric"), {}),
    (generators.assignment(300, kind="geometric"), {"asynchronous": True}),
    (generators.transport(200, 1200), {}),
    (generators.min_cost_flow(2000, 16_000), {}),
    (generators.search(1000, 1000, 20), {}),
    (generators.cats("arbitrary", 2000, 20_000, integer=False), {"rel_gap": 1e-3}),
    (generators.cats("arbitrary", 30, 100), {}),
]

for problem, options in PROBLEMS:
    together, alone = pa.solve(problem, comm="world", **options), pa.solve(problem, **options)
    pa.verify(problem, together)
    assert together.status == "optimal"
    assert math.isclose(together.objective, alone.objective, rel_tol=options.get("rel_gap", 1e-6))
    if MPI.COMM_WORLD.rank == 0:
        print(problem, together.objective, f"in {together.stats['rounds']} rounds", flush=True)
