"""Whether the components of a mixture have separated.

A component is all molecules of the same species, so that the parts of one molecule never count as
two liquids. Its waves of concentration are held against those of an ideal mixture, in which every
molecule lies anywhere. That reference includes the holes which larger molecules leave in it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import gammainccinv

from hmmflow.engine import Frame
from hmmflow.records import Array
from hmmflow.structure.molecules import Molecules

_MIXED = 4.0
"""A mixture counts as one phase while its waves have up to this many times the ideal power. It is a
choice by judgement: mixtures that only repel have 1 or less, and two phases have tens."""
_FALSE_ALARM = 1e-3
"""The chance that one shell of wave vectors passes for separated, at that very limit."""
_SHORTEST_WAVE = 2.5
"""In sizes of the component's molecules, or mean spacings. Packing shapes shorter waves."""
_MOST_ORDERS, _BINS_TO_A_WAVE = 12, 4
"""The most periods along an edge that are examined, and the bins to the shortest of them."""


def separated_component(frames: Sequence[Frame], molecules: Molecules) -> tuple[str, float] | None:
    """Return the name of a component that has gathered, and its power over the ideal one.

    The frames must be independent, as the replicas' last ones are.
    """
    particles, size = molecules.particles, len(frames[0].cell)
    makeup = np.column_stack([molecules.composition > 0, molecules.sizes > 1])
    kinds, kind = np.unique(makeup, axis=0, return_inverse=True)
    if len(kinds) < 2:
        return None
    kind, weights = kind.ravel(), (particles.diameters / frames[0].spacing) ** size
    volumes = np.bincount(molecules.owner, weights)
    ideal = np.bincount(kind, volumes**2)
    typical = ideal / np.bincount(kind, volumes)
    totals = [_waves(frame, weights) for frame in frames]
    found = []
    for number, row in enumerate(kinds):
        own = weights * (kind[molecules.owner] == number)
        reference = ideal[number] + ideal[typical > typical[number] * (1 + 1e-9)].sum()
        shortest = _SHORTEST_WAVE * max(typical[number], 1.0) ** (1 / size) * frames[0].spacing
        name = " + ".join(x for x, has in zip(particles.names, row, strict=False) if has)
        name = f"the molecules of {name}" if row[-1] else f"the particles of species {name}"
        found += [(x / reference, name) for x in _strong(frames, totals, own, reference, shortest)]
    return max(found)[::-1] if found else None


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
