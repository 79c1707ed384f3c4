"""Taking out one of two variables that a row ties together, as `f[a, b] == -f[b, a]` does."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_auction.presolve.program import Program, Step, best_in_group
from pyomo_auction.presolve.rounding import FEW_ULPS, rounding_in, tidy
from pyomo_auction.presolve.substitution import is_harmless, substitute

# Each round takes about a third of the links of a chain, so this many end one of 100,000.
_MOST_ROUNDS = 30


def substitute_pairs(program: Program) -> Program:
    """Each such row is left with one variable, and holds the bounds of the other."""
    for seed in range(_MOST_ROUNDS):
        if not len(entry := _choose(program, np.random.default_rng(seed))):
            break
        column = program.matrix.indices[entry]
        program = eliminate(program, entry)
        program = substitute(program, np.flatnonzero(np.isin(program.matrix.indices, column)))
    return program


def put_pairs_in_series(program: Program) -> Program:
    """Keep both variables, as their curves need: each takes one end of the arc that they share."""
    if not len(entry := _choose(program, np.random.default_rng(0))):
        return program
    rows, gone = program.entry_row[entry], program.matrix.indices[entry]
    program = eliminate(program, entry)
    column, row = program.matrix.indices, program.entry_row
    in_pair = np.isin(row, rows)
    crowded = (program.column_size[column] == 3) & ~np.isin(column, gone)
    ends = np.flatnonzero(crowded & ~in_pair)
    ends = ends[np.unique(column[ends], return_index=True)[1]]
    entry = np.flatnonzero(in_pair & np.isin(column, column[ends]))
    entry = entry[np.unique(column[entry], return_index=True)[1]]
    return eliminate(program, entry, np.isin(np.arange(len(column)), ends))


def _choose(program: Program, rng: np.random.Generator) -> np.ndarray:
    """The entries of the variables to take out, none of which another of them is replaced by."""
    column = program.matrix.indices
    is_pair = (program.row_size == 2) & program.is_unit & (program.row_lower == program.row_upper)
    first = program.matrix.indptr[:-1][is_pair]
    # A row on two binary variables is a choice, which packing takes as it is.
    binary = program.integer & (program.upper - program.lower <= 1)
    first = first[~(binary[column[first]] & binary[column[first + 1]])]
    # Integers stay, and else the variable with more entries; chance breaks up chains.
    rank = np.argsort(np.lexsort((rng.random(len(binary)), program.column_size, program.integer)))
    second_goes = rank[column[first + 1]] < rank[column[first]]
    entry, other = first + second_goes, first + ~second_goes
    chosen = np.flatnonzero(is_harmless(program, entry))
    chosen = chosen[best_in_group(column[entry[chosen]], rank[column[other[chosen]]])]
    return entry[chosen[~np.isin(column[other[chosen]], column[entry[chosen]])]]


def eliminate(program: Program, entry: np.ndarray, only: np.ndarray | None = None) -> Program:
    """Clear the columns of these entries, which are in equalities, from all other rows.

    If `only` marks some entries of the matrix, the rest stay.
    """
    matrix, rows = program.matrix, len(program.rows)
    pivot = program.entry_row[entry]
    inverse = (1 / matrix.data[entry], (matrix.indices[entry], pivot))
    targets = matrix if only is None else program.with_entries(matrix.data * only)
    multiple = sparse.csr_array(targets @ sparse.csr_array(inverse, matrix.shape[::-1]))
    multiple = sparse.diags_array(1.0 * ~np.isin(np.arange(rows), pivot)) @ multiple
    cleared = sparse.csr_array(matrix - multiple @ matrix)
    cleared = cleared.multiply(abs(cleared) > FEW_ULPS * (abs(multiple) @ abs(matrix))).tocsr()
    cleared.eliminate_zeros()
    cleared.sort_indices()

    user, used = multiple.tocoo().coords
    terms = multiple.data * program.row_lower[used]
    inherited = np.abs(multiple.data) * program.row_error.max(axis=0)[used]
    error = program.row_error + np.bincount(user, rounding_in(terms) + inherited, rows)
    shift = np.bincount(user, terms, rows)
    limits = np.where(shift != 0, tidy(program.row_limits - shift, error), program.row_limits)
    step = Step(
        "variables cleared from all rows but one",
        len(entry),
        duals=lambda duals, _: duals - multiple.T @ duals,
        merged=(program.rows[used], program.rows[user]),
        mixes_rows=True,
    )
    return program.after(
        step,
        matrix=cleared,
        row_lower=limits[0],
        row_upper=limits[1],
        row_error=np.maximum(error, rounding_in(limits)),
    )
