"""Crew pairing and routing, as relaxations and proofs, and small awkward models, against HiGHS."""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np

import pyomo_auction as pa
from benchmarks import public
from benchmarks.race import Race
from benchmarks.suites.relaxation import highs, ours

GAP, TOLERANCE = 1e-6, 3e-6


def _pairing(people, groups, seed):
    """Everyone gets one partner, at the squared difference of their scores; groups may be odd."""
    score = np.random.default_rng(seed).integers(0, groups, people)
    pairs = list(itertools.combinations(range(people), 2))
    return pa.Packing([-((score[a] - score[b]) ** 2) for a, b in pairs], pairs, need=1)


def _race(name, make, cap, **settings):
    peer = partial(highs, mip_rel_gap=GAP)
    alone = {"finish=none": partial(ours, gap=GAP, finish="none", time_limit=cap / 10)}
    entrants = make, partial(ours, gap=GAP), {"HiGHS": peer}
    return Race(name, *entrants, tolerance=TOLERANCE, cap=cap, bystanders=alone, **settings)


def races(seed, data):
    for path in public.best_known(data, "orlib_spp"):
        make = partial(public.read, path, integer=False)
        yield _race(f"relaxation of {path.name}", make, 20, group="relaxations", target=2.0)
    for path in public.best_known(data, "orlib_spp", "miplib"):
        make = partial(public.read, path)
        yield _race(f"proof of {path.name}", make, 60, group="proofs", target=5.0)
    cases = {path.name: partial(public.read, path) for path in public.best_known(data, "kidney")}
    for people, groups in [(12, 3), (40, 4), (100, 9)]:
        cases[f"pairing of {people}"] = partial(_pairing, people, groups, seed)
    for goods, bids in [(3, 10), (5, 60), (10, 50)]:
        cases[f"multi-unit {goods} x {bids}"] = partial(
            public.multi_unit_auction, seed, goods, bids
        )
    for name, make in cases.items():
        yield _race(f"awkward: {name}", make, 20, target=0.5, allowance=0.1)
