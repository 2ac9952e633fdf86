"""A flow does not depend on the order of its tables, on quoted numbers, or on its units."""

import itertools
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmmflow
from tests.case.gmsh_files import write_msh
from tests.flow.meshes import unit_box

LENGTH, TIME, MASS, TEMPERATURE = np.eye(4)
SPEED, STRESS = LENGTH - TIME, MASS - LENGTH - 2 * TIME
DIMENSIONS = {
    **dict.fromkeys(["size", "length", "scale", "slip_length"], LENGTH),
    **dict.fromkeys(["end_time", "time_step", "relaxation_time"], TIME),
    **dict.fromkeys(["velocity", "wall_velocity", "mean_velocity", "initial_velocity"], SPEED),
    **dict.fromkeys(["viscosity", "solvent_viscosity"], STRESS + TIME),
    **dict.fromkeys(["temperature", "wall_temperature", "initial_temperature"], TEMPERATURE),
    **dict.fromkeys(["pressure_coefficient", "compressibility"], -STRESS),
    **dict.fromkeys(["temperature_coefficient", "thermal_expansion"], -TEMPERATURE),
    "pressure": STRESS,
    "body_force": STRESS - LENGTH,
    "density": MASS - 3 * LENGTH,
    "heat_flux": STRESS + SPEED,
    "conductivity": STRESS + SPEED + LENGTH - TEMPERATURE,
    "heat_capacity": 2 * SPEED - TEMPERATURE,
}
"""The powers of length, time, mass and temperature in each key's unit."""

WATER = {"model": "newtonian", "viscosity": 1, "density": 2}
CARREAU = WATER | {"model": "carreau", "relaxation_time": 2, "index": 0.5}
ELASTIC = WATER | {"model": "oldroyd-b", "solvent_viscosity": 0.5, "relaxation_time": 0.1}
HEAT = {"conductivity": 1, "heat_capacity": 2}
OIL = HEAT | {"temperature": 300, "temperature_coefficient": 0.1, "pressure_coefficient": 0.002}
GAS = HEAT | {"temperature": 300, "compressibility": 1e-3, "thermal_expansion": 1e-3}
MESH = {"kind": "mesh", "scale": 1, "degree": 2}
SMALL = {"size": 1, "cells": [1, 2], "degree": 2}
CASES = {
    "duct": (
        CARREAU | HEAT,
        MESH
        | {
            "boundary": {
                "x0": {"pressure": 14},
                "x1": {"pressure": 10},
                "y0": {"velocity": [0, 0], "temperature": 350},
                "y1": {"velocity": [0.5, 0], "slip_length": 0.1, "temperature": 300},
            }
        },
    ),
    "periodic strip heater": (
        WATER | HEAT,
        MESH
        | {
            "body_force": [3, 0],
            "boundary": {
                "x0": {"periodic": "x1"},
                "x1": {"periodic": "x0"},
                "y0": {"velocity": [0, 0], "temperature": 300},
                "y1": {"velocity": [1, 0], "heat_flux": "50 * (abs(x - 0.31) < 0.003)"},
            },
        },
    ),
    "started channel": (
        WATER | HEAT,
        SMALL
        | {"kind": "couette", "wall_velocity": 1, "end_time": 0.02, "time_step": 0.005}
        | {"initial_velocity": [0.2, 0], "initial_temperature": 310, "wall_temperature": 300},
    ),
    "pulse in a pipe": (
        WATER,
        SMALL | {"kind": "pipe", "body_force": "exp(-((t - 0.0507) / 0.001)^2)", "end_time": 0.06},
    ),
    "refined channel": (CARREAU, {"kind": "poiseuille", "size": 1, "body_force": 6, "degree": 2}),
    "slider": (
        WATER | OIL,
        SMALL
        | {"kind": "slider", "cells": [4, 1], "length": 10, "wall_velocity": 1}
        | {"boundary": {"runner": {"temperature": 300}, "pad": {"temperature": 302}}},
    ),
    "compressible channel": (
        WATER | GAS,
        SMALL | {"kind": "poiseuille", "body_force": 6, "wall_temperature": 305},
    ),
    "elastic contraction": (
        ELASTIC,
        SMALL | {"kind": "contraction", "cells": [2, 2], "mean_velocity": 0.5},
    ),
}
MARKS = {"duct": (), "pulse in a pipe": pytest.mark.exhaustive}
NAMES = [pytest.param(name, marks=MARKS.get(name, pytest.mark.slow)) for name in CASES]


@pytest.fixture(scope="module")
def solve(tmp_path_factory):
    """Runs the named case, with its tables changed by a function, in a store of its own."""
    folder, numbers, plain = tmp_path_factory.mktemp("same"), itertools.count(), {}
    path = write_msh(folder / "m.msh", unit_box("triangle", 2, jitter=0.2))

    def solved(name, changed=None):
        if changed is None:
            return plain.get(name) or plain.setdefault(name, solved(name, dict))
        fluid, flow = CASES[name]
        case = changed({"fluid": fluid, "flow": flow})
        if flow["kind"] == "mesh":
            case["flow"] = case["flow"] | {"mesh": str(path)}
        return hmmflow.run(case, store=folder / f"{next(numbers)}.zarr").summary

    return solved


def respelled(value, random):
    """With the keys of every table in any order, and about half of the numbers in quotes."""
    if isinstance(value, dict):
        return {key: respelled(value[key], random) for key in random.sample([*value], len(value))}
    if isinstance(value, list):
        return [respelled(each, random) for each in value]
    return str(value) if random.random() < 0.5 else value


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=2)
@given(st.randoms(use_true_random=True))
def test_the_order_of_tables_and_the_quoting_of_numbers_change_no_bit(solve, name, random):
    plain, found = solve(name), solve(name, lambda case: respelled(case, random))
    assert (found["flow"], found["warnings"]) == (plain["flow"], plain["warnings"])


def converted(value, logs, key=None):
    """In other units, where the old ones have these decimal logarithms."""
    if isinstance(value, dict):
        return {name: converted(each, logs, name) for name, each in value.items()}
    if key not in DIMENSIONS:
        return value
    if isinstance(value, list):
        return [converted(each, logs, key) for each in value]
    factor = math.pow(10, DIMENSIONS[key] @ logs)
    if not isinstance(value, str):
        return factor * value
    formula = re.sub(r"\b[xy]\b", rf"(\g<0> / {10 ** logs[0]})", value)
    formula = re.sub(r"\bt\b", f"(t / {10 ** logs[1]})", formula)
    return f"{factor} * ({formula})"


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=2)
@given(st.randoms(use_true_random=True))
def test_units_from_nanometres_to_kilometres_change_nothing(solve, name, random):
    logs = [random.uniform(*each) for each in ((-9, 3), (-12, 3), (-24, 6), (-2, 2))]
    plain, found = solve(name)["flow"], solve(name, lambda case: converted(case, logs))["flow"]
    area = LENGTH * (2 if CASES[name][1]["kind"] == "pipe" else 1)
    totals = {"forces": STRESS, "flow_rates": SPEED, "heat_flows": STRESS + SPEED}
    assert found["unknowns"] == plain["unknowns"]
    for key in totals.keys() & plain.keys():
        expected = np.array([*plain[key].values()])
        values = np.array([*found[key].values()]) / math.pow(10, (totals[key] + area) @ logs)
        assert values == pytest.approx(expected, abs=1e-6 * abs(expected).max()), key
    if "temperature_range" in plain:
        temperatures = np.divide(found["temperature_range"], 10 ** logs[3])
        assert temperatures == pytest.approx(plain["temperature_range"], rel=1e-7)
