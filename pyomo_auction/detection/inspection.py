"""`lower` and `explain`: what the solver makes of a model, without solving it."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import Any

from pyomo_auction.detection.detect import detect
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.graphs.convert import to_graph
from pyomo_auction.presolve.conflicts import InfeasibleModel
from pyomo_auction.reading.model import read_model


@dataclass(frozen=True, repr=False)
class Explanation:
    """`structure` is None if the model is refused or plainly infeasible; `reason` then says why.

    For a packing with quantities, `reason` says what rules out the faster structures.
    """

    supported: bool
    structure: str | None = None
    reason: str | None = None
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.supported

    def __repr__(self) -> str:
        return "\n  ".join([self._headline(), *self.notes])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return f"<div><strong>{html.escape(self._headline())}</strong><ul>{items}</ul></div>"

    def _headline(self) -> str:
        if self.structure:
            return f"Structure: {self.structure}" + f", since {self.reason}" * bool(self.reason)
        return f"{'Infeasible' if self.supported else 'Not supported'}: {self.reason}"


def lower(model: Any, assume_convex: bool = False) -> Any:
    """The frozen networkx graph that the solver solves for a Pyomo model; see docs/graphs.md.

    The model's objective is `graph.graph["offset"] + graph.graph["sign"] * solution.objective`.
    Raises `UnsupportedModelError` for a model that has none of the structures, and `ValueError`
    for one that contradicts itself before a graph can be made.
    """
    try:
        lowering = detect(read_model(model), assume_convex)
    except InfeasibleModel as conflict:
        raise ValueError(f"the model is infeasible: {conflict}") from None
    graph = to_graph(lowering.problem)
    graph.graph.update(offset=float(lowering.offset), sign=float(lowering.sign))
    return graph


def explain(model: Any, assume_convex: bool = False) -> Explanation:
    """Say which structure a Pyomo model has, or which of its components stands in the way.

    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var([0, 1], domain=pyo.Binary)
    >>> model.budget = pyo.Constraint(expr=2 * model.x[0] + 3 * model.x[1] <= 4)
    >>> explain(model).structure
    'packing'
    >>> explain(model).reason[:53]
    'constraint budget has coefficients of different sizes'
    """
    try:
        flat = read_model(model)
        lowering = detect(flat, assume_convex)
    except UnsupportedModelError as refusal:
        return Explanation(False, reason=str(refusal))
    except InfeasibleModel as conflict:
        return Explanation(True, reason=str(conflict))
    size = f"Free variables: {len(flat.variables):,}. Constraints: {len(flat.constraints):,}."
    return Explanation(
        True, lowering.problem.structure, lowering.obstacle(), (size, *lowering.notes)
    )
