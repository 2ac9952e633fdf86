"""Cases with heat and pressure, for fluids whose law is given."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmmflow
from hmmflow.closure.laws.states.given import GivenStates
from hmmflow.errors import InputError
from tests.case.gmsh_files import write_msh
from tests.flow.heated import exponential_couette, reynolds_slider
from tests.flow.meshes import unit_box

OIL = {"model": "newtonian", "conductivity": 0.5, "heat_capacity": 2, "temperature": 1}
COUETTE = {"kind": "couette", "wall_temperature": 1}


def run(folder, fluid, flow):
    return hmmflow.run({"fluid": fluid, "flow": flow}, store=folder / "s.zarr")


def test_the_default_mesh_is_refined_for_the_heat(tmp_path):
    result = run(tmp_path, OIL | {"temperature_coefficient": 100}, COUETTE)
    flow, (warming, _, stress) = result.summary["flow"], exponential_couette(200, 0.5)
    assert flow["forces"]["top"][0] == pytest.approx(-2 * stress, rel=5e-3)
    assert (
        abs(flow["heat_flows"]["top"] - stress)
        <= flow["heat_flows_mesh_error"]["top"]
        < 5e-3 * stress
    )
    assert 100 * (result.probe([0, 0.5]).temperature.item() - 1) == pytest.approx(warming, rel=5e-3)
    assert any("thermal runaway" in each for each in result.warnings)
    assert "Highest temperature" in result.report(tmp_path / "r.html").read_text()


def test_a_slider_in_si_reports_its_load_and_friction(tmp_path):
    fluid = {"model": "newtonian", "viscosity": 0.05, "density": 850, "pressure_coefficient": 2e-8}
    flow = {"kind": "slider", "size": 1e-6, "length": 1e-3, "wall_velocity": 3}
    found = run(tmp_path, fluid, flow).summary["flow"]
    load, friction = 0.15 * np.array(reynolds_slider(2, 1000, 2e-8 * 0.15 / 1e-6))
    assert [found["load"], found["friction"]] == pytest.approx([load, friction], rel=2e-3)
    assert found["friction_coefficient"] == pytest.approx(friction / load, rel=2e-3)


def test_a_mesh_in_3d_conducts_between_two_walls_and_its_others_are_insulated(tmp_path):
    mesh = unit_box("tetrahedron", 2)
    tables = {name: {"velocity": [0, 0, 0]} for name in mesh.boundaries}
    tables["x0"]["temperature"], tables["x1"]["heat_flux"] = 5, 2
    flow = {"kind": "mesh", "mesh": str(write_msh(tmp_path / "m.msh", mesh)), "boundary": tables}
    result = run(tmp_path, OIL, flow)
    assert result.probe([0.7, 0.2, 0.4]).temperature.item() == pytest.approx(5 + 4 * 0.7)
    assert result.summary["flow"]["heat_flows"] == pytest.approx(
        {"x0": 2, "x1": -2} | dict.fromkeys(["y0", "y1", "z0", "z1"], 0)
    )
    assert result.warnings == []


def test_a_jump_of_the_wall_temperature_is_pointed_out(tmp_path):
    tables = {"lid": {"temperature": 2}, "walls": {"temperature": 1}}
    flow = {"kind": "cavity", "wall_velocity": 0, "boundary": tables, "cells": [6, 6]}
    result = run(tmp_path, OIL, flow)
    assert result.probe([0.5, 0.5]).temperature.item() == pytest.approx(1.25, abs=1e-3)
    assert any("no finite limit" in each and "heat flow" in each for each in result.warnings)


def test_a_history_has_the_heat(tmp_path):
    keys = {"end_time": 0.4, "output_interval": 0.2, "probes": [[0, 0.5]], "cells": [1, 6]}
    result = run(tmp_path, OIL, COUETTE | keys | {"wall_velocity": 0, "wall_temperature": 2})
    odd, times = np.arange(1, 99, 2), np.array([0.2, 0.4])
    series = (
        4 / np.pi * np.sin(odd * np.pi / 2) / odd @ np.exp(-np.outer((odd * np.pi) ** 2, times) / 4)
    )
    assert result.history().temperature.values[0] == pytest.approx([1, *(2 - series)], abs=1e-3)
    assert "heat_flow (top)" in result.export(tmp_path / "h.csv", "history").read_text()
    assert result.summary["flow"]["heat_flows_mesh_error"]["top"] < 0.01


def test_an_isothermal_run_tells_its_nahme_number_and_where_it_would_cavitate(tmp_path):
    fluid = OIL | {"temperature_coefficient": 2, "vapour_pressure": -1}
    hot, cool = (run(tmp_path, fluid, {"kind": "couette", "wall_velocity": u}) for u in (1, 0.1))
    assert hot.summary["flow"]["nahme"] == pytest.approx(4)
    assert "flow.wall_temperature" in hot.warnings[0] and cool.warnings == []
    widening = run(tmp_path, fluid, {"kind": "slider", "ratio": 0.5, "wall_velocity": 0.1})
    assert any("vapour pressure of -1" in each for each in widening.warnings)


@pytest.mark.parametrize(
    ("keys", "factor"),
    [
        ({"temperature_coefficient": 0.03, "pressure_coefficient": 2e-8}, math.exp(2 - 0.9)),
        ({"wlf": {"c1": 8.86, "c2": 101.6}}, 10 ** (-8.86 * 30 / 131.6)),
        (
            {"roelands": {"pressure_index": 0.6, "temperature_index": 1.1}},
            math.exp((math.log(0.04) + 9.67) * ((1 + 1 / 1.96) ** 0.6 * (192 / 162) ** -1.1 - 1)),
        ),
    ],
)
def test_each_form_multiplies_the_viscosity(tmp_path, keys, factor):
    fluid = {
        "model": "carreau",
        "viscosity": 0.04,
        "relaxation_time": 1,
        "index": 0.5,
        "temperature": 300,
    }
    result = hmmflow.train({"fluid": fluid | keys}, store=tmp_path / "s")
    there = result.curve([0, 10], temperature=330, pressure=1e8)
    assert there.viscosity.values == pytest.approx(factor * result.law.viscosity([0, 10]), rel=1e-3)


@given(st.floats(250, 400), st.floats(-1e7, 1e9))
def test_the_enthalpy_and_the_density_obey_maxwells_relation(temperature, pressure):
    oil = GivenStates(
        temperature=300,
        density=850,
        heat_capacity=2e3,
        thermal_expansion=7e-4,
        compressibility=6e-10,
    )
    at = oil.at(np.full(3, temperature), pressure + np.array([-1e3, 0, 1e3]))
    volume = 1 / (850 * at.density[1])
    assert (at.heat[2] - at.heat[0]) / 2e3 + 1 / 850 == pytest.approx(
        volume * (1 - 7e-4 * temperature)
    )
    assert oil.pressure_at(np.full(1, temperature), np.full(1, 1 / volume)) == pytest.approx(
        pressure, abs=1
    )


def without(table, key):
    return {name: value for name, value in table.items() if name != key}


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"fluid": without(OIL, "conductivity")}, "fluid.conductivity"),
        (
            {"fluid": without(OIL, "heat_capacity"), "flow": COUETTE | {"end_time": 1}},
            "fluid.heat_capacity",
        ),
        (
            {"fluid": without(OIL, "temperature") | {"temperature_coefficient": 1}},
            "fluid.temperature",
        ),
        ({"fluid": OIL | {"temperature_coefficient": 1, "wlf": {"c1": 1, "c2": 1}}}, "fluid.wlf"),
        ({"fluid": OIL | {"roelands": {"pressure_index": 0.6}}}, "fluid.temperature"),
        ({"fluid": OIL | {"thermal_expansion": 0.1}}, "fluid.compressibility"),
        ({"fluid": OIL | {"thermal_expansion": 1, "compressibility": 0.1}}, "fluid.heat_capacity"),
        (
            {"fluid": OIL | {"temperature": 300, "temperature_coefficient": 0.1}},
            "flow.wall_temperature",
        ),
        (
            {"flow": {"kind": "couette", "boundary": {"top": {"heat_flux": 1}}}},
            "flow.wall_temperature",
        ),
        ({"flow": COUETTE | {"boundary": {"lid": {"temperature": 1}}}}, "flow.boundary.lid"),
        ({"flow": COUETTE | {"boundary": {"inlet": {"temperature": 1}}}}, "flow.boundary.inlet"),
        (
            {"flow": COUETTE | {"boundary": {"top": {"temperature": 1, "heat_flux": 1}}}},
            "flow.boundary.top",
        ),
        ({"flow": COUETTE | {"wall_temperature": "1 + t"}}, "flow.end_time"),
        ({"flow": COUETTE | {"solver": "projection"}}, "flow.solver"),
        ({"flow": {"kind": "couette", "initial_temperature": 1}}, "flow.initial_temperature"),
        ({"closure": {"state": "pressure"}}, "closure.state"),
        ({"fluid": {"model": "wca"}, "closure": {"state": "pressure"}}, "closure.state"),
        ({"fluid": {"model": "wca"}, "closure": {"state": "density"}}, "closure.state"),
        ({"fluid": {"model": "wca"}, "closure": {"budget": 1.2e8}}, "closure.budget"),
        ({"fluid": {"model": "wca"}, "md": {"thermostat": "lowe-andersen"}}, "md.thermostat"),
        (
            {"fluid": {"model": "wca"}, "flow": COUETTE | {"wall_temperature": 300}},
            "flow.wall_temperature",
        ),
    ],
)
def test_bad_input_names_its_key_before_any_work(tmp_path, tables, key):
    with pytest.raises(InputError) as error:
        hmmflow.run({"fluid": OIL, "flow": COUETTE} | tables, store=tmp_path / "s")
    assert error.value.key == key and error.value.remedy and not (tmp_path / "s").exists()


def test_a_run_that_runs_away_fails_as_that_and_can_be_reported(tmp_path):
    flow = {"kind": "poiseuille", "body_force": 20, "wall_temperature": 1}
    with pytest.raises(hmmflow.HmmflowError, match="Thermal runaway"):
        run(tmp_path, OIL | {"temperature_coefficient": 1}, flow)
    assert (
        "Thermal runaway"
        in hmmflow.load(tmp_path / "s.zarr").report(tmp_path / "r.html").read_text()
    )


def test_a_study_of_a_bearing_lists_its_load(tmp_path, client):
    flow = {"kind": "slider", "length": 1000, "wall_temperature": 1, "cells": [8, 1]}
    study = {"command": "run", "sweep": {"flow.ratio": [1.5, 2.0]}}
    table = hmmflow.study(
        {"fluid": OIL, "flow": flow, "study": study}, store=tmp_path / "s", client=client
    ).table()
    assert table["load"].values == pytest.approx(
        [reynolds_slider(r, 1000)[0] for r in (1.5, 2)], rel=0.01
    )
    assert (table.peak_temperature > 1.2).all()
