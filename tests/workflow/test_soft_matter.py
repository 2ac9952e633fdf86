"""The fluids with several species, as a user runs them."""

import numpy as np
import pytest

import hmmflow
from tests.cases import ROOT, command_json, write_case
from tests.cluster.running import Running, stored_blocks
from tests.md.mixtures.test_forces import CHAINS_AND_SPHERES
from tests.md.mixtures.tools import cube

SOLUTION = {"model": "solution", "concentration": 0.5, "chain_length": 6}
slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive


@pytest.mark.parametrize(
    ("fluid", "edge"),
    [
        pytest.param({"model": "suspension", "volume_fraction": 0.2}, 9, marks=exhaustive),
        pytest.param(SOLUTION | {"potential": "dpd"}, 5, marks=slow),
        pytest.param(SOLUTION, 8, marks=exhaustive),
        pytest.param({"model": "kob-andersen", "temperature": 0.2}, 6, marks=exhaustive),
        pytest.param({"model": "dpd"}, 5, marks=exhaustive),
        pytest.param(CHAINS_AND_SPHERES, 10, marks=exhaustive),
    ],
    ids=lambda each: each["model"] if isinstance(each, dict) else "",
)
def test_a_killed_run_resumes_to_the_same_bits(fluid, edge, tmp_path, client):
    md = {"box": cube(edge), "replicas": 2, "sample_time": 200, "checkpoint_interval": 0.1}
    case = {"fluid": fluid, "md": md, "cluster": {"workers": 1}}
    file, store = write_case(tmp_path / "case.toml", case), tmp_path / "killed"
    calm = hmmflow.sample(file, [0.1], store=tmp_path / "calm", client=client)
    for stage in ("preparation", "rate")[fluid["model"] not in ("suspension", "solution") :]:
        with Running("sample", file, "--rates", 0.1, "--store", store) as run:
            run.until(lambda stage=stage: any(store.glob(f"samples/*/{stage}*/0*")))
            run.kill_group()
    assert stored_blocks(store).total() < stored_blocks(tmp_path / "calm").total()
    assert command_json("resume", store)["status"] == "complete"
    assert hmmflow.load(store)._run.table.trajectories == calm._run.table.trajectories


@exhaustive
def test_a_solution_gives_a_law_with_memory(tmp_path, client):
    """Its modes must give the first normal-stress difference of a sample that no fit has seen."""
    case = {"fluid": SOLUTION, "md": {"box": cube(9)}}
    law = hmmflow.train(
        case | {"closure": {"memory": True, "tolerance": 0.1, "offline_rate": 0.25}},
        store=tmp_path / "law",
        client=client,
    )
    overrides = {"md.seed": 2, "md.sample_time": 600}
    direct = hmmflow.sample(case, [0.18], store=tmp_path / "s", client=client, overrides=overrides)
    (sample,), curve = direct.summary["samples"], law.curve([0.18])
    for name in ("viscosity", "first_normal_difference"):
        error = (sample[f"{name}_error"] ** 2 + curve[f"{name}_error"].item() ** 2) ** 0.5
        print(name, curve[name].item(), sample[name], error)
        assert abs(curve[name].item() - sample[name]) < 3 * error
    assert sample["first_normal_difference"] > 5 * sample["first_normal_difference_error"]


@exhaustive
def test_a_solution_heats_in_a_couette_flow(tmp_path, client):
    """The middle is warmer than the walls by η U²/8k, as for any fluid that changes little."""
    flow = {"kind": "couette", "size": 40, "wall_velocity": 2, "cells": [1, 4]}
    case = {
        "fluid": SOLUTION,
        "md": {"box": cube(8)},
        "closure": {"tolerance": 0.1, "offline_rate": 0.125},
        "flow": flow | {"wall_temperature": 1},
    }
    result = hmmflow.run(case, store=tmp_path / "s", client=client)
    rise = result.summary["flow"]["temperature_range"][1] - 1
    at = result.curve([0.05], temperature=1 + rise / 2)
    print(rise, at.viscosity.item(), at.conductivity.item(), result.warnings)
    assert rise == pytest.approx(at.viscosity.item() * 4 / (8 * at.conductivity.item()), rel=0.1)
    assert 3 < at.conductivity.item() < 12  # WCA beads have about 8 here, and their melt 5


@exhaustive
def test_the_shipped_glass_flows_as_the_stress_balance_on_other_samples_says(tmp_path, client):
    """Q = (H²/2τ_w²) ∫ τ γ̇ dτ. Under its yield stress the glass stays at rest."""
    case = ROOT / "workflows" / "glass.toml"
    driven = hmmflow.run(case, store=tmp_path / "s", client=client).summary["flow"]
    rate, error = (driven[name]["outlet"] for name in ("flow_rates", "flow_rates_error"))
    overrides = {"flow.body_force": 0.02}
    held = hmmflow.run(case, store=tmp_path / "s", client=client, overrides=overrides).summary
    assert (held["flow"]["flow_rates"]["outlet"], held["flow"]["unyielded_fraction"]) == (0, 1)
    assert held["closure"]["zero_shear_viscosity"] is None

    rates, overrides = [0.0005, 0.002, 0.005, 0.012, 0.03], {"md.seed": 2, "md.replicas": 8}
    direct = hmmflow.sample(case, rates, store=tmp_path / "d", client=client, overrides=overrides)
    stress, noise = direct.samples().shear_stress.values, direct.samples().shear_stress_error.values
    draws = stress + noise * np.random.default_rng(0).normal(size=(200, len(rates)))
    wall, stresses = 0.75, np.linspace(0, 0.75, 400)
    found = []
    for each in np.sort(draws):
        local = np.exp(np.interp(stresses, each, np.log(rates), left=-np.inf))
        found.append(15**2 / (2 * wall**2) * np.trapezoid(stresses * local, stresses))
    print(rate, error, np.mean(found), np.std(found), stress, held["closure"]["yield_stress"])
    assert stress[0] < wall < stress[-1]
    assert abs(rate - np.mean(found)) < 3 * np.hypot(error, np.std(found))
