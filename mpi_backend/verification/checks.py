"""What the families have in common in checking solutions and warm starts."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, TypedDict

import numpy as np

from mpi_backend.options import Options
from mpi_backend.solution import Solution, Status, VerificationError
from mpi_backend.team import SOLO, Team
from mpi_backend.verification.exact import to_float

# Float data come within this share of the costs that the solution uses.
TOLERANCE = 1e-9
# The share of its terms by which a sum of a few floats may be off.
ROUNDING = 2.0**-51
# The share by which `verify` lets a claimed float differ, as another machine sums in another order.
CLAIM_TOLERANCE = 1e-12
# A larger entry of a warm start is no real value, and products of it could overflow.
_MAX_HINT = 1e200


class RequestedGaps(TypedDict, total=False):
    """The entries of `stats` by which `verify` judges an inexact solution."""

    rel_gap: float
    abs_gap: float


class Gap(NamedTuple):
    """How far the objective can be from the optimum."""

    size: float
    # How much rounding may have hidden from `size`.
    error: float
    # The sum of |cost| x amount over the solution.
    used: float

    def closes(self, integral: Callable[[], bool]) -> bool:
        """`integral` tells if the data are integers; it reads them all, so it is asked last."""
        most = self.size + self.error
        if most <= TOLERANCE * self.used:
            return most < 1 or not integral()
        return most < 1 and integral()

    def bound(self, objective: Any, sign: float = 1.0) -> Any:
        if isinstance(objective, int) and self.size + self.error < 1:
            return objective
        return objective - sign * self.proven

    @property
    def proven(self) -> float:
        """The size, and the rounding error too unless that is within the tolerance."""
        return self.size + (self.error if self.error > TOLERANCE * self.used else 0)


def require(holds: Any, complaint: str, team: Team = SOLO) -> None:
    """Collective: raise on all workers if the claim fails on any."""
    if not holds if team.size == 1 else team.any(not holds):
        raise VerificationError("another rank's shard fails the check" if holds else complaint)


def gaps_asked(solution: Solution) -> Options:
    asked = {name: solution.stats.get(name) for name in RequestedGaps.__annotations__}
    return Options.from_keywords(asked)


def checked_hint(values: Any, name: str, size: int) -> np.ndarray:
    """A field of a warm start, with zeros where it is missing or wild."""
    hint = np.zeros(size) if values is None else np.asarray(values, np.float64)
    if hint.shape != (size,):
        raise ValueError(f"warm_start.{name} has shape {hint.shape}, expected ({size},)")
    return np.where(np.abs(hint) < _MAX_HINT, hint, 0.0)


def checked_vector(values: Any, name: str, size: int) -> np.ndarray:
    array = np.asarray(values)
    valid = array.shape == (size,) and array.dtype.kind in "iuf" and np.isfinite(array).all()
    require(valid, f"{name} must be {size} finite numbers")
    return array


def checked_prices(solution: Solution, price: np.ndarray) -> np.ndarray:
    """The exact prices that `price` was rounded from, if the solution has any, or else `price`."""
    if solution._exact_prices is None:
        return price
    require(np.array_equal(to_float(solution._exact_prices), price), "prices were altered")
    return solution._exact_prices


def checked_members(solution: Solution, role: str, limit: int) -> np.ndarray:
    """The distinct indices that a proof lists in one role."""
    if solution.proof is None or role not in solution.proof.members:
        raise VerificationError(f"status {solution.status} needs a proof that lists each {role}")
    members = np.asarray(solution.proof.members[role])
    valid = members.ndim == 1 and (not members.size or members.dtype.kind in "iu")
    require(valid and ((members >= 0) & (members < limit)).all(), f"the proof names no real {role}")
    require(len(np.unique(members)) == len(members), f"the proof repeats a {role}")
    return members.astype(np.int64)


def check_claims(
    solution: Solution, objective: Any, gap: Gap, closed: bool, sign: float = 1.0
) -> None:
    """Compare what a solution says with the objective and the gap computed from the data."""
    claimed: Any = solution.objective
    require(isinstance(claimed, numbers.Real), "the solution has no objective")
    slack = 0 if isinstance(objective, int) else CLAIM_TOLERANCE * gap.used
    require(abs(claimed - objective) <= slack, f"the objective is {objective}, not {claimed}")
    optimal = solution.status == Status.OPTIMAL
    require(closed or not optimal, f"the prices leave a gap of {gap.size:.6g}, so not optimal")
    bound: Any = solution.bound
    if bound is None:
        require(not optimal, "an optimal solution needs a bound")
        return
    require(not math.isnan(bound), "the bound is NaN")
    shown, noise = sign * (objective - bound), slack + min(gap.error, TOLERANCE * gap.used)
    require(
        shown >= (0 if closed else gap.proven * (1 - TOLERANCE)) - noise,
        f"the prices prove a bound of {gap.bound(objective, sign)}, not {bound}",
    )
    require(not optimal or shown <= gap.proven + noise, f"the bound {bound} does not close the gap")


def check_no_claims(solution: Solution) -> None:
    """A solve that stopped before it had a feasible point may claim nothing."""
    require(solution.status != Status.OPTIMAL, "an optimal solution needs x")
    require(solution.objective is None and solution.bound is None, "there is no x to bear it out")
