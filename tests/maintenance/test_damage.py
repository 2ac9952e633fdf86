"""Whatever a store loses, it gives the original result or a clear error, never another number."""

import json
import random
import shutil
import signal
from contextlib import suppress
from pathlib import PurePosixPath

import pytest
import xarray

import hmmflow
from hmmflow.maintenance.repair import repair
from hmmflow.store.store import Store
from hmmflow.workflow.phases.solving import FlowRun
from hmmflow.workflow.phases.training import Trainer
from tests.cases import cheap_case
from tests.maintenance.stores import (
    another_processor,
    merge,
    problems,
    prune,
    readers,
    readings,
    small_case,
    unsteady_case,
)
from tests.report.runs import cli, newtonian_couette


@pytest.fixture(scope="module")
def unsteady(tmp_path_factory, client):
    case = unsteady_case() | {"md": {"replicas": 1}}
    result = hmmflow.run(case, store=tmp_path_factory.mktemp("unsteady"), client=client)
    return result.store, readings(result.store)


def harms(store):
    """Each file is deleted, emptied and has a bit flipped; each record and slot is deleted."""
    for path in sorted(store.rglob("*")):
        name = path.relative_to(store)
        if {"claim", "progress", "_staging"} & set(name.parts):  # no result rests on these
            continue
        if path.is_file():
            yield from ((name, harm) for harm in ("delete", "cut", "flip"))
        elif name.parts[0] != "runs" or len(name.parts) > 2:  # without its folder there is no run
            yield name, "delete"


def inflict(path, harm, luck):
    if harm == "delete":
        return shutil.rmtree(path) if path.is_dir() else path.unlink()
    content = bytearray(path.read_bytes())
    if harm == "flip":
        content[luck.randrange(len(content))] ^= 0x40
    return path.write_bytes(content if harm == "flip" else content[: len(content) // 2])


def assert_same_or_refused(store, expected):
    for name, read in readers(store).items():
        with suppress(hmmflow.HmmflowError):
            found = read()
            if name == "summary" and found["status"] == "interrupted":  # its result is lost
                assert not {"closure", "flow"} & found.keys()
            else:
                assert found == expected[name], name


@pytest.mark.parametrize(
    ("first", "stride"),
    [(0, 41), *(pytest.param(n, 4, marks=pytest.mark.slow) for n in range(4))],
)
def test_each_loss_is_named_and_never_gives_another_number(
    unsteady, tmp_path, client, first, stride
):
    original, expected = unsteady
    every = list(harms(original))
    assert len(every) > 250
    for number, (name, harm) in list(enumerate(every))[first::stride]:
        store = shutil.copytree(original, tmp_path / str(number))
        inflict(store / name, harm, random.Random(number))
        named = [PurePosixPath(each.path) for each in problems(store)]
        assert any(name.is_relative_to(x) or x.is_relative_to(name) for x in named), (name, harm)
        assert_same_or_refused(store, expected)
        is_input = name.parts[0] == "files" or "case" in name.parts
        if number % 2 and not is_input:
            repair(Store.open(store, any_root=True))
            assert not problems(store) or name.parts[0] == "samples", (name, harm)
            assert_same_or_refused(store, expected)
        try:
            hmmflow.resume(store, client=client)
        except hmmflow.HmmflowError as error:
            assert is_input or name.parts == ("zarr.json",), (name, harm, error)
            assert "case file again" in str(error) or "--repair" in str(error)
        else:
            assert readings(store) == expected, (name, harm)
        shutil.rmtree(store)


def test_an_earlier_law_from_a_copy_never_stands_in_for_the_last(tmp_path, client, monkeypatch):
    case, store = cheap_case(), tmp_path / "s.zarr"
    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "_refine", lambda *_: signal.default_int_handler(2, None))
        with pytest.raises(KeyboardInterrupt):
            hmmflow.train(case, store=store, client=client)
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    early = hmmflow.load(copy).law.viscosity(0.3)
    final = hmmflow.resume(store, client=client).law.viscosity(0.3)
    shutil.copytree(store, copy, dirs_exist_ok=True)
    assert early != final == hmmflow.load(copy).law.viscosity(0.3)
    assert {each["kind"] for each in prune(copy, yes=False)["items"]} == {"leftover"}

    first, last = sorted(copy.glob("runs/*/law/0*"))
    for loss in (last / "packed" / "c.0", last):
        broken = shutil.copytree(copy, tmp_path / loss.name)
        inflict(broken / loss.relative_to(copy), "delete", None)
        assert (broken / first.relative_to(copy)).exists() and len(problems(broken)) == 1
        with pytest.raises(hmmflow.HmmflowError, match=r"stress law of .* is damaged or missing"):
            hmmflow.load(broken).law  # noqa: B018
        resumed = hmmflow.resume(broken)
        assert (resumed.law.viscosity(0.3), resumed.summary["md"]["tasks"]) == (final, 0)
        assert problems(broken) == []


def test_repair_brings_back_all_metadata_and_what_follows_from_the_samples(small, store):
    for path in store.rglob("zarr.json"):
        is_in_record = any(part.isdecimal() for part in path.relative_to(store).parts)
        if not is_in_record or path.parent.name in ("series", "quantity"):
            path.unlink()
    for pattern in ("runs/*/law", "runs/*/flow", "runs/*/measurements", "samples/*/physics"):
        shutil.rmtree(next(store.glob(pattern)))
    assert "verify --repair" in cli("status", store).stderr
    assert cli("verify", store).exit_code == 1
    done = cli("verify", store, "--repair", "--json")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["status"], found["problems"]) == (0, "whole", [])
    assert "zarr.json" in [each["path"] for each in found["repaired"]]
    assert readings(store) == small[2]
    tree = xarray.open_datatree(store, engine="zarr", consolidated=False)
    assert len(tree.match("samples/*/rate0.5_replica*/*").leaves) == 2


