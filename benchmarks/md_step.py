"""The cost of an MD step against LAMMPS at its best skin, on one core, at shear rate 0.5.

Ours is the task that a worker runs, with every diagnostic on. Each turn reads a checkpoint, runs
for about two seconds and writes one, which is thirty times as often as by default. LAMMPS
measures and writes nothing. The two take turns, and the ratio is the median over the turns.
Our pair forces are in single precision, and those of LAMMPS in double.
On a processor with AVX-512, all is repeated with AVX2 alone. Pass words to run only the rows that
have them.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from typing import Any

import numpy as np
from lammps_peer import Peer
from product import AVX2_ALONE, processor
from turns import peak_memory, take_turns

from hmmflow.case.load import Draft
from hmmflow.conditions import Condition
from hmmflow.md.schedule import Stepping
from hmmflow.md.system import ParticleSystem
from hmmflow.md.trajectory import integrate
from hmmflow.store.store import Store
from hmmflow.vector_unit import VECTOR_UNIT
from hmmflow.workflow.run.system import System
from hmmflow.workflow.sampling.task import SampleTask

RATE = 0.5
STEPS_A_TURN = 1.5e8
"""Particle steps."""
WCA = {"model": "wca"}
LJ = {"model": "lj", "density": 0.8442, "temperature": 0.722}
PAPER_BOX = (10, 10, 7.5)
ROWS = [
    ("wca", WCA, PAPER_BOX, 0.0001),
    ("wca", WCA, PAPER_BOX, 0.001),
    ("wca", WCA, PAPER_BOX, 0.005),
    ("wca 2D", WCA | {"dimension": 2}, (20, 20), 0.001),
    ("wca ρ = 0.4", WCA | {"density": 0.4}, (10, 10, 10), 0.001),
    ("wca large", WCA, (20, 20, 18.75), 0.001),
    ("wca large", WCA, (50, 40, 37.5), 0.001),
    ("lj", LJ, (8.4, 8.4, 8.4), 0.001),
    ("lj", LJ, (8.4, 8.4, 8.4), 0.005),
    ("chains", {"model": "chains"}, (10, 10, 8), 0.001),
]


def check_agreement(molecules: ParticleSystem) -> None:
    """From one configuration, both must find the same stress over the first steps.

    These are short, since LAMMPS tilts its box one step after it moves the atoms.
    """
    stepping, d = Stepping(time_step=1e-4, steps=100), molecules.dimension
    with Peer(molecules, RATE, stepping.time_step) as peer:
        ours = integrate(molecules, peer.start, RATE, stepping, np.random.default_rng(0)).stress[0]
        theirs = peer.stress(1, stepping.duration, stepping.time_step)[0, :d, :d]
    if np.abs(ours - theirs).max() > 0.01:  # the pressure is 1 to 7
        raise SystemExit(f"hmmflow's stress is\n{ours}\nand that of LAMMPS\n{theirs}")


def measure(tables: dict[str, Any], store: Store) -> str:
    """The cells of one row."""
    system = System(Draft(tables).validated())
    molecules, block_cost = system.engine.system, system.engine.plan(RATE).particle_steps
    blocks = max(1, round(STEPS_A_TURN / block_cost / (4 if molecules.cutoff > 2 else 1)))
    task = SampleTask(
        store.path,
        system.name,
        Condition(RATE),
        0,
        1,
        json.dumps(tables),
        system.dynamics,
        block_cost,
    )
    memory = peak_memory(task) / molecules.particles
    check_agreement(molecules)
    peer_steps = max(200, 2_400_000 // molecules.particles)
    with Peer(molecules, RATE, tables["md"]["time_step"]) as peer:
        peer.tune_skin(steps=peer_steps // 2)
        ours, theirs, ratio = take_turns(task, blocks, peer, peer_steps)
    return (
        f"{molecules.particles} | {ours:.1f} | {theirs:.0f} | {peer.skin} | {ratio:.1f}× "
        f"| {memory:.0f}"
    )


def main(words: list[str]) -> None:
    print(f"{processor()}, with {VECTOR_UNIT.name}")
    print("| Fluid | Δt | N | ns a particle step | LAMMPS | Its skin | Ratio | Bytes a particle |")
    print("| --- |" + " ---: |" * 7)
    for name, fluid, edges, time_step in ROWS:
        label = f"{name} | {time_step}"
        if all(word in label.split() for word in words):
            box = dict(zip(("flow", "gradient", "vorticity"), edges, strict=False))
            with tempfile.TemporaryDirectory() as folder:
                tables = {"fluid": fluid, "md": {"box": box, "time_step": time_step}}
                print(f"| {label} | {measure(tables, Store.open_or_create(folder))} |", flush=True)
    if VECTOR_UNIT.instructions == "AVX-512":
        subprocess.run([sys.executable, *sys.argv], env=os.environ | AVX2_ALONE, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
