"""A law with memory, drawn through the measurements that it was fitted to."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from hmmflow.case.fluids.table import Table
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.errors import InputError
from hmmflow.records import Array
from hmmflow.report import material_functions
from hmmflow.report.law_plots import CAUTION_COLOUR, LAW_COLOUR
from hmmflow.report.markup import Html, picture
from hmmflow.report.memory_plots import POINTS, draw_with_band
from hmmflow.report.overview import panels
from hmmflow.report.units import Units
from hmmflow.workflow.reading.stored import StoredRun


def fit_figure(run: StoredRun, law: ViscoelasticLaw, units: Units) -> Html:
    """Empty unless the law comes from files that this release still reads."""
    try:
        data = fluid.rheometry if isinstance(fluid := run.job.case.fluid, Table) else None
    except InputError:
        data = None
    if data is None:
        return Html()
    linear, shear = data.linear, data.shear
    count = 1 + (shear is not None) + bool(shear and shear.normal_rates.size)
    figure, (first, *steady) = panels(count, width=3.9 if count == 3 else 5)
    along = _spanning(linear.abscissae)
    if linear.is_dynamic:
        columns = material_functions.moduli(law, along)
        for name, label, colour, measured in (
            ("storage_modulus", "G′", LAW_COLOUR, linear.values.real),
            ("loss_modulus", "G″", CAUTION_COLOUR, linear.values.imag),
        ):
            _points(first, linear.abscissae, measured, colour)
            draw_with_band(first, along, columns, name, label, colour)
        first.set(xlabel="angular frequency" + " (rad/s)" * units.is_si)
    else:
        _points(first, linear.abscissae, linear.values)
        first.set(xscale="log", yscale="log", xlabel=units.label("time", "time"))
        first.set_ylim(
            max(first.get_ylim()[0], 1e-6 * linear.values.max()), 2 * linear.values.max()
        )
        columns = material_functions.relaxation(law, along)
        draw_with_band(first, along, columns, "relaxation_modulus", "G(t)", LAW_COLOUR)
    first.set(ylabel=units.label("stress", "modulus"))
    if shear:
        rates = _spanning(shear.rates)
        columns = {"viscosity": law.viscosity(rates), "viscosity_error": law.viscosity_error(rates)}
        _points(steady[0], shear.rates, shear.stresses / shear.rates)
        draw_with_band(steady[0], rates, columns, "viscosity", "η", LAW_COLOUR)
        steady[0].set(ylabel=units.label("viscosity", "viscosity"))
        for axes in steady[1:]:
            _points(axes, shear.normal_rates, shear.normal_differences)
            columns = material_functions.normal_differences(law, rates)
            draw_with_band(axes, rates, columns, "first_normal_difference", "N₁", LAW_COLOUR)
            axes.set(ylabel=units.label("stress", "normal-stress difference"))
    for axes in steady:
        axes.set(xlabel=units.label("rate", "shear rate"))
    return picture(figure, "The measurements (circles), and the fitted law with its 95% band.")


def _spanning(values: Array) -> Array:
    return np.geomspace(values.min(), values.max(), POINTS)


def _points(axes: Axes, x: Array, y: Array, colour: str = LAW_COLOUR) -> None:
    """Those that logarithmic axes can show."""
    axes.plot(x[y > 0], y[y > 0], "o", color=colour, markersize=4, fillstyle="none")
