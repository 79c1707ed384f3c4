"""Times one problem on one rank and on teams of two, in turns, since a machine's speed drifts."""

import json
import math
import sys
import time
from typing import Any

from benchmarks.on_ranks import launch

TURNS = 5


def measure(name: str, size: int, seed: int, teams: list[dict[str, Any]]) -> list[list[float]]:
    """For each turn, the seconds of each team. A team is options, with `comm` for two ranks."""
    return launch("benchmarks.in_turns", 2, name=name, size=size, seed=seed, teams=teams)


def _run(name: str, size: int, seed: int, teams: list[dict[str, Any]]) -> None:
    from mpi4py import MPI

    import pyomo_auction as pa
    from benchmarks.instances import make, options_for

    world, whole, objectives = MPI.COMM_WORLD, make(name, size, seed), []
    sharded = any("sharded" in team for team in teams)
    shard = make(name, size, seed, world.rank, world.size) if sharded else None

    def solve(problem: Any, **options: Any) -> tuple[float, Any]:
        if name == "batch":
            return pa.linear_sum_assignment_batch(problem, **options)[1][:, 0].sum(), None
        if name == "payments":
            return sum(pa.vcg(problem, **options).payments.values()), None
        if (solution := pa.solve(problem, **options)).status != "optimal":
            raise RuntimeError(solution.status)
        return solution.objective, solution

    def timed(team: dict[str, Any], *, check: bool) -> float:
        problem, takes_part = (
            shard if "sharded" in team else whole,
            "comm" in team or not world.rank,
        )
        world.Barrier()
        start = time.perf_counter()
        if takes_part:
            objective, solution = solve(problem, **{"threads": 1} | options_for(name) | team)
            objectives.append(objective)
        seconds = time.perf_counter() - start
        if takes_part:
            if not math.isclose(objective, objectives[0], rel_tol=1e-4):
                raise RuntimeError(f"{objective}, not {objectives[0]}")
            if check and solution:
                pa.verify(problem, solution, comm=world if "sharded" in team else None)
        # A blocking barrier would spin, and take a core from the other rank.
        meeting = world.Ibarrier()
        while not meeting.Test():
            time.sleep(0.02)
        return world.allreduce(seconds, MPI.MAX)

    turns = [[timed(team, check=not turn) for team in teams] for turn in range(TURNS + 1)]
    if world.rank == 0:
        print(json.dumps(turns[1:]))


if __name__ == "__main__":
    _run(**json.loads(sys.argv[1]))
