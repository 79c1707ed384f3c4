"""AD³ on the relaxation of CATS and multi-unit auctions, against HiGHS's barrier and PDLP."""

from __future__ import annotations

from functools import partial

import numpy as np

import pyomo_auction as pa
from benchmarks import public
from benchmarks.race import Race

BIDS = 40_000
# Goods per distribution. L7 bids for a fifth of all goods, so it gets the fewest.
JUDGED = {"arbitrary": 10_000, "regions": 10_000, "paths": 10_000}
JUDGED |= {"L3": 10_000, "L6": 10_000, "L7": 5_000}
OTHERS = {"matching": 10_000, "scheduling": 5_000, "L1": 1_000, "L4": 10_000, "L5": 10_000}
TARGETS = {"barrier": 25.0, "PDLP": 3.0}
GAP, FINE_GAP = 1e-4, 1e-6
CAP = 40.0
# PDLP's tolerance bounds neither its infeasibility nor its error as tightly as a certificate.
AGREEMENT = 2e-3


def instance(distribution, goods, bids, seed):
    from pyomo_auction.generators import cats

    # L1 runs out of undominated bids at this size.
    filtered = distribution != "L1"
    return cats(distribution, goods, bids, seed=seed, integer=False, remove_dominated=filtered)


def _objective(problem, **options):
    solution = pa.solve(problem, **options)
    if solution.status != "optimal":
        raise RuntimeError(solution.status)
    return solution.objective


def ours(problem, gap=GAP, **options):
    return partial(_objective, problem, rel_gap=gap, threads=1, **options)


def load_highs(problem, **options):
    """A silent HiGHS on one thread that holds the problem."""
    import highspy

    goods, bids = problem.bundles.shape
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_, lp.sense_ = goods, bids, highspy.ObjSense.kMaximize
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = problem.price, np.zeros(bids), np.ones(bids)
    need, lp.row_upper_ = problem._row_limits()
    lp.row_lower_ = np.where(need > 0, need, -np.inf)
    columns = problem.bundles.tocsc()
    lp.a_matrix_.start_, lp.a_matrix_.index_ = columns.indptr, columns.indices
    lp.a_matrix_.value_ = columns.data.astype(float)
    if problem.integer:
        lp.integrality_ = [highspy.HighsVarType.kInteger] * bids
    solver = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refuses {name}={value}")
    solver.passModel(lp)
    return solver


def highs(problem, **options):
    solver = load_highs(problem, **options)

    def run():
        solver.run()
        # After PDLP, HiGHS may call a point within the asked tolerance "Unknown".
        status = solver.modelStatusToString(solver.getModelStatus())
        if status not in ("Optimal", "Unknown"):
            raise RuntimeError(status)
        return solver.getInfo().objective_function_value

    return run


def races(seed, data):
    peers = {
        "barrier": partial(highs, solver="ipm", run_crossover="off"),
        "PDLP": partial(highs, solver="pdlp", kkt_tolerance=GAP),
    }
    race = partial(Race, tolerance=AGREEMENT, cap=CAP)
    for name, goods in (JUDGED | OTHERS).items():
        make, title = partial(instance, name, goods, BIDS, seed), f"{name} {goods} x {BIDS}"
        group, target = ("gap 1e-4", TARGETS) if name in JUDGED else ("", {})
        yield race(f"{title}, gap 1e-4", make, ours, peers, group, target)
        yield race(
            f"{title}, gap 1e-6",
            make,
            partial(ours, gap=FINE_GAP),
            {},
            bystanders={"finish=none": partial(ours, gap=FINE_GAP, finish="none")},
        )
    make = partial(public.multi_unit_auction, seed, integer=False)
    peers = peers | {"simplex": partial(highs, solver="simplex")}
    targets, alone = TARGETS | {"simplex": TARGETS["barrier"]}, partial(ours, finish="none")
    yield race("multi-unit", make, ours, peers, target=targets, bystanders={"finish=none": alone})
