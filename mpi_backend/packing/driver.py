"""Solves a `Packing` on any team, and states the result.

Problem: maximise price . x over 0 <= x <= upper, with need <= quantities x <= stock (standard.py).
For shares this is a linear program, which finish/relaxed.py solves by restarted Douglas-Rachford
splitting (AD³) or PDHG. For winners it is NP-hard, and winners/search.py solves it by branch and
bound on that relaxation, with local search. HiGHS may finish either.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import sparse

from mpi_backend.first_rank import continue_on_first_rank
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import duals, tuning
from mpi_backend.packing.certificate import PackingStats, stats_of
from mpi_backend.packing.finish import brevity
from mpi_backend.packing.finish.relaxed import Relaxed
from mpi_backend.packing.partition import useful_workers
from mpi_backend.packing.problem import Packing
from mpi_backend.packing.relaxation import InitialPoint
from mpi_backend.packing.standard import StandardForm, WayBack, price_bound, standard_form
from mpi_backend.packing.winners.search import WinnerSearch
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import SOLO, Team
from mpi_backend.team.agreement import require_same
from mpi_backend.verification.checks import checked_hint

_State = Callable[[], Solution]

_NO_SHARES = "goods {good} cannot all be sold exactly once, even to bids accepted in part"
_NO_WINNERS = "goods {good} cannot all be sold exactly once to bids accepted in full"
_NO_WHOLE_BIDS = "the needs of goods {good} cannot all be met by whole bids within the stocks"


def solve(problem: Packing, options: Options, team: Team, monitor: Monitor) -> Solution:
    if options.sharded:
        require_same(team, [problem.price, problem.integer], "prices of bids")
        require_same(team, [problem.lower, problem.upper, problem.maximize], "bounds or senses")
    shards = team if options.sharded else SOLO
    form, back = standard_form(problem, shards)
    find = _find_winners if np.any(problem.integer) else _find_shares
    if find is _find_shares and _are_small_shards(form, options, team):
        find = _find_shares_on_first_rank

    def keep(state: _State) -> None:
        monitor.keep_state(problem, lambda: back.restored(state()))

    if (form.upper < np.inf).all():
        start = _read_warm_start(form, back, options, team)
        solution = find(form, back, start, options, team, monitor, keep)
    else:
        with monitor.unreported():
            feasibility = find(form.without_prices(shards), back, None, options, team, monitor, id)
        solution = duals.unbounded(form, feasibility)
    if solution.status is Status.INFEASIBLE:
        solution = _with_proof(solution, form, back, not shards.any(not problem._is_unit), shards)
    return back.restored(solution)


def _find_shares(
    form: StandardForm,
    back: WayBack,
    start: InitialPoint | None,
    options: Options,
    team: Team,
    monitor: Monitor,
    keep: Callable[[_State], object],
) -> Solution:
    def report(objective: float | None, bound: float) -> None:
        monitor.report(
            objective if objective is None else back.objective(objective), back.objective(bound)
        )

    relaxed = Relaxed(form, options, team, monitor, back.sign * back.offset)
    keep(relaxed.state)
    status = relaxed.solve(start, brief=brevity.is_brief(form, options, team), report=report)
    assert status is not None
    who = _name(relaxed.by_highs)
    stats = PackingStats(edges_visited=relaxed.edges_visited, pivots=relaxed.pivots, bound_by=who)
    if relaxed.farkas is not None:
        return Solution(Status.INFEASIBLE, prices=relaxed.farkas, stats=dict(stats))
    shards, dividing = (team, SOLO) if options.sharded else (SOLO, team)
    prices, bound = relaxed.prices, relaxed.bound
    # The simplex method's duals lean on no implied bound, unless that bound shuts a bid out.
    if not (relaxed.is_unit or (relaxed.by_highs and form.upper.all())):
        prices = dividing.broadcast(duals.stated_duals(form, back, prices, shards))
        bound = dividing.max(price_bound(form, prices, shards).bound)
    stats["penalty"], stats["found_by"] = relaxed.point.penalty or 0.0, who
    stats["feasibility_tolerance"] = tuning.FEASIBILITY_TOLERANCE * shards.any(form.need.any())
    return Solution(status, relaxed.objective, bound, relaxed.x, prices, stats=dict(stats))


def _are_small_shards(form: StandardForm, options: Options, team: Team) -> bool:
    """Collective: whether the rounds of each epoch would cost more than the shards divide."""
    if team.size == 1 or not options.sharded or options.asynchronous or options.checkpoint:
        return False
    own = np.array([form.quantities.nnz, len(form.need), form.need.any()])
    edges, goods, needs = team.sum(own).tolist()
    return useful_workers(edges, goods, needs > 0, team) == 1


def _find_shares_on_first_rank(
    form: StandardForm,
    back: WayBack,
    start: InitialPoint | None,
    options: Options,
    team: Team,
    monitor: Monitor,
    keep: Callable[[_State], object],
) -> Solution:
    """Rank 0 gathers the shards and solves them as one problem. Quantities of 1 are not sent."""
    rows, options = form.quantities, dataclasses.replace(options, sharded=False)
    by_good = team.gather(np.column_stack([np.diff(rows.indptr), form.need, form.stock]))
    first, (degree, need, stock) = sum(map(len, by_good[: team.rank])), np.vstack(by_good).T.copy()
    bids = np.concatenate(team.gather_on(0, rows.indices.astype(np.int32, copy=False)))
    is_weighted = team.any((rows.data != 1).any())
    data = np.concatenate(team.gather_on(0, rows.data)) if is_weighted else np.ones(len(bids))
    start = start and start._replace(prices=team.concatenate(start.prices))

    def solve_whole(alone: Monitor) -> Solution:
        entries = data, bids, np.append(0, degree.cumsum()).astype(np.int32)
        quantities = sparse.csr_array(entries, (len(need), len(form.price)))
        whole = form._replace(quantities=quantities, need=need, stock=stock)
        return _find_shares(whole, back, start, options, SOLO, alone, keep)

    solution = continue_on_first_rank(monitor, solve_whole)
    return dataclasses.replace(solution, prices=solution.prices[first : first + len(form.need)])


def _find_winners(
    form: StandardForm,
    back: WayBack,
    start: InitialPoint | None,
    options: Options,
    team: Team,
    monitor: Monitor,
    keep: Callable[[_State], object],
) -> Solution:
    search = WinnerSearch(form, back, start, options, team, monitor)
    keep(search.state)
    status, root, best = search.run(), search.root, search.best
    stats = PackingStats(nodes=search.nodes, work=search.work, pivots=root.pivots)
    stats["highs_nodes"], stats["core_bids"] = search.highs_nodes, search.core_bids
    stats["bound_by"] = _name(search.bound_by_highs)
    if status is Status.INFEASIBLE:
        return Solution(status, prices=root.farkas, stats=dict(stats))
    stats["penalty"], stats["price_bound"] = (
        root.point.penalty or 0.0,
        team.max(search.priced.bound),
    )
    if best.x is not None:
        stats["found_by"] = _name(search.found_by_highs)
    objective = None if best.x is None else best.value
    return Solution(status, objective, search.bound, best.x, root.prices, stats=dict(stats))


def _name(is_highs: bool) -> str:
    return "highs" if is_highs else "auction"


def _with_proof(
    solution: Solution, form: StandardForm, back: WayBack, is_unit: bool, shards: Team
) -> Solution:
    """For an infeasible problem, whose `prices` are a Farkas ray unless it took a search."""
    if (ray := solution.prices) is None:
        reason, goods = _NO_WINNERS if is_unit else _NO_WHOLE_BIDS, form.need
    elif is_unit:
        reason, goods = _NO_SHARES, ray < 0
    else:
        return dataclasses.replace(duals.refuted(form, back, ray, shards), stats=solution.stats)
    return dataclasses.replace(solution, proof=Proof(reason, {"good": np.flatnonzero(goods)}))


def _read_warm_start(
    form: StandardForm, back: WayBack, options: Options, team: Team
) -> InitialPoint | None:
    earlier = options.warm_start
    if earlier is None:
        return None
    goods, bids = form.quantities.shape
    x, prices = checked_hint(earlier.x, "x", bids), checked_hint(earlier.prices, "prices", goods)
    if earlier.status is Status.INFEASIBLE:
        prices[:] = 0
    penalty = stats_of(earlier).get("penalty")
    penalty = team.max(penalty if isinstance(penalty, float) and penalty > 0 else 0.0)
    x = team.broadcast(np.clip(x - back.lower, 0, form.upper))
    return InitialPoint(x, back.sign * prices, penalty or None)
