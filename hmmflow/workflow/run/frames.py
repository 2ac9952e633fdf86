"""Which blocks of a sample end in a frame, given `md.frame_interval`."""

from __future__ import annotations

import math

from hmmflow.case.case import Case
from hmmflow.case.fluids.force_field import ForceFieldFluid
from hmmflow.conditions import UNIT_GRADIENTS, Condition
from hmmflow.engine import Plan

_SAME_INTERVAL = 0.05
"""Frames that are this close to the interval asked for, as a share of it, get no warning."""
_MOST_BLOCKS = 1e15


def shows_particles(condition: Condition) -> bool:
    """Whether it is steady shear or extension at the fluid's own state, which a rate names."""
    return condition.kind in UNIT_GRADIENTS


def frame_stride(case: Case, condition: Condition, plan: Plan) -> int:
    """Return the blocks from one frame to the next, or 0 if the condition has no frames."""
    if case.md.frame_interval is None or not shows_particles(condition):
        return 0
    return max(1, round(min(case.md.frame_interval / _block_time(case, plan), _MOST_BLOCKS)))


def interval_warnings(case: Case, condition: Condition, plan: Plan, blocks: int) -> list[str]:
    """Say so if a sample of so many blocks cannot have its frames as they were asked for."""
    if not (stride := frame_stride(case, condition, plan)):
        return []
    asked, block_time = case.md.frame_interval or 0.0, _block_time(case, plan)
    if stride > blocks:
        return [
            f"md.frame_interval is {asked:g}, and a sample lasts only {blocks * block_time:g}, so "
            "it has no frame. Lower md.frame_interval, or raise md.sample_time."
        ]
    if math.isclose(stride * block_time, asked, rel_tol=_SAME_INTERVAL):
        return []
    return [
        f"Frames are taken at the ends of blocks, which last {block_time:.3g}. So they are "
        f"{stride * block_time:.3g} apart, and not {asked:g}."
    ]


def time_unit(case: Case) -> float:
    """Return the unit of the times in [md], in that of the flow."""
    return case.fluid.unit_style.time if isinstance(case.fluid, ForceFieldFluid) else 1.0


def _block_time(case: Case, plan: Plan) -> float:
    return plan.block_time / time_unit(case)
