"""Runs a subcommand, alone or on every rank of a launcher, and turns its end into an exit code."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import sys
from collections.abc import Sequence

from mpi_backend.options import Options
from mpi_backend.process.files import replace_file
from mpi_backend.solution import VerificationError
from mpi_backend.team import Team, TeamError, join, under_launcher
from mpi_backend.team.launcher import find_launch
from pyomo_auction.cli.arguments import parse
from pyomo_auction.cli.report import Exit, Report
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.startup import import_lightly

# The module of each subcommand, imported only when it runs.
_MODULES = {
    "solve": "solving",
    "explain": "solving",
    "generate": "generating",
    "warmup": "warmup",
    "info": "info",
}
# The first that fits counts.
_CODES = {
    UnsupportedModelError: Exit.UNSUPPORTED,
    VerificationError: Exit.FAILED,
    ValueError: Exit.BAD_INPUT,
    OSError: Exit.BAD_INPUT,
    TeamError: Exit.FAILED,
    MemoryError: Exit.FAILED,
    KeyboardInterrupt: Exit.INTERRUPTED,
}


def main(argv: Sequence[str] | None = None) -> int:
    """The exit code, which is the same on every rank."""
    argv = sys.argv[1:] if argv is None else list(argv)
    request, speaks = _parse_quietly(argv), True
    comm = getattr(request, "comm", None) or ("world" if under_launcher() else None)
    try:
        if isinstance(request, str):
            print(request if find_launch().rank == 0 else "", end="", flush=True)
            return Exit.DONE
        with join(comm, getattr(request, "join_timeout", None) or Options.join_timeout) as team:
            speaks = team.rank == 0
            return team.max(int(_run(request, team)))
    except BrokenPipeError:
        # Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.PIPE_CLOSED
    except tuple(_CODES) as error:
        if speaks:
            _complain(error, as_json="--json" in argv)
        return next(code for kind, code in _CODES.items() if isinstance(error, kind))


def _parse_quietly(argv: list[str]) -> argparse.Namespace | ValueError | str:
    """The arguments, the mistake in them, or the help; it is not yet known who may print."""
    with contextlib.redirect_stdout(io.StringIO()) as help_text:
        try:
            return parse(argv or ["--help"])
        except ValueError as mistake:
            return mistake
        except SystemExit:
            return help_text.getvalue()


def _run(request: argparse.Namespace | ValueError, team: Team) -> Exit:
    if isinstance(request, ValueError):
        raise request
    module = import_lightly(f"pyomo_auction.cli.{_MODULES[request.command]}")
    output = getattr(request, "output", None)
    try:
        if team.rank == 0 and output not in (None, "-"):
            _require_writable(output, getattr(request, "file", None))
        team.any(False)  # Hear of rank 0's objection before any work.
        # Logs, and whatever a model's script prints, stay out of the answer.
        with contextlib.redirect_stdout(sys.stderr):
            report: Report = getattr(module, request.command)(request, team)
        if team.rank == 0:
            _deliver(report, output, request.json)
    except BrokenPipeError:
        raise
    except OSError as error:
        # As a ValueError it reaches the other ranks as bad input too.
        raise ValueError(f"{error.filename or output}: {error.strerror or error}") from None
    return report.code


def _require_writable(output: str, source: str | None) -> None:
    """Better now than after a long solve."""
    folder = os.path.dirname(os.path.realpath(output))
    if os.path.isdir(output):
        raise ValueError(f"the output {output} is a folder")
    if not os.path.exists(output) and not os.access(folder, os.W_OK):
        raise ValueError(f"cannot write {output}: its folder is missing or read-only")
    if source and os.path.isfile(output) and os.path.samefile(output, source):
        raise ValueError(f"the output {output} would replace the input")


def _deliver(report: Report, output: str | None, as_json: bool) -> None:
    if output == "-":
        sys.stdout.buffer.writelines(report.content or ())
        sys.stdout.buffer.flush()
    elif output and report.content is not None:
        replace_file(output, report.content)
        report = report._replace(facts=report.facts | {"written": output})
    text = report.as_json() if as_json else report.as_text(with_rows=not output)
    stream = sys.stderr if output == "-" else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _complain(error: BaseException, *, as_json: bool) -> None:
    message = str(error) or ("out of memory" if isinstance(error, MemoryError) else "interrupted")
    print(f"pyomo-auction: {message}", file=sys.stderr, flush=True)
    if as_json:
        print(Report({"error": message}).as_json(), flush=True)
