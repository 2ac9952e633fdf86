"""The commands that present results: as a page, as files, and in SI."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import hmmflow
from hmmflow.cli import options, text
from hmmflow.cli.options import Json, Run, Settings, StorePath
from hmmflow.cli.output import replying
from hmmflow.errors import InputError

if TYPE_CHECKING:
    from hmmflow.case.case import Case


def report(
    store: StorePath,
    path: Annotated[
        Path | None, Option("--to", metavar="FILE", help="Default: the store's name + .html.")
    ] = None,
    run: Run = None,
    as_json: Json = False,
) -> None:
    """Write a run or a study as one self-contained HTML page."""
    with replying(as_json) as reply:
        result = hmmflow.load(store, run=run)
        written = result.report(path or options.beside(result.store, ".html"))
        reply.fields, reply.text = {"report": str(written)}, f"Wrote {written}"


def export(
    store: StorePath,
    path: Annotated[
        Path,
        Option(
            "--to",
            metavar="FILE",
            help="A .csv, .vtu or .pvd file. Of a law with memory, also a .txt file for RepTate, "
            "or constitutiveProperties for RheoTool. For particles, a .xyz, .data, .lammpstrj or "
            ".gsd file.",
        ),
    ],
    table: Annotated[
        str | None,
        Option(
            "--table",
            metavar="NAME",
            help="For .csv: fields, profile, history, law or samples. Default: fields if there is "
            "a flow, or else the law, or else the samples.",
        ),
    ] = None,
    rate: Annotated[
        float | None,
        Option(
            "--rate", metavar="R", help="For particles: the sampled rate, if there are several."
        ),
    ] = None,
    deformation: Annotated[
        str | None,
        Option(
            "--deformation",
            metavar="KIND",
            help="For particles: shear, planar or uniaxial. Default: shear, or what `sample` had.",
        ),
    ] = None,
    replica: Annotated[
        int | None, Option("--replica", metavar="N", help="For particles: which one. Default: 0.")
    ] = None,
    run: Run = None,
    as_json: Json = False,
) -> None:
    """Write results for a spreadsheet, ParaView, RepTate or RheoTool, or the particles."""
    with replying(as_json) as reply:
        result = hmmflow.load(store, run=run)
        written = result.export(path, table, rate=rate, deformation=deformation, replica=replica)
        warnings = []
        if result.summary["status"] != "complete":
            caveat = result._run.has("flow") and result._run.flow.caveat
            warnings.append(caveat or "The run is not complete: this is as far as it has come.")
        reply.fields = {"file": str(written), "warnings": warnings}
        reply.text = "\n".join([f"Wrote {written}", *text.warnings(warnings)])


def units(
    case: Annotated[
        Path | None, Argument(metavar="[CASE]", help="A case file.", show_default=False)
    ] = None,
    preset: Annotated[
        str | None,
        Option(
            "--preset", metavar="NAME", help="colloid or argon, in place of the case's [units]."
        ),
    ] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Print what the reduced units are in SI."""
    from hmmflow.report.units import ResultUnits

    with replying(as_json) as reply:
        found = _with_scales(case, preset, settings)
        assert found.scales is not None
        scales, own = found.scales.by_quantity(), ResultUnits.of(found)
        reply.fields = own.as_json() | {"scales": {k: x._asdict() for k, x in scales.items()}}
        rows = ([name.replace("_", " "), f"{s.value:.5g}", s.unit] for name, s in scales.items())
        reply.text = "\n".join([text.table(["one unit of", "is", ""], rows), *own.remarks()])


def _with_scales(file: Path | None, preset: str | None, settings: Settings) -> Case:
    from hmmflow.case.load import Draft
    from hmmflow.studies.sweep import CaseSweep

    draft = Draft.read(file or {"fluid": {"model": "wca"}})
    overrides = ({"units": {"preset": preset}} if preset else {}) | options.overrides(settings)
    if "study" in draft.tables:
        case = CaseSweep.of(draft, overrides=overrides).study().case
    else:
        case = draft.changed(overrides).validated()
    if case.units and case.scales is None:
        from hmmflow.workflow.sampling.in_process import prepared_here

        typer.echo("Measuring the viscosity of the model's solvent by MD", err=True)
        with draft.locating_errors():
            case = prepared_here(case)
    if case.scales is None:
        if case.fluid.is_si:
            raise InputError("this fluid is in SI already", "It needs no scales", "fluid", file)
        remedy = "Give a case with [units], or use --preset colloid or --preset argon"
        raise InputError("nothing says what the particles are", remedy, "units", file)
    return case
