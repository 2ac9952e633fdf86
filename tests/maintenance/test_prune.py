import json
import shutil
import threading
import time

import pytest

import hmmflow
from hmmflow.store import notices
from hmmflow.store.claim import claimed
from hmmflow.store.store import Store
from tests.cases import cheap_case
from tests.maintenance.stores import (
    listing,
    problems,
    prune,
    readings,
    small_case,
    states_at_each_step,
)
from tests.maintenance.test_merge import interrupted_training
from tests.report.runs import cli


def paths(found):
    return sorted(each["path"].rpartition("/")[2] for each in found["items"])


@pytest.fixture
def sampled(store, client):
    """The id of a second run in `store`, which shares rate 0.5 with the first."""
    return hmmflow.sample(small_case(), [0.5, 1], store=store, client=client).summary["run"]


def test_a_run_takes_along_only_what_no_other_needs_and_only_with_yes(small, store, sampled):
    assert prune(store)["items"] == []
    before = listing(store)
    listed = json.loads(cli("prune", store, "--run", "sample", "--json").stdout)
    assert paths(listed) == ["rate1.0_replica0", "rate1.0_replica1", sampled]
    assert listing(store) == before
    assert "Removed 1 run, 2 samples" in cli("prune", store, "--run", sampled, "--yes").stdout
    gone = {path: x for path, x in before.items() if path not in listing(store)}
    assert (listed["files"], listed["bytes"]) == (
        len(gone),
        sum(len(x or b"") for x in gone.values()),
    )
    assert problems(store) == [] and readings(store) == small[2]
    assert {each["kind"] for each in prune(store, small[1])["items"]} == {
        "run",
        "system",
        "input file",
    }
    assert {path.name for path in store.glob("*/*")} == {"zarr.json"}


def test_a_kill_at_any_step_leaves_a_whole_store(small, store, sampled, tmp_path):
    states = states_at_each_step(store, tmp_path, lambda: prune(store, small[1]), 9)
    assert len(states) > 10
    for state in states:
        assert problems(state) == []
        assert hmmflow.resume(state, run=sampled).summary["md"]["tasks"] == 0


def test_an_unfinished_run_keeps_all_samples_of_its_fluid(tmp_path, client):
    trained = hmmflow.sample(cheap_case(), [0.375], store=tmp_path, client=client).summary["run"]
    interrupted_training(cheap_case(), tmp_path, client)
    found = prune(tmp_path, trained)
    assert paths(found) == [trained] and "is not finished: train-" in found["warnings"][0]


def test_a_run_whose_case_or_ledger_is_lost_keeps_what_it_might_need(store, sampled):
    shutil.rmtree(next(store.glob("runs/run-*/ledger")))
    assert paths(prune(store, sampled, yes=False)) == [sampled]
    shutil.rmtree(next(store.glob("runs/run-*/case")))
    found = prune(store, sampled, yes=False)
    assert paths(found) == [sampled] and "cannot be told" in found["warnings"][0]


def test_a_study_needs_its_points_and_takes_along_those_that_are_only_its_own(tmp_path, client):
    def study(*seeds):
        case = small_case() | {"study": {"rates": [0.5], "sweep": {"md.seed": list(seeds)}}}
        return hmmflow.study(case, store=tmp_path, client=client).summary

    overrides = {"md.seed": 1}
    hmmflow.sample(small_case(), [0.5], store=tmp_path, overrides=overrides, client=client)
    first, second = study(1, 2, 3), study(3, 4)
    with pytest.raises(hmmflow.InputError, match=f"is a point of {first['run']}"):
        prune(tmp_path, first["rows"][1]["run"])
    removed = [x["path"] for x in prune(tmp_path, first["run"])["items"] if x["kind"] == "run"]
    assert removed == [f"runs/{first['run']}", f"runs/{first['rows'][1]['run']}"]
    assert problems(tmp_path) == [] and study(3, 4)["rows"] == second["rows"]


def test_a_live_run_is_not_removed_and_one_that_is_starting_keeps_everything(small, store, sampled):
    opened = Store.open(store)
    with claimed(opened.run(sampled)), pytest.raises(hmmflow.InputError, match="Stop it first"):
        prune(store, sampled)
    with claimed(opened.run("train-0123")):
        assert paths(prune(store, sampled)) == [sampled]
    assert paths(prune(store)) == ["rate1.0_replica0", "rate1.0_replica1", "train-0123"]


def test_a_run_that_starts_during_a_prune_waits_for_it(store):
    started = threading.Thread(target=hmmflow.train, args=(small_case(),), kwargs={"store": store})
    with notices.pruning(Store.open(store).disk):
        started.start()
        time.sleep(0.6)
        assert not list(store.glob("runs/train-*"))
    started.join()
    assert hmmflow.load(store).summary["run"].startswith("train")
