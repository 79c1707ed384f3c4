"""Transport by an auction or from coarse to fine, with column generation as the exact finish.

The problem is to meet every demand within the supplies at least cost. `auction` runs
epsilon-scaling until a few pairs of each row stand out. `master` solves the problem on those as a
min-cost flow, and adds pairs of negative reduced cost until the certificate closes. Where the data
suit `multiscale` better, it takes the auction's place, and seldom leaves the master anything to do.

Bertsekas and Castañón, "The Auction Algorithm for Transportation Problems", 1989.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mpi_backend.flow.units import Units, choose_units, magnitude, relative_tolerance
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.pairs.gap import PlanCertificate
from mpi_backend.pairs.gathering import gathering_pays, solve_gathered
from mpi_backend.solution import Solution, Status, TooWide
from mpi_backend.team import Team
from mpi_backend.transport import tuning
from mpi_backend.transport.auction import TransportAuction
from mpi_backend.transport.certificate import TransportStats, certify_plan, shipments_of, shortfall
from mpi_backend.transport.form import Shipments, Shortage, TransportForm
from mpi_backend.transport.master import RestrictedMaster
from mpi_backend.transport.multiscale import Multiscale
from mpi_backend.transport.problem import Transport
from mpi_backend.transport.sides import TransportSides
from mpi_backend.verification.checks import checked_vector
from mpi_backend.verification.exact import to_float


def solve(problem: Transport, options: Options, team: Team, monitor: Monitor) -> Solution:
    sides = TransportSides(problem, team, sharded=options.sharded)
    # Sums with costs near the largest float overflow. Only the certificate can accept a plan.
    with np.errstate(over="ignore", invalid="ignore"):
        if gathering_pays(sides.rows, options):
            return solve_gathered(
                *(sides.rows, options, monitor),
                lambda rows, *rest: _solve(problem, sides.on(rows), *rest),
            )
        return _solve(problem, sides, options, monitor)


def _solve(
    problem: Transport, sides: TransportSides, options: Options, monitor: Monitor
) -> Solution:
    sides.rows.gather_points()
    form, units = _integer_form(sides)

    def certify(shipped: Shipments, price: np.ndarray) -> PlanCertificate:
        return certify_plan(sides, shipped._replace(amount=units.from_units(shipped.amount)), price)

    auction, multiscale = TransportAuction(form, monitor), Multiscale(form, monitor)
    master: RestrictedMaster | None = None
    certificate, status = None, Status.OPTIMAL

    def state() -> Solution | None:
        """A partial plan will do for a warm start."""
        if master and master.feasible:
            plan, duals = master.feasible, price
        elif (latest := multiscale.answer()) or auction.epsilon:
            plan, duals = latest or (auction.shipments(), auction.prices())
        else:
            return None
        plan = plan._replace(amount=units.from_units(plan.amount))
        return _in_own_terms(sides, plan, np.zeros(sides.rows.shape[0]), duals)

    monitor.keep_state(problem, state)
    try:
        earlier, start = options.warm_start, None
        if earlier and earlier.x is not None:
            start = _resume(sides, units, earlier)
        if start and (options.method == "auction" or not multiscale.beats_start(start[0])):
            shipped, price = start
        elif answer := _approach(auction, multiscale, options):
            (shipped, price), certificate = answer, certify(*answer)
        else:
            shipped, price = auction.shipments(), auction.prices()
        if not (certificate and certificate.closed):
            bid = auction.epsilon and not certificate
            epsilon = auction.epsilon if bid else tuning.FIRST_EPSILON * auction.scan_all(price)
            master = RestrictedMaster(form, auction.lists, shipped, monitor)
            shipped, price, certificate = master.optimise(price, epsilon / tuning.SHRINK, certify)
    except Shortage as shortage:
        return _infeasible(sides, shortage)
    except Stopped as stop:
        answer = (master.feasible, price) if master and master.feasible else multiscale.answer()
        if answer is None:
            return Solution(stop.status)
        (shipped, price), certificate = answer, certify(*answer)
        status = Status.OPTIMAL if certificate.closed else stop.status
    shipped = shipped._replace(amount=units.from_units(shipped.amount))
    solution = _solution(sides, status, shipped, price, certificate)
    tolerance = 0 if sides.integral else 2 * relative_tolerance(sides.precision)
    stats = TransportStats(
        **auction.bidders.stats(),
        core_rounds=master.rounds if master else 0,
        rises=master.relabels if master else 0,
        pivots=multiscale.pivots,
        feasibility_tolerance=tolerance,
    )
    solution.stats.update(stats, method="multiscale" if multiscale.finest else "auction")
    return solution


def _approach(
    auction: TransportAuction, multiscale: Multiscale, options: Options
) -> tuple[Shipments, np.ndarray] | None:
    """Run the method that suits the data. Returns a plan and its prices, unless bids left them."""
    possible = options.method != "auction" and multiscale.applies()
    first = possible and multiscale.beats_auction()
    if not (first and multiscale.run()):
        near = auction.run(even_if_small=options.method == "auction")
        if possible and not (first or near):
            multiscale.run()
    return multiscale.answer()


def _integer_form(sides: TransportSides) -> tuple[TransportForm, Units]:
    # A supply beyond all demand, such as 1e30 for "plenty", would only cost precision.
    plenty = 2 * magnitude(sides.demand)
    ample = sides.supply > plenty
    supply = np.where(ample, 0, sides.supply)
    total = magnitude(supply, sides.demand) + plenty * ample.sum()
    units = choose_units(supply, sides.demand, total=total)
    held = np.where(ample, units.to_units(np.array([plenty])), units.to_units(supply))
    mass, capacity = sides.orient(held, units.to_units(sides.demand))
    tolerance = units.tolerance(np.concatenate(sides.orient(supply, sides.demand)), sides.precision)
    return TransportForm(
        sides.rows, mass, capacity, sides.outside, not sides.transposed, tolerance
    ), units


def _resume(sides: TransportSides, units: Units, earlier: Solution) -> tuple[Shipments, np.ndarray]:
    rows, columns = (sides.rows.unsharded or sides.rows.own).shape
    shape = (columns, rows) if sides.transposed else (rows, columns)
    row, column, amount = shipments_of(sides, earlier.x, shape, "warm_start.x")
    duals = earlier.source_prices if sides.transposed else earlier.prices
    price = -1.0 * checked_vector(duals, "warm_start's prices", sides.rows.shape[1])
    most = sides.demand[sides.orient(row, column)[1]]
    amount, allowed = units.to_units(np.clip(amount, 0, most)), sides.rows.cost_of(row, column)[1]
    price = price.clip(0) if sides.transposed else price
    return Shipments(row[allowed], column[allowed], amount[allowed]), price


def _solution(
    sides: TransportSides,
    status: Status,
    shipped: Shipments,
    price: np.ndarray,
    certificate: PlanCertificate,
) -> Solution:
    least = np.where(np.isfinite(certificate.least), certificate.least, 0.0)
    solution = _in_own_terms(sides, shipped, least, price)
    solution.status, solution.objective = status, certificate.objective
    solution.bound = certificate.gap.bound(certificate.objective)
    return solution


def _in_own_terms(
    sides: TransportSides, shipped: Shipments, least: np.ndarray, price: np.ndarray
) -> Solution:
    exact = price if price.dtype == object else None
    source_prices, prices = sides.orient(least, 0.0 - (price if exact is None else to_float(exact)))
    shape = (len(sides.supply), len(sides.demand))
    plan = sparse.csr_array((shipped.amount, sides.orient(*shipped[:2])), shape=shape)
    return Solution(
        Status.INTERRUPTED,
        x=sides.rows.given_rows(plan),
        prices=prices,
        source_prices=sides.rows.given_rows(source_prices),
        _exact_prices=exact,
    )


def _infeasible(sides: TransportSides, shortage: Shortage) -> Solution:
    lack = shortfall(sides, shortage.wanting, shortage.reached)
    if not lack:
        raise TooWide
    reason = f"the sinks {{sink}} need {lack:.12g} more than their sources {{source}} can supply"
    return Solution(Status.INFEASIBLE, proof=shortage.proof(reason, ("sink", "source"), lack))
