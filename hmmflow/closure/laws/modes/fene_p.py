"""Finitely extensible dumbbells in Peterlin's closure."""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmflow.closure.laws.modes.base import Mode, ParameterKey
from hmmflow.records import Array

_LEAST_RESERVE = 1e-9
"""Within this share of full extension, f continues along its tangent, since an iterate of Newton's
method may overshoot the pole. The value is a choice by judgement, well above round-off."""


class FenePMode(Mode):
    """A fluid with memory whose modes stretch no further than tr c = L².

    R = s = f c − I, with f = (L² − 3)/(L² − tr c) and the extensibility L².
    """

    model = "fene-p"
    title = "FENE-P"
    keys = (ParameterKey("extensibility", "L², above 3", {"gt": 3}),)
    strongest = 0.5

    @staticmethod
    def parameters_at(strength: Any) -> tuple[Any, ...]:
        return (3 + 1 / strength,)

    def stress(self, strain: Array) -> Array:
        extension = strain.sum(axis=0) / (self.parameter - 3)
        reserve = 1 - extension
        held = np.where(reserve.real > _LEAST_RESERVE, reserve, _LEAST_RESERVE)
        return (2 - reserve / held) / held * (strain + extension)

    relaxation = stress
