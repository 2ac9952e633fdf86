"""GROMACS as the peer for molecules, on a box and a force field that are taken from our engine.

It is installed under `build/` from conda-forge with micromamba, unless `gmx` is on the path, as
Debian's package `gromacs` puts it. Shear needs release 2024 or newer, for `deform-init-flow`.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from product import timed
from scipy.constants import Avogadro

from hmmflow.md.kernels.data import TICKS
from hmmflow.md.molecules.system import MolecularSystem

PREFIX = Path(__file__).parents[1] / "build" / "gromacs"
_FIRST_RELEASE = 2024
_KILOJOULE = 1e3 / Avogadro
_PRESSURES = [f"Pres-{row}{column}" for row in "XYZ" for column in "XYZ"]


@cache
def program() -> str:
    for found in filter(None, (shutil.which("gmx", path=PREFIX / "bin"), shutil.which("gmx"))):
        if int(_fact(found, "GROMACS version")[:4]) >= _FIRST_RELEASE:
            return found
    if not shutil.which("micromamba"):
        sys.exit(f"Install micromamba, or GROMACS {_FIRST_RELEASE} or newer, as Debian 13 has it.")
    words = ["create", "--yes", "--quiet", "--prefix", str(PREFIX), "--channel", "conda-forge"]
    subprocess.run(["micromamba", *words, f"gromacs>={_FIRST_RELEASE}"], check=True)
    return str(PREFIX / "bin" / "gmx")


def _fact(gmx: str, name: str) -> str:
    said = subprocess.run([gmx, "--version"], capture_output=True, text=True, check=True).stdout
    return re.search(rf"^{name}:\s*(.*)$", said, re.MULTILINE)[1]


def build() -> str:
    version, precision, vectors = (
        _fact(program(), name) for name in ("GROMACS version", "Precision", "SIMD instructions")
    )
    return f"GROMACS {version}, {precision} precision, {vectors}"


@dataclass(frozen=True)
class Settings:
    """What an expert would tune."""

    step: float
    """Between two evaluations of the pair forces, in fs."""
    inner_steps: int = 1
    slow_forces: str = "nonbonded"
    rigid_bonds: bool = False
    list_steps: int = 20
    drift: float = 0.005
    """`verlet-buffer-tolerance`, in kJ/mol/ps an atom."""

    def __str__(self) -> str:
        bonds = "LINCS" if self.rigid_bonds else "flexible"
        slow = f" (`{self.slow_forces}`)" if self.inner_steps > 1 else ""
        return (
            f"{self.step:.3g} fs / {self.inner_steps}{slow}, {bonds}, "
            f"list every {self.list_steps} steps, drift {self.drift:g}"
        )


class Gromacs:
    """A box of one kind of molecule, in a folder, from a state of ours in an upright box."""

    def __init__(self, folder: Path, system: MolecularSystem, state: Any) -> None:
        assert not state["offset"][0]
        self.folder, self.system, units = folder, system, system.units
        self._length, self._energy = units.length / 1e-9, units.energy / _KILOJOULE
        self._mass = self._energy * (units.time / 1e-12 / self._length) ** 2
        self._field = system.field.in_units(1 / self._length, 1 / self._energy, 1 / self._mass)
        self._box = np.array(system.box) * self._length
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "topol.top").write_text("\n".join([*self._topology(), ""]))
        (folder / "conf.g96").write_text("\n".join([*self._configuration(state), ""]))

    def run(
        self, settings: Settings, rate: float, time: float, measured: int = 0, seed: int = 1
    ) -> float:
        """Simulate so many ps from the first state, keeping the stress every `measured` steps.

        Returns the less of mdrun's own timer, which leaves out its start but counts any wait for
        a core, and the CPU seconds of its process.
        """
        steps = round(1e3 * time / settings.step) * settings.inner_steps
        keys = self._keys(settings, rate, measured) | {"nsteps": steps, "ld-seed": seed}
        (self.folder / "grompp.mdp").write_text("".join(f"{k} = {v}\n" for k, v in keys.items()))
        self._gmx("grompp", "-c", "conf.g96", "-maxwarn", "3")
        used = self._gmx(
            "mdrun", "-nt", "1", "-pin", "off", "-noconfout", "-nstlist", str(keys["nstlist"])
        )
        log = (self.folder / "md.log").read_text(errors="replace")
        return min(float(re.search(r"Time:\s+(\S+)", log)[1]), used) if steps else 0.0

    def series(self, *names: str) -> np.ndarray:
        """(name, frame): of the last run, in GROMACS's units and in its order."""
        self._gmx("energy", "-xvg", "none", "-dp", given="\n".join([*names, "", ""]))
        return np.loadtxt(self.folder / "energy.xvg", ndmin=2).T[1:]

    def stress(self) -> np.ndarray:
        """(frame, 3, 3): of the last run, in Pa."""
        return -1e5 * self.series(*_PRESSURES).T.reshape(-1, 3, 3)

    def virial(self) -> np.ndarray:
        """(3, 3): Σ r F over the volume, in Pa, of the first state."""
        self.run(Settings(1.0), 0.0, 0.0, measured=1)
        names = (name.replace("Pres", "Vir") for name in _PRESSURES)
        return -2 * _KILOJOULE * self.series(*names).reshape(3, 3) / (1e-9 * self._box).prod()

    def _keys(self, settings: Settings, rate: float, measured: int) -> dict[str, Any]:
        inner = settings.inner_steps
        keys = {
            "dt": settings.step / inner / 1e3,
            "nstlist": settings.list_steps * inner,
            "verlet-buffer-tolerance": settings.drift,
            "verlet-buffer-pressure-tolerance": -1,
            "rvdw": self._field.cutoff,
            "rcoulomb": self._field.cutoff,
            "DispCorr": "EnerPres" if self._field.has_tail else "no",
            "tcoupl": "v-rescale",
            "tc-grps": "ParticleSystem",
            "ref-t": self.system.units.temperature,
            "tau-t": 0.1 if rate else 1.0,
            "nsttcouple": (2 if rate else 8) * inner,
            "nstcalcenergy": (measured or 1000) * inner,
            "nstenergy": (measured or 1000) * inner,
            "nstcomm": 1000 * inner,
            "nstlog": 0,
            "constraints": "all-bonds" if settings.rigid_bonds else "none",
        }
        if inner > 1:
            keys |= {"mts": "yes", "mts-level2-factor": inner}
            keys |= {"mts-level2-forces": settings.slow_forces}
        if rate:
            keys |= {
                "deform": f"0 0 0 {rate * 1e-12 * self._box[1]} 0 0",
                "deform-init-flow": "yes",
            }
        return keys

    def _gmx(self, *words: str, given: str = "") -> float:
        environment = os.environ | {"GMX_MAXBACKUP": "-1", "OMP_NUM_THREADS": "1"}
        return timed([program(), *words], self.folder, given, environment)[1]

    def _topology(self) -> Iterable[str]:
        """Unlike atoms mix by Lorentz-Berthelot, for which GROMACS has its fastest kernel."""
        field, (kind,) = self._field, self.system.batches.species
        first = kind.atoms[0]
        yield "[ defaults ]\n1 2 no 0 0\n[ atomtypes ]"
        for each in np.unique(field.types):
            yield f"T{each} 1 0 A {field.sigma[each, each]} {field.parameters[0, each, each]}"
        yield "[ moleculetype ]\nMOL 3\n[ atoms ]"
        for number, atom in enumerate(first, 1):
            yield f"{number} T{field.types[atom]} 1 MOL C {number} 0 {field.masses[atom]}"

        def rows(form: str) -> Iterable[tuple[str, np.ndarray]]:
            for atoms, constants in zip(*field.terms[form], strict=True):
                if atoms[0] in first:
                    yield " ".join(map(str, np.searchsorted(first, atoms) + 1)), constants

        yield "[ bonds ]"
        yield from (f"{atoms} 1 {k[1]} {2 * k[0]}" for atoms, k in rows("springs"))
        yield "[ angles ]"
        yield from (f"{atoms} 1 {np.degrees(k[1])} {2 * k[0]}" for atoms, k in rows("angles"))
        yield "[ dihedrals ]"
        for atoms, k in rows("torsions"):  # Ryckaert and Bellemans count the angle from trans
            yield f"{atoms} 3 {' '.join(map(str, k * [1, -1, 1, -1, 1]))} 0"
        yield f"[ system ]\nliquid\n[ molecules ]\nMOL {len(kind.atoms)}"

    def _configuration(self, state: Any) -> Iterable[str]:
        order = self.system.batches.species[0].atoms.ravel()
        speed = self._length / (self.system.units.time / 1e-12)
        blocks = {
            "POSITIONRED": (state["position"] / TICKS + 0.5) * self._box,
            "VELOCITYRED": state["momentum"] / np.sqrt(self.system.field.masses)[:, None] * speed,
        }
        yield "TITLE\nliquid\nEND"
        for name, values in blocks.items():
            yield name
            yield from ("".join(f"{each:15.9f}" for each in row) for row in values[order])
            yield "END"
        yield f"BOX\n{''.join(f'{edge:15.9f}' for edge in self._box)}\nEND"
