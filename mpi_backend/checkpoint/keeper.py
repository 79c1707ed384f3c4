"""Saves a solve's state now and then, and turns a saved state into a warm start.

Only the first worker touches the file. It holds the parts of all shards, so that any number of
ranks can resume from it. Like any warm start it is a hint, and it is believed only after a check.
"""

from __future__ import annotations

import contextlib
import dataclasses
import os
import time
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.checkpoint import file
from mpi_backend.checkpoint.file import Saved
from mpi_backend.checkpoint.fingerprint import fingerprint, offset
from mpi_backend.options import Options
from mpi_backend.problem import Problem, warn
from mpi_backend.solution import Solution, Status, VerificationError
from mpi_backend.team import SOLO, Team
from mpi_backend.team.transfer import broadcast_value

_ARRAYS = ("x", "prices", "source_prices")
# Seconds between saves, and their ratio to a save's own time, which keeps its cost to 2%.
_LEAST_SECONDS = 2.0
_SECONDS_PER_SAVING_SECOND = 50


class Checkpoint:
    """Making one is collective."""

    def __init__(self, problem: Problem, options: Options, team: Team) -> None:
        self.problem, self._path = problem, os.fspath(options.checkpoint or "")
        self._shards = team if options.sharded else SOLO
        self._lengths = problem._statement().lengths if options.sharded else {}
        self._fingerprint = fingerprint(problem, self._shards)
        saved = file.read(self._path, self._fingerprint) if team.rank == 0 else None
        saved = broadcast_value(saved, team) if team.size > 1 else saved
        try:
            self.resumed = saved and self._unpack(saved)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise file.damaged(self._path, repr(error)) from None
        self._best, self._next = saved, time.monotonic() + _LEAST_SECONDS

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def save(self, state: Solution | None, team: Team) -> None:
        """Collective among the shards. An earlier answer stays until there is a better one."""
        start = time.monotonic()
        if state is not None and state.proof is None:
            saved = self._pack(state)
            if team.rank == 0 and saved.arrays:
                self._write(saved)
        if team.rank == 0:
            took = time.monotonic() - start
            self._next = start + max(_LEAST_SECONDS, _SECONDS_PER_SAVING_SECOND * took)

    def or_resumed(self, solution: Solution) -> Solution:
        """Collective: the saved answer instead of a stopped solve's, if it is better and true."""
        earlier, is_stopped = self.resumed, solution.status != Status.OPTIMAL and not solution.proof
        if not (earlier and is_stopped and self._beats(earlier.objective, solution.objective)):
            return solution
        answer = dataclasses.replace(solution, x=earlier.x, objective=earlier.objective)
        answer.stats = earlier.stats | solution.stats
        certificate = earlier.prices, earlier.source_prices, earlier.bound
        choices = [answer]
        if solution.bound is None:
            choices.insert(0, proven := dataclasses.replace(answer))
            proven.prices, proven.source_prices, proven.bound = certificate
        for choice in choices:
            with contextlib.suppress(VerificationError):
                self.problem._verify(choice, self._shards)
                return choice
        return solution

    def _beats(self, objective: float | None, other: float | None) -> bool:
        if objective is None or other is None:
            return objective is not None
        return objective > other if self.problem.maximize else objective < other

    def _write(self, saved: Saved) -> None:
        best = self._best
        if best and self._beats(best.header["objective"], saved.header["objective"]):
            # Later prices resume better, even if the saved bound does not rest on them.
            later = {name: array for name, array in saved.arrays.items() if "prices" in name}
            saved = Saved(best.header | {"bound": None}, best.arrays | later) if later else best
        try:
            file.write(self._path, self._fingerprint, saved)
        except OSError as error:
            warn(f"the checkpoint could not be saved: {error}")
        self._best = saved

    def _pack(self, solution: Solution) -> Saved:
        arrays = {}
        for name in _ARRAYS:
            if (values := getattr(solution, name)) is None:
                continue
            team = self._shards if name in self._lengths else SOLO
            if sparse.issparse(values):
                entries = values.tocoo()
                index, data = np.column_stack(entries.coords).astype(np.int64), entries.data
            else:
                index, data = np.flatnonzero(values)[:, None], values[values != 0]
            index[:, 0] += offset(values.shape[0], team)
            arrays[f"{name}.shape"] = np.array([team.sum(values.shape[0]), *values.shape[1:]])
            arrays[f"{name}.index"] = team.concatenate(index)
            arrays[f"{name}.value"] = team.concatenate(data)
        totals = {name: _plain(getattr(solution, name)) for name in ("objective", "bound")}
        stats = {name: _plain(value) for name, value in solution.stats.items()}
        stats = {name: value for name, value in stats.items() if isinstance(value, float)}
        return Saved({**totals, "stats": stats}, arrays)

    def _unpack(self, saved: Saved) -> Solution:
        header, arrays = saved
        totals = header["objective"], header["bound"]
        numbers = [*(float(total + 0) for total in totals if total is not None), *arrays.values()]
        if any(np.any(each != each) for each in numbers):
            raise ValueError("it holds NaN")
        solution = Solution(Status.INTERRUPTED, *totals)
        solution.stats, solution.structure = dict(header["stats"]), self.problem.structure
        for name in (name for name in _ARRAYS if f"{name}.shape" in arrays):
            shape, index, data = (arrays[f"{name}.{part}"] for part in ("shape", "index", "value"))
            length = self._lengths.get(name, shape[0])
            first = offset(length, self._shards) if name in self._lengths else 0
            own = (first <= index[:, 0]) & (index[:, 0] < first + length)
            place = (index[own, 0] - first, *index[own, 1:].T)
            values = sparse.coo_array((data[own], place), (length, *shape[1:]))
            setattr(solution, name, values.tocsr() if len(shape) > 1 else values.toarray())
        return solution


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
