"""The material functions and the modes of a law with memory."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.closure.measure.statistics import Z95
from hmmflow.records import Array
from hmmflow.report import material_functions, numbers
from hmmflow.report.law_plots import CAUTION_COLOUR, LAW_COLOUR, label_short_logarithms
from hmmflow.report.markup import Html, joined, picture
from hmmflow.report.overview import panels
from hmmflow.report.units import Units

POINTS = 120
_MODE_HEADINGS = {
    "model": "model",
    "viscosity": "viscosity",
    "time": "relaxation time",
    "parameter": "non-linear parameter",
}


def memory_section(law: ViscoelasticLaw, units: Units) -> Html:
    times = [each.relaxation_time for each in law.modes]
    rates = np.geomspace(0.03 / max(times), 30 / min(times), POINTS)
    figure, (moduli, normal, extension) = panels(3, width=3.9)
    columns = material_functions.moduli(law, rates)
    draw_with_band(moduli, rates, columns, "storage_modulus", "G′", LAW_COLOUR)
    draw_with_band(moduli, rates, columns, "loss_modulus", "G″", CAUTION_COLOUR)
    moduli.set(xlabel="angular frequency" + " (rad/s)" * units.is_si)
    moduli.set(ylabel=units.label("stress", "modulus"))
    columns = material_functions.normal_differences(law, rates)
    draw_with_band(normal, rates, columns, "first_normal_difference", "N₁", LAW_COLOUR)
    normal.set(
        xlabel=units.label("rate", "shear rate"),
        ylabel=units.label("stress", "normal-stress difference"),
    )
    columns = material_functions.extension(law, rates, "uniaxial")
    draw_with_band(extension, rates, columns, "extensional_viscosity", "uniaxial", LAW_COLOUR)
    columns = material_functions.extension(law, rates, "planar")
    draw_with_band(extension, rates, columns, "extensional_viscosity", "planar", CAUTION_COLOUR)
    extension.set(xlabel=units.label("rate", "extension rate"))
    extension.set(ylabel=units.label("viscosity", "extensional viscosity"))
    label_short_logarithms(extension)
    caption = "The law in small oscillations, in steady shear and in steady extension."
    return joined([picture(figure, caption), modes_table(law, units)])


def modes_table(law: ViscoelasticLaw, units: Units) -> Html:
    rows = [
        dict(
            zip(_MODE_HEADINGS, (m.model, m.viscosity, m.relaxation_time, m.parameter), strict=True)
        )
        for m in law.modes
    ]
    return numbers.tables(units, _MODE_HEADINGS, rows)


def draw_with_band(
    axes: Axes, rates: Array, columns: dict[str, Array], name: str, label: str, colour: str
) -> None:
    is_finite = np.isfinite(columns[name])
    is_finite &= columns[name] > 0
    values, half_width = columns[name][is_finite], Z95 * columns[f"{name}_error"][is_finite]
    axes.loglog(rates[is_finite], values, color=colour, label=label)
    if half_width.any():
        spread = np.exp(np.minimum(half_width / values, 3))
        axes.fill_between(
            rates[is_finite], values / spread, values * spread, color=colour, alpha=0.2, lw=0
        )
    axes.legend(frameon=False, fontsize="small")
