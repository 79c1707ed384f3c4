"""Networks with gains and quadratic costs, against Clarabel, Ipopt, PIQP and HiGHS.

An instance holds the arguments of `MinCostFlow`, with each arc's quadratic coefficient as `square`
and a `constant` for the objective.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import io, sparse

import pyomo_auction as pa
from benchmarks.race import Race

# Maros and Mészáros's grid flows, and their published optima.
PUBLISHED = {
    "AUG2DC": 1.8183681e6,
    "AUG2DCQP": 6.4981348e6,
    "AUG3DCQP": 9.9336215e2,
    "AUG3DQP": 6.7523767e2,
}


def water(nodes, seed, *, curved=True, pipes=8):
    """Leaking pipes between random nodes. A hidden plan sets the demands, so they can be met."""
    random = np.random.default_rng(seed)
    tail = np.arange(nodes * pipes) // pipes
    head = (tail + random.integers(1, nodes, len(tail))) % nodes
    gain = 1 - 0.2 * random.random(len(tail))
    planned = np.where(random.random(len(tail)) < 0.3, 20 * random.random(len(tail)), 0)
    net = np.bincount(tail, planned, nodes) - np.bincount(head, gain * planned, nodes)
    return {
        "tail": tail,
        "head": head,
        "gain": gain,
        "cost": random.uniform(1, 100, len(tail)),
        "square": random.uniform(0.1, 5, len(tail)) * curved,
        "supply": np.where(net > 0, net + random.random(nodes), net),
        "min_supply": np.full(nodes, -np.inf),
        "lower": np.zeros(len(tail)),
        "capacity": planned + random.uniform(1, 20, len(tail)),
        "constant": 0.0,
    }


def dispatch(hours, seed, plants=20):
    """Plants feed each hour's bus; a battery charges, discharges and leaks into the next hour."""
    random, bus = np.random.default_rng(seed), np.arange(hours)
    store, fuel, size = hours + bus, 2 * hours, random.uniform(50, 400, plants)
    daily, yearly = np.sin(2 * np.pi * bus / 24), np.cos(2 * np.pi * bus / 8760)
    load = size.sum() * (0.55 + 0.2 * daily + 0.1 * yearly + random.uniform(-0.05, 0.05, hours))
    power, none = 0.1 * size.sum(), np.zeros(3 * hours - 1)
    return {
        "tail": np.r_[np.full(hours * plants, fuel), bus, store, store[:-1]],
        "head": np.r_[np.repeat(bus, plants), store, bus, store[1:]],
        "gain": np.repeat([1, 0.93, 0.999], [hours * plants, 2 * hours, hours - 1]),
        "cost": np.r_[np.tile(random.uniform(10, 60, plants), hours), none],
        "square": np.r_[np.tile(random.uniform(0.005, 0.1, plants), hours), none],
        "supply": np.r_[-load, np.zeros(hours), np.inf],
        "min_supply": np.r_[-load, np.zeros(hours), -np.inf],
        "lower": np.zeros(hours * (plants + 3) - 1),
        "capacity": np.r_[
            np.tile(size, hours), np.repeat([power, 6 * power], [2 * hours, hours - 1])
        ],
        "constant": 0.0,
    }


def grid_flow(path):
    """Each column has a 1, a -1 or both; a missing end is a node that is free both ways."""
    data = io.loadmat(path)
    low, high, cost = (data[name].ravel().astype(float) for name in ("l", "u", "q"))
    low[low <= -1e20], high[high >= 1e20] = -np.inf, np.inf
    nodes = len(low) - len(cost)
    rows = sparse.coo_array(sparse.csr_array(data["A"])[:nodes])
    ends = np.full((2, len(cost)), nodes)
    ends[(rows.data < 0).astype(int), rows.col] = rows.row
    return {
        "tail": ends[0],
        "head": ends[1],
        "gain": np.ones(len(cost)),
        "cost": cost,
        "square": data["P"].diagonal() / 2,
        "supply": np.append(high[:nodes], np.inf),
        "min_supply": np.append(low[:nodes], -np.inf),
        "lower": low[nodes:],
        "capacity": high[nodes:],
        "constant": float(data["r"].item()),
    }


def as_problem(instance):
    arrays = {name: value for name, value in instance.items() if name not in ("square", "constant")}
    square = instance["square"]
    return pa.MinCostFlow(**arrays, curve=pa.costs.Power(square, 2) if square.any() else None)


def ours(instance, published=None, **options):
    def run():
        solution = pa.solve(as_problem(instance), threads=1, **options)
        objective = solution.objective + instance["constant"]
        if solution.status != "optimal" or abs(objective / (published or objective) - 1) > 1e-6:
            raise RuntimeError(f"{solution.status} at {objective}")
        return objective

    return run


