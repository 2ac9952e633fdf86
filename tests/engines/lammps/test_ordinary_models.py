"""Models as other programs and people write them."""

import numpy as np
import pytest

import hmmflow
from hmmflow.case.input_file import InputFile
from hmmflow.case.load import Draft
from hmmflow.case.shipped import FOLDER
from hmmflow.conditions import Condition
from hmmflow.errors import InputError
from hmmflow.workflow.run.job import Job
from tests.engines.lammps.models import (
    ATOM,
    CONTROL,
    RIGID,
    distances,
    fluid,
    molecule,
    needs_lammps,
    stresses,
)
from tests.engines.sampling import deformed, engine_of
from tests.md.tools import assert_agrees


def quadrupoles(mass, hold=RIGID):
    """Rods with a charged site in the middle, as nitrogen has in TraPPE."""
    atoms = "1 1 1 -1 0.6 0.6 0.6\n2 1 2 2 0.8 0.6 0.6\n3 1 1 -1 1.0 0.6 0.6"
    edges = "0 1.7 xlo xhi\n0 1.3 ylo yhi\n0 1.3 zlo zhi"
    data = f"Rod\n\n3 atoms\n2 atom types\n{edges}\n\nMasses\n\n1 1\n2 {mass}\n\n"
    lines = "replicate 3 4 4\npair_style lj/cut/coul/dsf 0.5 1.1225 2.2\npair_coeff * * 0 1\n"
    lines += f"pair_coeff 1 1 1 1\nneigh_modify exclude molecule/intra all\n{hold}"
    return fluid(lines, f"{data}Atoms # full\n\n{atoms}\n".encode())


@needs_lammps
def test_a_massless_site_moves_as_a_very_light_one_does():
    massless, light = (engine_of(quadrupoles(mass), block_time=0.2) for mass in (1e-100, 1e-3))
    random = np.random.default_rng(0)
    state = massless.advance(massless.start(1.0, random), 1.0, random)[0]
    (end, block), (_, expected) = (each.advance(state, 1.0, random) for each in (massless, light))
    np.testing.assert_allclose(block.stress, expected.stress, atol=0.01)
    np.testing.assert_allclose(distances(end, 3)[:, 0], [[0, 0.2, 0.4]] * 48, atol=1e-3)


@needs_lammps
@pytest.mark.exhaustive
def test_a_massless_site_follows_extension():
    engine = engine_of(quadrupoles(1e-100), block_time=1, relax_time=0)
    stress = deformed(engine, Condition(0.5, "planar"), 3)[1].mean(axis=0)
    assert stress[0, 0] > stress[1, 1]


@needs_lammps
def test_a_massless_site_needs_a_rigid_body():
    with pytest.raises(InputError, match=r"without mass.*fix rigid/small"):
        engine_of(quadrupoles(1e-100, hold=""))


@needs_lammps
@pytest.mark.parametrize("keys", ["delay 0 every 100 check no", "delay 100", "every 50 check yes"])
def test_neighbour_lists_are_kept_up_whatever_the_model_asks(keys):
    lines = CONTROL.replace("8 8 8", "4 4 4")
    found = stresses(fluid(f"{lines}neigh_modify {keys}", ATOM))
    np.testing.assert_array_equal(found, stresses(fluid(lines, ATOM)))


@needs_lammps
@pytest.mark.exhaustive
def test_a_model_with_unchecked_lists_has_the_right_viscosity():
    lines = "replicate 8 8 8\npair_style lj/cut 1.122462\npair_coeff 1 1 1 1\nneighbor 0.3 bin\n"
    lines += "neigh_modify delay 0 every 20 check no"
    given = fluid(lines, ATOM.replace(b"1.077217", b"1.06"))
    found = stresses(given, 0.5, time_step=0.005, block_time=5, relax_time=10, sample_time=60)
    assert_agrees(found[:, 0, 1] / 0.5, 1.96, 0.02)


@pytest.mark.slow
def test_the_advice_for_chains_that_span_the_box_works(tmp_path, client):
    chain = molecule([(0.55, 0.55, 0.5 + 0.97 * at) for at in range(10)], (1.1, 1.1, 10))
    lines = "pair_style lj/cut 1.122462\npair_coeff 1 1 1 1\nbond_style fene\n"
    lines += "bond_coeff 1 30 1.5 1 1\nspecial_bonds fene\nreplicate 4 4 1"

    def advice(more):
        given = {"model": "lammps", "units": "lj", "temperature": 1, "force_field": lines + more}
        case = {"fluid": given | {"data": InputFile("chain.data", chain)}}
        case["md"] = {"replicas": 1, "relax_time": 20, "sample_time": 20}
        found = hmmflow.sample(case, [0.5], store=tmp_path / "store", client=client).warnings
        return [text.partition("images. ")[2] for text in found if "span the box" in text]

    assert advice("") == [
        "Enlarge the box with `replicate` in fluid.force_field, above all along the flow."
    ]
    assert advice("\nreplicate 3 2 1") == []


def test_sampling_given_rates_needs_no_rate_to_train_to():
    tables = Draft.read(FOLDER / "butane.toml").validated().fluid
    case = Draft({"fluid": tables}).validated()
    for rates in ((1e11,), (0.0,), (0.0, -1e11)):
        Job("sample", case, rates).check()
    with pytest.raises(InputError, match=r"--rates: .*in 1/s"):
        Job("sample", case, (0.5,)).check()
    with pytest.raises(InputError, match=r"closure\.offline_rate: .*in 1/s"):
        Job("train", case).check()
