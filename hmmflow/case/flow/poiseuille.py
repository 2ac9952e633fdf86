"""A channel flow that a body force drives."""

from __future__ import annotations

from typing import Literal

from hmmflow.case.flow.channel import Channel
from hmmflow.case.flow.formula import Formula, along
from hmmflow.case.flow.quantity import QuantitySettings
from hmmflow.flow.problem import Problem


class Poiseuille(Channel):
    """A periodic channel between walls at rest, driven by a body force."""

    default_quantity = QuantitySettings(flow_rate="outlet")

    kind: Literal["poiseuille"]
    """A channel with a body force."""
    body_force: Formula
    """The force per volume along the stream, or minus the pressure gradient: a number or a
    formula."""

    def layout(self) -> Problem:
        force = along(self.stream_axis, self.body_force, self.dimension, "flow.body_force")
        return self.channel(body_force=force)
