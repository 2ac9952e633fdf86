"""The cost of an MD step against LAMMPS at its best skin, on one core, at shear rate 0.5.

Ours runs through `Engine.advance` with every diagnostic on; LAMMPS measures nothing. The two take
turns, and the ratio is the median over the turns. Pass words to run only the rows that have them.
"""

from __future__ import annotations

import sys
import time
import tracemalloc
from statistics import median

import numpy as np
from lammps_peer import SKINS, Peer

from hmmflow.md.engine import ParticleEngine
from hmmflow.md.schedule import Schedule
from hmmflow.md.system import System

RATE = 0.5
TURNS = 5
PAPER = System(box=(10, 10, 7.5), particles=600, temperature=1)
LJ = System(box=(8.4, 8.4, 8.4), particles=500, temperature=0.722, cutoff=2.5)
MELT = System(box=(10, 10, 8), particles=680, temperature=1, chain_length=10)
ROWS = [
    ("wca", PAPER, 0.0001),
    ("wca", PAPER, 0.001),
    ("wca", PAPER, 0.005),
    ("wca 2D", System(box=(20, 20), particles=320, temperature=1), 0.001),
    ("wca ρ = 0.4", System(box=(10, 10, 10), particles=400, temperature=1), 0.001),
    ("wca large", System(box=(20, 20, 18.75), particles=6_000, temperature=1), 0.001),
    ("wca large", System(box=(50, 40, 37.5), particles=60_000, temperature=1), 0.001),
    ("lj", LJ, 0.001),
    ("lj", LJ, 0.005),
    ("chains", MELT, 0.001),
    ("chains", MELT, 0.005),
]


def measure(system: System, time_step: float) -> str:
    """The cells of one row."""
    # Blocks are shorter than the default, to keep the run short. That is against us.
    steps = min(round(2 / time_step), max(200, 2_400_000 // system.particles))
    engine = ParticleEngine(system, Schedule(time_step=time_step, block_time=steps * time_step))
    random = np.random.default_rng(1)
    state = engine.start(RATE, random)
    tracemalloc.start()
    state, _ = engine.advance(state, RATE, random)
    memory = tracemalloc.get_traced_memory()[1] / system.particles
    tracemalloc.stop()

    ours, theirs = [], []
    peer_steps = max(60, 600_000 // system.particles)
    with Peer(system, RATE, time_step) as peer:
        large = system.particles > 1000
        peer.tune_skin(SKINS[1:5] if large else SKINS, peer_steps // 2)
        for _ in range(TURNS):
            started = time.process_time()
            state, _ = engine.advance(state, RATE, random)
            ours.append((time.process_time() - started) * 1e9 / (steps * system.particles))
            seconds = peer.run(peer_steps) - peer.run(0)  # less the set-up of a run
            theirs.append(seconds * 1e9 / (peer_steps * system.particles))
    ratio = median(np.divide(theirs, ours))
    return f"{median(ours):.1f} | {median(theirs):.0f} | {peer.skin} | {ratio:.1f}× | {memory:.0f}"


def main(words: list[str]) -> None:
    print("| Fluid | N | Δt | ns a particle step | LAMMPS | Its skin | Ratio | Bytes a particle |")
    print("| --- |" + " ---: |" * 7)
    for name, system, time_step in ROWS:
        label = f"{name} | {system.particles} | {time_step}"
        if all(word in label.split() for word in words):
            print(f"| {label} | {measure(system, time_step)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
