"""Exported frames of real samples have the engine's own energy, and give the stored structure."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import hmmflow
from hmmflow.engines.lammps import process, reader, survey
from hmmflow.engines.lammps.frames import AtomState, restore
from hmmflow.engines.lammps.model import load
from hmmflow.errors import InputError
from hmmflow.md.schedule import Stepping
from hmmflow.md.segments import Straining
from hmmflow.md.state import Snapshot
from hmmflow.workflow.run.adoption import stored_job
from tests.compatibility.make_store import FOLDER
from tests.engines.lammps.models import needs_lammps
from tests.particles.readers import SUFFIXES, read, separations

WCA = 2 ** (1 / 6)
SHORT = {"replicas": 1, "block_time": 0.5, "relax_time": 1, "sample_time": 2, "frame_interval": 0.5}
CHAINS = {"model": "chains", "chain_length": 8}
BOX = {"flow": 7, "gradient": 6.5, "vorticity": 6}
COLLOIDS = {
    "model": "mixture",
    "density": 0.55,
    "species": [
        {"name": "colloid", "fraction": 0.02, "diameter": 2.5, "mass": 6},
        {"name": "polymer", "fraction": 0.28, "chain_length": 6},
        {"name": "solvent", "fraction": 0.7},
    ],
}
DIMER = """A dimer

2 atoms
1 bonds
3 atom types
1 bond types

0 8.8 xlo xhi
0 4.4 ylo yhi
0 4.4 zlo zhi

Masses

1 15.0 # CH3
2 1.0 # unused
3 17.0 # OH

Atoms # bond

1 1 1 2 2 2
2 1 3 5 2 2

Bonds

1 1 1 2
"""
DIMERS = """replicate 3 5 5
pair_style lj/cut 8
pair_modify shift yes mix arithmetic
pair_coeff 1 1 0.2 3.7
pair_coeff 2 2 0.2 1.0
pair_coeff 3 3 0.2 3.1
bond_style harmonic
bond_coeff 1 10 3
"""
OUTPUT = """dump d all custom 100 traj.lammpstrj id type x y z
compute g all rdf 50
fix g all ave/time 10 10 100 c_g[*] file rdf.txt mode vector
"""
KCAL = 4184 / 6.02214076e23


def dimers(folder, lines="", **keys):
    (folder / "dimer.data").write_text(DIMER)
    fluid = {"model": "lammps", "units": "real", "temperature": 300, **keys}
    fluid |= {"data": str(folder / "dimer.data"), "force_field": DIMERS + lines}
    times = {"block_time": 100, "relax_time": 200, "sample_time": 200, "frame_interval": 100}
    return {"fluid": fluid, "md": {"replicas": 1, **times}, "closure": {"offline_rate": 1e11}}


def lennard_jones(distances, sigma, cutoff):
    def energy(r):
        return 4 * ((sigma / r) ** 12 - (sigma / r) ** 6)

    return ((energy(distances) - energy(cutoff)) * (distances < cutoff)).sum() / 2


def bond_lengths(frame, bonds):
    """Without any nearest image, so a molecule that is not whole has a far too long bond."""
    return np.linalg.norm(np.diff(frame.positions[bonds], axis=1)[:, 0], axis=1)


def written_bonds(path):
    rows = path.read_text().partition("Bonds\n")[2].split()
    return np.array(rows, int).reshape(-1, 4)[:, 2:] - 1


def last_state(result):
    return result._run.samples(next(iter(result._run.rows)))[0].state


def native_energy(result):
    """The engine's potential energy in the last state, from one step that is too short to move."""
    from hmmflow.md.trajectory import integrate

    state, system = last_state(result), stored_job(result._run.folder).system.engine.system
    flow = Straining(np.zeros((3, 3)), state["edges"]) if "edges" in state else 0.0
    begin = Snapshot(*(state[name] for name in Snapshot._fields))
    stepping = Stepping(time_step=1e-12, steps=1)
    found = integrate(system, begin, flow, stepping, np.random.default_rng(0))
    kinetic = np.square(begin.momentum).sum() / 2
    return system.units.energy * (found.energy * system.particles - kinetic)


