"""Random networks and auctions, and ways to rewrite a model that keep it in its class."""

import numpy as np

from tests.detection.checks import INF, Linear, incidence, two_sided


def _loosen(rng, value, share):
    """Limits round a feasible value: an equality, one side, or a range."""
    kind = np.where(rng.random(len(value)) < share, rng.integers(1, 4, len(value)), 0)
    below, above = value - rng.integers(0, 3, len(value)), value + rng.integers(0, 3, len(value))
    return np.choose(kind, [value, -INF, below, below]), np.choose(kind, [value, above, INF, above])


def _arcs(rng):
    nodes = rng.integers(2, 7)
    return nodes, rng.integers(0, nodes, (rng.integers(1, 16), 2))


def flow(rng):
    nodes, arcs = _arcs(rng)
    unit = rng.choice([1, 1, 0.1, 1 / 3, np.pi])
    matrix, x = incidence(nodes, arcs), rng.integers(0, 5, len(arcs))
    low, high = _loosen(rng, matrix @ x + (rng.random(nodes) < 0.03), rng.choice([0, 0.4]))
    lower, upper = _loosen(rng, x, 0.9)
    lower = np.where(rng.random(len(x)) < 0.7, 0, lower)
    cost = rng.integers(-2, 9, len(x)) * rng.choice([1, 0.37])
    integer = (rng.random(len(x)) < rng.choice([0, 0.5, 1])) & (unit == 1)
    return Linear(matrix, unit * low, unit * high, cost, unit * lower, unit * upper, integer)


def _table(rng, masses):
    rows, columns = rng.integers(1, 5, 2)
    columns = rng.choice([rows, columns])
    matrix = two_sided(rows, columns)
    keep = rng.random(rows * columns) < rng.choice([0.7, 1])
    keep[0] = True
    mass = masses(rows, columns)
    kind = np.repeat(rng.choice(3, 2, p=[0.45, 0.4, 0.15]), [rows, columns])
    kind = np.where(rng.random(len(kind)) < 0.05, rng.integers(0, 3, len(kind)), kind)
    cost = rng.integers(rng.choice([-9, 0]), 9, keep.sum()) * rng.choice([1, 0.37])
    low, high = (
        np.where(kind == 1, rng.choice([0, -INF]), mass),
        mass + np.where(kind == 2, rng.choice([1, INF]), 0),
    )
    return Linear(matrix[:, keep], low, high, cost, upper=rng.choice([INF, mass.max()]))


def assignment(rng):
    linear = _table(rng, lambda rows, columns: np.ones(rows + columns))
    linear.integer[:] = rng.random() < 0.5
    if rng.random() < 0.3:
        linear.add_column(np.eye(len(linear.matrix))[0], cost=rng.integers(-2, 9))
    return linear


def transport(rng):
    def masses(rows, columns):
        plan = rng.integers(0, 3, (rows, columns)) * rng.choice([1, 0.1])
        return np.append(plan.sum(1) + rng.choice([0, 0, 2]), plan.sum(0))

    return _table(rng, masses)


def path(rng):
    nodes, arcs = _arcs(rng)
    supply = np.eye(nodes)[0] - np.eye(nodes)[-1]
    rows = slice(rng.choice([nodes, nodes - 1]))
    cost = rng.integers(rng.choice([-1, 0]), 9, len(arcs))
    matrix = incidence(nodes, arcs)[rows]
    return Linear(matrix, supply[rows], supply[rows], cost, upper=rng.choice([1, INF]))


def max_flow(rng):
    nodes, arcs = _arcs(rng)
    matrix, capacity = incidence(nodes, arcs), rng.choice([1, 2.5, 4, 7, INF], len(arcs))
    if rng.random() < 0.5:
        linear = Linear(matrix, 0, 0, 0, upper=capacity)
        linear.add_column(incidence(nodes, [(-1, 0)]), -2, rng.choice([0, -INF]))
        return linear
    outflow = rng.choice([matrix[0], -matrix[-1], 1.0 * (arcs[:, 0] == 0)], axis=0)
    return Linear(matrix[1:-1], rng.choice([0, 0, -INF]), 0, -outflow, upper=capacity)


