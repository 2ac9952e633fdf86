"""The network models of Phan-Thien and Tanner, with affine motion. The parameter is ε."""

from __future__ import annotations

import numpy as np

from hmmflow.closure.laws.modes.base import Mode, ParameterKey
from hmmflow.records import Array


class LinearPTTMode(Mode):
    """A fluid with memory whose modes relax faster the higher the trace of their stress is.

    R = (1 + ε tr s) s, with s = c − I.
    """

    model = "ptt"
    title = "linear PTT"
    keys = (
        ParameterKey("epsilon", "ε, which limits the extensional viscosity", {"ge": 0, "le": 2}),
    )
    strongest = 1.0

    def relaxation(self, strain: Array) -> Array:
        return (1 + self.parameter * strain.sum(axis=0)) * strain


class ExponentialPTTMode(LinearPTTMode):
    """R = exp(ε tr s) s, with s = c − I."""

    model = "exponential-ptt"
    title = "exponential PTT"

    def relaxation(self, strain: Array) -> Array:
        return np.exp(self.parameter * strain.sum(axis=0)) * strain
