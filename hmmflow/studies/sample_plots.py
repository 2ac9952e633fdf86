"""What happens inside the MD box: its velocity profile, and its stress after shear starts."""

from __future__ import annotations

import numpy as np

from hmmflow.case.study import Plot
from hmmflow.report import datasets
from hmmflow.studies.canvas import Canvas, Line


def draw_box_profiles(canvas: Canvas, plot: Plot) -> None:
    """Symbols are measured, and lines are the imposed γ̇ x."""
    for title, lines in canvas.lines(plot, None):
        axes = canvas.panel(title, "position across the box / its edge", "velocity / edge")
        for line in lines:
            for rate in _rates(line):
                series = datasets.series(line.run, rate)
                if "velocity_profile" not in series:
                    continue
                steady = series.velocity_profile.values[:, ~series.relaxing.values]
                slabs = steady.shape[-1]
                places = (np.arange(slabs) + 0.5) / slabs - 0.5
                edge = _gradient_edge(line)
                axes.plot(places, steady.mean(axis=(0, 1)) / edge, label=line.label, **line.markers)
                axes.plot([-0.5, 0.5], [-rate / 2, rate / 2], color=line.colour, linewidth=0.8)


def draw_relaxation(canvas: Canvas, plot: Plot) -> None:
    """A panel for each point and rate: the mean over replicas, its running mean, and the result."""
    units = canvas.units
    for title, lines in canvas.lines(plot, None):
        for line in lines:
            for rate in _rates(line):
                series = datasets.series(line.run, rate)
                time, stress = series.time.values, series.stress.values[..., 0, 1].mean(axis=0)
                axes = canvas.panel(
                    ", ".join(filter(None, [title, line.label])),
                    units.label("time", "time since shear started"),
                    units.label("shear_stress"),
                )
                running = np.cumsum(stress) / np.arange(1, len(stress) + 1)
                steady = stress[~series.relaxing.values].mean()
                axes.plot(time, stress, color="0.65", linewidth=0.6, label="mean of the replicas")
                axes.plot(time, running, color="#c8402f", label="running mean")
                axes.axhline(steady, color="#009e73", linestyle="--", label="after relaxation")
                axes.set_xscale("log")


def _rates(line: Line) -> list[float]:
    """The line's own rate; of a training, the highest that it sampled."""
    if line.run.folder.command == "sample":
        return [line.rows[0]["rate"]]
    return [row["rate"] for row in line.run.measurements[-1:]]


def _gradient_edge(line: Line) -> float:
    """Of the built-in engine's box, or else that which makes the profile's slope the rate."""
    return float(line.run.job.system.physics["box"][1])
