"""A long run of random problems against independent answers: `make campaign`.

A failure is printed with its family and seed; `--only FAMILY --first SEED --count 1` repeats it.
`--count` counts the problems that are accepted, so a family of models may use more seeds than that.
"""

import argparse
import contextlib
import faulthandler
import itertools
import logging
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np

import pyomo_auction as pa
from tests.allocation import test_integer
from tests.allocation import test_solving as allocation
from tests.allocation.instances import clarabel_optimum, random_problem
from tests.detection import checks, disguises, generalized, hidden, peers
from tests.flow.cases import CHECKS
from tests.formats import test_reading as reading
from tests.formats.samples import SAMPLES
from tests.generalized import networks
from tests.packing import test_relaxation, test_winners
from tests.packing.cases import PRICES, auction, by_brute_force, solved
from tests.shards import check_shards

_SECONDS_FOR_A_HANG = 600
# A share of the models. Beyond it the peers are not doing their work, and the run fails.
_MOST_UNCONFIRMED = 0.03


def _auction(seed, most_goods, most_bids, *, integer):
    rng = np.random.default_rng(seed)
    goods, bids, least = (
        int(rng.integers(*span)) for span in ((1, most_goods), (1, most_bids), (0, 4))
    )
    shape = {
        "prices": str(rng.choice(list(PRICES))),
        "must_sell": int(rng.choice([0, 0, 1, 3, 12])),
    }
    return auction(seed, goods, bids, sizes=(least, least + 2), integer=integer, **shape)


def winners(seed):
    check = test_winners.test_agrees_with_brute_force.hypothesis.inner_test
    check(_auction(seed, 13, 14, integer=True))


def relaxation(seed):
    check = test_relaxation.test_agrees_with_highs.hypothesis.inner_test
    check(_auction(seed, 30, 80, integer=False))


def allocation_certificate(seed, **options):
    problem = random_problem(seed, orders=4 * (seed % 4), size=(4, 12, 40)[seed % 3])[0]
    allocation.solved(problem, **options)


def allocation_clarabel(seed):
    problem, shapes = random_problem(seed)
    ours, theirs = allocation.solved(problem).objective, clarabel_optimum(problem, shapes)
    assert abs(ours - theirs) <= 1e-5 * max(1, abs(theirs)), (ours, theirs)


def other_units(seed):
    rng, network = np.random.default_rng(seed), disguises.NETWORKS[seed % len(disguises.NETWORKS)]
    checks.check_other_units(rng, disguises.disguised(rng, network(rng)))


