"""Covering, generalised assignment, knapsacks and multi-unit auctions: revenue at a time limit."""

from __future__ import annotations

import statistics
from functools import partial

from benchmarks import public
from benchmarks.suites.winners import REL_GAP, both_ways, highs, run, verdict

OUR_SECONDS, PEER_SECONDS, PEER_TARGET = 5.0, 30.0, 0.9
BEST_SECONDS, BEST_TARGET = 10.0, 1e-3
RAIL_TARGETS = {"rail507.gz": -175, "rail582.gz": -211}


def against_highs(seed, data, only):
    paths = public.best_known(data, "orlib_scp", "gap", "mknap")
    cases = {path.name: partial(public.read, path) for path in paths}
    cases |= {f"multi-unit {k}": partial(public.multi_unit_auction, seed + k) for k in range(2)}
    results = []
    for name, make in cases.items():
        if only(title := f"against HiGHS: {name}"):
            (mine, line), peer = (
                both_ways(make, OUR_SECONDS, seed),
                run(highs, make, PEER_SECONDS, seed),
            )
            results.append(mine.revenue >= peer.revenue - REL_GAP * abs(peer.revenue))
            assert not mine.proven or results[-1], "HiGHS beats our optimum"
            print(f"{title}: {line} | HiGHS {peer} | {verdict(results[-1])}", flush=True)
    if results:
        met = verdict(statistics.mean(results) >= PEER_TARGET)
        print(f"as good as HiGHS on {sum(results)} of {len(results)} ({met})")


def against_best_known(seed, data, only):
    losses = []
    for path, best in public.best_known(data, "gap", "mknap").items():
        if only(title := f"best known: {path.name}"):
            mine, line = both_ways(partial(public.read, path), BEST_SECONDS, seed)
            losses.append((best - mine.revenue) / abs(best))
            assert not mine.proven or losses[-1] <= REL_GAP, "the best known beats our optimum"
            print(f"{title}: {line} | {losses[-1]:.3%} below {best:g}", flush=True)
    if losses:
        mean = statistics.mean(losses)
        print(f"{mean:.3%} below the best known on average ({verdict(mean <= BEST_TARGET)})")


def railways(seed, data, only):
    for name, target in RAIL_TARGETS.items() if data else ():
        if only(title := f"railway: {name}"):
            mine, line = both_ways(
                partial(public.read, data / "orlib_scp" / name), OUR_SECONDS, seed
            )
            print(
                f"{title}: {line} | target {target} {verdict(mine.revenue >= target)}", flush=True
            )


def report(seed, data, only):
    for trial in (against_highs, against_best_known, railways):
        trial(seed, data, only)
