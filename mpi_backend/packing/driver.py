"""Solves a `Packing` on any team, and states the result."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps
from mpi_backend.packing.market import market_of
from mpi_backend.packing.problem import Packing
from mpi_backend.packing.relaxation import Relaxation, Start
from mpi_backend.packing.searches import search_class
from mpi_backend.packing.working_set import own_goods
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import Team
from mpi_backend.team.agreement import require_same
from mpi_backend.verification.checks import checked_hint

_IN_PART = "goods {good} cannot all be sold exactly once, even to bids accepted in part"
_WHOLE = "goods {good} cannot all be sold exactly once to whole bids"


def solve(problem: Packing, options: Options, team: Team, monitor: Monitor) -> Solution:
    if options.sharded:
        require_same(team, [problem.price, problem.integer], "prices of bids")
    find = _find_winners if problem.integer else _relax
    return find(problem, _read_warm_start(problem, options, team), options, team, monitor)


def _relax(
    problem: Packing, start: Start | None, options: Options, team: Team, monitor: Monitor
) -> Solution:
    first, last = 0, problem.bundles.shape[0]
    if not options.sharded:
        first, last = own_goods(problem.bundles.indptr, team)

    def collect(per_good: np.ndarray) -> np.ndarray:
        return per_good if options.sharded else team.concatenate(per_good)

    relaxation = Relaxation(market_of(problem, first, last), team)
    if start is not None:
        relaxation.start_from(start._replace(prices=start.prices[first:last]))
    # One epoch at a time, to report on each.
    while not (status := relaxation.run(options, monitor, budget=1)):
        monitor.report(relaxation.objective, relaxation.bound)
    if relaxation.farkas is not None:
        return _refuted(collect(relaxation.farkas))
    prices, _, bound = relaxation.dual_prices()
    stats = {
        "penalty": relaxation.unit,
        "edges_visited": relaxation.edges_visited,
        "feasibility_tolerance": gaps.FEASIBILITY_TOLERANCE if relaxation.partitioning else 0.0,
    }
    x, objective = relaxation.best_x, relaxation.objective
    return Solution(status, objective, bound, x, collect(prices), stats=stats)


def _find_winners(
    problem: Packing, start: Start | None, options: Options, team: Team, monitor: Monitor
) -> Solution:
    kind = search_class(sharded=options.sharded and team.size > 1)
    search = kind(market_of(problem), start, options, team, monitor)
    status, root = search.run(), search.root
    if root.farkas is not None:
        return _refuted(root.farkas)
    stats = {"nodes": search.nodes, "work": search.work}
    if status is Status.INFEASIBLE:
        return Solution(status, proof=Proof(_WHOLE, {"good": problem.exactly_one}), stats=stats)
    solution = Solution(status, bound=search.bound, prices=root.prices, stats=stats)
    solution.stats.update(penalty=root.unit, price_bound=root.price_bound)
    if search.value > -math.inf:
        solution.x, solution.objective = search.winners.astype(np.int64), search.value
    return solution


def _refuted(ray: np.ndarray) -> Solution:
    proof = Proof(_IN_PART, {"good": np.flatnonzero(ray < 0)})
    return Solution(Status.INFEASIBLE, prices=ray, proof=proof)


def _read_warm_start(problem: Packing, options: Options, team: Team) -> Start | None:
    earlier = options.warm_start
    if earlier is None:
        return None
    goods, bids = problem.bundles.shape
    x, prices = checked_hint(earlier.x, "x", bids), checked_hint(earlier.prices, "prices", goods)
    if earlier.status is Status.INFEASIBLE:
        prices[:] = 0
    unit = earlier.stats.get("penalty")
    unit = team.max(unit if isinstance(unit, float) and unit > 0 else 0.0)
    return Start(team.broadcast(np.clip(x, 0, 1)), prices, unit or None)
