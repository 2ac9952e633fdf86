"""From samples to an elastic flow and its audit, as a user runs it."""

import re
import shutil
import time
from dataclasses import dataclass

import numpy as np
import pytest

import hmmflow
from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.conditions import Condition
from hmmflow.store.store import Store
from hmmflow.workflow.reading.verification import verify
from tests.cases import CHEAP_ENGINE, ROOT, command, command_json, fingerprint, write_case
from tests.closure.elastic import true_law
from tests.cluster.running import Running
from tests.elastic_engine import ElasticEngine

CHANNEL = {"kind": "poiseuille", "body_force": 3.0, "cells": [1, 6], "degree": 2}
REVERSING = CHANNEL | {"body_force": "3 * sign(sin(pi * t / 6))", "end_time": 12, "time_step": 0.1}
CONTRACTION = {"kind": "contraction", "cells": [4, 3], "degree": 2}


def elastic_case(flow=CHANNEL, closure=None, **options):
    fluid = {"model": "python", "file": str(ROOT / "tests" / "elastic_engine.py")}
    settings = {"memory": True, "tolerance": 0.04, "min_rate": 0.25, "offline_rate": 1.0}
    return {
        "fluid": fluid | {"factory": "ElasticEngine", "options": options},
        "md": {"replicas": 2},
        "closure": settings | (closure or {}),
        "flow": flow,
    }


def solved_with(law, result):
    """The run's flow under another law."""
    settings = result._run.job.case.flow
    solver = settings.make_solver(settings.domain(1.0, law))
    state = solver.initial_state()
    while not state.finished:
        state = solver.advance(state, law)
    return solver.solution(state, law)


@pytest.fixture(scope="module")
def channel(tmp_path_factory, client):
    return hmmflow.run(
        elastic_case(), store=tmp_path_factory.mktemp("memory") / "s.zarr", client=client
    )


def test_extension_is_sampled_stored_and_continued_to_the_same_bits(tmp_path, client):
    def sampled(store, time):
        case = {"fluid": {"model": "wca"}, "md": {"replicas": 2, "sample_time": time}}
        return hmmflow.sample(
            case, [0.5], deformation="planar", store=tmp_path / store, client=client
        )

    short, continued, whole = sampled("a", 4), sampled("a", 12), sampled("b", 12)
    assert continued.series(0.5).identical(whole.series(0.5))
    assert continued.summary["md"]["particle_steps"] < short.summary["md"]["particle_steps"] * 1.01
    (row,) = whole.summary["samples"]
    assert row["extensional_stress"] == pytest.approx(
        3.067, abs=4 * row["extensional_stress_error"]
    )
    assert row["extensional_viscosity"] == pytest.approx(2 * row["extensional_stress"])
    assert "extensional viscosity" in whole.report(tmp_path / "a.html").read_text()
    assert hmmflow.resume(tmp_path / "b", client=client).summary["samples"] == [row]
    assert verify(Store.open(tmp_path / "b")).problems == []


@pytest.mark.parametrize(
    ("fluid", "rate", "deformation", "message"),
    [
        ({"model": "wca"}, 0.1, "biaxial", "--deformation.*shear, planar or uniaxial"),
        ({"model": "wca"}, 0.0, "planar", "--rates"),
        ({"model": "wca", "dimension": 2}, 0.1, "uniaxial", "fluid.dimension = 3"),
        (
            {"model": "python", "file": str(CHEAP_ENGINE), "factory": "make"},
            1,
            "planar",
            "`deform`",
        ),
    ],
)
def test_a_deformation_that_cannot_be_had_is_refused_at_once(
    tmp_path, fluid, rate, deformation, message
):
    with pytest.raises(hmmflow.InputError, match=message):
        hmmflow.sample({"fluid": fluid}, [rate], deformation=deformation, store=tmp_path / "s")
    assert not (tmp_path / "s").exists()


def test_a_flow_that_cannot_carry_memory_is_refused_before_any_sample(tmp_path):
    with pytest.raises(hmmflow.InputError, match=r"flow\.solver"):
        hmmflow.run(elastic_case(CHANNEL | {"solver": "projection"}), store=tmp_path / "s")
    assert not (tmp_path / "s").exists()


