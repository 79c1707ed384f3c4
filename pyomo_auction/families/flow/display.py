"""A network in the command's report and in a picture."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.solution import Solution
from pyomo_auction.registry import Table, UsedEdges


def sizes(problem: Any) -> dict[str, Any]:
    node = problem.labels.get("node", range(1, problem.nodes + 1))
    ends = (name for name in ("source", "sink", "target") if hasattr(problem, name))
    return {"nodes": problem.nodes} | {name: node[getattr(problem, name)] for name in ends}


def table(problem: Any, solution: Solution) -> Table:
    node, used = problem.labels["node"], np.flatnonzero(solution.x)
    arcs = zip(problem.tail[used], problem.head[used], solution.x[used].tolist(), strict=True)
    rows: list[tuple[Any, ...]] = [(node[i], node[j], flow) for i, j, flow in arcs]
    if getattr(problem, "gain", None) is None:
        return ("from", "to", "flow"), rows
    arrives = (problem.gain * solution.x)[used].tolist()
    return ("from", "to", "flow", "arrives"), [(*r, a) for r, a in zip(rows, arrives, strict=True)]


def sides(problem: Any) -> dict[str, int]:
    return {"node": problem.nodes}


def used_edges(problem: Any, solution: Solution) -> UsedEdges:
    used = np.flatnonzero(solution.x)
    return UsedEdges(problem.tail[used], problem.head[used], np.abs(solution.x[used]))
