"""How many threads this process may keep busy."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")


def allowed_cores() -> list[int]:
    """The cores that this process is bound to, or else all."""
    affinity = getattr(os, "sched_getaffinity", None)
    return sorted(affinity(0) if affinity else range(os.cpu_count() or 1))


def usable_cores(on_host: int = 1, on_same_cores: int = 1) -> int:
    """This process's share, where so many ranks run on its host and are bound to its cores."""
    # Rounded down: threads spin as they wait, so one that is throttled holds up the rest.
    shares = [len(allowed_cores()) / on_same_cores, min(os.cpu_count() or 1, cpu_quota()) / on_host]
    # OpenMP allows a list, with the outermost level first.
    asked = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_VARIABLES)
    shares += [int(text) for text in asked if text.isdecimal() and int(text)]
    return max(1, int(min(shares)))


def cpu_quota(proc: Path = Path("/proc/self")) -> float:
    """In cores: the tightest quota on this process's cgroups, v1 or v2, and on those above them."""
    quota = math.inf
    with contextlib.suppress(OSError, ValueError):
        for folder in _cgroup_folders(proc):
            quota = min(quota, _quota_of(folder))
    return quota


def _cgroup_folders(proc: Path) -> Iterator[Path]:
    groups = {}
    for line in os.fsdecode((proc / "cgroup").read_bytes()).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in os.fsdecode((proc / "mountinfo").read_bytes()).splitlines():
        mount, _, filesystem = line.partition(" - ")
        kind, *_, flags = filesystem.split(" ")
        if kind in groups and (kind == "cgroup2" or "cpu" in flags.split(",")):
            root, top = map(_unescaped, mount.split()[3:5])
            # A container may see only its own group, mounted at the top.
            below = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else Path()
            yield from (top / folder for folder in (below, *below.parents))


def _unescaped(path: str) -> Path:
    return Path(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path))


def _quota_of(folder: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        # No quota is "max" in v2, and -1 in v1.
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf
