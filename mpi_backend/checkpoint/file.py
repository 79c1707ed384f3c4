"""The file: NumPy's archive of arrays, one of them a JSON header."""

from __future__ import annotations

import io
import json
import os
import zipfile
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.process.files import replace_file

_FORMAT, _VERSION = "pyomo-auction checkpoint", 1
_ADVICE = "It was left as it is; remove it, or give another path"


class Saved(NamedTuple):
    """The `arrays` are the entries of a solution's x and prices that are not zero, in full."""

    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def write(path: str, fingerprint: str, saved: Saved) -> None:
    header = {"format": _FORMAT, "version": _VERSION, "problem": fingerprint, **saved.header}
    arrays: Any = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **saved.arrays}
    np.savez(archive := io.BytesIO(), **arrays)
    replace_file(path, [archive.getvalue()], may_zip=False)


def read(path: str, fingerprint: str) -> Saved | None:
    """None if there is no file yet, but one can be written."""
    folder = os.path.dirname(os.path.realpath(path))
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise ValueError(f"checkpoint {path}: {folder} is not a folder that can be written to")
    if not os.path.exists(path):
        return None
    try:
        header, arrays = _parse(path)
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        raise damaged(path, error) from None
    if header.get("version") != _VERSION:
        raise ValueError(
            f"checkpoint {path} has version {header.get('version')}, and this release reads "
            f"{_VERSION}. {_ADVICE}"
        )
    if header.get("problem") != fingerprint:
        raise ValueError(
            f"checkpoint {path} is of another problem, or of this one in another order. {_ADVICE}"
        )
    return Saved(header, arrays)


def damaged(path: str, cause: object) -> ValueError:
    return ValueError(f"checkpoint {path} is damaged, or is no checkpoint ({cause}). {_ADVICE}")


def _parse(path: str) -> Saved:
    if not os.path.isfile(path):
        raise ValueError("it is not a file")
    with zipfile.ZipFile(path) as archive:
        if any(entry.compress_type != zipfile.ZIP_STORED for entry in archive.infolist()):
            raise ValueError("it is compressed")
        # Reading a whole entry checks its checksum, before its header can ask for any memory.
        arrays = {
            name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)))
            for name in archive.namelist()
        }
    header = json.loads(arrays.pop("header").tobytes())
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise ValueError("its header is another program's")
    return Saved(header, arrays)
