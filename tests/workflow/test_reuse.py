"""What a store's earlier work is still good for, after a correction or a change of settings."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import hmmflow
from hmmflow.case.fluids.python import PythonEngine
from hmmflow.closure.refine.costs import Request
from hmmflow.closure.refine.refiner import Refiner
from hmmflow.conditions import REST, Condition
from hmmflow.store.store import Store
from hmmflow.workflow.run import corrections
from hmmflow.workflow.run.corrections import CORRECTIONS, Correction
from tests.cases import cheap_case, fingerprint

SMALL = {
    "fluid": {"model": "wca"},
    "md": {"box": {"flow": 5, "gradient": 5, "vorticity": 5}, "replicas": 1, "sample_time": 8},
}


@pytest.fixture(scope="module")
def trained(tmp_path_factory, client):
    return hmmflow.train(cheap_case(), store=tmp_path_factory.mktemp("trained"), client=client)


@pytest.fixture
def store(trained, tmp_path):
    return shutil.copytree(trained.store, tmp_path / "s.zarr")


def correct(monkeypatch, stage):
    newer = (*CORRECTIONS, Correction(stage, "the band is wider"))
    monkeypatch.setattr(corrections, "CORRECTIONS", newer)


def test_after_a_correction_the_run_is_redone_from_its_samples(trained, store, monkeypatch, caplog):
    correct(monkeypatch, "fit")
    old, new = trained.summary["run"], hmmflow.train(cheap_case(), store=store).summary
    assert (new["run"] != old, new["md"]["tasks"]) == (True, 0)
    assert f"corrected since {old} was computed: the band is wider" in caplog.text
    assert fingerprint(hmmflow.load(store, run=old)) == fingerprint(trained)

    caplog.clear()
    hmmflow.train(cheap_case(), store=store)
    assert not caplog.text
    assert hmmflow.resume(store, run=old).summary["run"] == old
    assert "before these corrections: the band is wider" in caplog.text


def test_a_corrected_run_starts_from_all_samples_even_if_it_would_choose_others(
    reference, moved_store, monkeypatch
):
    correct(monkeypatch, "fit")
    monkeypatch.setattr(Refiner, "first_requests", lambda *_: (Request(Condition(0.3), 20, 2),))
    new = hmmflow.run(cheap_case(), store=moved_store).summary
    assert (new["run"] != reference.summary["run"], new["md"]["tasks"]) == (True, 0)
    assert new["closure"]["rates"] == reference.summary["closure"]["rates"]


def test_cells_that_were_the_default_lead_to_the_run_that_they_named(tmp_path, monkeypatch, caplog):
    case = {"fluid": {"model": "newtonian"}, "flow": {"kind": "couette", "degree": 1}}
    old = hmmflow.run(case, store=tmp_path).summary["run"]
    correct(monkeypatch, "flow")
    hmmflow.run(case, store=tmp_path, overrides={"flow.cells": [3, 3]})
    assert f"corrected since {old}" in caplog.text


def test_a_correction_of_another_stage_renames_no_run(trained, store, monkeypatch, caplog):
    correct(monkeypatch, "flow")
    assert hmmflow.train(cheap_case(), store=store).summary["run"] == trained.summary["run"]
    assert not caplog.text


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        (cheap_case(), 2 * 1000),
        (SMALL, 100 * 320 / 2),
        (
            SMALL | {"closure": {"tolerance": 0.005}, "md": SMALL["md"] | {"time_step": 0.004}},
            25000,
        ),
    ],
    ids=["plugin", "particles", "precise"],
)
def test_a_longer_relaxation_only_extends_the_trajectories(case, cost, tmp_path, client):
    def sample(store, **md):
        overrides = {f"md.{key}": value for key, value in md.items()}
        return hmmflow.sample(
            case, [0.5], store=tmp_path / store, overrides=overrides, client=client
        )

    sample("shared")
    sample("shared", relax_time=20)
    raised, fresh = sample("shared", relax_time=30), sample("fresh", relax_time=30)
    assert raised.summary["md"]["particle_steps"] == 10 * cost
    assert len(Store.open(raised.store).systems()) == 1
    np.testing.assert_array_equal(raised.series(0.5).stress, fresh.series(0.5).stress)
    assert raised.samples().shear_stress == fresh.samples().shear_stress


@pytest.mark.parametrize("sample_time", [8, 16])
def test_a_spoilt_sample_is_redone_and_a_sound_one_kept(sample_time, tmp_path, client, caplog):
    sound = hmmflow.sample(SMALL, [0, 0.5], store=tmp_path, client=client)
    expected, store = sound.series(0).stress, Store.open(tmp_path)
    stored = store.sample(store.systems()[0], REST, 0)
    sample = stored.load()
    stored.discard(sample)
    flying = {**sample.state, "momentum": sample.state["momentum"] + 1}
    stored.save(replace(sample, state=flying, series={k: 2 * v for k, v in sample.series.items()}))

    overrides = {"md.sample_time": sample_time}
    again = hmmflow.sample(SMALL, [0], store=tmp_path, overrides=overrides, client=client)
    assert "md-rate0-replica0 was redone: its net momentum has grown" in caplog.text
    np.testing.assert_array_equal(again.series(0).stress[:, : expected.sizes["time"]], expected)
    assert hmmflow.sample(SMALL, [0, 0.5], store=tmp_path).summary["md"]["tasks"] == 0


def test_samples_of_another_version_of_the_simulator_are_named(tmp_path, client, monkeypatch):
    def sample(version, time):
        monkeypatch.setattr(PythonEngine, "simulator", lambda _: f"Simulator {version}")
        overrides = {"md.sample_time": time}
        return hmmflow.sample(cheap_case(), [1], store=tmp_path, overrides=overrides, client=client)

    assert sample(1, 30).warnings == []
    (warning,) = sample(2, 40).warnings
    assert "computed by Simulator 1, and this machine has Simulator 2" in warning
    store = Store.open(tmp_path)
    sample = store.sample(store.systems()[0], Condition(1.0), 0).load()
    assert sample.simulators == ("Simulator 1", "Simulator 2")
