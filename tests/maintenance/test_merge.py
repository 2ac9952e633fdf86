import shutil
import signal

import pytest

import hmmflow
from hmmflow.maintenance.merged_runs import RunMerge
from hmmflow.store.store import Store
from hmmflow.workflow.phases.training import Trainer
from tests.cases import cheap_case, fingerprint
from tests.maintenance.stores import (
    another_processor,
    listing,
    merge,
    pack,
    problems,
    prune,
    readings,
    small_case,
    states_at_each_step,
)
from tests.report.runs import cli


def tasks(result):
    return result.summary["md"]["tasks"]


def interrupted_training(case, store, client):
    """It stops after its first round."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trainer, "_refine", lambda *_: signal.default_int_handler(2, None))
        hmmflow.train(case, store=store, client=client)
    return store


def test_a_store_that_is_packed_and_merged_keeps_its_answers_and_its_md(small, tmp_path, client):
    target = tmp_path / "group.zarr"
    own = hmmflow.sample(small_case(), [0.5, 1], store=target, client=client).summary["run"]
    expected = readings(target, own)
    found = merge(packed := pack(small[0], tmp_path / "s.zip"), into=target)
    assert (found["runs"], found["samples"], found["renamed"]) == (1, 2, [])
    assert (readings(target, own), readings(target, small[1])) == (expected, small[2])
    assert tasks(hmmflow.run(small_case(), store=target)) == 0
    assert tasks(hmmflow.train(small_case(), store=target)) == 0
    before = listing(target)
    assert merge(packed, small[0], into=target)["runs"] == 0
    assert listing(target) == before


def test_a_sample_that_continues_another_replaces_it(small, store, tmp_path, client):
    longer = {"md.sample_time": 40}
    hmmflow.sample(small_case(), [0.5], store=tmp_path / "b", overrides=longer, client=client)
    for source, target, copied in ((store, tmp_path / "b", 2), (tmp_path / "b", store, 2)):
        assert merge(source, into=target)["samples"] == copied
        assert [x.name for x in target.glob("samples/*/rate0.5_replica0/0*")] == ["00000042"]
        assert readings(target, small[1]) == small[2]


def test_two_trajectories_of_one_sample_change_no_runs_answer(small, other, store, tmp_path):
    assert small[1] == other[1] and small[2]["curve"] != other[2]["curve"]
    (renamed,) = merge(pack(other[0], tmp_path / "other.zip"), into=store)["renamed"]
    assert renamed["new_run"] == f"{small[1]}-v2"
    assert merge(other[0], small[0], into=store)["runs"] == 0
    merge(store, into=(third := tmp_path / "third.zarr"))
    assert prune(store)["items"] == []
    for each in (store, third):
        assert problems(each) == []
        for run, expected in ((small[1], small[2]), (renamed["new_run"], other[2])):
            assert tasks(hmmflow.resume(each, run=run)) == 0
            assert readings(each, run) == expected
    assert hmmflow.run(small_case(), store=store).summary["flow"] == small[2]["summary"]["flow"]
    assert tasks(hmmflow.train(small_case(), store=store)) == 0


def test_a_new_case_finds_the_samples_of_either_trajectory(store, tmp_path, client):
    with another_processor():
        theirs = hmmflow.sample(small_case(), [0.5, 1, 2], store=tmp_path / "b", client=client)
    merge(tmp_path / "b", into=store)
    mine = hmmflow.sample(small_case(), [1, 2], store=store)
    assert mine.summary["samples"] == theirs.summary["samples"][1:]
    assert tasks(mine) == tasks(hmmflow.sample(small_case(), [0.25], store=store)) == 0


def test_unfinished_runs_go_on_with_their_own_trajectories(tmp_path, client):
    case, first, second = cheap_case(), tmp_path / "a", tmp_path / "b"
    interrupted_training(case, first, client)
    with another_processor():
        interrupted_training(case, second, client)
    (renamed,) = merge(first, second, into=(both := tmp_path / "both"))["renamed"]
    for source, run in ((first, renamed["run"]), (second, renamed["new_run"])):
        alone, merged = (
            hmmflow.resume(source, client=client),
            hmmflow.resume(both, run=run, client=client),
        )
        assert (fingerprint(merged), tasks(merged)) == (fingerprint(alone), tasks(alone))


def test_a_run_that_has_come_further_replaces_its_earlier_state(tmp_path, client):
    early = interrupted_training(cheap_case(), tmp_path / "early", client)
    late = hmmflow.resume(shutil.copytree(early, tmp_path / "late"), client=client)
    assert merge(early, into=late.store)["runs"] == 0
    assert merge(late.store, into=early)["renamed"] == []
    assert readings(early) == readings(late.store)


def test_a_run_that_ends_during_the_merge_keeps_its_own_answer(small, other, tmp_path, client):
    write, target = RunMerge._write, tmp_path / "s.zarr"

    def run_first(*arguments):
        if not Store.open(target).run_ids():
            shutil.copytree(small[0] / "runs", target / "runs")
        write(*arguments)

    shutil.copytree(small[0], target, ignore=shutil.ignore_patterns("runs"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RunMerge, "_write", run_first)
        (renamed,) = merge(other[0], into=target)["renamed"]
    assert (readings(target, small[1]), readings(target, renamed["new_run"])) == (
        small[2],
        other[2],
    )


def test_a_study_keeps_its_table_beside_the_same_study_of_another_processor(tmp_path, client):
    case = small_case() | {"study": {"rates": [0.5], "sweep": {"md.seed": [1, 2]}}}
    mine = hmmflow.study(case, store=tmp_path / "a", client=client).summary
    with another_processor():
        theirs = hmmflow.study(case, store=tmp_path / "b", client=client).summary
    renamed = {
        x["run"]: x["new_run"] for x in merge(tmp_path / "b", into=tmp_path / "a")["renamed"]
    }
    assert len(renamed) == 3 and merge(tmp_path / "b", into=tmp_path / "a")["runs"] == 0
    again = hmmflow.resume(tmp_path / "a", run=renamed[theirs["run"]]).summary
    assert again["rows"] == [row | {"run": renamed[row["run"]]} for row in theirs["rows"]]
    assert hmmflow.study(case, store=tmp_path / "a").summary["rows"] == mine["rows"]
    assert again["md"]["tasks"] == 0 and problems(tmp_path / "a") == []


@pytest.mark.parametrize("join", ["copy", "merge"])
def test_stores_that_began_with_different_relaxations_need_no_md(join, tmp_path, client, caplog):
    def sample(store, rates, relax_time):
        overrides = {"md.relax_time": relax_time}
        return hmmflow.sample(small_case(), rates, store=store, overrides=overrides, client=client)

    first, second = tmp_path / "a", tmp_path / "b"
    done = [sample(first, [0.5], 2), sample(first, [1], 4), sample(second, [2], 4)]
    expected = {each.summary["run"]: each.summary["samples"] for each in done}
    merge(second, into=first) if join == "merge" else shutil.copytree(
        second, first, dirs_exist_ok=True
    )
    assert len(Store.open(first).systems()) == (1 if join == "merge" else 2)
    again = [hmmflow.resume(first, run=run) for run in expected]
    again += [sample(first, [1], 4), sample(first, [2], 4)]
    assert [each.summary["samples"] for each in again] == [
        expected[x.summary["run"]] for x in again
    ]
    assert sum(map(tasks, [*again, sample(first, [2], 2), sample(first, [1], 3)])) == 0
    assert "physics has changed" not in caplog.text


@pytest.mark.parametrize("stride", [37, pytest.param(1, marks=pytest.mark.exhaustive)])
def test_a_kill_at_any_step_leaves_a_whole_store_and_the_merge_can_be_repeated(
    small, other, store, tmp_path, stride
):
    states = states_at_each_step(store, tmp_path, lambda: merge(other[0], into=store), stride)
    assert len(states) > 200 // stride
    for state in states:
        assert problems(state) == []
        merge(other[0], into=state)
        assert Store.open(state).run_ids() == [small[1], f"{small[1]}-v2"]
        assert [readings(state, run) for run in Store.open(state).run_ids()] == [small[2], other[2]]


def test_what_is_no_store_is_neither_read_nor_written(small, store, tmp_path):
    (foreign := tmp_path / "thesis").mkdir()
    (foreign / "thesis.tex").write_text("years of work")
    before = listing(tmp_path)
    for words, message in (
        ([small[0], foreign, "--into", tmp_path / "new"], "not a hmmflow store"),
        ([small[0], tmp_path / "typo", "--into", store], "no store here"),
        ([small[0], "--into", foreign], "not a hmmflow store"),
        ([small[0], "--into", tmp_path / "new.zip"], "a pack cannot be changed"),
        ([store, "--into", store / "inner"], "lies inside it"),
    ):
        done = cli("merge", *words)
        assert done.exit_code == 2 and message in done.stderr
    assert listing(tmp_path) == before
