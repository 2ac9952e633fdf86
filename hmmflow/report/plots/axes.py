"""The colours, panels and bands that all plots share."""

from __future__ import annotations

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from hmmflow.closure.measure.statistics import Z95
from hmmflow.records import Array

LAW_COLOUR, SAMPLE_COLOUR, CAUTION_COLOUR = "#1f6fb2", "#222222", "#c8402f"


class Picture(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook calls this to show the figure, although pyplot was never started."""
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def panels(count: int, width: float = 5.4) -> tuple[Figure, list[Axes]]:
    """A row of axes in the report's style, each this many inches wide."""
    figure = Picture(figsize=(width * count, 3.6), dpi=120, layout="constrained")
    for axes in figure.subplots(1, count, squeeze=False).flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes


def draw_band(
    axes: Axes, x: Array, values: Array, errors: Array, colour: str, label: str | None = None
) -> None:
    """The 95% band of values that have these standard errors."""
    low, high = values - Z95 * errors, values + Z95 * errors
    axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0, label=label)


def finish_axes(axes: Axes) -> None:
    """Add the legend, and label any short logarithmic axis."""
    axes.legend(frameon=False, fontsize="small")
    label_short_logarithms(axes)


def label_short_logarithms(axes: Axes) -> None:
    """Mark 1, 2 and 5 on a logarithmic axis of a decade or two, whose own labels collide."""
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        if axis.get_scale() == "log" and 5 < high / low < 150:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def plain(text: str) -> str:
    """Escape a user's text, so that matplotlib does not take it for a formula."""
    return text.replace("\\$", "$").replace("$", "\\$")
