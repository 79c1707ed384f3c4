"""What a solve returns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

# The user's names by role: "row", "column", "source", "sink", "node", "arc", "bid" or "good".
Labels = Mapping[str, Sequence[Any]]

_NAMES_SHOWN = 12


class Status(StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    INTERRUPTED = "interrupted"


class VerificationError(ValueError):
    """A solution is infeasible, or claims more than its prices or its proof show."""


@dataclass(frozen=True, eq=False)
class Proof:
    """Why a problem is infeasible or unbounded.

    `members` lists the culprits by role, `reason` is a sentence with a `{role}` field for each,
    and `amount` is the shortfall, or the cost of one turn round a cycle.
    """

    reason: str
    members: Mapping[str, np.ndarray]
    amount: float = 0
    labels: Labels = field(default_factory=dict, repr=False)

    def names(self, role: str) -> list[Any]:
        """The members in one role, by label where there are labels."""
        return [_label(self.labels, role, index) for index in self.members[role]]

    def __str__(self) -> str:
        return self.reason.format(**{role: self._list(role) for role in self.members})

    def _list(self, role: str) -> str:
        members = self.members[role]
        shown = ", ".join(str(_label(self.labels, role, k)) for k in members[:_NAMES_SHOWN])
        hidden = len(members) - _NAMES_SHOWN
        return f"[{shown} and {hidden} more]" if hidden > 0 else f"[{shown}]"


def _label(labels: Labels, role: str, index: int) -> Any:
    return labels[role][int(index)] if role in labels else int(index)


@dataclass(eq=False)
class Solution:
    """The answer to a problem, with its certificate; docs/python.md gives the conventions.

    `x` and `objective` are None when no feasible point is known. `prices` belong to columns,
    sinks, nodes or goods, and `source_prices` to rows or sources.
    """

    status: Status
    objective: float | None = None
    bound: float | None = None
    x: Any = None
    prices: Any = None
    source_prices: Any = None
    proof: Proof | None = None
    stats: dict[str, Any] = field(default_factory=dict, repr=False)
    labels: Labels = field(default_factory=dict, repr=False)
    structure: str = ""
    # Prices as fractions, kept only where float64 cannot hold a certificate that closes.
    _exact_prices: Any = field(default=None, repr=False)

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, relative to the larger of the two."""
        if self.objective is None or self.bound is None or not math.isfinite(self.bound):
            return math.inf
        distance = abs(self.objective - self.bound)
        return distance / max(abs(self.objective), abs(self.bound)) if distance else 0.0
