"""The public names stay. `interface.json` lists those of release 0.1, and is never rewritten.

`added.json` lists those that came later. After adding a name, add it there with
`HMMFLOW_PIN=1 pytest tests/compatibility`.
"""

import dataclasses
import inspect
import json
import os
import shutil
from pathlib import Path

import typer
from typer.testing import CliRunner

import hmmflow
from hmmflow.case.case import Case
from hmmflow.case.keys import keys_of
from hmmflow.cli import app
from tests.cases import cheap_case, write_case
from tests.report.runs import newtonian_couette

RELEASED, ADDED = (Path(__file__).with_name(name) for name in ("interface.json", "added.json"))
INVOCATIONS = [
    "init",
    "check case.toml",
    "sample case.toml --rates 0.5",
    "train case.toml",
    "study case.toml --set study.sweep.md.seed=1 --set study.rates=0.5",
    "run case.toml",
    "resume case.zarr",
    "status case.zarr",
    "curve case.zarr --rates 0.5",
    "probe case.zarr --at 0,0.5",
    "report case.zarr",
    "export case.zarr --to flow.csv",
    "units --preset argon",
    "verify case.zarr",
    "verify case.zarr --repair",
    "pack case.zarr",
    "merge case.zip --into merged.zarr",
    "prune merged.zarr --run train",
    "check case.toml --commands",
    "run unsteady.toml",
    "run elastic.toml",
    "curve elastic.zarr --rates 0.1",
    "curve elastic.zarr --rates 0.1 --deformation planar",
    "curve elastic.zarr --frequencies 1",
    "probe elastic.zarr --at 0,0.2",
    "run heated.toml",
    "curve heated.zarr --rates 1 --temperature 1.1 --pressure 0.1",
    "probe heated.zarr --at 1,0.2",
]
INTERNAL = ("located", "region", "states", "to_record", "error_count", "perturbed", "describe")
INTERNAL += ("least_rate",)
USERS_OWN = ("forces", "forces_error", "flow_rates", "flow_rates_error", "scales")
USERS_OWN += ("forces_mesh_error", "flow_rates_mesh_error", "mass_flow_rates")
USERS_OWN += ("heat_flows", "heat_flows_error", "heat_flows_mesh_error")
"""Their keys are names, not fields."""


def assert_pinned(kind, found):
    released, added = (json.loads(file.read_text()) for file in (RELEASED, ADDED))
    pinned, found = {*released[kind], *added[kind]}, set(found)
    assert not pinned - found, "these were promised"
    if os.environ.get("HMMFLOW_PIN"):
        added[kind] = sorted(found - set(released[kind]))
        ADDED.write_text(json.dumps(added, indent=0) + "\n")
    else:
        assert not found - pinned, "pin what is new, or keep it private"


def parameters(name, function):
    """With the position of each that may be given by position, and whether it must be given."""
    for index, each in enumerate(inspect.signature(function).parameters.values()):
        place = "" if each.kind is each.KEYWORD_ONLY else f"{index}:"
        if each.name != "self":
            yield f"{name}({place}{each.name}{'' if each.default is each.empty else '='})"


def python_names():
    for name in hmmflow.__all__:
        yield name
        exported = getattr(hmmflow, name)
        if inspect.isfunction(exported) or dataclasses.is_dataclass(exported):
            yield from parameters(name, exported)
        for member, value in vars(exported).items() if inspect.isclass(exported) else ():
            if (member == "__call__" or member[0] != "_") and member not in INTERNAL:
                yield f"{name}.{member}"
                if inspect.isfunction(value):
                    yield from parameters(f"{name}.{member}", value)


def json_fields(path, value):
    if isinstance(value, list):
        for item in value:
            yield from json_fields(f"{path}[]", item)
    elif isinstance(value, dict) and not path.endswith(USERS_OWN):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from json_fields(f"{path}.{key}", item)


def test_python_names():
    assert_pinned("python", python_names())


def test_commands_and_flags():
    commands = typer.main.get_command(app).commands
    flags = [f"{name} {flag}" for name, c in commands.items() for p in c.params for flag in p.opts]
    assert_pinned("commands", [*commands, *(flag for flag in flags if " --" in flag)])


def test_case_keys():
    keys = (key.dotted + f" ({key.variant})" * bool(key.variant) for key in keys_of(Case))
    assert_pinned("keys", keys)


def test_json_fields(tmp_path, monkeypatch, client, reference, brief_timing):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(reference.store, tmp_path / "case.zarr", ignore=shutil.ignore_patterns("run-*"))
    cluster = {"kind": "existing", "address": client.scheduler.address}
    write_case(tmp_path / "case.toml", cheap_case() | {"cluster": cluster})
    timed = {"end_time": 0.1, "output_interval": 0.1, "probes": [[0, 0.5]]}
    write_case(tmp_path / "unsteady.toml", newtonian_couette(**timed))
    fluid = {"model": "oldroyd-b", "viscosity": 1, "relaxation_time": 0.1}
    pipe = {"kind": "contraction", "axisymmetric": True, "cells": [2, 2], "degree": 1}
    write_case(tmp_path / "elastic.toml", {"fluid": fluid, "flow": pipe})
    fluid = {"model": "newtonian", "conductivity": 1, "heat_capacity": 1}
    slider = {"kind": "slider", "wall_temperature": 1, "cells": [2, 1], "degree": 1, **timed}
    write_case(tmp_path / "heated.toml", {"fluid": fluid, "flow": slider | {"time_step": 0.05}})
    found = []
    for line in INVOCATIONS:
        done = CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        found += json_fields(line.split()[0], json.loads(done.stdout))
    assert_pinned("json", found)
