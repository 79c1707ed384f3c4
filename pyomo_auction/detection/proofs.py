"""Reading a solver's proofs, and naming the constraints behind them that it could not see."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.solution import Solution, Status
from pyomo_auction.presolve.check import SUM_ROUNDING
from pyomo_auction.presolve.conflicts import with_causes
from pyomo_auction.presolve.names import ROOT, Names
from pyomo_auction.presolve.program import Program
from pyomo_auction.presolve.rounding import net_of_duals
from pyomo_auction.reading.flat import FlatModel


def marked(solution: Solution, role: str, size: int) -> np.ndarray:
    """1 for each member that the proof lists in a role, else 0."""
    marks = np.zeros(size)
    if solution.proof and role in solution.proof.members:
        marks[np.asarray(solution.proof.members[role], int)] = 1.0
    return marks


def cycle_direction(problem: Any, solution: Solution) -> np.ndarray:
    """A unit of flow, in one direction or the other, along the arcs that a proof lists in order."""
    arcs = solution.proof.members["arc"] if solution.proof else np.empty(0, int)
    ends = list(zip(problem.tail[arcs].tolist(), problem.head[arcs].tolist(), strict=True))
    direction = np.zeros(problem.edges)
    if not ends:
        return direction
    here = ends[0][0] if ends[0][1] in ends[1 % len(ends)] else ends[0][1]
    for arc, (tail, head) in zip(arcs, ends, strict=True):
        direction[arc], here = (1.0, head) if here == tail else (-1.0, tail)
    return direction


def describe_proof(program: Program, problem: Any, solution: Solution) -> str:
    proof = solution.proof
    if proof is None or solution.status != Status.INFEASIBLE:
        return str(proof or "")
    members = {role: found for role, found in proof.members.items() if role in problem.labels}
    named = _in_model(problem, members)
    involved = named
    if "node" in members:
        involved = np.append(named, _in_model(problem, _cut(problem, members["node"])))
    variables = len(program.flat.variables)
    rows = with_causes(program, np.unique(involved[involved >= variables]) - variables, named[:0])
    unnamed = rows[~np.isin(rows + variables, named)]
    if not len(unnamed):
        return str(proof)
    return f"{proof}; the conflict also involves {Names.of_rows(program.flat, unnamed)}"


def describe_multipliers(program: Program, multipliers: np.ndarray) -> str:
    """The model's rows and bounds that Farkas multipliers of the program add up."""
    flat = program.flat
    multipliers = program.model_duals(multipliers, np.zeros(len(flat.variables)))
    bounded = np.flatnonzero(net_of_duals(0.0, flat.derived, multipliers, SUM_ROUNDING))
    rows = Names.of_rows(flat, np.flatnonzero(multipliers))
    bounds = f" within the bounds of {Names(flat, bounded)}" if len(bounded) else ""
    return f"the constraints {rows} cannot all hold{bounds}"


def describe_ray(flat: FlatModel, direction: np.ndarray) -> str:
    moving = Names(flat, np.flatnonzero(direction))
    return f"the variables {moving} can move together and improve the objective without end"


def _in_model(problem: Any, members: dict[str, np.ndarray]) -> np.ndarray:
    found = [problem.labels[role].indices[np.asarray(k, int)] for role, k in members.items()]
    return np.concatenate([np.empty(0, int), *found])


def _cut(problem: Any, nodes: np.ndarray) -> dict[str, np.ndarray]:
    """The side of a cut that is without the root, whose rows add up to the contradiction."""
    inside = np.isin(np.arange(problem.nodes), nodes)
    if (problem.labels["node"].indices[inside] == ROOT).any():
        inside = ~inside
    crossing = inside[problem.tail] != inside[problem.head]
    return {"node": np.flatnonzero(inside), "arc": np.flatnonzero(crossing)}
