"""Whether a sheared sample has split into bands that flow at different rates."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hmmflow.records import Array

_PARTS, _LEAST_STRAIN = 4, 1.0
"""A band must keep its place in each of so many parts of the sample, each of at least this strain.
A glass yields in one layer at a time too, but that layer moves within a fraction of this strain."""
_SLOW = 0.5
"""A band is a quarter of the box that shears at under this share of the imposed rate."""
_SIGMAS = 4.0
"""Its mean must lie so many standard errors below that share. All four are choices by judgement."""
_FEWEST_SLABS = 4


class Band(NamedTuple):
    replica: int
    share: float
    """Its shear rate over the imposed one."""


def slow_band(
    profiles: Array, strain: float, across: float | None, error_of: Callable[[Array], float]
) -> Band | None:
    """Return the slowest lasting band in (replica, block, slab) velocities of steady shear.

    `strain` is that of one replica. `across` is the rate times the box's height, if that is known.
    `error_of` gives the standard error of the mean of a (1, block) series.
    """
    _, blocks, slabs = profiles.shape
    if abs(strain) < _PARTS * _LEAST_STRAIN or blocks < 2 * _PARTS or slabs < _FEWEST_SLABS:
        return None
    if across is None:
        jumps = (profiles[..., -1:] - profiles[..., :1]) * slabs / (slabs - 1)
    else:
        jumps = np.full_like(profiles[..., :1], across)
    width = slabs // 4
    continued = np.concatenate([profiles, profiles[..., :width] + jumps], axis=-1)
    rises = np.sign(strain) * (continued[..., width:] - profiles) * slabs / width
    imposed = np.sign(strain) * jumps
    excess = rises - _SLOW * imposed
    parts = np.array([each.mean(axis=1) for each in np.array_split(excess, _PARTS, axis=1)])
    bands = [
        Band(int(replica), float(rises[replica, :, slab].mean() / imposed[replica].mean()))
        for replica, slab in np.argwhere((parts < 0).all(axis=0))
        if imposed[replica].mean() > 0
        if (series := excess[None, replica, :, slab]).mean() < -_SIGMAS * error_of(series)
    ]
    return min(bands, key=lambda each: each.share, default=None)
