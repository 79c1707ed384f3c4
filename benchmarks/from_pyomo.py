"""Measures one solve of a Pyomo model, in a fresh process."""

import json
import math
import sys
import time
from typing import Any

from benchmarks.on_ranks import launch_compiled, megabytes, reset_peak


def measure(name: str, size: int, seed: int) -> dict[str, Any]:
    """The time of `solve`, and the memory that it takes beyond the model's."""
    return launch_compiled("benchmarks.from_pyomo", 1, name=name, size=size, seed=seed)


def _run(name: str, size: int, seed: int) -> None:
    import pyomo.environ as pyo

    import pyomo_auction as pa
    from benchmarks.instances import make, options_for
    from benchmarks.modelling import model_of
    from mpi_backend.jit.policy import Policy

    options = options_for(name) | {"threads": 1}
    pyo.SolverFactory("auction").solve(model_of(make(name, 100, seed)), options=options)
    problem = make(name, size, seed)
    expected = pa.solve(problem, **options)
    reset_peak()
    before, model = megabytes("VmRSS"), model_of(problem)
    reset_peak()
    compiling = Policy.overhead_seconds
    built, start = megabytes("VmRSS"), time.perf_counter()
    results = pyo.SolverFactory("auction").solve(model, options=options)
    run = {"seconds": time.perf_counter() - start, "engine_seconds": expected.stats["time"]}
    run |= {"edges": problem.edges, "model_mb": built - before}
    run["compiling"] = Policy.overhead_seconds - compiling
    run["peak_mb"] = megabytes("VmHWM") - built
    pyo.assert_optimal_termination(results)
    if not math.isclose(results.problem.upper_bound, expected.objective, rel_tol=2e-4):
        raise RuntimeError(f"{results.problem.upper_bound} against {expected.objective}")
    print(json.dumps(run))


if __name__ == "__main__":
    _run(**json.loads(sys.argv[1]))
