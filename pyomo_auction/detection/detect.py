"""From a flat model to the most special problem that it is."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from pyomo_auction.detection.absolute import AbsoluteValues
from pyomo_auction.detection.bottleneck import match_bottleneck
from pyomo_auction.detection.dual import match_dual
from pyomo_auction.detection.implied import drop_implied_rows
from pyomo_auction.detection.intervals import chains, chains_with_slacks
from pyomo_auction.detection.lowering import Lowering
from pyomo_auction.detection.match import Match
from pyomo_auction.detection.nesting import find_nested_network
from pyomo_auction.detection.network import Network, find_network, fractional_limits
from pyomo_auction.detection.refusal import Declined, balances, explain_refusal
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve import clean, presolve
from pyomo_auction.presolve.certificates import check_infeasible
from pyomo_auction.presolve.conflicts import InfeasibleModel
from pyomo_auction.presolve.kinks import merge_absolute_rows, rescale_excess, round_kinks
from pyomo_auction.presolve.pairs import substitute_pairs
from pyomo_auction.presolve.program import Program, expand
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.registry import Stage, families
from pyomo_auction.registry import family as family_named


def detect(flat: FlatModel, assume_convex: bool = False) -> Lowering:
    """Raises `UnsupportedModelError`, or `InfeasibleModel` if presolve proves a contradiction."""
    try:
        return _detect(Program.of(flat), assume_convex)
    except InfeasibleModel as conflict:
        check_infeasible(flat, conflict.proof)
        raise
    except UnsupportedModelError:
        if flat.nonlinear is not None and (terms := AbsoluteValues.of(flat)):
            with contextlib.suppress(UnsupportedModelError):
                return terms.in_own_terms(detect(terms.linear_model()))
        raise


def _detect(model: Program, assume_convex: bool) -> Lowering:
    flat, refusals = model.flat, {}
    if flat.nonlinear is not None:
        return _detect_nonlinear(model, assume_convex)
    found = _match_linear(written := clean(model))
    if isinstance(found, Match):
        return found.lowering()
    reduced, rewritten = found, _rewritten(found)
    if rewritten is not reduced and (match := _match_rewritten(rewritten)):
        return match.lowering()
    for family in families("model") if flat.may_be_allocation and not flat.integer.any() else ():
        with contextlib.suppress(UnsupportedModelError):
            return family.detection.match(model, assume_convex)
    # A knapsack or two is a network with gains too, but a packing is what people mean by it.
    is_knapsack = len(reduced.rows) <= 2 or reduced.column_size.max() <= 1
    if not is_knapsack and (lowering := _match_generalized(reduced, rewritten)):
        return lowering
    for match in filter(None, map(_match_kinks, dict.fromkeys((reduced, rewritten)))):
        return match.lowering()
    obstacle = partial(explain_refusal, reduced)
    programs = [reduced]
    if not np.array_equal(reduced.cost, model.cost[reduced.columns]):
        programs.insert(0, presolve(written, to_a_gap=True))
    for family, program in product((f for f in families() if f.has_general_form), programs):
        try:
            return replace(family.general.match(program).lowering(), obstacle=obstacle)
        except UnsupportedModelError as refusal:
            refusals[family.noun] = str(refusal)
    if is_knapsack and (lowering := _match_generalized(reduced, rewritten)):
        return lowering
    raise Declined(reduced, refusals)


def _detect_nonlinear(model: Program, assume_convex: bool) -> Lowering:
    networks = family_named("flow").generalized
    parts, refusals = [*(family.detection for family in families("model")), networks], {}
    allocation, is_whole = parts[0], model.integer.any()
    tries = [(allocation, {}), (networks, {}), (allocation, {"signed": True})]
    is_network_first = not model.flat.may_be_allocation or networks.is_dispatch(model)
    for part, keywords in tries[:2] if is_whole else tries[is_network_first:]:
        try:
            return part.match(model, assume_convex, **keywords)
        except UnsupportedModelError as refusal:
            refusals[part] = refusal
    if is_whole and "integer" in str(refusals[allocation]):
        raise refusals[allocation]
    if is_whole and "integer" in str(refusals[networks]) and balances(model).sum() < 2:
        raise UnsupportedModelError(f"the model is in whole units, and {refusals[allocation]}")
    # A cost that is not convex rules out every structure; rows that are no network only one.
    if not isinstance(refusals[networks], networks.NoNetwork):
        raise refusals[networks]
    nouns = (family.noun for family in (*families("model"), family_named("flow")))
    raise Declined(
        model, {noun: str(refusals[part]) for noun, part in zip(nouns, parts, strict=True)}
    )


def _match_generalized(reduced: Program, rewritten: Program) -> Lowering | None:
    for program in dict.fromkeys((reduced, rewritten)):
        with contextlib.suppress(UnsupportedModelError):
            return family_named("flow").generalized.match(program, False)
    return None


def _match_linear(written: Program) -> Match | Program:
    """The best match, or else the presolved program that has none."""
    as_written = _match_network(find_network(written))
    if as_written and not as_written.generality:
        return as_written

    reduced = presolve(written)
    as_reduced = None if reduced is written else _match_network(find_network(reduced))
    # Among equals the model as written wins: its graph is the one that the user has in mind.
    networks = [match for match in (as_written, as_reduced) if match]
    return (
        min(networks, key=lambda match: match.generality, default=None)
        or _match_network(find_nested_network(reduced))
        or _match_intervals(reduced)
        or _first_match("program", written)
        or _first_match("program", reduced)
        or match_bottleneck(written)
        or match_bottleneck(reduced)
        or match_dual(reduced)
        or _match_endless_gain(reduced)
        or reduced
    )


def _match_network(network: Network | None) -> Match | None:
    if network is None or any(map(len, fractional_limits(network.program))):
        return None
    return _first_match("network", network)


def _match_intervals(program: Program) -> Match | None:
    network = find_nested_network(program, chains)
    return _match_network(network) or match_dual(program, chains_with_slacks)


def _match_rewritten(program: Program) -> Match | None:
    return (
        _match_network(find_network(program) or find_nested_network(program))
        or _match_intervals(program)
        or match_dual(program)
    )


def _match_kinks(program: Program) -> Match | None:
    merged = rescale_excess(merge_absolute_rows(program))
    rounded = round_kinks(program if merged is program else presolve(merged))
    return None if rounded is program else _match_rewritten(rounded)


def _rewritten(reduced: Program) -> Program:
    """After the reductions that cost too much to try on a model that needs none of them."""
    program = drop_implied_rows(reduced)
    if (paired := substitute_pairs(program)) is not program:
        program = drop_implied_rows(presolve(paired))
    return program if program is reduced else presolve(program)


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


def _first_match(stage: Stage, given: Network | Program) -> Match | None:
    return next(filter(None, (family.detection.match(given) for family in families(stage))), None)
