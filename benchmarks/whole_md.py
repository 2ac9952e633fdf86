"""A reversing channel of a melt, simulated whole in LAMMPS with no continuum.

The channel is one half of a periodic box whose other half is driven the other way, so it has no
slip and no layering at walls. A weak Langevin bath acts on the velocity across the flow's plane.
"""

from __future__ import annotations

import tempfile
from dataclasses import dataclass

import numpy as np
from lammps_peer import Peer

from hmmflow.md.system import ParticleSystem

DENSITY, TIME_STEP, BINS = 0.85, 0.008, 25


@dataclass(frozen=True)
class Channel:
    beads: int
    gap: float
    force: float
    """Per volume."""
    half_period: float


def reversals(channel: Channel, width: float, count: int) -> tuple[np.ndarray, float]:
    """(reversal, bin): the mean velocity in the new direction; and the CPU seconds for all.

    `width` is roughly that of the box along the two other axes.
    """
    particles = channel.beads * round(DENSITY * 2 * channel.gap * width**2 / channel.beads)
    box = (width, 2 * channel.gap, particles / (DENSITY * 2 * channel.gap * width))
    system = ParticleSystem(
        box=box, particles=particles, temperature=1.0, chain_length=channel.beads
    )
    window = round(channel.half_period / BINS / TIME_STEP / 10)
    steps = 10 * window * BINS
    with Peer(system, 0.0, TIME_STEP) as peer, tempfile.NamedTemporaryFile() as file:
        peer.tune_skin((0.3, 0.4, 0.5, 0.6))
        seconds = peer.run(2 * steps)
        peer.command(f"""
            unfix move
            reset_timestep 0
            fix move all nve
            compute across all temp/partial 0 0 1
            fix bath all langevin 1 1 2 1
            fix_modify bath temp across
            variable sense equal 1-2*(floor(step/{steps})%2)
            variable side atom 2*(y<{channel.gap})-1
            variable push atom {channel.force / DENSITY}*v_sense*v_side
            fix push all addforce v_push 0 0
            variable along atom vx*v_side
            compute mean all reduce ave v_along
            fix mean all ave/time 10 {window} {10 * window} c_mean file {file.name}
        """)
        seconds += peer.run((count + 2) * steps)
        means = np.loadtxt(file.name)[-count * BINS :, 1].reshape(count, BINS)
    return means * (-1.0) ** np.arange(count)[:, None], seconds
