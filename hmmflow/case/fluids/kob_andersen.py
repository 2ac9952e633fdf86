"""`model = "kob-andersen"`."""

from __future__ import annotations

import math
from typing import ClassVar, Literal

from hmmflow.case.fluids.mixed import MixedFluid
from hmmflow.case.md import MDSettings
from hmmflow.md.mixtures.schedule import GlassSchedule, is_glassy
from hmmflow.md.mixtures.system import Component, Pair
from hmmflow.settings import Positive

_PARTICLES, _SHARE_OF_A = 512, 0.8
_CUTOFF = 2.5
_AA, _AB, _BB = (Pair(e, s, _CUTOFF * s) for e, s in ((1.0, 1.0), (1.5, 0.8), (0.5, 0.88)))


class KobAndersen(MixedFluid):
    """The 80:20 Lennard-Jones mixture that does not crystallise. Each pair is cut and shifted at
    2.5 of its own σ, and each sample is quenched from a melt at T = 2."""

    model: Literal["kob-andersen"] = "kob-andersen"
    """A liquid that becomes a glass below a temperature of about 0.43."""
    density: Positive = 1.2
    """Particles per unit volume."""
    schedule_kind: ClassVar[type[GlassSchedule]] = GlassSchedule
    melted_at: ClassVar[float] = 2.0

    def default_box(self) -> tuple[float, ...]:
        return (math.cbrt(_PARTICLES / self.density),) * 3

    def species_in(self, volume: float) -> list[Component]:
        count = round(self.density * volume)
        large = round(_SHARE_OF_A * count)
        return [Component("A", large, _AA.diameter), Component("B", count - large, _BB.diameter)]

    def pair_forces(self) -> list[list[Pair]]:
        return [[_AA, _AB], [_AB, _BB]]

    def first_rate(self) -> float:
        return 0.125

    def notes(self) -> list[str]:
        if not is_glassy(self.system(MDSettings())):
            return super().notes()
        cost = (
            "This fluid is a glass, so each sample lasts for a strain. A flow may ask for lower "
            "rates than the training has, and then costs several times as much MD."
        )
        return [*super().notes(), cost]
