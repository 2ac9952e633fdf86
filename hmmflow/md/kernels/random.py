"""A small random stream (SplitMix64) whose state is one integer in an array."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hmmflow.compiler import inlined


@inlined
def uniform(state: Any) -> float:
    """Draw a number in (0, 1]."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return (np.int64(bits >> np.uint64(11)) + 1) * 2.0**-53


@inlined
def normal(state: Any) -> float:
    """Draw a Gaussian number of zero mean and unit variance, by the Box-Muller method."""
    return math.sqrt(-2 * math.log(uniform(state))) * math.cos(2 * math.pi * uniform(state))
