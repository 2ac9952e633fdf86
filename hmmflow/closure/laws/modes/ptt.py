"""The network models of Phan-Thien and Tanner, with affine motion. The parameter is ε."""

from __future__ import annotations

import numpy as np

from hmmflow.closure.laws.modes.base import Mode
from hmmflow.records import Array


class LinearPTTMode(Mode):
    """R = (1 + ε tr s) s, with s = c − I."""

    model = "ptt"

    def relaxation(self, strain: Array) -> Array:
        return (1 + self.parameter * strain.sum(axis=0)) * strain


class ExponentialPTTMode(Mode):
    """R = exp(ε tr s) s, with s = c − I."""

    model = "exponential-ptt"

    def relaxation(self, strain: Array) -> Array:
        return np.exp(self.parameter * strain.sum(axis=0)) * strain
