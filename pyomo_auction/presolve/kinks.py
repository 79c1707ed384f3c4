"""Costs with a kink as one soft row: a sum is at most a limit, or else a variable pays the excess.

Such a row can be nested, consecutive or a difference like any other.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_auction.presolve.program import Program, Step, expand, interval_product
from pyomo_auction.presolve.repeats import multiples
from pyomo_auction.presolve.rounding import FEW_ULPS, divide, is_integral, rounding_in
from pyomo_auction.presolve.substitution import substitute


def merge_absolute_rows(program: Program) -> Program:
    """A t that is pushed onto a rising and a falling line in one sum becomes the sum's excess.

    Then t is the falling line plus the excess times the difference of the slopes.
    """
    matrix, pair = program.matrix, _opposed_entries(program)
    if not pair.size:
        return program
    # The flatter line comes second, since t is measured from it and a steep one would round t.
    sizes = program.spread(program.per_row(np.add, np.abs(matrix.data), 0.0))[pair]
    steepness = sizes / np.abs(matrix.data[pair])
    pair = np.where(steepness[1] > 2 * steepness[0], pair[::-1], pair)
    row, column = program.entry_row[pair], matrix.indices[pair[0]]
    way, limit = np.sign(program.cost[column]), _only_limit(program)[row]
    own = np.isin(np.arange(matrix.nnz), pair)
    rest = program.with_entries(matrix.data * ~own)[row.ravel()]
    rest.eliminate_zeros()
    first, factor = (each.reshape(row.shape) for each in multiples(rest))
    size = abs(rest).max(axis=1).toarray().ravel()[: len(column)]
    form = sparse.csr_array(sparse.diags_array(1 / size) @ rest[: len(column)])
    # By line and variable, with t turned so that it is minimised.
    scale = way * matrix.data[pair]
    slope, intercept = -size * factor / factor[0] / scale, limit / scale
    with np.errstate(all="ignore"):
        kink = divide(intercept[1] - intercept[0], slope[0] - slope[1])
        least, most = np.sort(way * [program.lower[column], program.upper[column]], axis=0)
        reach = interval_product(form, np.array([program.lower, program.upper]))
        fits = (first[0] == first[1]) & (slope[0] * slope[1] < 0)
        fits &= slope[0] * kink + intercept[0] >= least - FEW_ULPS * np.abs(intercept[0])
        fits &= ((slope[:, None] * reach + intercept[:, None]) <= most).all(axis=(0, 1))
    whole = abs(form) @ (1.0 * ~program.integer) == 0
    fits &= ~program.integer[column] | (whole & is_integral(np.r_[slope, intercept]).all(axis=0))
    fits &= np.isclose(abs(form).sum(axis=1), np.diff(form.indptr), rtol=FEW_ULPS, atol=0)
    if not fits.any():
        return program
    # The sum is turned so that the first line rises.
    turn = np.sign(slope[0, fits])
    row, scale, intercept, column, way = (
        a[..., fits] for a in (row, scale, intercept, column, way)
    )
    form = sparse.csr_array(sparse.diags_array(turn) @ form[np.flatnonzero(fits)].sign())
    (rising, falling), kink = slope[:, fits] * turn, kink[fits] * turn
    price, keep = np.abs(program.cost[column]), ~np.isin(np.arange(len(program.rows)), row)

    def values(kept: np.ndarray, ray: bool) -> np.ndarray:
        t = falling * (form @ kept) + (rising - falling) * kept[column] + intercept[1] * (not ray)
        restored = kept.copy()
        restored[column] = way * t
        return restored if ray else np.clip(restored, program.lower, program.upper)

    def duals(kept: np.ndarray, cost: np.ndarray | None) -> np.ndarray:
        restored, on_rising = (
            expand(kept[: keep.sum()], keep),
            -kept[keep.sum() :] / (rising - falling),
        )
        restored[row] = np.array([on_rising, price * (cost is None) - on_rising]) / scale
        return restored

    count, others = len(column), program.with_rows(keep)
    excess = sparse.csr_array((np.ones(count), (np.arange(count), column)), form.shape)
    is_excess, cost = excess.sum(axis=0) > 0, program.cost + form.T @ (price * falling)
    cost[column] = price * (rising - falling)
    error = (program.row_error.max(axis=0)[row] / np.abs(scale)).sum(axis=0) / (rising - falling)
    return others.after(
        Step("absolute values made one row", count, values, duals, mixes_rows=True),
        matrix=sparse.vstack([others.matrix, form - excess], "csr"),
        constant=program.constant + float(price @ intercept[1]),
        rows=np.append(others.rows, program.rows[row[0]]),
        row_lower=np.append(others.row_lower, np.full(count, -np.inf)),
        row_upper=np.append(others.row_upper, kink + 0.0),
        row_error=np.hstack([others.row_error, [0 * error, error + rounding_in(kink)]]),
        lower=np.where(is_excess, 0.0, program.lower),
        upper=np.where(is_excess, np.inf, program.upper),
        cost=cost,
        integer=program.integer & ~is_excess,
        column_error=program.column_error * ~is_excess,
    )


def _opposed_entries(program: Program) -> np.ndarray:
    """The two entries of each variable whose only rows both hold it back from a lower cost."""
    column = program.matrix.indices
    holds = _holds_back(program) & program.spread(program.row_size > 1)
    is_held = (program.column_size == 2) & (np.bincount(column, holds, len(program.cost)) == 2)
    entry = np.flatnonzero(is_held[column])
    row = program.entry_row[entry]
    entry = entry[~np.isin(column[entry], column[entry[np.bincount(row)[row] > 1]])]
    return entry[np.argsort(column[entry], kind="stable")].reshape(-1, 2).T


def _holds_back(program: Program) -> np.ndarray:
    """By entry: whether the row has one limit, which the variable's cost pushes it towards."""
    side = 1.0 * np.isinf(program.row_upper) - np.isinf(program.row_lower)
    return program.spread(side) * program.matrix.data * program.cost[program.matrix.indices] > 0


