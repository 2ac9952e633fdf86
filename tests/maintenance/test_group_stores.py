"""A store that several people use at once, some without rights, and within a quota of files."""

import json
import random
import shlex
import shutil
import subprocess
import time

import pytest

import hmmflow
from hmmflow.maintenance.repair import repair
from hmmflow.store.store import Store
from tests.cases import HMMFLOW, cheap_case, fingerprint, write_case
from tests.cluster.running import Running
from tests.maintenance.stores import (
    as_plain_user,
    merge,
    pack,
    problems,
    prune,
    readings,
    small_case,
)
from tests.report.runs import newtonian_couette


def plain_user(*words):
    command = [*as_plain_user(), *HMMFLOW, *map(str, words), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    return done.returncode, json.loads(done.stdout), done.stderr


def set_modes(folder, mode):
    subprocess.run(["chmod", "-R", mode, folder], check=True)


@pytest.mark.slow
def test_a_run_that_cannot_be_read_is_only_a_warning(small, store, tmp_path, client):
    private = hmmflow.sample(small_case(), [1], store=store, client=client).summary["run"]
    (store / "runs" / private).chmod(0)
    try:
        for words in (["status"], ["verify"], ["prune", "--yes"], ["pack"]):
            status, found, _ = plain_user(words[0], store, *words[1:])
            assert status == 0 and f"{private} cannot be read" in found["warnings"][0], words
        status, found, log = plain_user("resume", store)
        assert (status, found["flow"]) == (0, small[2]["summary"]["flow"]) and private in log
        status, found, _ = plain_user("status", store, "--run", private)
        assert status == 1 and "Ask its owner" in found["error"]
    finally:
        (store / "runs" / private).chmod(0o755)
    assert problems(store) == []


@pytest.mark.slow
def test_a_read_only_store_returns_what_is_finished(small, tmp_path, client):
    store = shutil.copytree(small[0], tmp_path / "archive" / "s.zarr")
    tables = small_case() | {"study": {"rates": [0.5], "sweep": {"md.seed": [1, 2]}}}
    rows = hmmflow.study(tables, store=store, client=client).summary["rows"]
    case, study = (
        write_case(tmp_path / "case.toml", small_case()),
        write_case(tmp_path / "study.toml", tables),
    )
    set_modes(store.parent, "a-w")
    try:
        status, found, _ = plain_user("run", case, "--store", store)
        assert (status, found["flow"]) == (0, small[2]["summary"]["flow"])
        status, found, _ = plain_user("study", study, "--store", store)
        assert (status, found["rows"]) == (0, rows)
        status, found, _ = plain_user("train", case, "--store", store)
        assert status == 1 and "cannot write: Permission denied" in found["error"]
    finally:
        set_modes(store.parent, "u+w")


@pytest.mark.slow
def test_upkeep_beside_a_live_run_changes_nothing_and_its_copies_resume(
    small, reference, tmp_path, client
):
    store, copies = shutil.copytree(small[0], tmp_path / "s.zarr"), []
    file = write_case(
        tmp_path / "case.toml", cheap_case() | {"md": {"replicas": 2, "checkpoint_interval": 0.1}}
    )
    with Running("run", file, "--store", store, CHEAP_ENGINE_SECONDS="0.02") as live:
        live.until(lambda: len(list(store.glob("samples/*/physics"))) == 2)
        while live.process.poll() is None:
            copies.append(pack(store, tmp_path / f"{len(copies)}.zip"))
            merge(store, into=tmp_path / "mirror.zarr")
            merge(copies[len(copies) // 2], into=store)
            assert not {"run", "sample", "system"} & {x["kind"] for x in prune(store)["items"]}
            assert repair(Store.open(store))[1].problems == []
        run = live.finish()["run"]
    assert len(copies) > 3 and fingerprint(hmmflow.load(store, run=run)) == fingerprint(reference)
    for number in (1, len(copies) // 2):
        merge(copies[number], into=tmp_path / f"{number}.zarr")
    for copy in tmp_path.glob("*.zarr"):
        assert fingerprint(hmmflow.resume(copy, run=run, client=client)) == fingerprint(reference)
        assert problems(copy) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["merge", "prune", "repair", "pack"])
def test_a_real_kill_in_the_midst_of_upkeep_harms_nothing(name, small, other, store, tmp_path):
    words = {
        "merge": ["merge", other[0], "--into", store],
        "prune": ["prune", store, "--run", f"{small[1]}-v2", "--yes"],
        "repair": ["verify", store, "--repair"],
        "pack": ["pack", store],
    }[name]
    if name == "prune":
        merge(other[0], into=store)
    if name == "repair":
        shutil.rmtree(next(store.glob("runs/*/flow")))
    with Running(*words) as command:
        while command.process.poll() is None and not (
            any(store.glob("_staging/*-*")) or any(tmp_path.glob(".*-*"))
        ):
            pass
        time.sleep(random.Random(name).uniform(0, 0.003))
    with Running(*words) as again:
        status = again.process.wait(120)
    assert status == 0 or (name == "prune" and Store.open(store).run_ids() == [small[1]])
    prune(store)
    assert problems(store) == [] and readings(store, small[1]) == small[2]
    assert not [*store.glob("_staging/*-*"), *tmp_path.glob(".*-*")]


QUOTA = """
set -e
mount -t tmpfs -o nr_inodes=$1 none quota
cp -r seed quota/s.zarr
{hmmflow} run case.toml --store quota/s.zarr --json >full.json || true
{hmmflow} verify quota/s.zarr --json >verified.json
i=0; while touch quota/filler$i 2>/dev/null; do i=$((i + 1)); done
{hmmflow} prune quota/s.zarr --run $2 --yes --json >pruned.json
mount -o remount,nr_inodes=10000 quota
{hmmflow} resume quota/s.zarr --json >resumed.json
cp -r quota/s.zarr s.zarr
"""


@pytest.mark.parametrize(
    "room",
    [
        pytest.param(215, marks=pytest.mark.slow),
        *(pytest.param(n, marks=pytest.mark.exhaustive) for n in (40, 75, 300)),
    ],
)
def test_a_full_quota_of_files_harms_nothing_and_prune_still_works(
    small, reference, tmp_path, room
):
    private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("cannot make a mount namespace here")
    used = len(list(shutil.copytree(small[0], tmp_path / "seed").rglob("*")))
    (tmp_path / "quota").mkdir()
    write_case(tmp_path / "case.toml", cheap_case())
    script = QUOTA.format(hmmflow=shlex.join(HMMFLOW))
    done = subprocess.run(
        [*private, "sh", "-c", script, "sh", str(used + room), small[1]],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    full, pruned = (json.loads((tmp_path / f"{x}.json").read_text()) for x in ("full", "pruned"))
    assert "full, in bytes or in files" in full["error"] and pruned["files"] > 100
    assert fingerprint(hmmflow.load(tmp_path / "s.zarr")) == fingerprint(reference)


@pytest.mark.parametrize(
    ("case", "tolerance"),
    [
        (newtonian_couette(end_time=1, output_interval=0.1, time_step=0.1), 0.05),
        (small_case() | {"study": {"rates": [0.5], "sweep": {"md.seed": [1, 2, 3]}}}, 0),
        (cheap_case(), 0.25),
    ],
    ids=["snapshots", "study", "refined"],
)
def test_check_predicts_the_files(case, tolerance, tmp_path, client, brief_timing):
    (hmmflow.study if "study" in case else hmmflow.run)(case, store=tmp_path, client=client)
    files = 1 + len(list(tmp_path.rglob("*")))
    assert hmmflow.check(case)["disk_files"] == pytest.approx(files, rel=tolerance)
