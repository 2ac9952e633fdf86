"""Every key that a message advises is accepted by the cases that can get that message."""

import copy
import dataclasses
import json
from collections import defaultdict
from functools import cache

import numpy as np
import pytest

import hmmflow
from hmmflow.case.load import Draft
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import measure
from hmmflow.conditions import Condition
from hmmflow.workflow.diagnostics import assumptions
from hmmflow.workflow.phases import law_summary as summary
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.sampling.phases import thermostat_advice
from tests.advice import advice_in, messages
from tests.cases import ROOT
from tests.closure.synthetic import SerialSampler, SyntheticEngine
from tests.state_cases import state_case

WORKFLOWS = ROOT / "workflows"
CHANNEL = {"kind": "poiseuille", "body_force": 1, "cells": [1, 2]}
SI_RATE = {"offline_rate": 1e11}
ARGON = {
    "model": "lammps",
    "units": "real",
    "data": str(WORKFLOWS / "argon.data"),
    "temperature": 86.5,
    "force_field": "replicate 6 6 6\npair_style lj/cut 8.5\npair_coeff * * 0.238 3.405",
}
HEXANE = {"model": "alkane", "smiles": "CCCCCC", "temperature": 300, "molecules": 160}
WARM = {"conductivity": 1, "heat_capacity": 1}
CYLINDER = Draft.read(WORKFLOWS / "cylinder.toml").tables["flow"]
NEWTONIAN = {"model": "newtonian", "viscosity": 1, **WARM}
REDUCED = {"density": 0.7, "temperature": 1}
CASES = {
    "spheres": {"fluid": {"model": "wca"}},
    "spheres at a pressure": {"fluid": {"model": "lj", "pressure": 1}},
    "chains": {"fluid": {"model": "chains"}},
    "suspension": {
        "fluid": {"model": "suspension", "volume_fraction": 0.2, "size_ratio": 3, **REDUCED}
    },
    "solution": {"fluid": {"model": "solution", "concentration": 0.2, **REDUCED}},
    "mixture": {
        "fluid": {"model": "mixture", "species": [{"name": "A", "fraction": 1}], "temperature": 1}
    },
    "dpd": {"fluid": {"model": "dpd", "temperature": 1}},
    "alkane": {"fluid": HEXANE | {"density": 650}, "closure": SI_RATE},
    "alkane at a pressure": {"fluid": HEXANE | {"pressure": 1e5}, "closure": SI_RATE},
    "native model": {"fluid": ARGON, "closure": SI_RATE},
    "LAMMPS model": {"fluid": ARGON | {"engine": "lammps"}, "closure": SI_RATE},
    "own engine": {"fluid": state_case()["fluid"]},
    "carreau": {"fluid": {"model": "carreau", "viscosity": 1, "relaxation_time": 1, "index": 0.5}},
    "giesekus": {
        "fluid": {"model": "giesekus", "viscosity": 1, "relaxation_time": 1, "mobility": 0.2}
    },
    "table": {"fluid": {"model": "table", "file": "curve.csv"}},
    "states": {"fluid": {"model": "table", "file": "states.csv", "temperature": 300}},
    "moduli": {"fluid": {"model": "table", "file": "moduli.csv"}, "closure": {"memory": True}},
    "channel": {"fluid": NEWTONIAN, "flow": CHANNEL},
    "mesh": {"fluid": NEWTONIAN, "flow": CYLINDER | {"mesh": str(WORKFLOWS / "cylinder.msh")}},
    "slurm": {"fluid": NEWTONIAN, "cluster": {"kind": "slurm"}},
    "existing": {"fluid": NEWTONIAN, "cluster": {"kind": "existing", "address": "localhost:1"}},
    "local": {"fluid": NEWTONIAN},
}
BEADS = ["spheres", "spheres at a pressure", "chains"]
ALKANES = ["alkane", "alkane at a pressure"]
MODELS = ["native model", "LAMMPS model"]
DISSOLVED = ["suspension", "solution"]
MIXED = [*DISSOLVED, "mixture", "dpd"]
NATIVE = [*BEADS, *MIXED, *ALKANES, "native model"]
PREPARED = [*BEADS, *MIXED, *ALKANES, *MODELS]
THERMOSTATTED = [name for name in NATIVE if name != "dpd"]
MOLECULAR = [*PREPARED, "own engine"]
FLOWS = ["channel", "mesh"]