@pytest.mark.slow
def test_a_known_fluid_passes_its_audit_and_its_flow_is_right(channel):
    closure, flow = channel.summary["closure"], channel.summary["flow"]
    assert closure["memory"]["model"] == "giesekus"
    assert closure["audit"]["paths"] >= 2
    assert closure["audit"]["misfit"] == pytest.approx(closure["audit"]["noise"], rel=0.3)
    truth = solved_with(true_law(ElasticEngine()), channel).flow_rates["outlet"]
    assert (
        abs(flow["flow_rates"]["outlet"] - truth)
        < 3 * flow["flow_rates_error"]["outlet"]
        < 0.1 * truth
    )
    assert not [text for text in channel.warnings if "model" in text]
    ledger = channel._run.ledger
    assert not any(map(ledger.is_fitted, ledger.audits[-1].leads))


@pytest.mark.slow
def test_the_virtual_rheometer_and_the_files_for_other_programs(channel, tmp_path):
    truth = true_law(ElasticEngine())
    for flags, name, expected in (
        (["--rates", 0.5], "first_normal_difference", truth.first_normal_difference(0.5)),
        (["--frequencies", 0.5], "storage_modulus", truth.storage_modulus(0.5)),
        (
            ["--rates", 0.2, "--deformation", "uniaxial"],
            "extensional_viscosity",
            truth.extensional_viscosity(0.2, "uniaxial"),
        ),
    ):
        (point,) = command_json("curve", channel.store, *flags)["points"]
        assert abs(point[name] - expected) < 3.5 * point[f"{name}_error"] < 0.2 * expected
    panels = command_json("status", channel.store)["rheometer"]
    assert len(panels) == 5
    assert all(curve["samples"]["x"] for panel in panels for curve in panel["curves"])
    page = channel.report(tmp_path / "r.html").read_text()
    assert "The start-up of shear" in page
    assert "by MD that it was not fitted to" in page
    text = channel.export(tmp_path / "constitutiveProperties").read_text()
    assert text.count("GiesekusLog") == len(channel.law.modes)


@pytest.mark.slow
def test_a_channel_ten_times_wider_at_the_same_rates_needs_no_new_sample(channel, tmp_path, client):
    wide = elastic_case(CHANNEL | {"size": 10, "body_force": 0.3})
    result = hmmflow.run(wide, store=shutil.copytree(channel.store, tmp_path / "s"), client=client)
    assert result.summary["md"]["tasks"] == 0
    assert (
        result.summary["closure"]["audit"]["misfit"]
        == channel.summary["closure"]["audit"]["misfit"]
    )


@pytest.mark.slow
def test_the_solver_blocks_for_the_shear_and_the_extension_that_it_needs(tmp_path, client):
    case = elastic_case(
        CONTRACTION | {"mean_velocity": 0.15}, {"offline_rate": 0.125, "min_rate": 0.06}
    )
    result = hmmflow.run(case, store=tmp_path / "s", client=client)
    online = [
        r.condition
        for each in result._run.ledger.rounds
        if each.phase == "online"
        for r in each.requests
    ]
    assert {"shear", "planar"} <= {each.deformation for each in online}
    assert result.law.region.covers(result._run.ledger.goal)


@pytest.mark.slow
def test_a_tolerance_on_the_flow_is_pursued_with_memory_too(tmp_path, client):
    case = elastic_case(CHANNEL | {"tolerance": 0.01}, volume=400)
    result = hmmflow.run(case, store=tmp_path / "s", client=client)
    assert any(each.phase == "online" for each in result._run.ledger.rounds)
    statistical = solved_with(result.law.with_model_error(0), result)
    assert 1.96 * statistical.flow_rate_errors["outlet"] <= 0.01 * statistical.flow_rates["outlet"]


@pytest.mark.slow
def test_an_engine_that_only_shears_gives_a_law_that_says_so(tmp_path, client):
    result = hmmflow.run(elastic_case(deformations=[]), store=tmp_path / "s", client=client)
    audit, said = result.summary["closure"]["audit"], " ".join(result.warnings)
    assert (audit["paths"], audit["misfit"]) == (0, None)
    assert "rests on shear alone" in said
    assert "was not checked in this flow" in said


@pytest.mark.slow
@pytest.mark.parametrize("counts_as_slow", [False, True])
def test_a_flow_too_weak_to_replay_orders_no_replay_and_keeps_a_small_error(
    channel, tmp_path, client, monkeypatch, counts_as_slow
):
    """A slow flow depends on the spectrum alone, so it needs no audit and gets no warning."""
    if not counts_as_slow:
        monkeypatch.setattr("hmmflow.closure.refine.refiner.SLOW_FLOW", 0.0)
    weak = elastic_case(CHANNEL | {"body_force": 1e-3})
    result = hmmflow.run(weak, store=shutil.copytree(channel.store, tmp_path / "s"), client=client)
    flow = result.summary["flow"]
    assert result.summary["closure"]["audit"]["paths"] == 0
    assert flow["flow_rates_error"]["outlet"] < 0.03 * flow["flow_rates"]["outlet"]
    assert any("so weak a stress" in text for text in result.warnings) != counts_as_slow


