"""Upkeep of runs with memory, with heat, of a prepared fluid and of a table."""

import shutil

import pytest

import hmmflow
from hmmflow.maintenance.repair import repair
from hmmflow.store.store import Store
from tests.cases import ROOT, cheap_case, fingerprint
from tests.maintenance.stores import another_processor, merge, pack, problems, prune
from tests.state_cases import state_case
from tests.workflow.test_memory import CHANNEL, elastic_case

PREPARED = {
    "fluid": {"model": "wca", "pressure": 4.0},
    "md": {"box": {"flow": 6, "gradient": 6, "vorticity": 6}, "replicas": 2},
    "closure": {"tolerance": 0.3, "min_rate": 0.5, "offline_rate": 1.0, "green_kubo": False},
    "flow": {"kind": "couette", "cells": [1, 2], "degree": 1, "wall_velocity": 0.8},
}
CASES = {
    "memory": elastic_case(CHANNEL | {"end_time": 1, "time_step": 0.1, "output_interval": 0.5}),
    "heat": state_case(),
    "failed rate": cheap_case(blows_up_at=1.0),
    "prepared": PREPARED,
    "table": ROOT / "workflows" / "table.toml",
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=pytest.mark.exhaustive if x == "memory" else pytest.mark.slow)
        for x in CASES
    ],
)
def test_a_run_is_carried_and_repaired_with_its_bits(name, tmp_path, client):
    original = hmmflow.run(CASES[name], store=tmp_path / "s", client=client)
    merge(pack(original.store, tmp_path / "s.zip"), into=(store := tmp_path / "t"))
    assert prune(store)["items"] == []
    for part in ("law", "flow", "ledger", "result"):
        shutil.rmtree(store / "runs" / original.summary["run"] / part, ignore_errors=True)
        assert repair(Store.open(store))[1].problems == [], part
        found = hmmflow.load(store)
        assert (fingerprint(found), found._run.result) == (
            fingerprint(original),
            original._run.result,
        )


@pytest.mark.slow
def test_a_fluid_that_was_prepared_differently_keeps_its_own_samples(tmp_path, client):
    """The samples of rate 1 are at the density that the second preparation found."""
    mine = hmmflow.sample(PREPARED, [0.5], store=tmp_path / "a", client=client).summary
    with another_processor():
        theirs = hmmflow.sample(PREPARED, [1], store=tmp_path / "b", client=client).summary
    assert mine["fluid"]["density"] != theirs["fluid"]["density"]
    merge(tmp_path / "b", into=tmp_path / "a")
    for rate, expected in ((0.5, mine), (1, theirs)):
        again = hmmflow.sample(PREPARED, [rate], store=tmp_path / "a").summary
        assert (again["samples"], again["fluid"]) == (expected["samples"], expected["fluid"])
    assert len(Store.open(tmp_path / "a").systems()) == 2 and problems(tmp_path / "a") == []


@pytest.mark.slow
def test_a_study_prepares_a_fluid_once_for_its_flows(tmp_path, client):
    case = PREPARED | {"study": {"sweep": {"flow.wall_velocity": [0.8, 0.6]}}}
    study = hmmflow.study(case, store=tmp_path / "s", client=client)
    alone = hmmflow.run(PREPARED, store=tmp_path / "t", client=client)
    assert fingerprint(study.points[0]) == fingerprint(alone)
    assert study.summary["md"]["tasks"] == alone.summary["md"]["tasks"]
