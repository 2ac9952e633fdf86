"""Whether the samples of a molecular fluid show a single liquid, and the warnings if not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmflow.engine import Frame
from hmmflow.engines.phase_watch import clearance, mean_spacing, probed
from hmmflow.records import Array

LIGHTEST_LIQUID = 50.0
"""A fluid below this density, in kg/m³, is a vapour. Liquid hydrogen has 71."""

_GAS_DENSITY = {True: 200.0, False: 0.15}
"""The density below which a fluid is a gas, by whether it is in SI. The values are half of liquid
methane's density, and half of the Lennard-Jones fluid's critical density."""
_PROBES, _PROBE_RADIUS, _VAPOUR_DENSITY = 2000, 2.0, 0.3
"""The local density is counted in spheres of so many mean spacings, which hold 34 atoms. It is that
of a vapour below this share of the mean."""
_CAVITY_SHARE = 0.01
"""The least share of vapour in a box with a cavity. Decane at 0.9 of its critical temperature has
up to 0.005. A Lennard-Jones liquid that is stretched until it tears has 0.006 to 0.04."""
_TENSION_IN_PA, _TENSION_OVER_IDEAL = 30e6, 0.5
"""A tension is large from the lesser of these on. A real liquid's density gives a usual force field
up to about half of the first."""
_CRYSTAL_PEAK, _CHANCE_PEAK = 0.1, 40.0
"""A crystal's highest S(k)/N exceeds the first plus the second over N. A liquid's S(k) is up to 4,
and its highest value in one configuration is up to some nine times its mean."""
_BINS_TO_A_SPACING = 4
_WAVELENGTHS = (0.6, 2.5)
"""The spacings of the lattice planes that are looked for, in mean spacings of the atoms."""
_MOST_BINS = 256
"""The most bins along an edge. It bounds the memory, and serves up to a million atoms."""
_SET_PRESSURE = (
    "Set fluid.pressure, without fluid.density, so that the box takes the liquid's size."
)


@dataclass(frozen=True, kw_only=True)
class PhaseCheck:
    """What is known of a fluid before its samples are examined. All is in the flow's units."""

    edges: tuple[float, ...]
    """The edges of its box, in any unit."""
    mass_density: float
    is_si: bool
    can_condense: bool
    """False for particles that only repel, and for a fluid above its critical temperature."""
    has_own_pressure: bool
    """Whether a preparation has set or measured the pressure at rest, and has judged it."""

    def vapour_warning(
        self,
        configurations: Sequence[Array],
        thermal_pressure: float,
        pressure: float,
        radii: Array | None = None,
    ) -> str | None:
        """The warning for a gas, a cavity or a large tension.

        `configurations` hold (atoms, d) fractions of the edges, `thermal_pressure` is k_B T over
        the box's volume, and `pressure` is an upper bound on the sample's mean pressure. `radii`
        are the `large_radii`.
        """
        atoms = len(configurations[0])
        ideal = atoms * thermal_pressure
        if not self.can_condense:
            return None
        # Where attraction holds a liquid together, its vapour's pressure is below the ideal one.
        may_be_vapour = pressure < ideal
        if self.mass_density < _GAS_DENSITY[self.is_si] and (self.is_si or may_be_vapour):
            remedy = "If you meant the liquid, start from a box at about its density."
            return (
                f"At a density of {self.mass_density:.3g}{' kg/m³' if self.is_si else ''} the "
                f"samples hold a gas, or drops in a vapour, and not a single liquid. {remedy}"
            )
        voids = (vapour_share(each, self.edges, radii) for each in configurations)
        if may_be_vapour and any(share > _CAVITY_SHARE for share in voids):
            return (
                "A part of the box is empty: the samples hold a liquid with a cavity, or beside "
                f"its vapour, so their stress is not that of the liquid. {_SET_PRESSURE}"
            )
        limit = min(_TENSION_OVER_IDEAL * ideal, _TENSION_IN_PA if self.is_si else math.inf)
        if pressure < -limit and not self.has_own_pressure:
            shown = f"{limit / 1e6:.2g} MPa" if self.is_si else f"{limit:.2g}"
            return (
                f"The samples are under a tension of more than {shown}: the liquid is stretched, "
                f"would boil in a larger box, and has too low a viscosity. {_SET_PRESSURE}"
            )
        return None


def is_crystal(frames: Sequence[Frame]) -> bool:
    limit = _CRYSTAL_PEAK + _CHANCE_PEAK / len(frames[0].fractions)
    return limit < 1 and any(_bragg_peak(*each) > limit for each in frames)


def vapour_share(fractions: Array, edges: tuple[float, ...], radii: Array | None = None) -> float:
    """The share of the box in which the local density is far below the mean.

    Near a particle with one of the `large_radii`, the density is low without any vapour.
    """
    atoms, probes = probed(fractions, edges, _PROBES)
    radius = _PROBE_RADIUS * mean_spacing(len(fractions), edges)
    counts = atoms.query_ball_point(probes, radius, return_length=True)
    is_clear = clearance(probes, atoms, edges, radii) > radius / 2
    return float(((counts < _VAPOUR_DENSITY * counts.mean()) & is_clear).mean())


def bragg_peak(fractions: Array, edges: tuple[float, ...]) -> float:
    """The highest S(k)/N in any direction: of order 1/N in a liquid, and 1 in a crystal."""
    return _bragg_peak(np.diag(np.array(edges, float)), fractions)


def _bragg_peak(cell: Array, fractions: Array) -> float:
    """The same in a cell of any shape."""
    atoms, spacing = len(fractions), Frame(cell, fractions).spacing
    lengths = np.linalg.norm(cell, axis=1)
    shape = np.minimum(np.ceil(_BINS_TO_A_SPACING * lengths / spacing), _MOST_BINS).astype(int)
    counts, _ = np.histogramdd(fractions % 1.0, bins=shape.tolist(), range=[(0, 1)] * len(cell))
    per_bin = np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))
    parts = (sum(map(np.multiply, per_bin, row)) for row in spacing * np.linalg.inv(cell) * shape)
    waves = np.sqrt(sum(each**2 for each in parts))
    is_wanted = (waves * _WAVELENGTHS[0] <= 1) & (waves * _WAVELENGTHS[1] >= 1)
    blur = math.prod(np.sinc(each) for each in per_bin)  # by which the bins damp each wave
    return float((np.abs(np.fft.rfftn(counts)) * is_wanted / blur).max() / atoms) ** 2
