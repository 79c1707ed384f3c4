"""Our own entrant: it builds the problem, with its input checks, and solves and certifies it."""

from collections.abc import Callable
from typing import Any


def ours(kind: str, instance: dict[str, Any]) -> Callable[[], float]:
    import pyomo_auction as pa

    def run() -> float:
        solution = pa.solve(getattr(pa, kind)(**instance), threads=1)
        if solution.status != "optimal":
            raise RuntimeError(solution.status)
        return solution.objective

    return run
