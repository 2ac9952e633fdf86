"""The picture that closes a run: its stress law and its velocity profile."""

from __future__ import annotations

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmmflow.case.flow.poiseuille import Poiseuille
from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.closure.measure.statistics import Z95
from hmmflow.report.law_plots import LAW_COLOUR, draw_law
from hmmflow.workflow.reading.stored import StoredRun


class Picture(Figure):
    def _repr_png_(self) -> bytes:
        """So that a notebook shows it, although pyplot was never started."""
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def panels(count: int, width: float = 5.4) -> tuple[Figure, list[Axes]]:
    """A row of axes in the report's style, each this many inches wide."""
    figure = Picture(figsize=(width * count, 3.6), dpi=120, layout="constrained")
    for axes in figure.subplots(1, count, squeeze=False).flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes


def overview_figure(run: StoredRun) -> Figure:
    with_law = not (run.has("flow") and isinstance(run.law, NewtonianLaw))
    figure, axes = panels(2 * with_law + run.has("flow"), width=3.9 if with_law else 5.4)
    figure.suptitle(run.job.case.name, parse_math=False)
    if with_law:
        draw_law(axes[0], run, viscosity=False)
        draw_law(axes[1], run, viscosity=True)
    if run.has("flow"):
        draw_profile(axes[-1], run)
    return figure


def draw_profile(axes: Axes, run: StoredRun) -> None:
    """The streamwise velocity across the flow, with its 95% band."""
    cut, si = run.flow.profile(), run.job.case.fluid.is_si
    fields = run.flow.probe(cut.points)
    velocity, half_width = fields.velocity[:, cut.axis], Z95 * fields.velocity_error[:, cut.axis]
    axes.plot(*cut.curves(velocity), color=LAW_COLOUR, label="solved")
    settings = run.job.case.flow
    if isinstance(settings, Poiseuille) and run.flow.steady and not settings.slip_length:
        parabola = cut.distance * (settings.size - cut.distance)
        parabola *= velocity.sum() / parabola.sum()
        axes.plot(cut.distance, parabola, ":", color="0.4", label="Newtonian, same flow rate")
        axes.legend(frameon=False, fontsize="small")
    distance, low, high = cut.curves(velocity - half_width, velocity + half_width)
    axes.fill_between(distance, low, high, color=LAW_COLOUR, alpha=0.2, lw=0)
    if run.flow.caveat:
        axes.set_title(
            f"not the case's flow: {run.flow.share:.1%} of its elasticity", size="medium"
        )
    axes.ticklabel_format(axis="x", scilimits=(-1, 4))
    axes.set(
        xlabel="xyz"[cut.across] + " (m)" * si,
        ylabel=f"velocity along {'xyz'[cut.axis]}" + " (m/s)" * si,
    )