def damaged_file(seed):
    rng = np.random.default_rng(seed)
    text = list(SAMPLES.values())[seed % len(SAMPLES)][0]
    for _ in range(rng.integers(1, 5)):
        place = rng.integers(len(text) + 1)
        debris = reading.DEBRIS[rng.integers(len(reading.DEBRIS))]
        text = text[:place] + debris + text[place + rng.integers(6) :]
    quiet = warnings.catch_warnings(action="ignore", category=pa.InputWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(ValueError), quiet:
        (path := Path(folder, "damaged")).write_bytes(text.encode())
        assert pa.read(path).edges >= 0


def on_ranks(seed):
    kind = seed % (len(CHECKS) + 2)
    if kind < len(CHECKS):
        list(CHECKS.values())[kind](seed, ranks=3)
    elif kind == len(CHECKS):
        allocation_certificate(seed, ranks=3)
    else:
        problem = auction(seed, 10, 12)
        assert np.isclose(solved(problem, ranks=3).objective, by_brute_force(problem))


def in_shards(seed):
    match seed % 4:
        case 0 | 1:
            check = CHECKS["transport" if seed % 4 else "assignment"]
            check_shards(*check(seed, most=(8, 40)[seed % 8 // 4]), seed)
        case 2:
            problem = random_problem(seed, orders=seed % 9, size=(4, 12, 40)[seed % 3])[0]
            check_shards(problem, pa.solve(problem), seed, rel=1e-5, noise=1e-20)
        case 3:
            problem = _auction(seed, 25, 45, integer=True)
            check_shards(problem, pa.solve(problem, rel_gap=0), seed, rel_gap=0)


def uncapacitated_cycles(seed):
    """One unit of an odd size on a cycle with chords, without limits, and with cheap cycles."""
    rng = np.random.default_rng(seed)
    node = np.arange(nodes := rng.integers(3, 40))
    tail, head = np.hstack([rng.integers(0, nodes, (2, nodes)), [node, np.roll(node, -1)]])
    cost = rng.choice([0, 1, 2, 10**6, 10 ** rng.integers(13)], len(tail))
    mass = rng.choice([1 / 3, np.pi, 2.0**50])
    supply = mass * (1.0 * (node == 0) - (node == nodes - 1))
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(zip(tail.tolist(), head.tolist(), cost.tolist(), strict=True))
    problem = pa.MinCostFlow(tail, head, cost, supply)
    pa.verify(problem, solution := pa.solve(problem))
    distance = nx.dijkstra_path_length(graph, 0, nodes - 1)
    assert np.isclose(solution.objective, mass * distance, rtol=1e-9, atol=0)


def wide_networks(seed):
    """Up to 2,000 nodes with masses that fill 60 bits, and arcs without limits either way."""
    rng = np.random.default_rng(seed)
    node = np.arange(nodes := int(10 ** rng.uniform(1, 3.3)))
    tail = rng.integers(0, nodes, chords := int(nodes * rng.uniform(0.2, 3)))
    head = (tail + rng.integers(-5, rng.choice([6, nodes]), chords)) % nodes
    tail, head = np.append(tail, node), np.append(head, np.roll(node, -1))
    cost = rng.choice([0, 1, 2, 10**6, rng.random(), 10 ** rng.integers(13)], len(tail))
    supply, busy = np.zeros(nodes), rng.choice(nodes, rng.choice([2, 5, nodes]), replace=False)
    supply[busy] = rng.normal(size=len(busy))
    supply[busy] -= supply[busy].mean()
    limited = (rng.random(len(tail)) < rng.choice([0, 0.3, 1])) & (np.arange(len(tail)) < chords)
    capacity = np.where(limited, rng.random(len(tail)), np.inf)
    lower = np.where((cost == 0) & (rng.random(len(tail)) < rng.choice([0, 0.5])), -np.inf, 0)
    problem = pa.MinCostFlow(tail, head, cost, supply, capacity=capacity, lower=lower)
    pa.verify(problem, solution := pa.solve(problem, time_limit=60))
    assert solution.status == "optimal"


def asynchronous(seed):
    team = {"threads": 2, "asynchronous": True}
    if seed % 2:
        allocation_certificate(seed // 2, **team)
    else:
        CHECKS["assignment"](seed, most=40, **team)


# Each family, with its number of problems.
FAMILIES = {
    **{name: (check, 16_000) for name, check in CHECKS.items()},
    **{f"larger {name}": (partial(CHECKS[name], most=80), 400) for name in list(CHECKS)[:3]},
    "uncapacitated cycles": (uncapacitated_cycles, 4000),
    "wide networks": (wide_networks, 4000),
    "generalised networks": (networks.check, 6000),
    "larger generalised networks": (partial(networks.check, nodes=400), 300),
    "winners": (winners, 8000),
    "relaxation": (relaxation, 4000),
    "allocation": (allocation_certificate, 8000),
    "allocation against Clarabel": (allocation_clarabel, 1000),
    "whole units": (test_integer.test_agrees_with_enumeration.hypothesis.inner_test, 4000),
    "linear models": (peers.linear_model, 35_000),
    "hidden networks": (hidden.hidden_network, 10_000),
    "absolute values": (hidden.absolute_terms, 3000),
    "unconnected parts": (hidden.unconnected_parts, 3000),
    "models with quantities": (peers.packing_model, 10_000),
    "nonlinear models": (peers.nonlinear_model, 15_000),
    "models with gains": (generalized.linear_model, 5000),
    "models with convex arcs": (generalized.curved_model, 5000),
    "units": (other_units, 2000),
    "files": (damaged_file, 10_000),
    "asynchronous": (asynchronous, 2000),
    "shards": (in_shards, 2000),
    "ranks": (on_ranks, 2000),
}


def run(name, first, count):
    """A check may return a word for how its problem ended; these are counted too."""
    start, endings, seeds = time.monotonic(), Counter(), itertools.count(first)
    while endings.total() - endings[peers.REFUSED] < count:
        seed = next(seeds)
        faulthandler.dump_traceback_later(_SECONDS_FOR_A_HANG, exit=True)
        try:
            ending = FAMILIES[name][0](seed)
        except Exception as error:
            ending, place = "failed", traceback.extract_tb(error.__traceback__)[-1]
            print(f"{name}, seed {seed}: {error!r:.200} at {place.filename}:{place.lineno}")
        endings[ending if isinstance(ending, str) else "passed"] += 1
    failures, seconds = endings.pop("failed", 0), time.monotonic() - start
    others = "".join(f"{number} {ending}, " for ending, number in endings.most_common())
    print(
        f"{name}: {others}{failures} failed, next seed {next(seeds)}, {seconds:.0f} s", flush=True
    )
    return failures + (endings[peers.UNCONFIRMED] > 1 + _MOST_UNCONFIRMED * count)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, help="accepted problems for each family")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    counts = {name: given.count or FAMILIES[name][1] for name in given.only}
    return sum(run(name, given.first, n) for name, n in counts.items()) > 0


if __name__ == "__main__":
    sys.exit(main())
