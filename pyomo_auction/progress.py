"""What a solve shows while it runs: a log with `tee`, else a status line once it grows long."""

from __future__ import annotations

import sys
from typing import Any

from mpi_backend.options import Options
from mpi_backend.problem import Problem
from mpi_backend.solution import Solution, relative_gap

# A pace that can be read as it comes.
_SECONDS_BETWEEN_LINES = 1.0
# A shorter solve ends before anyone wonders, and need not import tqdm.
_SECONDS_BEFORE_STATUS_LINE = 2.0


class Progress:
    def __init__(self, problem: Problem, options: Options, *, silent: bool) -> None:
        self._log = options.tee and not silent
        wanted = _someone_watches() if options.progress is None else options.progress
        self._live = wanted and not self._log and not silent
        self._name = type(problem).__name__
        self._status_line: Any = None
        self._logged_at = 0.0
        if self._log:
            print(f"pyomo-auction: {self._name} with {problem.edges:,} edges", flush=True)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._status_line is not None:
            self._status_line.close()

    def observe(self, seconds: float, objective: float | None, bound: float | None) -> None:
        if self._log and seconds >= self._logged_at + _SECONDS_BETWEEN_LINES:
            self._logged_at = seconds
            print(f"{seconds:8.1f} s  {_standing(objective, bound)}", flush=True)
        if self._live and seconds >= _SECONDS_BEFORE_STATUS_LINE:
            text = f"{self._name}, {seconds:.0f} s: {_standing(objective, bound)}"
            if self._status_line is None:
                # The plain bar needs no widgets, so it shows in any notebook.
                from tqdm import tqdm

                self._status_line = tqdm(desc=text, bar_format="{desc}", leave=False, miniters=0)
            self._status_line.set_description_str(text, refresh=False)
            self._status_line.update(0)

    def finish(self, solution: Solution) -> None:
        if self._log:
            stats = solution.stats
            detail = solution.proof or _standing(solution.objective, solution.bound)
            team = f"{stats['ranks']} rank(s) of {stats['threads']} thread(s)"
            if stats["ranks_used"] < stats["ranks"]:
                team += f" (using {stats['ranks_used']}, since more ranks would not pay)"
            if stats.get("resumed"):
                print("resumed from the checkpoint", flush=True)
            if "bound_by" in stats:
                print(_division_of_work(stats), flush=True)
            print(f"{solution.status} in {stats['time']:.3g} s on {team}: {detail}", flush=True)


def _someone_watches() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _division_of_work(stats: dict[str, Any]) -> str:
    roles = {"answer": stats.get("found_by"), "bound": stats["bound_by"]}
    line = ", ".join(f"{role} by {who}" for role, who in roles.items() if who)
    if stats["pivots"]:
        line += f"; HiGHS took {stats['pivots']:,} pivots on the relaxation"
    if stats.get("core_bids"):
        line += (
            f"; HiGHS took {stats['highs_nodes']:,} nodes on a core of {stats['core_bids']:,} bids"
        )
    return line


def _standing(objective: float | None, bound: float | None) -> str:
    shown = ["none yet" if value is None else f"{value:.10g}" for value in (objective, bound)]
    return f"objective {shown[0]}, bound {shown[1]}, gap {relative_gap(objective, bound):.2g}"
