"""The files of compiled kernels. A cache that cannot be read or written costs only time.

A file is named after the kernel, the digest of its code and the variant (argument types, processor
and library versions), and is written atomically, so no kill or race can hand out the wrong code.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

# The first bytes of a file, with the version of its format. A checksum of the rest follows.
_HEADER = b"pyomo-auction kernel 1\n"
# Several installs can share a cache, so only disuse shows that a file is dead.
_SECONDS_KEPT_UNUSED = 30 * 86400
# The sources that shape all compiled code.
_COMPILER = ("compiler.py", "lanes.py", "lowering.py", "numba_private.py")


def cache_root() -> Path | None:
    """Where newly compiled code goes."""
    return _folders()[1]


def holds(name: str, digest: Callable[[], str]) -> bool:
    """Whether a kernel has been compiled in any variant. Its digest takes milliseconds to make."""
    files = [file for folder in _folders()[0] for file in _listing(folder) if file.startswith(name)]
    return any(file.startswith(_stem(name, digest())) for file in files)


def load(name: str, digest: str, variant: str) -> bytes | None:
    for folder in _folders()[0]:
        path = folder / _file(name, digest, variant)
        with contextlib.suppress(OSError):
            content = path.read_bytes()
            code = content[len(_header(b"")) :]
            if content.startswith(_header(code)):
                with contextlib.suppress(OSError):
                    os.utime(path)
                return code
    return None


def save(name: str, digest: str, variant: str, code: bytes) -> None:
    if (root := cache_root()) is None:
        return
    _prune(root)
    path = root / _file(name, digest, variant)
    partial = path.with_name(f"partial-{os.urandom(8).hex()}.nbc")
    with contextlib.suppress(OSError):
        try:
            partial.write_bytes(_header(code) + code)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(name: str) -> Iterator[None]:
    """Let one process compile a kernel while the others wait, and then load what it wrote."""
    with contextlib.ExitStack() as stack:
        # Without locks (Windows, some network file systems) processes merely repeat the work.
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            if root := cache_root():
                # One byte for each kernel, so that different ones compile side by side.
                lock = stack.enter_context(open(root / "lock", "a"))
                fcntl.lockf(lock, fcntl.LOCK_EX, 1, zlib.crc32(name.encode()) >> 1)
        yield


@functools.cache
def _folders() -> tuple[list[Path], Path | None]:
    """The places to read, and the one to write. A read-only one is read on the way to that."""
    readable: list[Path] = []
    for folder in _candidates():
        readable.append(folder)
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return readable, folder
    return readable, None


def _candidates() -> Iterator[Path]:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for place in (os.environ.get("NUMBA_CACHE_DIR"), home):
        if place:
            yield Path(place, "pyomo-auction").absolute()
    # Cached code is executed, so in a shared folder trust only a directory of our own.
    with contextlib.suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"pyomo-auction-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o077:
            yield folder


@functools.cache
def _prune(root: Path) -> None:
    """Delete unused files, and the folders in which earlier versions kept theirs."""
    oldest = time.time() - _SECONDS_KEPT_UNUSED
    for path in map(root.joinpath, _listing(root)):
        with contextlib.suppress(OSError):
            if path.lstat().st_mtime > oldest:
                continue
            if path.suffix == ".nbc":
                path.unlink()
            elif path.name.startswith(("mpi_backend.", "pyomo_auction.")):
                shutil.rmtree(path)


def _listing(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []


def _header(code: bytes) -> bytes:
    return _HEADER + hashlib.sha256(code).digest()


def _file(name: str, digest: str, variant: str) -> str:
    return f"{_stem(name, digest)}{_short(variant)}.nbc"


def _stem(name: str, digest: str) -> str:
    return f"{name}-{_short(digest + _compiler_digest())}-"


@functools.cache
def _compiler_digest() -> str:
    sources = [Path(__file__).with_name(name).read_bytes() for name in _COMPILER]
    return _short(repr((sources, sys.implementation.cache_tag)))


def _short(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
