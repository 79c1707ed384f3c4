"""Solves a `Packing` on any team, and states the result.

Problem: maximise price . x over x >= 0, where each good's bids add up to at most one, or to exactly
one if it must be sold. For shares this is a linear program, which relaxation.py solves by restarted
Douglas-Rachford splitting (AD³) or PDHG. For winners it is NP-hard, and winners/search.py solves it
by branch and bound on that relaxation, with local search.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import duals
from mpi_backend.packing.certificate import PackingStats, stats_of
from mpi_backend.packing.matrix import matrix_of
from mpi_backend.packing.problem import Packing
from mpi_backend.packing.relaxation import InitialPoint, Relaxation
from mpi_backend.packing.scaled import ScaledRelaxation
from mpi_backend.packing.standard import standard_form
from mpi_backend.packing.winners.search import WinnerSearch
from mpi_backend.packing.working_set import own_goods
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import SOLO, Team
from mpi_backend.team.agreement import require_same
from mpi_backend.verification.checks import checked_hint

_NO_SHARES = "goods {good} cannot all be sold exactly once, even to bids accepted in part"
_NO_WINNERS = "goods {good} cannot all be sold exactly once to bids accepted in full"


def solve(problem: Packing, options: Options, team: Team, monitor: Monitor) -> Solution:
    if options.sharded:
        require_same(team, [problem.price, problem.integer], "prices of bids")
        require_same(team, [problem.lower, problem.upper, problem.maximize], "bounds or senses")
    if team.any(not problem._is_unit):
        return _solve_general(problem, options, team, monitor)
    find = _find_winners if problem.integer else _find_shares
    return find(problem, _read_warm_start(problem, options, team), options, team, monitor)


def _solve_general(problem: Packing, options: Options, team: Team, monitor: Monitor) -> Solution:
    if np.any(problem.integer):
        raise ValueError("integer bids with quantities, stocks or bounds are not supported yet")
    shards = team if options.sharded else SOLO
    form, back = standard_form(problem, shards)
    bounded = (form.upper < np.inf).all()
    relaxation = ScaledRelaxation(
        form if bounded else form.without_prices(shards),
        *(options, team, monitor),
        sharded=options.sharded,
        offset=back.sign * back.offset,
    )
    if bounded and (start := _read_warm_start(problem, options, team)):
        x, prices = start.x - back.lower, back.sign * start.prices
        relaxation.start_from(InitialPoint(x, prices, start.penalty))
    while not (status := relaxation.run(budget=1)):
        if bounded:
            objective, bound = relaxation.inner.objective, back.objective(relaxation.inner.bound)
            monitor.report(None if objective is None else back.objective(objective), bound)
    solution = relaxation.solution(status, back)
    return back.restored(solution if bounded else duals.unbounded(form, solution))


def _find_shares(
    problem: Packing, start: InitialPoint | None, options: Options, team: Team, monitor: Monitor
) -> Solution:
    dividing = SOLO if options.sharded else team
    first, last = own_goods(problem.bundles.indptr, dividing)
    relaxation = Relaxation(matrix_of(problem, first, last), options, team, monitor)
    if start is not None:
        relaxation.start_from(start._replace(prices=start.prices[first:last]))
    # One epoch at a time, to report on each.
    while not (status := relaxation.run(budget=1)):
        monitor.report(relaxation.objective, relaxation.bound)
    if relaxation.farkas is not None:
        return _refuted(dividing.concatenate(relaxation.farkas))
    prices, _, bound = relaxation.dual_prices()
    x, objective, stats = relaxation.best_x, relaxation.objective, relaxation.stats
    return Solution(status, objective, bound, x, dividing.concatenate(prices), stats=stats)


def _find_winners(
    problem: Packing, start: InitialPoint | None, options: Options, team: Team, monitor: Monitor
) -> Solution:
    matrix = matrix_of(problem)
    search = WinnerSearch(matrix, start, options, team, monitor, sharded=options.sharded)
    status, root = search.run(), search.root
    if root.farkas is not None:
        return _refuted(root.farkas)
    stats = PackingStats(nodes=search.nodes, work=search.work)
    if status is Status.INFEASIBLE:
        proof = Proof(_NO_WINNERS, {"good": problem.exactly_one})
        return Solution(status, proof=proof, stats=dict(stats))
    stats["penalty"], stats["price_bound"] = root.penalty, root.price_bound
    solution = Solution(status, bound=search.bound, prices=root.prices, stats=dict(stats))
    if search.value > -math.inf:
        solution.x, solution.objective = search.winners.astype(np.int64), search.value
    return solution


def _refuted(ray: np.ndarray) -> Solution:
    proof = Proof(_NO_SHARES, {"good": np.flatnonzero(ray < 0)})
    return Solution(Status.INFEASIBLE, prices=ray, proof=proof)


def _read_warm_start(problem: Packing, options: Options, team: Team) -> InitialPoint | None:
    earlier = options.warm_start
    if earlier is None:
        return None
    goods, bids = problem.bundles.shape
    x, prices = checked_hint(earlier.x, "x", bids), checked_hint(earlier.prices, "prices", goods)
    if earlier.status is Status.INFEASIBLE:
        prices[:] = 0
    penalty = stats_of(earlier).get("penalty")
    penalty = team.max(penalty if isinstance(penalty, float) and penalty > 0 else 0.0)
    return InitialPoint(
        team.broadcast(np.clip(x, problem.lower, problem.upper)), prices, penalty or None
    )