def _rows(instance):
    """The matrix of the nodes that have a row, and the two sides."""
    low, high, arcs = instance["min_supply"], instance["supply"], np.arange(len(instance["tail"]))
    entries = np.r_[np.ones(len(arcs)), -instance["gain"]]
    places = np.r_[instance["tail"], instance["head"]], np.tile(arcs, 2)
    kept = np.isfinite(low) | np.isfinite(high)
    return sparse.csr_matrix((entries, places), (len(low), len(arcs)))[kept], low[kept], high[kept]


def clarabel(instance):
    import clarabel

    matrix, low, high = _rows(instance)
    matrix = sparse.vstack([matrix, sparse.identity(matrix.shape[1])], "csr")
    low, high = np.r_[low, instance["lower"]], np.r_[high, instance["capacity"]]
    equal = low == high
    most, least = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    rows = sparse.vstack([matrix[equal], matrix[most], -matrix[least]], "csc")
    sides = np.r_[high[equal], high[most], -low[least]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(most.sum() + least.sum())]
    hessian, settings = sparse.diags(2 * instance["square"]).tocsc(), clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.tol_gap_rel = False, 1, 1e-6

    def run():
        answer = clarabel.DefaultSolver(
            hessian, instance["cost"], rows, sides, cones, settings
        ).solve()
        if "Solved" not in str(answer.status):
            raise RuntimeError(answer.status)
        return answer.obj_val + instance["constant"]

    return run


def piqp(instance):
    import piqp

    matrix, low, high = _rows(instance)
    equal, hessian = low == high, sparse.diags(2 * instance["square"]).tocsc()
    rows = matrix[equal].tocsc(), high[equal], matrix[~equal].tocsc(), low[~equal], high[~equal]

    def run():
        solver = piqp.SparseSolver()
        solver.setup(hessian, instance["cost"], *rows, instance["lower"], instance["capacity"])
        if (status := solver.solve()) != piqp.PIQP_SOLVED:
            raise RuntimeError(status)
        return solver.result.info.primal_obj + instance["constant"]

    return run


def ipopt(instance):
    import casadi

    matrix, low, high = _rows(instance)
    x = casadi.MX.sym("x", matrix.shape[1])
    cost = casadi.dot(instance["cost"], x) + casadi.dot(instance["square"], x * x)
    constant = dict.fromkeys(("jac_c_constant", "jac_d_constant", "hessian_constant"), "yes")
    settings = {"print_level": 0, "sb": "yes", "tol": 1e-6, **constant}
    model = {"x": x, "f": cost, "g": casadi.DM(matrix.tocsc()) @ x}
    solver = casadi.nlpsol("network", "ipopt", model, {"ipopt": settings, "print_time": False})

    def run():
        answer = solver(lbx=instance["lower"], ubx=instance["capacity"], lbg=low, ubg=high)
        if not solver.stats()["success"]:
            raise RuntimeError(solver.stats()["return_status"])
        return float(answer["f"]) + instance["constant"]

    return run


def highs(instance):
    import highspy

    matrix, low, high = _rows(instance)
    solver, arcs = highspy.Highs(), matrix.shape[1]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.addVars(arcs, instance["lower"], instance["capacity"])
    solver.changeColsCost(arcs, np.arange(arcs), instance["cost"])
    solver.addRows(len(low), low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def run():
        solver.run()
        if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(status)
        return solver.getObjectiveValue() + instance["constant"]

    return run


def races(seed, data):
    race, conic = partial(Race, ours=ours, tolerance=2e-6, cap=20), {"Clarabel": clarabel}
    found = [
        race(
            "water, quadratic, 40,000 arcs",
            partial(water, 5000, seed),
            peers=conic | {"Ipopt": ipopt},
            target=20,
        ),
        race(
            "water, linear, 240,000 arcs",
            partial(water, 30_000, seed, curved=False),
            peers={"HiGHS": highs},
            target=3,
        ),
        race("a year of dispatch", partial(dispatch, 8760, seed), peers=conic | {"PIQP": piqp}),
    ]
    # Curved costs by epsilon-relaxation, which is why that is not the default.
    by_auction = partial(race, ours=partial(ours, method="auction"), peers={"our default": ours})
    found.append(by_auction("water by epsilon-relaxation", partial(water, 5000, seed)))
    found.append(by_auction("dispatch by epsilon-relaxation", partial(dispatch, 8760, seed)))
    for name, value in PUBLISHED.items() if data else ():
        make = partial(grid_flow, data / "quadratic_network" / f"{name}.mat")
        checked = partial(ours, published=value)
        found.append(race(name, make, ours=checked, peers=conic | {"PIQP": piqp}, target=1))
    return found
