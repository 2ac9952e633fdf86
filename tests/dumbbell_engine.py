"""A cheap engine with particles: Hookean dumbbells in their exact steady state, and a solvent.

A spring Q has <Q Q> = I + Wi (xy + yx) + 2 Wi² xx, with Wi = rate, in units of `SPRING`².
"""

import os
import time
from dataclasses import dataclass

import numpy as np

from hmmflow import Block, Particles, Plan

EDGES, SPRING, MEMORY = np.array([24.0, 10.0, 9.0]), 0.5, 0.5
SLABS = (np.arange(16) + 0.5) / 16 - 0.5


def conformation(rate):
    return SPRING**2 * np.array([[1 + 2 * rate**2, rate, 0], [rate, 1, 0], [0, 0, 1]])


@dataclass
class Dumbbells:
    count: int = 20
    solvent: int = 10
    names: tuple = ("bead", "solvent")
    has_band: bool = False

    def plan(self, rate):
        return Plan(
            block_time=0.7,
            relax_blocks=2,
            sample_blocks=10,
            particle_steps=1000,
            time_step=0.01,
            volume=EDGES.prod(),
            thermal_energy=1.0,
        )

    def start(self, rate, random):
        return {
            "centres": random.random((self.count + self.solvent, 3)),
            "noise": random.normal(size=(self.count, 3)),
            "rate": np.array(rate),
            "strain": np.array(0.0),
        }

    def advance(self, state, rate, random):
        time.sleep(float(os.environ.get("CHEAP_ENGINE_SECONDS", 0)))
        kicks = random.normal(size=(self.count, 3))
        state["noise"] = MEMORY * state["noise"] + np.sqrt(1 - MEMORY**2) * kicks
        state["centres"] = random.random(state["centres"].shape)
        state["strain"] = state["strain"] + 0.7 * rate
        springs = self._springs(state)
        heights = np.clip(2 * SLABS, -0.5, 0.5) if self.has_band else SLABS
        return state, Block(
            stress=springs.T @ springs / self.count + 1e-3 * np.eye(3),
            temperature=1.0,
            velocity_profile=rate * EDGES[1] * heights + 0.1 * random.normal(size=16),
            observables={"stretch": np.square(springs).sum(axis=1).mean()},
        )

    def particles(self):
        species = np.repeat([0, 1], [2 * self.count, self.solvent])
        return Particles(
            species=species,
            names=self.names,
            masses=np.array([2.0, 1.0])[species],
            diameters=0.8,
            bonds=np.arange(2 * self.count).reshape(-1, 2),
        )

    def positions(self, state):
        cell = np.diag(EDGES)
        cell[1, 0] = state["strain"] * EDGES[1]  # never folded back, which is left to hmmflow
        centres, halves = state["centres"] @ cell, self._springs(state) / 2
        beads = centres[: self.count, None] + np.stack([-halves, halves], axis=1)
        return np.concatenate([beads.reshape(-1, 3), centres[self.count :]]), cell

    def _springs(self, state):
        return state["noise"] @ np.linalg.cholesky(conformation(state["rate"])).T


def case(options=None, **md):
    fluid = {"model": "python", "file": __file__, "factory": "Dumbbells", "options": options or {}}
    return {"fluid": fluid, "md": {"replicas": 2, **md}, "cluster": {"workers": 1}}
