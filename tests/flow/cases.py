"""Random awkward network problems, and their optima by other means."""

import itertools
from fractions import Fraction

import networkx as nx
import numpy as np
from scipy import sparse

import pyomo_auction as pa


def awkward_costs(rng, shape, signed=True):
    """Ties, fractions, extreme scales and big-Ms."""
    kind = rng.integers(9)
    low = -1 if signed and rng.random() < 0.4 else 0
    if kind == 0:
        return rng.integers(3 * low, 3, shape)
    if kind == 1:
        return rng.integers(1000 * low, 1000, shape)
    if kind == 2:
        return rng.integers(10 * low, 30, shape) / 8
    if kind == 3:
        return rng.integers(0, 10, shape) + rng.integers(low, 2, shape) * 2**59
    cost = rng.uniform(low, 1, shape)
    if kind == 4:
        return cost * 10.0 ** rng.integers(-200, 200)
    if kind == 5:
        return cost * 10.0 ** rng.integers(-12, 12, shape)
    if kind == 6:
        return np.where(rng.random(shape) < rng.random(), 10.0 ** rng.integers(6, 40), cost)
    if kind == 7:
        return np.round(rng.random(shape), 1)
    return cost


def exact(value):
    return Fraction(value.item() if hasattr(value, "item") else value)


def exact_min_cost(nodes, arcs, supply):
    """Network simplex on integers of any size. An arc is (tail, head, cost, lower, capacity)."""
    scale = max([exact(arc[2]).denominator for arc in arcs], default=1)
    graph, supply, fixed = nx.MultiDiGraph(), [int(s) for s in supply], 0
    graph.add_nodes_from(range(nodes))
    # Wide enough never to bind, unless a cycle gains without end.
    wide = 10**9
    for tail, head, cost, lower, capacity in arcs:
        weight = int(exact(cost) * scale)
        lower, capacity = int(max(lower, -wide)), int(min(capacity, wide))
        supply[tail] -= lower
        supply[head] += lower
        fixed += lower * weight
        graph.add_edge(int(tail), int(head), weight=weight, capacity=capacity - lower)
    nx.set_node_attributes(graph, {node: -s for node, s in enumerate(supply)}, "demand")
    try:
        return Fraction(nx.network_simplex(graph)[0] + fixed, scale)
    except nx.NetworkXUnfeasible:
        return None


def assert_optimal(solution, optimum, used):
    assert solution.status == "optimal"
    if isinstance(solution.objective, int):
        assert solution.objective == optimum
    assert abs(exact(solution.objective) - optimum) <= 1e-9 * used


def in_any_form(rng, cost, allowed, forbidden=np.inf):
    if rng.random() < 0.4 or (cost.dtype.kind == "i" and not allowed.all()):
        return sparse.csr_array((cost[allowed], np.nonzero(allowed)), shape=cost.shape)
    dense = cost if allowed.all() else np.where(allowed, cost, forbidden)
    return np.asfortranarray(dense) if rng.random() < 0.3 else dense


def random_pattern(rng, shape):
    return rng.random(shape) < rng.choice([1, 1, 0.7, 0.3])


def by_both_methods(check):
    """Left to itself, a small problem would never reach the auction."""

    def checked(*arguments, **options):
        check(*arguments, **options)
        return check(*arguments, **{"method": "auction"} | options)

    return checked


@by_both_methods
def check_assignment(seed, most=12, **options):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(0, most))
    columns = rows if rng.random() < 0.4 else int(rng.integers(0, most))
    sign = -1 if rng.random() < 0.3 else 1
    cost, allowed = awkward_costs(rng, (rows, columns)), random_pattern(rng, (rows, columns))
    out = rng.choice(cost.ravel(), rows) if cost.size and rng.random() < 0.3 else None
    problem = pa.Assignment(
        in_any_form(rng, sign * cost, allowed, sign * np.inf),
        maximize=sign < 0,
        unassigned_cost=None if out is None else sign * out,
    )
    root = rows + columns
    arcs = [(i, rows + j, cost[i, j], 0, 1) for i, j in np.argwhere(allowed)]
    if out is not None or rows > columns:
        arcs += [(i, root, 0 if out is None else out[i], 0, 1) for i in range(rows)]
    if out is not None or rows < columns:
        arcs += [(root, rows + j, 0, 0, 1) for j in range(columns)]
    optimum = exact_min_cost(root + 1, arcs, [1] * rows + [-1] * columns + [columns - rows])
    solution = pa.solve(problem, **options)
    pa.verify(problem, solution)
    if optimum is None:
        assert solution.status == "infeasible"
        return problem, solution
    paid = [
        cost[i, j] if j >= 0 else 0 if out is None else out[i] for i, j in enumerate(solution.x)
    ]
    assert_optimal(solution, sign * optimum, sum(abs(exact(c)) for c in paid))
    return problem, solution


def some_unit(rng):
    """Masses are integers times this, so that the true totals balance."""
    return [1, 1, 1.0, 0.1, 1 / 3, 1e-9 / 7, 1e6 / 7][rng.integers(7)]


