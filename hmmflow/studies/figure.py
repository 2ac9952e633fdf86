"""A study's figure."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.figure import Figure

from hmmflow.case.study import Plot, PlotKind
from hmmflow.studies import flow_plots, sample_plots, stress_plots, table_plots
from hmmflow.studies.canvas import Canvas
from hmmflow.studies.table import StoredStudy

_PAINTERS: dict[PlotKind, Callable[[Canvas, Plot], None]] = {
    "table": table_plots.draw_table,
    "box-profile": sample_plots.draw_box_profiles,
    "relaxation": sample_plots.draw_relaxation,
    "stress": stress_plots.draw_stress,
    "principal-stresses": stress_plots.draw_principal_stresses,
    "singular-values": stress_plots.draw_singular_values,
    "fit": stress_plots.draw_fit,
    "law": flow_plots.draw_laws,
    "flow-profile": flow_plots.draw_flow_profiles,
}


def study_figure(stored: StoredStudy) -> Figure:
    """Only the points that have finished are drawn."""
    canvas = Canvas(stored)
    for plot in stored.study.plots:
        _PAINTERS[plot.show](canvas, plot)
    return canvas.finished()
