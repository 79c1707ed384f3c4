"""Flipping rows and variables so that no coefficient is negative and each variable has a least."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_auction.detection.network import two_colour
from pyomo_auction.presolve.program import Program


class Signs(NamedTuple):
    row: np.ndarray
    column: np.ndarray
    # The columns that have no lower bound once flipped, though the better choice was made.
    unbounded: np.ndarray


def find_signs(program: Program) -> Signs | None:
    """None if some row keeps both signs whatever is flipped."""
    program.checkpoint()
    rows, columns = program.matrix.shape
    ends = program.entry_row, rows + program.matrix.indices
    if (colouring := two_colour(rows + columns, *ends, program.matrix.data < 0)) is None:
        return None
    sign, component = colouring

    def lacks_bound(column_sign: np.ndarray) -> np.ndarray:
        return np.isinf(np.where(column_sign > 0, program.lower, program.upper))

    def harm(column_sign: np.ndarray) -> np.ndarray:
        # By component. A missing bound outweighs any number of flips.
        each = (column_sign < 0) + (columns + 1.0) * lacks_bound(column_sign)
        return np.bincount(component[rows:], each, 2 * len(sign))

    sign = np.where((harm(-sign[rows:]) < harm(sign[rows:]))[component], -sign, sign)
    return Signs(sign[:rows], sign[rows:], np.flatnonzero(lacks_bound(sign[rows:])))