def nested(rng):
    workers, jobs = rng.integers(3, 6), rng.integers(2, 5)
    matrix = two_sided(workers, jobs)
    low, high = np.repeat([-INF, 1], [workers, jobs]), np.repeat([2, 3], [workers, jobs])
    linear = Linear(matrix, low, high, rng.integers(-9, 9, workers * jobs))
    for team in range(2, workers + 1):
        if rng.random() < 0.6:
            linear.add_row(matrix[:team].sum(0), rng.choice([-INF, 1]), team + 1)
    linear.integer[:] = rng.random() < 0.5
    return linear


def auction(rng):
    goods, bids = rng.integers(3, 7), rng.integers(3, 10)
    matrix = rng.random((goods, bids)) < 0.5
    low = rng.choice([-INF, 0, 1], goods, p=[0.7, 0.2, 0.1])
    integer = rng.random() < 0.6
    return Linear(matrix, low, 1, -rng.integers(-2, 20, bids), upper=1, integer=integer)


def quantities(rng):
    """Goods round a point that may not fit, with every kind of row, bound and variable."""
    goods, bids = rng.integers(1, 6), rng.integers(2, 9)
    matrix = rng.integers(1, 7, (goods, bids)) * (rng.random((goods, bids)) < 0.7)
    matrix = matrix * rng.choice([1, 1, 0.1, 0.37])
    x = rng.integers(0, rng.choice([2, 4]), bids)
    load = matrix @ x * np.where(rng.random(goods) < 0.05, rng.choice([0, 0.9, 3]), 1)
    low, high = _loosen(rng, load, 0.85)
    upper = np.maximum(x, 1) + rng.choice([0, 0, 1.5, INF], bids)
    cost = rng.integers(-9, 9, bids) * rng.choice([1, 0.37])
    integer = rng.random(bids) < rng.choice([0, 0.5, 1])
    return Linear(matrix, low, high, cost, x * (rng.random(bids) < 0.2), upper, integer)


def flipped(rng):
    linear = quantities(rng)
    sign, shift = (
        rng.choice([1, -1], len(linear.cost)),
        rng.choice([0, 0, -3, 50], len(linear.cost)),
    )
    linear.matrix, linear.cost = linear.matrix * sign, linear.cost * sign
    linear.lower, linear.upper = np.sort(sign * [linear.lower, linear.upper], axis=0) + shift
    linear.row_lower += linear.matrix @ shift
    linear.row_upper += linear.matrix @ shift
    return linear


def generalised_assignment(rng):
    """Or, with the last row, an assignment on a budget."""
    agents, jobs = rng.integers(2, 4), rng.integers(2, 5)
    matrix, weight = two_sided(agents, jobs), rng.integers(1, 9, agents * jobs)
    cost, integer = rng.integers(1, 20, agents * jobs), rng.random() < 0.7
    linear = Linear(matrix, np.repeat([-INF, 1], [agents, jobs]), 1, cost, 0, 1, integer)
    if rng.random() < 0.6:
        linear.matrix[:agents] *= weight
        linear.row_upper[:agents] = rng.integers(3, 5 * jobs, agents)
    else:
        linear.row_upper[:agents] = 2
        linear.add_row(weight, -INF, 4 * jobs)
    return linear


def covering(rng):
    goods, bids = rng.integers(3, 7), rng.integers(4, 10)
    matrix = (rng.random((goods, bids)) < 0.5) * rng.integers(1, rng.choice([2, 5]), (goods, bids))
    need, cost = rng.integers(1, rng.choice([2, 5]), goods), rng.integers(0, 9, bids)
    return Linear(matrix, need, INF, cost, upper=rng.choice([1, INF]), integer=rng.random() < 0.5)


