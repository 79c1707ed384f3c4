"""`lower` and `explain`: what the solver makes of a model, without solving it."""

from __future__ import annotations

import contextlib
import html
from dataclasses import dataclass
from typing import Any

import networkx as nx

from pyomo_auction.detection.blame import plan_or_blame, with_offer
from pyomo_auction.detection.detect import detect
from pyomo_auction.detection.lowering import Lowering
from pyomo_auction.detection.parts import PARTS, Plan
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.graphs.convert import to_graph
from pyomo_auction.presolve.conflicts import InfeasibleModel
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.model import read_model


@dataclass(frozen=True, repr=False)
class Explanation:
    """What `explain` found. It prints as a summary, and is true if the model is supported.

    Attributes
    ----------
    supported : bool
        Whether the solver takes the model.
    structure : str or None
        The family, such as "assignment", or "parts" for unconnected parts of several families. It
        is None if the model is refused, or if presolve finds it infeasible.
    reason : str or None
        Why there is no structure. For a packing with quantities, what rules out the faster ones.
    notes : tuple of str
        The size of the model, and how it was read.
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
    """Build the networkx graph that the solver solves for a Pyomo model.

    Parameters
    ----------
    model : Pyomo model
        A concrete model or a block.
    assume_convex : bool, default False
        Vouch for costs that the composition rules cannot prove convex.

    Returns
    -------
    networkx.Graph
        A frozen graph, labelled with the model's names; its `copy()` can be edited. The model's
        objective is `graph.graph["offset"] + graph.graph["sign"] * solution.objective`. If no one
        structure holds all of a model's unconnected parts, `graph.graph["parts"]` has their graphs.

    Raises
    ------
    UnsupportedModelError
        If the model has none of the structures.
    ValueError
        If presolve finds the model infeasible.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_auction as pa
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var([0, 1], [0, 1], domain=pyo.Binary)
    >>> m.cost = pyo.Objective(expr=m.x[0, 0] + 2 * m.x[1, 1])
    >>> m.worker = pyo.Constraint([0, 1], rule=lambda m, i: sum(m.x[i, :]) == 1)
    >>> m.job = pyo.Constraint([0, 1], rule=lambda m, j: sum(m.x[:, j]) == 1)
    >>> sorted(pa.lower(m))
    ['job[0]', 'job[1]', 'worker[0]', 'worker[1]']
    """
    try:
        flat, plan = _planned(model, assume_convex)
    except InfeasibleModel as conflict:
        raise ValueError(f"the model is infeasible: {conflict}") from None
    if plan.program is None:
        return _graph(plan.parts[0].lowering)
    with contextlib.suppress(UnsupportedModelError):
        return _graph(detect(flat, assume_convex))
    parts = tuple(_graph(part.lowering) for part in plan.parts)
    return nx.freeze(nx.Graph(structure=PARTS, parts=parts, offset=plan.constant))


def _graph(lowering: Lowering) -> Any:
    graph = to_graph(lowering.problem)
    graph.graph.update(offset=float(lowering.offset), sign=float(lowering.sign))
    return graph


def _planned(model: Any, assume_convex: bool) -> tuple[FlatModel, Plan]:
    flat = None
    try:
        flat = read_model(model)
        return flat, plan_or_blame(flat, assume_convex)
    except UnsupportedModelError as refusal:
        raise UnsupportedModelError(with_offer(str(refusal), flat)) from None


def explain(model: Any, assume_convex: bool = False) -> Explanation:
    """Say which structure a Pyomo model has, or which of its components stands in the way.

    Parameters
    ----------
    model : Pyomo model
        A concrete model or a block. It is not solved.
    assume_convex : bool, default False
        Vouch for costs that the composition rules cannot prove convex.

    Returns
    -------
    Explanation
        A refusal is reported in it, and raises nothing.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_auction as pa
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var([0, 1], domain=pyo.Binary)
    >>> model.budget = pyo.Constraint(expr=2 * model.x[0] + 3 * model.x[1] <= 4)
    >>> pa.explain(model).structure
    'packing'
    >>> pa.explain(model).reason[:53]
    'constraint budget has coefficients of different sizes'
    """
    try:
        flat, plan = _planned(model, assume_convex)
    except UnsupportedModelError as refusal:
        return Explanation(False, reason=str(refusal))
    except InfeasibleModel as conflict:
        return Explanation(True, reason=str(conflict))
    size = f"Free variables: {len(flat.variables):,}. Constraints: {len(flat.constraints):,}."
    obstacle = None if plan.program else plan.parts[0].lowering.obstacle()
    return Explanation(True, plan.structure, obstacle, (size, *plan.notes))
