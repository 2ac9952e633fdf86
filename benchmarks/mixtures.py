"""The cost of a step of each soft-matter fluid against LAMMPS at its best, on one core.

The method is that of `md_step`. LAMMPS gets its best skin, and the faster of `neighbor bin` and
`neighbor multi`. From one state, both must first find the same pressure. The last rows have ten
times the particles. Pass names to run only those rows.
"""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from typing import Any

import numpy as np
from mixture_peer import SKINS, MixturePeer
from product import AVX2_ALONE, processor
from turns import peak_memory, take_turns

from hmmflow.case.load import Draft
from hmmflow.conditions import PREPARATION, Condition
from hmmflow.engines.preparation import FIRST_BLOCKS
from hmmflow.md.mixtures.engine import MixtureEngine
from hmmflow.md.schedule import Stepping
from hmmflow.md.state import Snapshot
from hmmflow.md.trajectory import integrate
from hmmflow.store.store import Store
from hmmflow.vector_unit import VECTOR_UNIT
from hmmflow.workflow.run.system import System
from hmmflow.workflow.sampling.task import SampleTask

SECONDS_A_TURN = 0.7
SUSPENSION = {"model": "suspension", "volume_fraction": 0.2009}
GLASS, DPD = {"model": "kob-andersen", "temperature": 0.2}, {"model": "dpd"}
TENFOLD = math.cbrt(10)
ROWS = [
    ("suspension", SUSPENSION, 11.909, 0.1, 0.004),
    ("glass", GLASS, 7.528, 0.01, 0.004),
    ("dpd", DPD, 7.0, 0.2, 0.01),
    ("ratio-10", SUSPENSION | {"size_ratio": 10}, 27.52, 0.01, 0.004),
    ("suspension tenfold", SUSPENSION, 11.909 * TENFOLD, 0.1, 0.004),
    ("glass tenfold", GLASS, 7.528 * TENFOLD, 0.01, 0.004),
    ("dpd tenfold", DPD, 7.0 * TENFOLD, 0.2, 0.01),
]
"""A name, the fluid, the edge of its cube, the shear rate and the time step."""


def check_agreement(engine: MixtureEngine, start: Snapshot, peer: MixturePeer, rate: float) -> None:
    """The noise of DPD differs from the first step on, and averages out over these."""
    stepping = Stepping(time_step=peer.time_step, steps=100 if engine.system.is_dissipative else 20)
    ours = integrate(engine.system, start, rate, stepping, np.random.default_rng(0)).stress[0]
    theirs = peer.stress(1, stepping.duration, stepping.time_step)[0]
    if abs(np.trace(ours) / np.trace(theirs) - 1) > 0.01:
        raise SystemExit(f"hmmflow's stress is\n{ours}\nand that of LAMMPS\n{theirs}")


def task_of(tables: dict[str, Any], store: Store, rate: float) -> tuple[SampleTask, System]:
    """The task of one block, in a fluid that has been prepared if it needs that."""
    system, settings = System(Draft(tables).validated()), json.dumps(tables)
    task = SampleTask(store.path, system.name, PREPARATION, 0, 1, settings, system.dynamics, 1)
    blocks = FIRST_BLOCKS
    while system.awaits_preparation:
        replace(task, blocks=blocks)(lambda: False)
        system, blocks = System(system.prepared_case(store) or system.case), 2 * blocks
    cost = system.engine.plan(rate).particle_steps
    return replace(task, condition=Condition(rate), step_cost=cost), system


def best_peer(engine: MixtureEngine, rate: float, steps: int) -> MixturePeer:
    start, peers = Snapshot(**engine.start(rate, np.random.default_rng(0))), []
    for style in ("bin", "multi")[: 1 + (np.ptp(engine.system.pair_table.cutoffs) > 0)]:
        peer = MixturePeer(engine.system, start, rate, engine.plan(rate).time_step, style)
        check_agreement(engine, start, peer, rate)
        peer.tune_skin(SKINS, max(steps // 6, 40))
        peers.append((min(peer.run(steps // 2) for _ in range(2)), style, peer))
    return min(peers)[-1]


def measure(tables: dict[str, Any], store: Store, rate: float) -> str:
    """The cells of one row."""
    task, system = task_of(tables, store, rate)
    engine = system.engine
    memory = peak_memory(task) / engine.atoms
    seconds = replace(task, blocks=3)(lambda: False).seconds
    blocks, peer_steps = math.ceil(SECONDS_A_TURN / seconds), max(100, 1_200_000 // engine.atoms)
    with best_peer(engine, rate, peer_steps) as peer:
        ours, theirs, ratio = take_turns(task, blocks, peer, peer_steps)
    return (
        f"{engine.atoms} | {ours:.1f} | {theirs:.0f} | {peer.style} {peer.skin} | {ratio:.1f}× "
        f"| {memory:.0f}"
    )


def main(words: list[str]) -> None:
    print(f"{processor()}, with {VECTOR_UNIT.name}")
    print("| Fluid | N | ns a particle step | LAMMPS | Its list | Ratio | Bytes a particle |")
    print("| --- |" + " ---: |" * 6)
    for name, fluid, edge, rate, time_step in ROWS:
        if not words or name in words:
            box = dict.fromkeys(("flow", "gradient", "vorticity"), edge)
            with tempfile.TemporaryDirectory() as folder:
                tables = {"fluid": fluid, "md": {"box": box, "time_step": time_step}}
                print(
                    f"| {name} | {measure(tables, Store.open_or_create(folder), rate)} |",
                    flush=True,
                )
    if VECTOR_UNIT.instructions == "AVX-512":
        subprocess.run([sys.executable, *sys.argv], env=os.environ | AVX2_ALONE, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
