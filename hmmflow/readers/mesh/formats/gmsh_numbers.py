"""The numbers in a section of a Gmsh file, read in order, from text or from binary.

No count in a file is trusted: asking for more numbers than remain raises `ValueError` before
anything is allocated.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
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


class Numbers(ABC):
    @abstractmethod
    def take(self, kind: NumberKind, count: int) -> NDArray[Any]:
        """The next `count` numbers."""

    @abstractmethod
    def tagged_points(self, count: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """The next rows of (tag, x, y, z), as tags (count,) and coordinates (count, 3)."""

    @abstractmethod
    def remaining_ints(self) -> NDArray[Any]:
        """Return all remaining numbers, as integers."""

    @abstractmethod
    def text_count(self) -> int:
        """A count that format 2 writes as text even in a binary file."""

    def one(self, kind: NumberKind) -> int:
        return int(self.take(kind, 1)[0])

    def counted(self, kind: NumberKind) -> list[int]:
        """A list that starts with its length."""
        return self.take(kind, self.one("size")).tolist()


class TextNumbers(Numbers):
    def __init__(self, body: bytes) -> None:
        try:
            chunks = [np.array(chunk[0].split(), dtype=float) for chunk in _CHUNK.finditer(body)]
        except ValueError as error:
            raise ValueError(plain_message(error)) from None
        self._values = np.concatenate([np.zeros(0), *chunks])

    def take(self, kind: NumberKind, count: int) -> NDArray[Any]:
        _require(count, len(self._values))
        taken, self._values = self._values[:count], self._values[count:]
        return taken if kind == "real" else _whole(taken)

    def tagged_points(self, count: int) -> tuple[NDArray[Any], NDArray[Any]]:
        rows = self.take("real", 4 * count).reshape(count, 4)
        return _whole(rows[:, 0]), rows[:, 1:]

    def remaining_ints(self) -> NDArray[Any]:
        return self.take("int", len(self._values))

    def text_count(self) -> int:
        return self.one("size")


class BinaryNumbers(Numbers):
    def __init__(self, body: bytes, byte_order: str, size_bytes: int) -> None:
        self._body, self._offset = body, 0
        self._types = {
            "int": np.dtype(f"{byte_order}i4"),
            "size": np.dtype(f"{byte_order}i{size_bytes}"),
            "real": np.dtype(f"{byte_order}f8"),
        }

    def take(self, kind: NumberKind, count: int) -> NDArray[Any]:
        return self._read(self._types[kind], count).astype(float if kind == "real" else np.int64)

    def tagged_points(self, count: int) -> tuple[NDArray[Any], NDArray[Any]]:
        row = np.dtype([("tag", self._types["int"]), ("point", self._types["real"], 3)])
        rows = self._read(row, count)
        return rows["tag"].astype(np.int64), rows["point"].astype(float)

    def remaining_ints(self) -> NDArray[Any]:
        return self.take("int", (len(self._body) - self._offset) // 4)

    def text_count(self) -> int:
        self._offset = self._body.find(b"\n", 0, 32) + 1
        return TextNumbers(self._body[: self._offset]).one("size")

    def _read(self, item: np.dtype[Any], count: int) -> NDArray[Any]:
        _require(count, (len(self._body) - self._offset) // item.itemsize)
        values = np.frombuffer(self._body, item, count, self._offset)
        self._offset += values.nbytes
        return values


def _require(count: int, available: int) -> None:
    if not 0 <= count <= available:
        raise ValueError("it holds fewer numbers than its counts announce")


def _whole(values: NDArray[Any]) -> NDArray[np.int64]:
    if not ((np.abs(values) < 2.0**53) & (values == np.floor(values))).all():
        raise ValueError("a count or a tag is not a whole number in range")
    return values.astype(np.int64)
