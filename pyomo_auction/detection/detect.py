"""From a flat model to the most special problem that it is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mpi_backend.assignment.problem import Assignment
from mpi_backend.flow.problem import MaxFlow, MinCostFlow, ShortestPath
from mpi_backend.transport.problem import Transport
from pyomo_auction.detection.bipartite import match_bipartite
from pyomo_auction.detection.flows import match_flow
from pyomo_auction.detection.lowering import Lowering
from pyomo_auction.detection.match import Match
from pyomo_auction.detection.nesting import find_nested_network
from pyomo_auction.detection.network import Network, find_network, fractional_limits
from pyomo_auction.detection.packing import match_packing
from pyomo_auction.detection.refusal import explain_refusal
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve import clean, presolve
from pyomo_auction.presolve.certificates import check_infeasible
from pyomo_auction.presolve.conflicts import InfeasibleModel
from pyomo_auction.presolve.program import Program, expand
from pyomo_auction.reading.flat import FlatModel

_GENERALITY = {Assignment: 0, Transport: 1, ShortestPath: 2, MaxFlow: 2, MinCostFlow: 3}


def detect(flat: FlatModel, assume_convex: bool = False) -> Lowering:
    """Raises `UnsupportedModelError`, or `InfeasibleModel` if presolve proves a contradiction."""
    try:
        return _detect(Program.of(flat), assume_convex)
    except InfeasibleModel as conflict:
        check_infeasible(flat, conflict.proof)
        raise


def _detect(model: Program, assume_convex: bool) -> Lowering:
    flat = model.flat
    if flat.nonlinear is not None:
        return _detect_allocation(model, assume_convex)
    written = clean(model)
    as_written = _match_network(find_network(written))
    if as_written and isinstance(as_written.problem, Assignment | Transport):
        return as_written.lowering()

    reduced = presolve(written)
    as_reduced = None if reduced is written else _match_network(find_network(reduced))
    # Among equals the model as written wins: its graph is the one that the user has in mind.
    networks = [match for match in (as_written, as_reduced) if match]
    match = (
        min(networks, key=lambda match: _GENERALITY[type(match.problem)], default=None)
        or _match_network(find_nested_network(reduced))
        or match_packing(written)
        or match_packing(reduced)
        or _match_endless_gain(reduced)
    )
    if match:
        return match.lowering()
    aside = ""
    if not flat.integer.any():
        try:
            return _detect_allocation(model, assume_convex)
        except UnsupportedModelError as refusal:
            # One uneven row is a side constraint; several may have been meant as gains.
            if np.count_nonzero(~reduced.is_unit) > 1:
                aside = f". Nor is the model an allocation: {refusal}"
    raise UnsupportedModelError(explain_refusal(reduced) + aside)


def _match_network(network: Network | None) -> Match | None:
    if network is None or any(map(len, fractional_limits(network.program))):
        return None
    return match_bipartite(network) or match_flow(network)


def _match_endless_gain(program: Program) -> Match | None:
    """If zero is feasible, a variable in no row that gains without end is all that matters."""
    endless = program.column_size == 0
    rows_hold = ((program.row_lower <= 0) & (program.row_upper >= 0)).all()
    bounds_hold = (endless | ((program.lower <= 0) & (program.upper >= 0))).all()
    if not (endless.any() and rows_hold and bounds_hold):
        return None
    alone = program.with_rows(np.zeros(len(program.rows), bool)).with_columns(endless)
    match = _match_network(find_network(alone))
    if match is None:
        return None
    loops = match.values
    return replace(
        match, program=program, values=lambda solution: expand(loops(solution), endless), duals=None
    )


def _detect_allocation(model: Program, assume_convex: bool) -> Lowering:
    # Loaded late, as most models never need it.
    from pyomo_auction.detection.allocation.detect import detect_allocation

    return detect_allocation(model, assume_convex)
