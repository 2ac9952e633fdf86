"""Runs whose law has axes of state: through the store, the cluster and the commands."""

import json
import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import meshio
import numpy as np
import pytest

import hmmflow
from hmmflow.errors import InputError
from hmmflow.md.system import AXES
from tests import state_engine
from tests.cases import ROOT, command_json, fingerprint, write_case
from tests.cluster.running import Running, stored_blocks
from tests.engines.lammps.models import needs_lammps
from tests.state_cases import CHANNEL, SLIDER, state_case, true_channel

slow = pytest.mark.slow
ARGON = tomllib.loads((ROOT / "workflows" / "argon.toml").read_text())["fluid"]
ARGON["data"] = str(ROOT / "workflows" / "argon.data")


def loose(case):
    return case | {"closure": case["closure"] | {"tolerance": 0.1}}


@pytest.fixture(scope="module")
def channel(tmp_path_factory, client):
    case = loose(state_case()) | {"units": {"preset": "argon"}}
    return hmmflow.run(case, store=tmp_path_factory.mktemp("heat") / "s.zarr", client=client)


@slow
def test_the_solver_blocks_for_its_states_and_all_outputs_have_them(channel, tmp_path):
    summary, (rate, centre, _) = channel.summary, true_channel(20, 0.08)
    flow = summary["flow"]
    assert summary["md"]["online_tasks"] and flow["uncovered_fraction"] == 0
    assert abs(flow["flow_rates"]["outlet"] - rate) < 3 * flow["flow_rates_error"]["outlet"]
    assert flow["mean_density"] == pytest.approx(1, abs=1e-9)
    assert sum(flow["heat_flows"].values()) == pytest.approx(flow["heat_generated"], rel=1e-8)
    (point,) = command_json("probe", channel.store, "--at", "0,10")["points"]
    assert abs(point["temperature"] - centre) < 3 * point["temperature_error"]
    (at,) = command_json(
        "curve", channel.store, "--rates", 0.3, "--temperature", 1.2, "--density", 0.99
    )["points"]
    for name, truth in (
        ("pressure", state_engine.pressure),
        ("conductivity", state_engine.conductivity),
    ):
        assert abs(at[name] - truth(1.2, 0.99)) < 3.5 * at[f"{name}_error"]
    back = channel.curve([0.3], temperature=1.2, pressure=at["pressure"])
    assert back.density.item() == pytest.approx(0.99) and not back.extrapolated.item()
    assert channel.curve([0.3], temperature=3).extrapolated.item()
    reduced = meshio.read(channel.export(tmp_path / "f.vtu")).point_data
    si = meshio.read(tmp_path / "f-si.vtu").point_data
    assert si["temperature"] / reduced["temperature"] == pytest.approx(119.5, rel=1e-3)
    assert si["density"] / reduced["density"] == pytest.approx(1688, rel=1e-3)
    assert np.ptp(si["viscosity"] / reduced["viscosity"]) < 1e-12
    assert "temperature [K]" in channel.export(tmp_path / "f.csv").read_text()
    assert "Heat and pressure" in channel.report(tmp_path / "r.html").read_text()
    assert command_json("verify", channel.store)["status"] == "whole"


@slow
def test_a_killed_run_resumes_to_the_same_bits(channel, tmp_path):
    case, store = write_case(tmp_path / "c.toml", loose(state_case())), tmp_path / "s.zarr"
    with Running("run", case, "--store", store) as run:
        run.until(lambda: "The flow needs temperatures" in run.log)
        before = stored_blocks(store).total()
        run.until(lambda: stored_blocks(store).total() > before)
    with Running("resume", store, "--set", "cluster.workers=1") as run:
        run.finish()
    assert fingerprint(hmmflow.load(store)) == fingerprint(channel)


@slow
def test_another_flow_shares_the_samples(channel, client):
    case = loose(state_case(CHANNEL | {"cells": [1, 4], "body_force": 0.078}))
    work = hmmflow.run(case, store=channel.store, client=client).summary["md"]
    assert work["particle_steps"] < channel.summary["md"]["particle_steps"] / 2


@slow
@pytest.mark.parametrize(
    ("options", "flow", "words"),
    [
        (
            {"freezes_above": 1.045},
            SLIDER | {"cells": [6, 2], "degree": 2},
            "freezes or turns glassy",
        ),
        ({"boils_below": 0.965}, SLIDER | {"cells": [6, 2], "degree": 2, "ratio": 0.8}, "boils"),
    ],
)
def test_the_law_ends_with_the_reason(tmp_path, client, options, flow, words):
    result = hmmflow.run(loose(state_case(flow, **options)), store=tmp_path / "s", client=client)
    assert any("The law ends short" in each and words in each for each in result.warnings)
    assert result.summary["flow"]["uncovered_fraction"] > 0
    assert words in result.report(tmp_path / "r.html").read_text()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("closure", "flow"),
    [
        ({"state": "temperature"}, {"body_force": 0.06}),
        ({"state": "pressure"}, SLIDER | {"wall_temperature": None, "cells": [6, 2], "degree": 2}),
        ({}, {"end_time": 30, "time_step": 1, "output_interval": 15, "probes": [[0, 10]]}),
        ({}, {"tolerance": 0.03}),
    ],
)
def test_one_axis_a_flow_in_time_and_a_tolerance_on_the_flow(tmp_path, client, closure, flow):
    keys = flow if "kind" in flow else CHANNEL | {"cells": [1, 3]} | flow
    case = loose(state_case({key: value for key, value in keys.items() if value is not None}))
    case["closure"] |= closure
    result = hmmflow.run(case, store=tmp_path / "s", client=client)
    found, fields = result.summary["flow"], result.fields()
    assert found["uncovered_fraction"] < 0.01
    assert (np.ptp(fields.density.values) > 0) == (closure.get("state") != "temperature")
    assert (np.ptp(fields.temperature.values) > 0) == (closure.get("state") != "pressure")
    assert any("keeps its mass" in each for each in result.warnings) == (
        closure == {"state": "temperature"}
    )
    assert found.get("half_width", 0) <= 0.03
    if "end_time" in flow:
        assert found["mean_density"] == pytest.approx(1, abs=1e-6)
        assert (np.diff(result.history().temperature.values) > 0).all()
    result.report(tmp_path / "r.html")


