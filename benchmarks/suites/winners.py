"""Integer winners: revenue at a time limit, best known values, and times to a proof."""

from __future__ import annotations

import csv
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

import pyomo_auction as pa
from benchmarks.suites.relaxation import load_highs
from mpi_backend.jit import policy

OUR_SECONDS, PEER_SECONDS = 3.0, 30.0
REVENUE_SIZES = [(256, 1_000), (1_000, 10_000)]
DELORME_SECONDS, DELORME_TARGET = 10.0, 0.9
PROOF_SECONDS, PROOF_TARGET = 30.0, 3.0
SCHEDULING_SIZES = [(256, 1_000), (1_000, 10_000)]
REL_GAP = 1e-6
# CP-SAT wants whole numbers, so the largest price is scaled to this.
CP_SAT_SCALE = 1e8


class Outcome(NamedTuple):
    revenue: float
    proven: bool
    seconds: float

    def __str__(self):
        return f"{self.revenue:.8g}{' proven' * self.proven} in {self.seconds:.3g} s"


def _warm_up(problem):
    """Load the kernels, which the peers' imports likewise do outside the clock."""
    with policy.compiled():
        pa.solve(problem, iteration_limit=10_000, time_limit=2, threads=1, finish="none")
    import highspy  # noqa: F401


def ours(problem, seconds, seed, finish="highs"):
    _warm_up(problem)
    options = {"rel_gap": REL_GAP, "threads": 1, "seed": seed, "finish": finish}
    with policy.compiled():
        solution = pa.solve(problem, time_limit=seconds, **options)
    if solution.x is None:
        return Outcome(-np.inf, False, solution.stats["time"])
    (need, stock), load = problem._row_limits(), problem.bundles @ solution.x
    assert ((need <= load) & (load <= stock)).all() and np.isin(solution.x, (0, 1)).all()
    assert np.isclose(problem.price @ solution.x, solution.objective)
    return Outcome(solution.objective, solution.status == "optimal", solution.stats["time"])


def highs(problem, seconds, seed):
    solver = load_highs(problem, time_limit=seconds, mip_rel_gap=REL_GAP, random_seed=seed)
    start = time.perf_counter()
    solver.run()
    elapsed = time.perf_counter() - start
    proven = solver.modelStatusToString(solver.getModelStatus()) == "Optimal"
    found = solver.getSolution().value_valid
    return Outcome(solver.getInfo().objective_function_value if found else -np.inf, proven, elapsed)


def cp_sat(problem, seconds, seed):
    from ortools.sat.python import cp_model

    model, solver = cp_model.CpModel(), cp_model.CpSolver()
    won = [model.new_bool_var("") for _ in problem.price]
    for bids in np.split(problem.bundles.indices, problem.bundles.indptr[1:-1]):
        model.add_at_most_one(won[bid] for bid in bids)
    weights = np.rint(problem.price * CP_SAT_SCALE / problem.price.max()).astype(int).tolist()
    model.maximize(cp_model.LinearExpr.weighted_sum(won, weights))
    settings = solver.parameters
    settings.max_time_in_seconds, settings.num_workers, settings.random_seed = seconds, 1, seed
    status = solver.solve(model)
    found = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    revenue = problem.price @ [solver.value(bid) for bid in won] if found else 0.0
    return Outcome(float(revenue), status == cp_model.OPTIMAL, solver.wall_time)


def _enter(entrant, make, seconds, seed):
    return entrant(make(), seconds, seed)


def run(entrant, make, seconds, seed):
    """In a process of its own, since HiGHS and OR-Tools cannot share one."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_enter, entrant, make, seconds, seed).result()


def both_ways(make, seconds, seed):
    """Our outcome, and a line that also has that of our methods alone."""
    mine, alone = (run(partial(ours, finish=f), make, seconds, seed) for f in ("highs", "none"))
    return mine, f"ours {mine} | finish=none {alone}"


def _generate(name, goods, bids, seed):
    from pyomo_auction.generators import cats

    return cats(name, goods, bids, seed=seed)


def _auctions(name, sizes, seed, data):
    """Titles and makers: generated instances, and the files of the same kind and size."""
    for goods, bids in sizes:
        yield f"{name} {goods} x {bids}", partial(_generate, name, goods, bids, seed)
        for path in data.glob(f"cats_generated/{name}_g{goods}_b{bids}.*") if data else []:
            yield path.name, partial(pa.read, path)


def verdict(met):
    return "met" if met else "MISSED"


def revenues(seed, data, only):
    for name in ("arbitrary", "regions"):
        for title, make in _auctions(name, REVENUE_SIZES, seed, data):
            if not only(title):
                continue
            mine, line = both_ways(make, OUR_SECONDS, seed)
            first, second = (run(peer, make, PEER_SECONDS, seed) for peer in (highs, cp_sat))
            met = mine.revenue >= max(first.revenue, second.revenue) * (1 - REL_GAP)
            cells = f"{line} | HiGHS {first} | CP-SAT {second}"
            print(f"{title}: {cells} | {verdict(met)}", flush=True)


def best_known(seed, data, only):
    with open(data / "index.csv", encoding="utf-8") as index:
        rows = [row for row in csv.DictReader(index) if row["file"].startswith("delorme")]
    rows, reached = [row for row in rows if only(row["file"])], 0
    for row in rows:
        mine, line = both_ways(partial(pa.read, data / row["file"]), DELORME_SECONDS, seed)
        reached += mine.revenue >= float(row["published"])
        print(f"{row['file']}: {line} | best known {row['published']}", flush=True)
    if rows:
        met = verdict(reached >= DELORME_TARGET * len(rows))
        print(f"best known value on {reached} of {len(rows)} ({met})")


def proofs(seed, data, only):
    files = sorted(data.glob("cats_public/*")) if data else []
    cases = [(path.name, partial(pa.read, path)) for path in files]
    for title, make in [*cases, *_auctions("scheduling", SCHEDULING_SIZES, seed, data)]:
        if not only(title):
            continue
        mine, line = both_ways(make, PROOF_SECONDS, seed)
        peer = run(highs, make, PROOF_SECONDS, seed)
        line = f"{title}: {line} | HiGHS {peer}"
        if title.startswith("scheduling") or "-100-0000" in title:
            line += f" | {verdict(mine.proven and mine.seconds <= PROOF_TARGET * peer.seconds)}"
        print(line, flush=True)


def report(seed, data, only):
    revenues(seed, data, only)
    if data:
        best_known(seed, data, only)
    proofs(seed, data, only)
