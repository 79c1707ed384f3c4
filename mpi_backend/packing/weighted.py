"""The factor of AD³ for a good with quantities: need <= quantities . x <= stock, 0 <= x <= 1.

Each edge's penalty is its good's times its quantity. In that norm the projection still lowers all
edges of a good by one threshold, and clips them to 0..1; the quantities only weigh the sums. The
amount sold is piecewise linear in the threshold but not convex, so Newton's steps are kept within
a bracket. Layout, restarts and the rest of the iteration are those of kernels.py.

Cominetti et al., "A Newton's Method for the Continuous Quadratic Knapsack Problem", 2014.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel, row
from mpi_backend.jit.lanes import (
    WIDTH,
    any_greater,
    gather,
    load,
    maximum,
    minimum,
    scatter_add,
    spread,
    store,
    where_below,
)
from mpi_backend.packing.kernels import BIDS, BLOCKS, FactorGraph, Factors
from mpi_backend.packing.matrix import WeightedMatrix
from mpi_backend.packing.tuning import PROJECTION_ROUNDINGS, PROJECTION_STEPS
from mpi_backend.team.summing import SharedSums, add_up, sum_under_way


class Weights(NamedTuple):
    """What `Factors` lacks, in its layout and precision."""

    quantity: np.ndarray  # per edge; 0 for padding
    need: np.ndarray  # per lane; -inf for none
    stock: np.ndarray  # per lane
    tolerance: np.ndarray  # one number: the fraction of a load that a projection may miss


def weights_for(factors: Factors, matrix: WeightedMatrix, demand: np.ndarray) -> Weights:
    graph, dtype, degree = factors.graph, factors.edge.dtype, np.diff(matrix.bids_on.start)
    lanes, epsilon = np.flatnonzero(graph.good >= 0), float(np.finfo(dtype).eps)
    goods, quantity = graph.good[lanes], np.zeros(len(factors.edge), dtype)
    _lay_out(graph, matrix, quantity)
    # A need that the rounded sum of all bids misses would send the threshold to minus infinity.
    within_reach = np.minimum(matrix.need, demand * (1 - epsilon * degree).clip(0.5))
    need, stock = (np.full(len(graph.good), limit, dtype) for limit in (-np.inf, np.inf))
    need[lanes] = np.where(matrix.must_sell, within_reach, -np.inf)[goods]
    stock[lanes] = matrix.stock[goods]
    return Weights(quantity, need, stock, np.array([PROJECTION_ROUNDINGS * epsilon], dtype))


@kernel
def _lay_out(graph: FactorGraph, matrix: WeightedMatrix, quantity: np.ndarray) -> None:
    for lane in range(graph.size[BLOCKS] * WIDTH):
        if graph.good[lane] >= 0:
            edge = graph.start[lane // WIDTH] + lane % WIDTH
            for value in row(matrix.quantities_on, graph.good[lane]):
                quantity[edge] = value
                edge += WIDTH


@kernel
def iterate(factors: Factors, weights: Weights, first_step: int, last_step: int) -> None:
    share, total = factors.share, factors.total
    for step in range(first_step, last_step):
        for bid in range(factors.graph.size[BIDS]):
            share[bid] = min(
                max(total[bid] * factors.weight[bid] + factors.scaled_price[bid], 0), 1
            )
            total[bid] = 0
        for block in range(factors.graph.size[BLOCKS]):
            _solve_block(factors, weights, block, step)


@kernel
def iterate_together(
    factors: Factors, weights: Weights, sums: SharedSums, first_step: int, last_step: int
) -> int:
    for step in range(first_step, last_step):
        if not sum_under_way(sums):
            iterate(factors, weights, step, step + 1)
        if not add_up(sums, factors.total):
            return step
    return last_step


@helper
def _solve_block(factors: Factors, weights: Weights, block: int, step: int) -> None:
    graph, edge, lane = factors.graph, factors.edge, block * WIDTH
    first, last = graph.start[block], graph.start[block + 1]
    zero, one, anchor_weight = spread(0.0, edge), spread(1.0, edge), spread(1 / (step + 1), edge)
    for at in range(first, last, WIDTH):
        share = gather(factors.share, graph.bid, at)
        reflected = (one - anchor_weight) * (share + share - load(edge, at))
        store(edge, at, reflected + anchor_weight * load(factors.anchor, at))

    threshold = _find_threshold(edge, weights, first, last, lane, load(factors.threshold, lane))
    store(factors.threshold, lane, threshold)

    penalty = load(factors.relative_penalty, lane)
    for at in range(first, last, WIDTH):
        value = load(edge, at)
        copy = minimum(maximum(value - threshold, zero), one)
        value = copy + copy - value
        store(edge, at, value)
        scatter_add(factors.total, graph.bid, at, penalty * load(weights.quantity, at) * value)


@helper
def _find_threshold(
    edge: np.ndarray, weights: Weights, first: int, last: int, lane: int, threshold: Any
) -> Any:
    """A positive threshold sells the stock, a negative one the need, and zero anything between."""
    zero, one, half = spread(0.0, edge), spread(1.0, edge), spread(0.5, edge)
    need, stock = load(weights.need, lane), load(weights.stock, lane)
    low, high, reach = spread(-np.inf, edge), spread(np.inf, edge), one
    for _ in range(PROJECTION_STEPS):
        sold, slope = zero, zero
        for at in range(first, last, WIDTH):
            quantity, excess = load(weights.quantity, at), load(edge, at) - threshold
            quantity = where_below(zero, excess, quantity, zero)
            sold = sold + quantity * minimum(excess, one)
            slope = slope + where_below(excess, one, quantity, zero)
        over = sold - where_below(threshold, zero, need, stock)
        under = where_below(zero, threshold, stock, need) - sold
        miss = maximum(over, under)
        noise = sold + slope * maximum(threshold, zero - threshold)
        noise = noise * spread(weights.tolerance[0], edge)
        if not any_greater(miss, noise):
            break

        low = where_below(zero, over, threshold, low)
        high = where_below(zero, under, threshold, high)
        # Where the amount sold is flat, the steps double until they bracket the threshold.
        slope = where_below(zero, slope, slope, miss / reach)
        to_stock, to_need = threshold + (sold - stock) / slope, threshold + (sold - need) / slope
        newton = maximum(to_stock, minimum(to_need, zero))
        newton = minimum(maximum(newton, threshold - reach), threshold + reach)
        middle = half * (low + high)
        newton = where_below(low, newton, where_below(newton, high, newton, middle), middle)
        # A step below the threshold's own rounding leaves the bracket open, with no middle.
        newton = where_below(low, newton, where_below(newton, high, newton, threshold), threshold)
        threshold = where_below(noise, miss, newton, threshold)
        reach = maximum(reach + reach, half * maximum(threshold, zero - threshold))
    return threshold
