"""Epsilon-relaxation with scaling, for convex costs on a network with gains.

No residual arc has a reduced cost below -epsilon. A node with a surplus pushes it along arcs below
-epsilon / 2, and raises its potential when it has none. A surplus that meets a cycle of such arcs
is absorbed by it, or saturates one of them. Pushing a surplus never makes a deficit, so a phase
clears all surpluses and then, with every sign reversed, all deficits.

Lines and squares are taken as they are. With other curves, each phase runs on their secants, whose
slopes differ by about epsilon near the flows that the curves would choose at its first potentials.

The method would not end on an infeasible problem. So a node keeps its excess once its potential
reaches a penalty, as if it had an artificial arc, and each phase has a budget of work.

Tseng and Bertsekas, "An epsilon-relaxation method for separable convex cost generalized network
flow problems", 2000.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpi_backend.generalized import tuning
from mpi_backend.generalized.form import Form
from mpi_backend.generalized.incidence import Incidence, incidence
from mpi_backend.generalized.linearisation import linearised
from mpi_backend.generalized.marginals import marginal_costs, responses
from mpi_backend.generalized.tuning import MIN_CYCLE_SEARCH, PUSH_WORK
from mpi_backend.jit import helper, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.structures.queue import Queue, dequeue, enqueue, queue_length

# The columns of an arc's record, which a push reads from one place in memory.
_UPPER, _LOWER, _FLOW, _COST, _CURVATURE, _GAIN = range(6)


class _Network(NamedTuple):
    """While deficits are cleared, all flows, costs and potentials have their signs reversed."""

    arcs: np.ndarray
    # By slot, for a unit that leaves the node: its gain, and its marginal cost or inf.
    gain: np.ndarray
    cost: np.ndarray
    potential: np.ndarray


class _Nodes(NamedTuple):
    excess: np.ndarray
    tolerance: np.ndarray
    # The slot at which the search for an admissible arc goes on.
    current: np.ndarray
    # How many pushes the excess has come since a potential last rose.
    hops: np.ndarray


def relax(
    form: Form, monitor: Monitor, lists: Incidence | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Yield each phase's flows, potentials and work, until a price war or the limit of rounding."""
    x, price = np.clip(0.0, form.lower, form.upper), np.zeros(len(form.supply))
    # A flow that few arcs will exceed: all the supply, or else a typical capacity.
    reach = np.abs(form.balance(x)[0]).sum() or _quantile(form.upper - form.lower, 0.5)
    costs = marginal_costs(form, np.clip(reach / len(price), form.lower, form.upper), form.cost)
    costs = costs[np.isfinite(costs)]
    # Not the largest cost, which may be a penalty that is never paid.
    typical, penalty = _quantile(np.abs(costs), tuning.TYPICAL_QUANTILE), penalty_of(costs)
    epsilon, has_started = tuning.FIRST_EPSILON * typical, False
    while tuning.LAST_EPSILON * typical < epsilon < penalty:
        # Saturating an arc must move a finite amount.
        limit = reach + 2 * np.abs(x).max(initial=0)
        side = form.having(lower=form.lower.clip(-limit), upper=form.upper.clip(None, limit))
        origin = None
        if form.curve.max(initial=-1) >= 0:
            side, x, origin = _on_secants(side, x, price, epsilon)
        slots = lists or incidence(side)
        budget = tuning.PHASE_WORK * (len(slots.arc) + len(price))
        x, work = _restore_slackness(side, x, price, epsilon), 0
        for _ in range(2):
            work += _clear_surpluses(
                side, slots, x, price, epsilon, penalty, budget - work, monitor
            )
            side = side.having(
                cost=-side.cost, lower=-side.upper, upper=-side.lower, supply=-side.supply
            )
            x, price = -x, -price
        if origin is not None:
            x = np.bincount(origin, x).clip(form.lower, form.upper)
        monitor.iterations += 1
        if work < budget and np.isfinite(x).all():
            yield x, price.copy(), work
            epsilon, has_started = epsilon / tuning.EPSILON_FACTOR, True
        elif has_started:
            return
        else:
            epsilon *= tuning.EPSILON_GROWTH


