"""What a caller asks for, from keywords that may have been meant for another solver."""

from __future__ import annotations

import contextlib
import difflib
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.contrib.solver.common.config import TextIO_or_Logger

from mpi_backend.options import OPTION_NAMES, Options, describe_unknown
from mpi_backend.team import under_launcher

_KNOWN = (*OPTION_NAMES, "fallback", "logfile", "assume_convex")
# The words of GLPK, CBC, HiGHS, Gurobi and CPLEX, in lower case.
_SYNONYMS = {
    **dict.fromkeys(("timelimit", "tmlim", "seconds", "sec"), "time_limit"),
    **dict.fromkeys(("mipgap", "mip_rel_gap", "ratiogap", "ratio"), "rel_gap"),
    **dict.fromkeys(("mipgapabs", "absmipgap", "mip_abs_gap", "allowablegap"), "abs_gap"),
    **dict.fromkeys(("random_seed", "randomseed"), "seed"),
    "iterationlimit": "iteration_limit",
    "log_file": "logfile",
    "warmstart": "warm_start",
}
_TEXT_OPTIONS = ("fallback", "logfile", "comm", "checkpoint")
# difflib's ratio from which a name is a misspelling of ours, and not another solver's option.
# One wrong letter in seven reaches it.
_MISSPELLING_RATIO = 0.85


@dataclass(frozen=True)
class SolveRequest:
    options: Options
    fallback: str | None
    # Whether the solver's previous solution may serve as a warm start.
    reuse: bool
    streams: list[Any]
    logfile: Any
    ignored: list[str]
    assume_convex: bool


def make_request(*layers: Mapping[str, Any]) -> SolveRequest:
    """Later layers of keywords override earlier ones, and None stands for a keyword not given."""
    given, ignored = _merge(layers)
    if given.get("sharded"):
        raise ValueError("a Pyomo model cannot be given in shards; let rank 0 alone build it")
    if under_launcher() and "ranks" not in given:
        given.setdefault("comm", "world")
    if given.get("threads") == 0:
        del given["threads"]
    reuse = given.pop("warm_start") if isinstance(given.get("warm_start"), int) else True
    fallback, logfile = given.pop("fallback", None), given.pop("logfile", None)
    if fallback is not None and (not isinstance(fallback, str) or fallback == "auction"):
        raise ValueError(f"option fallback must be the name of another solver, not {fallback!r}")
    if (convex := given.pop("assume_convex", False)) not in (True, False):
        raise ValueError(f"option assume_convex must be True or False, not {convex!r}")
    tee = given.pop("tee", False)
    streams = TextIO_or_Logger(bool(tee) if isinstance(tee, int) else tee)
    options = Options.from_keywords({**given, "tee": bool(streams or logfile)})
    return SolveRequest(options, fallback, bool(reuse), streams, logfile, ignored, bool(convex))


def parse_options(options: Any) -> dict[str, Any]:
    """Options from a mapping, or from text such as "time_limit=10 seed=1"."""
    if not isinstance(options, str):
        return dict(options.items()) if options else {}
    pairs = [word.partition("=") for word in shlex.split(options)]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError(f"options must have the form name=value, not {options!r}")
    return {name: value for name, _, value in pairs}


def _merge(layers: tuple[Mapping[str, Any], ...]) -> tuple[dict[str, Any], list[str]]:
    given, ignored = {}, []
    for layer in layers:
        for word, value in layer.items():
            name = _SYNONYMS.get(str(word).lower(), str(word).lower())
            if name not in _KNOWN:
                if difflib.get_close_matches(name, _KNOWN, cutoff=_MISSPELLING_RATIO):
                    raise ValueError(describe_unknown(word, _KNOWN))
                if value is not None and value is not False:
                    ignored.append(str(word))
            elif value is not None:
                given[name] = value if name in _TEXT_OPTIONS else _from_text(value)
    return given, ignored


def _from_text(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(value)
    return {"true": True, "false": False}.get(value.lower(), value)
