"""Compressed input, and the one limit on what it may unpack to."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress

from hmmflow.errors import InputError

MAX_INPUT_BYTES = 512 * 2**20
"""The limit on an input file, both as it is given and when it is unpacked."""
GZIP = b"\x1f\x8b"
SUFFIXES = (".gz", ".bz2", ".xz")

_OPENERS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    GZIP: gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_CHUNK_BYTES = 2**20


def check_unpacked_size(size: int) -> None:
    if size > MAX_INPUT_BYTES:
        fault = f"it unpacks to over the limit of {MAX_INPUT_BYTES >> 20} MiB"
        raise InputError(fault, "Save a smaller one, with only the data that the case needs")


def unpacked(content: bytes) -> bytes:
    """Decompress a gzip, bzip2 or xz file. Any other content is returned as it is."""
    opener = next((each for mark, each in _OPENERS.items() if content.startswith(mark)), None)
    if opener is None:
        return content
    try:
        with opener(io.BytesIO(content)) as stream:
            while stream.read(_CHUNK_BYTES):  # measured first, so that a refusal takes no memory
                check_unpacked_size(stream.tell())
            stream.seek(0)
            return stream.read()
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        cause = "cut short" if isinstance(error, EOFError) else "damaged"
        fault = f"it cannot be decompressed, because it is {cause}"
        raise InputError(fault, "Copy or compress it again") from None


def check_zip_size(content: bytes) -> None:
    """Refuse a zip archive, such as a workbook, whose members exceed the limit together."""
    # Whoever reads the archive reports damage, in the terms of its own format.
    unreadable = suppress(zipfile.BadZipFile, NotImplementedError, ValueError)
    with unreadable, zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked_size(sum(member.file_size for member in archive.infolist()))
