"""Simulated time per second for alkanes against LAMMPS, and what a second thread gives.

Ours is the task that a worker runs, as in md_step.py. LAMMPS measures nothing, and has the best of
its skins and of its `respa` levels. Both take the same steps, with and without a multiple one.
"""

from __future__ import annotations

import json
import sys
import tempfile
import time
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from lammps_peer import Peer, instance

from hmmflow.case.load import Draft
from hmmflow.conditions import PREPARATION, Condition
from hmmflow.engines.lammps.frames import Frame, restore
from hmmflow.engines.lammps.model import load
from hmmflow.engines.preparation import FIRST_BLOCKS
from hmmflow.md import threads
from hmmflow.md.kernels.data import TICKS
from hmmflow.store.store import Store
from hmmflow.workflow.run.system import System
from hmmflow.workflow.sampling.task import SampleTask

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.md.molecules.tools import LIQUIDS, assert_same_forces

RATE, TURNS, BLOCKS, PEER_STEPS = 1e11, 5, 6, 100
SKINS = (1.0, 1.5, 2.0, 3.0)
SIZES = {"butane": 304, "hexadecane": 88, "squalane": 48}


class MoleculePeer(Peer):
    """In `real` units, from a state of ours."""

    def __init__(self, fluid: Any, state: Any, time_step: float) -> None:
        self.time_step, self._lammps = time_step, instance()
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            for name, content in fluid._model.files:
                Path(name).write_bytes(content)
            load(self._lammps, fluid._model, 1)
        box, reduced = np.diag(fluid._translation.data.box), fluid._reduction
        box[1, 0] = state["offset"][0] * box[0, 0]
        speeds = reduced.length / reduced.time / np.sqrt(reduced.field.masses)
        frame = Frame(box, state["position"] / TICKS + 0.5, speeds[:, None] * state["momentum"])
        restore(self._lammps, frame, RATE * 1e-15)
        self.command(f"""
            compute peculiar all temp/deform
            fix shear all deform 1 xy erate {RATE * 1e-15} remap v
            fix move all nve
            fix cool all temp/rescale 1 {fluid.temperature} {fluid.temperature} 0 1
            fix_modify cool temp peculiar
            neigh_modify delay 0 every 1 check yes
            timestep {time_step}
            thermo_style custom step
        """)

    def tune(self, inner_steps: int) -> None:
        def cost(level: int) -> float:
            self.command(f"run_style respa 2 {inner_steps} bond 1 angle 1 dihedral {level} pair 2")
            return self.run(PEER_STEPS // 2)

        self.set_skin(2.0)
        if inner_steps > 1:
            cost(min((1, 2), key=cost))
        self.tune_skin(SKINS, PEER_STEPS // 2)


def prepared_task(tables: dict[str, Any], store: Store) -> tuple[System, SampleTask]:
    system, blocks = System(Draft(tables).validated()), FIRST_BLOCKS
    task = SampleTask(
        store.path, system.name, PREPARATION, 0, 0, json.dumps(tables), system.dynamics, 0
    )
    while not (case := system.prepared_case(store, system.name)):
        replace(task, blocks=blocks, threads=2)(lambda: False)
        blocks *= 2
    return System(case), replace(task, condition=Condition(RATE), blocks=2)


def against_lammps(name: str, md: dict[str, Any], store: Store) -> str:
    tables = {"fluid": {"model": "alkane", **LIQUIDS[name], "molecules": SIZES[name]}, "md": md}
    first = System(Draft(tables | {"md": {}}).validated())
    system = System(Draft(tables).validated())
    if md:  # a preparation does not depend on [md]
        done = store.sample(first.name, PREPARATION, 0).load()
        store.sample(system.name, PREPARATION, 0).save(done)
    system, task = prepared_task(tables, store)
    task(lambda: False)
    assert_same_forces(system.fluid, RATE)
    engine = system.engine
    stepping, plan = engine.schedule.stepping(engine.system, RATE * 1e-12), engine.plan(RATE)
    ours, theirs = [], []
    with MoleculePeer(system.fluid, task.stored.load().state, plan.time_step * 1e15) as peer:
        peer.tune(stepping.inner_steps)
        for _ in range(TURNS):
            started = time.process_time()
            outcome = (task := replace(task, blocks=task.blocks + BLOCKS))(lambda: False)
            ours.append(outcome.steps * plan.block_time / (time.process_time() - started))
            theirs.append(PEER_STEPS * plan.time_step / (peer.run(PEER_STEPS) - peer.run(0)))
    return (
        f"| {name} | {engine.system.particles:,} | {plan.time_step * 1e15:.2f} fs "
        f"/ {stepping.inner_steps} | {1e12 * median(ours):.1f} | {1e12 * median(theirs):.2f} "
        f"| {median(np.divide(ours, theirs)):.1f}× |"
    )


def second_thread(tables: dict[str, Any], rate: float) -> str:
    case = Draft(tables).validated()
    engine, seconds = case.fluid.engine_for(case.md, 0.02), np.zeros((2 * TURNS, 2))
    with threads.offering(2):
        state = engine.start(rate, np.random.default_rng(0))
    for turn in range(2 * TURNS):
        ends = []
        for count in (1, 2):
            with threads.offering(count):
                started = time.perf_counter()
                ends.append(engine.advance(state, rate, np.random.default_rng(turn)))
                seconds[turn, count - 1] = time.perf_counter() - started
        (state, one), (other, two) = ends
        if (state["momentum"] != other["momentum"]).any() or (one.stress != two.stress).any():
            sys.exit("Two threads gave other bits than one")
    ratio = median(seconds[:, 0] / seconds[:, 1])
    return f"| {case.fluid.model} | {engine.system.particles:,} | {ratio:.2f}× |"


def main(parts: list[str]) -> None:
    if "lammps" in parts:
        print("| Fluid | Atoms | Step / inner steps | ps a second | LAMMPS | Ratio |")
        with tempfile.TemporaryDirectory() as folder:
            for name in LIQUIDS:
                for md in ({}, {"inner_steps": 1}):
                    print(against_lammps(name, md, Store.open_or_create(folder)), flush=True)
    if "threads" in parts:
        print("| Fluid | Atoms | Two threads over one |")
        hexadecane = {"model": "alkane", **LIQUIDS["hexadecane"], "molecules": 640}
        print(second_thread({"fluid": hexadecane}, RATE), flush=True)
        box = dict.fromkeys(("flow", "gradient", "vorticity"), 24)
        print(second_thread({"fluid": {"model": "lj"}, "md": {"box": box}}, 0.5))


if __name__ == "__main__":
    main(sys.argv[1:] or ["lammps", "threads"])
