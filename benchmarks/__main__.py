"""Run benchmark suites, check the answers and print the ratios."""

from __future__ import annotations

import argparse
import importlib
import inspect
import math
import os
import pkgutil
import re
import statistics
import sys
from collections import defaultdict
from pathlib import Path

from benchmarks import suites
from benchmarks.race import Lap, Race, time_entrant


def _agrees(race: Race, ours: Lap, peer: Lap) -> bool:
    if ours.objective is None or peer.objective is None:
        return True
    return math.isclose(ours.objective, peer.objective, rel_tol=race.tolerance, abs_tol=race.noise)


def _ratios(race: Race, ours: Lap, laps: dict[str, Lap]) -> dict[str, tuple[float, float | None]]:
    """Ratio and target, by the peer that they refer to. A peer that failed sets no ratio."""
    ratio = {
        name: laps[name].seconds
        / max(ours.seconds - race.allowance, min(ours.seconds, laps[name].seconds))
        for name in race.peers
        if name in laps and math.isfinite(laps[name].seconds)
    }
    if isinstance(race.target, dict):
        return {name: (ratio[name], race.target.get(name)) for name in ratio}
    return {"best peer": (min(ratio.values()), race.target)} if ratio else {}


def _verdict(peer: str, ratio: float, target: float | None) -> str:
    goal = f" (target {target:g}x, {'met' if ratio >= target else 'MISSED'})" if target else ""
    return f"{ratio:.2f}x {peer}{goal}"


def run_races(races: list[Race], *, alone: bool) -> bool:
    right, groups = True, defaultdict(list)
    for race in races:
        ours = time_entrant(race.ours, race, warm_up=True)
        entrants = {} if alone else race.peers | race.bystanders
        laps = {name: time_entrant(entrant, race) for name, entrant in entrants.items()}
        cells = [f"{race.name}: ours {ours.seconds:.4g} s {ours.note}".strip()]
        right &= ours.objective is not None
        for name, lap in laps.items():
            agrees = _agrees(race, ours, lap)
            right &= agrees
            note = lap.note if agrees else f"DISAGREES: {lap.objective} against {ours.objective}"
            cells.append(f"{name} {lap.seconds:.4g} s {note}".strip())
        for peer, (ratio, target) in _ratios(race, ours, laps).items():
            cells.append(_verdict(peer, ratio, None if race.group else target))
            if race.group and ratio > 0:
                groups[race.group, peer, target].append(ratio)
        print(" | ".join(cells), flush=True)
    for (group, peer, target), ratios in groups.items():
        mean = statistics.geometric_mean(ratios)
        print(f"{group}, geometric mean of {len(ratios)}: {_verdict(peer, mean, target)}")
    return right


def main() -> int:
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suite", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--data", type=Path, default=os.environ.get("AUCTION_DATA"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="run what has a name that this pattern finds")
    parser.add_argument("--alone", action="store_true", help="skip the peers")
    arguments = parser.parse_args()
    if unknown := set(arguments.suite) - set(names):
        parser.error(f"no suite named {', '.join(unknown)}")
    right, only = True, re.compile(arguments.only).search
    for name in arguments.suite or names:
        print(f"== {name}", flush=True)
        suite = importlib.import_module(f"benchmarks.suites.{name}")
        if hasattr(suite, "races"):
            races = suite.races(arguments.seed, arguments.data)
            chosen = [race for race in races if only(race.name)]
            right &= run_races(chosen, alone=arguments.alone)
        elif "only" in inspect.signature(suite.report).parameters:
            suite.report(arguments.seed, arguments.data, only)
        else:
            suite.report(arguments.seed, arguments.data)
    return 0 if right else 1


if __name__ == "__main__":
    sys.exit(main())
