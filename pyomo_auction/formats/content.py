"""The one place that opens, unzips and decodes a file."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

NPY_MAGIC = b"\x93NUMPY"
# How far a gzip or a pipe may expand by default, in bytes; parsing takes several times as much.
MAX_BYTES = 2**29
# Gzipped text may always expand to this many bytes, which parse in about 2 GB at worst.
_ALLOWANCE = 2**26
# Beyond that it may be this many times the gzip. Real data shrink to between a half and a 20th.
_MAX_EXPANSION = 100
# Parsing a line costs about as much as this many more bytes would.
_BYTES_PER_LINE = 12
# Text may always have this many bytes of blanks, and beyond that this many per other byte.
_BLANKS_ALLOWED, _MAX_BLANKS_PER_BYTE = 2**22, 100
# Bytes read between two checks of the limits.
_BLOCK = 2**22
_EXPANDS = (
    f"the gzip expands beyond the limit of {_MAX_EXPANSION} times its size; if it is meant to, "
    "unpack it or give max_bytes"
)
# UTF-32's marks come first because one of them begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or no .xlsx workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook; save the sheet as CSV, or as .xlsx",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"BZh9": "compressed with bzip2; unpack it, or use gzip",
}


class FormatError(ValueError):
    """A fault in a file, on a known line."""

    def __init__(self, line: int, why: str) -> None:
        super().__init__(line, why)

    def __str__(self) -> str:
        return "line {}: {}".format(*self.args)


def load(path: str | os.PathLike[str], max_bytes: int | None) -> bytes:
    """The bytes of a file, unless the work that they would make is out of proportion to it."""
    limit = MAX_BYTES if max_bytes is None else max_bytes
    with open(path, "rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            size = os.fstat(file.fileno()).st_size
            return b"".join(_checked(_blocks(file, max(limit, size)), None))
        packed = b"".join(_blocks(file, limit))
    # A caller who gives a limit expects that much.
    allowed = max(_ALLOWANCE, _MAX_EXPANSION * len(packed), _BYTES_PER_LINE * (max_bytes or 0))
    try:
        return b"".join(
            _checked(_blocks(gzip.GzipFile(fileobj=io.BytesIO(packed)), limit), allowed)
        )
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"the gzip is broken: {error}") from None


def _blocks(stream: Any, limit: int) -> Iterator[bytes]:
    size = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        if size > limit:
            raise ValueError(f"the content exceeds the limit of {limit:,} bytes; raise max_bytes")
        yield block


def _checked(blocks: Iterator[bytes], allowed: int | None) -> Iterator[bytes]:
    """Refuse text that is nearly all blank, or is more work than `allowed` bytes."""
    size = filled = lines = forbidden = 0
    is_ours = False
    for block in blocks:
        yield block
        if not size and block.startswith(NPY_MAGIC):
            yield from _checked_array(block, blocks, allowed)
            return
        is_ours |= not size and block.startswith((b"row,", b"source,"))
        codes = np.frombuffer(block, np.uint8)
        size, filled = size + len(block), filled + int(np.count_nonzero(codes > ord(" ")))
        if size > _BLANKS_ALLOWED + _MAX_BLANKS_PER_BYTE * filled:
            raise ValueError(
                f"the content is nearly all blank, beyond the limit of {_BLANKS_ALLOWED:,} bytes; "
                "remove the blank lines and the padding"
            )
        if allowed is not None:
            lines += max(block.count(b"\n"), block.count(b"\r"))
            # `write` spells out the forbidden pairs of a sparse matrix, which shrink to nothing.
            forbidden += block.count(b",inf") * len(b",inf") if is_ours else 0
            if size - forbidden + _BYTES_PER_LINE * lines > allowed:
                raise ValueError(_EXPANDS)


def _checked_array(first: bytes, rest: Iterator[bytes], allowed: int | None) -> Iterator[bytes]:
    """An array is not parsed, but narrow numbers grow to eight bytes each."""
    narrow, size = re.search(rb"'descr': '.[biuf]([124])'", first[:256]), len(first)
    for block in rest:
        size += len(block)
        if narrow and allowed and size * 8 // int(narrow[1]) > max(allowed, MAX_BYTES):
            raise ValueError(_EXPANDS)
        yield block


def decode(data: bytes, encoding: str | None) -> str:
    """Text in which a newline *precedes* every line, so that patterns can search for it.

    Bytes of an unknown code page become lone surrogates: harmless in a comment, refused in a name.
    """
    for magic, what in _FOREIGN.items():
        if data.startswith(magic):
            raise ValueError(f"this is {what}")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(data[:4096])
    try:
        text = data.decode(encoding, "surrogateescape")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        raise ValueError(f"the text is not valid {encoding}: {error}") from None
    text = text.rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z.
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for odd, plain in (("\ufeff", ""), ("\u00a0", " "), ("\u202f", " "), ("\u2212", "-")):
        text = text.replace(odd, plain)
    text = "\n" + text
    if "\0" in text:
        raise FormatError(line_at(text, text.index("\0")), "a zero byte; this is not a text file")
    return text


def _unmarked_encoding(start: bytes) -> str:
    if start[1::2].count(0) > len(start) // 4:
        return "utf-16-le"
    return "utf-16-be" if start[::2].count(0) > len(start) // 4 else "utf-8"


def line_at(text: str, position: int) -> int:
    """The line of a position in decoded text; a newline belongs to the line that it precedes."""
    return text.count("\n", 0, position + 1)
