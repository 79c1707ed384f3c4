"""Where the words of a solve go."""

from __future__ import annotations

import contextlib
import io
import sys
from collections.abc import Iterator
from typing import Any

from pyomo_auction.plugin.request import SolveRequest


class SolveLog(io.StringIO):
    """Keeps what is written, and copies it to the streams."""

    def __init__(self, streams: list[Any]) -> None:
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
        return super().write(text)

    def flush(self) -> None:
        for stream in self._streams:
            if not stream.closed:
                stream.flush()

    def say(self, line: str) -> None:
        print(line, file=self, flush=True)


@contextlib.contextmanager
def open_log(request: SolveRequest, *, silent: bool) -> Iterator[SolveLog]:
    """The log, which also takes what the engine prints if that is wanted elsewhere than stdout."""
    with contextlib.ExitStack() as stack:
        streams = [] if silent else list(request.streams)
        if request.logfile and not silent:
            streams.append(stack.enter_context(open(request.logfile, "w", encoding="utf-8")))
        log = SolveLog(streams)
        if streams and streams != [sys.stdout]:
            stack.enter_context(contextlib.redirect_stdout(log))
        yield log
