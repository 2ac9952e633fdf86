"""LAMMPS as the peer that the built-in engine is measured against.

The recipe is `fix deform` with `remap v`, `fix nve`, and `fix temp/rescale` at every step on
`compute temp/deform`, with `-sf opt`. At rest it is `fix nvt` in an upright box, which is faster.
LAMMPS's axes are ours: flow, gradient, vorticity.

    with Peer(system, rate=0.5, time_step=0.004) as peer:
        peer.tune_skin()
        seconds = peer.run(10_000)
        stress = peer.stress(blocks=20, block_time=10)
"""

from __future__ import annotations

import atexit
import ctypes
import os
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from hmmflow.engines.lammps.process import _ALONE
from hmmflow.md.start import fluid_at_rest
from hmmflow.md.state import cartesian
from hmmflow.md.system import ParticleSystem

SKINS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)


def instance() -> Any:
    os.environ.update(_ALONE)  # or else MPI listens on every network interface
    for library in Path(sys.prefix, "lib").glob("libmpi.*12*"):  # the wheel's, on no path
        ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    from lammps import lammps

    found = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite", "-sf", "opt"])
    atexit.register(found.lib.lammps_mpi_finalize)  # frees MPI's shared memory
    return found


class Peer:
    """One sheared system in LAMMPS, started from a configuration of the built-in engine."""

    def __init__(
        self, system: ParticleSystem, rate: float, time_step: float, seed: int = 1
    ) -> None:
        self.system, self.time_step, self._lammps = system, time_step, instance()
        self._create(rate, seed)
        held = f"{system.temperature} {system.temperature}"
        at_rest = f"compute peculiar all temp\nfix move all nvt temp {held} 0.5"
        sheared = f"""
            compute peculiar all temp/deform
            fix shear all deform 1 xy erate {rate} remap v
            fix move all nve
            fix cool all temp/rescale 1 {held} 0 1
            fix_modify cool temp peculiar
        """
        self.command(f"""
            pair_style lj/cut {system.cutoff}
            pair_coeff * * 1 1
            neigh_modify delay 0 every 1 check yes
            timestep {time_step}
            {sheared if rate else at_rest}
            compute stress all pressure peculiar
            {"fix plane all enforce2d" if system.dimension == 2 else ""}
            thermo_style custom step
        """)
        self.set_skin(0.3)

    def __enter__(self) -> Peer:
        return self

    def __exit__(self, *_: object) -> None:
        self._lammps.close()

    def set_skin(self, skin: float) -> None:
        """Set the neighbour skin."""
        self.skin = skin
        self.command(f"neighbor {skin} bin\nrun 0 post no")

    def tune_skin(self, skins: Iterable[float] = SKINS, steps: int = 300) -> float:
        """Try each skin twice, and keep the fastest."""

        def cost(skin: float) -> float:
            self.set_skin(skin)
            return self.run(steps)

        self.set_skin(min((cost(skin), skin) for skin in [*skins] * 2)[1])
        return self.skin

    def run(self, steps: int) -> float:
        """Take steps with no measurements, which is LAMMPS at its fastest. Returns CPU seconds."""
        started = time.process_time()
        self.command(f"run {steps} post no")
        return time.process_time() - started

    def stress(self, blocks: int, block_time: float, interval: float = 0.02) -> np.ndarray:
        """(blocks, 3, 3): the mean stress in consecutive blocks, measured at this interval."""
        every = max(1, round(interval / self.time_step))
        count = round(block_time / (every * self.time_step))
        with tempfile.NamedTemporaryFile() as file:
            self.command(f"""
                reset_timestep 0
                fix mean all ave/time {every} {count} {every * count} c_stress[*] file {file.name}
                run {blocks * every * count} post no
                unfix mean
            """)
            pressure = np.loadtxt(file.name, ndmin=2)[-blocks:, 1:]
        return -pressure[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]

    def command(self, lines: str) -> None:
        self._lammps.commands_string(lines)

    def _create(self, rate: float, seed: int) -> None:
        system, d = self.system, self.system.dimension
        start = self.start = fluid_at_rest(system, np.random.default_rng(seed))
        position, velocity = np.zeros((2, system.particles, 3))
        position[:, :d] = cartesian(start.position, 0.0, system.box) + np.divide(system.box, 2)
        velocity[:, :d] = start.momentum
        velocity[:, 0] += rate * position[:, 1]
        depth = f"0 {system.box[2]}" if d == 3 else "-0.5 0.5"
        edges = f"0 {system.box[0]} 0 {system.box[1]} {depth}"
        room = "bond/types 1 extra/bond/per/atom 2 extra/special/per/atom 8"
        self.command(f"""
            units lj
            dimension {d}
            atom_style {"bond" if system.bonded else "atomic"}
            region box {f"prism {edges} 0 0 0" if rate else f"block {edges}"}
            create_box 1 box {room if system.bonded else ""}
            mass 1 1
        """)
        names = [*range(1, system.particles + 1)]
        self._lammps.create_atoms(
            len(names), names, [1] * len(names), [*position.ravel()], [*velocity.ravel()]
        )
        if system.bonded:
            self.command("""
                bond_style fene
                bond_coeff 1 30 1.5 1 1
                special_bonds fene
                comm_modify cutoff 1.5
            """)
            *most, last = (
                f"create_bonds single/bond 1 {bead} {bead + 1}"
                for bead in names
                if bead % system.chain_length
            )
            self.command("\n".join([*(f"{line} special no" for line in most), last]))
