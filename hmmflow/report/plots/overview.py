"""A flow's profiles, and the picture that closes a run: its stress law and its velocity profile."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmmflow.case.flow.poiseuille import Poiseuille
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.report.plots.axes import CAUTION_COLOUR, LAW_COLOUR, draw_band, finish_axes, panels
from hmmflow.report.plots.law import draw_law
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.reading.stored import StoredRun

_PLUG_POINTS = 501


def overview_figure(run: StoredRun) -> Figure:
    with_law = not (run.has("flow") and run.description.is_newtonian)
    figure, axes = panels(2 * with_law + run.has("flow"), width=3.9 if with_law else 5.4)
    figure.suptitle(run.job.case.name, parse_math=False)
    units = ResultUnits.of(run.job.case)
    if with_law:
        draw_law(axes[0], run, units, viscosity=False)
        draw_law(axes[1], run, units, viscosity=True)
    if run.has("flow"):
        draw_velocity(axes[-1], run, units)
    return figure


def draw_velocity(axes: Axes, run: StoredRun, units: ResultUnits) -> None:
    """The streamwise velocity across the flow, with its 95% band."""
    cut, settings = run.flow.profile(), run.job.case.flow
    fields = run.flow.probe(cut.points)
    velocity = fields.velocity[:, cut.axis]
    axes.plot(*cut.curves(velocity), color=LAW_COLOUR, label="solved")
    if fields.yield_ratio is not None:
        _draw_plug(axes, run.flow)
    if run.flow.is_at_rest:
        axes.set_title("at rest: the fluid does not yield", size="medium")
    elif isinstance(settings, Poiseuille) and run.flow.steady and not settings.slip_length:
        parabola = cut.distance * (settings.size - cut.distance)
        parabola *= velocity.sum() / parabola.sum()
        axes.plot(cut.distance, parabola, ":", color="0.4", label="Newtonian, same flow rate")
        finish_axes(axes)
    distance, velocity, error = cut.curves(velocity, fields.velocity_error[:, cut.axis])
    draw_band(axes, distance, velocity, error, LAW_COLOUR)
    if run.flow.caveat:
        title = f"not the case's flow: {run.flow.share:.1%} of its elasticity"
        axes.set_title(title, size="medium")
    axes.ticklabel_format(axis="x", scilimits=(-1, 4))
    along = units.label("velocity", f"velocity along {'xyz'[cut.axis]}")
    axes.set(xlabel=units.label("xyz"[cut.across]), ylabel=along)


def _draw_plug(axes: Axes, flow: FlowSolution) -> None:
    """Shade the stretches of the profile in which the stress is under the yield stress."""
    cut = flow.profile(_PLUG_POINTS)
    ratio = flow.probe(cut.points).yield_ratio
    assert ratio is not None
    distance, ratio = cut.curves(ratio)
    if (is_rigid := ratio < 1).any():
        style: dict[str, Any] = {"color": "0.5", "alpha": 0.2, "linewidth": 0, "label": "plug"}
        axes.fill_between(
            distance, 0, 1, where=is_rigid.tolist(), transform=axes.get_xaxis_transform(), **style
        )
        finish_axes(axes)


def draw_temperature(axes: Axes, flow: FlowSolution, units: ResultUnits) -> None:
    """The temperature across the flow, with its 95% band."""
    cut = flow.profile()
    fields = flow.probe(cut.points)
    assert fields.temperature is not None and fields.temperature_error is not None
    distance, temperature, error = cut.curves(fields.temperature, fields.temperature_error)
    axes.plot(distance, temperature, color=CAUTION_COLOUR)
    draw_band(axes, distance, temperature, error, CAUTION_COLOUR)
    axes.ticklabel_format(scilimits=(-1, 4), useOffset=False)
    axes.set(xlabel=units.label("xyz"[cut.across]), ylabel=units.label("temperature"))
