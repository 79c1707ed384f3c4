"""Measures one solve in fresh processes, under `mpiexec` if there are several."""

import ctypes
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any


def measure(name: str, size: int, seed: int, ranks: int = 1, **options: Any) -> dict[str, Any]:
    """The time, and the largest counts and peak memory of any rank."""
    options = {"threads": 1} | options
    job = {"name": name, "size": size, "seed": seed, "options": options}
    return launch_compiled("benchmarks.on_ranks", ranks, **job)


def launch_compiled(module: str, ranks: int, **job: Any) -> Any:
    """A large instance may need a kernel that the warm-up did not; if so, measure again."""
    run = launch(module, ranks, **job)
    return launch(module, ranks, **job) if run["compiling"] > 0.5 else run


def launch(module: str, ranks: int, **job: Any) -> Any:
    """Run a module that takes its job, and prints its result, as JSON."""
    launcher = [str(Path(sys.executable).parent / "mpiexec"), "-n", str(ranks)]
    program = [sys.executable, "-m", "mpi4py", "-m", module, json.dumps(job)]
    command = [*launcher, *program]
    if hosts := os.environ.get("AUCTION_NAMESPACES", "").split():
        each = [[":", "-n", "1", "ip", "netns", "exec", host, *program] for host in hosts[:ranks]]
        command = [launcher[0], *[word for words in each for word in words][1:]]
    done = subprocess.run(
        command,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        env=os.environ | {"MPIEXEC_TIMEOUT": "600"},
    )
    return json.loads(done.stdout)


def megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def reset_peak() -> None:
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")


def touch_buffers(world: Any) -> None:
    """MPI's buffers for each other rank become resident only when long messages pass."""
    for size in 8 * (2**12, 2**15, 2**18):
        request = world.Ialltoall(bytes(size * world.size), bytearray(size * world.size))
        while not request.Test():
            os.sched_yield()


def _run(name: str, size: int, seed: int, options: dict[str, Any]) -> None:
    from mpi4py import MPI

    import pyomo_auction as pa
    from benchmarks.instances import make, options_for
    from benchmarks.passes import pass_seconds
    from mpi_backend.jit.policy import Policy

    world = MPI.COMM_WORLD
    shard = (world.rank, world.size) if options.get("sharded") else (0, 1)
    options |= options_for(name) | {"comm": world}
    # A small problem leaves some ranks idle, so each loads the kernels on its own too.
    pa.solve(make(name, 600, seed), threads=1, **options_for(name))
    pa.solve(make(name, 600, seed, *shard), **options)
    touch_buffers(world)
    # The interpreter's share includes the compiled code and MPI's buffers.
    # Making an instance is not our cost.
    reset_peak()
    interpreter = megabytes("VmRSS")
    problem = make(name, size, seed, *shard)
    reset_peak()
    held = megabytes("VmRSS") - interpreter
    compiling = Policy.overhead_seconds
    world.Barrier()
    start = time.perf_counter()
    solution = pa.solve(problem, **options)
    seconds = world.allreduce(time.perf_counter() - start, MPI.MAX)
    peak = megabytes("VmHWM") - interpreter
    compiling = Policy.overhead_seconds - compiling
    if solution.status != "optimal":
        raise RuntimeError(solution.status)
    pa.verify(problem, solution, comm=world if options.get("sharded") else None)
    names = "rounds", "bytes_sent", "messages", "compute_time"
    counts = {name: solution.stats[name] for name in names}
    counts |= {"edges": problem.edges, "input_mb": held, "peak_mb": peak, "compiling": compiling}
    counts = {name: world.allreduce(count, MPI.MAX) for name, count in counts.items()}
    if world.rank == 0:
        print(json.dumps(counts | {"seconds": seconds, "pass": pass_seconds(problem)}))


if __name__ == "__main__":
    _run(**json.loads(sys.argv[1]))
