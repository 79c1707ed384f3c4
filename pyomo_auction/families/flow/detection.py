"""Any network as min-cost flow, or as max flow or shortest path where it is one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mpi_backend.flow.problem import MaxFlow, MinCostFlow, ShortestPath
from mpi_backend.solution import Solution
from pyomo_auction.detection.match import Match
from pyomo_auction.detection.network import Network, allow_for_rounding
from pyomo_auction.detection.proofs import marked
from pyomo_auction.presolve.certificates import farkas_margin
from pyomo_auction.presolve.names import ROOT, SINK, SOURCE, Names
from pyomo_auction.presolve.rounding import SINGLE_EPS, narrowed, tidy


@dataclass(frozen=True, eq=False)
class _Flow:
    """The network's own arcs, then one to or from the root for each inequality."""

    network: Network
    tail: np.ndarray
    head: np.ndarray
    cost: np.ndarray
    lower: np.ndarray
    capacity: np.ndarray
    supply: np.ndarray
    # Where each node and arc is in the model.
    nodes: np.ndarray
    arcs: np.ndarray

    def match(self, problem: Any, kind: str, unit: float = 1.0, scale: float = 1.0) -> Match:
        """`unit` is the potential that a price of 1 stands for."""
        network, program = self.network, self.network.program

        def duals(solution: Solution) -> np.ndarray:
            # The root has no row, so its potential must be 0.
            potential = np.append(solution.prices, 0.0)
            return unit * network.sign * (potential[: network.root] - potential[network.root])

        def farkas(solution: Solution) -> np.ndarray:
            # The rows of a cut add up to the contradiction; the root's side lacks a row.
            inside = marked(solution, "node", network.root + 1)
            cut = network.sign * (inside[:-1] - inside[-1] * _reaches_root(network))
            return max(cut, -cut, key=partial(farkas_margin, program))

        return Match(
            program,
            problem._labelled(
                node=Names.of_rows(program.flat, self.nodes), arc=Names(program.flat, self.arcs)
            ),
            f"{kind} on {problem.nodes:,} nodes and {problem.edges:,} arcs.",
            lambda solution: solution.x[: len(program.columns)],
            duals,
            farkas,
            scale,
            generality=2 if isinstance(problem, MinCostFlow) else 1,
        )


def match(network: Network) -> Match:
    flow = _with_slack_arcs(network)
    return _match_shortest_path(flow) or _match_max_flow(flow) or _match_min_cost(flow)


def _with_slack_arcs(network: Network) -> _Flow:
    program, root = network.program, network.root
    low, high = program.signed_limits(network.sign)
    # The least supply that will do keeps a huge limit out of the root's total.
    supply = np.clip(0.0, low, high) + 0.0
    node = np.flatnonzero(low < high)
    below, above = (low - supply)[node], (high - supply)[node]
    drains = above == 0
    nodes = program.rows
    if len(node) or program.column_size.min(initial=2) < 2 or not root:
        supply, nodes = np.append(supply, _root_supply(network, supply)), np.append(nodes, ROOT)
    return _Flow(
        network,
        tail=np.append(network.tail, np.where(drains, node, root)),
        head=np.append(network.head, np.where(drains, root, node)),
        cost=np.append(program.cost, np.zeros(len(node))),
        lower=np.append(program.lower, np.where(drains, 0.0, below)),
        capacity=np.append(program.upper, np.where(drains, -below, above)),
        supply=supply,
        nodes=nodes,
        arcs=np.append(program.columns, program.row_names(node).indices),
    )


def _reaches_root(network: Network) -> np.ndarray:
    """Marks the rows whose component has an arc to or from the root."""
    program = network.program
    has_exit = ~program.all_in_row(program.column_size[program.matrix.indices] == 2)
    has_exit |= program.row_lower < program.row_upper
    return np.isin(network.component, network.component[has_exit])


def _root_supply(network: Network, supply: np.ndarray) -> np.ndarray:
    """What balances the components that reach the root; mere rounding must not become a demand."""
    counted = _reaches_root(network) & (supply != 0)
    total = np.array([0.0 - math.fsum(supply[counted].tolist())])
    # The nodes must absorb what is dropped here, and the solver lets each miss only by a share.
    error = np.minimum(network.program.error_of(supply), SINGLE_EPS * np.abs(supply))
    return tidy(total, error[counted].sum()) + 0.0


def _match_min_cost(flow: _Flow) -> Match:
    problem = MinCostFlow(
        flow.tail,
        flow.head,
        narrowed(flow.cost),
        narrowed(flow.supply),
        capacity=narrowed(flow.capacity),
        lower=narrowed(flow.lower),
    )
    allow_for_rounding(problem, flow.network.program, flow.supply)
    return flow.match(problem, "Min-cost flow")


def _match_shortest_path(flow: _Flow) -> Match | None:
    ends = np.flatnonzero(flow.supply)
    if len(ends) != 2 or sorted(flow.supply[ends]) != [-1, 1] or flow.lower.any():
        return None
    # A capacity of 1 binds only by limiting the turns round a negative cycle.
    if flow.capacity.min(initial=np.inf) < (1 if flow.cost.min(initial=0) >= 0 else np.inf):
        return None
    target, source = ends[np.argsort(flow.supply[ends])]
    problem = ShortestPath(flow.tail, flow.head, narrowed(flow.cost), source, target)
    return flow.match(problem, "Shortest path")


def _match_max_flow(flow: _Flow) -> Match | None:
    """A circulation that earns one rate for what crosses between one node and the rest.

    That node is split into a source and a sink. It is the root where the model has no rows for
    these two, and an end of the returning arc where it has a variable for the flow's value.
    """
    paid, rate = np.flatnonzero(flow.cost), np.abs(flow.cost).max(initial=0.0)
    if flow.supply.any() or not len(paid) or (np.abs(flow.cost[paid]) != rate).any():
        return None
    # The value of the flow may be left free, since it gains nothing by being negative.
    lower = flow.lower.copy()
    if len(paid) == 1 and flow.cost[paid[0]] < 0:
        lower[paid] = np.maximum(lower[paid], 0.0)
    if lower.any() or flow.capacity.min() < 0:
        return None
    earns, added = flow.cost < 0, len(flow.supply)
    for added_is_source in (True, False):
        at_tail = earns == added_is_source
        split = np.where(at_tail, flow.tail, flow.head)[paid]
        if (split == split[0]).all():
            tail, head = flow.tail.copy(), flow.head.copy()
            tail[paid[at_tail[paid]]] = head[paid[~at_tail[paid]]] = added
            ends = (added, split[0]) if added_is_source else (split[0], added)
            problem = MaxFlow(tail, head, narrowed(flow.capacity), *ends)
            nodes = np.append(flow.nodes, ROOT)
            for end, name in zip(ends, (SOURCE, SINK), strict=True):
                if nodes[end] == ROOT:
                    nodes[end] = name
            return replace(flow, nodes=nodes).match(problem, "Max flow", unit=rate, scale=-rate)
    return None
