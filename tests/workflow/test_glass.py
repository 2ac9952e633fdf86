"""A fluid with a yield stress from an engine to its flow, through the store."""

import numpy as np
import pytest
from scipy.integrate import quad

import hmmflow
from hmmflow.workflow.phases.training import Trainer
from tests.cases import ROOT, fingerprint
from tests.yielding_engine import CURVES

exhaustive = pytest.mark.exhaustive


def case(flow=None, closure=None, md=None, **options):
    file = str(ROOT / "tests" / "yielding_engine.py")
    tables = {
        "fluid": {"model": "python", "file": file, "factory": "make", "options": options},
        "md": {"replicas": 2} | (md or {}),
        "closure": {"tolerance": 0.1, "offline_rate": 0.1, "min_rate": 0.01} | (closure or {}),
    }
    return tables | ({"flow": flow} if flow else {})


def channel(wall_stress, **keys):
    return {"kind": "poiseuille", "body_force": 2 * wall_stress, **keys}


def true_flow_rate(wall):
    return quad(lambda s: s * ((s - 0.5) / 2.8) ** (1 / 0.45), 0.5, wall)[0] / (2 * wall**2)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("glass") / "s.zarr"


def test_a_glass_under_its_yield_stress_stays_at_rest(store, client):
    result = hmmflow.run(case(channel(0.15)), store=store, client=client)
    closure, flow = result.summary["closure"], result.summary["flow"]
    assert closure["zero_shear_viscosity"] is None
    assert abs(closure["yield_stress"] - 0.5) < 3 * closure["yield_stress_error"]
    assert flow["flow_rates"]["outlet"] == 0 and flow["unyielded_fraction"] == 1
    assert flow["forces"]["top"][0] == pytest.approx(0.3)
    assert "no Green-Kubo" in closure["notes"][0] and "does not yield" in closure["notes"][-1]
    assert result.warnings == []
    plans = result._run.plans
    assert all(c.rate * p.relax_blocks * p.block_time >= 1 for c, p in plans.items() if c.rate)


@pytest.mark.slow
def test_above_it_the_flow_and_the_plug_are_right_and_are_shown(store, client, tmp_path):
    result = hmmflow.run(case(channel(0.75)), store=store, client=client)
    flow = result.summary["flow"]
    rate, error = flow["flow_rates"]["outlet"], flow["flow_rates_error"]["outlet"]
    assert abs(rate - true_flow_rate(0.75)) < 3 * error
    assert abs(flow["unyielded_fraction"] - 2 / 3) < 3 * flow["unyielded_fraction_error"]
    closure = result.summary["closure"]
    by_stress_balance = closure["yield_stress_error"] / 0.75
    assert flow["unyielded_fraction_error"] == pytest.approx(by_stress_balance, rel=0.1)
    result.report(tmp_path / "glass.html")
    page = (tmp_path / "glass.html").read_text("utf-8")
    assert "Yield stress" in page and "Unyielded share" in page and "Zero-shear" not in page


@pytest.mark.slow
def test_the_flow_rate_can_be_sampled_for(store, client):
    flow = hmmflow.run(case(channel(1.0, tolerance=0.1)), store=store, client=client).summary[
        "flow"
    ]
    rate, error = flow["flow_rates"]["outlet"], flow["flow_rates_error"]["outlet"]
    assert flow["half_width"] <= 0.1
    assert flow["half_width"] == pytest.approx(1.96 * error / rate, rel=0.02)
    assert abs(rate - true_flow_rate(1.0)) < 3 * error


@pytest.mark.slow
def test_a_start_up_gets_error_bars(store, client):
    flow = channel(1.2, end_time=0.02, cells=[1, 4], ramp_time=0)
    found = hmmflow.run(case(flow), store=store, client=client).summary["flow"]
    assert 0 < found["flow_rates"]["outlet"] < true_flow_rate(1.2)
    assert found["flow_rates_error"]["outlet"] > 0 and found["unyielded_fraction_error"] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "fits", [pytest.param(1, marks=exhaustive), 2, pytest.param(3, marks=exhaustive)]
)
def test_a_stopped_run_resumes_to_the_same_bits(store, client, tmp_path, monkeypatch, fits):
    whole, fit, calls = (
        hmmflow.run(case(channel(0.75)), store=store, client=client),
        Trainer._fit,
        [],
    )

    def stop_once(trainer, data):
        calls.append(data)
        if len(calls) == fits:
            raise KeyboardInterrupt
        fit(trainer, data)

    monkeypatch.setattr(Trainer, "_fit", stop_once)
    with pytest.raises(KeyboardInterrupt):
        hmmflow.run(case(channel(0.75)), store=tmp_path, client=client)
    resumed = hmmflow.run(case(channel(0.75)), store=tmp_path, client=client)
    assert fingerprint(resumed) == fingerprint(whole)


def test_a_slow_sample_goes_on_until_it_is_strained_or_warns(store, client):
    found = hmmflow.sample(case(), rates=[1e-3], store=store, client=client)
    (row,) = found.summary["samples"]
    assert row["time"] * 1e-3 >= 4 and found.warnings == []
    assert abs(row["shear_stress"] - CURVES["glass"](1e-3)) < 3 * row["shear_stress_error"]
    fixed = hmmflow.sample(case(md={"sample_time": 100}), rates=[1e-3], store=store, client=client)
    assert "md.relax_time = 1e+03" in fixed.warnings[0]


@pytest.mark.slow
def test_memory_is_refused_by_name(store, client):
    with pytest.raises(hmmflow.InputError, match=r"closure\.memory.*yield stress"):
        hmmflow.train(case(closure={"memory": True}), store=store, client=client)


@pytest.mark.slow
def test_the_yield_stress_follows_the_temperature(store, client):
    closure = {
        "state": ["temperature", "pressure"],
        "offline_states": [{"temperature": 1.2, "density": 1}],
    }
    tables = case(closure=closure)
    tables["fluid"] |= {"temperature": 1.0, "density": 1.0}
    law = hmmflow.train(tables, store=store, client=client).law
    pressure = law.states.pressure_at(np.array(1.2), np.array(1.0))

    def stress(each):
        return 0.02 * each.states.at(np.array(1.2), pressure).viscosity(each, np.array(0.02))

    moved = [stress(law.perturbed(1e-4 * z)) for z in np.eye(law.error_count)]
    error = np.linalg.norm(np.subtract(moved, stress(law))) / 1e-4
    assert law.yield_stress and error < 0.06 * stress(law)
    assert abs(stress(law) - 1.2**-1.5 * CURVES["glass"](0.02)) < 3 * error
