"""How the solve of a model ended, before either of Pyomo's interfaces puts it in its own words."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

    from pyomo_auction.reading.flat import FlatModel

REFUSED = "refused"


@dataclass(frozen=True, eq=False)
class Outcome:
    """Numbers are in the model's own sense and units, and None where they are unknown."""

    # One of the values of `Status`, or `REFUSED`.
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
    iterations: int = 0
    seconds: float = 0.0
    log: str = ""
    # Whether this is the one rank that prints.
    speaks: bool = True
