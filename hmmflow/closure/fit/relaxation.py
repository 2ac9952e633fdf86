"""A relaxation modulus from MD, whose first picosecond rings with the vibrations of the bonds.

No sum of decaying modes can follow the ringing, and its negative lobes are no measure of the noise
in the tail. So it is left out, and only its integral, which is a viscosity, is kept.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

import numpy as np

from hmmflow.records import Array

_LEAST_SPAN, _LEAST_POINTS, _LEAST_DECAY = 5.0, 6, 2.0
"""A stretch of positive values is a decay, and not noise, if it has this ratio of times, this many
points, and falls by this factor between its first and its last third."""
_MARGIN = 2.0
"""The ringing is taken to last until this multiple of the time of the last negative value."""
_DEEP_LOBE = 0.05
"""A negative value beyond this share of the largest one is ringing, and not noise."""
_WINDOW = 1.3
"""The ratio of times over which a ringing that outlasts the decay is averaged."""


def without_ringing(times: Array, values: Array) -> tuple[Array, Array, float | None]:
    """The points after the ringing, and the integral of G(t) up to the first of them.

    A G(t) that does not ring comes back whole, with None for the integral.
    """
    running = _running_integral(times, values)
    for t, moduli in ((times, values), _averaged(times, running)):
        if (start := _end_of_ringing(t, moduli)) is not None:
            if start == 0 and t is times:
                break
            return t[start:], moduli[start:], float(np.interp(t[start], times, running))
    return times, values, None


def _running_integral(times: Array, values: Array) -> Array:
    steps = np.diff(times) * (values[1:] + values[:-1]) / 2
    return times[0] * values[0] + np.append(0.0, np.cumsum(steps))


def _averaged(times: Array, running: Array) -> tuple[Array, Array]:
    """G(t) as the slope of its running integral, after that is averaged over windows of time."""
    bins = np.floor(np.log(times / times[0]) / np.log(_WINDOW))
    _, window, counts = np.unique(bins, return_inverse=True, return_counts=True)
    t, integral = (np.bincount(window, each) / counts for each in (times, running))
    return (t[1:] + t[:-1]) / 2, np.diff(integral) / np.diff(t)


def _end_of_ringing(times: Array, values: Array) -> int | None:
    """Where the last stretch that decays begins; None if there is no such stretch."""
    negative = np.flatnonzero(values <= 0)
    starts, ends = np.append(0, negative + 1), np.append(negative, len(values))
    for start, end in zip(starts[::-1].tolist(), ends[::-1].tolist(), strict=True):
        if end - start < _LEAST_POINTS or times[end - 1] < _LEAST_SPAN * times[start]:
            continue
        first, _, last = map(np.median, np.array_split(values[start:end], 3))
        if first > _LEAST_DECAY * last:
            if start == 0:
                is_first_lobe = values.min() < -_DEEP_LOBE * values.max()
                return None if is_first_lobe else 0
            later = int(np.searchsorted(times, _MARGIN * times[start - 1]))
            return min(later, end - _LEAST_POINTS)
    return None


def integral_ratio(times: Array, values: Array, model: Array) -> float:
    """The model's integral over that of the data, up to where the data are lost in noise."""
    is_clear = np.cumsum(values <= 0) == 0
    if values.min() < -_DEEP_LOBE * values.max() or is_clear.sum() < 2:
        is_clear[:] = True
    return float(np.divide(*(np.trapezoid(y[is_clear], times[is_clear]) for y in (model, values))))