READERS = {
    "": MOLECULAR,
    "case/fluids/alkane": ALKANES,
    "case/fluids/atomistic": [*ALKANES, *MODELS],
    "case/fluids/backends": [*ALKANES, *MODELS],
    "case/fluids/base": BEADS,
    "case/fluids/carreau": ["carreau"],
    "case/fluids/dissolved": DISSOLVED,
    "case/fluids/herschel_bulkley": ["carreau"],
    "case/fluids/mixed": MIXED,
    "case/fluids/mixture": ["mixture"],
    "case/fluids/solution": ["solution"],
    "case/fluids/suspension": ["suspension"],
    "case/fluids/given": ["carreau", "giesekus", "table"],
    "case/fluids/isotherms": ["states"],
    "case/fluids/lammps": MODELS,
    "case/fluids/particles": [*BEADS, *MIXED],
    "case/fluids/python": ["own engine"],
    "case/fluids/rheometry": ["moduli"],
    "case/fluids/table": ["table"],
    "case/fluids/viscoelastic": ["giesekus"],
    "case/md": NATIVE,
    "cluster/": ["slurm"],
    "cluster/existing": ["existing"],
    "cluster/retries": ["slurm", "existing", "local"],
    "engines/": PREPARED,
    "chemistry/": ALKANES,
    "engines/lammps/": MODELS,
    "engines/solvent": DISSOLVED,
    "md/": NATIVE,
    "md/cautions": [*BEADS, *MIXED],
    "md/molecules/": [*ALKANES, "native model"],
    "md/start": [*BEADS, *MIXED],
    "readers/flow_curve/": ["table"],
    "workflow/diagnostics/driving": ["carreau", "giesekus", "table"],
    "workflow/diagnostics/impossible_states": [*MOLECULAR, "carreau", "giesekus", "table"],
    "workflow/sampling/phases": PREPARED,
}
"""The cases that can get a module's messages, by the longest start of its path that is listed."""

CHOSEN_BY_THE_CODE = {
    ("case/case", "fluid.temperature_coefficient"): ["carreau", "giesekus", "table"],
    ("case/fluids/backends", "fluid.accept_fixes"): MODELS,
    ("case/flow/mesh_conditions", "flow.boundary"): ["mesh"],
    ("readers/flow_curve/moduli", "fluid.moduli_sweep"): ["moduli"],
    ("report/datasets", "fluid.temperature_coefficient"): ["carreau", "giesekus", "table"],
    ("workflow/diagnostics/assumptions", "fluid.second_file"): ["table"],
    ("engines/single_phase", "fluid.pressure"): [x for x in PREPARED if x not in DISSOLVED],
    ("workflow/run/system", "fluid.data"): MODELS,
    **{
        (module, "md.frame_interval"): PREPARED  # an engine without particles gets none of these
        for module in (
            "report/pages/particles",
            "workflow/footprint",
            "workflow/run/frames",
            "workflow/sampling/sampler",
        )
    },
    **{
        (module, "md.thermostat"): THERMOSTATTED
        for module in ("workflow/sampling/phases", "md/engine", "case/md")
    },
}
"""Messages that fewer cases get than the rest of their module's."""

