"""One race: every entrant solves the same instance in a process of its own, on one core."""

from __future__ import annotations

import math
import multiprocessing
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mpi_backend.jit.policy import Policy

# Given the instance, an entrant does its untimed set-up and returns the call to time. That call
# returns the objective, and raises if the solver did not succeed.
Entrant = Callable[[Any], Callable[[], float]]

_REPEAT_SECONDS = 1.5
_MOST_REPEATS = 500
_LONG_SECONDS, _NEXT_TO_NOTHING = 8.0, 0.05


@dataclass
class Race:
    """`make`, `ours` and the peers are pickled, so use module-level functions or partials."""

    name: str
    make: Callable[[], Any]
    ours: Entrant
    peers: dict[str, Entrant]
    # Races in one group are judged by their geometric mean.
    group: str = ""
    # The least ratio to the fastest peer; or one ratio for each peer that has a target.
    target: float | dict[str, float] | None = None
    tolerance: float = 1e-9
    # Objectives this close agree, however small they are.
    noise: float = 1e-12
    # A peer is stopped after this many seconds, and its ratio is then a lower bound.
    cap: float = 60.0
    # Seconds of ours that do not count against a peer that is quicker.
    allowance: float = 0.0
    # Peers that are reported but have no part in the target.
    bystanders: dict[str, Entrant] = field(default_factory=dict)


@dataclass
class Lap:
    seconds: float
    objective: float | None = None
    note: str = ""


def _run(entrant: Entrant, make: Callable[[], Any], warm_up: bool, pipe: Any) -> None:
    try:
        instance = make()
        times: list[float] = []
        if warm_up:
            call, start = entrant(instance), time.perf_counter()
            objective, seconds = call(), time.perf_counter() - start
            # A long run that compiled next to nothing would only be repeated.
            if seconds > _LONG_SECONDS and Policy.overhead_seconds < _NEXT_TO_NOTHING * seconds:
                times.append(seconds)
        while sum(times) < _REPEAT_SECONDS and len(times) < _MOST_REPEATS:
            call = entrant(instance)
            pipe.send("started")
            start = time.perf_counter()
            objective = call()
            times.append(time.perf_counter() - start)
        pipe.send(Lap(min(times), None if objective is None else float(objective)))
    except Exception as error:
        pipe.send(Lap(math.inf, note=f"failed: {type(error).__name__}: {error}"[:80]))


def time_entrant(entrant: Entrant, race: Race, *, warm_up: bool = False) -> Lap:
    """The best of as many runs as fit in a second or two, so the first one is the warm-up."""
    for library in ("OMP", "OPENBLAS", "MKL", "RAYON"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Races are after warm-up, and `startup` measures the way there.
    os.environ["AUCTION_COMPILE"] = "1"
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_run, args=(entrant, race.make, warm_up, theirs))
    process.start()
    theirs.close()
    try:
        message = ours.recv()
        while message == "started":
            if not ours.poll(race.cap + 1):
                return Lap(race.cap, note="capped")
            message = ours.recv()
        process.join(5)
        return message
    except EOFError:
        return Lap(math.inf, note="failed: crashed")
    finally:
        process.kill()
        process.join()
