"""Which plots a study gets: the user's, checked before any work starts, or else the usual ones."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from hmmflow.case.study import Plot
from hmmflow.errors import InputError
from hmmflow.quantities import COLUMN_PROMINENCES
from hmmflow.studies.columns import RELATIVE_VISCOSITY, VOLUME_FRACTION, possible_columns
from hmmflow.studies.study import Study
from hmmflow.wording import suggestion

_COMMANDS = {"fit": ("train", "run"), "law": ("train", "run"), "flow-profile": ("run",)}
_WITHOUT_SAMPLES = ("table", "law", "flow-profile")
_USUAL_COLUMNS = {
    "sample": ("viscosity", "pressure"),
    "train": ("zero_shear_viscosity",),
    "run": ("peak_velocity",),
}


def chosen_plots(study: Study, given: Sequence[Plot]) -> tuple[Plot, ...]:
    """The plots, with every default filled in."""
    return tuple(_checked(study, _completed(study, plot)) for plot in given or _usual_plots(study))


def _usual_plots(study: Study) -> list[Plot]:
    relative = [Plot(x=VOLUME_FRACTION, y=(RELATIVE_VISCOSITY,))]
    return (relative if VOLUME_FRACTION in study.keys else []) + _plots_of_command(study)


def _plots_of_command(study: Study) -> list[Plot]:
    if study.command != "run":
        return [Plot(show="law")] if study.command == "train" else [Plot()]
    return [Plot(show="flow-profile"), Plot()] if study.axes else [Plot(show="flow-profile")]


def plot_warnings(study: Study) -> list[str]:
    """One cut through a channel tells its whole flow, but one through a die does not."""
    shows_cut = any(
        each.show == "flow-profile" or "peak_velocity" in each.y for each in study.plots
    )
    flows = (job.case.flow for job in study.jobs)
    if not (shows_cut and any(flow and flow.kind in ("contraction", "mesh") for flow in flows)):
        return []
    return [
        "The velocity profile and peak_velocity are those of one cut through the middle of the "
        "domain, such as the barrel of a die. No plot shows the pressure drop against the flow "
        "rate. For the pressure at the inlet, use `hmmflow probe` with a point's --run."
    ]


def _completed(study: Study, plot: Plot) -> Plot:
    if plot.show != "table":
        return plot
    along = "rate" if len(study.rates) > 1 or not study.keys else study.keys[0]
    usual = _USUAL_COLUMNS[study.command]
    if study.command == "run" and study.case.flow:  # another flow model has other outputs
        outputs = [x.name for x in study.case.flow.outputs() if x.prominence in COLUMN_PROMINENCES]
        usual = usual if usual[0] in outputs else tuple(outputs[:1])
    return plot.model_copy(update={"x": plot.x or along, "y": plot.y or usual})


def _checked(study: Study, plot: Plot) -> Plot:
    key = "study.plots.show"
    if study.command not in _COMMANDS.get(plot.show, (study.command,)):
        remedy = f'Set study.command = "{_COMMANDS[plot.show][0]}", or remove the plot'
        raise InputError(f'"{plot.show}" needs more than `{study.command}` gives', remedy, key)
    if plot.show not in _WITHOUT_SAMPLES and not any(job.is_molecular for job in study.jobs):
        problem = f'"{plot.show}" draws MD samples, and this fluid has none'
        raise InputError(problem, "Remove the plot, or choose a molecular model", key)
    columns = possible_columns(study)
    _check_names(filter(None, [plot.x]), [*study.keys, *columns], "x")
    _check_names(plot.y, columns, "y")
    _check_names(plot.log, [*study.keys, *columns], "log")
    _check_names(plot.panels, [*study.keys, "rate"], "panels")
    return plot


def _check_names(names: Iterable[str], known: Collection[str], key: str) -> None:
    for name in names:
        if name not in known:
            remedy = f"{suggestion(name, known)}Choose from {', '.join(known)}"
            raise InputError(f"the study has no `{name}` to draw", remedy, f"study.plots.{key}")
