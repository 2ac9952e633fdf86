"""The pair distribution function g(r), in a periodic cell of any shape."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from hmmflow.engine import Frame, Particles
from hmmflow.records import Array
from hmmflow.structure.cells import widths
from hmmflow.structure.molecules import Indices

_SPACINGS, _DIAMETERS = 5.0, 2.5
"""g(r) reaches so many mean spacings, or so many of the largest diameter, if the box allows."""
_BINS_TO_A_SPACING, _MOST_BINS = 25, 400
_NEAREST = 2.0
"""A particle's nearest neighbours are sought within this many mean spacings of the cell."""
_MOST_PAIRS = 1e6
"""Where a species has more pairs in one frame, they are counted around only some of its members."""


def shell_edges(frames: Sequence[Frame], particles: Particles) -> Array:
    """Return the bins of the distance. They end before a particle meets another's second image."""
    spacing = frames[0].spacing
    half_box = min(np.linalg.norm(each.cell, axis=1).min() for each in frames) / 2
    reach = min(half_box, max(_SPACINGS * spacing, _DIAMETERS * particles.diameters.max()))
    return np.linspace(
        0, reach, min(math.ceil(_BINS_TO_A_SPACING * reach / spacing), _MOST_BINS) + 1
    )


def pair_distributions(frame: Frame, species: Indices, edges: Array) -> tuple[Array, Array]:
    """Return g(r) of all pairs, (bins,), and of each pair of species, (species, species, bins).

    Bonded pairs count. Each tends to 1 for particles that are placed at random, and is NaN for a
    lone particle with itself. The bins are equal and start at 0, and every species has particles.
    """
    counts, bins, size = np.bincount(species), len(edges) - 1, len(frame.cell)
    shells = np.diff(edges**size) * (math.pi if size == 2 else 4 * math.pi / 3) / frame.volume
    most_centres = math.ceil(_MOST_PAIRS / (len(species) * shells.sum()))
    found = np.empty((len(counts), len(counts), bins))
    for each, count in enumerate(counts):
        centres = np.flatnonzero(species == each)
        if count > most_centres:
            centres = np.random.default_rng(0).choice(centres, most_centres, replace=False)
        _, others, distances = neighbours(frame, centres, edges[-1])
        shell = (distances / edges[1]).astype(np.int64)
        places = (species[others] * bins + shell)[shell < bins]
        found[each] = np.bincount(places, minlength=len(counts) * bins).reshape(-1, bins)
        found[each] *= count / len(centres)
    found = (found + found.swapaxes(0, 1)) / 2
    pairs = (np.outer(counts, counts) - np.diag(counts)).astype(float)
    whole = found.sum(axis=(0, 1)) / (pairs.sum() * shells)
    return whole, found / (np.where(pairs > 0, pairs, np.nan)[..., None] * shells)


def neighbours(frame: Frame, centres: Indices, reach: float) -> tuple[Indices, Indices, Array]:
    """Return each pair of a centre and another particle within reach, and their distance."""
    points, sources = _with_images(frame, reach)
    found = KDTree(frame.fractions[centres] @ frame.cell).sparse_distance_matrix(
        KDTree(points, balanced_tree=False), reach, output_type="ndarray"
    )
    first, second = centres[found["i"]], sources[found["j"]]
    is_pair = first != second
    return first[is_pair], second[is_pair], found["v"][is_pair]


def nearest_directions(frame: Frame, centres: Indices, count: int) -> Array:
    """Return the (centres × count, d) unit vectors to the nearest neighbours of these particles."""
    points, _ = _with_images(frame, _NEAREST * frame.spacing)
    own = frame.fractions[centres] @ frame.cell
    distances, nearest = KDTree(points, balanced_tree=False).query(own, range(2, count + 2))
    directions = (points[nearest] - own[:, None]) / np.maximum(distances, 1e-300)[..., None]
    return directions.reshape(-1, len(frame.cell))


def _with_images(frame: Frame, reach: float) -> tuple[Array, Indices]:
    """Return the positions in the cell and within reach of it, and the particle that each is."""
    margins, points, sources = reach / widths(frame.cell), [], []
    for shift in itertools.product(*(range(-n, n + 1) for n in map(math.ceil, margins))):
        moved = frame.fractions + shift
        near = np.flatnonzero((np.abs(moved - 0.5) <= 0.5 + margins).all(axis=1))
        points.append(moved[near] @ frame.cell)
        sources.append(near)
    return np.concatenate(points), np.concatenate(sources)
