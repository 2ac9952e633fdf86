"""Reading a store runs nothing that it holds: no LAMMPS line, and no Python of the user's."""

import json
import subprocess
import sys

import pytest

import hmmflow
from hmmflow.errors import StoreError
from hmmflow.records import Record
from hmmflow.store.store import Store
from hmmflow.workflow.reading.stored import StoredRun
from tests.engines.lammps.models import ATOM, CONTROL, needs_lammps

pytestmark = needs_lammps

# In a process of its own, since this one remembers what LAMMPS has said of a model.
READER = """
import json, sys
from typer.testing import CliRunner
import hmmflow
from hmmflow.cli import app
from hmmflow.store.store import Store

store, codes = sys.argv[1], {}
for run in Store.open(store).run_ids():
    hmmflow.load(store, run=run).summary
    for words in ("status", "curve --rates 0.5", "report --to page.html", "export --to table.csv"):
        command, *flags = words.split()
        result = CliRunner().invoke(app, [command, store, "--run", run, *flags])
        codes.setdefault(f"{run.partition('-')[0]} {command}", []).append(result.exit_code)
codes["verify"] = [CliRunner().invoke(app, ["verify", store]).exit_code]
print(json.dumps(codes))
"""


def marking_case(folder):
    """A fluid at a pressure, with a variable, whose lines leave a mark whenever they run."""
    (folder / "atom.data").write_bytes(ATOM)
    mark = str(folder / "mark.txt")
    lines = "variable n equal 4\n" + CONTROL.replace("8 8 8", "$n $n $n")
    fluid = {"model": "lammps", "units": "lj", "temperature": 1, "pressure": 6.5}
    fluid |= {"data": str(folder / "atom.data"), "engine": "lammps", "accept_fixes": mark}
    return {
        "fluid": fluid | {"force_field": f'{lines}print "ran" append {mark}'},
        "md": {
            "replicas": 1,
            "time_step": 0.005,
            "block_time": 1,
            "relax_time": 2,
            "sample_time": 20,
        },
        "closure": {"tolerance": 0.4, "offline_rate": 1, "green_kubo": False},
    }


def exit_codes(store):
    """Of every command that reads, on every run. None of them may leave the mark."""
    (mark := store.parent / "mark.txt").unlink()
    words = [sys.executable, "-c", READER, str(store)]
    read = subprocess.run(words, cwd=store.parent, capture_output=True, text=True, check=True)
    assert not mark.exists()
    mark.touch()
    return json.loads(read.stdout)


@pytest.mark.exhaustive
def test_no_lammps_line_runs_whether_or_not_the_store_has_the_findings(tmp_path, client):
    case, store = marking_case(tmp_path), tmp_path / "store.zarr"
    study = case | {"study": {"command": "train", "sweep": {"closure.tolerance": [0.4]}}}
    trained = hmmflow.study(study, store=store, client=client).points[0].summary
    run = Store.open(store).run(trained["run"])
    run["result"].clear()  # as if it had been stopped
    assert StoredRun(run).density == trained["fluid"]["density"] == pytest.approx(0.8, rel=0.03)
    codes = exit_codes(store)
    assert not any(code for name in codes if name != "study curve" for code in codes[name])

    former = {key: value for key, value in run.attributes("case").items() if key != "fluid"}
    run["case"].save(Record(former))  # as releases 0.1 and 0.2 wrote it
    assert exit_codes(store) == codes
    with pytest.raises(StoreError, match="hmmflow resume"):
        _ = StoredRun(run).density
    hmmflow.resume(store, run=run.id, client=client)
    assert StoredRun(run).density == trained["fluid"]["density"]


@pytest.mark.slow
def test_no_lammps_line_runs_for_a_run_that_was_stopped_while_it_prepared(
    tmp_path, client, monkeypatch
):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("hmmflow.engines.preparation.Preparation.is_done", stop)
    with pytest.raises(KeyboardInterrupt):
        hmmflow.sample(marking_case(tmp_path), [0.5], store=tmp_path / "store.zarr", client=client)
    codes = exit_codes(tmp_path / "store.zarr")
    assert codes["sample status"] == codes["sample report"] == codes["verify"] == [0]


ENGINE = """
import numpy as np
from hmmflow import Block, Plan

open({mark!r}, "a").close()

class make_engine:
    def plan(self, rate):
        return Plan(block_time=1.0, relax_blocks=1, sample_blocks=40, particle_steps=100,
                    time_step=0.01, volume=100.0, thermal_energy=1.0)

    def start(self, rate, random):
        return {{"nothing": np.zeros(1)}}

    def advance(self, state, rate, random):
        stress = rate * (1 - np.eye(2)) + 0.01 * random.standard_normal()
        return state, Block(stress=stress, temperature=1.0)
"""


@pytest.mark.slow
def test_no_python_of_the_users_runs(tmp_path, client):
    (file := tmp_path / "engine.py").write_text(ENGINE.format(mark=str(tmp_path / "mark.txt")))
    case = {"fluid": {"model": "python", "file": str(file)}, "closure": {"green_kubo": False}}
    hmmflow.train(case, store=tmp_path / "store.zarr", client=client)
    assert not any(map(any, exit_codes(tmp_path / "store.zarr").values()))
