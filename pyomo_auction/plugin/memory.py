"""What a solver object keeps from one solve for the next."""

from __future__ import annotations

import dataclasses
import time
from collections import defaultdict
from collections.abc import Sized
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpi_backend.problem import Problem
    from mpi_backend.solution import Solution
    from mpi_backend.team import Team
    from pyomo_auction.reading.derived import Derived


class Memory:
    """The model is read afresh each time, so no edit can be missed; drivers never trust a hint."""

    def __init__(self) -> None:
        # Of the last matrix, for the next one if that is equal.
        self.derived: Derived | None = None
        self._solution: Solution | None = None
        self._key: Any = None
        # The same on the ranks that solved together, whose hints are therefore the same.
        self._stamp = 0
        self._later_parts: defaultdict[int, Memory] = defaultdict(Memory)

    def of_part(self, number: int) -> Memory:
        return self._later_parts[number] if number else self

    def keep(self, model: Any, problem: Problem, solution: Solution, team: Team) -> None:
        if team.any(solution.x is None or solution.prices is None):
            return
        self._solution = dataclasses.replace(solution, labels={})
        self._key, self._stamp = (id(model), _shapes(problem)), team.max(time.time_ns())

    def hint(self, model: Any, problem: Problem, team: Team) -> Solution | None:
        stamp = self._stamp if self._key == (id(model), _shapes(problem)) else 0
        agreed = team.min(stamp) == team.max(stamp)
        return self._solution if agreed and stamp else None


def _shapes(problem: Problem) -> list[Any]:
    """The kind of problem, its counts and sense, and the shapes of its arrays."""
    return [type(problem), *map(_shape, vars(problem).values())]


def _shape(part: Any) -> Any:
    if isinstance(part, int):
        return part
    if isinstance(part, tuple):
        return list(map(_shape, part))
    return part.shape if hasattr(part, "shape") else len(part) if isinstance(part, Sized) else None
