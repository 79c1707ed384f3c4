"""Epsilon-relaxation with scaling, for separable convex costs on a network with gains.

No residual arc has a reduced cost below -epsilon. A node with a surplus pushes it along arcs below
-epsilon / 2, and raises its potential when it has none. A surplus that meets a cycle of such arcs
is absorbed by it, or saturates one of them. Pushing a surplus never makes a deficit, so a phase
clears all surpluses and then, with every sign reversed, all deficits.

The method as published does not end on an infeasible problem. Here a node keeps its excess once its
potential reaches a penalty, as if it had an artificial arc, and each phase has a budget of work.

Tseng and Bertsekas, "An epsilon-relaxation method for separable convex cost generalized network
flow problems", 2000.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpi_backend.convex.slopes import minimiser, slope_at
from mpi_backend.generalized import linear_tuning as tuning
from mpi_backend.generalized.form import Form
from mpi_backend.generalized.incidence import Incidence, balance
from mpi_backend.generalized.linear_tuning import MIN_CYCLE_SEARCH, PUSH_WORK
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.structures.queue import Queue, dequeue, enqueue, queue_length


class _Phase(NamedTuple):
    epsilon: float
    # No potential rises above this.
    penalty: float
    # 1 while surpluses are cleared, and -1 for deficits.
    sign: float = 1.0


class _State(NamedTuple):
    """`potential`, `excess` and `cost` have the sign of the excess that is being cleared."""

    flow: np.ndarray
    # By slot, for a unit that leaves the node: its gain, and its marginal cost or inf.
    gain: np.ndarray
    cost: np.ndarray
    # By node.
    potential: np.ndarray
    excess: np.ndarray
    tolerance: np.ndarray
    current: np.ndarray
    # By node: how many pushes its excess has come since a potential last rose.
    hops: np.ndarray


def relax(
    form: Form, lists: Incidence, monitor: Monitor
) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Yield each phase's flows, potentials and work, until a price war or the limit of rounding."""
    nodes = len(form.supply)
    x = np.clip(0.0, form.lower, form.upper)
    gain = form.gain[lists.arc >> 1]
    np.reciprocal(gain, out=gain, where=(lists.arc & 1).astype(bool))
    floats, counts = np.zeros((3, nodes)), np.zeros((2, nodes), np.int64)
    state = _State(x, gain, np.empty(len(gain)), *floats, *counts)
    reach = _reach(form, x)
    costs = _marginal_costs(form, lists, state, reach / nodes)
    # Not the largest cost, which may be a penalty that is never paid.
    typical, penalty = float(np.quantile(costs, tuning.TYPICAL_QUANTILE)), penalty_of(costs)
    epsilon, has_started = tuning.FIRST_EPSILON * typical, False
    while tuning.LAST_EPSILON * typical < epsilon < penalty:
        # Saturating an arc must move a finite amount.
        limit = reach + 2 * np.abs(x).max(initial=0)
        boxed = form.having(lower=form.lower.clip(-limit), upper=form.upper.clip(None, limit))
        budget = tuning.PHASE_WORK * (len(gain) + nodes)
        work = _run_phase(boxed, lists, state, _Phase(epsilon, penalty), budget, monitor)
        if work < budget and np.isfinite(x).all():
            yield x.copy(), state.potential.copy(), work
            epsilon, has_started = epsilon / tuning.EPSILON_FACTOR, True
        elif has_started:
            return
        else:
            epsilon *= tuning.EPSILON_GROWTH


def penalty_of(costs: np.ndarray) -> float:
    """A cost for a unit of excess that few feasible problems will find worth paying."""
    return tuning.PENALTY * float(np.abs(costs).max(initial=0) or 1.0)


def _reach(form: Form, x: np.ndarray) -> float:
    """A flow that few arcs will exceed: all the supply, or else a typical capacity."""
    width = form.upper - form.lower
    width = width[np.isfinite(width) & (width > 0)]
    return np.abs(balance(form, x)[0]).sum() or (np.median(width) if len(width) else 1.0)


