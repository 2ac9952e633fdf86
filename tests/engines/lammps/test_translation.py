"""Which models the native engine takes, and what it says of the others."""

import gzip

import numpy as np
import pytest

import hmmflow
from hmmflow.case.input_file import InputFile
from hmmflow.case.load import Draft
from hmmflow.case.shipped import FOLDER
from hmmflow.errors import InputError
from tests.engines.lammps.models import DATA, WCA, fluid, needs_lammps
from tests.engines.sampling import engine_of, lattice

BUTANE = (FOLDER / "butane.data").read_bytes()


@pytest.mark.parametrize(
    "lines",
    [
        WCA.replace("lj/cut", "lj/cut/opt"),
        WCA + "neighbor 0.3 bin\nneigh_modify every 1 delay 0 check yes\nthermo 100",
        WCA + "fix still all momentum 100 linear 1 1 1",
        WCA + "bond_style none\nimproper_style none\nkspace_style none",
    ],
)
def test_lines_that_change_no_force_leave_it_native(lines):
    assert fluid(lines, engine="auto").is_native


def test_a_pair_may_have_its_own_cutoff():
    found = fluid(WCA + "pair_coeff 1 1 1 1 1.05", engine="auto")
    assert found.backend.translation.field.cutoff == 1.05


@pytest.mark.parametrize(
    ("lines", "data", "reason"),
    [
        ("pair_style morse 2\npair_coeff * * 1 1 1", DATA, "`pair_style morse 2`"),
        (WCA + "replicate 2 2 2 bbox", DATA, "`replicate 2 2 2 bbox`"),
        (WCA + "pair_coeff 1 1 1 1 0", DATA, "`pair_coeff 1 1 1 1 0`"),
        (WCA + "neigh_modify exclude type 1 1", DATA, "exclude"),
        (WCA + "set type 1 charge 1", DATA, "`set type 1 charge 1`"),
        (WCA + "pair_style lj/cut 1.5", DATA, "`pair_style lj/cut 1.5`"),
        ("pair_style lj/cut 1.1", DATA, "without its mass or its `pair_coeff`"),
        ("pair_style lj/cut 2.5\npair_coeff * * 1 1", DATA, "under twice the cutoff"),
        (WCA, lattice((4, 4, 4), 1.1, tilt=(0, 0.5, 0)), "xy xz yz"),
        (WCA, DATA[:-40], "not in the plain form"),
    ],
)
def test_any_other_is_named_as_the_reason(lines, data, reason):
    given = fluid(lines, data, engine="auto")
    assert not given.is_native and reason in given.notes()[0]
    with pytest.raises(InputError, match=r"fluid\.engine") as refusal:
        engine_of(fluid(lines, data, engine="native"))
    assert reason in str(refusal.value)


@pytest.mark.parametrize(
    "saved",
    [
        gzip.compress,
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b" ", b"\t").rstrip(),
        lambda data: data.decode().encode("utf-16"),
        lambda data: (
            b"\xef\xbb\xbf" + data.replace(b"\nBonds\n", b"\nBonds # of C-C\n# a remark\n")
        ),
    ],
)
def test_a_data_file_is_read_however_it_was_saved(saved):
    case = Draft.read(FOLDER / "butane.toml")
    plain = case.validated().fluid
    other = case.changed({"fluid.data": InputFile("x.data", saved(BUTANE))}).validated().fluid
    assert other.is_native and other.flow_density == pytest.approx(583, rel=1e-3)
    np.testing.assert_array_equal(
        other.backend.translation.data.fractions, plain.backend.translation.data.fractions
    )


def test_without_lammps_the_error_says_why_it_is_needed(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert engine_of(fluid(engine="auto")).plan(1.0).volume == pytest.approx(4.4**3)
    with pytest.raises(InputError, match=r"not installed.*`set type 1 charge 1`"):
        engine_of(fluid(WCA + "set type 1 charge 1", engine="auto"))


@pytest.mark.slow
@needs_lammps
def test_a_store_keeps_the_engine_that_it_began_with(tmp_path, client):
    def sampled(store, **keys):
        keys = {"md.relax_time": 0, "md.sample_time": 4000, "md.replicas": 1} | keys
        return hmmflow.sample(
            FOLDER / "butane.toml", [1e12], store=tmp_path / store, overrides=keys, client=client
        ).summary

    began = sampled("old", **{"fluid.engine": "lammps"})
    again, longer = sampled("old"), sampled("old", **{"md.sample_time": 6000})
    assert [each["md"]["engine"] for each in (began, again, longer)] == ["lammps"] * 3
    assert (again["run"], again["md"]["tasks"]) == (began["run"], 0)
    assert longer["md"]["particle_steps"] == began["md"]["particle_steps"] / 2
    assert hmmflow.resume(tmp_path / "old", client=client).summary["md"]["engine"] == "lammps"
    assert sampled("new")["md"]["engine"] == "native"
