"""Measures of a configuration that tell when a sample is no longer a bulk liquid."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from hmmflow.md.kernels.data import TICKS
from hmmflow.md.state import Snapshot, cartesian
from hmmflow.md.system import ParticleSystem
from hmmflow.records import Array

PROFILE_SLABS = 16
SLAB_HEIGHTS = (np.arange(PROFILE_SLABS) + 0.5) / PROFILE_SLABS - 0.5
"""The middles of the slabs of a velocity profile, in edges from the middle of the box."""
_STRING_ORDER, _CHANCE_ORDER = 0.04, 12
"""A sample has formed strings if its order is above the first plus the second over N. A liquid
gives up to 10/N by chance, and the limit was set where the measured stress stops rising."""
_BINS_TO_A_SPACING = 4
_WAVELENGTHS = (0.6, 2.0)
"""The wavelengths at which strings and layers scatter, in units of the particles' spacing."""


def string_order(system: ParticleSystem, snapshot: Snapshot) -> float:
    """The highest S(k)/N for k across the flow: about 1/N in a liquid, and 1 for perfect rows."""
    weights, shape = _spectrum_weights(system)
    bins = ((snapshot.position[:, 1:].astype(np.int64) + 2**31) * shape) >> 32
    flat = bins[:, 0] if len(shape) == 1 else bins[:, 0] * shape[1] + bins[:, 1]
    counts = np.bincount(flat, minlength=math.prod(shape)).reshape(shape)
    amplitude = (np.abs(np.fft.rfftn(counts)) * weights).max() / system.particles
    return min(float(amplitude) ** 2, 1.0)


def order_limit(system: ParticleSystem) -> float:
    """The mean order above which a sample has formed strings."""
    return min(_STRING_ORDER + _CHANCE_ORDER / system.particles, 0.9)


def spanning_share(system: ParticleSystem, snapshot: Snapshot) -> float:
    """The share of chains that are longer than the box along one of its axes."""
    beads = snapshot.position.reshape(-1, system.chain_length, system.dimension)
    paths = cartesian(beads[:, 1:] - beads[:, :-1], snapshot.offset[0], system.box).cumsum(axis=1)
    extent = paths.max(axis=1, initial=0) - paths.min(axis=1, initial=0)
    return float((extent > system.box).any(axis=1).mean())


def spanning_share_in(edges: Array, system: ParticleSystem, snapshot: Snapshot) -> float:
    """Return the share of chains in a lattice whose bounding box touches that of an image."""
    beads = snapshot.position.reshape(-1, system.chain_length, system.dimension)
    paths = (beads[:, 1:] - beads[:, :-1]).cumsum(axis=1) / TICKS @ edges.T
    return float(touches_own_image(edges, np.pad(paths, ((0, 0), (1, 0), (0, 0)))).mean())


def with_known_sizes(diameters: Array, spacing: float) -> Array:
    """Give atoms without a size half the least diameter, or the spacing if none has a size."""
    is_known = diameters > 0
    return np.where(
        is_known, diameters, diameters[is_known].min() / 2 if is_known.any() else spacing
    )


def principal_axes(atoms: Array) -> Array:
    """Return (molecules, d, d) axes of (molecules, atoms, d) positions: columns, longest last."""
    centred = atoms - atoms.mean(axis=1, keepdims=True)
    return np.linalg.eigh(centred.mT @ centred)[1]


def touches_own_image(edges: Array, atoms: Array) -> Array:
    """Return for each molecule whether its bounding box, along its own axes, touches an image's."""
    axes, size = principal_axes(atoms), len(edges)
    steps = np.indices([5] * size).reshape(size, -1).T - 2
    images = steps[: len(steps) // 2] @ edges.T
    extent = np.ptp(atoms @ axes, axis=1)[:, None]
    return (np.abs(images @ axes) < extent).all(axis=2).any(axis=1)


@lru_cache(maxsize=8)
def _spectrum_weights(system: ParticleSystem) -> tuple[Array, tuple[int, ...]]:
    """The histogram's shape, and factors that pick the wavelengths and undo the bins' blur."""
    edges, spacing = system.box[1:], system.spacing
    shape = tuple(8 * math.ceil(_BINS_TO_A_SPACING * edge / spacing / 8) for edge in edges)
    per_bin = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    grid = np.stack(np.meshgrid(*per_bin, indexing="ij"), axis=-1)
    waves = np.linalg.norm(grid * shape / edges, axis=-1) * spacing
    wanted = (waves * _WAVELENGTHS[0] <= 1) & (waves * _WAVELENGTHS[1] >= 1)
    return wanted / np.sinc(grid).prod(axis=-1), shape
