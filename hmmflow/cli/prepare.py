"""The commands for writing and checking a case, which start no run."""

from __future__ import annotations

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import hmmflow
from hmmflow.cli import options, text
from hmmflow.cli.options import CaseFile, Cluster, Json, Settings, Store
from hmmflow.cli.output import replying
from hmmflow.errors import InputError


def init(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="A shipped case, an example, or `deploy`.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a shipped case, an example or the site files here, or list them."""
    from hmmflow.case.shipped import TEMPLATES, copy_case, shipped_cases

    with replying(as_json) as reply:
        if name is None:
            cases, templates = shipped_cases(), {n: each.about for n, each in TEMPLATES.items()}
            reply.fields = {
                kind: [{"name": n, "about": about} for n, about in listed.items()]
                for kind, listed in (("cases", cases), ("templates", templates))
            }
            reply.text = (
                f"{text.table(['case', 'what it is'], cases.items())}\n\n"
                f"{text.table(['template', 'what it is'], templates.items())}\n\n"
                "Write one here with `hmmflow init NAME`."
            )
            return
        if template := TEMPLATES.get(name.rstrip("/").removesuffix(".toml").removesuffix(".py")):
            files, next_step = template.copy(Path()), template.next_step
        else:
            files = copy_case(name, Path())
            next_step = f"hmmflow {'study' if '/' in name else 'run'} {shlex.quote(str(files[0]))}"
        reply.fields = {"files": list(map(str, files))}
        reply.text = f"Wrote {', '.join(map(str, files))}. Next: {next_step}"


def check(
    case: CaseFile,
    settings: Settings = None,
    cluster: Cluster = None,
    commands: Annotated[
        bool, Option("--commands", help="Also print the commands that LAMMPS will run.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Validate a case and estimate its cost. Starts no run."""
    with replying(as_json) as reply:
        found = hmmflow.check(case, overrides=options.overrides(settings), cluster=cluster)
        lines = [f"{case}: valid", *(f"  {note}" for note in found["notes"])]
        reply.fields, reply.text = found, "\n".join(lines + text.warnings(found["warnings"]))
        if commands:
            reply.fields["commands"] = listed = _commands(case, settings, cluster)
            reply.text += "\n\n" + "\n".join(listed or ["This fluid runs no LAMMPS commands."])


def _commands(path: Path, settings: list[str] | None, cluster: Path | None) -> list[str]:
    """For a study, those of the case that it varies."""
    from hmmflow.case.fluids.base import MolecularFluid
    from hmmflow.case.load import Draft

    draft = Draft.read(path).changed(options.overrides(settings), cluster)
    case = draft.validated()
    with draft.locating_errors():
        fluid = case.fluid
        return fluid.commands(case.md, case.closure) if isinstance(fluid, MolecularFluid) else []


def job_script(
    case: CaseFile,
    store: Store = None,
    settings: Settings = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Print the script of a SLURM worker job. Submits nothing."""
    from hmmflow.api import default_store
    from hmmflow.case.load import Draft
    from hmmflow.cluster.slurm.kind import Slurm

    with replying(as_json) as reply:
        draft = Draft.read(case).changed(options.overrides(settings), cluster)
        kind = draft.validated().cluster
        with draft.locating_errors():
            if not isinstance(kind, Slurm):
                remedy = 'Set kind = "slurm", or name a site profile with --cluster'
                raise InputError(f'"{kind.kind}" submits no jobs', remedy, "cluster.kind")
            script = kind.job_script((store or default_store(draft)).expanduser().absolute())
        reply.fields, reply.text = {"script": script}, script.rstrip()


def schema(as_json: Json = False) -> None:
    """Print the case file's JSON Schema, for editors."""
    from hmmflow.case.schema import case_schema

    with replying(as_json) as reply:
        reply.fields = case_schema()
        reply.text = json.dumps(reply.fields, indent=2, ensure_ascii=False)
