"""Signs that a fluid is arrested, as a glass is: its stress does not relax in the time of a sample.

A quench leaves a random shear stress in a small box. A liquid forgets it, and a glass keeps it. The
test is an analysis of variance: each component of each replica is cut into pieces, and the squares
of the whole means are held against the scatter of the pieces about them.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from hmmflow.closure.measure.green_kubo import shear_components
from hmmflow.conditions import Condition
from hmmflow.engine import Plan
from hmmflow.records import Array

RELAXING_STRAIN, SAMPLED_STRAIN = 1.0, 2.0
"""An arrested fluid is sheared by the first strain before its average begins, and each replica is
averaged over at least the second. A glass yields near a strain of 0.1, and each tooth of a small
box's stress is about as long."""
_PIECES = 4
_FALSE_ALARM, _SLOW_LIQUID = 1e-4, 3.0
"""The chance that a liquid passes the test, even if its pieces are so correlated that the statistic
is raised by the second number. A liquid that relaxes within one piece raises it by 2.7."""
_MILD_ALARM = 1e-3
"""The chance that a quick liquid passes the milder test, which never decides by itself."""
_SHORT_PIECES, _PERSISTENCE, _LEAST_CHANGE = 8, 8.0, 0.03
"""A stress also passes the milder test if its mean square is the second number times half the
typical squared change between so many pieces. A liquid that relaxes in a quarter of its sample has
3.6. That change counts as at least the third share of the blocks' variance."""
_MEDIAN_SQUARE = 0.455
"""The median of the square of a standard normal variable."""
_LEAST_SHARE = 0.25
"""The held stress must have this share of the blocks' variance. A small box of liquid holds a
slight stress by its shape, which a long sample would resolve."""
_ROUND_OFF = 1e-7
_SLOW_START, _START_SIGMAS = 0.5, 3.0
"""A start is slow if the first block has under this share of the later stress, by so many standard
deviations."""


def held_stress(stress: Array, is_sheared: bool = False, is_sure: bool = True) -> float | None:
    """The root mean square of the shear stress that does not relax, or None if all of it does.

    `stress` is (replica, block, d, d). Shear gives the components in its own plane a mean, so only
    their differences between the replicas count then. Without `is_sure` the test is milder. It then
    finds a young glass, whose stress jumps as it ages, but also some liquids that barely relax.
    """
    replicas, blocks, dimension, _ = stress.shape
    parts = shear_components(stress)
    series = list(parts)
    if is_sheared:
        driven = (0, 1) if dimension == 2 else (0, 3, 4)
        # An orthonormal basis of the differences between replicas.
        contrasts = np.linalg.eigh(np.eye(replicas) - 1 / replicas).eigenvectors[:, 1:].T
        series = [contrasts @ each if i in driven else each for i, each in enumerate(series)]
    rows = np.concatenate(series)
    # An engine need not fill in every component.
    rows = rows[np.abs(rows).max(axis=1) > _ROUND_OFF * np.abs(stress).max()]
    if blocks < _PIECES or not len(rows):
        return None
    pieces = rows[:, blocks % _PIECES :].reshape(len(rows), _PIECES, -1).mean(axis=2)
    held = float(np.mean(pieces.mean(axis=1) ** 2))
    noise = float(pieces.var(axis=1, ddof=1).mean()) / _PIECES
    freedom = len(rows), (_PIECES - 1) * len(rows)
    limit = fdtri(*freedom, 1 - _MILD_ALARM)
    if is_sure:
        limit = _SLOW_LIQUID * fdtri(*freedom, 1 - _FALSE_ALARM)
    is_held = held > limit * noise and held > _LEAST_SHARE * rows.var(axis=1).mean()
    return math.sqrt(held) if is_held or (not is_sure and _only_jumps(rows)) else None


def _only_jumps(rows: Array) -> bool:
    """Whether these (series, block) stresses keep their values, except in rare avalanches."""
    if (blocks := rows.shape[1]) < _SHORT_PIECES:
        return False
    pieces = rows[:, blocks % _SHORT_PIECES :].reshape(len(rows), _SHORT_PIECES, -1).mean(axis=2)
    # The median leaves out the avalanches.
    change = np.median(np.diff(pieces) ** 2) / (2 * _MEDIAN_SQUARE)
    return bool(np.mean(pieces**2) > _PERSISTENCE * max(change, _LEAST_CHANGE * rows.var(1).mean()))


def starts_slowly(shear: Array) -> bool:
    """Whether a whole (replica, block) series of the shear stress begins far below its end."""
    late = shear[:, shear.shape[1] // 2 :]
    if late.shape[1] < 2:
        return False
    noise = math.sqrt(np.mean(np.diff(late) ** 2) / (2 * len(shear)))
    steady = float(late.mean())
    return bool(
        np.sign(steady) * (_SLOW_START * steady - shear[:, 0].mean()) > _START_SIGMAS * noise
    )


def relaxing_strain(condition: Condition, plan: Plan) -> float:
    """The strain that is left out of a sample's averages."""
    return condition.shear_rate * plan.relax_blocks * plan.block_time


def by_strain(condition: Condition, plan: Plan) -> Plan:
    """The plan for an arrested fluid, which forgets its past only as it is strained."""
    if not condition.rate or condition.history:
        return plan
    relax, sample = (
        math.ceil(strain / (condition.shear_rate * plan.block_time))
        for strain in (RELAXING_STRAIN, SAMPLED_STRAIN)
    )
    return replace(
        plan,
        relax_blocks=max(plan.relax_blocks, relax),
        sample_blocks=max(plan.sample_blocks, sample),
    )


def rest_warning(held: float, duration: float) -> str:
    return (
        f"At rate 0 the stress does not relax: it is not isotropic, by {held:.2g}, for the whole "
        f"time of {duration:g}. The fluid is a glass or a solid on that time scale, so it gives no "
        "Green-Kubo viscosity to a law."
    )


def loading_warning(condition: Condition, plan: Plan, blocks: int) -> str:
    rate = condition.shear_rate
    return (
        f"At {condition} the stress does not relax, as in a glass, and the sample ends at a strain "
        f"of {rate * blocks * plan.block_time:.2g}. Its mean is that of a start-up, not of steady "
        f"flow. Set md.relax_time = {RELAXING_STRAIN / rate:.3g} and md.sample_time = "
        f"{SAMPLED_STRAIN / rate:.3g}."
    )
