"""What keeps a program from being a choice of sets, with each row used once at most."""

import numpy as np

from pyomo_auction.presolve.program import Program


def unfit_rows(program: Program) -> np.ndarray:
    low, high = program.signed_limits(program.row_sign)
    is_sum = program.is_unit & (program.row_sign != 0)
    return np.flatnonzero(~(is_sum & (high == 1) & ((low <= 0) | (low == 1))))


def unfit_columns(program: Program) -> np.ndarray:
    return np.flatnonzero((program.lower != 0) | (program.upper < 1) | (program.column_size == 0))