VALUES = {
    "closure.budget": 1e12,
    "closure.max_rate": 1e12,
    "closure.min_rate": 0.01,
    "closure.offline_rate": {"reduced": 0.5, "SI": 2e11},
    "closure.offline_states": [{"temperature": 1.5, "density": 0.8}],
    "closure.parallel_samples": 64,
    "closure.state": ["temperature", "pressure"],
    "closure.tolerance": 0.1,
    "cluster.address": "localhost:2",
    "cluster.cores": 4,
    "cluster.host": "localhost",
    "cluster.interface": "lo",
    "cluster.log_directory": "logs",
    "cluster.prologue": ["true"],
    "cluster.scheduler_file": "scheduler.json",
    "cluster.stall_timeout": 1e4,
    "cluster.walltime": "00:30:00",
    "flow.degree": 2,
    "flow.end_time": 1,
    "flow.initial_velocity": ["0.01 * y", 0],
    "flow.mesh_tolerance": 0.001,
    "flow.output_interval": 0.1,
    "flow.quantity": {"flow_rate": "outlet"},
    "flow.ramp_time": 1,
    "flow.reynolds": 0.5,
    "flow.time_step": 0.01,
    "flow.tolerance": 0.01,
    "flow.wall_temperature": 1,
    "fluid.accept_fixes": ["mine"],
    "fluid.atom_style": "atomic",
    "fluid.compressibility": 1e-9,
    "fluid.conductivity": 0.1,
    "fluid.cox_merz": True,
    "fluid.cutoff": 10,
    "fluid.decimal": ".",
    "fluid.density": 1000,
    "fluid.engine": "lammps",
    "fluid.files": [str(WORKFLOWS / "table.csv")],
    "fluid.ignore_columns": [3],
    "fluid.mode_model": "giesekus",
    "fluid.modes": 2,
    "fluid.moduli_sweep": 1,
    "fluid.options": {"freezes_above": 2.0},
    "fluid.potential": "lj",
    "fluid.pressure_coefficient": 1e-8,
    "fluid.pressure": {"reduced": 1, "SI": 1e6},
    "fluid.rate_column": 1,
    "fluid.rate_per_rpm": 1.29,
    "fluid.rate_unit": "1/s",
    "fluid.second_file": "curve.csv",
    "fluid.stress_column": 3,
    "fluid.sweep": 1,
    "fluid.table": 1,
    "fluid.temperature": 300,
    "fluid.temperature_coefficient": 0.01,
    "fluid.thermal_expansion": 1e-4,
    "fluid.unit": "Pa s",
    "fluid.vapour_pressure": 0.01,
    "fluid.viscosity_column": 2,
    "md.box": {"flow": 14, "gradient": 12, "vorticity": 12},
    "md.checkpoint_interval": 10,
    "md.frame_interval": {"reduced": 4, "SI": 4000},
    "md.relax_time": {"reduced": 100, "SI": 1e5},
    "md.replicas": 8,
    "md.sample_time": {"reduced": 100, "SI": 1e5},
    "md.seed": 2,
    "md.thermostat": "configurational",
    "md.time_step": {"reduced": 0.001, "SI": 1},
}
"""For the messages that give none. A key that the case has keeps its value."""

PRESUPPOSED = {
    "closure.offline_states": {"closure.state": VALUES["closure.state"]},
    "flow.output_interval": {"flow.end_time": 1},
    "flow.tolerance": {"flow.quantity": VALUES["flow.quantity"]},
    "fluid.rate_per_rpm": {"fluid.file": "spindle.csv"},
    "fluid.cox_merz": {"fluid.file": "moduli.csv"},
    "fluid.mode_model": {"fluid.second_file": "curve.csv"},
    "fluid.temperature_coefficient": {"fluid.temperature": 300},
    "fluid.thermal_expansion": {"fluid.temperature": 300},
    "cluster.scheduler_file": {"cluster": {"kind": "existing"}},
}
"""What a case has if it gets a message with this key, or what the same message advises too."""

JSON_FIELDS = {"closure.audit"}
SCHEMA = json.loads((ROOT / "docs" / "case.schema.json").read_text("utf-8"))


def audience(module, key):
    start = max((start for start in READERS if module.startswith(start)), key=len)
    return CHOSEN_BY_THE_CODE.get(
        (module, key), FLOWS if key.startswith("flow.") else READERS[start]
    )


@cache
def advice_by_case():
    """A string of one word is the place of an error, and no advice."""
    found = defaultdict(dict)
    for module, text in messages():
        for advice in advice_in(text, module) if " " in text else ():
            if advice.key not in JSON_FIELDS and not advice.key.startswith("study."):
                for name in audience(module, advice.key):
                    found[name][advice.key, str(advice.value), advice.removed] = advice
    return found


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A flow curve, the moduli of the same two modes, a spindle's readings, and several states."""
    rates = np.geomspace(0.01, 100, 17)
    moduli = sum(1000 * 1j * rates * time / (1 + 1j * rates * time) for time in (0.1, 1))
    viscosities = np.abs(moduli) / rates
    for name, heading, columns in (
        ("curve", "Shear rate (1/s),Viscosity (Pa s),Stress (Pa)", [viscosities, abs(moduli)]),
        ("moduli", "Angular frequency (rad/s),G' (Pa),G'' (Pa)", [moduli.real, moduli.imag]),
        ("spindle", "Speed (rpm),Viscosity (Pa s)", [viscosities]),
    ):
        rows = np.column_stack([rates, *columns])
        np.savetxt(tmp_path / f"{name}.csv", rows, delimiter=",", header=heading, comments="")
    rows = [
        (kelvin, pressure, rate, viscosity * np.exp(0.01 * pressure + 0.02 * (300 - kelvin)))
        for kelvin, pressure in ((300, 0), (320, 0), (300, 50))
        for rate, viscosity in zip(rates, viscosities, strict=True)
    ]
    heading = "Temperature (K),Pressure (MPa),Shear rate (1/s),Viscosity (Pa s)"
    np.savetxt(tmp_path / "states.csv", rows, delimiter=",", header=heading, comments="")
    monkeypatch.chdir(tmp_path)


