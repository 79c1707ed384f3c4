"""The command line. Flags are the keywords of `solve`, `read` and the generators."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from mpi_backend.options import describe_unknown


def _number(text: str) -> int | float:
    try:
        return int(text)
    except ValueError:
        return float(text)


_number.__name__ = "number"
Flags = dict[str, tuple[Any, str]]

SOLVING: Flags = {
    "time_limit": (float, "seconds after which the best answer so far is given"),
    "iteration_limit": (int, "the most iterations to run"),
    "rel_gap": (float, "stop at this relative gap"),
    "abs_gap": (float, "stop at this absolute gap"),
    "threads": (int, "threads per rank"),
    "ranks": (int, "start this many local ranks"),
    "comm": (("world", "self"), "under mpirun, solve together (the default) or each alone"),
    "asynchronous": (bool, "let ranks and threads bid without waiting for each other"),
    "join_timeout": (float, "seconds to wait for the other ranks"),
    "seed": (int, "the seed of all random choices"),
    "method": (str, "auction or hungarian; by default the quicker"),
    "finish": (str, "highs lets HiGHS finish a packing relaxation or core; none does not"),
    "checkpoint": (str, "a file to save the state in, and to resume from if it exists"),
    "tee": (bool, "log the solve to standard error"),
    "progress": (bool, "show a status line on a long solve"),
}
READING: Flags = {
    "format": (str, "the file's format; by default found from its content"),
    "columns": (list, "the heading or position of each role in a table: from=u,to=v,cost=Miles"),
    "maximize": (bool, "maximise an assignment; --no-maximize buys from a table of bids"),
    "unassigned_cost": (_number, "let a row stay out at this cost"),
    "source": (str, "the node where a path or a flow starts"),
    "target": (str, "the node where it ends"),
    "integer": (bool, "accept bids whole (the default) or in part"),
    "xor": (bool, "in a table of bids, each bidder wins one bid at most"),
    "stock": (str, "the most that is sold of each good: 5, or bolts=100,nuts=40"),
    "need": (str, "the least that is bought of each good, written likewise"),
    "labels": (("both", "rows", "columns", "none"), "which sides of a CSV matrix have labels"),
    "ignore_case": (bool, "whether Ann and ANN are one name"),
    "sheet": (str, "the name of the sheet to read, in a workbook that has several"),
    "encoding": (str, "the code page of a text that is not Unicode"),
    "decimal": (str, "the decimal mark, a point or a comma"),
    "separator": (str, "what separates the goods of a bundle"),
    "max_bytes": (int, "how far a gzip or a pipe may expand"),
}
GENERATING: Flags = {
    "seed": (int, "the seed, by default 0"),
    "kind": (str, "the costs: uniform, geometric, product or sparse"),
    "max_cost": (int, "the largest cost"),
    "max_capacity": (int, "the largest capacity"),
    "degree": (int, "pairs per row of a sparse assignment"),
    "remove_dominated": (bool, "filter dominated bids (the default)"),
}
_FAMILIES = """\
families and their sizes:
  assignment ROWS [COLUMNS]    transport SOURCES SINKS    min-cost-flow NODES ARCS
  max-flow ROWS COLUMNS        shortest-path ROWS COLUMNS
  arbitrary, regions, paths, matching, scheduling, L1, L3, L4, L5, L6, L7: GOODS BIDS"""
_CODES = """\
exit codes: 0 done, 1 failure, 2 bad input, 3 infeasible, 4 unbounded, 5 stopped at a limit with
an answer, 6 stopped without one, 7 model not supported, 130 interrupted"""


class _Parser(argparse.ArgumentParser):
    """Raises, so that under mpirun one rank reports the mistake."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def parse(argv: list[str]) -> argparse.Namespace:
    description = "Solve assignment, network and combinatorial auction problems."
    parser = _Parser(prog="pyomo-auction", description=description, epilog=_CODES)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, **more: Any) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=purpose, description=purpose, allow_abbrev=False, **more
        )
        added.add_argument("--json", action="store_true", help="print one JSON object")
        return added

    solve = command("solve", "solve the problem in a file", epilog=_CODES)
    explain = command("explain", "say what a file holds, or why a model is refused")
    for reader in (solve, explain):
        reader.add_argument("file", help="a data file, or a .py file that builds a Pyomo model")
        _add_flags(reader, "reading", READING)
    solve.add_argument("-o", "--output", help="write the answer as CSV; - is standard output")
    payments = "add Vickrey-Clarke-Groves payments for named bidders"
    solve.add_argument("--payments", action="store_true", help=payments)
    _add_flags(solve, "solving", SOLVING)

    layout = argparse.RawDescriptionHelpFormatter
    generate = command(
        "generate", "write a seeded instance", epilog=_FAMILIES, formatter_class=layout
    )
    generate.add_argument("family")
    generate.add_argument("size", type=int, nargs="+")
    generate.add_argument("-o", "--output", required=True, help="the file; - is standard output")
    generate.add_argument("--format", help="by default that of the suffix, else DIMACS or CATS")
    _add_flags(generate, "generating", GENERATING)

    command("warmup", "compile and cache the kernels")
    command("info", "show versions, the cache and MPI")
    return _checked(*parser.parse_known_args(argv))


def _add_flags(parser: argparse.ArgumentParser, title: str, flags: Flags) -> None:
    group = parser.add_argument_group(title)
    for name, (kind, purpose) in flags.items():
        if kind is bool:
            group.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=purpose)
        elif kind is list:
            group.add_argument(flag(name), action="append", metavar="ROLE=HEADING", help=purpose)
        elif isinstance(kind, tuple):
            group.add_argument(flag(name), choices=kind, help=purpose)
        else:
            group.add_argument(flag(name), type=kind, help=purpose)


def _checked(arguments: argparse.Namespace, unknown: list[str]) -> argparse.Namespace:
    for word in unknown:
        if word.startswith("-"):
            flags = map(flag, vars(arguments).keys() - {"command", "file", "family", "size"})
            raise ValueError(describe_unknown(word.partition("=")[0], flags))
    if unknown:
        raise ValueError(f"unexpected argument {unknown[0]!r}")
    if arguments.json and getattr(arguments, "output", None) == "-":
        raise ValueError("--json and --output - cannot share standard output")
    return arguments


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def given(arguments: argparse.Namespace, flags: Flags) -> dict[str, Any]:
    """The keywords for those of the flags that were given."""
    return {name: value for name in flags if (value := getattr(arguments, name)) is not None}
