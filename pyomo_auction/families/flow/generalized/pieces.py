"""Convex piecewise-linear costs as parallel arcs, one for each piece."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_auction.presolve.check import SUM_ROUNDING
from pyomo_auction.presolve.program import Program
from pyomo_auction.presolve.rounding import FEW_ULPS, rounding_in, tidy


class Lines(NamedTuple):
    """Each term, numbered from 0, is the highest of its lines."""

    term: np.ndarray
    slope: np.ndarray
    intercept: np.ndarray


class Pieces:
    """The terms as the first line of each, plus a rise of the slope at each kink."""

    def __init__(self, program: Program, lines: Lines, column_of_term: np.ndarray) -> None:
        self._program, self._lines = program, lines
        term, slope, intercept = lines
        hull = _upper_envelope(program, lines)
        self._first = first = hull[np.diff(term[hull], prepend=-1) != 0]
        inner = term[hull[1:]] == term[hull[:-1]]
        left, right = hull[:-1][inner], hull[1:][inner]
        rise, column = slope[right] - slope[left], column_of_term[term[left]]
        error = FEW_ULPS * (np.abs(intercept[left]) + np.abs(intercept[right])) / rise
        at = tidy((intercept[left] - intercept[right]) / rise, error)
        # By kink, from left to right in each column.
        order = np.lexsort((at, column))
        self._left, self._right, self._rise = left[order], right[order], rise[order]
        self._column, self._at = column[order], at[order]
        self._risen = _running_sums(self._rise, self._column)
        size = len(program.columns)
        self._first_slope = np.bincount(column_of_term, slope[first], size)
        self._steepness = np.bincount(column_of_term[term[hull]], np.abs(slope[hull]), size)

    def split(self) -> tuple[Program, np.ndarray]:
        """The program with a column for each piece, and the column that each is a part of."""
        program, column, at = self._program, self._column, self._at
        kinks = np.bincount(column, minlength=len(program.columns))
        whole = np.repeat(np.arange(len(kinks)), kinks + 1)
        start, stop = np.full(len(whole), -np.inf), np.full(len(whole), np.inf)
        risen, after = np.zeros(len(whole)), np.arange(len(column)) + column + 1
        start[after], stop[after - 1], risen[after] = at, at, self._risen
        slope = (program.cost + self._first_slope)[whole] + risen
        slope = tidy(slope, FEW_ULPS * self._steepness[whole])
        # Pieces count from the value nearest to zero, which the one that holds it carries.
        origin = np.clip(0.0, program.lower, program.upper)
        is_home = (start <= origin[whole]) & (origin[whole] < stop)
        ends = np.clip([start, stop], program.lower[whole], program.upper[whole])
        lower, upper = ends - np.where(is_home, 0.0, np.clip(origin[whole], *ends))
        passed = at <= origin[column]
        constant = self._lines.intercept[self._first].sum() - self._rise[passed] @ at[passed]
        kept = is_home | (lower < upper)
        error = np.maximum(program.column_error[:, whole], rounding_in(ends).sum(axis=0))
        whole = whole[kept]
        return replace(
            program,
            matrix=program.matrix[:, whole],
            constant=program.constant + float(constant),
            columns=program.columns[whole],
            integer=program.integer[whole],
            lower=lower[kept],
            upper=upper[kept],
            cost=slope[kept],
            column_error=error[:, kept],
        ), whole

    def shares(self, duals: np.ndarray) -> np.ndarray:
        """The weights of each term's lines, at which their slopes add up to what the rows pay."""
        program, column = self._program, self._column
        beyond = (-program.reduced_costs(duals) - self._first_slope)[column] - self._risen
        noise = SUM_ROUNDING * self._steepness[column]
        passed = np.clip(1 + beyond / self._rise, 0.0, 1.0)
        passed[(beyond + self._rise <= noise) & (passed < 0.5)] = 0.0
        passed[(beyond >= -noise) & (passed > 0.5)] = 1.0
        passed[self._at >= program.upper[column]] = 0.0
        passed[self._at <= program.lower[column]] = 1.0
        shares = np.zeros(len(self._lines.term))
        shares[self._first], shares[self._right] = 1.0, passed
        shares[self._left] -= passed
        return shares


def _upper_envelope(program: Program, lines: Lines) -> np.ndarray:
    """The lines that are the highest somewhere, by term and from left to right."""
    hull = np.lexsort((lines.intercept, lines.slope, lines.term))
    term, slope = lines.term[hull], lines.slope[hull]
    hull = np.delete(hull, np.flatnonzero((np.diff(term) == 0) & (np.diff(slope) == 0)))
    while True:
        program.flat.checkpoint.after(len(hull))
        term, slope, intercept = (array[hull] for array in lines)
        with np.errstate(all="ignore"):
            crossing = -np.diff(intercept) / np.diff(slope)
        hidden = (term[:-2] == term[2:]) & (crossing[:-1] >= crossing[1:])
        if not hidden.any():
            return hull
        hull = np.delete(hull, np.flatnonzero(hidden) + 1)


def _running_sums(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Within each run of equal groups, so that no run rounds the sums of another."""
    sums, stride = values.copy(), 1
    while (same := group[stride:] == group[:-stride]).any():
        sums[stride:] += np.where(same, sums[:-stride], 0.0)
        stride *= 2
    return sums
