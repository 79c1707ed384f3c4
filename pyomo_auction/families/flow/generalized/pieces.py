"""Convex piecewise-linear costs as parallel arcs, one for each piece."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_auction.presolve.check import SUM_ROUNDING
from pyomo_auction.presolve.program import Program
from pyomo_auction.presolve.rounding import FEW_ULPS, rounding_in, tidy

# Ratio to the least slope, and to the cost at the foot. Beyond both, a piece is a penalty.
_STEEP = 1e3


class Lines(NamedTuple):
    """Each term, numbered from 0, is the highest of its lines."""

    term: np.ndarray
    slope: np.ndarray
    intercept: np.ndarray


class Pieces:
    """The terms as the flattest line of each, plus a change of the slope at each kink.

    Sums run outwards from that line, so that a steep penalty does not round the other slopes.
    """

    def __init__(self, program: Program, lines: Lines, column_of_term: np.ndarray) -> None:
        self._program, self._lines, self._column_of_line = (
            program,
            lines,
            column_of_term[lines.term],
        )
        term, slope, intercept = lines
        hull = _upper_envelope(program, lines)
        inner = term[hull[1:]] == term[hull[:-1]]
        left, right = hull[:-1][inner], hull[1:][inner]
        rise, column = slope[right] - slope[left], column_of_term[term[left]]
        error = FEW_ULPS * (np.abs(intercept[left]) + np.abs(intercept[right])) / rise
        at = tidy((intercept[left] - intercept[right]) / rise, error)
        at = _off_steep_lines(lines, left, right, at, error)
        # By kink, from left to right in each column.
        order = np.lexsort((at, column))
        left, right, rise, column = left[order], right[order], rise[order], column[order]
        self._column, self._at, self._rise = column, at[order], rise
        self._is_left = is_left = slope[left] + slope[right] < 0
        self._inner, self._outer = np.where(is_left, [right, left], [left, right])
        self._flattest = flattest = np.setdiff1d(hull, self._outer, assume_unique=True)
        # By piece, likewise.
        size, home = len(program.columns), column_of_term[term[flattest]]
        self._whole = whole = np.repeat(np.arange(size), np.bincount(column, minlength=size) + 1)
        self._after = after = np.arange(len(column)) + column + 1
        risen, fallen = np.zeros((2, len(whole)))
        risen[after] = _running_sums(rise * ~is_left, column)
        fallen[after - 1] = _running_sums((rise * is_left)[::-1], column[::-1])[::-1]
        self._slope = np.bincount(home, slope[flattest], size)[whole] + risen - fallen
        self._steepness = np.bincount(home, np.abs(slope[flattest]), size)[whole] + risen + fallen

    def split(self) -> tuple[Program, np.ndarray]:
        """The program with a column for each piece, and the column that each is a part of."""
        program, whole, at = self._program, self._whole, self._at
        start, stop = np.full(len(whole), -np.inf), np.full(len(whole), np.inf)
        start[self._after], stop[self._after - 1] = at, at
        slope = tidy(program.cost[whole] + self._slope, FEW_ULPS * self._steepness)
        # Pieces count from the value nearest to zero, which the one that holds it carries.
        origin = np.clip(0.0, program.lower, program.upper)
        is_home = (start <= origin[whole]) & (origin[whole] < stop)
        # A steep piece would then be full and swamp the objective, so a fixed one carries its foot.
        moved, foot = self._feet_of_penalties(slope, is_home, origin)
        origin[moved], is_home[np.isin(whole, moved)] = foot, False
        ends = np.clip([start, stop], program.lower[whole], program.upper[whole])
        lower, upper = ends - np.where(is_home, 0.0, np.clip(origin[whole], *ends))
        carried = np.bincount(moved, foot, len(origin))
        constant = self._heights(origin, carried).sum() + program.cost[moved] @ foot
        kept = is_home | (lower < upper)
        error = np.maximum(program.column_error[:, whole], rounding_in(ends).sum(axis=0))
        whole = np.append(whole[kept], moved)
        return replace(
            program,
            matrix=program.matrix[:, whole],
            constant=program.constant + float(constant),
            columns=program.columns[whole],
            integer=program.integer[whole],
            lower=np.append(lower[kept], foot),
            upper=np.append(upper[kept], foot),
            cost=np.append(slope[kept], 0 * foot),
            column_error=np.hstack([error[:, kept], rounding_in(np.array([foot, foot]))]),
        ), whole

    def _heights(self, origin: np.ndarray, at: np.ndarray) -> np.ndarray:
        """By column, the sum at `at` of the lines that are the highest at `origin`."""
        weights = self._weights((self._at <= origin[self._column]) != self._is_left)
        heights = self._lines.intercept + self._lines.slope * at[self._column_of_line]
        return np.bincount(self._column_of_line, weights * heights, len(at))

    def _feet_of_penalties(
        self, slope: np.ndarray, is_home: np.ndarray, origin: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The columns whose cost falls steeply from `origin` to next to nothing, and where to."""
        program, foot, column = self._program, origin.copy(), self._column
        least = np.abs(slope).min(initial=np.inf, where=slope != 0)
        is_steep = np.abs(slope[is_home]) > _STEEP * least
        # The kink at which the steep fall ends, coming from either side.
        way = np.sign(slope[is_home])[column]
        before, after = slope[self._after - 1], slope[self._after]
        near, far = way * np.where(way < 0, [before, after], [after, before])
        ends = is_steep[column] & (near > _STEEP * least) & (far <= _STEEP * least)
        foot[column[ends]] = self._at[ends]
        foot = np.clip(foot, program.lower, program.upper)
        falls = _STEEP * np.abs(self._heights(foot, foot)) < np.abs(self._heights(origin, origin))
        return np.flatnonzero(falls), foot[falls]

    def shares(self, duals: np.ndarray) -> np.ndarray:
        """The weights of each term's lines, at which their slopes add up to what the rows pay."""
        program, column = self._program, self._column
        paid, is_left = -program.reduced_costs(duals)[column], self._is_left
        size = (np.abs(program.cost) + abs(program.matrix).T @ np.abs(duals))[column]
        pieces = np.array([self._after - ~is_left, self._after - is_left])
        beyond = np.where(is_left, -1, 1) * (paid - self._slope[pieces])
        noise = SUM_ROUNDING * (size + self._steepness[pieces])
        passed = np.clip(beyond[0] / self._rise, 0.0, 1.0)
        passed[(beyond[0] <= noise[0]) & (passed < 0.5)] = 0.0
        passed[(beyond[1] >= -noise[1]) & (passed > 0.5)] = 1.0
        passed = np.where(self._at >= program.upper[column], is_left, passed)
        return self._weights(np.where(self._at <= program.lower[column], ~is_left, passed))

    def _weights(self, passed: np.ndarray) -> np.ndarray:
        """Those of the lines, if this share of each kink is passed on the way outwards."""
        weights = np.zeros(len(self._lines.term))
        weights[self._flattest], weights[self._outer] = 1.0, passed
        np.subtract.at(weights, self._inner, passed)
        return weights


def _off_steep_lines(
    lines: Lines, left: np.ndarray, right: np.ndarray, at: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """The kinks, each moved by its error to the flatter side if the steep line stands out there."""
    way = np.sign(lines.slope[left] + lines.slope[right])
    flat, steep = np.where(way < 0, [right, left], [left, right])
    low, high = (lines.slope[k] * at + lines.intercept[k] for k in (flat, steep))
    size = np.abs(lines.slope[flat] * at) + np.abs(lines.intercept[flat])
    return at - np.where(high - low > SUM_ROUNDING * size, way * error, 0.0)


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
