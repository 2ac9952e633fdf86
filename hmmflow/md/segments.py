"""The periodic cell during a stretch of a trajectory, in legs that one pair list's grid serves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import expm

from hmmflow.conditions import shear_rate
from hmmflow.errors import SampleError
from hmmflow.md import lattices
from hmmflow.md.kernels import clusters, data, neighbours, shells
from hmmflow.md.kernels.cell import Cell
from hmmflow.md.kernels.lattice import Lattice
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.sheared import ShearedBox
from hmmflow.md.layout import Layout
from hmmflow.md.limits import SEGMENT_STRAIN
from hmmflow.md.schedule import Stepping
from hmmflow.md.system import ParticleSystem
from hmmflow.records import Array

_PAIR_STEPS_A_CALL = 2e8
"""Keeps a call of the kernel to about a second."""
_OUTER_SKINS = 6
"""With a single shell, the list of clusters has this many times its skin."""
_SKIN_DEVIATIONS = 2.0
"""With several, a skin is this many standard deviations of a pair's free flight in its list's
life. For Gaussian flights the pairs that are missed then hold 0.02 MPa of an alkane's pressure."""
_LEAST_SKIN = 1e-3
"""The next shell out sees all pairs inside it at its inner radius, which must be within a list."""


Grid: TypeAlias = neighbours.Neighbours | shells.Shells


class Segment(NamedTuple):
    cell: Cell
    grid: Grid
    last_step: int


def _stride(grid: Grid, longest: float) -> int:
    pairs = grid.clusters.partners.size if isinstance(grid, shells.Shells) else grid.pairs.shape[1]
    return math.ceil(min(_PAIR_STEPS_A_CALL / pairs, longest))


def _skin(system: ParticleSystem, layout: Layout) -> float:
    """The skin that balances a longer list against more builds. It changes no force."""
    motion = layout.motion
    closing = 8 * math.sqrt(system.temperature) + 0.5 * abs(motion.rate) * system.reach
    factor = 0.9 if layout.members else 1.3  # clusters are cheaply drawn from an outer list
    return min(factor * math.sqrt(closing * motion.time_step / min(system.density, 1)), 1.2)


def _inner_radii(system: ParticleSystem, layout: Layout, stepping: Stepping) -> list[float]:
    """Of the lists inside the outermost. Each serves until the next shell out is due again."""
    motion, radii, period = layout.motion, [], 1
    hot = system.temperature + system.thermostat.heating(system, motion.rate)
    speed = math.sqrt(2 * hot) * layout.particles.inverse_sqrt_mass.max()
    for edge, next_period in stepping.shells:
        closing = _SKIN_DEVIATIONS * speed + 0.5 * abs(motion.rate) * edge
        radii.append(edge + max(closing * (next_period - period) * motion.time_step, _LEAST_SKIN))
        period = next_period
    return radii


def _shells(
    system: ParticleSystem,
    layout: Layout,
    stepping: Stepping,
    widths: tuple[float, ...],
    half_widths: tuple[float, float],
) -> shells.Shells:
    """`half_widths` are half the brick's least edge, and half the least width between faces."""
    half_width, near_radius = half_widths[0], half_widths[1] * bool(stepping.shells)
    assert layout.members
    cutoffs = [*(shell.inner_radius for shell in stepping.shells), system.cutoff]
    periods = [1, *(shell.period for shell in stepping.shells)]
    contact = system.thermostat.reach
    if stepping.shells:
        outer = system.cutoff
        radii = [*np.minimum(_inner_radii(system, layout, stepping), cutoffs[1:]), outer]
        contact = contact and radii[0]
    else:
        radii = [min(system.reach + _skin(system, layout), half_width)]
        outer = min(system.reach + _OUTER_SKINS * (radii[0] - system.reach), half_width)
        contact = contact and contact + radii[0] - system.reach
    found = clusters.allocate(
        layout.members,
        widths,
        (half_width, near_radius),
        (outer, contact),
        system.density,
        layout.threads,
    )
    rows = list(zip(cutoffs, radii, periods, strict=True))
    return shells.allocate(found, rows, system.reach, system.density, layout.threads)


