"""A solver's proof of infeasibility, completed with the constraints that it could not see."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.solution import Solution, Status
from pyomo_auction.presolve.conflicts import with_causes
from pyomo_auction.presolve.names import ROOT, Names
from pyomo_auction.presolve.program import Program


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
