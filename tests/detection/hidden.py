"""Random models that are networks, or duals of networks, only after some rewriting."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from scipy.linalg import block_diag

from pyomo_auction.reading.model import read_model
from tests.detection import disguises, peers
from tests.detection.checks import INF, Linear, highs, incidence, two_sided
from tests.detection.disguises import _loosen
from tests.detection.random_models import Model


def _runs(rng):
    periods, count = rng.integers(3, 12), rng.integers(3, 14)
    first, last = np.sort(rng.integers(0, periods, (2, count)), axis=0)
    period = np.arange(periods)[:, None]
    return 1.0 * ((first <= period) & (period <= last))


def _around_a_point(rng, matrix):
    """Limits that are mostly feasible, with the rows and the columns in any order."""
    matrix = rng.permutation(matrix)
    matrix = rng.permutation(matrix, axis=1)
    unit, x = rng.choice([1, 1, 0.1, np.pi]), rng.integers(0, 5, matrix.shape[1])
    low, high = _loosen(rng, matrix @ x + 4 * (rng.random(len(matrix)) < 0.04), 0.85)
    lower, upper = _loosen(rng, x, 0.95)
    lower = np.where(rng.random(len(x)) < 0.7, 0, lower)
    upper = np.where(rng.random(len(x)) < 0.5, INF, upper)
    cost = rng.integers(-3, 9, len(x)) * rng.choice([1, 0.37])
    integer = (rng.random(len(x)) < rng.choice([0, 0.5, 1])) & (unit == 1)
    return Linear(matrix, unit * low, unit * high, cost, unit * lower, unit * upper, integer)


def shifts(rng):
    return _around_a_point(rng, _runs(rng))


def windows(rng):
    return _around_a_point(rng, _runs(rng).T)


def differences(rng):
    nodes = rng.integers(3, 8)
    return _around_a_point(rng, incidence(nodes, rng.integers(0, nodes, (3 * nodes, 2))).T)


def schedule(rng):
    """Starts and a makespan, perhaps with a deadline and with time that can be bought."""
    jobs = rng.integers(3, 9)
    after = [(j, i) for j in range(jobs) for i in range(j) if rng.random() < 0.5]
    after += [(jobs, i) for i in range(jobs)]
    unit, earlier = rng.choice([1, 1, 0.1, np.pi]), np.array(after)[:, 1]
    duration, integer = rng.integers(2, 9, jobs), unit == 1 and rng.random() < 0.5
    linear = Linear(incidence(jobs + 1, after).T, unit * duration[earlier], INF, 0, integer=integer)
    linear.cost[jobs], linear.upper[jobs] = 5, unit * rng.choice([INF, rng.integers(8, 25)])
    for job in np.flatnonzero(rng.random(jobs) < rng.choice([0, 0.5, 1])):
        linear.add_column(1.0 * (earlier == job), rng.integers(1, 7), 0, 2 * unit, integer)
    return linear


def mirrored(rng):
    """A flow in which some arcs have a second variable, which some of their rows use."""
    linear = disguises.flow(rng)
    for j in np.flatnonzero(rng.random(len(linear.cost)) < 0.6):
        moved = linear.matrix[:, j] * (rng.random(len(linear.matrix)) < 0.3)
        sign, offset = rng.choice([-1, -1, 1]), rng.choice([0, 0, 2])
        linear.matrix[:, j] -= moved
        linear.row_lower += sign * offset * moved
        linear.row_upper += sign * offset * moved
        linear.add_column(sign * moved, rng.integers(-1, 3), -INF, rng.choice([4, INF]))
        unit = np.eye(len(linear.cost))
        linear.add_row(unit[-1] - sign * unit[j], offset, offset)
    return linear


def with_implied_rows(rng):
    """A transport with sums of its rows, or a budget that cannot bind."""
    sources, sinks = rng.integers(3, 6, 2)
    plan = rng.integers(1, 4, (sources, sinks)) * rng.choice([1, 0.1])
    matrix, mass = two_sided(sources, sinks), np.append(plan.sum(1), plan.sum(0))
    is_source, spare = np.arange(len(mass)) < sources, rng.choice([0, 1])
    low, high = np.where(is_source & spare, -INF, mass), mass + spare * is_source
    linear = Linear(matrix, low, high, rng.integers(-3, 9, plan.size))
    for _ in range(rng.integers(1, 4)):
        if rng.random() < 0.3:
            price = rng.integers(1, 9, plan.shape)
            linear.add_row(price.ravel(), -INF, price.max(0) @ mass[sources:])
            continue
        weight = rng.integers(0, rng.choice([2, 4]), len(mass)) * (is_source | (not spare))
        linear.add_row(weight @ matrix, -INF if spare else weight @ mass, weight @ high)
    return linear


def with_totals(rng):
    """Sums that only report, a total of them, and perhaps a cost on each."""
    linear = disguises.flow(rng)
    whole = linear.integer.all() and rng.random() < 0.5
    for _ in range(rng.integers(1, 4)):
        weight = rng.integers(0, 9, len(linear.cost)) * (linear.lower >= 0)
        linear.add_row(-weight, 0, 0)
        cost, lower = rng.choice([0, 0, 2]), rng.choice([0, -INF])
        linear.add_column(np.eye(len(linear.matrix))[-1], cost, lower, INF, whole)
    return linear


def with_absolute_rows(rng):
    """A cost on how far some rows are from a target, as the higher of two lines."""
    linear = [shifts, differences, windows][rng.integers(3)](rng)
    whole = linear.integer.all()
    for row in np.flatnonzero(rng.random(len(linear.matrix)) < 0.4):
        target = rng.integers(8) + (
            rng.choice([0, 0.4]) if whole or not linear.integer.any() else 0
        )
        way, integer = rng.choice([1, 1, -1]), whole and target % 1 == 0 and rng.random() < 0.5
        bounds = sorted(way * np.array([rng.choice([0, -INF]), INF]))
        linear.add_column(np.zeros(len(linear.matrix)), way * rng.integers(1, 5), *bounds, integer)
        for slope in (rng.choice([1, 3]), -rng.choice([1, 1, 2])):
            linear.add_row(np.append(-slope * linear.matrix[row, :-1], way), -slope * target, INF)
        if rng.random() < 0.5:
            linear.matrix[row] = linear.row_lower[row] = linear.row_upper[row] = 0
    return linear


NETWORKS = [shifts, windows, differences, schedule, mirrored, with_implied_rows, with_totals]
NETWORKS += [with_absolute_rows]


def hidden_network(seed):
    rng = np.random.default_rng(seed)
    linear = disguises.disguised(rng, NETWORKS[seed % len(NETWORKS)](rng))
    return peers.compare(Model(**vars(linear)))


def absolute_terms(seed):
    """The same with `abs()`, against HiGHS on the model that has two rows for each term."""
    rng = np.random.default_rng(seed)
    linear = [shifts, differences, windows, disguises.flow][seed % 4](rng)
    model, reference = Model(**vars(linear)).model(), replace(linear)
    for entries in linear.matrix[rng.random(len(linear.matrix)) < 0.5]:
        weight, target = int(rng.integers(1, 5)), int(rng.integers(8))
        model.total.expr += weight * abs(
            sum(a * model.x[j] for j, a in enumerate(entries.tolist())) - target
        )
        reference.add_column(np.zeros(len(reference.matrix)), weight, -INF)
        entries = np.pad(entries, (0, len(reference.cost) - 1 - len(entries)))
        for sign in (1, -1):
            reference.add_row(np.append(-sign * entries, 1), -sign * target, INF)
    status, optimum = highs(read_model(reference.model()))
    if rng.random() < 0.5:
        model.total.expr, model.total.sense = -model.total.expr, pyo.maximize
    assert pyo.SolverFactory("auction").solve(model).solver.termination_condition == status
    assert optimum is None or np.isclose(model.total.sense * model.total(), optimum, atol=1e-4)
    assert optimum is None or linear.integer.any() or len(model.dual) == len(linear.matrix)
    return status


def side_by_side(*parts):
    fields = ("row_lower", "row_upper", "cost", "lower", "upper", "integer")
    arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in fields)
    return Linear(block_diag(*(part.matrix for part in parts)), *arrays)


def several_kinds(rng):
    kinds = [schedule, shifts, disguises.flow, disguises.auction, disguises.covering]
    return side_by_side(*(kinds[k](rng) for k in rng.integers(len(kinds), size=rng.integers(2, 5))))


def unconnected_parts(seed):
    rng = np.random.default_rng(seed)
    return peers.compare(Model(**vars(disguises.disguised(rng, several_kinds(rng)))))
