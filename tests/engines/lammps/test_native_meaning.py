"""The native engine takes a model only if every line means to it what it means to LAMMPS."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hmmflow.case.md import MDSettings
from hmmflow.errors import InputError
from hmmflow.md.state import fixed_point
from tests.engines.lammps import judge
from tests.engines.lammps.models import cautions, fluid, needs_lammps
from tests.engines.sampling import engine_of
from tests.md.molecules.tools import native_forces

TYPES = {"pair": 3, "bond": 2, "angle": 2, "dihedral": 2}
NUMBERS = {  # of each style: sound coefficients, and then odd or wrong ones
    "pair": {
        "lj/cut": (["1 1", "0.5 0.9", "1.3 1.05 2.0", "0 1", "7e-1 .8"], ["1 1 1.5", "1_0 1"])
    },
    "bond": {
        "harmonic": (["200 0.95", "50 1.2"], ["200"]),
        "fene": (["30 1.8 1 1", "10 2 0.5 1.05"], ["30 1.8"]),
    },
    "angle": {
        "harmonic": (["50 150", "5 80"], ["50 150 1"]),
        "cosine": (["1.5", "-2"], ["1.5 120"]),
        "cosine/squared": (["25 110", "3 60"], ["25"]),
    },
    "dihedral": {
        "opls": (["4 -1 9 0", "1 2 3 4"], ["1 2 3"]),
        "harmonic": (["0.5 -1 2", "2 1 0", "1 1 4"], ["1 0.5 2", "1 1 2.5", "1 1.0 2", "1 1 6"]),
        "multi/harmonic": (["0.2 0.4 -0.1 -0.6 0.3", "1 0 2 0 0"], ["1 2"]),
        "nharmonic": (["3 0.1 0.5 -0.4", "1 2"], ["2 0.1 0.5 -0.4", "6 1 1 1 1 1 1"]),
    },
}
SETTINGS = [
    *(f"pair_modify mix {rule}" for rule in ("geometric", "arithmetic", "sixthpower")),
    *("pair_modify shift yes", "pair_modify shift no tail on", "pair_modify tail no table 0"),
    *(f"special_bonds {name}" for name in ("amber", "charmm", "dreiding", "fene")),
    *("special_bonds lj 0 0.3 0.5", "special_bonds lj/coul 1 1 1", "special_bonds coul 0 0 1"),
    *("special_bonds amber lj 0 1 0", "special_bonds lj 0.5 0 1 coul 1 1 1 angle no"),
    *("mass * 2", "mass 2*3 1.5", "replicate 2 1 1", "neigh_modify every 2", "group g type 1"),
]
ODD_SETTINGS = [
    *(f"{kind}_style none" for kind in TYPES),
    *("bond_style harmonic", "angle_style cosine", "pair_style lj/cut 1.8", "pair_modify"),
    *("special_bonds lj 0 0 2", "special_bonds lj 0 0 1 dihedral yes", "special_bonds"),
    *("pair_modify compute no", "pair_modify shift yes tail yes", "pair_coeff 1 2 none"),
    *("mass 1 -1", "mass 4 1", "neigh_modify exclude type 1 2", "delete_bonds all bond 1"),
]


def data_file(sections="", atom_style="molecular", is_ring=False):
    """16 molecules of four atoms, each on the corners of a slightly warped square."""
    random, atoms, terms = np.random.default_rng(0), [], {"bond": [], "angle": [], "dihedral": []}
    for number, corner in enumerate(itertools.product((0, 2), (0, 2), range(4))):
        ids = [4 * number + at for at in (1, 2, 3, 4)]
        for name, step in zip(ids, [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], strict=True):
            x, y, z = 1.1 * (np.add(corner, step) + 0.5) + random.uniform(-0.1, 0.1, 3)
            charge = "0.5 " if atom_style == "full" else ""
            atoms.append(f"{name} {number + 1} {random.integers(1, 4)} {charge}{x} {y} {z}")
        terms["bond"] += [ids[:2], ids[1:3], ids[2:], *([ids[::3]] if is_ring else [])]
        terms["angle"] += [ids[:3], ids[1:]]
        terms["dihedral"] += [ids]
    lines = ["Squares", "", "64 atoms", "3 atom types"]
    lines += [f"{len(rows)} {kind}s\n2 {kind} types" for kind, rows in terms.items()]
    lines += [f"0 4.4 {axis}lo {axis}hi" for axis in "xyz"]
    lines += ["\nMasses\n\n1 1\n2 1\n3 2", sections, f"\nAtoms # {atom_style}\n", *atoms]
    for kind, rows in terms.items():
        lines.append(f"\n{kind.title()}s\n")
        lines += [f"{at} {1 + at % 2} {' '.join(map(str, row))}" for at, row in enumerate(rows, 1)]
    return ("\n".join(lines) + "\n").encode()


def drawn_forces(random, kind, oddness):
    """The style's line, the data file's sections and the `_coeff` lines of one kind of force."""
    is_hybrid, known, count = random.random() < 0.25, list(NUMBERS[kind]), TYPES[kind]
    styles = random.sample(known, random.randint(1, min(2, len(known))) if is_hybrid else 1)

    def numbers(style):
        sound, odd = NUMBERS[kind][style]
        chosen = random.choice(odd if random.random() < oddness else sound)
        return f"{style} {chosen}" if is_hybrid else chosen

    def types():
        spans = ["*", "1", "2", "*2", "2*", "1*2", str(count)]
        return " ".join(random.choices(spans, k=2 if kind == "pair" else 1))

    rows = {f"{kind.title()} Coeffs": [str(each) for each in range(1, count + 1)]}
    if kind == "pair":
        rows["PairIJ Coeffs"] = ["1 1", "1 2", "1 3", "2 2", "2 3", "3 3"]
    sections, lines = "", []
    for name in random.sample(list(rows), random.randint(0, len(rows))):
        body = (
            f"{row} {numbers(style)}" for row, style in zip(rows[name], itertools.cycle(styles))
        )
        sections += f"\n{name}\n\n" + "\n".join(body) + "\n"
    if not sections and random.random() > oddness:
        for each, style in zip(range(1, count + 1), itertools.cycle(styles)):
            lines.append(f"{kind}_coeff {f'{each} ' * (1 + (kind == 'pair'))}{numbers(style)}")
    for _ in range(random.randint(0, 2)):
        lines.append(f"{kind}_coeff {types()} {numbers(random.choice(styles))}")
    words = [f"{kind}_style", *(["hybrid"] if is_hybrid else []), *styles]
    return " ".join([*words, "2.0"] if kind == "pair" else words), sections, lines


def drawn_model(random):
    """The arguments of `judge.forces`. A third of the models may have odd lines or mistakes."""
    oddness = random.choice([0, 0, 0.1])
    styles, sections, lines = zip(
        *(drawn_forces(random, kind, oddness) for kind in TYPES), strict=True
    )
    lines = [*itertools.chain(*lines), *random.sample(SETTINGS, random.randint(0, 5))]
    lines += random.sample(ODD_SETTINGS, random.randint(0, 1) if oddness else 0)
    random.shuffle(lines)
    atom_style = random.choice(["molecular", "full"])
    data = data_file("".join(sections), atom_style, is_ring=random.random() < 0.3)
    return data, atom_style, random.sample(styles, len(styles)), lines


def compared(data, atom_style, styles, lines):
    """Which engine takes this model, once it is certain that the native one means it rightly."""
    model = fluid([*styles, *lines], data, engine="auto")
    if not model.is_native:
        return "lammps"
    expected = judge.forces(data, atom_style, styles, lines)
    assert not isinstance(expected, str), expected
    engine = model.engine_for(MDSettings(), 0.02)
    state = {
        "position": fixed_point(engine.configuration, (1, 1, 1)),
        "momentum": np.random.default_rng(0).standard_normal(engine.configuration.shape),
        "offset": np.zeros(1),
        "thermostat": np.zeros(1),
    }
    for ours, theirs in zip(native_forces(engine, state), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4 * max(np.abs(theirs).max(), 10))
    return "native"


@needs_lammps
@pytest.mark.parametrize(
    "examples",
    [pytest.param(150, marks=pytest.mark.slow), pytest.param(3000, marks=pytest.mark.exhaustive)],
)
def test_a_drawn_model_has_the_forces_of_lammps_or_is_left_to_it(examples):
    engines = Counter()

    @settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.randoms(use_true_random=True))
    def check(random):
        engines[compared(*drawn_model(random))] += 1

    check()
    print(f"\n{engines}")
    assert engines["native"] > examples / 3 and engines["lammps"] > examples / 10


STYLES = ["pair_style lj/cut 2.0", "bond_style harmonic", "angle_style harmonic"]
STYLES += ["dihedral_style opls"]
LINES = ["pair_coeff * * 1 1", "bond_coeff * 200 0.95", "angle_coeff * 50 150"]
LINES += ["dihedral_coeff * 4 -1 9 0"]


def squares(*more, sections="", styles=STYLES, lines=LINES, engine="auto"):
    return fluid([*styles, *lines, *more], data_file(sections), engine=engine)


@pytest.mark.parametrize("kind", ["bond", "angle", "dihedral"])
def test_a_style_that_is_switched_off_later_leaves_the_model_to_lammps(kind):
    assert squares().is_native
    assert f"`{kind}_style` is `none`" in squares(f"{kind}_style none").notes()[0]


@needs_lammps
def test_a_hybrid_of_one_style_is_native():
    styles = [line.replace(" ", " hybrid ", 1) for line in STYLES]
    lines = ["pair_coeff * * lj/cut 1 1", "bond_coeff * harmonic 200 0.95"]
    lines += ["angle_coeff * harmonic 50 150", "dihedral_coeff * opls 4 -1 9 0"]
    assert compared(data_file(), "molecular", styles, lines) == "native"


MORSE = "\nPair Coeffs # morse\n\n1 1 1.2 2\n2 1 1.2 2\n3 1 1.2 2\n"


@pytest.mark.parametrize("engine", ["auto", "lammps"])
@pytest.mark.parametrize(
    ("sections", "lines", "message"),
    [
        (MORSE, LINES[1:], "`# morse`.*`pair_style lj/cut`"),
        (MORSE, [*LINES[1:], "pair_coeff *2 *2 1 1"], "`# morse`"),
        ("\nAngle Coeffs # cosine/squared\n\n1 25 110\n2 25 110\n", LINES[:2], "cosine/squared"),
    ],
)
def test_coefficients_that_are_marked_for_another_style_are_refused(
    sections, lines, message, engine
):
    with pytest.raises(InputError, match=f"fluid.data: .*{message}"):
        engine_of(squares(sections=sections, lines=lines, engine=engine))


@pytest.mark.parametrize(
    ("comment", "lines"),
    [("morse", LINES), ("lj/cut/coul/long", LINES[1:]), ("from a paper", LINES[1:])],
)
def test_they_are_taken_if_they_are_replaced_or_mean_the_same(comment, lines):
    given = squares(sections=MORSE.replace("morse", comment), lines=lines)
    assert engine_of(given).system.particles == 64


@pytest.mark.parametrize("has_lammps", [pytest.param(True, marks=needs_lammps), False])
def test_fene_bonds_without_their_special_weights_get_a_warning(has_lammps, monkeypatch):
    if not has_lammps:
        monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    keys = {
        "styles": [STYLES[0], "bond_style fene", *STYLES[2:]],
        "lines": [LINES[0], "bond_coeff * 30 1.5 1 1", *LINES[2:]],
    }
    [warning] = cautions(squares(**keys))
    assert "fene" in warning and "special" in warning
    assert cautions(squares("special_bonds fene", **keys)) == []


@needs_lammps
def test_a_line_that_sets_no_force_is_rejected_as_lammps_rejects_it():
    with pytest.raises(InputError, match="Unknown group command keyword: typo"):
        engine_of(squares("group g typo 7"))


@needs_lammps
def test_an_accelerator_that_this_lammps_lacks_does_not_stop_the_native_engine():
    given = squares(styles=["package gpu 1", "pair_style lj/cut/gpu 2.0", *STYLES[1:]])
    assert engine_of(given).system.particles == 64 and cautions(given) == []
