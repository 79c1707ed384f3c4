"""Small random problems with ties, kinks, caps and wild scales, and an independent solver."""

import numpy as np

import pyomo_auction as pa
from pyomo_auction import costs

FAMILIES = ("exponential", "log", "power", "reciprocal", "quadratic", "linear", "piecewise")


def random_problem(seed, *, orders=0, size=8, families=None):
    """A feasible problem, and (family, weight, shift, extra) for each sink."""
    random = np.random.default_rng(seed)
    sources, sinks = random.integers(1, size + 1, 2)
    ties = random.random() < 0.4

    def amounts(count):
        plain = random.integers(1, 4, count) if ties else random.uniform(0.1, 3, count)
        return plain * 10.0 ** np.rint(random.uniform(-orders / 2, orders / 2, count))

    linked = random.random((sources, sinks)) < random.uniform(0.5, 5) / sinks
    linked[np.arange(sources), random.integers(sinks, size=sources)] = True
    source, sink = np.nonzero(linked)
    order = random.permutation(np.append(np.arange(len(source)), 0))
    source, sink = source[order], sink[order]
    gain = np.ones(len(source)) if random.random() < 0.2 else amounts(len(source))
    gain[random.random(len(gain)) < 0.05] = 0
    supply = amounts(sources) * (random.random(sources) > 0.1)
    at_most = random.random(sources) < 0.3
    capacity = None
    if random.random() < 0.4:
        capacity = supply[source] * random.choice([0, 0.25, 0.5, 1, np.e / 7], len(source))
        capacity[random.random(len(source)) < 0.3] = np.inf
        at_most |= np.bincount(source, capacity, sources) < supply

    useful = gain * np.minimum(supply[source], np.inf if capacity is None else capacity) > 0
    reached = np.bincount(sink, useful, sinks) > 0
    families = families or (FAMILIES if random.random() < 0.5 else [random.choice(FAMILIES)])
    shapes = []
    for j, weight in enumerate(amounts(sinks) * (random.random(sinks) > 0.05)):
        shift = 0.0 if reached[j] and random.random() < 0.7 else amounts(1)[0]
        extra = np.cumsum(amounts(2)), -np.sort(amounts(3))[::-1] * [1, 1, random.integers(2)]
        shapes.append((random.choice(families), weight, shift, extra))
    cost = [_cost(*shape) for shape in shapes]
    problem = pa.Allocation(source, sink, gain, supply, cost, capacity=capacity, at_most=at_most)
    return problem, shapes


def _cost(family, weight, shift, extra):
    if family == "piecewise":
        return costs.PiecewiseLinear(*extra, weight=weight, shift=shift)
    if family == "quadratic":
        return costs.Quadratic(weight, extra[0][1], shift=shift)
    return getattr(costs, family.capitalize())(weight, shift=shift)


def clarabel_optimum(problem, shapes):
    import cvxpy as cp

    x = cp.Variable(problem.edges, nonneg=True)
    spent = (problem.source == np.arange(len(problem.supply))[:, None]).astype(float) @ x
    rows = [spent <= problem.supply, spent >= problem.supply * ~problem.at_most]
    if problem.capacity is not None:
        rows.append(x <= np.minimum(problem.capacity, problem.supply[problem.source]))
    total = cp.Constant(0)
    for j, (family, weight, shift, (points, slopes)) in enumerate(shapes):
        u = (problem.gain * (problem.sink == j)) @ x + shift
        bends = np.diff(slopes) @ cp.pos(cp.hstack([u - point for point in points]))
        term = {
            "exponential": cp.exp(-u),
            "log": -cp.log(u),
            "power": -cp.sqrt(u),
            "reciprocal": cp.inv_pos(u),
            "quadratic": cp.square(cp.pos(points[1] - u)),
            "linear": -u,
            "piecewise": slopes[0] * u + bends,
        }[family]
        total += weight * term if weight else 0
    return cp.Problem(cp.Minimize(total), rows).solve(solver="CLARABEL")


def rising_problem(seed, *, size=4, integer=False, sources=None):
    """A small problem with any kind of cost, and often minima; it may be infeasible."""
    random = np.random.default_rng(seed)
    sources, sinks = sources or random.integers(1, size + 1), random.integers(1, size + 1)
    linked = random.random((sources, sinks)) < 0.8
    linked[:, 0] |= ~linked.any(axis=1)
    source, sink = np.nonzero(linked)
    order = random.permutation(np.append(np.arange(len(source)), [0] * (seed % 5 == 0))).astype(int)
    source, sink = source[order], sink[order]
    gain = [
        random.uniform(0.1, 3, sinks)[sink],
        random.integers(0, 4, len(sink)),
        random.uniform(0.1, 3, len(sink)),
    ][random.choice(3, p=[0.25, 0.25, 0.5])]

    def cost():
        weight, at = random.uniform(0.5, 5), random.uniform(0.5, 4)
        falling = [
            costs.Exponential(weight),
            costs.Log(weight, shift=random.choice([0, at])),
            costs.Power(weight, 0.5),
            costs.Quadratic(weight, at),
            costs.Linear(weight),
            costs.PiecewiseLinear([at], [-weight, 0]),
            costs.Tanh(weight),
        ]
        rising = [
            costs.Power(weight, random.choice([2, 3]), shift=-at),
            costs.Exponential(weight, rate=-0.3),
            costs.Entropy(weight),
            costs.PiecewiseLinear([at], [-1, weight]),
        ]
        kinds = falling + rising * (seed % 2)
        return kinds[random.integers(len(kinds))]

    return pa.Allocation(
        source,
        sink,
        gain,
        random.integers(0, 4, sources),
        [cost() for _ in range(sinks)],
        capacity=random.choice([1, 1.5, 2, np.inf], len(sink)) if seed % 3 == 0 else None,
        at_most=random.random(sources) < 0.4,
        minimum=random.choice([0, 0, 0.3, 2], sinks) if random.random() < 0.4 else None,
        integer=integer,
    )
