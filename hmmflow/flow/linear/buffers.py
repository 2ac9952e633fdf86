"""Large arrays that serve one matrix after another.

Fresh memory must first be mapped and cleared. On a virtual machine that can take as long as all
the arithmetic that fills it.
"""

from __future__ import annotations

import sys

import numpy as np
from numpy.typing import DTypeLike

from hmmflow.records import Array


class Buffer:
    _array: Array
    _own_references: int

    def __init__(self) -> None:
        self.release()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
        """Return the last array again, unless anything still refers to it or to a view of it."""
        is_free = sys.getrefcount(self._array) == self._own_references
        if not (is_free and (self._array.shape, self._array.dtype) == (shape, dtype)):
            self.release()
            self._array = np.empty(shape, dtype)
        return self._array

    def release(self) -> None:
        self._array = np.empty(0)
        self._own_references = sys.getrefcount(self._array)