def fixed_charges(rng):
    sites, clients = rng.integers(2, 4, 2)
    need = np.append(np.full(sites, -INF), rng.integers(1, 5, clients))
    linear = Linear(two_sided(sites, clients), need, need.clip(0), rng.random(sites * clients))
    for site in np.eye(sites + clients)[:sites]:
        linear.add_column(-rng.choice([4, 9, 1000]) * site, rng.integers(1, 5), 0, 1, True)
    return linear


PACKINGS = [quantities, flipped, generalised_assignment, covering, fixed_charges]
NETWORKS = [flow, assignment, transport, path, max_flow, nested]


def bounds_as_rows(rng, linear):
    for j in np.flatnonzero(rng.random(len(linear.cost)) < 0.5):
        entries = np.eye(len(linear.cost))[j]
        if np.isfinite(linear.upper[j]):
            linear.add_row(entries, rng.choice([-INF, linear.lower[j]]), linear.upper[j])
            linear.upper[j] += rng.choice([0, 1, INF])
        elif np.isfinite(linear.lower[j]):
            linear.add_row(entries, linear.lower[j], INF)
            linear.lower[j] -= rng.choice([0, 1, INF])


def repeated_rows(rng, linear):
    for i in np.flatnonzero(rng.random(len(linear.matrix)) < 0.3):
        if np.isfinite(linear.row_lower[i]) and np.isfinite(linear.row_upper[i]):
            linear.add_row(linear.matrix[i], linear.row_lower[i], INF)
            linear.row_lower[i] = -INF
        else:
            linear.add_row(linear.matrix[i], linear.row_lower[i] - 1, linear.row_upper[i])


def explicit_slacks(rng, linear):
    for i in np.flatnonzero((linear.row_lower == -INF) & np.isfinite(linear.row_upper)):
        if rng.random() < 0.5:
            linear.add_column(np.eye(len(linear.matrix))[i] * rng.choice([1, 1, 2]))
            linear.row_lower[i] = linear.row_upper[i]


def fixed_variables(rng, linear):
    value, entries = rng.integers(-2, 3), rng.integers(-3, 4, len(linear.matrix))
    linear.add_column(entries, 3, value, value)
    linear.row_lower += value * entries
    linear.row_upper += value * entries


def defined_objective(rng, linear):
    linear.add_row(-linear.cost, 0, rng.choice([0, INF]))
    linear.cost[:] = 0
    linear.add_column(np.eye(len(linear.matrix))[-1], 1, -INF)


def scaled_rows(rng, linear):
    factor = rng.choice([1, -1, 2, -0.1, 0.3, 7, 1 / 3], len(linear.matrix))
    linear.matrix *= factor[:, None]
    limits = np.sort([linear.row_lower * factor, linear.row_upper * factor], axis=0)
    linear.row_lower, linear.row_upper = limits


def other_sense(rng, linear):
    linear.cost, linear.maximize = -linear.cost, True


DISGUISES = [
    bounds_as_rows,
    repeated_rows,
    explicit_slacks,
    fixed_variables,
    defined_objective,
    scaled_rows,
    other_sense,
]


def disguised(rng, linear):
    share = rng.choice([0.1, 0.5])
    for disguise in DISGUISES:
        if rng.random() < share:
            disguise(rng, linear)
    return linear


def perturbed(rng, linear):
    """One change that may well take the model out of its class."""
    rows, columns = linear.matrix.shape
    kind = rng.integers(5)
    if kind == 0 and rows:
        linear.matrix[rng.integers(rows), rng.integers(columns)] += rng.choice([1, -1, -2, 0.5])
    elif kind == 1:
        linear.add_row(rng.integers(0, rng.choice([2, 4]), columns), -INF, rng.integers(1, 6))
    elif kind == 2:
        linear.add_column(rng.integers(-1, 2, rows), rng.integers(-5, 5), upper=rng.choice([1, 3]))
    elif kind == 3:
        linear.integer = rng.random(columns) < 0.5
        linear.lower, linear.upper = np.maximum(linear.lower, -20), np.minimum(linear.upper, 20.5)
    else:
        linear.row_upper += rng.choice([0, 0.5], rows)
    return linear
