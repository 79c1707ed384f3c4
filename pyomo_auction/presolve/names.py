"""The model's own names, looked up only when someone reads them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_auction.reading.flat import FlatModel

# Indices for the nodes of a network that no constraint describes.
ROOT, SOURCE, SINK = -1, -2, -3
# From here down, the sums that have been given a row and a column of their own.
FIRST_SUM = -4
_ADDED_NODES = {ROOT: "(outside)", SOURCE: "(source)", SINK: "(sink)"}
# Names in one message: about a line or two.
_SHOWN = 12
# Characters of names in a refusal.
_BRIEF = 40


def _model_of(component: Any) -> Any:
    if hasattr(component, "parent_block"):
        return component.model()
    while component.parent is not None:
        component = component.parent
    return component


class Names(Sequence[str]):
    """The names at `indices`, which count through the variables and then the constraints."""

    def __init__(self, flat: FlatModel, indices: np.ndarray) -> None:
        self._variables, self._constraints = flat.variables, flat.constraints
        self.indices = indices
        # Components refer to their model weakly, and lose their names when it is collected.
        self._models = [_model_of(part) for part in flat.variables[:1] + flat.constraints[:1]]

    @classmethod
    def of_rows(cls, flat: FlatModel, rows: np.ndarray) -> Names:
        return cls(flat, np.where(rows < 0, rows, rows + len(flat.variables)))

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return [self[k] for k in range(len(self))[position]]
        index, variables = int(self.indices[position]), len(self._variables)
        if index < 0:
            return _ADDED_NODES.get(index) or f"(sum {FIRST_SUM + 1 - index})"
        if index < variables:
            return self._variables[index].name
        return self._constraints[index - variables].name

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled solution should not drag the model along.
        return list, (list(self),)

    def __str__(self) -> str:
        return self._first(_SHOWN)

    def briefly(self) -> str:
        """As many as fit in half a line, and at least one."""
        lengths = np.cumsum([len(name) + 2 for name in self[:_SHOWN]])
        return self._first(max(1, int((lengths <= _BRIEF).sum())))

    def _first(self, count: int) -> str:
        shown, hidden = ", ".join(self[:count]), len(self) - count
        return f"{shown} and {hidden:,} more" if hidden > 0 else shown

    def __repr__(self) -> str:
        return f"[{self}]"