def _marginal_costs(form: Form, lists: Incidence, state: _State, flow: float) -> np.ndarray:
    """The sizes of those that are not 0, at a typical flow."""
    trial = np.clip(flow, form.lower, form.upper)
    _prepare(form, lists, state._replace(flow=trial), 1.0, math.inf)
    sizes = np.abs(state.cost[np.isfinite(state.cost) & (state.cost != 0)])
    return sizes if len(sizes) else np.ones(1)


def _run_phase(
    form: Form, lists: Incidence, state: _State, phase: _Phase, budget: int, monitor: Monitor
) -> int:
    """Returns the work, which is below the budget if the phase has ended."""
    work = 0
    for sign in (1.0, -1.0):
        _prepare(form, lists, state, sign, phase.epsilon if sign > 0 else math.inf)
        excess, throughput = balance(form, state.flow)
        state.excess[:], state.current[:], state.hops[:] = sign * excess, lists.start[:-1], 0
        state.tolerance[:] = tuning.BALANCE_ROUNDING * (throughput + throughput.mean())
        state.tolerance[-1] = math.inf
        queue = Queue.of(np.flatnonzero(state.excess > state.tolerance), len(excess))
        while queue.waiting and work < budget:
            monitor.check()
            most = min(budget - work, tuning.WORK_PER_CALL)
            work += _discharge(form, lists, state, queue, phase._replace(sign=sign), most)
        np.negative(state.potential, out=state.potential)
    monitor.iterations += 1
    return work


@kernel
def _prepare(form: Form, lists: Incidence, state: _State, sign: float, epsilon: float) -> None:
    """Set the marginal costs, and move each flow whose reduced cost is below -epsilon."""
    for a in range(len(state.flow)):
        if form.lower[a] < form.upper[a]:
            _set_flow(form, lists, state, a, state.flow[a], sign)
            tension = _tension(form, state, a)
            forward, backward = uint32(lists.slot[2 * a]), uint32(lists.slot[2 * a + 1])
            if (
                max(tension - state.cost[forward], -tension / form.gain[a] - state.cost[backward])
                > epsilon
            ):
                _set_flow(form, lists, state, a, _best_flow(form, state, a, sign), sign)


@helper
def _tension(form: Form, state: _State, a: int) -> float:
    tail, head = uint32(form.tail[a]), uint32(form.head[a])
    return state.potential[tail] - form.gain[a] * state.potential[head]


@helper
def _best_flow(form: Form, state: _State, a: int, sign: float) -> float:
    """The flow at which the arc's reduced cost is 0, or the bound that comes first."""
    slope, lower, upper = (
        sign * _tension(form, state, a) - form.cost[a],
        form.lower[a],
        form.upper[a],
    )
    if form.curve[a] >= 0:
        return minimiser(form.curves, int64(form.curve[a]), slope, 0.0, lower, upper, state.flow[a])
    if form.quadratic[a]:
        return min(max(slope / (2 * form.quadratic[a]), lower), upper)
    return upper if slope > 0 else lower


@helper
def _set_flow(form: Form, lists: Incidence, state: _State, a: int, x: float, sign: float) -> None:
    right = left = form.cost[a] + 2 * form.quadratic[a] * x
    if form.curve[a] >= 0:
        right += slope_at(form.curves, int64(form.curve[a]), x, 1.0)
        left += slope_at(form.curves, int64(form.curve[a]), x, -1.0)
    more = right if x < form.upper[a] else math.inf
    less = -left if x > form.lower[a] else math.inf
    state.flow[a] = x
    state.cost[uint32(lists.slot[2 * a])] = more if sign > 0 else less
    state.cost[uint32(lists.slot[2 * a + 1])] = (less if sign > 0 else more) / form.gain[a]


@helper
def _offer(lists: Incidence, state: _State, slot: int) -> float:
    """The potential at which a slot's reduced cost is 0."""
    slot = uint32(slot)
    return state.cost[slot] + state.gain[slot] * state.potential[uint32(lists.target[slot])]


