"""From a SMILES to a model, and what is refused on the way."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.case.fluids.alkane import Alkane
from hmmflow.case.load import Draft
from hmmflow.chemistry import alkane_properties
from hmmflow.chemistry.smiles import read_smiles
from hmmflow.errors import InputError
from tests.md.molecules.tools import LIQUIDS

DECANE = {"model": "alkane", "smiles": "C" * 10, "temperature": 300, "pressure": 1e5}
TREES = st.recursive(
    st.just("C"),
    lambda parts: st.lists(parts, min_size=1, max_size=3).map(
        lambda some: "C" + "".join(f"({each})" for each in some[1:]) + some[0]
    ),
    max_leaves=8,
)


def case(**keys):
    fluid = {key: value for key, value in (DECANE | keys).items() if value is not None}
    return Draft({"fluid": fluid}).validated()


@pytest.mark.parametrize(
    ("smiles", "degrees"),
    [
        ("C", [0]),
        (" CCCC  n-butane\n", [1, 2, 2, 1]),
        ("C-C(-C)-C", [1, 3, 1, 1]),
        ("CC(C)(C)C", [1, 4, 1, 1, 1]),
        ("CC[C@@H](C)CCC", [1, 2, 3, 1, 2, 2, 1]),
        ("[CH3][CH2][CH3]", [1, 2, 1]),
        ("[H]C([H])([H])C([H])([H])[H]", [1, 1]),
        ("[H][C@@](C)(CC)CCC", [3, 1, 2, 1, 2, 2, 1]),
        ("C[C@]([H])(C)CC", [1, 3, 1, 2, 1]),
    ],
)
def test_a_smiles_is_read_as_people_write_it(smiles, degrees):
    assert [*map(len, read_smiles(smiles).neighbours)] == degrees


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"smiles": "C1CCCCC1"}, r"fluid\.smiles.*ring"),
        ({"smiles": "c1ccccc1"}, r"fluid\.smiles.*ring"),
        ({"smiles": "C16H34"}, "not as a formula"),
        ({"smiles": "CCO"}, "`O` is an unknown atom"),
        ({"smiles": "CCCl"}, "`Cl` is an unknown atom"),
        ({"smiles": "C[Si](C)C"}, "unknown atom"),
        ({"smiles": "CC=CC"}, "multiple bond"),
        ({"smiles": "CCCCCC.CCCCCCC"}, "mixture"),
        ({"smiles": "CC(C"}, "parenthesis"),
        ({"smiles": "CC)C"}, "no meaning"),
        ({"smiles": ""}, "no carbon"),
        ({"smiles": "CC(C)(C)(C)C"}, "carbon 2 has 5 bonds"),
        ({"smiles": "C[CH]C"}, "carbon 2 has 3 bonds"),
        ({"smiles": "C[H]C"}, "a hydrogen has 2 bonds"),
        ({"smiles": "CC([H])([H])([H])C"}, "carbon 2 has 5 bonds"),
        ({"smiles": "C[C]([H])C"}, "carbon 2 has 3 bonds"),
        ({"smiles": "[H][H]"}, "no carbon"),
        ({"smiles": "C" * 10**6}, "over 200 carbons"),
        ({"smiles": "CCCC"}, r"fluid\.pressure.*C4H10 boils"),
        ({"temperature": 500}, "boils"),
        ({"pressure": 1}, "boils.*in Pa"),
        ({"temperature": 25}, r"fluid\.temperature.*freezes.*kelvin"),
        ({"smiles": "C" * 16, "temperature": 250}, "freezes"),
        ({"pressure": None}, r"fluid\.pressure.*missing"),
        ({"density": 730}, r"fluid\.pressure.*Remove one"),
        ({"pressure": None, "density": 0.73}, r"fluid\.density.*kg/m³"),
        ({"molecules": 20}, r"fluid\.molecules.*Give \d+ or more"),
        ({"molecules": 10**9}, r"fluid\.molecules.*over 500,000"),
    ],
)
def test_what_is_no_liquid_alkane_gets_one_clear_error(keys, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        case(**keys)


def test_a_supercooled_liquid_is_run_with_a_warning():
    found = case(smiles="C" * 16, pressure=3e8)
    assert "freezes" in " ".join(found.fluid.cautions(found.md, found.closure))
    assert case().fluid.cautions(found.md, found.closure) == []


@settings(max_examples=25, derandomize=True, deadline=None)
@given(TREES)
def test_any_tree_is_built_with_its_bonds_and_angles_at_rest(smiles):
    fluid = Alkane(smiles=smiles, temperature=400, density=500, cutoff=8)
    field, data = fluid.backend.translation.field, fluid.backend.translation.data
    assert field.masses.sum() / fluid._count == pytest.approx(fluid.skeleton.molar_mass, rel=1e-4)
    assert fluid.flow_density == pytest.approx(500, rel=1e-4)

    def links(form):
        gaps = np.diff(data.fractions[field.terms[form].atoms], axis=1)
        return (gaps - gaps.round()) * data.box

    np.testing.assert_allclose(np.linalg.norm(links("springs"), axis=-1), 1.54, atol=1e-3)
    angles = np.arccos(-links("angles").prod(axis=1).sum(axis=1) / 1.54**2)
    np.testing.assert_allclose(angles, field.terms["angles"].constants[:, 1], atol=0.1)


def test_the_torsions_are_those_of_another_transcription_of_trappe():
    """Ryckaert-Bellemans coefficients in kJ/mol, from Barnett's files for GROMACS."""
    expected = [
        [16.78632, 1.13393, -26.3176],
        [7.44211, 1.85995, -14.67569],
        [11.50613, 0, -15.34151],
    ]
    fluid = Alkane(smiles="CC(C)CCCC(C)(C)C", temperature=300, density=700)
    powers = np.unique(fluid.backend.translation.field.terms["torsions"].constants[:, 1:4], axis=0)
    ours = powers * 4.184 * [-1, 1, -1]  # their angle is 0 for trans
    np.testing.assert_allclose(sorted(ours.tolist()), sorted(expected), atol=2e-4)


def test_squalane_has_the_atoms_of_its_formula():
    skeleton = read_smiles(LIQUIDS["squalane"]["smiles"])
    assert (skeleton.formula, skeleton.backbone, skeleton.is_linear) == ("C30H62", 24, False)


@pytest.mark.parametrize(
    ("carbons", "name"),
    [(2, "Ethane"), (4, "Butane"), (7, "Heptane"), (10, "Decane"), (12, "Dodecane")],
)
def test_the_rough_properties_are_near_coolprops(carbons, name):
    state, skeleton = pytest.importorskip("CoolProp.CoolProp").PropsSI, read_smiles("C" * carbons)
    name = name if carbons < 4 else f"n-{name}"
    for temperature in state("Tcrit", name) * np.array([0.6, 0.75, 0.9]):
        boils_at = state("P", "T", temperature, "Q", 0, name)
        assert 0.77 < alkane_properties.vapour_pressure(skeleton, temperature) / boils_at < 1.6
        expected = state("D", "T", temperature, "P", 3e7, name)
        assert alkane_properties.density(skeleton, temperature, 3e7) == pytest.approx(
            expected, rel=0.09
        )
    assert 0.8 < alkane_properties.melting_point(skeleton, 0) / state("Ttriple", name) < 1.05
