"""The error bars of an unsteady flow: against closed forms, after a kill, and over many seeds."""

from dataclasses import replace

import numpy as np
import pytest

import hmmflow
from hmmflow.closure.laws.analytic import CarreauLaw, NewtonianLaw
from hmmflow.closure.laws.modes.oldroyd_b import OldroydBMode
from hmmflow.closure.laws.spline import Spline
from hmmflow.closure.laws.viscoelastic import Perturbation, ViscoelasticLaw
from hmmflow.flow.results.error_directions import Directions
from hmmflow.store.slot import Slot
from hmmflow.workflow.phases import galerkin
from hmmflow.workflow.phases.solving import FlowRun
from hmmflow.workflow.run.job import Job
from tests.cases import cheap_case, fingerprint
from tests.state_cases import state_case
from tests.workflow.test_memory import elastic_case
from tests.workflow.test_states import loose

START_UP = {
    "kind": "poiseuille",
    "body_force": 3.75,
    "cells": [1, 2],
    "degree": 2,
    "ramp_time": 0,
    "end_time": 0.12,
    "time_step": 0.01,
    "output_interval": 0.04,
    "probes": [[0, 0.5]],
}
"""Under the cheap engine it outgrows the offline law on its way."""


def run_under(law, store, **flow):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Job, "given_law", law)
        return hmmflow.run({"fluid": {"model": "newtonian"}, "flow": flow}, store=store)


@pytest.fixture(scope="module")
def uncertain_water(reference):
    """A viscosity of 1 ± 3% at all rates, from three independent errors."""
    law = reference.law
    grid, ones = law.log_viscosity.grid, np.ones(len(law.log_viscosity.coefficients))
    modes = Spline(grid, np.outer(ones, [0.01, 0.02, -0.02]))
    return replace(law, log_viscosity=Spline(grid, 0 * ones), log_modes=modes, valid_rate=100.0)


@pytest.mark.parametrize(
    "solver", ["semi-implicit", pytest.param("projection", marks=pytest.mark.slow)]
)
def test_a_decaying_shear_wave_has_the_error_of_its_closed_form(uncertain_water, tmp_path, solver):
    """u = sin(πy) exp(−π² η t), so δu = −π² t u δη and the wall's stress has (1 − π² t) δη."""
    flow = START_UP | {"body_force": 0, "initial_velocity": ["sin(pi*y)", 0], "solver": solver}
    result = run_under(uncertain_water, tmp_path, **flow | {"degree": 4, "time_step": 0.004})
    flow = result.summary["flow"]
    history, times = flow["history"], np.array(flow["history"]["time"])
    decay = np.exp(-(np.pi**2) * times)
    expected = 0.03 * np.pi**2 * times * decay
    assert np.array(history["velocities_error"])[0, :, 0] == pytest.approx(expected, rel=0.01)
    assert history["flow_rates_error"]["outlet"] == pytest.approx(2 / np.pi * expected, rel=0.01)
    drag, error = (np.array(history[name]["top"])[:, 0] for name in ("forces", "forces_error"))
    assert error / drag == pytest.approx(0.03 * abs(1 - np.pi**2 * times), abs=3e-4)
    assert flow["forces_error"]["top"] == history["forces_error"]["top"][-1]
    centre = result.probe([0, 0.5]).sel(axis="x").squeeze()
    assert centre.velocity_error == pytest.approx(expected[-1], rel=0.01)
    assert not result._run.folder["perturbed"].generations()


@pytest.mark.slow
def test_the_start_up_of_an_elastic_fluid_has_the_error_of_its_closed_form(tmp_path):
    """τ = η_s + η (1 − exp(−t/λ)) at a rate of 1, with errors in all three parameters."""
    errors = (
        Perturbation(((0.04, 0, 0),)),
        Perturbation(((0, 0.1, 0),)),
        Perturbation(((0, 0, 0),), 0.02),
    )
    law = ViscoelasticLaw((OldroydBMode(1.0, 0.5),), NewtonianLaw(0.5), errors)
    flow = {"kind": "couette", "cells": [1, 1], "degree": 2, "initial_velocity": ["y", 0]}
    times = {"end_time": 1, "time_step": 0.05, "output_interval": 0.5}
    history = run_under(law, tmp_path, **flow, **times).summary["flow"]["history"]
    age = np.array(history["time"]) / 0.5
    parts = [0.04 * (1 - np.exp(-age)), 0.1 * age * np.exp(-age), 0.02 * 0.5 + 0 * age]
    length = history["forces"]["bottom"][0][0] / 0.5
    found = np.array(history["forces_error"]["bottom"])[:, 0] / length
    assert found == pytest.approx(np.linalg.norm(parts, axis=0), rel=0.02)


def test_an_exact_law_has_errors_of_zero(tmp_path):
    history = run_under(NewtonianLaw(1.0), tmp_path, **START_UP).summary["flow"]["history"]
    assert history["flow_rates_error"]["outlet"] == [0, 0, 0, 0]


def test_check_counts_the_passes_only_for_a_law_with_errors(uncertain_water, monkeypatch):
    case = {"fluid": {"model": "newtonian"}, "flow": START_UP}
    assert "error bars" not in hmmflow.check(case)["notes"][0]
    monkeypatch.setattr(Job, "given_law", uncertain_water)
    assert "error bars solve it again" in hmmflow.check(case)["notes"][0]