def followed(name, advice):
    """The job of a case, once the advice is applied."""
    tables = copy.deepcopy(CASES[name])
    for section, key in (each.split(".", 1) for each in advice.removed):
        tables.get(section, {}).pop(key, None)
    section, key = advice.key.split(".", 1)
    value = advice.value
    if value is None:
        value = tables.get(section, {}).get(key) or VALUES[advice.key]
    if advice.key == "fluid.temperature" and name in BEADS:
        value = 1.2
    if isinstance(value, dict) and "SI" in value:
        value = value["SI" if name in ALKANES + MODELS else "reduced"]
    changes = PRESUPPOSED.get(advice.key, {}) | {advice.key: value}
    if name == "table" and advice.key in ("closure.memory", "fluid.second_file"):
        changes = {"closure.memory": True, "fluid.second_file": "moduli.csv"}
        changes |= {"fluid.modes": 2, "fluid.mode_model": "giesekus"}  # for a quick fit
    return Job("train", Draft.read(tables).changed(changes).validated())


@pytest.mark.parametrize("name", CASES)
def test_a_case_accepts_every_key_that_it_can_be_advised(name, files):
    refusals = []
    assert advice_by_case()[name]
    for advice in advice_by_case()[name].values():
        try:
            followed(name, advice).check()
        except hmmflow.InputError as error:
            refusals.append(f"{advice.module} advises {advice.key}, but: {error}")
    assert not refusals, "\n".join(refusals)


def test_every_key_in_any_message_exists():
    tables = [SCHEMA, *SCHEMA["$defs"].values()]
    known = {key for table in tables for key in table.get("properties", ())}
    unknown = {
        (module, advice.key)
        for module, text in messages()
        for advice in advice_in(text)
        if module != "__init__"  # it names modules
        and advice.key not in JSON_FIELDS
        and not known.issuperset(advice.key.split("."))
    }
    assert not unknown


def test_the_scan_finds_values_and_removals():
    text = 'Set fluid.pressure, without fluid.density, or md.thermostat = "x", or md.seed = 2.'
    assert [(each.key, each.value, each.removed) for each in advice_in(text)] == [
        ("fluid.pressure", None, ("fluid.density",)),
        ("md.thermostat", "x", ("fluid.density",)),
        ("md.seed", 2, ("fluid.density",)),
    ]


@pytest.mark.parametrize("name", MOLECULAR)
def test_another_thermostat_is_advised_against_strings_where_there_is_one(name):
    engine = SyntheticEngine(strings_above=3)
    ordered = measure(Condition(4.0), engine.plan(4), SerialSampler(engine).series(4.0, 9))
    system = Job("train", Draft.read(CASES[name]).validated()).system
    found = thermostat_advice(system, ordered)
    assert ['md.thermostat = "configurational"' in each for each in found] == [True] * (
        name in THERMOSTATTED
    )
    assert not thermostat_advice(system, dataclasses.replace(ordered, ordered=False))


@pytest.mark.parametrize(
    ("name", "words"),
    [("spheres", "closure.memory = true"), ("table", "second_file"), ("carreau", '"giesekus"')],
)
def test_the_way_to_a_law_with_memory_suits_the_fluid(name, words, files):
    fluid = Draft.read(CASES[name]).validated().fluid
    advice = assumptions._way_to_memory(fluid)
    assert words in advice
    assert ("closure.memory" in advice) == (name != "carreau")


@pytest.mark.parametrize(
    ("name", "key"),
    [("chains", "md.box"), ("alkane", "fluid.molecules"), ("native model", "fluid.force_field")],
)
def test_spanning_chains_are_advised_the_key_that_enlarges_their_box(name, key):
    engine = SyntheticEngine()
    series = SerialSampler(engine).series(4.0, 9) | {"spanning": np.full((4, 9), 0.2)}
    found = measure(Condition(4.0), engine.plan(4), series)
    job = Job("train", Draft.read(CASES[name]).validated())
    warnings = summary.sample_warnings(job, Data({found.condition: found}))
    (spanning,) = (each for each in warnings if "20% of the chains" in each)
    assert [advice.key for advice in advice_in(spanning)] == [key]
