"""A user's engine offers its particles and its observables, which are read without running it."""

from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import hmmflow
from hmmflow.cli import app
from hmmflow.engines.plugin import PluginEngine
from hmmflow.errors import InputError, SampleError
from tests import dumbbell_engine
from tests.dumbbell_engine import Dumbbells, case, conformation
from tests.particles.readers import SUFFIXES, read, universe

SOURCE = Path(dumbbell_engine.__file__).read_text("utf-8")


def edited(old, new):
    assert old in SOURCE
    return PluginEngine("mine.py", SOURCE.replace(old, new), "Dumbbells", {})


@pytest.fixture(scope="module")
def many(tmp_path_factory, client):
    settings = case({"count": 60}, frame_interval=0.7, sample_time=28)
    return hmmflow.sample(settings, [1], store=tmp_path_factory.mktemp("many"), client=client)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_export_has_the_engines_own_particles_and_lattice(framed, tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(PluginEngine, "_find_factory", lambda _: pytest.fail("it ran the engine"))
    found = read(hmmflow.load(framed.store).export(tmp_path / f"a{suffix}"))
    assert len(found) == (1 if suffix == ".data" else 6)
    positions, cell = Dumbbells().positions(framed._run.samples(framed._run.condition(1))[0].state)
    last = found[-1]
    assert last.cell == pytest.approx(np.array([[24, 0, 0], [-12, 10, 0], [0, 0, 9]]), abs=1e-5)
    lattice = (last.positions - last.positions[0] - positions + positions[0]) @ np.linalg.inv(cell)
    assert lattice == pytest.approx(np.rint(lattice), abs=1e-5)
    springs = [each[1:40:2] - each[:40:2] for each in (last.positions, positions)]
    assert springs[0] == pytest.approx(springs[1], abs=1e-5)
    assert last.masses == pytest.approx([2] * 40 + [1] * 10)
    assert last.types.tolist() == [0] * 40 + [1] * 10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Reader has no dt")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_mdanalysis_reads_each_format(framed, tmp_path, suffix):
    found = universe(path := framed.export(tmp_path / f"a{suffix}"))
    assert (len(found.atoms), len(found.trajectory)) == (50, len(read(path)))
    if suffix in (".data", ".gsd"):
        assert found.bonds.indices.tolist() == np.arange(40).reshape(-1, 2).tolist()
        assert found.atoms.masses.sum() == 90
    if suffix in (".data", ".lammpstrj"):
        angle = np.degrees(np.arctan2(10, -12))
        expected = [24, np.hypot(10, 12), 9, 90, 90, angle]
        assert found.trajectory[-1].dimensions == pytest.approx(expected, rel=1e-5)


def test_dumbbells_have_their_exact_conformation_within_the_errors(many):
    found, exact = many.structure(1).squeeze("molecule"), conformation(1)
    assert (found.molecule.item(), found.attrs["frames"]) == ("2 × bead", 80)
    for name, expected in (
        ("gyration_tensor", exact / 4),
        ("radius_of_gyration", np.sqrt(exact.trace()) / 2),
        ("end_to_end_distance", np.sqrt(exact.trace())),
        ("alignment_angle", 22.5),
    ):
        assert (abs(found[name] - expected) < 3.5 * found[f"{name}_error"]).all(), name
    # Squares of a process with a correlation of 0.5 between frames have one of 0.25.
    variances = (np.outer(exact.diagonal(), exact.diagonal()) + exact**2) / (16 * 60 * 80)
    ratios = found.gyration_tensor_error.values / np.sqrt(variances * 1.25 / 0.75)
    assert ratios.mean() == pytest.approx(1, rel=0.3)  # each has a scatter of a quarter
    # The solvent is an ideal gas.
    own = found.sel(species="solvent", other_species="bead")
    for name in ("partial_pair_distribution", "partial_structure_factor"):
        values, errors = (own[each].values.ravel()[30:] for each in (name, f"{name}_error"))
        assert 0.8 < np.sqrt(np.nanmean(((values - 1) / errors) ** 2)) < 1.4, name


def test_an_observable_is_stored_and_averaged(many):
    found, series = many.observables().sel(rate=1), many.series(1)
    assert found.stretch == pytest.approx(series.observable_stretch[:, 2:].mean().item())
    assert abs(found.stretch - conformation(1).trace()) < 3.5 * found.stretch_error < 0.12


@pytest.mark.slow
def test_a_page_shows_both_and_names_stay_text(tmp_path, client):
    settings = case({"names": ["<b>$\\x{$", 'a "b"\nc']}, replicas=1)
    result = hmmflow.sample(settings, [0.5, 1], store=tmp_path / "s", client=client)
    page = result.report(tmp_path / "page.html").read_text("utf-8")
    sections = page[page.index('id="structure"') : page.index('id="costs"')]
    assert sections.count("<img") == 3
    assert ">stretch<" in sections and "2 × &lt;b&gt;" in sections and "<b>" not in page
    for suffix in SUFFIXES:
        assert len(read(result.export(tmp_path / f"a{suffix}", rate=0.5))[0].positions) == 50


def test_a_band_gets_a_warning(many, tmp_path, client):
    banded = hmmflow.sample(case({"has_band": True}), [-1], store=tmp_path, client=client)
    assert "the sample has shear bands" in " ".join(banded.warnings)
    assert many.warnings == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--to a.gsd --rate 2", "--rate: the run has no sample at rate 2. Choose one of 1."),
        ("--to a.gsd --rate nan", "--rate: the run has no sample at rate nan"),
        ("--to a.gsd --replica -1", "--replica: there is no replica -1"),
        ("--to a.gsd --deformation planar", "--deformation: the run has no sample in planar"),
        ("--to a.xyz --table law", "--table: a .xyz file holds particles"),
        ("--to a.csv --rate 1", "--rate: it chooses particles"),
    ],
)
def test_a_bad_export_gets_one_error(framed, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(app, ["export", str(framed.store), *arguments.split()])
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in " ".join(done.stderr.split())


def test_a_run_without_particles_says_why(reference, tmp_path):
    with pytest.raises(InputError, match="--rate: the run has samples at several rates"):
        reference.export(tmp_path / "a.xyz")
    with pytest.raises(InputError, match="does not offer its particles"):
        reference.structure(0.5)
    assert not reference.observables()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("species=species,", "species=species + 1,", "`species` that are not"),
        ("names=self.names", "names='ab'", "`names` that are not"),
        ("diameters=0.8", "diameters=[1, 2]", "`diameters` that are not"),
        (".reshape(-1, 2),", ".reshape(-1, 2) + 11,", "`bonds` that are not"),
        ("return Particles(", "return dict(", "returned a dict, not Particles"),
        ("[2 * self.count, self.solvent]", "[1 / 0]", r"ZeroDivisionError.*\(line \d+\)"),
        ("centres[self.count :]]), cell", "centres]), cell", r"shape \(50, 2\) or \(50, 3\)"),
        ("centres[self.count :]]), cell", "centres[20:]]), EDGES", "as the rows of"),
        ("centres[self.count :]]), cell", "centres[20:]]), 0 * cell", "has no volume"),
        ('{"stretch":', '{"a b":', "has the name 'a b'"),
        (".sum(axis=1).mean()}", "}", "must be one finite number"),
    ],
)
def test_an_engines_mistake_is_named(old, new, message):
    engine, random = edited(old, new), np.random.default_rng(0)
    with pytest.raises((InputError, SampleError), match=message):
        engine.particles()
        engine.frame(engine.advance(engine.start(1, random), 1, random)[0])


