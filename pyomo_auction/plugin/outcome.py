"""How the solve of a model ended, before either of Pyomo's interfaces puts it in its own words."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

    from pyomo_auction.reading.flat import FlatModel


@dataclass(eq=False)
class Outcome:
    """Numbers are in the model's own sense and units, and None where they are unknown."""

    # One of the values of `Status`, or "refused".
    status: str
    message: str = ""
    objective: float | None = None
    bound: float | None = None
    structure: str = ""
    maximize: bool = False
    has_objective: bool = True
    # The rest belongs to this rank; one that has no model has no arrays.
    flat: FlatModel | None = None
    values: np.ndarray | None = None
    duals: np.ndarray | None = None
    reduced_costs: np.ndarray | None = None
    stats: dict[str, Any] = field(default_factory=dict)
    log: str = ""
    # Whether this is the one rank that prints.
    speaks: bool = True


def version() -> tuple[int, ...]:
    """The release of this package."""
    import importlib.metadata

    try:
        text = importlib.metadata.version("pyomo-auction")
    except importlib.metadata.PackageNotFoundError:
        return (0, 0, 0)
    return tuple(int(part) for part in text.split(".")[:3] if part.isdigit())
