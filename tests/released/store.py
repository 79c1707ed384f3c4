"""Stores samples with a release: `PYTHONPATH=RELEASE python store.py tests/released/VERSION`.

Run it once per release, with that release's code. The samples are never written again.
"""

import contextlib
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse

import pyomo_auction as pa
from pyomo_auction.cli.main import main

inf = np.inf
TAIL, HEAD = [0, 0, 1, 1, 2], [1, 2, 2, 3, 3]
BIDS = [("Ann", ["A"], 6), ("Ann", ["C"], 1), ("Bo", ["B"], 5), ("Cy", ["A", "B"], 8)]
WRITTEN = {
    "assignment": ["asn", "csv", "npy"],
    "sparse": ["mtx.gz"],
    "transport": ["csv", "min"],
    "min_cost": ["min"],
    "unlimited": ["min"],
    "max_flow": ["max"],
    "path": ["gr"],
    "bids": ["cats"],
}


def problems():
    frame = pd.DataFrame([[4, 1, 3], [2, inf, 5]], ["Ann", "007"], ["cook", "=wash", "time"])
    costs = pa.costs
    every_cost = [
        costs.Exponential(2),
        costs.Log(1, shift=1),
        costs.Power(1, 0.5),
        costs.Reciprocal(1, shift=1),
        costs.Quadratic(1, 2),
        costs.Linear(0.1),
        costs.PiecewiseLinear([1], [-2, 0]),
    ]
    return {
        "assignment": pa.Assignment(frame),
        "sparse": pa.Assignment(sparse.csr_array(([0, 5, 2], ([0, 0, 1], [0, 1, 1])))),
        "optional": pa.Assignment([[24, 2], [3, -inf]], maximize=True, unassigned_cost=0),
        "points": pa.Assignment(pa.Distances([[0, 0], [3, 4]], [[0, 1], [3, 6]])),
        "crowded": pa.Assignment([[1, inf], [2, inf]]),
        "transport": pa.Transport([3, 3], [4, 1], [[1, 5], [2, 2]]),
        "short": pa.Transport([1, 5], [2, 2], [[1, 1], [inf, 1]]),
        "min_cost": pa.MinCostFlow(TAIL, HEAD, [1, 4, 1, 5, 1], [3, 0, 0, -3], capacity=2.0),
        "unlimited": pa.MinCostFlow([0], [1], [3], [2, -2], lower=-inf),
        "cut_off": pa.MinCostFlow([0], [1], [1], [3, -3], capacity=2),
        "max_flow": pa.MaxFlow(TAIL, HEAD, [4, 2, 2, 1, None], 0, 3),
        "path": pa.ShortestPath(TAIL, HEAD, [1, 4, 1, 5, 1], 0, 3),
        "cycle": pa.ShortestPath([0, 1], [1, 0], [1, -2], 0, 1),
        "fisher": pa.Allocation([0, 0], [0, 1], [1, 1], [4], costs.Log([1, 3])),
        "every_cost": pa.Allocation([0] * 7, range(7), 1, [5], every_cost, capacity=3),
        "packing": pa.Packing([20, -1, 35], [[0], [1, 2], [0, 1]], exactly_one=[2]),
        "relaxation": pa.Packing([2, 2, 2], [[0, 1], [1, 2], [0, 2]], integer=False),
        "bids": pa.from_bids(BIDS, xor=True),
    }, every_cost


def model():
    cost = {(0, 0): 4, (0, 1): 1, (1, 0): 2, (1, 1): 6}
    m = pyo.ConcreteModel()
    m.x = pyo.Var(list(cost), domain=pyo.NonNegativeReals)
    m.total = pyo.Objective(expr=sum(cost[pair] * m.x[pair] for pair in cost))
    m.row = pyo.Constraint([0, 1], rule=lambda m, i: sum(m.x[i, :]) == 1)
    m.column = pyo.Constraint([0, 1], rule=lambda m, j: sum(m.x[:, j]) == 1)
    return m


def store():
    solved, costs = problems()
    for name, suffixes in WRITTEN.items():
        for suffix in suffixes:
            pa.write(solved[name], f"{name}.{suffix}")
    solved |= {"read_network": pa.read("min_cost.min"), "graph": pa.lower(model())}
    stored = {f"{name}.solved": (problem, pa.solve(problem)) for name, problem in solved.items()}
    stored["costs"] = costs
    stored["payments"] = pa.vcg(solved["bids"])
    stored["explanation"] = pa.explain(model())
    stored["results"] = pyo.SolverFactory("auction").solve(model(), load_solutions=False)
    for name, value in stored.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    with open("answer.json", "w") as answer, contextlib.redirect_stdout(answer):
        main(["solve", "assignment.csv", "--json", "-o", "answer.csv"])


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        store()
