"""States that no real fluid has are errors or warnings, without any key to ask for them."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import hmmflow
from hmmflow.cli import app
from hmmflow.errors import DivergenceError, InputError
from hmmflow.workflow.phases.solving import FlowRun
from tests.case.gmsh_files import write_msh
from tests.flow.meshes import bent, unit_box

HEAT = {"model": "newtonian", "conductivity": 1, "heat_capacity": 1, "temperature": 300}
ABSOLUTE = HEAT | {"thermal_expansion": 1e-4, "compressibility": 1e-3}
OIL = {"model": "newtonian", "viscosity": 0.039, "density": 850}
SQUALANE = {
    "model": "carreau",
    "viscosity": 0.0157,
    "relaxation_time": 2.26e-9,
    "index": 0.463,
    "density": 795,
    "pressure_coefficient": 1.8e-8,
}


def run(folder, fluid, **flow):
    return hmmflow.run({"fluid": fluid, "flow": flow}, store=folder / "s.zarr")


def cooled(folder, fluid, flux, **keys):
    walls = {"top": {"heat_flux": -flux}, "bottom": {"temperature": 300}}
    return run(folder, fluid, kind="couette", boundary=walls, **keys)


def said(result, words):
    return [each for each in result.warnings if words in each]


@pytest.mark.parametrize("fluid", [ABSOLUTE, HEAT])
def test_a_flow_that_falls_below_absolute_zero_fails(tmp_path, fluid):
    with pytest.raises(DivergenceError, match=r"falls to -699\.5 .* below absolute zero"):
        cooled(tmp_path, fluid, 1000)
    assert hmmflow.load(tmp_path / "s.zarr").summary["status"] == "failed"


def test_a_temperature_that_may_be_in_celsius_gets_a_warning(tmp_path):
    (warning,) = cooled(tmp_path, HEAT, 400).warnings
    assert "-99.5. If the case is in kelvin" in warning
    assert cooled(tmp_path, HEAT, 200).warnings == []


def test_a_wall_below_absolute_zero_is_refused_also_for_a_moment(tmp_path):
    dip = "300 - 350 * (abs(t - 0.37) < 1e-4)"
    with pytest.raises(InputError, match="-50 is below absolute zero") as error:
        run(tmp_path, ABSOLUTE, kind="couette", wall_temperature=dip, end_time=1)
    assert error.value.key == "flow.wall_temperature"


def parabolic_bearing(folder, fluid, speed):
    def shaped(nodes):
        x, y = nodes.T
        return np.column_stack([0.0762 * x, 2.54e-5 * (1 + (2 * x - 1) ** 2) * y])

    mesh = write_msh(folder / "m.msh", bent(unit_box("quadrilateral", [64, 1]), shaped, order=1))
    tables = {"y0": {"velocity": [speed, 0]}, "y1": {"velocity": [0, 0]}}
    tables |= {name: {"outflow": True} for name in ("x0", "x1")}
    return run(folder, fluid, kind="mesh", mesh=str(mesh), boundary=tables)


def test_a_bearing_under_tension_would_cavitate(tmp_path):
    (warning,) = said(parabolic_bearing(tmp_path, OIL, 4.57), "cavitate")
    assert float(warning.split()[3]) == pytest.approx(-2.9e6, rel=0.01)
    assert "set fluid.vapour_pressure" in warning
    assert not said(parabolic_bearing(tmp_path, OIL | {"vapour_pressure": -5e6}, 4.57), "cavitate")
    assert not said(parabolic_bearing(tmp_path, OIL, 0.1), "cavitate")


def test_a_closed_journal_bearing_would_cavitate(tmp_path):
    """Unrolled: 0.2 m around, with a clearance of 50 μm and an eccentricity of 0.6."""

    def shaped(nodes):
        x, y = nodes.T
        return np.column_stack([0.2 * x, 5e-5 * (1 + 0.6 * np.cos(2 * np.pi * x)) * y])

    mesh = write_msh(tmp_path / "m.msh", bent(unit_box("quadrilateral", [16, 1]), shaped, order=1))
    tables = {"y0": {"velocity": [3, 0]}, "y1": {"velocity": [0, 0]}, "x0": {"periodic": "x1"}}
    result = run(tmp_path, OIL, kind="mesh", mesh=str(mesh), boundary=tables)
    assert len(said(result, "cavitate")) == 1


SLIDER = {"kind": "slider", "size": 1e-5, "length": 1e-2, "cells": [4, 1], "degree": 2}
BACK_AND_FORTH = SLIDER | {"wall_velocity": "-sin(pi * t)", "end_time": 1.5, "time_step": 0.1}


def test_a_flow_that_cavitates_only_before_its_end_says_when(tmp_path):
    (warning,) = said(run(tmp_path, OIL, **BACK_AND_FORTH), "cavitate")
    assert float(warning.split()[3].rstrip(":")) == pytest.approx(0.5, abs=0.11)


def test_a_resumed_flow_remembers_that_it_cavitated(tmp_path, monkeypatch):
    whole = run(tmp_path / "whole", OIL, **BACK_AND_FORTH)
    safe_point = FlowRun._safe_point

    def stopping(self):
        if self._state.flow.time > 1.1:
            raise DivergenceError("Stopped.")
        safe_point(self)

    with monkeypatch.context() as patch, pytest.raises(DivergenceError):
        patch.setattr(FlowRun, "_safe_point", stopping)
        run(tmp_path, OIL, **BACK_AND_FORTH)
    assert hmmflow.resume(tmp_path / "s.zarr").warnings == whole.warnings


def test_the_impulse_of_a_sudden_start_is_not_taken_for_cavitation(tmp_path):
    flow = {"kind": "contraction", "cells": [2, 2], "degree": 1, "mean_velocity": -1}
    times = {"ramp_time": 0, "end_time": 5e-6, "time_step": 1e-6}
    assert not said(run(tmp_path, {"model": "newtonian"}, **flow | times), "cavitate")


@pytest.mark.slow
def test_a_flow_that_is_too_cold_only_before_its_end_says_when(tmp_path):
    walls = {"top": {"heat_flux": "-700 * sin(t)"}}
    flow = {"kind": "couette", "cells": [1, 1], "end_time": 6, "time_step": 0.25}
    fluid = HEAT | {"conductivity": 1e3, "heat_capacity": 4}
    (warning,) = said(run(tmp_path, fluid, boundary=walls, **flow), "absolute zero")
    assert float(warning.split()[3].rstrip(":")) == pytest.approx(np.pi, abs=0.3)


def test_curve_warns_of_a_shear_stress_above_the_pressure(tmp_path):
    hmmflow.train({"fluid": SQUALANE}, store=tmp_path)
    words = ["curve", str(tmp_path), "--rates", "1e3,1e7", "--pressure", "5e8", "--json"]
    (warning,) = json.loads(CliRunner().invoke(app, words).stdout)["warnings"]
    assert (
        "At 1e+07 the shear stress is above the pressure of 5e+08: it reaches 1.27e+09" in warning
    )


@pytest.mark.parametrize(("speed", "count"), [(10, 1), (0.1, 0)])
def test_a_film_warns_of_a_shear_stress_above_its_pressure(tmp_path, speed, count):
    mesh = write_msh(tmp_path / "m.msh", unit_box("quadrilateral", 1))
    tables = {"y0": {"velocity": [speed, 0]}, "y1": {"velocity": [0, 0]}}
    tables |= {name: {"pressure": 5e8} for name in ("x0", "x1")}
    result = run(tmp_path, SQUALANE, kind="mesh", mesh=str(mesh), scale=1e-6, boundary=tables)
    assert len(said(result, "shear stress is above the pressure")) == count
