"""What a solve returns."""

from __future__ import annotations

import html
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

# The user's names by role: "row", "column", "source", "sink", "node", "arc", "bid" or "good".
Labels = Mapping[str, Sequence[Any]]

_ROLES = {"assignment": "row", "transport": "source", "packing": "bid"}
_VALUES = {"source": "amount", "arc": "flow", "bid": "share", "variable": "value"}

# About as many names as fit on a line or two.
_NAMES_SHOWN = 12


class Status(StrEnum):
    """How a solve ended. Each member equals its name in lower case, such as "optimal".

    Attributes
    ----------
    OPTIMAL
        The bound meets the objective, exactly or within `rel_gap` or `abs_gap`.
    INFEASIBLE, UNBOUNDED
        The solution's `proof` says why.
    TIME_LIMIT, INTERRUPTED
        The solve was stopped by `time_limit` or by a signal, with the best answer so far.
    ITERATION_LIMIT
        The solve reached `iteration_limit`, or its methods could not close the gap.
    """

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    INTERRUPTED = "interrupted"


class TooWide(ValueError):
    """A refusal that only solving shows. All workers raise it at once."""

    def __init__(self) -> None:
        super().__init__(
            "the supplies and the capacities that bind span more digits than 64 bits can count; "
            "round the smallest, or lower the largest"
        )


class VerificationError(ValueError):
    """A solution is infeasible, or claims more than its prices or its proof show."""


@dataclass(frozen=True, eq=False)
class Proof:
    """Why a problem is infeasible or unbounded. It prints as a sentence.

    Attributes
    ----------
    reason : str
        That sentence, with a `{role}` field for each role of `members`.
    members : mapping
        The indices of the culprits, by role.
    amount : float
        The shortfall, or the cost of one turn round a cycle.
    weights : ndarray or None
        In a generalised network, the multiplier of each listed node, or each arc's change of flow.
    """

    reason: str
    members: Mapping[str, np.ndarray]
    amount: float = 0
    labels: Labels = field(default_factory=dict, repr=False)
    weights: np.ndarray | None = field(default=None, repr=False)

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


class Infeasible(Exception):
    """Unwinds a driver that has found a proof."""

    def __init__(self, proof: Proof) -> None:
        self.proof = proof


def _label(labels: Labels, role: str, index: int) -> Any:
    return labels[role][int(index)] if role in labels else int(index)


@dataclass(eq=False)
class Solution:
    """The answer to a problem, as `solve` returns it.

    Attributes
    ----------
    status : Status
        How the solve ended.
    objective : int or float or None
        The value of `x`, in the problem's own sense and units.
    bound : int or float or None
        No feasible point is better than this. It comes from the prices, or for an integer packing
        or allocation perhaps from a search.
    x : ndarray, sparse array or None
        The best feasible point, if one is known. Each problem's class says what it holds.
    prices : ndarray or None
        The duals of the columns, sinks, nodes or goods.
    source_prices : ndarray or None
        The duals of the rows or sources.
    proof : Proof or None
        Why the problem is infeasible or unbounded. It prints as a sentence.
    stats : dict
        `time`, `iterations`, `ranks`, `threads`, and `history`, a list of (seconds, objective,
        bound). Other entries describe the algorithm and may change.
    labels : mapping
        The names by role: "row", "column", "source", "sink", "node", "arc", "bid" or "good".
    structure : str
        The family of the problem, such as "assignment".

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> solution = pa.solve(pa.Assignment([[4, 1], [2, 6]]))
    >>> print(solution.status, solution.gap, solution.named())
    optimal 0.0 {0: 1, 1: 0}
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
    # Prices in exact arithmetic, kept only where float64 cannot hold a certificate that closes.
    _exact_prices: Any = field(default=None, repr=False)

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, relative to the larger of the two."""
        return relative_gap(self.objective, self.bound)

    def named(self) -> dict[Any, Any]:
        """Give the answer in the user's labels, without the zeros.

        Returns
        -------
        dict
            It maps row to column for assignment, (source, sink) to amount for transport, and
            otherwise an arc, bid or variable to its value. Where rows, sources or sinks share a
            label, each is (label, index).
        """
        if self.x is None:
            return {}

        def name(role: str, index: Any) -> Any:
            return _label(self.labels, role, index)

        def distinct(role: str, indices: np.ndarray) -> list[Any]:
            labels = {index: name(role, index) for index in indices.tolist()}
            count = Counter(labels.values())
            return [(labels[k], k) if count[labels[k]] > 1 else labels[k] for k in indices.tolist()]

        if self._role == "row":
            rows = np.flatnonzero(self.x >= 0)
            columns = (name("column", column) for column in self.x[rows])
            return dict(zip(distinct("row", rows), columns, strict=True))
        if self._role == "source":
            plan = self.x.tocoo()
            entries = distinct("source", plan.row), distinct("sink", plan.col), plan.data.tolist()
            return {(i, j): sent for i, j, sent in zip(*entries, strict=True) if sent}
        values: dict[Any, Any] = {}
        for index in np.flatnonzero(self.x):
            # Parallel arcs may share a label.
            label = name(self._role, index)
            values[label] = values.get(label, 0) + self.x[index].item()
        return values

    def to_frame(self) -> Any:
        """Give the answer as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            It has a line for each entry of `named`.

        Examples
        --------
        >>> import pyomo_auction as pa
        >>> pa.solve(pa.Transport([5], [2, 3], [[1, 1]])).to_frame()
           source  sink  amount
        0       0     0       2
        1       0     1       3
        """
        import pandas

        role, entries = self._role, list(self.named().items())
        if role == "row":
            return pandas.DataFrame(entries, columns=["row", "column"])
        first = next(iter(self.labels.get(role, ())), None)
        headings = ("source", "sink") if role == "source" else getattr(first, "_fields", ())
        if role == "arc" and isinstance(first, tuple) and not headings:
            ends = ("from", "to") if "node" in self.labels else ("source", "sink")
            headings = (*ends, "key")[: max(map(len, self.labels[role]))]
        # Of a file's parallel arcs, the first has no key.
        lines = (
            [(*(*k, 0)[: len(headings)], value) for k, value in entries] if headings else entries
        )
        return pandas.DataFrame(lines, columns=[*(headings or [role]), _VALUES[role]])

    @property
    def _role(self) -> str:
        """What the entries or the rows of `x` belong to."""
        return "variable" if "variable" in self.labels else _ROLES.get(self.structure, "arc")

    def _repr_html_(self) -> str:
        facts = {"objective": self.objective, "bound": self.bound, "gap": f"{self.gap:.2g}"}
        answer = list(self.named().items())
        if (hidden := len(answer) - _NAMES_SHOWN) > 0:
            answer[_NAMES_SHOWN:] = [("...", f"{hidden:,} more")]
        summary = {"status": self.status} | ({"reason": self.proof} if self.proof else facts)
        return _html_table(summary.items()) + _html_table(answer)


def relative_gap(objective: float | None, bound: float | None) -> float:
    if objective is None or bound is None or not math.isfinite(bound):
        return math.inf
    distance = abs(objective - bound)
    return distance / max(abs(objective), abs(bound)) if distance else 0.0


def _html_table(rows: Iterable[tuple[Any, Any]]) -> str:
    cells = ((html.escape(str(name)), html.escape(str(value))) for name, value in rows)
    lines = "".join(f"<tr><th>{name}</th><td>{value}</td></tr>" for name, value in cells)
    return f"<table>{lines}</table>" if lines else ""
