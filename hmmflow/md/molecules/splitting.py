"""Which pair forces of molecules take longer steps: the radii and the periods of their shells."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hmmflow.md.molecules.force_field import ForceField
from hmmflow.md.schedule import SLICE_TIME, Shell, Stepping, largest_divisor

PERIODS = (4, 16)
"""The periods of the outer shells, in steps. Impulses that come once in a vibration of the stiffest
bond would heat it. A vibration takes over five steps, so only far weaker forces may wait over four.
"""
_PHASE = 0.045
"""The limit on a shell's period times the frequency at which a pair would vibrate with the
curvature of its potential in that shell. docs/explanation/validation.md gives the measured bias at
this value."""
_THINNEST = 1.2
"""A shell saves no time unless its outer radius is this many times its inner one."""
_RADII = 512
"""The number of radii up to the cutoff that are tried."""


@lru_cache(maxsize=64)
def shell_radii(field: ForceField, natural_step: float, least: float) -> tuple[float, ...]:
    """Return the radii beyond `least` at which the shells of `PERIODS` begin. Some may be
    missing."""
    if field.own_cutoffs is not None:
        return ()
    present = np.unique(field.types)
    lightest = np.array([field.masses[field.types == each].min() for each in present])
    radii = field.cutoff * np.arange(1, _RADII + 1) / _RADII
    coefficients = field.coefficients[:, present][:, :, present, None]
    curvature = np.abs(field.potential.laplacian(coefficients, radii**-2, 1))
    squares = (curvature * np.add.outer(1 / lightest, 1 / lightest)[..., None]).max(axis=(0, 1))
    frequencies = np.sqrt(np.maximum.accumulate(squares[::-1])[::-1])
    found: list[float] = []
    for period in PERIODS:
        is_slow = frequencies * period * natural_step <= _PHASE
        radius = radii[is_slow].min(initial=math.inf)
        radius = max(radius, _THINNEST * (found[-1] if found else least))
        if _THINNEST * radius <= field.cutoff:
            found.append(float(radius))
    return tuple(found)


def with_shells(stepping: Stepping, radii: tuple[float, ...]) -> Stepping:
    """Return the same steps with shells, whose periods shrink until they divide the block."""
    shells, period = [], 1
    for radius, wanted, before in zip(radii, PERIODS, (1, *PERIODS), strict=False):
        if (factor := largest_divisor(stepping.steps // period, wanted // before)) > 1:
            shells.append(Shell(radius, period := period * factor))
    if not shells:
        return stepping
    periods = max(1, round(SLICE_TIME / stepping.time_step / period))
    slice_steps = period * largest_divisor(stepping.steps // period, periods)
    interval = largest_divisor(period, max(stepping.interval, shells[0].period))
    return replace(
        stepping, slices=stepping.steps // slice_steps, interval=interval, shells=tuple(shells)
    )
