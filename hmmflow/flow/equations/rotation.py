"""Vectors and tensors that cross a rotationally periodic boundary are rotated with it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hmmflow.flow.elements.space import Space
from hmmflow.flow.equations.law import strain_map
from hmmflow.flow.linear.base import ModeBlocks
from hmmflow.flow.mesh.topology import Topology
from hmmflow.records import Array


def rotate_traces(topology: Topology, beyond: Array, is_tensor: bool = False) -> Array:
    """Rotate the other sides' components (C, components, T) into this side's axes, in place."""
    for sides, matrix in topology.rotations:
        cells, local = np.divmod(sides, topology.twins.shape[1])
        by_side = beyond.reshape(*beyond.shape[:2], topology.twins.shape[1], -1)
        matrix = _of_tensors(matrix, beyond.shape[1]) if is_tensor else matrix
        by_side[cells, :, local] = matrix @ by_side[cells, :, local]
    return beyond


def rotate_flow_blocks(
    topology: Topology, space: Space, blocks: Array, outgoing: Array | None
) -> None:
    """Correct blocks that took the neighbour's components as their own; see `CellBlocks`."""
    velocity = space.slices["velocity"]
    for sides, matrix in topology.rotations:
        cells, local = np.divmod(sides, topology.twins.shape[1])
        turn = np.kron(matrix, np.eye(space.shapes["velocity"][1]))
        blocks[cells, 1 + local, :, velocity] @= turn
        if outgoing is not None:
            outgoing[0][cells, local, :, velocity] @= turn
            outgoing[:, cells, local, velocity] = turn.T @ outgoing[:, cells, local, velocity]


def rotate_mode_blocks(topology: Topology, space: Space, modes: Sequence[ModeBlocks]) -> None:
    """Correct the modes' blocks in the same way. A mode has the velocity's polynomials."""
    velocity, size = space.slices["velocity"], space.shapes["velocity"][1]
    for sides, matrix in topology.rotations:
        cells, local = np.divmod(sides, topology.twins.shape[1])
        turn = np.kron(matrix, np.eye(size))
        for own, by_flow, on_flow in modes:
            of_tensors = _of_tensors(matrix, own.shape[2] // size)
            own[cells, 1 + local] @= np.kron(of_tensors, np.eye(size))
            by_flow[cells, 1 + local, :, velocity] @= turn
            on_flow[cells, 1 + local, velocity] = turn @ on_flow[cells, 1 + local, velocity]


def _of_tensors(matrix: Array, components: int) -> Array:
    """Return the matrix of this rotation for a symmetric tensor's components in Mandel's form."""
    table = strain_map(len(matrix), axisymmetric=components == 4)
    turn = np.einsum("sij,ik,jl,tkl->st", table, matrix, matrix, table) / 2
    return turn + np.diag(~table.any(axis=(1, 2)))  # zz, in a plane flow
