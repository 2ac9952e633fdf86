"""The laws and the velocity profiles of a study's points, side by side."""

from __future__ import annotations

from hmmflow.case.study import Plot
from hmmflow.report import tables
from hmmflow.report.plots.axes import draw_band
from hmmflow.studies.canvas import Canvas

_SYMBOL_SPACING = 5


def draw_laws(canvas: Canvas, plot: Plot) -> None:
    """Each law has its 95% band, and is dashed where it is extrapolated."""
    for title, lines in canvas.lines(plot, "rate"):
        units = canvas.units
        axes = canvas.panel(title, units.label("rate", "shear rate"), units.label("viscosity"))
        axes.set(xscale="log", yscale="log" if "viscosity" in plot.log else "linear")
        for line in lines:
            law = tables.law(line.run)
            rate, viscosity, beyond = law["rate"], law["viscosity"], law["extrapolated"]
            draw_band(axes, rate, viscosity, law["viscosity_error"], line.colour)
            axes.plot(rate[~beyond], viscosity[~beyond], color=line.colour, label=line.label)
            axes.plot(rate[beyond], viscosity[beyond], "--", color=line.colour)


def draw_flow_profiles(canvas: Canvas, plot: Plot) -> None:
    """Symbols are solved. Lines are `expected_velocity`, or else join the symbols."""
    for title, every in canvas.lines(plot, "rate"):
        if not (lines := [each for each in every if each.run.has("flow")]):
            continue
        first = lines[0].run.flow.profile()
        along = canvas.units.label("velocity", f"velocity along {'xyz'[first.axis]}")
        axes = canvas.panel(title, canvas.units.label("xyz"[first.across]), along)
        for line in lines:
            flow = line.run.flow
            cut = flow.profile()
            velocity = flow.probe(cut.points).velocity[:, cut.axis]
            expected = line.point.expected_velocity(cut.points, flow.time)
            axes.plot(
                *cut.curves(velocity), label=line.label, markevery=_SYMBOL_SPACING, **line.markers
            )
            curve = velocity if expected is None else expected
            axes.plot(*cut.curves(curve), color=line.colour, linewidth=0.9)