def exports(result, folder):
    return {suffix: read(result.export(folder / f"a{suffix}")) for suffix in SUFFIXES}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fluid", "box", "deformation"),
    [
        (CHAINS, BOX, "shear"),
        (CHAINS | {"dimension": 2}, {"flow": 14, "gradient": 12}, "shear"),
        (CHAINS, dict.fromkeys(BOX, 7), "planar"),
        (CHAINS, dict.fromkeys(BOX, 7), "uniaxial"),
        (COLLOIDS, dict.fromkeys(BOX, 8), "shear"),
    ],
    ids=["chains", "plane", "planar", "uniaxial", "mixture"],
)
def test_exported_beads_have_the_engines_energy(tmp_path, client, fluid, box, deformation):
    case = {"fluid": fluid, "md": SHORT | {"box": box}}
    result = hmmflow.sample(
        case, [0.137], deformation=deformation, store=tmp_path / "s", client=client
    )
    found, expected = exports(result, tmp_path), native_energy(result)
    bonds = written_bonds(tmp_path / "a.data")
    sizes = np.array([each.get("diameter", 1) for each in fluid.get("species", [{}])])
    for suffix, frames in found.items():
        frame = frames[-1]
        assert abs(frame.cell[1, 0]) > 0.5
        sigma = (sizes[frame.types] + sizes[frame.types, None]) / 2
        pairs = lennard_jones(separations(frame, len(box)), sigma, WCA * sigma)
        fene = -15 * 1.5**2 * np.log(1 - (bond_lengths(frame, bonds) / 1.5) ** 2).sum()
        assert pairs + fene == pytest.approx(expected, rel=2e-6), suffix


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Reader has no dt")
def test_the_structure_is_that_of_the_exported_frames(tmp_path, client):
    from MDAnalysis.analysis.rdf import InterRDF

    from tests.particles.readers import universe

    case = {"fluid": COLLOIDS, "md": SHORT | {"box": dict.fromkeys(BOX, 8), "sample_time": 4}}
    result = hmmflow.sample(case, [0.137], store=tmp_path / "s", client=client)
    found, frames = result.structure(0.137), exports(result, tmp_path)[".lammpstrj"][2:]
    assert found.attrs["frames"] == len(frames) == 8
    whole = universe(tmp_path / "a.lammpstrj")
    reach, groups = found.r[-1].item() + found.r[0].item(), whole.atoms.split("residue")
    for values, first, second, own in (
        (found.pair_distribution, "all", "all", (1, 1)),
        (found.partial_pair_distribution.loc["colloid", "solvent"], "type 1", "type 3", None),
    ):
        pair = map(whole.select_atoms, (first, second))
        theirs = InterRDF(*pair, len(found.r), (0, reach), exclusion_block=own).run(start=2)
        # MDAnalysis has single precision, so a pair at the edge of a bin may fall into the next.
        one_pair = theirs.results.rdf / np.maximum(theirs.results.count, 1)
        assert (np.abs(values - theirs.results.rdf) <= 4.01 * one_pair + 1e-5).all()

    direct = []
    for frame in frames:
        kx, ky = np.meshgrid(found.kx, found.ky, indexing="ij")
        shift, step = kx * frame.cell[1, 0] / frame.cell[1, 1], 2 * np.pi / frame.cell[1, 1]
        waves = np.stack([kx, ky - shift + step * np.rint(shift / step)], axis=-1)
        direct.append(abs(np.exp(1j * waves @ frame.positions[:, :2].T).sum(axis=-1)) ** 2)
    direct = np.where((kx == 0) & (ky == 0), np.nan, np.mean(direct, axis=0) / len(whole.atoms))
    assert found.structure_factor.values == pytest.approx(direct, abs=1e-7, nan_ok=True)

    chains, squares = [each for each in groups if len(each) > 1], []
    for frame in frames:
        whole.atoms.positions = frame.positions
        ends = (each.positions[-1] - each.positions[0] for each in chains)
        squares += [(x.radius_of_gyration() ** 2, y @ y) for x, y in zip(chains, ends, strict=True)]
    own = [found.radius_of_gyration.item(), found.end_to_end_distance.item()]
    assert own == pytest.approx(np.sqrt(np.mean(squares, axis=0)), rel=1e-6)


def dimer_energy(frame, bonds):
    apart, sizes = separations(frame), np.where(frame.masses < 16, 3.7, 3.1)
    apart[tuple(bonds.T)] = apart[tuple(bonds.T[::-1])] = np.inf
    pairs = 0.2 * lennard_jones(apart, (sizes + sizes[:, None]) / 2, 8)
    return pairs + 10 * np.square(bond_lengths(frame, bonds) - 3).sum()


def energy_of_state(lammps, model, state):
    load(lammps, model, 1)
    restore(lammps, AtomState(**state), 0.0)
    lammps.command("run 0")
    return lammps.get_thermo("pe")


def energy_of_data_file(lammps):
    lines = ["units real", "atom_style molecular", "read_data a.data", *DIMERS.splitlines()[1:]]
    lammps.commands_list([*lines, "run 0"])
    return lammps.get_thermo("pe")


