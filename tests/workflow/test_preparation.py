"""Fluids that are given by their pressure, as a user runs them."""

import numpy as np
import pytest

import hmmflow
from hmmflow.case.shipped import FOLDER
from hmmflow.errors import InputError
from hmmflow.store.store import Store
from hmmflow.workflow.reading.verification import verify
from tests.cases import command_json, fingerprint, write_case
from tests.cluster.running import Running
from tests.engines.lammps.models import SHAKE, dimers, needs_lammps

HEXANE = {"model": "alkane", "smiles": "CCCCCC", "temperature": 300, "pressure": 5e7}
HEXANE |= {"molecules": 48, "cutoff": 9}
SMALL = {"box": {"flow": 7, "gradient": 7, "vorticity": 7}, "replicas": 2}


def at_rest(case, store, client, **overrides):
    return hmmflow.sample(case, [0], store=store, client=client, overrides=overrides).summary


def test_beads_are_brought_to_their_pressure(tmp_path, client):
    case = {"fluid": {"model": "wca", "pressure": 2.0}, "md": SMALL}
    found = at_rest(case, tmp_path / "store", client)
    assert found["samples"][0]["pressure"] == pytest.approx(2, rel=0.01)
    # Carnahan and Starling's hard spheres, of Barker and Henderson's diameter.
    density = found["fluid"]["density"]
    packing = np.pi / 6 * density * 1.0156**3
    assert density * (1 + packing + packing**2 - packing**3) / (1 - packing) ** 3 == pytest.approx(
        2, rel=0.03
    )
    assert at_rest(case, tmp_path / "store", client)["md"]["tasks"] == 0
    assert hmmflow.load(tmp_path / "store")._run.density == density
    assert not verify(Store.open(tmp_path / "store")).problems


@pytest.mark.slow
def test_a_study_prepares_each_of_its_pressures(tmp_path, client):
    sweep = {"command": "sample", "rates": [0.5], "sweep": {"fluid.pressure": [1.0, 4.0]}}
    case = {"fluid": {"model": "wca"}, "md": SMALL, "study": sweep}
    rows = hmmflow.study(case, store=tmp_path / "store", client=client).summary["rows"]
    assert [row["pressure"] for row in rows] == pytest.approx([1, 4], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fluid", "message"),
    [
        ({"model": "lj", "temperature": 1.05, "pressure": 0.0}, r"fluid\.pressure.*boils"),
        ({"model": "wca", "temperature": 0.5, "pressure": 40.0}, r"fluid\.temperature.*freezes"),
        (HEXANE | {"pressure": None, "density": 250, "molecules": 64}, r"fluid\.density.*boils"),
    ],
)
def test_a_state_that_is_no_liquid_is_named(tmp_path, client, fluid, message):
    case = {"fluid": fluid, **({} if "smiles" in fluid else {"md": SMALL})}
    with pytest.raises(InputError, match=message):
        at_rest(case, tmp_path / "store", client)


@pytest.mark.exhaustive
@needs_lammps
def test_both_engines_find_the_same_density_for_a_lammps_model(tmp_path, client):
    keys = {
        "fluid.pressure": 1e8,
        "fluid.temperature": 130,
        "md.replicas": 1,
        "md.sample_time": 60_000,
    }
    native, lammps = (
        at_rest(FOLDER / "argon.toml", tmp_path / name, client, **keys, **{"fluid.engine": name})
        for name in ("native", "lammps")
    )
    assert lammps["fluid"]["density"] == pytest.approx(native["fluid"]["density"], rel=0.004)
    for each in (native, lammps):
        assert each["samples"][0]["pressure"] == pytest.approx(1e8, rel=0.06)


@pytest.mark.slow
@needs_lammps
def test_constrained_molecules_are_brought_to_a_pressure(tmp_path, client):
    given = dimers(SHAKE)
    fluid = {"model": "lammps", "units": "lj", "temperature": 1, "pressure": 6.0}
    fluid |= {"data": given.data, "force_field": given.force_field}
    md = {"replicas": 1, "block_time": 0.5, "relax_time": 2, "sample_time": 30}
    found = at_rest({"fluid": fluid, "md": md}, tmp_path / "store", client)
    assert found["md"]["engine"] == "lammps" and "fix hold" in found["fluid"]["notes"][0]
    assert found["fluid"]["density"] > 0.78  # from 0.7
    assert found["samples"][0]["pressure"] == pytest.approx(6, rel=0.04)


@pytest.mark.slow
def test_an_alkane_flows_to_the_same_bits_whatever_its_workers_and_kills(tmp_path):
    case = {
        "fluid": HEXANE,
        "md": {"replicas": 2, "checkpoint_interval": 0.1},
        "closure": {"tolerance": 0.3, "green_kubo": False},
        "flow": {"kind": "poiseuille", "size": 1e-8, "body_force": 4e15, "cells": [1, 4]},
    }
    file, store = write_case(tmp_path / "case.toml", case), tmp_path / "killed"
    calm = command_json("run", file, "--store", tmp_path / "calm", "--set", "cluster.workers=1")
    assert calm["md"]["engine"] == "native"
    for stage in ("preparation", "rate"):
        with Running("run", file, "--store", store) as run:
            run.until(lambda stage=stage: any(store.glob(f"samples/*/{stage}*/0*")))
            run.kill_group()
    assert command_json("resume", store)["run"] == calm["run"]
    assert fingerprint(hmmflow.load(store)) == fingerprint(hmmflow.load(tmp_path / "calm"))
    assert "too low a viscosity" in hmmflow.load(store).report(tmp_path / "page.html").read_text(
        "utf-8"
    )