@slow
def test_training_reaches_listed_states_without_a_flow(tmp_path, client):
    case = {name: table for name, table in loose(state_case()).items() if name != "flow"}
    case["closure"] |= {
        "state": ["temperature", "pressure"],
        "offline_states": [{"temperature": 1.8, "density": 1.1}],
    }
    at = hmmflow.train(case, store=tmp_path / "s", client=client).curve(
        [0.2], temperature=1.8, density=1.1
    )
    assert not at.extrapolated.item() and 1.96 * at.viscosity_error < 0.2 * at.viscosity
    assert abs(at.viscosity - state_engine.viscosity(0.2, 1.8, 1.1)) < 3 * at.viscosity_error


def test_a_law_of_one_state_is_not_read_at_another(reference):
    with pytest.raises(InputError, match=r"--temperature.*closure\.state"):
        reference.curve([0.1], temperature=2)


@pytest.mark.exhaustive
def test_the_heated_channel_of_wca_spheres_is_that_of_full_md(tmp_path):
    """LAMMPS, 4,800 particles: 1.805(12), 1.320(5) and 0.791(1) at 19.5 from the wall."""
    flow = {"kind": "poiseuille", "size": 40, "body_force": 0.016, "wall_temperature": 1.02}
    result = hmmflow.run({"fluid": {"model": "wca"}, "flow": flow}, store=tmp_path / "s")
    print(centre := result.probe([0, 19.5]), result.summary["md"])
    assert centre.velocity[0, 0] == pytest.approx(1.805, rel=0.04)
    assert centre.temperature.item() - 1.02 == pytest.approx(0.30, rel=0.1)
    assert centre.density.item() == pytest.approx(0.791, rel=0.01)


@pytest.mark.exhaustive
@needs_lammps
def test_one_law_of_lj_holds_at_four_states(tmp_path):
    """The viscosities are those of Lautenschlaeger and Hasse's correlation."""
    viscosities = {(1, 0.7): 1.258, (1, 0.8): 2.123, (1.5, 0.8): 1.963, (2, 0.9): 3.038}
    listed = [{"temperature": t, "density": rho} for t, rho in viscosities]
    closure = {"state": ["temperature", "pressure"], "offline_states": listed, "tolerance": 0.025}
    result = hmmflow.train({"fluid": {"model": "lj"}, "closure": closure}, store=tmp_path / "s")

    def in_lammps(state):
        (folder := tmp_path / str(state)).mkdir()
        words = [sys.executable, "-m", "tests.engines.lammps.conduction", *map(str, state), "1000"]
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        return json.loads(subprocess.check_output(words, cwd=folder, env=environment))

    with ThreadPoolExecutor(2) as pool:
        outside = dict(zip(viscosities, pool.map(in_lammps, viscosities), strict=True))
    rows = {s: result.curve([0], temperature=s[0], density=s[1]).isel(rate=0) for s in viscosities}
    for state, row in rows.items():
        print(state, {name: round(x.item(), 4) for name, x in row.items()}, outside[state])
    print(result.summary["md"], result.warnings)
    for state, row in rows.items():
        assert row.viscosity == pytest.approx(viscosities[state], rel=0.06)
        for name, (value, error) in outside[state].items():
            assert abs(row[name] - value) < 3 * np.hypot(row[f"{name}_error"], error)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["discs", "chains", pytest.param("lammps", marks=needs_lammps)])
def test_other_engines_take_other_states(tmp_path, client, name):
    fluid, md = {
        "discs": ({"model": "wca", "dimension": 2}, {"box": {"flow": 12, "gradient": 12}}),
        "chains": ({"model": "chains", "chain_length": 4}, {"box": dict.fromkeys(AXES, 5.5)}),
        "lammps": (ARGON | {"engine": "lammps", "conductivity": 0.13}, {"sample_time": 2e4}),
    }[name]
    rate = 1e11 if name == "lammps" else 0.5
    closure = {"state": ["temperature", "pressure"], "tolerance": 0.5, "offline_rate": rate}
    case = {
        "fluid": fluid,
        "md": md | {"replicas": 1},
        "closure": closure | {"parallel_samples": 2},
    }
    result = hmmflow.train(case, store=tmp_path / "s", client=client)
    print(own := result.summary["closure"]["states"], result.warnings)
    hot = result.curve([rate], temperature=1.1 * own["temperature"], density=own["density"])
    assert hot.pressure > own["pressure"] and hot.conductivity > 0 and own["heat_capacity"] > 0
