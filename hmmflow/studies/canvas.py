"""What a study's plots share: panels on demand, and the sorting of rows into panels and lines."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmmflow.case.study import Plot
from hmmflow.report.plots.axes import Picture, label_short_logarithms, plain
from hmmflow.studies.study import EXPECTED_VELOCITY, LABEL, keys_text
from hmmflow.studies.table import Row, StoredPoint, StoredStudy
from hmmflow.workflow.reading.stored import StoredRun

_COLOURS = ("#1f6fb2", "#d55e00", "#009e73", "#aa4499", "#e69f00", "#56b4e9", "#882255", "#555555")
_MARKERS = "os^Dv<>"
_MOST_PANELS = 48
_MOST_LEGEND_ENTRIES = 16


@dataclass(frozen=True)
class PlotLine:
    """The rows that one line of a plot joins."""

    label: str
    index: int
    rows: list[Row]
    point: StoredPoint
    """The point of the first row."""

    @property
    def run(self) -> StoredRun:
        assert self.point.run is not None
        return self.point.run

    @property
    def colour(self) -> str:
        return _COLOURS[self.index % len(_COLOURS)]

    @property
    def markers(self) -> dict[str, Any]:
        marker = _MARKERS[self.index % len(_MARKERS)]
        return {"color": self.colour, "marker": marker, "markersize": 4, "linestyle": "none"}


class Canvas:
    def __init__(self, stored: StoredStudy) -> None:
        self.stored, self.units = stored, stored.units()
        self._figure = Picture(dpi=120, layout="constrained")

    def panel(self, title: str, x: str, y: str) -> Axes:
        axes = self._figure.add_subplot()
        axes.set(xlabel=plain(x), ylabel=plain(y))
        axes.set_title(plain(title), fontsize="medium")
        axes.spines[["top", "right"]].set_visible(False)
        return axes

    def lines(self, plot: Plot, along: str | None) -> Iterator[tuple[str, list[PlotLine]]]:
        """Each panel's title and lines, of the finished rows. A line runs `along` a key or rate."""
        panels: dict[str, dict[str, PlotLine]] = {}
        labels: dict[str, int] = {}  # a line has one colour in every panel
        for point in self.stored.points:
            if point.point.is_reference and along not in (None, "rate"):
                continue
            for row in point.rows:
                if row["status"] != "complete":
                    continue
                row = {**row, **point.point.keys}
                label = self._label(point, row, plot, along)
                line = PlotLine(label, labels.setdefault(label, len(labels)), [], point)
                lines = panels.setdefault(title_of(row, plot), {})
                lines.setdefault(label, line).rows.append(row)
        for title, lines in list(panels.items())[:_MOST_PANELS]:
            yield title, list(lines.values())

    def finished(self) -> Figure:
        figure = self._figure
        figure.suptitle(plain(self.stored.study.name))
        count = max(len(figure.axes), 1)
        columns = 2 if count == 4 else min(count, 3)
        rows = math.ceil(count / columns)
        figure.set_size_inches(4.3 * columns + 1.2 * (columns == 1), 3.4 * rows + 0.3)
        grid = figure.add_gridspec(rows, columns)
        for index, axes in enumerate(figure.axes):
            axes.set_subplotspec(grid[index])
            label_short_logarithms(axes)
            if 0 < len(axes.get_legend_handles_labels()[0]) <= _MOST_LEGEND_ENTRIES:
                axes.legend(fontsize="x-small", framealpha=0.6, edgecolor="none")
        if not figure.axes:
            figure.text(0.5, 0.5, "No point has a result to draw.", ha="center")
        return figure

    def _label(self, point: StoredPoint, row: Row, plot: Plot, along: str | None) -> str:
        study = self.stored.study
        axes = [tuple(point.point.keys)] if point.point.is_reference else study.axes
        keys = [
            key
            for axis in axes
            if along not in axis
            for key in ((LABEL,) if LABEL in axis else axis)
        ]
        if along != "rate" and len(study.rates) > 1:
            keys.append("rate")
        hidden = (EXPECTED_VELOCITY, *plot.panels)
        return plain(keys_text({key: row[key] for key in keys if key not in hidden}))


def title_of(row: Mapping[str, Any], plot: Plot) -> str:
    """The title of the panel that the row belongs in."""
    return keys_text({key: row[key] for key in plot.panels if row.get(key) is not None})
