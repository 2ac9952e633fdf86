"""What happens inside the MD box: its velocity profile, and its stress after shear starts."""

from __future__ import annotations

import numpy as np

from hmmflow.case.study import Plot
from hmmflow.report import datasets
from hmmflow.studies.canvas import Canvas, PlotLine


def draw_box_profiles(canvas: Canvas, plot: Plot) -> None:
    """Symbols are measured, and lines are the imposed γ̇ x."""
    for title, lines in canvas.lines(plot, None):
        velocity = canvas.units.label("velocity")
        axes = canvas.panel(title, "position along the gradient, in box edges", velocity)
        for line in lines:
            series = datasets.series(line.run, rate := _rate(line))
            if "velocity_profile" in series:
                steady = series.velocity_profile.values[:, ~series.relaxing.values]
                places = (np.arange(steady.shape[-1]) + 0.5) / steady.shape[-1] - 0.5
                axes.plot(places, steady.mean(axis=(0, 1)), label=line.label, **line.markers)
            if box := line.run.physics.get("box"):
                ends = np.array([-0.5, 0.5])
                axes.plot(ends, rate * box[1] * ends, color=line.colour, linewidth=0.8)


def draw_relaxation(canvas: Canvas, plot: Plot) -> None:
    """A panel for each point and rate: the mean over replicas, its running mean, and the result."""
    units = canvas.units
    for title, lines in canvas.lines(plot, None):
        for line in lines:
            series = datasets.series(line.run, _rate(line))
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


def _rate(line: PlotLine) -> float:
    """The line's own rate or, for a training, the highest rate that it sampled."""
    sampled = line.rows if line.run.folder.command == "sample" else line.run.measurements
    return float(sampled[-1]["rate"])