def test_repair_removes_what_a_killed_refit_has_left(small, store):
    shutil.copytree(store / "runs" / small[1] / "law", store / f"runs/{small[1]}-vrebuilt/law")
    assert any(each.path.endswith("-vrebuilt/case") for each in problems(store))
    assert repair(Store.open(store))[1].problems == []
    assert Store.open(store).run_ids() == [small[1]] and readings(store) == small[2]


def test_repair_runs_no_md_and_says_what_needs_some(small, store, client):
    shutil.rmtree(next(store.glob("samples/*/rate0.5_replica1")))
    shutil.rmtree(next(store.glob("runs/*/law")))
    repaired, after = repair(Store.open(store))
    assert (repaired, len(after.problems)) == ([], 2)
    assert "needs MD: use `hmmflow resume" in after.warnings[0]
    assert hmmflow.resume(store, client=client).summary["md"]["tasks"] == 1
    assert readings(store) == small[2]


def test_another_processors_sample_does_not_stand_in_for_a_lost_one(small, store, client, caplog):
    shutil.rmtree(next(store.glob("samples/*/rate0.5_replica1")))
    with another_processor():
        resumed = hmmflow.resume(store, client=client)
    assert "has another trajectory" in caplog.text
    assert resumed.summary["closure"] == small[2]["summary"]["closure"]
    assert "another trajectory" in problems(store)[0].problem
    with pytest.raises(hmmflow.HmmflowError, match="no longer the trajectory"):
        resumed.series(0.5)

    shutil.rmtree(next(store.glob("runs/*/law")))
    for _ in range(2):
        with pytest.raises(hmmflow.HmmflowError, match=f"stored as {small[1]}-vrebuilt"):
            hmmflow.resume(store, client=client)
    assert_same_or_refused(store, small[2])
    given_up = shutil.copytree(store, store.with_name("given-up.zarr"))
    prune(given_up, small[1])
    assert hmmflow.run(small_case(), store=given_up).summary["md"]["tasks"] == 0

    merge(small[0], into=store)
    assert problems(store) == [] and readings(store, small[1]) == small[2]


def test_a_snapshot_that_an_interrupted_flow_has_lost_leaves_no_gap(tmp_path, monkeypatch):
    case = newtonian_couette(end_time=0.4, output_interval=0.1, time_step=0.1)
    whole, safe_point = hmmflow.run(case, store=tmp_path / "whole"), FlowRun._safe_point

    def stop_in_time(run):
        if run._state.flow.step == 3:
            signal.raise_signal(signal.SIGINT)
        safe_point(run)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FlowRun, "_safe_point", stop_in_time)
        hmmflow.run(case, store=(store := tmp_path / "s"))
    shutil.rmtree(next(store.glob("runs/*/snapshots/*1")))
    assert [each.path[-18:] for each in problems(store)] == ["snapshots/00000001"]
    assert hmmflow.resume(store).summary["flow"] == whole.summary["flow"]


def test_repair_makes_a_studys_lost_point_and_result_again(tmp_path, client):
    case = small_case() | {"study": {"rates": [0.5], "sweep": {"md.seed": [1, 2]}}}
    before = hmmflow.study(case, store=tmp_path, client=client).summary
    shutil.rmtree(tmp_path / "runs" / before["rows"][0]["run"])
    shutil.rmtree(tmp_path / "runs" / before["rows"][1]["run"] / "measurements")
    assert hmmflow.load(tmp_path).summary["rows"][1]["status"] == "failed"
    for _ in range(2):
        assert repair(Store.open(tmp_path))[1].problems == []
        after = hmmflow.load(tmp_path).summary
        assert (after["run"], after["status"], after["rows"]) == (
            before["run"],
            "complete",
            before["rows"],
        )
        shutil.rmtree(tmp_path / "runs" / before["run"] / "result")
