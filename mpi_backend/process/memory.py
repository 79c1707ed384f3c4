"""How much memory this process and its siblings may use."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")


def memory_limit(membership: Path = Path("/proc/self/cgroup"), groups: Path = _GROUPS) -> int:
    """In bytes: the machine's, or the tightest limit of a cgroup, v1 or v2. It is 0 if unknown."""
    try:
        limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return 0
    for line in os.fsdecode(membership.read_bytes()).splitlines() if membership.exists() else ():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (group, *group.parents):
            # Most groups have no such file, and no limit is "max".
            with contextlib.suppress(OSError, ValueError):
                limit = min(limit, int((groups / controllers / folder / name).read_text()))
    return limit
