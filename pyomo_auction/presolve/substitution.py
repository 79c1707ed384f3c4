"""Taking out slack variables and variables that one row defines, such as z in `z == cost`."""

from __future__ import annotations

import numpy as np

from pyomo_auction.presolve.program import LOWER, UPPER, Program, Step, best_in_group, expand
from pyomo_auction.presolve.rounding import divide, is_integral, rounding_in, tidy

# A penalty this many times a cost would round that cost away if it were added to it.
_SWAMPING = 1e6
# Integer costs stay exact beside an integer penalty up to this, with bits to spare for sums.
_EXACT_PENALTY = 2**50
# Ratio of costs. A relative gap on the substituted objective would widen by about as much.
_WIDENING = 100
# Each try is a pass over the matrix, and rows seldom have more than a slack or two to choose from.
_TRIES_PER_ROW = 3


def substitute_singletons(program: Program, to_a_gap: bool = False) -> Program:
    """Remove at most one variable per row that is in no other; the row takes over its bounds."""
    if not (program.column_size == 1).any() or not len(entry := _choose(program, to_a_gap)):
        return program
    return substitute(program, entry)


def substitute(program: Program, entry: np.ndarray) -> Program:
    """Remove the variables of these entries, which are their only ones."""
    row, column = program.entry_row[entry], program.matrix.indices[entry]
    factor, lower, upper = program.matrix.data[entry], program.lower[column], program.upper[column]
    low, high = _effective_limits(program, entry)
    least, most = np.sort([factor * lower, factor * upper], axis=0)
    # A bound that the other variables imply must not live on in the row, and draw a dual.
    push = program.cost[column] * factor * (program.row_lower < program.row_upper)[row]
    least, most = np.where(push > 0, -np.inf, least), np.where(push < 0, np.inf, most)
    limits, error = program.row_limits.copy(), program.row_error.copy()
    for side, other, limit, term in ((LOWER, UPPER, low, most), (UPPER, LOWER, high, least)):
        error[side, row] += rounding_in(term) + program.inherited_error(other)[entry]
        limits[side, row] = tidy(limit - term, error[side, row])
    row_lower, row_upper = limits

    # The duals at which the variables cost nothing; the others in their rows pay instead.
    def price_for(cost: np.ndarray) -> np.ndarray:
        return np.bincount(row, cost[column] / factor, len(program.rows))

    price = price_for(program.cost)
    keep = np.ones(len(program.columns), bool)
    keep[column] = False

    def restore(kept: np.ndarray, ray: bool) -> np.ndarray:
        ends = np.array([least, most, low, high, lower, upper])
        if ray:
            # Far along a ray, every finite limit is as good as zero.
            ends[np.isfinite(ends)] = 0.0
        values = expand(kept, keep)
        rest = (program.matrix @ values)[row]
        term = np.clip(idle := np.clip(0.0, *ends[:2]), *(ends[2:4] - rest))
        # A large penalty would magnify what is only the rounding of the rest.
        term = np.where(np.abs(term - idle) <= rounding_in(rest) / 2, idle, term)
        values[column] = np.clip(divide(term, factor), *ends[4:])
        return values

    def restore_duals(duals: np.ndarray, cost: np.ndarray | None) -> np.ndarray:
        return duals + (price if cost is None else price_for(cost[program.columns]))

    def hand_on(cost: np.ndarray) -> np.ndarray:
        handed = cost.copy()
        handed[program.columns] = program.reduced_costs(price_for(cost[program.columns]), cost)
        return handed

    what = "slack and defined variables substituted"
    return program.after(
        Step(what, len(entry), values=restore, duals=restore_duals, cost=hand_on),
        constant=program.constant + float(price[row] @ np.where(price[row] != 0, low, 0.0)),
        cost=program.reduced_costs(price),
        row_lower=row_lower,
        row_upper=row_upper,
        row_error=np.maximum(error, rounding_in(limits)),
    ).with_columns(keep)


