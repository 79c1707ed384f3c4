"""What a file cannot say about its problem, and the caller may."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.assignment.problem import Assignment
from mpi_backend.flow.problem import MaxFlow
from mpi_backend.packing.problem import Packing
from mpi_backend.problem import Problem
from pyomo_auction.formats.records import repeats


class Request:
    """The caller's keywords. Readers take what they use, so that none is silently ignored.

    They answer with `notes` on how they read the file, and `doubts` where that may not be meant.
    """

    def __init__(self, format: str | None = None, **keywords: Any) -> None:
        self.format, self.is_workbook = format, False
        self._assumed: dict[str, Any] = {}
        self.notes: list[str] = []
        self.doubts: dict[str, str] = {}
        self._left = {name: value for name, value in keywords.items() if value is not None}

    def note(self, text: str) -> None:
        self.notes.append(text)

    def doubt(self, text: str, *, once: str | None = None) -> None:
        """Of the doubts that have the same `once`, only the first is told."""
        self.doubts.setdefault(once or text, text)

    def peek(self, name: str) -> Any:
        return self._left.get(name)

    def take(self, name: str, default: Any = None) -> Any:
        return self._left.pop(name, self._assumed.get(name, default))

    def assume(self, name: str, value: Any) -> None:
        """What `take` gives unless the caller says otherwise."""
        self._assumed[name] = value

    def has_terminals(self) -> bool:
        return "source" in self._left or "target" in self._left

    def require_all_taken(self, problem: Problem) -> None:
        """`maximize` may be left over if it says what the problem does anyway."""
        for name, value in self._left.items():
            if name != "maximize" or bool(value) != isinstance(problem, Packing | MaxFlow):
                raise ValueError(f"{name} does not apply to this file's {type(problem).__name__}")

    def assignment(self, cost: Any, rows: Any = None, columns: Any = None) -> Assignment:
        """Rows and columns without names count from 1, as in the files."""
        self.note(f"the total is {'maximised' if self.peek('maximize') else 'minimised'}")
        problem = Assignment(
            cost,
            maximize=self.take("maximize", False),
            unassigned_cost=self.take("unassigned_cost"),
        )
        return problem._labelled(
            row=range(1, cost.shape[0] + 1) if rows is None else rows,
            column=range(1, cost.shape[1] + 1) if columns is None else columns,
        )

    def packing(self, price: Any, good: Any, bid: Any, goods: int) -> Packing:
        """From a good and a bid per incidence; a good that a bid lists twice counts once."""
        bundles = sparse.csr_array((np.ones(len(good), bool), (good, bid)), (goods, len(price)))
        return Packing(price, bundles, integer=self.take("integer", True))

    def node(self, name: str, nodes: Sequence[Any], stated: Any = None) -> int:
        """The index of the node that the caller, or else the file, calls `source` or `target`."""
        label = self.take(name, stated)
        if label is None:
            raise ValueError(f"the file does not say which node is the {name}; give {name}")
        if isinstance(nodes, range) and str(label).isdecimal() and int(label) in nodes:
            return nodes.index(int(label))
        if not isinstance(nodes, range) and str(label) in nodes:
            return nodes.index(str(label))
        raise ValueError(f"{name} {label!r} is not a node of this network")


class ArcNames(Sequence[Any]):
    """(tail, head) per arc, with the arc's index as well where an earlier arc has the same ends."""

    def __init__(self, tail: np.ndarray, head: np.ndarray, nodes: Sequence[Any]) -> None:
        self._tail, self._head, self._nodes = tail, head, nodes
        self._parallel: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self._tail)

    def __getitem__(self, arc: Any) -> Any:
        if isinstance(arc, slice):
            return [self[k] for k in range(len(self))[arc]]
        if self._parallel is None:
            self._parallel = repeats(self._tail.astype(np.int64) * len(self._nodes) + self._head)
        ends = self._nodes[self._tail[arc]], self._nodes[self._head[arc]]
        return (*ends, int(arc) % len(self)) if self._parallel[arc] else ends


def named_network(problem: Any, nodes: Sequence[Any]) -> Any:
    # Nodes without arcs count too, so that there is a price for each.
    problem.nodes = len(nodes)
    return problem._labelled(node=nodes, arc=ArcNames(problem.tail, problem.head, nodes))


def only_format(fitting: list[str]) -> str:
    if len(fitting) > 1:
        raise ValueError(f"the content fits both {' and '.join(fitting)}; give the format")
    return fitting[0]
