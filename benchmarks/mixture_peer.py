"""LAMMPS as the peer for mixtures, by the recipe of `lammps_peer`. DPD is its own thermostat."""

from __future__ import annotations

import itertools

import numpy as np
from lammps_peer import Peer, instance

from hmmflow.md.mixtures.system import MixtureSystem
from hmmflow.md.state import Snapshot, cartesian

SKINS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0)


class MixturePeer(Peer):
    """One sheared mixture in LAMMPS, started from an upright state of the built-in engine.

    `style` is that of its neighbour list: "bin" or "multi".
    """

    def __init__(
        self,
        system: MixtureSystem,
        start: Snapshot,
        rate: float,
        time_step: float,
        style: str = "bin",
    ) -> None:
        self.system, self.start, self.time_step = system, start, time_step
        self._lammps, self.style = instance(), style
        self._create_mixture(system, rate)
        held = f"{system.temperature} {system.temperature}"
        cooling = f"fix cool all temp/rescale 1 {held} 0 1\nfix_modify cool temp peculiar"
        self.command(f"""
            {self._forces(system)}
            neigh_modify delay 0 every 1 check yes one 20000 page 400000
            timestep {time_step}
            compute peculiar all temp/deform
            fix shear all deform 1 xy erate {rate} remap v
            fix move all nve
            {"" if system.is_dissipative else cooling}
            compute stress all pressure peculiar
            thermo_style custom step
        """)
        self.set_skin(0.3)

    def set_skin(self, skin: float) -> None:
        self.skin = skin
        self.command(f"neighbor {skin} {self.style}")
        if self.style == "multi":
            self.command("comm_modify mode multi reduce/multi")
        self.command("run 0 post no")

    def _forces(self, system: MixtureSystem) -> str:
        lines = [f"pair_style lj/cut {system.cutoff}", "pair_modify shift yes"]
        if system.is_dissipative:
            lines = [
                f"pair_style dpd {system.temperature} {system.cutoff} 1",
                "comm_modify vel yes",
            ]
        for i, j in itertools.combinations_with_replacement(range(len(system.species)), 2):
            strength, diameter, cutoff, friction = system.pairs[i][j]
            second = friction if system.is_dissipative else diameter
            lines.append(f"pair_coeff {i + 1} {j + 1} {strength} {second} {cutoff}")
        return "\n".join(lines)

    def _create_mixture(self, system: MixtureSystem, rate: float) -> None:
        position = cartesian(self.start.position, 0.0, system.box) + np.divide(system.box, 2)
        velocity = self.start.momentum / np.sqrt(system.masses)[:, None]
        velocity[:, 0] += rate * position[:, 1]
        room = f"bond/types {len(system.chains)} extra/bond/per/atom 2 extra/special/per/atom 8"
        self.command(f"""
            units lj
            atom_style {"bond" if system.bonded else "atomic"}
            region box prism {" ".join(f"0 {edge}" for edge in system.box)} 0 0 0
            create_box {len(system.species)} box {room if system.bonded else ""}
        """)
        for number, each in enumerate(system.species, 1):
            self.command(f"mass {number} {each.mass}")
        names, types = [*range(1, system.particles + 1)], (system.pair_table.types + 1).tolist()
        self._lammps.create_atoms(
            len(names), names, types, [*position.ravel()], [*velocity.ravel()]
        )
        if not system.bonded:
            return
        # With ε = 0 the bond has no repulsion of its own: bonded beads keep their pair force.
        lines = ["bond_style fene", "special_bonds lj/coul 1 1 1"]
        lines.append(f"comm_modify cutoff {system.longest_interaction + max(SKINS)}")
        for number, (beads, stiffness, limit) in enumerate(system.chains, 1):
            lines.append(f"bond_coeff {number} {stiffness} {limit} 0 0")
            lines += [
                f"create_bonds single/bond {number} {bead} {bead + 1} special no"
                for bead in (beads[:, :-1] + 1).ravel()
            ]
        self.command("\n".join(lines).removesuffix(" special no"))
