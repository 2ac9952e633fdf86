"""The net momentum, which must stay zero.

The forces conserve it, but only to round-off, and a thermostat that rescales velocities multiplies
what is there. Over some ten thousand time units it would grow until it held all the kinetic energy,
leaving a cold solid in uniform motion: the "flying ice cube".
"""

from __future__ import annotations

from hmmflow.records import Array

LARGEST_SHARE = 1e-6
"""Of the kinetic energy. Less shows in no average, and is left alone, so that a trajectory that
never gets there keeps its bits."""
CHECK_INTERVAL = 20.0
"""The longest time between two checks. The share needs hundreds of time units to grow tenfold."""


def drift_share(momentum: Array) -> float:
    """The share of the kinetic energy that is in the centre of mass, for (N, d) momenta."""
    total, squares = momentum.sum(axis=0), float((momentum * momentum).sum())
    return float(total @ total) / (len(momentum) * squares) if squares else 0.0


def remove_drift(momentum: Array) -> None:
    """Stop the centre of mass of these (N, d) momenta, in place, if it has begun to move."""
    if drift_share(momentum) > LARGEST_SHARE:
        momentum -= momentum.mean(axis=0)


def has_drifted(momentum: Array) -> bool:
    """Whether these momenta come from a trajectory on which `remove_drift` was not at work."""
    return drift_share(momentum) > 1.001 * LARGEST_SHARE  # the margin is for round-off
