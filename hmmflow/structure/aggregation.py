"""Whether colloids stick to each other, in clusters or as a gel.

A box holds too few colloids for their waves of concentration to show that. So their contacts are
counted, and held against those of hard spheres that are as close to their nearest neighbours. No
stated diameter enters that count, since a solvent can press soft colloids far into each other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from hmmflow.engine import Frame
from hmmflow.structure.molecules import Molecules
from hmmflow.structure.pairs import neighbours

_LARGER, _FEWEST, _MOST_CENTRES = 1.5, 8, 4000
"""Colloids have at least so many times the median diameter. Fewer than the second number are not
judged, and of more than the third, that many are examined."""
_SEARCHED = 1.5
"""Nearest neighbours are sought within this many of the colloids' mean spacings."""
_CONTACT = 1.1
"""Two colloids touch within this many times the median distance to a nearest neighbour."""
_LEAST_CONTACTS, _FREE_EXCESS, _FALSE_ALARM = 2.0, 3.0, 1e-3
"""Aggregated colloids have at least so many contacts each. They also have over the second number
times those of hard spheres, beyond what chance gives with the last probability. These are choices
by judgement. At a volume fraction of 0.3, a suspension has 2 times at a size ratio of 3, where its
colloids part again, and over 5 times from a ratio of 5."""


class Aggregation(NamedTuple):
    species: str
    contacts: float
    """The mean number of colloids that one touches."""


def aggregated_species(frames: Sequence[Frame], molecules: Molecules) -> Aggregation | None:
    """Return a species of colloids that has aggregated, if any. The frames must be independent."""
    particles = molecules.particles
    is_large = particles.diameters >= _LARGER * np.median(particles.diameters)
    is_colloid = is_large & (molecules.sizes[molecules.owner] == 1)
    for number, name in enumerate(particles.names):
        if (is_own := is_colloid & (particles.species == number)).sum() < _FEWEST:
            continue
        contacts, expected = mean_contacts([Frame(cell, x[is_own]) for cell, x in frames])
        pairs = len(frames) * min(int(is_own.sum()), _MOST_CENTRES) / 2
        if contacts < _LEAST_CONTACTS:
            continue
        # The upper tail of Poisson's distribution.
        if gammainc(pairs * contacts, pairs * _FREE_EXCESS * expected) < _FALSE_ALARM:
            return Aggregation(name, contacts)
    return None


def mean_contacts(frames: Sequence[Frame]) -> tuple[float, float]:
    """Return the contacts of one particle, and the most that a fluid of hard spheres would have."""
    count, size, spacing = len(frames[0].fractions), len(frames[0].cell), frames[0].spacing
    centres = np.random.default_rng(0).permutation(count)[:_MOST_CENTRES]
    nearest, distances = np.full((len(frames), count), _SEARCHED * spacing), []
    for own, frame in zip(nearest, frames, strict=True):
        first, _, apart = neighbours(frame, centres, _SEARCHED * spacing)
        np.minimum.at(own, first, apart)
        distances.append(apart)
    diameter = float(np.median(nearest[:, centres]))
    contacts = (np.concatenate(distances) < _CONTACT * diameter).sum() / nearest[:, centres].size
    # g(r) at contact, by Carnahan and Starling for spheres and by Henderson for discs.
    packing = min(math.pi / (2 * size) * (diameter / spacing) ** size, 0.95)
    at_contact = (1 - packing * (1 / 2 if size == 3 else 7 / 16)) / (1 - packing) ** size
    return float(contacts), 2**size * packing * (_CONTACT**size - 1) * at_contact
