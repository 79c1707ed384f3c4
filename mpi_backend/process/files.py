"""Files that are replaced whole or not at all."""

from __future__ import annotations

import contextlib
import gzip
import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def replace_file(
    path: str | os.PathLike[str], pieces: Iterable[bytes], *, may_zip: bool = True
) -> None:
    """Write the pieces, through gzip if the name ends in .gz. A link is followed."""
    zipped = may_zip and os.fspath(path).lower().endswith(".gz")
    if os.path.exists(path) and not os.path.isfile(path):
        # A pipe or a device can only be written to.
        with open(path, "wb") as file:
            return _write(pieces, file, zipped)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(6)}")
    try:
        with open(draft, "xb") as file:
            with contextlib.suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            _write(pieces, file, zipped)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _write(pieces: Iterable[bytes], file: Any, zipped: bool) -> None:
    # Without a name and a date, equal contents give equal files.
    with gzip.GzipFile("", "wb", 6, file, 0) if zipped else contextlib.nullcontext(file) as stream:
        for piece in pieces:
            stream.write(piece)
