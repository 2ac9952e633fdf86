"""A store on NFS, on Lustre, over several volumes, and seen from a container."""

import errno
import itertools
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import hmmflow
from hmmflow.conditions import Condition
from hmmflow.errors import StoreError
from hmmflow.records import Record
from hmmflow.store import claim, slot
from hmmflow.store.store import Store
from hmmflow.workflow.reading.verification import verify
from tests.cases import cheap_case, fingerprint
from tests.store import network_faults as faults
from tests.store.samples import assert_whole, sample_of


def grow_a_sample(store):
    stored = store.sample("system", Condition(0.5), 0)
    for blocks in (3, 6):
        stored.save(sample_of(blocks))
    sample = stored.load()
    assert sample.blocks == 6
    assert_whole(sample)
    return stored


@pytest.mark.parametrize("stride", [9, pytest.param(1, marks=pytest.mark.slow)])
def test_a_stale_handle_at_any_call_goes_unnoticed(tmp_path, stride):
    for failing in itertools.count(step=stride):
        store, calls = Store.open_or_create(tmp_path / str(failing)), itertools.count()
        with faults.stale_handles(store.path, lambda c=calls, n=failing: next(c) == n):
            stored = grow_a_sample(store)
        assert stored.slot.generations() == [6]
        if next(calls) <= failing:
            break
    assert failing > 60


def test_faults_that_come_more_often_than_a_record_has_files_are_outlasted(store):
    calls = itertools.count()
    with faults.stale_handles(store.path, lambda: next(calls) % 8 == 7):
        assert grow_a_sample(store).slot.generations() == [6]


@pytest.mark.parametrize("number", [errno.ENOENT, errno.EEXIST, errno.ESTALE])
def test_a_retransmitted_rename_counts_as_done_and_keeps_the_claim(store, number):
    with faults.retransmitted_renames(number=number), claim.claimed(store.run("run-a")) as held:
        assert grow_a_sample(store).slot.generations() == [6]
        assert not held.is_lost()


def test_samples_on_another_volume_are_written_whole(store):
    memory = Path("/dev/shm")
    if not os.access(memory, os.W_OK) or memory.stat().st_dev == store.path.stat().st_dev:
        pytest.skip("no second file system here")
    with tempfile.TemporaryDirectory(dir=memory) as elsewhere:
        (store.path / "samples").symlink_to(shutil.move(store.path / "samples", elsewhere))
        stored = grow_a_sample(store)
        assert sorted(path.name for path in stored.slot.path.iterdir()) == ["00000006", "zarr.json"]
        assert verify(store).problems == []


def test_a_listing_that_lags_loses_none_of_ones_own_records(store):
    ledger = store.run("run-a")["ledger"]
    with faults.cached_listings(60):
        grow_a_sample(store)
        for number in range(4):
            ledger.save(Record({"round": number}))
            assert ledger.latest().attributes["round"] == number
    assert ledger.generations() == [4]


def test_a_checkpoint_that_another_node_replaced_is_waited_for(store, monkeypatch):
    stored = store.sample("system", Condition(0.5), 0)
    stored.save(sample_of(3))
    with faults.cached_listings(0.5):
        assert stored.listed_blocks() == 3
        stored.save(sample_of(6))
        monkeypatch.setattr(slot, "_expected", {})  # as on a node that did not write it
        assert stored.listed_blocks() == 3
        assert stored.load().blocks == 6


@pytest.mark.slow
def test_a_run_under_all_of_these_at_once_keeps_its_bits(tmp_path, client, reference):
    luck = random.Random(0)
    with (
        faults.no_renames_between_folders(),
        faults.retransmitted_renames(lambda: luck.random() < 0.2),
        faults.cached_listings(1),
        faults.stale_handles(tmp_path, lambda: luck.random() < 0.01),
    ):
        result = hmmflow.run(cheap_case(), store=tmp_path / "s.zarr", client=client)
    assert fingerprint(result) == fingerprint(reference)
    assert verify(Store.open(tmp_path / "s.zarr")).problems == []


HOLDER = """
import sys, time
from hmmflow.store import claim
from hmmflow.store.store import Store

store = Store.open(sys.argv[1])
run = store.run("run-a")

def write(staged):
    staged.write_text("under way")
    print(staged, flush=True)
    for _ in range(600):
        run.write_progress({"heartbeat": time.time()})
        time.sleep(0.05)

with claim.claimed(run):
    store.disk._with_staged_path(run.path, write)
"""


def test_a_controller_in_another_pid_namespace_keeps_its_run_and_its_files(store):
    container = ["unshare", "--map-root-user", "--pid", "--kill-child", "--mount-proc"]
    if not shutil.which("unshare") or subprocess.run([*container, "true"]).returncode:
        pytest.skip("cannot make a PID namespace here")
    # A process id that is free outside, as the holder's is in a container that has run for long.
    number = 'echo 32000 > /proc/sys/kernel/ns_last_pid; "$@"; exit'
    command = [*container, "sh", "-c", number, "sh", sys.executable, "-c", HOLDER, store.path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as holder:
        try:
            staged = Path(holder.stdout.readline().strip())
            store.prepare_for_writing()
            run = store.run("run-a")
            assert staged.exists()
            assert claim.is_active(run)
            with pytest.raises(StoreError, match="another controller"), claim.claimed(run):
                pass
        finally:
            holder.kill()
