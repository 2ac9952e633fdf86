"""Samples that release 0.2 began go on, to the bits that it would have reached itself.

That release runs from the repository's history, since bits depend on the processor.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

import hmmflow
from hmmflow.conditions import Condition
from hmmflow.store.store import Store
from hmmflow.workflow.run.corrections import corrected_id, split_id
from tests.cases import write_case
from tests.md.molecules.test_forces import BENT, HARMONIC, TWISTED, mixture
from tests.md.molecules.tools import SMALL_BUTANE

RELEASE = "671c237"
ALKANE = {"model": "alkane", **SMALL_BUTANE}
SCALED_PAIRS = {
    "model": "lammps",
    "units": "lj",
    "data": "mixture.data",
    "temperature": 1,
    "force_field": f"pair_style lj/cut 2.5\n{HARMONIC}{BENT}{TWISTED}special_bonds lj 0 0.3 0.5",
}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    words = ["git", "archive", RELEASE, "hmmflow"]
    found = subprocess.run(words, cwd=Path(__file__).parents[2], capture_output=True, check=False)
    if found.returncode:
        pytest.skip("this copy lacks the repository's history")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(folder, filter="data")

    def command(*words):
        done = subprocess.run(
            [sys.executable, "-m", "hmmflow", *map(str, words), "--json"],
            env=os.environ | {"PYTHONPATH": str(folder)},
            cwd=folder,
            stdout=subprocess.PIPE,
            check=True,
        )
        return json.loads(done.stdout)

    return command


def stored(path, rate):
    (system,) = (store := Store.open(path)).systems()
    sample = store.sample(system, Condition(rate), 0).load()
    return {**sample.series, **sample.state}


@pytest.mark.parametrize(
    ("fluid", "thermostat", "rate", "time"),
    [
        pytest.param(ALKANE, "isokinetic", 3e11, 4000, marks=pytest.mark.slow),
        *(
            pytest.param(*row, marks=pytest.mark.exhaustive)
            for row in [
                (ALKANE, "lowe-andersen", 3e11, 4000),
                (ALKANE, "configurational", 3e11, 4000),
                (SCALED_PAIRS, "isokinetic", 0.2, 4),
                ({"model": "lj"}, "isokinetic", 0.5, 4),
            ]
        ),
    ],
)
def test_a_store_goes_on_in_its_own_scheme(release, tmp_path, fluid, thermostat, rate, time):
    (tmp_path / "mixture.data").write_bytes(mixture(3))
    md = {"replicas": 1, "thermostat": thermostat, "relax_time": time}
    tables = {"fluid": fluid, "cluster": {"workers": 1}}
    short, long = tmp_path / "short.toml", tmp_path / "long.toml"
    write_case(short, tables | {"md": md | {"sample_time": time}})
    write_case(long, tables | {"md": md | {"sample_time": 3 * time}})
    begun, whole = tmp_path / "begun.zarr", tmp_path / "whole.zarr"
    first = release("sample", short, "--rates", rate, "--store", begun)
    expected = release("sample", long, "--rates", rate, "--store", whole)

    again = hmmflow.resume(begun).summary
    assert (again["run"], again["md"]["tasks"]) == (first["run"], 0)
    found = hmmflow.sample(long, [rate], store=begun).summary
    corrected = corrected_id(split_id(expected["run"])[0], {"samples"})
    assert (found["run"], found["md"]["tasks"]) == (corrected, 1)
    assert found["md"]["kernel"]
    np.testing.assert_equal(stored(begun, rate), stored(whole, rate))

    fresh = hmmflow.sample(long, [rate], store=tmp_path / "fresh.zarr").summary
    assert (fresh["run"] == corrected) == (fluid["model"] == "lj")
