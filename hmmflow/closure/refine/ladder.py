"""The rates that may be sampled. They are the same for every flow, so flows share samples."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Ladder:
    """Rungs at `base` times the powers of two, and at `max_rate`. Other rates are midpoints."""

    base: float
    max_rate: float = math.inf

    def ceiling(self, rate: float) -> float:
        """The lowest rung at or above this rate, or `max_rate`. At rest, the base."""
        steps = math.log2(min(rate, self.max_rate) / self.base) if rate > 0 else 0.0
        # Round-off in a flow's rate must not double the range.
        return min(self.base * 2.0 ** math.ceil(min(steps, 64) - 1e-9), self.max_rate)

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        """The rate at this share of the way: one number, from whichever ends it is reached."""
        parts = (1 - share) * self._in_bases(low) + share * self._in_bases(high)
        return self.base * parts

    def rungs(self, above: float, up_to: float) -> list[float]:
        """The rungs higher than `above` > 0, up to the ceiling of `up_to`, ascending."""
        rungs: list[float] = []
        rung = self.ceiling(up_to)
        while rung > above:
            rungs.insert(0, rung)
            rung = self.ceiling(rung / 2)
        return rungs

    def _in_bases(self, rate: float) -> float:
        """rate/base, without the round-off that a base such as 0.3 leaves in it."""
        fraction, exponent = math.frexp(rate / self.base)
        return math.ldexp(round(fraction * 2**44), exponent - 44)
