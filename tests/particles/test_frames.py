"""Frames change no trajectory, survive a kill, and are looked after like the samples."""

import logging
import shutil
import subprocess
import time
from dataclasses import replace

import pytest

import hmmflow
from hmmflow.conditions import Condition
from hmmflow.errors import InputError, StoreError
from hmmflow.maintenance.repair import repair
from hmmflow.store.store import Store
from hmmflow.workflow.reading.particles import StoredParticles
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.sampling.sampler import Sampler
from tests.cases import HMMFLOW, cheap_case, write_case
from tests.dumbbell_engine import case
from tests.maintenance.stores import (
    another_processor,
    listing,
    merge,
    pack,
    problems,
    prune,
    states_at_each_step,
)

FRAMED = {"frame_interval": 1.4, "checkpoint_interval": 0, "replicas": 1}


def frames(store, run=None):
    stored = StoredParticles.at(hmmflow.load(store, run=run)._run, 1)
    found = stored.frames(0, stored.kept_blocks(0))
    return {block: (x.cell.tobytes(), x.fractions.tobytes()) for block, x in found}


def bits(result):
    (sample,) = result._run.samples(Condition(1.0))
    state = {name: x.tobytes() for name, x in sample.state.items()}
    return result._run.system, sample.trajectory_hash(sample.blocks), state


def task_in(store, result):
    """The task of the result's one sample, as a worker would run it in this store."""
    job, opened = result._run.job, Store.open_or_create(store)
    job.keep_inputs(opened)
    controller = Controller(store=opened, run=opened.run(job.run_id))
    return Sampler(controller, job.system).tasks(job.first_requests()[0])[0]


def taken(task):
    found = task.frames.read(task.stored.load(), task.frame_blocks)
    return {block: (x.cell.tobytes(), x.fractions.tobytes()) for block, x in found}


def stop_after(steps):
    calls = iter(range(10**6))
    return lambda: next(calls) >= steps


def test_frames_asked_for_later_are_the_same_and_leave_the_sample_alone(
    framed, tmp_path, client, caplog
):
    plain = hmmflow.sample(case(replicas=1), [1], store=tmp_path, client=client)
    assert bits(plain) == bits(framed)
    assert list(frames(tmp_path)) == [12]
    before = listing(next(tmp_path.glob("samples/*/rate*")))
    with caplog.at_level(logging.WARNING):
        later = hmmflow.sample(case(**FRAMED), [1], store=tmp_path, client=client)
    assert "They are run again" in caplog.text
    assert later.summary["md"]["particle_steps"] == 12 * 1000
    assert listing(next(tmp_path.glob("samples/*/rate*"))) == before
    assert frames(tmp_path) == frames(framed.store)
    assert list(frames(tmp_path)) == [2, 4, 6, 8, 10, 12]
    assert frames(tmp_path)[12] == frames(tmp_path, plain.summary["run"])[12]


def test_a_longer_sample_rewrites_no_frame_and_a_wider_interval_needs_no_md(store, client):
    before = listing(next(store.glob("samples/*/frames")))
    hmmflow.sample(case(**FRAMED, sample_time=9.8), [1], store=store, client=client)
    assert before.items() < listing(next(store.glob("samples/*/frames"))).items()
    assert len(list(store.glob("samples/*/frames/*/0*"))) == len(frames(store)) == 8
    wider = hmmflow.sample(case(frame_interval=3, replicas=1), [1], store=store, client=client)
    assert (wider.summary["md"]["tasks"], list(frames(store))) == (0, [4, 8, 12])
    assert "So they are 2.8 apart, and not 3." in " ".join(wider.warnings)


def test_a_replay_that_is_stopped_goes_on_from_its_last_frame(framed, store):
    shutil.rmtree(next(store.glob("samples/*/frames")))
    task = task_in(store, framed)
    first = task(stop_after(7))
    assert (first.finished, first.progress, task.progress()) == (False, 7, 7)
    assert (task(lambda: False).steps, task.is_stored()) == (6, True)
    assert taken(task) == frames(framed.store)


@pytest.mark.slow
def test_frames_that_this_processor_cannot_repeat_are_said_to_be_missing(framed, store, client):
    shutil.rmtree(next(store.glob("runs/sample*")))
    shutil.rmtree(next(store.glob("samples/*/frames")))
    with another_processor():
        result = hmmflow.sample(case(**FRAMED, sample_time=9.8), [1], store=store, client=client)
    assert "6 of the frames could not be taken" in " ".join(result.warnings)
    assert (list(frames(store)), problems(store)) == ([14, 16], [])
    merge(framed.store, into=store)
    assert frames(framed.store).items() < frames(store, result.summary["run"]).items()


@pytest.mark.slow
def test_the_frames_of_a_trajectory_that_never_reached_its_checkpoint_give_way(framed, tmp_path):
    task = replace(task_in(tmp_path, framed), blocks=4)
    with another_processor():
        task(lambda: False)
    shutil.rmtree(task.stored.slot.path)
    task(lambda: False)
    assert taken(task) == {n: frames(framed.store)[n] for n in (2, 4)}


