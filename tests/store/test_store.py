import json
import socket
import subprocess
import sys
import threading
import time

import pytest

from hmmflow.errors import InputError, StoreError
from hmmflow.records import Record
from hmmflow.store import claim
from hmmflow.store.store import Store


def listing(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("thesis.tex", "years of work", "not a hmmflow store"),
        ("zarr.json", {"zarr_format": 3, "attributes": {}}, "not a hmmflow store"),
        (".zgroup", {"zarr_format": 2}, "not a hmmflow store"),
        ("zarr.json", {"attributes": {"hmmflow_format": 99}}, "version 99.*Upgrade"),
    ],
)
def test_foreign_folders_and_newer_stores_are_left_alone(tmp_path, name, content, message):
    (tmp_path / name).write_text(json.dumps(content))
    before = listing(tmp_path)
    with pytest.raises(InputError, match=message):
        Store.open_or_create(tmp_path)
    assert listing(tmp_path) == before


def test_a_second_controller_is_refused_until_the_first_ends(store):
    run = store.run("run-a")
    with claim.claimed(run):
        with pytest.raises(StoreError, match="another controller"), claim.claimed(run):
            pass
        with claim.claimed(store.run("run-b")):
            assert claim.is_active(run)
    assert not claim.is_active(run)
    with claim.claimed(run) as second:
        assert not second.is_lost()


def test_a_killed_controller_does_not_block(store):
    script = (
        "import os, sys; from hmmflow.store.store import Store; from hmmflow.store import claim\n"
        "with claim.claimed(Store.open(sys.argv[1]).run('run-a')): os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script, store.path]).returncode == -9
    run = store.run("run-a")
    assert not run.attributes("claim").get("released")
    with claim.claimed(run):
        assert claim.is_active(run)


def test_a_controller_on_another_node_counts_while_its_heart_beats(store, monkeypatch):
    monkeypatch.setattr(claim, "HEARTBEAT_SECONDS", 0.1)
    monkeypatch.setattr(claim, "LEASE_SECONDS", 2.0)
    run, dead = store.run("run-a"), threading.Event()
    holder = {"host": f"not-{socket.gethostname()}", "pid": 1, "claimed": time.time()}
    run["claim"].save(Record(holder))

    def beat():
        while not dead.wait(0.05):
            run.write_progress({"heartbeat": time.time()})

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        with pytest.raises(StoreError, match=holder["host"]), claim.claimed(run):
            pass
    finally:
        dead.set()
        heart.join()
    with claim.claimed(run):
        assert claim.Claim(run, 1).is_lost()
