"""A small random stream (SplitMix64) whose state is one integer in an array."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hmmflow.compiler import inlined


@inlined
def random_bits(state: Any) -> Any:
    """Draw 64 bits."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(state: Any) -> float:
    """Draw a number in (0, 1]."""
    return float((np.int64(random_bits(state) >> np.uint64(11)) + 1) * 2.0**-53)


@inlined
def hashed(counters: Any) -> Any:
    """Turn a vector of consecutive 32-bit integers into random ones.

    It is MurmurHash3's finaliser, on counters that are first spread by the golden ratio.
    """
    bits = counters * 0x9E3779B9
    bits = (bits ^ (bits >> 16)) * 0x85EBCA6B
    bits = (bits ^ (bits >> 13)) * 0xC2B2AE35
    return bits ^ (bits >> 16)


@inlined
def normal(state: Any) -> float:
    """Draw a Gaussian number of zero mean and unit variance, by the Box-Muller method."""
    return math.sqrt(-2 * math.log(uniform(state))) * math.cos(2 * math.pi * uniform(state))