@pytest.mark.slow
def test_a_kill_at_any_write_leaves_the_same_frames_without_a_replay(framed, tmp_path):
    task = replace(task_in(tmp_path / "s", framed), blocks=4)
    copies = states_at_each_step(tmp_path / "s", tmp_path, lambda: task(stop_after(2)), 5)
    assert len(copies) > 8
    for copy in copies:
        resumed = replace(task, store=copy)
        stored = resumed.stored.listed_blocks()
        assert resumed(lambda: False).steps == 4 - stored
        assert taken(resumed) == {n: frames(framed.store)[n] for n in (2, 4)}


@pytest.mark.slow
def test_a_killed_command_resumes_to_the_same_frames(framed, tmp_path, client, monkeypatch):
    path, store = write_case(tmp_path / "c.toml", case(**FRAMED)), tmp_path / "s.zarr"
    with monkeypatch.context() as patch:
        patch.setenv("CHEAP_ENGINE_SECONDS", "0.3")
        process = subprocess.Popen([*HMMFLOW, "sample", path, "--rates", "1", "--store", store])
    deadline = time.monotonic() + 120
    while not list(store.glob("samples/*/frames/*/*4")) and time.monotonic() < deadline:
        time.sleep(0.02)
    process.kill()
    process.wait()
    assert hmmflow.resume(store, client=client).summary["md"]["tasks"] == 1
    assert frames(store) == frames(framed.store)


@pytest.mark.slow
def test_a_pack_and_a_merge_carry_the_frames(framed, tmp_path, client):
    packed, group = pack(framed.store, tmp_path / "s.zip"), tmp_path / "group"
    assert frames(packed) == frames(framed.store)
    hmmflow.sample(case(replicas=1, sample_time=14), [1], store=group, client=client)
    with pytest.raises(InputError, match="holds what the store lacks"):
        pack(group, packed)
    merge(packed, into=group)
    assert (frames(group, framed.summary["run"]), problems(group)) == (frames(framed.store), [])
    assert prune(group)["items"] == []
    removed = prune(group, framed.summary["run"])["items"]
    assert ([each["kind"] for each in removed], problems(group)) == (["run", "frames"], [])


def test_lost_frames_are_found_and_taken_again(framed, store, client):
    records = sorted(store.glob("samples/*/frames/*/0*"))
    (records[0] / "packed" / "zarr.json").unlink()
    (records[2] / "packed" / "c.0").write_bytes(b"noise")
    shutil.rmtree(records[3])
    assert len(problems(store)) == 2
    with pytest.raises(StoreError, match="`hmmflow resume` takes them again"):
        hmmflow.load(store).export(store.with_name("a.lammpstrj"))
    assert not store.with_name("a.lammpstrj").exists()
    (left,) = repair(Store.open(store))[1].problems
    assert left.problem == "2 of its frames are missing"
    assert hmmflow.resume(store, client=client).summary["md"]["particle_steps"] <= 8 * 1000
    assert (frames(store), problems(store)) == (frames(framed.store), [])


@pytest.mark.slow
def test_check_predicts_the_size_of_the_frames(tmp_path, client, brief_timing):
    settings = case({"count": 1000}, frame_interval=0.7, replicas=1)
    settings["study"] = {"sweep": {"md.seed": [1]}, "rates": [1]}
    found = hmmflow.check(settings)
    hmmflow.study(settings, store=tmp_path, client=client)
    files = (x for x in next(tmp_path.glob("samples/*/frames")).rglob("*") if x.is_file())
    assert found["frame_bytes"] == pytest.approx(sum(x.stat().st_size for x in files), rel=0.01)
    assert "keeps 12 frames" in " ".join(found["notes"])
    assert found["disk_files"] == len(list(tmp_path.rglob("*"))) + 1


def test_frames_that_cannot_be_had_are_never_passed_over(brief_timing):
    with pytest.raises(InputError, match=r"md\.frame_interval: .* does not offer its particles"):
        hmmflow.check(cheap_case(), overrides={"md.frame_interval": 1})
    assert "so it has no frame" in " ".join(hmmflow.check(case(frame_interval=1e30))["warnings"])


@pytest.mark.slow
def test_frames_change_no_bit_of_the_native_engine(tmp_path, client):
    md = {"replicas": 1, "relax_time": 2, "sample_time": 6}

    def sample(store, **more):
        settings = {"fluid": {"model": "chains", "chain_length": 5}, "md": md | more}
        return hmmflow.sample(settings, [1], store=tmp_path / store, client=client)

    assert bits(sample("a")) == bits(sample("b", frame_interval=2))
    assert "frames" not in " ".join(sample("a", frame_interval=2).warnings)
    assert frames(tmp_path / "a") == frames(tmp_path / "b")
    assert len(set(frames(tmp_path / "a").values())) == 4


@pytest.mark.slow
def test_training_keeps_frames_at_every_rate_and_gives_the_same_law(tmp_path, client):
    closure = {"tolerance": 0.08, "min_rate": 0.5, "offline_rate": 1, "green_kubo": False}
    plain, framed = (
        hmmflow.train(case(**md) | {"closure": closure}, store=tmp_path / name, client=client)
        for name, md in (("plain", {}), ("framed", {"frame_interval": 0.7}))
    )
    assert framed.curve([0.5, 1]).equals(plain.curve([0.5, 1]))
    assert framed.samples().blocks.max() > 12  # refinement has extended a sample
    for row in framed._run.measurements:
        expected = row["replicas"] * (row["blocks"] - 2)
        assert framed.structure(row["rate"]).attrs["frames"] == expected
    assert problems(framed.store) == []