@by_both_methods
def check_transport(seed, most=10, **options):
    rng = np.random.default_rng(seed)
    sources, sinks = (int(size) for size in rng.integers(1, most, 2))
    cost, allowed = awkward_costs(rng, (sources, sinks)), random_pattern(rng, (sources, sinks))
    plan = rng.integers(0, 20, cost.shape) * (rng.random(cost.shape) < 0.5)
    supply, demand = plan.sum(axis=1), plan.sum(axis=0)
    supply += rng.integers(0, 9, sources) * (rng.random() < 0.5)
    demand[0] += rng.random() < 0.1
    unit, root = some_unit(rng), sources + sinks
    problem = pa.Transport(supply * unit, demand * unit, in_any_form(rng, cost, allowed))
    arcs = [(i, sources + j, cost[i, j], 0, np.inf) for i, j in np.argwhere(allowed)]
    arcs += [(i, root, 0, 0, np.inf) for i in range(sources)]
    optimum = exact_min_cost(root + 1, arcs, [*supply, *-demand, demand.sum() - supply.sum()])
    solution = pa.solve(problem, **options)
    pa.verify(problem, solution)
    if optimum is None:
        assert solution.status == "infeasible"
    else:
        assert solution.status == "optimal"
        used = (np.abs(1.0 * cost) * solution.x.toarray()).sum()
        assert_optimal(solution, optimum * exact(unit).limit_denominator(10**12), used)
    return problem, solution


def random_arcs(rng, most):
    nodes = int(rng.integers(2, most))
    return nodes, *rng.integers(0, nodes, (2, rng.integers(1, 5 * nodes)))


def check_min_cost_flow(seed, most=10, **options):
    rng = np.random.default_rng(seed)
    nodes, tail, head = random_arcs(rng, most)
    cost, flow = awkward_costs(rng, len(tail)), rng.integers(0, 9, len(tail))
    lower = np.where(rng.random(len(tail)) < 0.2, flow - rng.integers(0, 12, len(tail)), 0.0)
    capacity = flow + rng.integers(0, 6, len(tail)) * 1.0
    capacity[rng.random(len(tail)) < rng.choice([0, 0.3, 1])] = rng.choice([np.inf, 10**7])
    lower[rng.random(len(tail)) < rng.choice([0, 0, 0.1])] = -np.inf
    supply = np.bincount(tail, flow, nodes) - np.bincount(head, flow, nodes)
    if rng.random() < 0.2:
        supply[:2] += rng.integers(1, 20) * np.array([1, -1]) + [0, rng.random() < 0.2]
    unit = some_unit(rng)
    problem = pa.MinCostFlow(
        tail, head, cost, supply * unit, capacity=capacity * unit, lower=lower * unit
    )
    optimum = exact_min_cost(
        nodes, list(zip(tail, head, cost, lower, capacity, strict=True)), supply
    )
    solution = pa.solve(problem, **options)
    pa.verify(problem, solution)
    if optimum is None:
        assert solution.status == "infeasible"
    elif solution.status != "unbounded":
        assert solution.status == "optimal"
        # Costs that cancel round a cycle but for rounding count as cancelling.
        endless = 1e-6 * 10**9 * unit * (np.isinf(lower).any() and np.isinf(capacity).any())
        used = np.abs(1.0 * cost) @ np.abs(solution.x) + endless * (np.abs(cost).max() <= 1)
        # The oracle's masses are exact. Rounded ones can leave room for a trace of flow that earns.
        is_trace = np.abs(solution.x) < 1e-15 * np.abs(solution.x).max(initial=0)
        used -= 1e9 * (1.0 * cost * solution.x)[is_trace].clip(max=0).sum()
        assert_optimal(solution, optimum * exact(unit).limit_denominator(10**12), used)
    return problem, solution


def check_max_flow(seed, most=9, **options):
    rng = np.random.default_rng(seed)
    nodes, tail, head = random_arcs(rng, most)
    capacity = awkward_costs(rng, len(tail), signed=False)
    if capacity.dtype.kind == "i":
        capacity = capacity % 2**59 + capacity // 2**59 * 2**54
    elif rng.random() < 0.3:
        capacity[rng.random(len(tail)) < 0.3] = np.inf
    problem = pa.MaxFlow(tail, head, capacity, 0, nodes - 1)
    cuts = []
    for middle in itertools.product((True, False), repeat=nodes - 2):
        side = np.array([True, *middle, False])
        cuts.append(sum(capacity[side[tail] & ~side[head]].tolist()))
    solution = pa.solve(problem, **options)
    pa.verify(problem, solution)
    if min(cuts) == np.inf:
        assert solution.status == "unbounded"
    else:
        assert_optimal(solution, exact(min(cuts)), min(cuts))
    return problem, solution


def check_shortest_path(seed, most=14, **options):
    rng = np.random.default_rng(seed)
    nodes, tail, head = random_arcs(rng, most)
    length = awkward_costs(rng, len(tail), signed=rng.random() < 0.3)
    if rng.random() < 0.3:
        tail, head = np.minimum(tail, head), np.maximum(tail, head)
    problem = pa.ShortestPath(tail, head, length, 0, nodes - 1)
    arcs = [(t, h, c, 0, np.inf) for t, h, c in zip(tail, head, length, strict=True)]
    optimum = exact_min_cost(nodes, arcs, [1] + [0] * (nodes - 2) + [-1])
    solution = pa.solve(problem, **options)
    pa.verify(problem, solution)
    if optimum is None:
        assert solution.status == "infeasible"
    elif solution.status != "unbounded":
        assert set(solution.x) <= {0, 1}
        assert_optimal(solution, optimum, np.abs(1.0 * length) @ solution.x)
    return problem, solution


CHECKS = {
    "assignment": check_assignment,
    "transport": check_transport,
    "min_cost_flow": check_min_cost_flow,
    "max_flow": check_max_flow,
    "shortest_path": check_shortest_path,
}
