"""The subcommand `generate`."""

from __future__ import annotations

import argparse
import functools
import inspect
from collections.abc import Callable
from typing import Any

from mpi_backend.team import Team
from pyomo_auction import generators
from pyomo_auction.cli.arguments import GENERATING, flag, given
from pyomo_auction.cli.report import Report, describe
from pyomo_auction.formats.writing import encoded, format_of
from pyomo_auction.generators.auctions.suite import DISTRIBUTIONS, VARIANTS

_FAMILIES: dict[str, Callable[..., Any]] = {
    "assignment": generators.assignment,
    "transport": generators.transport,
    "min-cost-flow": generators.min_cost_flow,
    "max-flow": generators.max_flow,
    "shortest-path": generators.shortest_path,
    **{name.lower(): functools.partial(generators.cats, name) for name in DISTRIBUTIONS + VARIANTS},
}


def generate(arguments: argparse.Namespace, team: Team) -> Report:
    family = arguments.family.lower().replace("_", "-")
    if family not in _FAMILIES:
        raise ValueError(f"unknown family {arguments.family!r}; use {', '.join(_FAMILIES)}")
    parameters = inspect.signature(_FAMILIES[family]).parameters
    keywords = given(arguments, GENERATING)
    if len(arguments.size) not in ((1, 2) if family == "assignment" else (2,)):
        raise ValueError(f"{family} takes two sizes: {' and '.join(list(parameters)[:2])}")
    for name in sorted(keywords.keys() - parameters.keys()):
        raise ValueError(f"{flag(name)} does not apply to {family}")
    if team.rank != 0:
        return Report({})
    problem = _FAMILIES[family](*arguments.size, **keywords)
    content = encoded(problem, arguments.format or format_of(arguments.output))
    return Report(describe(problem), content=content)
