"""An engine that costs next to nothing: a known thinning law under correlated noise."""

import ctypes
import os
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmmflow import Block, Plan, SampleError

MEMORY = 0.3
"""The correlation of one block's noise with the next."""


def viscosity(rate):
    return 2.0 * (1 + np.square(rate)) ** -0.2


@dataclass
class CheapEngine:
    noise: float = 0.02
    seconds_per_block: float = 0.0
    sample_blocks: int = 30
    blows_up_at: float | None = None
    crashes: bool = False
    elasticity: float = 0.0
    """N₁ over the square of the rate."""

    def plan(self, rate):
        return Plan(
            block_time=1.0,
            relax_blocks=2,
            sample_blocks=self.sample_blocks,
            particle_steps=1000,
            time_step=0.01,
            # What makes Green-Kubo give the viscosity at rest.
            volume=2 * viscosity(0) * (1 - MEMORY) / (self.noise**2 * (1 + MEMORY)),
            thermal_energy=1.0,
        )

    def start(self, rate, random):
        return {"noise": random.normal(size=2), "blocks": np.array(0)}

    def advance(self, state, rate, random):
        if self.crashes:
            os._exit(3)
        if rate == self.blows_up_at and state["blocks"] == 5:
            raise SampleError("The particles overlap. Lower md.time_step.")
        if folder := os.environ.get("CHEAP_ENGINE_FAULTS"):
            misbehave(Path(folder), f"{rate!r}_{state['blocks']}")
        # The variable slows one process alone, where the option would slow a resumed run too.
        time.sleep(float(os.environ.get("CHEAP_ENGINE_SECONDS", self.seconds_per_block)))
        if log := os.environ.get("CHEAP_ENGINE_LOG"):
            with Path(log).open("a") as file:
                file.write(f"{rate!r} {state['noise'][0]!r}\n")
        noise = MEMORY * state["noise"] + np.sqrt(1 - MEMORY**2) * random.normal(size=2)
        shear, normal = self.noise * noise + [viscosity(rate) * rate, self.elasticity * rate**2 / 2]
        stress = np.array([[normal, shear], [shear, -normal]]) - (5 + 0.1 * rate**2) * np.eye(2)
        block = Block(stress=stress, temperature=1.0)
        return {"noise": noise, "blocks": state["blocks"] + 1}, block


def misbehave(folder, block):
    """As a file RATE_BLOCK_KIND_once or RATE_BLOCK_KIND_always in this folder says."""
    for path in folder.glob(f"{block}_*"):
        kind, when = path.name.split("_")[2:]
        with suppress(FileNotFoundError):  # another replica has taken it
            if when == "once":
                path.unlink()
            with (folder / "struck").open("a") as log:
                log.write(f"{kind} {os.getpid()}\n")
            FAULTS[kind]()


def fail(kind):
    raise kind("one bad moment")


def segfault_the_process():
    """Signal the whole process, and fail in another way if that does not stop this thread."""
    os.kill(os.getpid(), signal.SIGSEGV)
    fail(RuntimeError)


# SIGSTOP to the whole process would let the engine's thread run on, into the next fault.
FAULTS = {
    "exception": lambda: fail(RuntimeError),
    "os-error": lambda: fail(OSError),
    "memory": lambda: fail(MemoryError),
    "hang": lambda: time.sleep(3600),
    "hung-child": lambda: subprocess.run(["sleep", "3600"]),
    "hang-with-gil": lambda: ctypes.PyDLL(None).sleep(3600),
    "segfault": lambda: signal.raise_signal(signal.SIGSEGV),
    "process-segfault": segfault_the_process,
    "killed": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "terminated": lambda: os.kill(os.getpid(), signal.SIGTERM),
    "suspended": lambda: signal.raise_signal(signal.SIGSTOP),
}


def make(**options):
    return CheapEngine(**options)
