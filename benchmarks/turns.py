"""Timing a worker's task against LAMMPS, for the benchmarks of one MD step."""

from __future__ import annotations

import time
import tracemalloc
from dataclasses import replace
from statistics import median

import numpy as np
from lammps_peer import Peer

from hmmflow.workflow.sampling.task import SampleTask

TURNS = 5


def peak_memory(task: SampleTask) -> int:
    """Run a task of one block, which starts and compiles. Return the peak bytes of the second."""
    task(lambda: False)
    tracemalloc.start()
    replace(task, blocks=2)(lambda: False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def take_turns(
    task: SampleTask, blocks: int, peer: Peer, peer_steps: int
) -> tuple[float, float, float]:
    """Return the median ns a particle step of each, and the median of their ratio.

    In a turn, the stored sample grows by `blocks`, and LAMMPS runs `peer_steps`.
    """
    ours, theirs = [], []
    for _ in range(TURNS):
        longer, started = replace(task, blocks=task.progress() + blocks), time.process_time()
        steps = longer(lambda: False).steps * task.step_cost
        ours.append((time.process_time() - started) * 1e9 / steps)
        seconds = peer.run(peer_steps) - peer.run(0)  # less the set-up of a run
        theirs.append(seconds * 1e9 / (peer_steps * peer.system.particles))
    return median(ours), median(theirs), median(np.divide(theirs, ours))
