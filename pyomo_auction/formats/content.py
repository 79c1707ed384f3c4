"""The one place that opens, unzips and decodes a file."""

from __future__ import annotations

import codecs
import gzip
import os
import zlib
from typing import Any

MAX_BYTES = 2**29
_BLOCK = 2**22
# UTF-32's marks come first because one of them begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"BZh9": "compressed with bzip2; unpack it, or use gzip",
}


class FormatError(ValueError):
    """A fault in a file, on a known line."""

    def __init__(self, line: int, why: str) -> None:
        super().__init__(line, why)

    def __str__(self) -> str:
        return "line {}: {}".format(*self.args)


def load(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    """The bytes of a file. Those of a gzip or a pipe, whose size is unknown, meet a limit."""
    with open(path, "rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            return _read_at_most(file, max(max_bytes, os.fstat(file.fileno()).st_size))
        try:
            return _read_at_most(gzip.GzipFile(fileobj=file), max_bytes)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"the gzip is broken: {error}") from None


def _read_at_most(stream: Any, limit: int) -> bytes:
    blocks, size = [], 0
    while block := stream.read(_BLOCK):
        size += len(block)
        if size > limit:
            raise ValueError(f"the content exceeds the limit of {limit:,} bytes; raise max_bytes")
        blocks.append(block)
    return b"".join(blocks)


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