@kernel
def _discharge(
    form: Form, lists: Incidence, state: _State, queue: Queue, phase: _Phase, most: int
) -> int:
    """Clear the excess of the nodes in the queue, for about `most` work; returns the work."""
    work, sign, epsilon = 0, phase.sign, phase.epsilon
    while queue_length(queue) and work < most:
        node = int64(dequeue(queue))
        while state.excess[node] > state.tolerance[node] and work < most:
            work += _find_admissible(lists, state, node, epsilon) + PUSH_WORK
            if state.potential[node] > phase.penalty:
                state.potential[node], state.excess[node] = phase.penalty, 0.0
                break
            amount, length, hops = state.excess[node], 1, state.hops[node]
            # A search at each power of two costs no more than the pushes before it.
            if hops >= MIN_CYCLE_SEARCH and not hops & (hops - 1):
                amount, length = _cycle_through(form, lists, state, node, sign, epsilon)
                work += hops
            sender = node
            for _ in range(length):
                target = int64(lists.target[state.current[sender]])
                amount = _push(form, lists, state, sender, amount, sign)
                state.hops[target] = hops + 1 if length == 1 else 0
                if state.excess[target] > state.tolerance[target]:
                    enqueue(queue, target)
                sender = target
        if state.excess[node] > state.tolerance[node]:
            enqueue(queue, node)
    return work


@helper
def _find_admissible(lists: Incidence, state: _State, node: int, epsilon: float) -> int:
    """Make an admissible arc current, raising the potential if need be; returns the work."""
    first, stop, begin = lists.start[node], lists.start[node + 1], state.current[node]
    limit = state.potential[node] - epsilon / 2
    for slot in range(begin, stop):
        if _offer(lists, state, slot) < limit:
            state.current[node] = slot
            return slot - begin
    least, best = math.inf, first
    for slot in range(first, stop):
        offer = _offer(lists, state, slot)
        least, best = offer if offer < least else least, slot if offer < least else best
    if least >= limit:
        state.potential[node], state.hops[node] = least + epsilon, 0
    state.current[node] = best
    return 2 * stop - begin - first


@helper
def _limit(form: Form, state: _State, arc: int, sign: float) -> tuple[float, float]:
    """The flow up to which a residual arc may be pushed, and what leaves its origin per unit."""
    a = arc >> 1
    rate = -sign * form.gain[a] if arc & 1 else sign
    best = _best_flow(form, state, a, sign)
    return best if (best - state.flow[a]) * rate > 0 else state.flow[a], rate


@helper
def _push(
    form: Form, lists: Incidence, state: _State, node: int, amount: float, sign: float
) -> float:
    """Send up to `amount` along the current arc; returns what arrives."""
    slot = state.current[node]
    arc = int64(lists.arc[slot])
    x, rate = _limit(form, state, arc, sign)
    capacity = (x - state.flow[arc >> 1]) * rate
    if amount < capacity:
        x = state.flow[arc >> 1] + amount / rate
    amount = min(amount, capacity)
    _set_flow(form, lists, state, arc >> 1, x, sign)
    state.excess[node] -= amount
    state.excess[lists.target[slot]] += amount * state.gain[slot]
    return amount * state.gain[slot]


@kernel
def _cycle_through(
    form: Form, lists: Incidence, state: _State, first: int, sign: float, epsilon: float
) -> tuple[float, int]:
    """What to send round a cycle of admissible current arcs, and its length; else one push."""
    node, gain, amount = first, 1.0, math.inf
    for length in range(1, state.hops[first] + 1):
        slot = state.current[node]
        if node == len(state.excess) - 1 or slot == lists.start[node + 1]:
            break
        if not _offer(lists, state, slot) < state.potential[node] - epsilon / 2:
            break
        arc = int64(lists.arc[slot])
        x, rate = _limit(form, state, arc, sign)
        amount = min(amount, (x - state.flow[arc >> 1]) * rate / gain)
        node, gain = int64(lists.target[slot]), gain * state.gain[slot]
        if node == first:
            return min(amount, state.excess[first] / (1 - gain)) if gain < 1 else amount, length
    return state.excess[first], 1
