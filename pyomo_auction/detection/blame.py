"""The message of a refusal: the fewest rows without which the model is accepted, and what to do."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_auction.detection.bottleneck import bottleneck_obstacle
from pyomo_auction.detection.dual import match_dual
from pyomo_auction.detection.implied import suspects
from pyomo_auction.detection.parts import Plan, as_model, make_plan
from pyomo_auction.detection.refusal import LONGEST_REASON, Declined, balances, constraints_named
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve import presolve
from pyomo_auction.presolve.conflicts import InfeasibleModel
from pyomo_auction.presolve.limits import scale_rows
from pyomo_auction.presolve.names import Names
from pyomo_auction.presolve.pairs import substitute_pairs
from pyomo_auction.presolve.program import Program
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.registry import family

# Each trial is a detection. A refusal should not take much longer than reading the model did,
# unless that is under a second: so many entries of the matrix in all, and so many trials.
_ENTRIES_TRIED = 2_000_000
_FEWEST_TRIALS, _MOST_TRIALS = 6, 40
# A nonlinear term takes as long as this many entries.
_ENTRIES_PER_TERM = 200
# Up to this many blamed rows are put back one by one, to see whether each is at fault.
_FEW_ROWS = 4


def with_offer(reason: str, flat: FlatModel | None) -> str:
    """`flat` is None if the model could not be read, and then HiGHS may not take it either."""
    if len(reason) > LONGEST_REASON:
        # Long names and quotes are in the middle, between the subject and the cause.
        half = LONGEST_REASON // 2 - 2
        reason = f"{reason[:half]} ... {reason[-half:]}"
    if flat and flat.nonlinear is None:
        return f'{reason}. To hand the model to HiGHS, pass fallback="highs".'
    offer = 'Name a solver for it as the fallback: for an LP, MILP or convex QP, fallback="highs"'
    return f"{reason}. {offer}."


def plan_or_blame(flat: FlatModel, assume_convex: bool) -> Plan:
    """As `make_plan`, but a refusal names what stands in the way."""
    try:
        return make_plan(flat, assume_convex)
    except UnsupportedModelError as refusal:
        raise UnsupportedModelError(_reason(refusal, assume_convex)) from None


def _reason(refusal: UnsupportedModelError, assume_convex: bool) -> str:
    if not isinstance(refusal, Declined):
        return str(refusal)
    flat = refusal.program.flat
    if flat.nonlinear is None and (obstacle := bottleneck_obstacle(refusal.program)):
        return obstacle
    if flat.nonlinear is None and (obstacle := _mixed_schedule(refusal.program)):
        return obstacle
    if (found := _Trials(refusal.program, assume_convex).fewest_rows()) is None:
        return str(refusal)
    subject, rest = constraints_named(Names.of_rows(flat, found.rows)), _noun(found.plan)
    if rest not in refusal.reasons or found.plan.structure == "flow":
        each = "each of the " * (found.size > 1)
        return f"{each}{subject} is a side constraint: the other rows form {rest}"
    blame = f"without {subject} the model is {rest}"
    both = f"{refusal.reasons[rest]}; {blame}"
    return both if len(both) <= LONGEST_REASON else blame


def _mixed_schedule(program: Program) -> str | None:
    """The reason if only integrality keeps the model from being the dual of a flow."""
    real = ~program.integer & (program.column_size > 1)
    if not (program.integer.any() and real.any()):
        return None
    relaxed = replace(program, integer=np.zeros_like(real))
    if not match_dual(presolve(substitute_pairs(relaxed))):
        return None
    return (
        f"variable {program.column_names(program.integer.argmax())} is integer and "
        f"{program.column_names(np.argmax(real * program.column_size))} is continuous; with "
        "fractional limits, a schedule is the dual of a flow only if all are one or all the other"
    )


def _noun(plan: Plan) -> str:
    if plan.program:
        return "unconnected parts that are accepted"
    return "the dual of a flow" if plan.parts[0].lowering.is_dual else family(plan.structure).noun


class _Finding(NamedTuple):
    # Taking out the balances of a network may leave a packing, but they are not at fault.
    lacks_balances: bool
    size: int
    rows: Any
    plan: Plan


class _Trials:
    """Detection on the model without some of its rows, a bounded number of times."""

    def __init__(self, declined: Program, assume_convex: bool) -> None:
        flat = declined.flat
        self._model, self._assume_convex = Program.of(flat), assume_convex
        # The rows that matter: presolve has dealt with the others.
        self._core = scale_rows(declined.with_rows(declined.row_size > 1))
        terms = 0 if flat.nonlinear is None else flat.nonlinear.nargs()
        affordable = _ENTRIES_TRIED // (1 + flat.matrix.nnz + _ENTRIES_PER_TERM * terms)
        self._left = min(max(affordable, _FEWEST_TRIALS), _MOST_TRIALS)

    def fewest_rows(self) -> _Finding | None:
        core, components = self._core, self._components()
        guesses = sorted((core.rows[guess] for guess in suspects(core)), key=len)
        distinct = {rows.tobytes(): rows for rows in components[: self._left // 2] + guesses}
        best = None
        for rows in distinct.values():
            if not best or (best.lacks_balances and self._leaves_balances(rows)):
                best = min(filter(None, (best, self._without(rows))), key=_rank, default=None)
        best = best or self._several(components)
        # A list of constraints may hold one culprit among many others.
        while best and best.size > 1:
            halves = map(self._without, np.array_split(best.rows, 2))
            if not (half := next((h for h in halves if h and _rank(h) < _rank(best)), None)):
                break
            best = half
        for row in best.rows if best and 1 < best.size <= _FEW_ROWS else ():
            best = best and (self._without(best.rows[best.rows != row]) or best)
        return best

    def _components(self) -> list[np.ndarray]:
        """The rows of each named constraint, over all blocks; the smallest and latest first."""
        rows = defaultdict(list)
        for row, constraint in enumerate(self._model.flat.constraints):
            owner = getattr(constraint, "parent_component", None)
            rows[owner().local_name if owner else id(constraint.parent)].append(row)
        matters = np.isin(self._model.rows, self._core.rows)
        latest = (np.array(each) for each in reversed(rows.values()) if matters[each].any())
        return sorted(latest, key=len)

    def _several(self, components: list[np.ndarray]) -> _Finding | None:
        """Take out ever more components until that is enough, and then put back what may stay."""
        for count in range(2, min(len(components), self._left + 2)):
            if found := self._without(np.sort(np.concatenate(components[:count]))):
                for rows in components[count - 2 :: -1]:
                    found = self._without(np.setdiff1d(found.rows, rows)) or found
                return found
        return None

    def _leaves_balances(self, gone: np.ndarray) -> bool:
        return int((balances(self._core) & ~np.isin(self._core.rows, gone)).sum()) > 1

    def _without(self, gone: np.ndarray) -> _Finding | None:
        has_balances = self._leaves_balances(gone)
        # What is left must be the bulk of the model, as any one row is accepted.
        if not (has_balances or 2 * np.isin(self._core.rows, gone).sum() <= len(self._core.rows)):
            return None
        if not (self._left and len(gone)):
            return None
        self._left -= 1
        rest = self._model.with_rows(~np.isin(self._model.rows, gone))
        try:
            plan = make_plan(as_model(rest), self._assume_convex)
        except (ValueError, InfeasibleModel):
            return None
        return _Finding(not has_balances or plan.structure == "packing", len(gone), gone, plan)


def _rank(finding: _Finding) -> tuple[bool, int]:
    return finding.lacks_balances, finding.size
