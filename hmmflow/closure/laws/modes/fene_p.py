"""Finitely extensible dumbbells in Peterlin's closure."""

from __future__ import annotations

import numpy as np

from hmmflow.closure.laws.modes.base import Mode
from hmmflow.records import Array

LEAST_SLACK = 1e-9
"""Closer to full extension, f goes on along its tangent: an iterate may overshoot the pole."""


class FenePMode(Mode):
    """R = s = f c − I, with f = (L² − 3)/(L² − tr c). The parameter is the extensibility L²."""

    model = "fene-p"

    def stress(self, strain: Array) -> Array:
        extension = strain.sum(axis=0) / (self.parameter - 3)
        slack = 1 - extension
        held = np.where(slack.real > LEAST_SLACK, slack, LEAST_SLACK)
        return (2 - slack / held) / held * (strain + extension)

    relaxation = stress
