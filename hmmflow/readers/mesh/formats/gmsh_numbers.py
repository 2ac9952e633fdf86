"""The numbers in a section of a Gmsh file, read in order, from text or from binary.

No count in a file is trusted: asking for more numbers than remain raises `ValueError` before
anything is allocated.
"""

from __future__ import annotations

import re
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

NumberKind: TypeAlias = Literal["int", "size", "real"]

_CHUNK = re.compile(rb".{1,1000000}\S*", re.DOTALL)  # bounds the memory that `split` takes
_NOT_A_NUMBER = re.compile(
    r"(?:(invalid literal for int\(\) with base 10)|could not convert string to float): "
    r"(?:np\.\w+\()?b?['\"]([^'\"]{0,40}).*"
)


def plain_message(error: Exception) -> str:
    """The error's message, with Python's words for a failed conversion replaced."""

    def plain(found: re.Match[str]) -> str:
        hint = "; write numbers with a decimal point, and no comma" if "," in found[2] else ""
        return f"{found[2]!r} is not a {'whole ' if found[1] else ''}number{hint}"

    return _NOT_A_NUMBER.sub(plain, str(error))


class Numbers:
    """A section's numbers. Text is converted to binary first, with a real for every kind."""

    def __init__(self, body: bytes, byte_order: str = "", size_bytes: int = 8) -> None:
        """`byte_order` is "<" or ">" for a binary file, and empty for text."""
        self.is_binary = bool(byte_order)
        self._body, self._offset = body if self.is_binary else _as_reals(body), 0
        codes = {"int": "i4", "size": f"i{size_bytes}", "real": "f8"}
        self._types = {
            kind: np.dtype(byte_order + code if self.is_binary else float)
            for kind, code in codes.items()
        }

    def take(self, kind: NumberKind, count: int) -> NDArray[Any]:
        """Return the next `count` numbers."""
        values = self._read(self._types[kind], count)
        return values.astype(float) if kind == "real" else _whole(values)

    def one(self, kind: NumberKind) -> int:
        return int(self.take(kind, 1)[0])

    def counted(self, kind: NumberKind) -> list[int]:
        """Return a list that starts with its length."""
        return self.take(kind, self.one("size")).tolist()

    def tagged_points(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the nodes of format 2, as tags (nodes,) and coordinates (nodes, 3)."""
        row = np.dtype([("tag", self._types["int"]), ("point", self._types["real"], 3)])
        rows = self._read(row, self.text_count())
        return _whole(rows["tag"]), rows["point"].astype(float)

    def remaining_ints(self) -> NDArray[Any]:
        return self.take("int", self._available(self._types["int"]))

    def text_count(self) -> int:
        """Return the count that starts a section of format 2, as text even in a binary file."""
        if not self.is_binary:
            return self.one("size")
        self._offset = self._body.find(b"\n", 0, 32) + 1
        return Numbers(self._body[: self._offset]).one("size")

    def _available(self, item: np.dtype[Any]) -> int:
        return (len(self._body) - self._offset) // item.itemsize

    def _read(self, item: np.dtype[Any], count: int) -> NDArray[Any]:
        if not 0 <= count <= self._available(item):
            raise ValueError("it holds fewer numbers than its counts announce")
        values = np.frombuffer(self._body, item, count, self._offset)
        self._offset += values.nbytes
        return values


def _as_reals(text: bytes) -> bytes:
    return b"".join(np.array(chunk[0].split(), float).tobytes() for chunk in _CHUNK.finditer(text))


def _whole(values: NDArray[Any]) -> NDArray[np.int64]:
    is_real = values.dtype.kind == "f"
    if is_real and np.count_nonzero((np.abs(values) >= 2.0**53) | (values != np.floor(values))):
        raise ValueError("a count or a tag is not a whole number in range")
    return values.astype(np.int64)