def as_an_earlier_release(result, monkeypatch):
    """The run with samples that have no view, to be read by a process that cannot start LAMMPS."""
    run = result._run
    stored = run.store.sample(run.system, next(iter(run.rows)), 0)
    sample = stored.load()
    stored.discard(sample)
    stored.save(replace(sample, view={}))
    for module in (reader, survey):
        monkeypatch.setattr(module, "call", lambda *_: pytest.fail("reading has run LAMMPS"))
    return hmmflow.load(result.store)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["native", pytest.param("lammps", marks=needs_lammps)])
def test_exported_molecules_have_the_engines_energy(tmp_path, client, engine, monkeypatch):
    result = hmmflow.sample(
        dimers(tmp_path, engine=engine), [5e11], store=tmp_path / "s", client=client
    )
    found, bonds = exports(result, tmp_path), written_bonds(tmp_path / "a.data")
    if engine == "native":
        expected = native_energy(result) / KCAL
    else:
        model = result._run.job.case.fluid.lammps_model
        expected = process.call(model.files, energy_of_state, model, last_state(result))
    for suffix, frames in found.items():
        assert dimer_energy(frames[-1], bonds) == pytest.approx(expected, abs=1e-3), suffix
        assert frames[-1].masses == pytest.approx([15, 17] * 75)
    text = (tmp_path / "a.data").read_text()
    assert "3 17 # OH" in text
    assert result.structure(5e11).species.values.tolist() == ["CH3", "OH"]
    dump = (tmp_path / "a.lammpstrj").read_text()
    assert [row.split()[-1] for row in dump.splitlines()[9:11]] == ["1.85", "1.55"]
    if engine == "lammps":
        in_lammps = process.call([("a.data", text.encode())], energy_of_data_file)
        assert in_lammps == pytest.approx(dimer_energy(found[".data"][0], bonds), abs=1e-6)
    earlier = as_an_earlier_release(result, monkeypatch)
    assert earlier.export(tmp_path / "b.lammpstrj").read_text() == dump


@pytest.mark.slow
@needs_lammps
def test_an_earlier_releases_model_is_read_from_its_files_or_refused(tmp_path, client, monkeypatch):
    def sample(name, lines):
        case = dimers(tmp_path, lines, engine="lammps")
        del case["md"]["frame_interval"]
        return hmmflow.sample(case, [5e11], store=tmp_path / name, client=client)

    plain = sample("plain", "variable k equal 10\nbond_coeff 1 $k 3\nmass 3 18\n")
    changed = sample("changed", "set atom 1 type 3\n")
    expected = read(plain.export(tmp_path / "a.data"))[0]
    assert read(changed.export(tmp_path / "b.data"))[0].masses[0] == pytest.approx(17)
    earlier = as_an_earlier_release(plain, monkeypatch).export(tmp_path / "c.data")
    for part, own in zip(read(earlier)[0], expected, strict=True):
        assert part == pytest.approx(own, abs=1e-7)
    assert written_bonds(earlier).tolist() == np.arange(150).reshape(-1, 2).tolist()
    with pytest.raises(InputError, match="did not record what their particles are"):
        as_an_earlier_release(changed, monkeypatch).export(tmp_path / "d.data")


def test_a_store_of_release_0_1_gives_its_last_state(tmp_path):
    store = shutil.copytree(FOLDER / "format-1", tmp_path / "old.zarr")
    result = hmmflow.load(store, run="run-f4d")
    (frame,) = read(result.export(tmp_path / "a.lammpstrj", replica=1))
    assert [len(frame.positions), *frame.cell.diagonal()] == pytest.approx([51, 8, 8, 1])
    assert 0.85 < separations(frame, 2).min() < WCA  # a wrong tilt would make some overlap
    found = result.structure(0.5)
    assert found.attrs["frames"] == 2
    assert found.r[found.pair_distribution.argmax("r")] == pytest.approx(1.07, abs=0.1)


@pytest.mark.slow
@needs_lammps
def test_output_commands_keep_the_native_engine_and_stored_lammps_samples(tmp_path, client):
    def sample(store, **keys):
        case = dimers(tmp_path, OUTPUT, **keys)
        return hmmflow.sample(case, [5e11], store=tmp_path / store, client=client).summary

    fresh = sample("new")
    assert fresh["md"]["engine"] == "native"
    (warning,) = [each for each in fresh["warnings"] if "is not kept" in each]
    assert all(x in warning for x in ("`dump d", "`fix g", "md.frame_interval", "structure"))
    sample("old", engine="lammps")
    assert [sample("old")["md"][key] for key in ("engine", "tasks")] == ["lammps", 0]