@dataclass(frozen=True)
class RoliePolyMode(Mode):
    model = "rolie-poly"

    def relaxation(self, strain):
        stretch = np.sqrt(1 + strain.sum(axis=0) / 3)
        return strain + 2 * self.parameter * (1 - 1 / stretch) * (1 + strain + strain / stretch)


@pytest.mark.parametrize(
    "seed",
    [pytest.param(n, marks=pytest.mark.exhaustive if n else pytest.mark.slow) for n in range(5)],
)
def test_outside_the_fitted_families_the_audit_shows_it_and_the_error_covers(
    tmp_path, client, seed
):
    case = elastic_case(
        CONTRACTION | {"mean_velocity": 0.4}, model="rolie-poly", parameter=5.0, volume=40_000
    )
    result = hmmflow.run(case, store=tmp_path / "s", overrides={"md.seed": seed}, client=client)
    audit, flow = result.summary["closure"]["audit"], result.summary["flow"]
    modes = tuple(RoliePolyMode(*each, 5.0) for each in ElasticEngine.modes)
    truth = solved_with(ViscoelasticLaw(modes, NewtonianLaw(ElasticEngine.solvent)), result)
    force, error = flow["forces"]["inlet"][0], flow["forces_error"]["inlet"][0]
    print(f"\n{audit}; force {force:.4g} ± {error:.2g}, truly {truth.forces['inlet'][0]:.4g}")
    assert audit["misfit"] > 1.5 * audit["noise"]
    assert abs(force - truth.forces["inlet"][0]) < 2 * error
    assert error > 0.5 * audit["model_error"] * abs(force)


@pytest.mark.exhaustive
def test_workers_and_kills_change_no_bit(tmp_path):
    case = elastic_case(REVERSING, {"tolerance": 0.025}, model="rolie-poly", parameter=5.0)
    case["md"]["checkpoint_interval"] = 0.2
    file = write_case(tmp_path / "case.toml", case)
    done = command("run", file, "--store", tmp_path / "calm", "--set", "cluster.workers=1")
    assert done.returncode == 0, done.stderr
    calm, store = hmmflow.load(tmp_path / "calm"), tmp_path / "killed"
    assert len(calm._run.ledger.audits) > 1

    def rounds():
        return len(
            re.findall(
                '"phase"', "".join(_text(p) for p in store.glob("runs/*/ledger/0*/zarr.json"))
            )
        )

    audits = [n for n, each in enumerate(calm._run.ledger.rounds, 1) if each.phase == "audit"]
    moments = [
        lambda: any(store.glob("samples/*/planar*/0*")),
        lambda: len(list(store.glob("runs/*/frames/0*"))) > 30,
        lambda: rounds() >= audits[0],
        lambda: rounds() >= audits[1],
    ]
    for has_come in moments:
        with Running("run", file, "--store", store, "--set", "cluster.workers=2") as run:
            run.until(has_come)
            time.sleep(0.1)
            run.kill_group()
    result = command_json("run", file, "--store", store, "--set", "cluster.workers=2")
    assert fingerprint(hmmflow.load(store)) == fingerprint(calm)
    assert result["closure"] == calm.summary["closure"]
    # The frames are gone by now, so without its result the flow is solved once more.
    shutil.rmtree(next(store.glob("runs/*/result")))
    assert command_json("resume", store)["md"]["tasks"] == 0
    assert fingerprint(hmmflow.load(store)) == fingerprint(calm)


def _text(path):
    try:
        return path.read_text()
    except OSError:  # it has just been replaced
        return ""


@pytest.mark.slow
def test_simple_spheres_come_out_as_they_do_without_memory(tmp_path, client):
    case = {
        "fluid": {"model": "wca"},
        "closure": {"tolerance": 0.08, "min_rate": 0.25},
        "flow": CHANNEL,
    }
    plain = hmmflow.run(case, store=tmp_path / "s", client=client)
    asked = hmmflow.run(
        case, store=tmp_path / "s", overrides={"closure.memory": True}, client=client
    )
    assert fingerprint(asked) == fingerprint(plain)
    assert asked.summary["closure"]["memory"] is None
    assert not any(c != Condition(c.rate) for c in asked._run.rows)
