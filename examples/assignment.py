"""Assign workers to jobs with an ordinary Pyomo model.

python examples/assignment.py                  # 60 workers and jobs, at random costs
python examples/assignment.py assign100.txt    # an OR-Library file
mpiexec -n 2 python examples/assignment.py     # the same script on two ranks
"""

import os
import sys

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pyomo_auction as pa


def allowed_pairs(matrix):
    """The cost of each (worker, job) that a dense or sparse matrix allows."""
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        workers, jobs, costs = entries.row, entries.col, entries.data
    else:
        workers, jobs = np.nonzero(np.isfinite(matrix))
        costs = matrix[workers, jobs]
    pairs = zip(workers.tolist(), jobs.tolist(), strict=True)
    return dict(zip(pairs, costs.tolist(), strict=True))


def build_model(matrix):
    cost = allowed_pairs(matrix)
    jobs_of = {worker: [] for worker in range(matrix.shape[0])}
    workers_for = {job: [] for job in range(matrix.shape[1])}
    for worker, job in cost:
        jobs_of[worker].append(job)
        workers_for[job].append(worker)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(list(cost), domain=pyo.Binary)
    m.cost = pyo.Objective(expr=sum(cost[pair] * m.x[pair] for pair in cost))

    @m.Constraint(list(jobs_of))
    def one_job(m, worker):
        return sum(m.x[worker, job] for job in jobs_of[worker]) == 1

    @m.Constraint(list(workers_for))
    def one_worker(m, job):
        return sum(m.x[worker, job] for worker in workers_for[job]) == 1

    return m


def main():
    if len(sys.argv) > 1:
        matrix = pa.read(sys.argv[1]).cost
    else:
        matrix = np.random.default_rng(0).integers(1, 1000, (60, 60))
    model = build_model(matrix)
    results = pyo.SolverFactory("auction").solve(model, tee=True)
    pyo.assert_optimal_termination(results)

    # Every rank now has the solution; one of them is enough to print it.
    ranks = (os.environ.get(name) for name in ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID"))
    if next(filter(None, ranks), "0") == "0":
        chosen = [pair for pair in model.x if model.x[pair].value == 1]
        for worker, job in chosen[:5]:
            print(f"worker {worker} does job {job}")
        print(f"{len(chosen)} pairs at a total cost of {pyo.value(model.cost)}")


if __name__ == "__main__":
    main()
