"""Signs that a fluid is no longer a liquid, and an engine that records them with its blocks."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree

from hmmflow.engine import Block, Engine, Particles, ParticleSource, Plan, State
from hmmflow.records import Array

_VOID = 1.6
"""A point is in a void if it is further than this many mean spacings from every atom. It is a
choice by judgement, far above the gaps of a liquid."""
_BLOCK_PROBES = 500
"""The points at which each block looks for a void."""
_LARGE = 2.0
"""A particle is large, as a colloid is, if its diameter is over this many mean spacings. The atoms
of a liquid have 1 to 1.5."""
_OWN = "own_"


class Located(Engine, ParticleSource, Protocol):
    """An engine that can tell where its atoms are."""

    @property
    def edges(self) -> tuple[float, ...]:
        """The edges of its first box, in any unit."""

    def fractions(self, state: State, scale: float | None = None) -> Array:
        """Return the (atoms, d) positions as fractions of those edges times `scale`.

        By default the scale is the engine's own.
        """


def overlap(moves: Array, edges: tuple[float, ...]) -> float:
    """Return the self-intermediate scattering function of these moves, in fractions of the edges.

    It is 1 if no atom has moved, and falls to 0 once they have moved by a spacing.
    """
    waves = np.maximum(np.rint(np.array(edges) / (2 * mean_spacing(len(moves), edges))), 1)
    return float(np.cos(2 * np.pi * waves * moves).mean())


def probed(fractions: Array, edges: tuple[float, ...], probes: int) -> tuple[KDTree, Array]:
    """Return a periodic search tree of the atoms, and so many fixed random points in the box."""
    points = np.random.default_rng(0).random((probes, len(edges))) * edges
    return KDTree(fractions % 1.0 % 1.0 * edges, boxsize=edges), points


def large_radii(particles: Particles, spacing: float) -> Array | None:
    """Return each particle's radius in mean spacings, or 0 unless it is large. None if none is."""
    diameters = particles.diameters / spacing
    return np.where(diameters > _LARGE, diameters / 2, 0.0) if diameters.max() > _LARGE else None


def radii_of(engine: Located) -> Array | None:
    """Return the `large_radii` of an engine's particles."""
    particles = engine.particles()
    assert particles is not None
    share = engine.plan(0.0).volume / len(particles.species)
    return large_radii(particles, share ** (1 / len(engine.edges)))


def clearance(points: Array, atoms: KDTree, edges: tuple[float, ...], radii: Array | None) -> Array:
    """Return each point's distance from the surface of the nearest large particle."""
    found, spacing = np.full(len(points), np.inf), mean_spacing(atoms.n, edges)
    for radius in np.unique(radii[radii > 0]) if radii is not None else ():
        centres = KDTree(atoms.data[radii == radius], boxsize=edges)
        found = np.minimum(found, centres.query(points)[0] - radius * spacing)
    return found


def void_share(
    fractions: Array, edges: tuple[float, ...], probes: int, radii: Array | None = None
) -> float:
    """Return the share of the box that is far from every atom, and outside the `large_radii`."""
    atoms, points = probed(fractions, edges, probes)
    gaps = np.minimum(atoms.query(points)[0], clearance(points, atoms, edges, radii))
    return float((gaps > _VOID * mean_spacing(len(fractions), edges)).mean())


def mean_spacing(atoms: int, edges: tuple[float, ...]) -> float:
    return float((math.prod(edges) / atoms) ** (1 / len(edges)))


def joined(inner: State, own: State) -> State:
    """Return an engine's state together with the arrays of the object that wraps the engine."""
    return {**inner, **{_OWN + name: values for name, values in own.items()}}


def split(state: State) -> tuple[State, dict[str, Array]]:
    """Undo `joined`."""
    inner = {name: values for name, values in state.items() if not name.startswith(_OWN)}
    return inner, {name.removeprefix(_OWN): state[name] for name in state if name not in inner}


@dataclass(frozen=True)
class PhaseWatch:
    """An engine at rest, whose blocks also have `overlap` and `void`."""

    engine: Located

    @cached_property
    def _radii(self) -> Array | None:
        return radii_of(self.engine)

    def plan(self, rate: float) -> Plan:
        return self.engine.plan(rate)

    def start(self, rate: float, random: np.random.Generator) -> State:
        return joined(self.engine.start(rate, random), {"blocks": np.zeros(1, int)})

    def advance(
        self, state: State, rate: float, random: np.random.Generator
    ) -> tuple[State, Block]:
        inner, own = split(state)
        if int(own["blocks"][0]).bit_count() < 2:
            own["places"] = self.engine.fractions(inner)
        inner, block = self.engine.advance(inner, rate, random)
        places, own["blocks"] = self.engine.fractions(inner), own["blocks"] + 1
        kept = overlap(places - own["places"], self.engine.edges)
        void = void_share(places, self.engine.edges, _BLOCK_PROBES, self._radii)
        return joined(inner, own), replace(block, overlap=kept, void=void)