@pytest.mark.slow
def test_observables_must_be_the_same_in_every_block(tmp_path, client):
    name = '{"late" if state["strain"] > 2 else "early":'
    (path := tmp_path / "mine.py").write_text(SOURCE.replace('{"stretch":', name), "utf-8")
    overrides = {"fluid.file": str(path), "md.replicas": 1}
    with pytest.raises(SampleError, match="has `early` in only some blocks"):
        hmmflow.sample(case(), [1], store=tmp_path / "s", client=client, overrides=overrides)


def test_the_structure_gains_twins_in_si(framed, store, client):
    units = {"diameter": 2e-6, "temperature": 300, "solvent_viscosity": 1e-3}
    settings = case(frame_interval=1.4, replicas=1) | {"units": units}
    found = hmmflow.sample(settings, [1], store=store, client=client).structure(1)
    plain = framed.structure(1)
    assert found.pair_distribution.values == pytest.approx(plain.pair_distribution.values)
    for name, power in (("r", 1), ("kx", -1), ("end_to_end_distance", 1), ("gyration_tensor", 2)):
        assert found[f"{name}_si"].values / 2e-6**power == pytest.approx(plain[name].values)
    error = found.radius_of_gyration_si_error.item()
    assert error / 2e-6 == pytest.approx(plain.radius_of_gyration_error.item())
    assert (found.ky_si.units, found.peclet.item()) == ("1/m", pytest.approx(0.25))
