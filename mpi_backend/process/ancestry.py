"""How this process came to be: who started it, and with what environment."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_IMPORTED_IN = os.getpid()
_SHELLS = ("sh", "bash", "dash", "ash", "zsh", "ksh", "csh", "tcsh", "fish")


def in_worker_process() -> bool:
    """Whether `multiprocessing`, a library built on it, or a bare fork made this process."""
    process = sys.modules.get("multiprocessing.process")
    return os.getpid() != _IMPORTED_IN or bool(process and process.parent_process())


class Process:
    """What Linux's /proc tells of a process. What it will not tell reads as empty."""

    def __init__(self, pid: int) -> None:
        self._folder = Path("/proc", str(pid))
        # The name stands in brackets, and may hold brackets and spaces itself.
        name, _, fields = self._read("stat").partition("(")[2].rpartition(")")
        self.name, self.parent = name, int(fields.split()[1]) if fields else 0
        self.arguments = self._read("cmdline").split("\0")[1:-1]

    def _read(self, name: str) -> str:
        try:
            return os.fsdecode((self._folder / name).read_bytes())
        except OSError:
            return ""

    def environment(self) -> dict[str, str]:
        """As it was when the process started."""
        return dict(entry.partition("=")[::2] for entry in self._read("environ").split("\0")[:-1])

    def has_loaded(self, library: str) -> bool:
        return f"/{library}" in self._read("maps")

    def _program(self) -> str:
        with contextlib.suppress(OSError):
            return os.path.basename(os.readlink(self._folder / "exe"))
        return ""

    def is_python(self) -> bool:
        return self._program().startswith("python")

    def is_shell(self) -> bool:
        return self._program() in _SHELLS

    def is_interactive_shell(self) -> bool:
        """A shell that was given no script and no command."""
        words = self.arguments[2:] if self.arguments[:1] == ["--rcfile"] else self.arguments
        return self.is_shell() and all(word.startswith("-") for word in words)

    def wraps_us(self) -> bool:
        """Whether its command line ends with ours, as that of `time` or `conda run` does."""
        ours, theirs = ([*map(os.path.basename, a)] for a in (sys.orig_argv[1:], self.arguments))
        return len(theirs) > len(ours) and theirs[len(theirs) - len(ours) :] == ours


def ancestors() -> Iterator[Process]:
    """The parent, its parent, and so on."""
    pid = os.getppid()
    while pid:
        yield (process := Process(pid))
        pid = process.parent
