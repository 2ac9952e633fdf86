"""What the log-conformations at some points say of the stress and the stretch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hmmflow.flow.equations.law import RelaxationMode
from hmmflow.flow.equations.log_conformation import LogConformation, mandel_basis
from hmmflow.records import Array

WALL_DISTANCE = 0.03
"""Within about this share of a cell's size from a wall, the velocity is too small to give the
stream's direction, which is then taken from its gradient. It is a choice by judgement."""


def stress_and_stretch(
    modes: Sequence[RelaxationMode], logs: Array, share: float
) -> tuple[Array, Array]:
    """τ (points, 3, 3) and the largest √(tr c / 3), from Ψ (points, modes, components)."""
    basis = mandel_basis(logs.shape[2])
    stress, stretch = np.zeros((len(logs), 3, 3)), np.zeros(len(logs))
    for mode, own in zip(modes, logs.transpose(1, 2, 0), strict=True):
        state = LogConformation(mode, own)
        tensor = np.tensordot(state.stress(), basis, (0, 0))
        stress[:, : state.size, : state.size] += (
            mode.viscosity / (share * mode.relaxation_time) * tensor
        )
        stretch = np.maximum(stretch, np.sqrt(1 + state.strain.mean(axis=0)))
    return stress, stretch


def first_normal_difference(stress: Array, velocity: Array, gradient: Array, sizes: Array) -> Array:
    """The normal stress along the stream, less that along the gradient of its speed."""
    velocity, gradient = np.nan_to_num(velocity), np.nan_to_num(gradient)
    nearby = np.nan_to_num(WALL_DISTANCE * sizes)[:, None, None] * gradient
    axes = np.linalg.eigh(velocity[:, :, None] * velocity[:, None] + nearby @ nearby.mT)[1]
    along, normals = axes[..., -1], axes[..., :-1]
    slopes = np.einsum("ni,nij,njk->nk", along, gradient, normals)
    slopes[~slopes.any(axis=1), 0] = 1
    across = np.einsum("njk,nk->nj", normals, slopes / np.abs(slopes).max(axis=1, keepdims=True))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    first, second = (np.einsum("ni,nij,nj->n", each, stress, each) for each in (along, across))
    return first - second
