"""A network in the formats that other programs read."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.flow.problem import MaxFlow, MinCostFlow, ShortestPath
from pyomo_auction.formats.lines import Lines, number_lines
from pyomo_auction.registry import Writers


def writers(problem: Any) -> Writers:
    kinds = (
        (MinCostFlow, dimacs_min_cost),
        (MaxFlow, _dimacs_max_flow),
        (ShortestPath, _dimacs_path),
    )
    writer: Any = next(writer for kind, writer in kinds if isinstance(problem, kind))
    return {"dimacs": writer}


def unstatable(problem: Any) -> dict[str, Any]:
    given = {
        name: getattr(problem, name, None) is not None for name in ("gain", "curve", "min_supply")
    }
    return given | {"partial": isinstance(problem, MinCostFlow) and problem.partial}


def dimacs_min_cost(problem: MinCostFlow) -> Lines:
    yield f"p min {problem.nodes} {problem.edges}"
    node = np.flatnonzero(problem.supply)
    yield from number_lines("n ", node + 1, problem.supply[node])
    ends = problem.tail + 1, problem.head + 1
    yield from number_lines("a ", *ends, problem.lower, problem.capacity, problem.cost)


def _dimacs_max_flow(problem: MaxFlow) -> Lines:
    yield f"p max {problem.nodes} {problem.edges}\nn {problem.source + 1} s\nn {problem.sink + 1} t"
    yield from number_lines("a ", problem.tail + 1, problem.head + 1, problem.capacity)


def _dimacs_path(problem: ShortestPath) -> Lines:
    yield f"c source {problem.source + 1} target {problem.target + 1}"
    yield f"p sp {problem.nodes} {problem.edges}"
    yield from number_lines("a ", problem.tail + 1, problem.head + 1, problem.length)