@dataclass
class Shear:
    """Steady shear, in the system's own box."""

    rate: float

    def segments(
        self, system: ParticleSystem, layout: Layout, stepping: Stepping, most: float
    ) -> Iterator[Segment]:
        """Each has at `most` so many steps."""
        flow, gradient, vorticity, *_ = (edge / data.TICKS for edge in (*system.box, 1.0))
        along, up, *across = system.box
        narrowest = min(along / math.hypot(1, along / up / 2), up, *across)  # at the greatest tilt
        grid: Grid = (
            _shells(system, layout, stepping, system.box, (system.box[1] / 2, narrowest / 2))
            if layout.members
            else neighbours.allocate(
                system.box, layout.particles, system.reach, _skin(system, layout)
            )
        )
        stride = _stride(grid, most)
        for last in range(stride - 1, stepping.steps + stride, stride):
            yield Segment(
                ShearedBox(flow, gradient, vorticity, 0.0), grid, min(last, stepping.steps)
            )


@dataclass
class Straining:
    """Any constant velocity gradient. The cell's `edges` move along with the legs."""

    gradient: Array
    """(3, 3)"""
    edges: Array
    """(d, d), as columns."""

    @property
    def rate(self) -> float:
        """Twice the fastest compression, which in simple shear is the shear rate."""
        return -float(np.linalg.eigvalsh(self.gradient + self.gradient.T)[0])

    @property
    def shear_rate(self) -> float:
        return float(shear_rate(self.gradient))

    def segments(
        self, system: ParticleSystem, layout: Layout, stepping: Stepping, most: float
    ) -> Iterator[Segment]:
        size, strain = system.dimension, self.gradient * stepping.time_step
        stretch = expm(strain)
        affine = self.gradient, strain / 2, np.linalg.inv(np.eye(3) + strain / 2), stretch
        pace = self.shear_rate * stepping.time_step
        most, step = min(most, 2 * SEGMENT_STRAIN / pace) if pace else most, 0
        while step < stepping.steps:
            self._reduce(layout.particles)
            segments = math.ceil((stepping.steps - step) / most)
            steps = math.ceil((stepping.steps - step) / segments)
            ends = np.stack(
                [self.edges, np.linalg.matrix_power(stretch, steps)[:size, :size] @ self.edges]
            )
            grid = _grid(system, layout, stepping, ends)
            steps = _stride(grid, steps)
            edges = np.eye(3)
            edges[:size, :size] = self.edges
            step += steps
            yield Segment(Lattice.of(edges, affine, size == 2), grid, step)
            self.edges = np.linalg.matrix_power(stretch, steps)[:size, :size] @ self.edges

    def _reduce(self, particles: data.Particles) -> None:
        """A change of basis is an integer matrix, so it moves no particle at all."""
        shorter, size = lattices.reduced(self.edges), len(self.edges)
        change = np.rint(np.linalg.solve(shorter, self.edges)).astype(np.int32)
        fractions = particles.position.reshape(-1, ROW)[:, :size]
        fractions[:], self.edges = fractions @ change.T, shorter


def _grid(system: ParticleSystem, layout: Layout, stepping: Stepping, ends: Array) -> Grid:
    """For a cell that moves from one to the other of these (2, d, d) edges."""
    margin = 1 - SEGMENT_STRAIN**2  # for the way between
    bricks = margin * lattices.brick(ends).min(axis=0)
    if bricks.min() < 2 * system.longest_interaction:
        raise SampleError(
            f"The flow has thinned the periodic cell to {bricks.min():.3g}. Make the box larger."
        )
    widths = margin / np.linalg.norm(np.linalg.inv(ends), axis=-1).max(axis=0)
    box = (bricks[0], *widths[1:])
    if layout.members:
        return _shells(system, layout, stepping, box, (bricks.min() / 2, widths.min() / 2))
    radius = float(min(system.reach + _skin(system, layout), bricks.min() / 2, widths[1:].min()))
    return neighbours.allocate_pencils(box, system.density, layout.particles, system.reach, radius)
