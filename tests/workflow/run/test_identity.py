"""What a run's result depends on, and when a stored one is returned."""

import pytest

import hmmflow
from hmmflow.case.fluids.python import PythonEngine
from tests.cases import cheap_case, fingerprint


def test_a_repeated_run_submits_no_task_even_in_a_moved_store(reference, moved_store):
    for again in (hmmflow.run(cheap_case(), store=moved_store), hmmflow.resume(moved_store)):
        assert again.summary["md"] == dict.fromkeys(reference.summary["md"], 0) | {
            "engine": "python",
            "kernel": None,
        }
        assert fingerprint(again) == fingerprint(reference)


def test_other_physics_is_never_reused(reference, moved_store, client):
    result = hmmflow.train(cheap_case(), store=moved_store, overrides={"md.seed": 2}, client=client)
    assert result.summary["md"]["tasks"] > 0
    assert result.law.viscosity(0.5) != reference.law.viscosity(0.5)


@pytest.mark.slow
def test_result_is_independent_of_what_else_the_store_holds(reference, tmp_path, client):
    longer = {"md.sample_time": 700}
    hmmflow.sample(cheap_case(), [0.3, 0.5, 1], store=tmp_path, overrides=longer, client=client)
    result = hmmflow.run(cheap_case(), store=tmp_path, client=client)
    assert fingerprint(result) == fingerprint(reference)


@pytest.mark.slow
def test_result_is_independent_of_the_worker_count(reference, tmp_path):
    result = hmmflow.run(cheap_case(), store=tmp_path, overrides={"cluster.workers": 1})
    assert fingerprint(result) == fingerprint(reference)


@pytest.mark.slow
def test_after_a_change_of_physics_resume_leaves_the_old_run_as_it_is(
    reference, moved_store, client, monkeypatch
):
    physics = PythonEngine.physics
    monkeypatch.setattr(PythonEngine, "physics", lambda *given: physics(*given) | {"version": 2})
    resumed = hmmflow.resume(moved_store, client=client)
    assert resumed.summary["run"] != reference.summary["run"]
    assert resumed.summary["md"]["tasks"] == reference.summary["md"]["tasks"]
    assert fingerprint(hmmflow.load(moved_store, run=reference.summary["run"])) == fingerprint(
        reference
    )
