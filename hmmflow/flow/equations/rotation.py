"""Vectors and tensors that cross a rotationally periodic boundary turn with it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hmmflow.flow.elements.space import Space
from hmmflow.flow.equations.law import strain_map
from hmmflow.flow.linear.base import ModeBlocks
from hmmflow.flow.mesh.topology import Topology
from hmmflow.records import Array


def turned(topology: Topology, beyond: Array, is_tensor: bool = False) -> Array:
    """In place: the other sides' components (C, components, T), as this side sees them."""
    for sides, matrix in topology.rotations:
        cells, local = np.divmod(sides, topology.twins.shape[1])
        by_side = beyond.reshape(*beyond.shape[:2], topology.twins.shape[1], -1)
        matrix = _of_tensors(matrix, beyond.shape[1]) if is_tensor else matrix
        by_side[cells, :, local] = matrix @ by_side[cells, :, local]
    return beyond


def turn_blocks(
    topology: Topology,
    space: Space,
    blocks: Array,
    outgoing: Array | None,
    modes: Sequence[ModeBlocks],
) -> None:
    """Of blocks that took the neighbour's components as their own; see `CellBlocks`."""
    for sides, matrix in topology.rotations:
        cells, local = np.divmod(sides, topology.twins.shape[1])
        turn = np.kron(matrix, np.eye(space.shapes["velocity"][1]))
        velocity = space.slices["velocity"]
        blocks[cells, 1 + local, :, velocity] @= turn
        if outgoing is not None:
            outgoing[0][cells, local, :, velocity] @= turn
            outgoing[:, cells, local, velocity] = turn.T @ outgoing[:, cells, local, velocity]
        for own, by_flow, on_flow in modes:
            size = space.shapes["conformation"][1]
            own[cells, 1 + local] @= np.kron(
                _of_tensors(matrix, own.shape[2] // size), np.eye(size)
            )
            by_flow[cells, 1 + local, :, velocity] @= turn
            on_flow[cells, 1 + local, velocity] = turn @ on_flow[cells, 1 + local, velocity]


def _of_tensors(matrix: Array, components: int) -> Array:
    """The same rotation, for a symmetric tensor's components in Mandel's form."""
    table = strain_map(len(matrix), axisymmetric=components == 4)
    turn = np.einsum("sij,ik,jl,tkl->st", table, matrix, matrix, table) / 2
    return turn + np.diag(~table.any(axis=(1, 2)))  # zz, in a plane flow
