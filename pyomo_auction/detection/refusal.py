"""Why a linear model has none of the special structures, told from the nearest one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_auction.detection.bottleneck import bottleneck_obstacle
from pyomo_auction.detection.nesting import find_nested_network
from pyomo_auction.detection.network import find_network, fractional_limits
from pyomo_auction.detection.set_rows import unfit_columns, unfit_rows
from pyomo_auction.detection.signs import Signs, find_signs
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve.names import Names
from pyomo_auction.presolve.program import Program

# Each suspect costs a search for a network, and a refusal should take no longer than reading did.
_SUSPECTS_TRIED = 6
# Characters. With the offer of a fallback, a refusal then has 300 at most.
LONGEST_REASON = 212


class Declined(UnsupportedModelError):
    """No family takes a model's rows. Saying why takes a search, which waits until it is read."""

    def __init__(self, program: Program, reasons: dict[str, str]) -> None:
        """A linear program is presolved. `reasons` go by noun, and end with the most general."""
        super().__init__()
        self.program, self.reasons = program, reasons

    def __str__(self) -> str:
        first, (noun, last) = next(iter(self.reasons.values())), [*self.reasons.items()][-1]
        if self.program.flat.nonlinear is None:
            first, alone = explain_refusal(self.program), f"the model is no network, and {last}"
        else:
            why = last if np.count_nonzero(balances(self.program)) > 1 else first
            alone = why if "objective" in why else f"the objective is nonlinear, and {why}"
        both = f"{first}. Nor is the model {noun}: {last}"
        return both if len(both) <= LONGEST_REASON else alone


def balances(program: Program) -> np.ndarray:
    """The rows that look like the conservation of a flow."""
    is_equality = program.row_lower == program.row_upper
    return is_equality & (program.row_sign == 0) & (program.row_size > 2)


def constraints_named(names: Names) -> str:
    return f"constraint{'s' * (len(names) > 1)} {names.briefly()}"


def explain_refusal(program: Program) -> str:
    if obstacle := bottleneck_obstacle(program):
        return obstacle
    if not program.is_unit.all():
        return _uneven_row(program)
    if _is_network(program):
        return _fractional_data(program)
    unfit = unfit_rows(program)
    if not len(unfit):
        return _unfit_bid(program)
    family = np.array([_family(program.flat.constraints[row]) for row in program.rows])
    _, family, members = np.unique(family, return_inverse=True, return_counts=True)
    kin = members[family]
    side = _side_rows(program, family, kin)
    # What is left must be the bulk of the model, as any one row is a network.
    is_aside = 0 < 2 * len(side) < len(program.rows)
    is_aside &= (len(side), kin[side].sum()) <= (len(unfit), kin[unfit].sum())
    # Or it has flow balances, which no set packing model would.
    if is_aside or (len(side) and np.count_nonzero(np.delete(program.row_sign, side) == 0) > 1):
        return (
            f"{_subject(program, side)} a side constraint: the other rows form a network, "
            "in which a variable leaves one row and enters one other"
        )
    if 2 * len(unfit) <= len(program.rows):
        return (
            f"{_subject(program, unfit)} neither an at-most-one nor an exactly-one row, "
            "as the other rows of this set packing model are"
        )
    return _no_network(program)


def explain_signs(program: Program, signs: Signs | None) -> str:
    """Why flipping leaves a row with both signs, or a variable without a lower bound."""
    if signs is None:
        # Rows of one sign never conflict with each other, so they come first.
        row = _first_misfit(program, np.argsort(program.row_sign == 0, kind="stable"), find_signs)
        return (
            f"constraint {program.row_names(row)} has terms of both signs, and flipping its "
            "variables would mix the signs of another"
        )
    column = signs.unbounded[0]
    name = program.column_names(column)
    if signs.column[column] > 0:
        return f"variable {name} has no lower bound"
    return f"variable {name} must be flipped to give each row one sign, but has no upper bound"


