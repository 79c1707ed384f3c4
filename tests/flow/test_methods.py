"""Each method of min-cost flow on its own, and the networks on which each is chosen."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pyomo_auction as pa
from benchmarks import applications
from mpi_backend.flow import network, tuning, warmup
from mpi_backend.flow.min_cost import (
    auction,
    bellman_ford,
    certificate,
    forest,
    precision,
    simplex,
)
from mpi_backend.flow.min_cost.scaling import CostScaling
from tests.flow.cases import check_min_cost_flow
from tests.flow.test_simplex import by_highs
from tests.flow.test_solving import solved

# Left to itself, a small problem would reach only the simplex.
FORCED = {
    "primal-dual": {
        (tuning, "SIMPLEX_FIRST_MAX_NODES"): 0,
        (tuning, "MANY_TERMINALS"): 1,
        (tuning, "HALVINGS_IN_ADVANCE"): 100,
    },
    "primal-dual, given up": {
        (tuning, "SIMPLEX_FIRST_MAX_NODES"): 0,
        (tuning, "MANY_TERMINALS"): 1,
        (tuning, "NARROW_PASSES_PER_HALVING"): 1,
    },
    "simplex with clusters": {
        (tuning, "SHIFT_SHARE_FOR_CLUSTERS"): -1,
        (tuning, "MIN_SHIFT_FOR_CLUSTERS"): 0,
        (tuning, "CLUSTER_NODES"): 0.4,
        (tuning, "SAMPLE_MIN_WORK"): 1,
        (tuning, "SAMPLE_WORK_PER_NODE"): 1,
    },
    "cost scaling": {(CostScaling, "_solve_without_phases"): lambda *_: False},
    "auction alone": {
        (CostScaling, "_solve_without_phases"): lambda *_: False,
        (CostScaling, "_pivot"): lambda *_: False,
        (tuning, "MAX_PATH_ARCS"): 100,
    },
}


@pytest.mark.parametrize("method", FORCED)
@settings(max_examples=100)
@example(seed=3_000_000)  # Phases on a finer grid undo the work of the last one.
@given(seed=st.integers(0, 2**32))
def test_each_method_matches_exact_arithmetic(method, seed):
    with pytest.MonkeyPatch.context() as patch:
        for (owner, name), value in FORCED[method].items():
            patch.setattr(owner, name, value)
        check_min_cost_flow(seed, most=16)


def checked(arrays, **options):
    solution = solved(pa.MinCostFlow(**arrays), **options)
    assert solution.objective == pytest.approx(by_highs(**arrays), rel=1e-12)
    return solution


@pytest.mark.parametrize(
    ("family", "sizes"), [("tracking", (60, 20)), ("roads", (2500, 8)), ("phase_unwrapping", (50,))]
)
def test_few_terminals_need_neither_phases_nor_pivots(family, sizes):
    arrays = getattr(applications, family)(*sizes, seed=0)
    stats = checked(arrays).stats
    # A phase of cost scaling takes some ten relabels for each node.
    assert stats["pivots"] == 0 < stats["price_rises"] < 4 * len(arrays["supply"])


@pytest.mark.parametrize("cluster_nodes", [0.05, 2])
@pytest.mark.parametrize("capacity", [10**6, 70])
def test_a_grid_takes_one_phase_and_few_pivots(capacity, cluster_nodes, monkeypatch):
    monkeypatch.setattr(tuning, "SHIFT_SHARE_FOR_CLUSTERS", 0)
    monkeypatch.setattr(tuning, "MIN_SHIFT_FOR_CLUSTERS", 0)
    monkeypatch.setattr(tuning, "CLUSTER_NODES", cluster_nodes)
    arrays = applications.strip(70, 70, seed=0) | {"capacity": capacity}
    arrays["supply"][0] = 0
    surplus = arrays["supply"].sum()
    arrays["supply"][: abs(surplus)] -= np.sign(surplus)
    stats, nodes = checked(arrays).stats, len(arrays["supply"])
    assert 0 < stats["pivots"] < 2 * nodes and stats["price_rises"] < 40 * nodes


@pytest.mark.parametrize("reverse", [False, True])
def test_a_hub_that_sends_or_takes_everything_gives_a_good_basis(reverse):
    arrays = applications.supply_chain(70, 30, seed=0)
    if reverse:
        arrays |= {"tail": arrays["head"], "head": arrays["tail"], "supply": -arrays["supply"]}
    stats = checked(arrays).stats
    assert stats["price_rises"] + stats["pivots"] < 3 * len(arrays["supply"])


def test_a_warm_start_after_a_change_of_supplies_needs_few_searches():
    arrays = applications.roads(2500, 30, seed=0)
    earlier = solved(pa.MinCostFlow(**arrays))
    arrays["supply"][[arrays["supply"].argmax(), arrays["supply"].argmin()]] += -9, 9
    stats = checked(arrays, warm_start=earlier).stats
    assert stats["pivots"] == 0 and stats["iterations"] < earlier.stats["iterations"] / 4


def test_coarse_prices_without_a_flow_are_no_price_war():
    arrays = applications.strip(70, 70, seed=0)
    earlier = solved(pa.MinCostFlow(**arrays))
    earlier.x, earlier.prices = None, earlier.prices / 2
    stats = checked(arrays, warm_start=earlier).stats
    assert stats["price_rises"] < 40 * len(arrays["supply"])


@pytest.mark.parametrize("supply", [100, 10**6])
def test_a_dead_end_that_the_first_method_meets_is_proved_infeasible(supply):
    arrays = applications.roads(2500, 8, seed=0)
    arrays["supply"] *= supply // 100
    arrays["capacity"][arrays["tail"] == np.argmax(arrays["supply"])] = 0
    assert solved(pa.MinCostFlow(**arrays)).status == "infeasible"


def test_the_warm_up_reaches_each_kernel():
    entries = [
        *(auction.discharge, auction._scan, bellman_ford._scan, certificate._reduce),
        *(forest._search, forest.push_towards_roots, network._search, precision._round_up),
        *(simplex._list_nonbasic, simplex._pivot_until),
    ]
    for kernel in entries:
        kernel.compiled = None
    for problem in warmup.problems():
        pa.solve(problem)
    assert not [kernel.name for kernel in entries if kernel.compiled is None]
