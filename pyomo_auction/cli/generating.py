"""The subcommand `generate`."""

from __future__ import annotations

import argparse
import inspect

from mpi_backend.team import Team
from pyomo_auction.cli.arguments import GENERATING, flag, given
from pyomo_auction.cli.report import Report, describe
from pyomo_auction.formats.writing import encoded, format_of
from pyomo_auction.registry import families


def generate(arguments: argparse.Namespace, team: Team) -> Report:
    commands = {
        name: make for each in families() for name, make in each.generators.COMMANDS.items()
    }
    family = arguments.family.lower().replace("_", "-")
    if family not in commands:
        raise ValueError(f"unknown family {arguments.family!r}; use {', '.join(commands)}")
    parameters = inspect.signature(commands[family]).parameters
    keywords = given(arguments, GENERATING)
    required = sum(size.default is size.empty for size in list(parameters.values())[:2])
    if not required <= len(arguments.size) <= 2:
        raise ValueError(f"{family} takes two sizes: {' and '.join(list(parameters)[:2])}")
    for name in sorted(keywords.keys() - parameters.keys()):
        raise ValueError(f"{flag(name)} does not apply to {family}")
    if team.rank != 0:
        return Report({})
    problem = commands[family](*arguments.size, **keywords)
    content = encoded(problem, arguments.format or format_of(arguments.output))
    return Report(describe(problem), content=content)
