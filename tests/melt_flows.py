"""MD of two whole flows of a melt (docs/explanation/validation.md), and the same figures of a
run."""

import numpy as np
from scipy.interpolate import CubicSpline

_THOUSANDTHS = """
    -26 177 276 312 308 290 272 246 225 208 197 195 192
    190 189 186 180 180 185 186 186 185 184 188 190
"""
CHANNEL_VELOCITIES = np.array(_THOUSANDTHS.split(), float) / 1000
"""Means over the gap, in the new direction, in bins of 10 after a reversal. Each is ±0.004."""
MILL_AMPLITUDES = {"first peak": 0.305, "mean from 100 to 250": 0.147, "mean from 400 on": 0.168}


def after_reversal(result, half_period):
    """The same means, after the third reversal."""
    history, gap = result.summary["flow"]["history"], result._run.job.case.flow.size
    travelled = CubicSpline(history["time"], history["flow_rates"]["outlet"]).antiderivative()
    edges = half_period * np.linspace(3, 4, len(CHANNEL_VELOCITIES) + 1)
    return -np.diff(travelled(edges)) / np.diff(edges) / gap


def relative_misfit(found, expected):
    """The root mean square, over the final velocity."""
    return np.sqrt(np.mean((found - expected) ** 2)) / expected[-10:].mean()


def mill_amplitude(result):
    """Times, and 2 ⟨u sin kx cos ky − v cos kx sin ky⟩ at each."""
    points = np.indices((12, 12)).reshape(2, -1).T / 12 + 1 / 24
    (sx, sy), (cx, cy) = np.sin(np.pi * points.T), np.cos(np.pi * points.T)
    shape = np.column_stack([sx * cy, -cx * sy])
    rows = [
        (f.time, 4 * np.mean(f.probe(32 * points).velocity * shape))
        for f in result._run.snapshots()
    ]
    return np.transpose(rows)


def mill_figures(result):
    times, amplitudes = mill_amplitude(result)
    early = amplitudes[(times >= 100) & (times <= 250)]
    return amplitudes.max(), early.mean(), amplitudes[times >= 400].mean()
