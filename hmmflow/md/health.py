"""What must stay true of the momenta, however long a sample runs.

The forces conserve the net momentum, but only to round-off, and a thermostat that rescales
velocities multiplies what is there. Over some ten thousand time units it would grow until it held
all the kinetic energy, leaving a cold solid in uniform motion: the "flying ice cube". It is removed
as it grows. Any other mode that gathers the energy breaks equipartition, which is checked.
"""

from __future__ import annotations

import numpy as np

from hmmflow.records import Array

LARGEST_SHARE = 1e-6
"""The share of the kinetic energy that the centre of mass may hold, in either engine. Less shows in
no average, and is left alone, so that a trajectory that never gets there keeps its bits."""
CHECK_INTERVAL = 20.0
"""The longest time between two checks. The share needs hundreds of time units to grow tenfold."""
_LARGEST_BARTLETT = 70.0
"""χ² with one or two degrees of freedom passes this once in 10¹⁵ blocks or less."""


def drift_share(momentum: Array, sqrt_masses: Array | None = None) -> float:
    """Return the share of the kinetic energy that is in the centre of mass.

    `momentum` is (N, d), and is divided by `sqrt_masses`, which are 1 by default.
    """
    sqrt_masses = np.ones(len(momentum)) if sqrt_masses is None else sqrt_masses
    total = (sqrt_masses[:, None] * momentum).sum(axis=0)
    squares = float((momentum * momentum).sum())
    return float(total @ total / (np.square(sqrt_masses).sum() * squares)) if squares else 0.0


def remove_drift(momentum: Array, sqrt_masses: Array | None = None) -> None:
    """Stop the centre of mass, in place, if it has begun to move."""
    if drift_share(momentum, sqrt_masses) <= LARGEST_SHARE:
        return
    if sqrt_masses is None:
        momentum -= momentum.mean(axis=0)
    else:
        velocities = momentum.T / np.where(sqrt_masses, sqrt_masses, 1)
        momentum -= np.outer(sqrt_masses, np.average(velocities, 1, sqrt_masses**2))


def has_drifted(momentum: Array) -> bool:
    """Whether these momenta come from a trajectory on which `remove_drift` was not at work."""
    return drift_share(momentum) > 1.001 * LARGEST_SHARE  # the margin is for round-off


def broken_equipartition(scaled_velocity: Array, strain: float) -> str | None:
    """Describe the fault if the axes hold unequal parts of the kinetic energy.

    `scaled_velocity` is (N, d), and is √m v. The test is Bartlett's, of equal variances. Shear
    itself heats one axis more than another, by up to about `strain`: the strain during the time in
    which a particle forgets its velocity.
    """
    energies = (scaled_velocity * scaled_velocity).sum(axis=0)
    shares = energies / energies.mean()
    excess = np.maximum(np.abs(shares - 1) - strain, 0) * np.sign(shares - 1)
    with np.errstate(divide="ignore"):
        statistic = (len(scaled_velocity) - 1) * np.sum(excess - np.log1p(excess))
    if not statistic > _LARGEST_BARTLETT:
        return None
    parts = " : ".join(f"{share:.2f}" for share in shares)
    return f"The axes hold kinetic energies in the ratio {parts}, against equipartition"