def start_up(store, client, seed=0, case=None):
    case = (case or cheap_case()) | {"flow": START_UP}
    return hmmflow.run(case, store=store, overrides={"md.seed": seed}, client=client)


def stored(result):
    slot = result._run.folder["snapshots"]
    snapshots = [slot.read(number)["velocity_modes"].tobytes() for number in slot.generations()[1:]]
    return fingerprint(result), snapshots, result.summary["flow"], result.warnings


@pytest.mark.slow
def test_a_run_that_is_killed_during_its_error_bars_resumes_to_the_same_bits(tmp_path, client):
    whole = start_up(tmp_path / "whole", client)
    assert whole.summary["md"]["online_tasks"]
    safe_point, add = FlowRun._safe_point, Slot.add

    def die_in_the_second_pass(run):
        reruns = run._state.reruns
        if reruns and len(reruns.ends) == 1 and reruns.current:
            if reruns.current.step == 3:
                run._checkpoint()
            if reruns.current.step == 9:
                raise KeyboardInterrupt
        safe_point(run)

    def die_before_a_snapshot_is_back(slot, record, generation):
        if slot.path.name == "snapshots" and generation == 2:
            raise KeyboardInterrupt
        return add(slot, record, generation)

    for death in (
        (FlowRun, "_safe_point", die_in_the_second_pass),
        (Slot, "add", die_before_a_snapshot_is_back),
    ):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(*death)
            start_up(tmp_path / "killed", client)
    assert stored(start_up(tmp_path / "killed", client)) == stored(whole)


def timed(case, **keys):
    return case | {"flow": case["flow"] | {"cells": [1, 2], "degree": 2} | keys}


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            timed(
                cheap_case(),
                body_force="3*sin(4*t)",
                end_time=1,
                time_step=0.0625,
                output_interval=0.5,
            ),
            marks=pytest.mark.xfail(strict=True, reason="a wall force's error is 12% too small"),
        ),
        timed(elastic_case(), end_time=3, time_step=0.25, output_interval=1.5),
        timed(loose(state_case()), end_time=120, time_step=10, output_interval=60),
    ],
    ids=["rates", "memory", "states"],
)
def test_the_leading_directions_give_the_errors_of_the_whole_basis(case, tmp_path, client):
    def errors():
        result = hmmflow.run(case, store=tmp_path, client=client)
        folder, history = result._run.folder, result.summary["flow"]["history"]
        steps = folder.attributes("solver")["reruns"]["steps"]
        print(f"{len(steps)} passes for {len(steps[0])} errors")
        for part in ("result", "solver"):
            folder[part].clear()
        found = [
            history["flow_rates_error"]["outlet"],
            np.array(history["forces_error"]["top"]).T[0],
        ]
        heat = [history["heat_flows_error"]["top"]] if "heat_flows" in history else []
        return np.array(found + heat)[:, 1:], len(steps)

    def whole_basis(law, *_):
        return Directions(0.05 * np.eye(law.error_count), 1.0)

    leading, passes = errors()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(galerkin, "leading_directions", whole_basis)
        whole, more_passes = errors()
    print(leading / whole)
    assert passes < more_passes
    assert leading == pytest.approx(whole, rel=0.1)


THERMAL_CASE = {
    "fluid": {name: state_case()["fluid"][name] for name in ("model", "file", "factory")},
    "md": {"replicas": 2},
    "closure": {"tolerance": 0.05, "min_rate": 0.125, "offline_rate": 0.5},
}
"""The engine with a known law over the states, at its own state."""


@pytest.fixture(
    scope="module",
    params=[
        (THERMAL_CASE, CarreauLaw(2.0, 0.2, 0.6 * 2**0.8, 0.6)),
        (cheap_case(), CarreauLaw(2.0, 0.0, 1.0, 0.6)),
    ],
    ids=["thermal", "cheap"],
)
def coverage(request, tmp_path_factory, client):
    """(series, time): the share of seeds whose 95% band holds the truth.

    The truth is the same discrete flow, under the law that the engine draws its stress from.
    """
    (case, law), folder = request.param, tmp_path_factory.mktemp("coverage")

    def series(result, end=""):
        history = result.summary["flow"]["history"]
        centre = np.array(history["velocities" + end])[0, :, 0]
        drag = np.array(history["forces" + end]["top"])[:, 0]
        return np.array([centre, drag, history["flow_rates" + end]["outlet"]])[:, 1:]

    truth = series(run_under(law, folder / "truth", **START_UP))
    scores = []
    for seed in range(100):
        result = start_up(folder / str(seed), client, seed, case)
        scores.append((series(result) - truth) / series(result, "_error"))
    shares = np.mean(np.abs(scores) < 1.96, axis=0)
    print(f"Coverage:\n{shares}\nRMS score {np.sqrt(np.mean(np.square(scores))):.2f}")
    return shares


@pytest.mark.exhaustive
def test_the_bands_cover_the_truth_as_often_as_they_claim(coverage):
    assert 0.9 <= coverage.min() <= coverage.mean() <= 0.99


@pytest.mark.exhaustive
@pytest.mark.xfail(strict=True, reason="1 and 3 of the 9 values are covered in all 100 seeds")
def test_no_single_band_is_too_wide(coverage):
    assert coverage.max() <= 0.99
