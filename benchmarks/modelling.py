"""Problems written as the Pyomo models that users would write."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo


def bipartite_model(cost: np.ndarray, supply: list[int], demand: list[int], *, spare: bool) -> Any:
    m = pyo.ConcreteModel()
    rows, columns, price = range(len(supply)), range(len(demand)), cost.tolist()
    m.x = pyo.Var(rows, columns, domain=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=sum(price[i][j] * m.x[i, j] for i in rows for j in columns))

    @m.Constraint(rows)
    def sends(m: Any, i: int) -> Any:
        sent = sum(m.x[i, j] for j in columns)
        return sent <= supply[i] if spare else sent == supply[i]

    @m.Constraint(columns)
    def receives(m: Any, j: int) -> Any:
        return sum(m.x[i, j] for i in rows) == demand[j]

    return m


def model_of(problem: Any) -> Any:
    """For dense assignment and transport, min-cost flow, a packing relaxation or a search plan."""
    if problem.structure == "assignment":
        ones = [1] * len(problem.cost)
        return bipartite_model(problem.cost, ones, ones, spare=False)
    if problem.structure == "transport":
        masses = problem.supply.tolist(), problem.demand.tolist()
        return bipartite_model(problem.cost, *masses, spare=True)
    m = pyo.ConcreteModel()
    m.rows = pyo.ConstraintList()
    {"flow": _flow, "packing": _packing, "allocation": _search}[problem.structure](m, problem)
    return m


def _sums(keys: np.ndarray, terms: Any) -> dict[int, Any]:
    groups = defaultdict(list)
    for key, term in zip(keys.tolist(), terms, strict=True):
        groups[key].append(term)
    return defaultdict(int, {key: sum(group) for key, group in groups.items()})


def _flow(m: Any, problem: Any) -> None:
    capacity = problem.capacity.tolist()
    m.x = pyo.Var(range(problem.edges), bounds=lambda _, arc: (0, capacity[arc]))
    m.cost = pyo.Objective(expr=pyo.sum_product(problem.cost.tolist(), m.x, index=m.x))
    out, into = _sums(problem.tail, m.x.values()), _sums(problem.head, m.x.values())
    for node, supply in enumerate(problem.supply.tolist()):
        m.rows.add(out[node] - into[node] == supply)


def _packing(m: Any, problem: Any) -> None:
    m.x = pyo.Var(range(len(problem.price)), bounds=(0, 1))
    revenue = pyo.sum_product(problem.price.tolist(), m.x, index=m.x)
    m.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    good, bid = problem.bundles.nonzero()
    for sold in _sums(good, (m.x[k] for k in bid.tolist())).values():
        m.rows.add(sold <= 1)


def _search(m: Any, problem: Any) -> None:
    m.x = pyo.Var(range(problem.edges), domain=pyo.NonNegativeReals)
    for source, spent in _sums(problem.source, m.x.values()).items():
        m.rows.add(spent == float(problem.supply[source]))
    effort = _sums(problem.sink, (gain * m.x[k] for k, gain in enumerate(problem.gain.tolist())))
    weights = enumerate(problem.cost.weight.tolist())
    m.miss = pyo.Objective(expr=sum(weight * pyo.exp(-effort[j]) for j, weight in weights))


def small_model(family: str, seed: int) -> Any:
    """Up to 500 variables, with the objective `goal`. Made without importing pyomo_auction."""
    random, size = np.random.default_rng(seed), 2 if family == "readme" else 22
    if family in ("readme", "assignment", "transport"):
        supply = random.integers(5, 50, size).tolist() if family == "transport" else [1] * size
        m = bipartite_model(
            random.integers(1, 1000, (size, size)), supply, supply[::-1], spare=False
        )
        m.goal = pyo.Expression(expr=m.cost.expr)
        return m
    m, worth = pyo.ConcreteModel(), random.integers(1, 1000, 500).tolist()
    m.x = pyo.Var(range(500), domain=pyo.Binary if family == "auction" else pyo.NonNegativeReals)
    m.rows, total = pyo.ConstraintList(), pyo.sum_product(worth, m.x, index=m.x)
    tail, head = (
        np.arange(500) % 100,
        np.append(np.arange(1, 101) % 100, random.integers(0, 100, 400)),
    )
    if family == "flow":
        out, into = _sums(tail, m.x.values()), _sums(head, m.x.values())
        for node, supply in enumerate([7, -7, 3, -3] * 25):
            m.rows.add(out[node] - into[node] == supply)
        m.goal = pyo.Objective(expr=total)
    elif family == "allocation":
        for spent in _sums(tail, m.x.values()).values():
            m.rows.add(spent <= 1)
        effort = _sums(head, (gain / 1000 * m.x[k] for k, gain in enumerate(worth)))
        # Quadratic, since HiGHS takes no other curve.
        m.goal = pyo.Objective(expr=sum((10 - z) ** 2 for z in effort.values()))
    else:
        goods = random.random((500, 100)).argsort()[:, :3]
        for sold in _sums(goods.ravel(), (m.x[k // 3] for k in range(1500))).values():
            m.rows.add(sold <= 1)
        m.goal = pyo.Objective(expr=total, sense=pyo.maximize)
    return m


def dispatch_model(plants: np.ndarray, demand: np.ndarray, battery: tuple[float, ...]) -> Any:
    """A plant is a linear cost, a quadratic one and a capacity; the battery starts empty."""
    m, hours, (power, energy, efficiency) = pyo.ConcreteModel(), range(len(demand)), battery
    linear, quadratic, capacity = plants.T.tolist()
    units = range(len(plants))
    m.output = pyo.Var(hours, units, bounds=lambda _, t, g: (0, capacity[g]))
    m.charge, m.discharge = pyo.Var(hours, bounds=(0, power)), pyo.Var(hours, bounds=(0, power))
    m.level = pyo.Var(hours, bounds=(0, energy))

    @m.Constraint(hours)
    def balance(m: Any, t: int) -> Any:
        return sum(m.output[t, g] for g in units) + m.discharge[t] - m.charge[t] == float(demand[t])

    @m.Constraint(hours)
    def storage(m: Any, t: int) -> Any:
        change = efficiency * m.charge[t] - m.discharge[t] / efficiency
        return m.level[t] == (m.level[t - 1] if t else 0) + change

    fuel = (linear[g] * p + quadratic[g] * p**2 for (_, g), p in m.output.items())
    m.cost = pyo.Objective(expr=sum(fuel))
    return m