def _on_secants(
    form: Form, x: np.ndarray, price: np.ndarray, epsilon: float
) -> tuple[Form, np.ndarray, np.ndarray]:
    tilted = (form.having(cost=form.cost + k * epsilon) for k in tuning.SECANT_SLOPES)
    points = [responses(each, x, price) for each in tilted]
    # All bounds are finite, so no asymptote is asked for.
    return linearised(form, x, [x, *points], (form.cost, form.cost))


def penalty_of(costs: np.ndarray) -> float:
    """A cost for a unit of excess that few feasible problems will find worth paying."""
    return tuning.PENALTY * float(np.abs(costs).max(initial=0) or 1.0)


def _quantile(sizes: np.ndarray, share: float) -> float:
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(np.quantile(sizes, share)) if len(sizes) else 1.0


@np.errstate(divide="ignore", invalid="ignore")
def _restore_slackness(form: Form, x: np.ndarray, price: np.ndarray, epsilon: float) -> np.ndarray:
    """Give each arc whose reduced cost is beyond epsilon its best flow at these potentials."""
    reduced = form.cost + 2 * form.quadratic * x - form.tension(price)
    best = (x - reduced / (2 * form.quadratic)).clip(form.lower, form.upper)
    return np.where((reduced < -epsilon) | (reduced > epsilon * form.gain), best, x)


def _clear_surpluses(
    form: Form,
    lists: Incidence,
    x: np.ndarray,
    price: np.ndarray,
    epsilon: float,
    penalty: float,
    budget: int,
    monitor: Monitor,
) -> int:
    """Change `x` and `price`. Returns the work, which is below the budget if no surplus is left."""
    excess, throughput = form.balance(x)
    tolerance = tuning.BALANCE_ROUNDING * (throughput + throughput.mean())
    tolerance[-1] = np.inf
    nodes = _Nodes(excess, tolerance, lists.start[:-1].copy(), np.zeros(len(excess), np.int64))
    arcs = np.column_stack([form.upper, form.lower, x, form.cost, 2 * form.quadratic, form.gain])
    network = _Network(arcs, np.empty(len(lists.arc)), np.empty(len(lists.arc)), price)
    _price_slots(network, lists.slot)
    queue, work = Queue.of(np.flatnonzero(excess > tolerance), len(excess)), 0
    while queue.waiting and work < budget:
        monitor.check()
        most = min(budget - work, tuning.WORK_PER_CALL)
        work += _discharge(network, lists, nodes, queue, epsilon, penalty, most)
    x[:] = arcs[:, _FLOW]
    return work


@kernel
def _price_slots(network: _Network, slot: np.ndarray) -> None:
    arcs = network.arcs
    for a in range(len(arcs)):
        if arcs[a, _LOWER] < arcs[a, _UPPER]:
            network.gain[slot[2 * a]], network.gain[slot[2 * a + 1]] = (
                arcs[a, _GAIN],
                1 / arcs[a, _GAIN],
            )
            _set_costs(arcs, network.cost, slot, uint32(a))


@helper
def _set_costs(arcs: np.ndarray, cost: np.ndarray, slot: np.ndarray, a: int) -> None:
    x = arcs[a, _FLOW]
    slope = arcs[a, _COST] + arcs[a, _CURVATURE] * x
    cost[uint32(slot[2 * a])] = slope if x < arcs[a, _UPPER] else math.inf
    cost[uint32(slot[2 * a + 1])] = -slope / arcs[a, _GAIN] if x > arcs[a, _LOWER] else math.inf


@helper
def _offer(network: _Network, target: np.ndarray, slot: int) -> float:
    """The potential at which a slot's reduced cost is 0."""
    place = uint32(slot)
    return network.cost[place] + network.gain[place] * network.potential[uint32(target[place])]


