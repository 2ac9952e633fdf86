"""Simulated time per CPU second for sheared alkanes, against GROMACS at its best.

Both run the same box and force field on one core, in turns. Ours has its default steps and every
diagnostic on. GROMACS measures nothing, and has the fastest of its settings: once with our step for
the pair forces, and once with a longer one that it is not asked to justify. Both must find the same
virial. On a processor with AVX-512, ours also runs with AVX2 alone.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from gromacs_peer import Gromacs, Settings, build
from product import AVX2_ALONE, processor

from hmmflow.case.fluids.alkane import Alkane
from hmmflow.engines.preparation import Prepared
from hmmflow.md.kernels.data import TICKS
from hmmflow.vector_unit import VECTOR_UNIT

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.md.molecules.tools import LIQUIDS, engine_of, evolved, native_forces

RATE, TURNS, BLOCKS = 1e11, 7, 4
PEER_TIME = 4.8
"""In ps. GROMACS does not flip its box, and ends at a strain of a half."""
LONG_STEP = 10.0
SIZES = {"hexadecane": 176, "squalane": 96}
SAME_VIRIAL = 0.5e6
"""In Pa. GROMACS leaves the excluded pairs out of its tail correction."""


def fastest(peer: Gromacs, step: float) -> Settings:
    """First the multiple step and the constraints, and then the list. Each gets two tries."""

    def seconds(settings: Settings) -> float:
        try:
            return min(peer.run(settings, RATE, PEER_TIME) for _ in range(2))
        except RuntimeError:  # unstable
            return np.inf

    slow = ("nonbonded", "nonbonded dihedral", "nonbonded dihedral angle")
    ways = [Settings(step, 2, forces) for forces in slow] + [Settings(step, rigid_bonds=True)]
    best = min(ways, key=seconds)
    lists = [(20, 0.005), (40, 0.005), (80, 0.005), (40, 0.05), (80, 0.05)]
    return min((replace(best, list_steps=n, drift=drift) for n, drift in lists), key=seconds)


def race(name: str, folder: Path) -> str:
    fluid = Alkane(**LIQUIDS[name], molecules=SIZES[name])
    state = evolved(engine_of(fluid), 0.0, 15)[0]
    engine = engine_of(fluid.having(Prepared(configuration=state["position"] / TICKS)))
    peer, plan = Gromacs(folder, engine.system, state), engine.plan(RATE)
    if np.abs(native_forces(engine, state)[1] - peer.virial()).max() > SAME_VIRIAL:
        sys.exit(f"{name}: GROMACS finds another virial")
    settings = [fastest(peer, step) for step in (1e15 * plan.time_step, LONG_STEP)]
    speeds, random = np.zeros((TURNS, 3)), np.random.default_rng(0)
    for turn in range(TURNS):
        started = time.process_time()
        for _ in range(BLOCKS):
            state, _ = engine.advance(state, RATE, random)
        speeds[turn, 0] = 1e12 * BLOCKS * plan.block_time / (time.process_time() - started)
        speeds[turn, 1:] = [PEER_TIME / peer.run(each, RATE, PEER_TIME) for each in settings]
    cells: list[Any] = [name, f"{engine.system.particles:,}", VECTOR_UNIT.name]
    cells.append(f"{median(speeds[:, 0]):.1f} at {1e15 * plan.time_step:.3g} fs")
    for each, theirs in zip(settings, speeds[:, 1:].T, strict=True):
        cells += [f"{median(theirs):.1f} with {each}", f"{median(speeds[:, 0] / theirs):.2f}×"]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    print(f"{processor()}; {build()}")
    print("| Fluid | Atoms | Kernel | ps a second | GROMACS, same step | Ratio | 10 fs | Ratio |")
    for name in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            print(race(name, Path(folder)), flush=True)
    if VECTOR_UNIT.instructions == "AVX-512":
        subprocess.run([sys.executable, __file__], env=os.environ | AVX2_ALONE, check=True)


if __name__ == "__main__":
    main()
