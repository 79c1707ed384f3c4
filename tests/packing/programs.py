"""Random small programs with quantities, needs and bounds, and HiGHS's answers to them."""

import numpy as np
from scipy import optimize, sparse

import pyomo_auction as pa

KINDS = ("packing", "covering", "equalities", "mixed", "wild")


def program(seed, kind, *, goods=8, bids=14, integer=False):
    """All but the wild ones are feasible in part, since their rows are set around a point."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    goods, bids, wild = random.integers(1, goods + 1), random.integers(1, bids + 1), kind == "wild"
    quantities = random.integers(1, 6, (goods, bids)) * random.choice([1, 0.1, np.pi / 7])
    quantities *= random.random((goods, bids)) < random.uniform(0.15, 0.8)
    lower = random.choice([0, 0, 1, -2], bids) * (random.random() < 0.3)
    upper = lower + random.choice([1, 1, 0, 3, np.inf] if random.random() < 0.6 else [1], bids)
    load = quantities @ np.minimum(lower + random.choice([0, 0, 0.5, 1, 2], bids), upper)
    spare = random.choice([0, 0.5, 2], (2, goods)) * random.random((2, goods))
    need, stock = load - spare[0], load + spare[1]
    row = random.integers(4, size=goods) if kind in ("mixed", "wild") else KINDS.index(kind)
    need = np.where(row == 0, -np.inf, np.where(row == 2, load, need))
    stock = np.where(row == 1, np.inf, np.where(row == 2, load, stock))
    if wild:
        moved = random.choice([0, 0, 0, -1, 1.5], goods)
        need, stock = need + moved, np.where(random.random(goods) < 0.1, 0, stock + moved)
        need = np.minimum(need, stock)
    price = random.integers(-2, 10, bids) if random.random() < 0.5 else random.uniform(0, 9, bids)
    maximize = kind == "packing" or (kind != "covering" and random.random() < 0.5)
    limits = {"need": need, "stock": stock, "lower": lower, "upper": upper}
    return pa.Packing(
        price, sparse.csr_array(quantities), integer=integer, maximize=maximize, **limits
    )


def in_other_units(problem, seed, digits):
    """The same optimum, with each good and each continuous bid in a unit of its own."""
    random = np.random.default_rng(seed)
    good, bid = (2.0 ** random.integers(-3 * digits, 3 * digits, n) for n in problem.bundles.shape)
    need, stock = problem._row_limits()
    return pa.Packing(
        problem.price * bid,
        sparse.csr_array(problem.bundles.toarray() * np.outer(good, bid)),
        **{"need": need * good, "stock": stock * good, "maximize": problem.maximize},
        **{"lower": problem.lower / bid, "upper": problem.upper / bid, "integer": False},
    )


def by_highs(problem):
    """The status, and the optimum if there is one."""
    sign = -1 if problem.maximize else 1
    rows = optimize.LinearConstraint(problem.bundles.astype(float), *problem._row_limits())
    bounds = optimize.Bounds(problem.lower, problem.upper)
    given = {"constraints": rows, "bounds": bounds, "integrality": problem.integer}
    result = optimize.milp(sign * problem.price, **given, options={"mip_rel_gap": 0})
    if result.success:
        return "optimal", sign * result.fun
    return "unbounded" if optimize.milp(0 * problem.price, **given).success else "infeasible", None