@helper
def _push_limit(arcs: np.ndarray, arc: int, violation: float) -> tuple[float, float]:
    """The flow at which a residual arc stops paying, and what leaves its origin for each unit."""
    a = uint32(arc >> 1)
    rate = -arcs[a, _GAIN] if arc & 1 else 1.0
    # A price rise need not make a loop admissible, since it raises both ends.
    best = arcs[a, _FLOW] + (violation * rate / arcs[a, _CURVATURE] if violation > 0 else 0.0)
    return min(max(best, arcs[a, _LOWER]), arcs[a, _UPPER]), rate


@kernel
def _discharge(
    network: _Network,
    lists: Incidence,
    nodes: _Nodes,
    queue: Queue,
    epsilon: float,
    penalty: float,
    most: int,
) -> int:
    """Clear the surplus of the nodes in the queue, for about `most` work; returns the work."""
    work, arcs, potential, excess = 0, network.arcs, network.potential, nodes.excess
    while queue_length(queue) and work < most:
        node = uint32(dequeue(queue))
        while excess[node] > nodes.tolerance[node]:
            work += _find_admissible(network, lists, nodes, node, epsilon) + PUSH_WORK
            if potential[node] > penalty:
                potential[node], excess[node] = penalty, 0.0
                break
            amount, length, hops = excess[node], 1, nodes.hops[node]
            # A search at each power of two costs no more than the pushes before it.
            if hops >= MIN_CYCLE_SEARCH and not hops & (hops - 1):
                amount, length = _cycle_through(network, lists, nodes, node, epsilon)
                work += hops
            sender = node
            for _ in range(length):
                slot = nodes.current[sender]
                arc, target = lists.arc[slot], uint32(lists.target[slot])
                a = uint32(arc >> 1)
                x, rate = _push_limit(
                    arcs, arc, potential[sender] - _offer(network, lists.target, slot)
                )
                capacity = (x - arcs[a, _FLOW]) * rate
                arcs[a, _FLOW] = arcs[a, _FLOW] + amount / rate if amount < capacity else x
                _set_costs(arcs, network.cost, lists.slot, a)
                excess[sender] -= min(amount, capacity)
                amount = min(amount, capacity) * network.gain[slot]
                excess[target] += amount
                nodes.hops[target] = hops + 1 if length == 1 else 0
                if excess[target] > nodes.tolerance[target]:
                    enqueue(queue, target)
                sender = target
            if work >= most:
                enqueue(queue, node)
                break
    return work


@helper
def _find_admissible(
    network: _Network, lists: Incidence, nodes: _Nodes, node: int, epsilon: float
) -> int:
    """Make an admissible arc current, raising the potential if need be; returns the work."""
    first, stop, begin = lists.start[node], lists.start[node + 1], nodes.current[node]
    limit = network.potential[node] - epsilon / 2
    for slot in range(begin, stop):
        if _offer(network, lists.target, slot) < limit:
            nodes.current[node] = slot
            return slot - begin
    least, best = math.inf, first
    for slot in range(first, stop):
        offer = _offer(network, lists.target, slot)
        least, best = offer if offer < least else least, slot if offer < least else best
    if least >= limit:
        network.potential[node], nodes.hops[node] = least + epsilon, 0
    nodes.current[node] = best
    return 2 * stop - begin - first


@helper
def _cycle_through(
    network: _Network, lists: Incidence, nodes: _Nodes, first: int, epsilon: float
) -> tuple[float, int]:
    """What to send round a cycle of admissible current arcs, and its length; else one push."""
    node, gain, amount = first, 1.0, math.inf
    for length in range(1, nodes.hops[first] + 1):
        slot = nodes.current[node]
        if node == len(nodes.excess) - 1 or slot == lists.start[node + 1]:
            break
        violation = network.potential[node] - _offer(network, lists.target, slot)
        if not violation > epsilon / 2:
            break
        x, rate = _push_limit(network.arcs, lists.arc[slot], violation)
        amount = min(amount, (x - network.arcs[lists.arc[slot] >> 1, _FLOW]) * rate / gain)
        node, gain = uint32(lists.target[slot]), gain * network.gain[slot]
        if node == first:
            return min(amount, nodes.excess[first] / (1 - gain)) if gain < 1 else amount, length
    return nodes.excess[first], 1
