"""Optima beside a linear piece so steep that the last digit of a variable shows in the objective.

A solver's objective and bound then have too few digits, so the model must prove the gap alone.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mpi_backend.options import Options
from mpi_backend.solution import Solution, VerificationError
from mpi_backend.verification.checks import gaps_asked
from pyomo_auction.detection.lowering import Restored
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve.certificates import prove_optimal
from pyomo_auction.presolve.check import TOLERANCE
from pyomo_auction.presolve.rounding import FEW_ULPS
from pyomo_auction.reading.evaluation import nonlinear_terms
from pyomo_auction.reading.flat import FlatModel

# Ratio of a slope times a value to the objective's terms. Beyond it, the 1e-12 by which solvers
# let a value be off is more than the check of the objective allows.
_STEEP = 1e3


def beside_slope(flat: FlatModel, optimum: Restored, solution: Solution, slope: float) -> Restored:
    """With the model's own objective and bound if the steepest `slope` calls for that.

    Raises `UnsupportedModelError` if they leave the gap open.
    """
    if (values := optimum.values) is None or optimum.bound is None:
        return optimum
    terms = np.r_[flat.constant, flat.cost * values, nonlinear_terms(flat, values)]
    objective, size = math.fsum(terms.tolist()), np.abs(terms).sum() or 1.0
    # Large terms that cancel, as those of abs(x - 3) + (x - 3) do, must not hide the slope.
    net = min(size, max(_STEEP * abs(objective), 1.0))
    if not slope * np.abs(values).max(initial=0) > _STEEP * net:
        return optimum
    asked = gaps_asked(solution)
    allowed = max(asked.abs_gap, max(asked.rel_gap, Options.rel_gap) * abs(objective))
    gap = abs(objective - optimum.bound)
    if optimum.duals is not None:
        duals = flat.sense * optimum.duals
        try:
            gap = prove_optimal(flat, values, duals, optimum.tangent, allowed, TOLERANCE)[1]
        except VerificationError:
            gap = math.inf
        # That check forgives a row its rounding, which is large in a steep row that binds.
        level = flat.matrix.astype(np.longdouble) @ values
        slack = np.abs(level - [flat.row_lower, flat.row_upper]).min(axis=0)
        gap += float(np.abs(duals[duals != 0]) @ slack[duals != 0])
        # It also forgives a share of each term, which is too much where large ones cancel.
        if size > net and optimum.objective is not None:
            gap = max(gap, abs(optimum.objective - optimum.bound))
    if not gap <= max(allowed, TOLERANCE * net, FEW_ULPS * size):
        raise UnsupportedModelError(
            f"float64 cannot resolve the objective beside a piece of slope {slope:g}; "
            "flatten that piece, or state it as a bound"
        )
    return replace(optimum, objective=objective, bound=objective - flat.sense * gap)