def _only_limit(program: Program) -> np.ndarray:
    return np.where(np.isinf(program.row_lower), program.row_upper, program.row_lower)


def rescale_excess(program: Program) -> Program:
    """In `t >= 3 * (x + y - 5)`, count t in threes, if it is continuous and in no other row."""
    column, size = program.matrix.indices, np.abs(program.matrix.data)
    is_own = (program.column_size == 1)[column] & ~program.integer[column]
    least = program.per_row(np.minimum, np.where(is_own, np.inf, size), np.inf)
    most = program.per_row(np.maximum, size * ~is_own, 0.0)
    odd = is_own & program.spread(least == most) & (size != program.spread(most))
    if not odd.any():
        return program
    unit = np.ones(len(program.columns))
    unit[column[odd]] = program.spread(most)[odd] / size[odd]
    bounds = divide(np.array([program.lower, program.upper]), unit)

    def values(counted: np.ndarray, ray: bool) -> np.ndarray:
        return counted * unit if ray else np.clip(counted * unit, program.lower, program.upper)

    def in_units(cost: np.ndarray) -> np.ndarray:
        scaled = cost.copy()
        scaled[program.columns] *= unit
        return scaled

    data = program.matrix.data
    return program.after(
        Step("variables rescaled", int(odd.sum()), values, cost=in_units),
        matrix=program.with_entries(np.where(odd, np.sign(data) * program.spread(most), data)),
        lower=bounds[0],
        upper=bounds[1],
        cost=program.cost * unit,
        column_error=np.maximum(program.column_error / unit, rounding_in(bounds)),
    )


def round_kinks(program: Program) -> Program:
    """A sum of integers steps over a fractional limit, and pays for a part of that one step.

    The step becomes a variable from 0 to 1, and the limit an integer.
    """
    entry, counts = _beside_integers(program)
    is_equality = (program.row_lower == program.row_upper)[program.entry_row[entry]]
    if len(over := entry[is_equality & (counts == 2)][::2]):
        # Of an excess and a shortfall, one is enough.
        program = substitute(program, over)
        entry, counts = _beside_integers(program)
    column = program.matrix.indices[entry]
    is_open = (program.lower[column] == 0) & (program.upper[column] == np.inf)
    entry = entry[
        (counts == 1) & is_open & _holds_back(program)[entry] & (program.cost[column] > 0)
    ]
    if not len(entry):
        return program
    row, column, sign = (
        program.entry_row[entry],
        program.matrix.indices[entry],
        program.matrix.data[entry],
    )
    limit, count, columns = _only_limit(program)[row], len(entry), len(program.columns)
    rounded = sign * np.ceil(sign * limit)
    paid = 1 - np.abs(rounded - limit)
    limits, error = program.row_limits.copy(), program.row_error.copy()
    limits[(sign < 0).astype(int), row], error[:, row] = rounded + 0.0, 0.0

    def values(kept: np.ndarray, _: bool) -> np.ndarray:
        return kept[:columns] + np.bincount(column, paid * kept[columns:], columns)

    step = Step("fractional targets rounded", count, values, keeps_duals=False)
    return replace(
        program.after(step, row_lower=limits[0], row_upper=limits[1], row_error=error),
        matrix=sparse.hstack([program.matrix, program.matrix[:, column]], "csr"),
        columns=np.append(program.columns, program.columns[column]),
        lower=np.append(program.lower, np.zeros(count)),
        upper=np.append(program.upper, np.ones(count)),
        cost=np.append(program.cost, paid * program.cost[column]),
        integer=np.append(program.integer, np.zeros(count, bool)),
        column_error=np.hstack([program.column_error, np.zeros((2, count))]),
    )


def _beside_integers(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Entries of continuous variables in unit rows with a fractional limit, and how many each has.

    None of these variables is in another row.
    """
    column = program.matrix.indices
    is_real = ~program.integer[column]
    fits = program.is_unit & ~is_integral(_only_limit(program)) & ~program.all_in_row(is_real)
    fits &= program.all_in_row(~is_real | (program.column_size[column] == 1))
    entry = np.flatnonzero(is_real & program.spread(fits))
    return entry, np.bincount(program.entry_row[entry])[program.entry_row[entry]]
