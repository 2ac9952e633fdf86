"""The columns of a study's table, after the swept keys.

These lists fix the order that earlier releases published. Any further `Output` of a flow gets its
columns by itself, at the table's end.
"""

from __future__ import annotations

from hmmflow.quantities import COLUMN_PROMINENCES
from hmmflow.studies.study import Study


def _with_errors(*names: str) -> tuple[str, ...]:
    return tuple(column for name in names for column in (name, f"{name}_error"))


OF_CURVE = ("rate", *_with_errors("shear_stress", "viscosity"))
OF_SAMPLE = (
    *OF_CURVE,
    *_with_errors("pressure", "first_normal_difference", "energy", "collision_stress"),
    "temperature",
    "order",
    "ordered",
    "time",
    "particle_steps",
    "core_seconds",
    "seconds_per_particle_step",
)
OF_LAW = (
    "valid_rate",
    *_with_errors("zero_shear_viscosity"),
    "thinning_rate",
    "power_law_index",
    "half_width",
    "projection_error",
    "rounds",
    "core_seconds",
)
OF_FLOW = (
    "max_rate",
    "extrapolated_fraction",
    "non_shear_fraction",
    *_with_errors("peak_velocity", "flow_rate", "force"),
    "deviation",
    "flow_rate_mesh_error",
    "force_mesh_error",
)
RELATIVE_VISCOSITY, VOLUME_FRACTION = "relative_viscosity", "fluid.volume_fraction"


def later_columns(study: Study) -> tuple[str, ...]:
    """The columns of the fluid that follow the published ones."""
    has_solvent = any(job.case.fluid.has_solvent for job in study.jobs)
    relative = [RELATIVE_VISCOSITY] if has_solvent else []
    return _with_errors(*([] if study.command == "sample" else ["yield_stress"]), *relative)


def result_columns(study: Study) -> tuple[str, ...]:
    if study.command == "sample":
        return OF_SAMPLE
    names = [*OF_CURVE, "extrapolated"] if study.rates else []
    if study.command == "run":
        names += OF_FLOW
        if any(job.case.flow and job.case.flow.kind == "slider" for job in study.jobs):
            names += [*_with_errors("load", "friction"), "friction_coefficient"]
        if any(job.case.has_heat for job in study.jobs):
            names.append("peak_temperature")
    return (*names, *OF_LAW)


def possible_columns(study: Study) -> list[str]:
    """The columns that a plot may name, which are known before any point has run."""
    flows = [job.case.flow for job in study.jobs if job.case.flow and study.command == "run"]
    declared = [
        x.name for flow in flows for x in flow.outputs() if x.prominence in COLUMN_PROMINENCES
    ]
    published = result_columns(study)
    further = _with_errors(*(name for name in dict.fromkeys(declared) if name not in published))
    return [*published, *further, *later_columns(study)]


def main_columns(study: Study) -> list[str]:
    """The columns that fit on a screen. A plot of the table adds what it shows."""
    main = {
        "sample": ["shear_stress", "viscosity", "pressure", "temperature"],
        "train": ["valid_rate", "zero_shear_viscosity", "half_width", "projection_error"],
        "run": ["peak_velocity", "deviation", "max_rate", "valid_rate", "extrapolated_fraction"],
    }[study.command]
    main += later_columns(study)[::2]
    curve = ["rate", *(["viscosity"] if study.command != "sample" else [])] if study.rates else []
    plotted = [name for plot in study.plots for name in plot.y]
    own = [name for name in plotted if name.removesuffix("_error") not in (*curve, *main)]
    return list(dict.fromkeys([*curve, *main, *own]))