def _first_misfit(program: Program, order: np.ndarray, find: Callable[[Program], object]) -> int:
    """The last of the shortest run of rows, in that order, in which nothing is found."""
    fine, broken, place = 0, len(order), np.argsort(order)
    while broken - fine > 1:
        middle = (fine + broken) // 2
        if find(program.with_rows(place < middle)):
            fine = middle
        else:
            broken = middle
    return int(order[fine])


def _subject(program: Program, rows: np.ndarray) -> str:
    return f"{'each of the ' * (len(rows) > 1)}{constraints_named(program.row_names(rows))} is"


def _is_network(program: Program) -> bool:
    return bool(find_network(program) or find_nested_network(program))


def _uneven_row(program: Program) -> str:
    row, *others = np.flatnonzero(~program.is_unit)
    start, end = program.matrix.indptr[row : row + 2]
    size = np.abs(program.matrix.data[start:end])
    terms = " and ".join(
        f"{program.matrix.data[k]:.15g} on {program.column_names(program.matrix.indices[k])}"
        for k in (start + size.argmin(), start + size.argmax())
    )
    also = f" The same goes for {program.row_names(others).briefly()}." if others else ""
    return (
        f"constraint {program.row_names(row)} has coefficients of different sizes ({terms}), "
        f"so it is neither a node of a network nor a good of a set packing model.{also}"
    ).removesuffix(".")


def _fractional_data(program: Program) -> str:
    rows, columns = fractional_limits(program)
    culprit = (
        f"constraint {program.row_names(rows[0])} has a fractional limit"
        if len(rows)
        else f"variable {program.column_names(columns[0])} has a fractional bound"
    )
    integer = program.column_names(program.integer.argmax())
    return f"{culprit}, so the best flow need not give variable {integer} an integer value"


def _unfit_bid(program: Program) -> str:
    if len(unfit := unfit_columns(program)):
        column = unfit[0]
        name = program.column_names(column)
        if not program.column_size[column]:
            return f"variable {name} is in no constraint and improves the objective without end"
        return (
            f"variable {name} ranges from {program.lower[column]:g} to {program.upper[column]:g}, "
            "but a bid in a set packing model ranges from 0 to 1"
        )
    return (
        f"variable {program.column_names(program.integer.argmin())} is continuous and "
        f"{program.column_names(program.integer.argmax())} is integer, "
        "but the bids of a set packing model must be all one or all the other"
    )


def _side_rows(program: Program, family: np.ndarray, kin: np.ndarray) -> np.ndarray:
    """One row, or else one indexed constraint, without which the model is a network."""
    crowded = program.column_size[program.matrix.indices] > 2
    count = program.per_row(np.add, crowded.astype(int), 0)
    share, late = count / program.row_size, np.arange(len(count))
    # A side row crowds all its variables, is one of few of its kind, and tends to come last.
    by_share = np.lexsort((late, count, -kin, share))[::-1]
    by_rarity = np.lexsort((late, share, -kin))[::-1]
    suspects = dict.fromkeys([*by_share[:_SUSPECTS_TRIED], *by_rarity[:_SUSPECTS_TRIED]])
    trials = [late == row for row in suspects]
    if crowded.any():
        trials += [family == key for key in dict.fromkeys(family[by_share[:_SUSPECTS_TRIED]])]
        trials.append(share == 1)
    for gone in trials:
        if gone.any() and not gone.all() and _is_network(program.with_rows(~gone)):
            return np.flatnonzero(gone)
    return np.empty(0, int)


def _family(constraint: object) -> int:
    """Equal for the members of one indexed constraint, or of one kernel container."""
    owner = getattr(constraint, "parent_component", None)
    return id(owner() if owner else getattr(constraint, "parent", constraint))


def _no_network(program: Program) -> str:
    column = program.column_size.argmax()
    if program.column_size[column] > 2:
        rows = program.entry_row[program.matrix.indices == column]
        return (
            f"variable {program.column_names(column)} is in "
            f"{constraints_named(program.row_names(rows))}, "
            "but an arc of a network has two ends, and these rows are not nested"
        )
    row = _first_misfit(program, np.arange(len(program.rows)), find_network)
    return (
        f"constraint {program.row_names(row)} closes an odd cycle: the rows cannot be given "
        "signs so that each variable leaves one and enters another"
    )
