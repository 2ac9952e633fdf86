"""Shear between a wall at rest and a moving one."""

from __future__ import annotations

from typing import Literal

from hmmflow.case.flow.channel import Channel
from hmmflow.case.flow.formula import Formula, along
from hmmflow.case.flow.quantity import QuantitySettings
from hmmflow.flow.problem import Problem


class Couette(Channel):
    """A periodic channel whose wall `top` (y = 1 in 2D, x = 1 in 3D) moves along the stream."""

    default_quantity = QuantitySettings(force="top")

    kind: Literal["couette"]
    """A channel with a moving wall."""
    wall_velocity: Formula = 1.0
    """The velocity of `top` along the stream: a number, or a formula such as "sin(2*pi*t)"."""

    def layout(self) -> Problem:
        velocity = along(self.stream_axis, self.wall_velocity, self.dimension, "flow.wall_velocity")
        return self.channel(top_velocity=velocity)
