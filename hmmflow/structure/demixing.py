"""Whether the components of a mixture have separated.

A component is all molecules of the same species, so that the parts of one molecule never count as
two liquids. Its waves of concentration are held against those of an ideal mixture, in which every
molecule lies anywhere. That reference includes the holes which larger molecules leave in it.

A box holds too few chains for their waves to stand out. So chains are also judged by their
neighbours.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv

from hmmflow.engine import Frame
from hmmflow.records import Array
from hmmflow.structure.molecules import Indices, Molecules
from hmmflow.structure.pairs import neighbours

_MIXED = 4.0
"""A mixture counts as one phase while its waves have up to this many times the ideal power. It is a
choice by judgement: mixtures that only repel have 1 or less, and two phases have tens."""
_FALSE_ALARM = 1e-3
"""The chance that one shell of wave vectors passes for separated, at that very limit."""
_SHORTEST_WAVE = 2.5
"""In sizes of the component's molecules, or mean spacings. Packing shapes shorter waves."""
_MOST_ORDERS, _BINS_TO_A_WAVE = 12, 4
"""The most periods along an edge that are examined, and the bins to the shortest of them."""
_CONTACT, _SIMILAR_SIZE, _SEGREGATED = 1.8, 1.5, 0.5
"""Neighbours are within so many mean spacings, and at most so many times as wide. Chains have
separated if they have under this share of the foreign neighbours that chance gives. By judgement:
the share is 1 or more in a good solvent, and a quarter in a layer of six beads."""
_MOST_CENTRES, _FEWEST_CONTACTS = 4000, 200


def separated_component(frames: Sequence[Frame], molecules: Molecules) -> str | None:
    """Name a component that has gathered, if one has. The frames must be independent."""
    makeup = np.column_stack([molecules.composition > 0, molecules.sizes > 1])
    kinds, kind = np.unique(makeup, axis=0, return_inverse=True)
    if len(kinds) < 2:
        return None
    kind = kind.ravel()
    excess = excess_powers(frames, molecules, kind)
    chains = (
        x for x in np.flatnonzero(kinds[:, -1]) if _keeps_to_itself(frames, molecules, kind == x)
    )
    if (number := excess.argmax() if excess.any() else next(chains, None)) is None:
        return None
    *species, is_bonded = kinds[number]
    names = " + ".join(itertools.compress(molecules.particles.names, species))
    return f"the {'molecules' if is_bonded else 'particles'} of species {names}"


def excess_powers(frames: Sequence[Frame], molecules: Molecules, kind: Indices) -> Array:
    """Return each component's power over the ideal one, or 0 unless it is too high for one phase.

    `kind` gives each molecule's component.
    """
    size, spacing = len(frames[0].cell), frames[0].spacing
    weights = (molecules.particles.diameters / spacing) ** size
    volumes = np.bincount(molecules.owner, weights)
    ideal = np.bincount(kind, volumes**2)
    typical = ideal / np.bincount(kind, volumes)
    totals, found = [_waves(frame, weights) for frame in frames], []
    for number, volume in enumerate(typical):
        own = weights * (kind[molecules.owner] == number)
        reference = ideal[number] + ideal[typical > volume * (1 + 1e-9)].sum()
        shortest = _SHORTEST_WAVE * max(volume, 1.0) ** (1 / size) * spacing
        found.append(max(_strong(frames, totals, own, reference, shortest), default=0) / reference)
    return np.array(found)


def _keeps_to_itself(
    frames: Sequence[Frame], molecules: Molecules, members: NDArray[np.bool_]
) -> bool:
    """Whether these molecules' particles have far fewer neighbours of other components than chance
    would give. Particles of the same molecule, and far larger ones, are no neighbours."""
    owner, diameters = molecules.owner, molecules.particles.diameters
    is_own = members[owner]
    counts = diameters <= _SIMILAR_SIZE * diameters[is_own].max()
    centres = np.random.default_rng(0).permutation(np.flatnonzero(is_own))[:_MOST_CENTRES]
    chance = (counts & ~is_own).sum() / np.maximum(counts.sum() - molecules.sizes[owner], 1)
    found = expected = 0.0
    for frame in frames:
        first, second, _ = neighbours(frame, centres, _CONTACT * frame.spacing)
        is_counted = counts[second] & (owner[first] != owner[second])
        found += (is_counted & ~is_own[second]).sum()
        expected += chance[first[is_counted]].sum()
    return expected >= _FEWEST_CONTACTS and found < _SEGREGATED * expected


def _strong(
    frames: Sequence[Frame],
    totals: Sequence[tuple[Array, Array]],
    weights: Array,
    reference: float,
    shortest: float,
) -> Iterator[float]:
    """Yield the mean power of each shell of wave vectors in which it is too high for one phase."""
    parts = []
    for frame, (numbers, whole) in zip(frames, totals, strict=True):
        own, is_long = _waves(frame, weights)[1], numbers * shortest <= 1
        shell = np.rint(2 * numbers * frame.volume ** (1 / len(frame.cell)))
        parts.append(
            np.array([shell, np.abs(own) ** 2, (own * np.conj(whole - own)).real])[:, is_long]
        )
    shells, powers, overlaps = np.hstack(parts)
    for shell in np.unique(shells):
        count, power = int((is_in := shells == shell).sum()), float(powers[is_in].mean())
        # Each wave's power is exponentially distributed. A bubble thins all components alike.
        chance = gammainccinv(count, _FALSE_ALARM) / count
        if power > _MIXED * chance * reference and overlaps[is_in].sum() < 0:
            yield power


def _waves(frame: Frame, weights: Array) -> tuple[Array, Array]:
    """Return 1/wavelength and Σ w exp(−i k·r), for one of each pair ±k of the longest waves."""
    lengths = np.linalg.norm(frame.cell, axis=1)
    most = np.clip(lengths / (_SHORTEST_WAVE * frame.spacing), 1, _MOST_ORDERS).astype(np.int64)
    bins, size = _BINS_TO_A_WAVE * (most + 1), len(lengths)
    places = np.ravel_multi_index((frame.fractions * bins).astype(np.int64).T, bins, mode="wrap")
    density = np.bincount(places, weights, math.prod(bins)).reshape(bins)
    orders = np.indices(2 * most + 1).reshape(size, -1).T - most
    orders = orders[len(orders) // 2 + 1 :]
    numbers = np.linalg.norm(orders @ np.linalg.inv(frame.cell).T, axis=1)
    return numbers, np.fft.fftn(density)[tuple(orders.T)]
