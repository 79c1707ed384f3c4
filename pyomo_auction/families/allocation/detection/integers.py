"""What a model with integer variables needs beyond a continuous one."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from pyomo_auction.detection.objective.functions import Line
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.families.allocation.detection.reduced import Reduced
from pyomo_auction.families.allocation.detection.sinks import Sinks
from pyomo_auction.families.allocation.detection.sources import ROUNDING
from pyomo_auction.presolve.conflicts import InfeasibleModel


def require_whole_units(reduced: Reduced, sinks: Sinks) -> None:
    """Raise unless whole flows are just what the model's domains ask for."""
    program, sources = reduced.program, reduced.sources
    column, moves = sources.column, sources.span > 0
    limits = (sources.least, sources.supply)
    whole = (np.array(limits) % 1 == 0).all(axis=0)[sources.source]
    whole &= np.nan_to_num(sources.capacity, posinf=0) % 1 == 0
    # A slack that nothing depends on loses nothing by being whole.
    is_slack = (sinks.of_arc < 0) & (reduced.cost[column] == 0) & whole
    defined = reduced.definitions.columns[program.integer[reduced.definitions.columns]]
    units = np.ones(len(defined)), defined, np.arange(len(defined) + 1)
    forms, shift = reduced.definitions.substitute(
        sparse.csr_array(units, (len(defined), len(program.columns)))
    )
    may_split = shift % 1 != 0
    splits = (forms.data % 1 != 0) | ~program.integer[forms.indices]
    may_split[np.repeat(np.arange(len(defined)), np.diff(forms.indptr))[splits]] = True
    epigraphs = reduced.epigraphs[program.integer[reduced.epigraphs]]
    for culprits, why in (
        (
            column[moves & ~program.integer[column] & ~is_slack],
            "is a continuous flow beside integer ones, but an allocation's flows must be all "
            "integer or all continuous",
        ),
        (column[moves & (sources.weight != 1)], "is integer in a supply of unequal coefficients"),
        (column[moves & ~whole], "is integer in a supply whose limits are not whole"),
        (
            np.append(defined[may_split], epigraphs),
            "is integer, but neither in a sum with an upper limit nor a sum of whole flows",
        ),
    ):
        if len(culprits):
            raise UnsupportedModelError(f"variable {program.column_names(culprits[0])} {why}")


def round_caps(reduced: Reduced, sinks: Sinks) -> None:
    """Lower each cap to whole units, so that what a sink cannot take can be handed back."""
    fed = sinks.of_arc >= 0
    least, most = np.full(len(sinks.all), np.inf), np.zeros(len(sinks.all))
    np.minimum.at(least, sinks.of_arc[fed], sinks.gain[fed])
    np.maximum.at(most, sinks.of_arc[fed], sinks.gain[fed])
    for sink, unit, largest in zip(sinks.all, least.tolist(), most.tolist(), strict=True):
        if sink.cap and unit < largest:
            raise UnsupportedModelError(
                f"{reduced.side_name(sink.cap.row)} caps a sum of integers with unequal gains"
            )
        if sink.cap:
            end = unit * math.floor(sink.end / unit * (1 + ROUNDING))
            sink.cap = sink.cap._replace(line=Line(0.0, end))
            if sink.least > end * (1 + ROUNDING):
                cause = f"{reduced.side_name(sink.cap.row)} leaves its sink no whole amount"
                raise InfeasibleModel(cause)


def trimmed(flow: np.ndarray, sink: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Each sink keeps this share of its units, from its first arcs."""
    order, total = np.argsort(sink, kind="stable"), np.bincount(sink, flow, len(share))
    limit, before = np.cumsum(total) - total + np.rint(share * total), np.empty(len(flow))
    before[order] = np.cumsum(flow[order]) - flow[order]
    return np.clip(limit[sink] - before, 0, flow)