def _effective_limits(program: Program, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The limits of each entry's row, closed up on the side to which its cost pushes the row."""
    row = program.entry_row[entry]
    push = program.cost[program.matrix.indices[entry]] * np.sign(program.matrix.data[entry])
    lower, upper = program.row_lower[row], program.row_upper[row]
    return np.where(push < 0, upper, lower), np.where(push > 0, lower, upper)


def _choose(program: Program, to_a_gap: bool) -> np.ndarray:
    """The entries to substitute: in each row, the most promising one that may be."""
    entry = _candidates(program)
    if to_a_gap:
        entry = entry[_is_modest(program, entry)]
    score, chosen = _promise(program, entry), entry[:0]
    for _ in range(_TRIES_PER_ROW):
        if not len(entry):
            break
        best = entry[best_in_group(program.entry_row[entry], score)]
        chosen = np.append(chosen, best[_is_determined(program, best) & is_harmless(program, best)])
        left = ~np.isin(entry, best) & ~np.isin(program.entry_row[entry], program.entry_row[chosen])
        entry, score = entry[left], score[left]
    return chosen


def _candidates(program: Program) -> np.ndarray:
    size = program.column_size[program.matrix.indices]
    entry = np.flatnonzero((size == 1) & ~program.is_curved[program.matrix.indices])
    row, column = program.entry_row[entry], program.matrix.indices[entry]
    costless = program.cost[column] == 0
    # In a row that is a node already, such a variable is an arc to the root and does no harm.
    in_the_way = ~(program.all_in_row(size <= 2) & program.is_unit)[row]
    among_integers = ~program.all_in_row(~program.integer[program.matrix.indices])[row]
    is_slack = (np.bincount(row)[row] == 1) | (among_integers & ~program.integer[column])
    return entry[in_the_way | np.where(costless, is_slack, _is_free(program, column))]


def _is_modest(program: Program, entry: np.ndarray) -> np.ndarray:
    """Whether what a variable hands to the others in its row is like the least cost."""
    cost, row = np.abs(program.cost), program.entry_row[entry]
    price = cost[program.matrix.indices[entry]] / np.abs(program.matrix.data[entry])
    handed = price * program.magnitudes[0][row]
    return handed <= _WIDENING * cost.min(initial=np.inf, where=cost > 0)


def _is_free(program: Program, column: np.ndarray) -> np.ndarray:
    return (program.lower[column] == -np.inf) & (program.upper[column] == np.inf)


def _promise(program: Program, entry: np.ndarray) -> np.ndarray:
    """Highest where the row will vanish, next where it will be left with even coefficients."""
    row, column = program.entry_row[entry], program.matrix.indices[entry]
    size = np.abs(program.matrix.data)
    stands_out = np.zeros(len(entry), bool)
    for usual in program.magnitudes:
        odd = size != program.spread(usual)
        stands_out |= odd[entry] & (program.per_row(np.add, odd.astype(int), 0)[row] == 1)
    # A total has a sign of its own, and so its bound at zero is implied.
    positive = program.matrix.data > 0
    positives = program.per_row(np.add, positive.astype(int), 0)[row]
    is_total = np.where(positive[entry], positives, program.row_size[row] - positives) == 1
    traits = (
        ~program.integer[column],
        program.cost[column] != 0,
        program.upper[column] == np.inf,
        stands_out,
        is_total & (program.row_size[row] > 2),
        _is_free(program, column),
    )
    return 2 ** np.arange(len(traits)) @ np.array(traits)


def _is_determined(program: Program, entry: np.ndarray) -> np.ndarray:
    """Whether the variable is free of cost, or always takes up all the slack in its row."""
    row, column = program.entry_row[entry], program.matrix.indices[entry]
    push = program.cost[column] * np.sign(program.matrix.data[entry])
    limit, _ = _effective_limits(program, entry)
    least, most = program.entry_range()
    own_least, own_most = least[entry], most[entry]
    least[entry] = most[entry] = 0.0
    # Its own bound must never stop it first, whatever the rest of the row does.
    with np.errstate(invalid="ignore"):
        falls = limit - program.per_row(np.add, most, 0.0)[row] >= own_least
        rises = limit - program.per_row(np.add, least, 0.0)[row] <= own_most
    equality = program.row_lower[row] == program.row_upper[row]
    return (push == 0) | equality | (np.isfinite(limit) & np.where(push > 0, falls, rises))


def is_harmless(program: Program, entry: np.ndarray) -> np.ndarray:
    """Whether an integer variable stays integral by itself, and no cost is rounded away."""
    data, columns = program.matrix.data, program.matrix.indices
    row, column = program.entry_row[entry], columns[entry]
    factor, price = np.ones(len(program.rows)), np.zeros(len(program.rows))
    factor[row], price[row] = data[entry], program.cost[column]

    steps = program.integer[columns] & is_integral(divide(data, program.spread(factor)))
    low, high = (divide(limit, factor[row]) for limit in _effective_limits(program, entry))
    stays_integral = program.all_in_row(steps)[row] & is_integral(low) & is_integral(high)

    cost, penalty = np.abs(program.cost[columns]), np.abs(program.spread(price))
    exact = is_integral(cost) & (penalty < _EXACT_PENALTY)
    survives = program.all_in_row((cost == 0) | exact | (penalty <= _SWAMPING * cost))
    return (stays_integral | ~program.integer[column]) & (survives | ~program.is_unit)[row]
