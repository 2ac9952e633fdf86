"""Whether one species of a mixture has crystallised among the others, as colloids can.

A box holds too few colloids for a Bragg peak to stand out of the noise. Their bond-orientational
order does: Steinhardt's Q₆ of the whole box, or |ψ₆| in a plane.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import eval_legendre

from hmmflow.engine import Frame
from hmmflow.structure.molecules import Molecules
from hmmflow.structure.pairs import nearest_directions

_NEIGHBOURS = {2: 6, 3: 12}
_ORDERED = {2: 0.6, 3: 0.2}
"""A species is a crystal if its order exceeds this by more than a liquid's, which is one over the
root of the number of bonds. Q₆ is 0.57 in a perfect fcc crystal, and 0.48 in hcp."""
_FEWEST, _MOST_CENTRES = 20, 100
"""Fewer particles are not judged. Of more than the second number, that many are examined."""


def crystal_species(frames: Sequence[Frame], molecules: Molecules) -> str | None:
    """Return a species of single particles that is ordered in any frame, if there are others."""
    particles, is_single = molecules.particles, molecules.sizes[molecules.owner] == 1
    size = len(frames[0].cell)
    for number, name in enumerate(particles.names):
        count = int((is_own := is_single & (particles.species == number)).sum())
        if not _FEWEST <= count < len(is_own):
            continue
        chance = 1 / math.sqrt(min(count, 2 * _MOST_CENTRES) * _NEIGHBOURS[size] / 2)
        orders = (bond_order(Frame(cell, fractions[is_own])) for cell, fractions in frames)
        if max(orders) > _ORDERED[size] + chance:
            return name
    return None


def bond_order(frame: Frame) -> float:
    """Return the order of the directions to each particle's nearest neighbours."""
    centres = np.random.default_rng(0).permutation(len(frame.fractions))[:_MOST_CENTRES]
    bonds = nearest_directions(frame, centres, _NEIGHBOURS[len(frame.cell)])
    if len(frame.cell) == 2:
        return float(abs(((bonds @ [1, 1j]) ** 6).mean()))
    # By the addition theorem, Q₆² is the mean of P₆ over all pairs of bonds.
    return math.sqrt(max(eval_legendre(6, bonds @ bonds.T).mean(), 0.0))
