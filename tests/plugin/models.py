"""Small models, and their optima from SciPy."""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linear_sum_assignment


def costs(size=5, seed=0):
    return np.random.default_rng(seed).integers(1, 100, (size, size))


def optimum(cost, maximize=False):
    return cost[linear_sum_assignment(cost, maximize)].sum()


def assignment(cost, *, domain=pyo.NonNegativeReals, sense=pyo.minimize, collect=list):
    """With `collect=set`, the order of everything depends on the hash seed."""
    row = {f"worker{i}": i for i in range(cost.shape[0])}
    column = {f"job{j}": j for j in range(cost.shape[1])}
    workers, jobs = list(collect(row)), list(collect(column))
    m = pyo.ConcreteModel()
    prices = {(w, j): cost[row[w], column[j]] for w in workers for j in jobs}
    m.price = pyo.Param(workers, jobs, initialize=prices, mutable=True)
    m.x = pyo.Var(workers, jobs, domain=domain)
    m.total = pyo.Objective(expr=sum(m.price[pair] * m.x[pair] for pair in m.x), sense=sense)
    m.busy = pyo.Constraint(workers)
    for worker in workers:
        m.busy[worker] = sum(m.x[worker, j] for j in jobs) == 1
    m.done = pyo.ConstraintList()
    for job in jobs:
        m.done.add(sum(m.x[w, job] for w in workers) <= 1)
    return m


def with_suffixes(m):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def crowded():
    """Workers 0 and 1 can both do job 0 only."""
    m = assignment(costs(4))
    for worker in ("worker0", "worker1"):
        for job in ("job1", "job2", "job3"):
            m.x[worker, job].fix(0)
    return m


def budgeted():
    """An assignment with a side constraint of mixed signs, which is refused."""
    m = assignment(costs(), domain=pyo.Binary)
    weights = costs(seed=1).ravel().tolist()
    weights[0] = -1
    m.budget = pyo.Constraint(expr=pyo.quicksum(map(np.multiply, weights, m.x.values())) <= 230)
    return m


def auction(goods=30, bids=100):
    random = np.random.default_rng(0)
    bundles = [random.choice(goods, 3, replace=False) for _ in range(bids)]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(bids), domain=pyo.Binary)
    prices = random.integers(50, 100, bids).tolist()
    m.total = pyo.Objective(expr=sum(prices[b] * m.x[b] for b in m.x), sense=pyo.maximize)
    m.once = pyo.ConstraintList()
    wanted_by = [[] for _ in range(goods)]
    for bid, bundle in enumerate(bundles):
        for good in bundle:
            wanted_by[good].append(m.x[bid])
    for rivals in filter(None, wanted_by):
        m.once.add(sum(rivals) <= 1)
    return m


def search(collect=list, effort=3.0):
    """Two cells of worth 1 and e share the effort; the optimum gives the second one more unit."""
    worth = {"near": 1.0, "far": np.e}
    cells = list(collect(worth))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(cells, domain=pyo.NonNegativeReals)
    m.effort = pyo.Constraint(expr=sum(m.x[cell] for cell in cells) <= effort)
    found = sum(worth[cell] * (1 - pyo.exp(-m.x[cell])) for cell in cells)
    m.total = pyo.Objective(expr=found, sense=pyo.maximize)
    return m


def values(m):
    return [variable.value for variable in m.x.values()]
