"""The columns of a block matrix, with repeated ones merged.

Across a periodic pair a cell can meet one neighbour twice, and on a boundary it meets itself.
"""

from __future__ import annotations

import numpy as np

from hmmflow.flow.cores import chunks
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array


class BlockColumns:
    """The cell that each block of a `BlockMatrix` multiplies."""

    def __init__(self, neighbours: Indices) -> None:
        self.cells = np.column_stack([np.arange(len(neighbours)), neighbours])
        """(C, 1 + F)"""
        self._firsts = (self.cells[:, :, None] == self.cells[:, None]).argmax(axis=2)
        self._is_first = self._firsts == np.arange(self.cells.shape[1])
        self.slots = np.flatnonzero(self._is_first)
        """The first block of each pair of cells, numbered cell × (1 + F) + slot."""

    def merged(self, blocks: Array) -> Array:
        """Move each repeated block onto the first, in place. Return (C × (1 + F), k, k)."""
        for slot in range(1, blocks.shape[1]):
            repeated = np.flatnonzero(~self._is_first[:, slot])
            for some in chunks(len(repeated), blocks[0, 0].size):
                cells = repeated[some]
                blocks[cells, self._firsts[cells, slot]] += blocks[cells, slot]
                blocks[cells, slot] = 0
        return blocks.reshape(-1, *blocks.shape[2:])
