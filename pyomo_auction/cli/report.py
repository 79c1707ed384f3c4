"""What a subcommand hands back, and how it is printed."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

from pyomo_auction.registry import family

# Rises when a field is removed or changes its meaning.
JSON_VERSION = 1
# With the facts above them, these fill a terminal.
_ROWS_SHOWN = 20


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    UNBOUNDED = 4
    STOPPED_WITH_ANSWER = 5
    STOPPED_WITHOUT_ANSWER = 6
    UNSUPPORTED = 7
    INTERRUPTED = 130
    PIPE_CLOSED = 141


class Answer(NamedTuple):
    columns: tuple[str, ...]
    rows: list[tuple[Any, ...]]


class Report(NamedTuple):
    facts: dict[str, Any]
    code: Exit = Exit.DONE
    answer: Answer | None = None
    # What `--output` receives.
    content: Iterable[bytes] | None = None

    def as_json(self) -> str:
        document = {"version": JSON_VERSION, **self.facts}
        if self.answer is not None:
            columns, rows = self.answer
            document["answer"] = [dict(zip(columns, row, strict=True)) for row in rows]
        return json.dumps(_plain(document), allow_nan=False)

    def as_text(self, *, with_rows: bool) -> str:
        known = {name: value for name, value in self.facts.items() if value not in (None, "", [])}
        lines = [f"{name.replace('_', ' ')}: {_shown(value)}" for name, value in known.items()]
        columns, rows = self.answer or ((), [])
        if with_rows and rows:
            lines += ["", *_aligned([columns, *rows[:_ROWS_SHOWN]])]
            if (hidden := len(rows) - _ROWS_SHOWN) > 0:
                lines.append(f"and {hidden:,} more; --output or --json gives them all")
        return "\n".join(lines)


def describe(problem: Any) -> dict[str, Any]:
    """A problem's kind and size, and whatever else a file might have been misread for."""
    facts = {"structure": problem.structure, "problem": type(problem).__name__}
    return facts | family(problem.structure).display.sizes(problem) | {"edges": problem.edges}


def _plain(value: Any) -> Any:
    """JSON has no infinity, and knows nothing of NumPy's numbers."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return "".join(f"\n  {_shown(item)}" for item in value)
    if type(value) is tuple:
        return " + ".join(map(_shown, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = f"{value:.12g}" if isinstance(value, float) else "" if value is None else str(value)
    # Names come from files, and must not steer the terminal.
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _aligned(rows: list[tuple[Any, ...]]) -> Iterator[str]:
    cells = [[_shown(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
