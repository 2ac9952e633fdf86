"""A script means what it means to LAMMPS, and what may do harm is refused however it is hidden."""

import bz2
import gzip
import json
import lzma
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from typer.testing import CliRunner

from hmmflow.case.shipped import copy_case
from hmmflow.cli import app
from hmmflow.engines.lammps.survey import survey
from hmmflow.engines.lammps.syntax import ScriptLine
from hmmflow.errors import InputError
from tests.engines.lammps.models import (
    ATOM,
    CONTROL,
    DATA,
    WCA,
    cautions,
    dimers,
    fluid,
    needs_lammps,
    stresses,
)
from tests.engines.sampling import agree, engine_of, lattice, pressure, sampled, shear_stress

pytestmark = needs_lammps

REPLICATE = "replicate 4 4 4\n"
FORCES = CONTROL.partition("\n")[2]
STYLE, SHIFT, COEFFICIENTS = FORCES.splitlines(keepends=True)
WITH_COEFFICIENTS = ATOM + b"\nPair Coeffs\n\n1 1 1\n"
MOMENTUM = "fix still all momentum 1 linear 1 1 1 angular"


def brief(given):
    return stresses(given, 0.5, block_time=0.1, sample_time=0.2)


@cache
def control():
    return brief(fluid(REPLICATE + FORCES, ATOM))


@pytest.mark.slow
def test_the_control_has_its_known_viscosity_and_pressure():
    """Release 0.1 gave 1.64 ± 0.03, and 6.71 to the digits shown."""
    blocks = sampled(engine_of(fluid(CONTROL, ATOM), relax_time=10, sample_time=60), 0.5)
    assert agree(np.divide(shear_stress(blocks), 0.5), (1.64, 0.03))
    assert agree(pressure(blocks), (6.71, 0.005))


SAME_AS_CONTROL = {
    "momentum": REPLICATE + FORCES + MOMENTUM,
    "recentring": REPLICATE + FORCES + "fix 1 all recenter INIT INIT INIT\nfix_modify 1 energy no",
    "a variable redefined": f"{REPLICATE}variable s equal 1.0\nvariable c equal 1.122462\n"
    f"pair_style lj/cut ${{c}}\n{SHIFT}pair_coeff * * 1 ${{s}}\n"
    "variable s equal 0.9\nspecial_bonds lj 0 0 ${s}",
    "a style that depends on the box": f"{REPLICATE}variable c equal 1.122462*atoms/64\n"
    f"pair_style lj/cut $c\n{SHIFT}{COEFFICIENTS}variable c equal 2.5",
    "a second pair_style": f"{REPLICATE}pair_style soft 1.122462\npair_coeff * * 60\n{FORCES}",
    "its own seed": f"{REPLICATE}variable seed equal 87287\n"
    + FORCES.replace("* * 1 1", "* * $(v_seed/87287) 1"),
    "its own seed, as an index": f"{REPLICATE}variable seed index 1\nset type 1 type ${{seed}}\n"
    + FORCES,
    "processors": f"processors * * 1\n{REPLICATE}processors 2 2 1\n{FORCES}",
    "& inside a word": REPLICATE + FORCES.replace("lj/cut 1.122462", "lj/&\ncut 1.12& \n2462"),
    "triple quotes": f'{REPLICATE}{FORCES}print """\nrun 10 # is only said\nfix 1 all nvk\n"""',
    "branches": f'{REPLICATE}if "$(atoms) < 9" then "run 5" elif "$(atoms) == 64" '
    f"\"{STYLE.strip()}\" \"if '1 > 0' then '{SHIFT.strip()}'\" else quit\n{COEFFICIENTS}",
    "a thermostat that is removed": f"{REPLICATE}{FORCES}fix t all langevin 1 1 1 7\nunfix t",
    "coefficients before their style": REPLICATE + COEFFICIENTS + STYLE + SHIFT,
    "output": f"{REPLICATE}{FORCES}compute g all rdf 9\nthermo 10\nthermo_style custom step pe\n"
    "fix g all ave/time 5 1 5 c_g[*] mode vector file g.txt\natom_modify map yes",
}


@pytest.mark.parametrize("way", SAME_AS_CONTROL)
def test_a_script_that_means_the_control_gives_its_bits(way):
    np.testing.assert_array_equal(brief(fluid(SAME_AS_CONTROL[way], ATOM)), control())


def test_an_include_may_be_chosen_by_a_variable_and_hold_the_style_for_the_data_file():
    lines = f"{REPLICATE}variable which string wca\ninclude lines/${{which}}.in"
    given = fluid(lines, WITH_COEFFICIENTS, files={"wca.in": STYLE + SHIFT})
    np.testing.assert_array_equal(brief(given), control())


@pytest.mark.parametrize(("data", "first"), [(ATOM, FORCES), (WITH_COEFFICIENTS, STYLE)])
@pytest.mark.slow
def test_a_second_pair_style_does_not_inherit_the_coefficients_of_the_first(data, first):
    with pytest.raises(InputError, match="coeffs are not set"):
        engine_of(fluid(f"{REPLICATE}{first}pair_style lj96/cut 2", data))


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_compressed_data_file_names_its_atom_style(compress):
    data = lattice((4, 4, 4), 1.1, charge=2)
    lines = "pair_style lj/cut/coul/cut 1.12246 2\npair_coeff * * 1 1"
    packed = fluid(lines, compress(data.replace(b"\n", b"\r\n")))
    np.testing.assert_array_equal(brief(packed), brief(fluid(lines, data)))


def test_a_dropped_fix_is_reported():
    [note] = cautions(fluid(WCA + MOMENTUM))
    assert note.startswith(f"`{MOMENTUM}` was dropped")


HARMFUL = {  # what is written, and what the refusal says of it
    "fix drag all viscous 1.0": "`fix drag all viscous 1.0`: its friction",
    'if "1 > 0" then "fix bath all langevin 1 1 0.5 7"': "`fix bath all langevin .*thermostat",
    "fix k all nvk": "`fix k all nvk`: hmmflow integrates",
    "variable f string temp/csvr\nfix v all $f 1 1 1 7": "`fix v all temp/csvr .*thermostat",
    "include pull.in": r"`fix pull all addforce 1 0 0` \(from pull.in\): a force from outside",
    "group some id 3\nfix m some momentum 1 linear 1 1 1": "`fix m some momentum",
    "fix new all made/up": "`fix new all made/up`: it is not known to be harmless",
    'if "0" then "print no" else "run 10"': "`run 10` .*: hmmflow relaxes and runs",
    "variable do string velocity\n${do} all set 1 0 0": "`velocity all set 1 0 0` .*velocities",
    "if 1 then \"if 1 then 'timestep 0.1'\"": "`timestep 0.1` .*md.time_step",
    'if 1 then "units real"': "`units real` .*fluid.units",
    'if 1 then "boundary p f p"': "`boundary p f p` .*periodic",
    "change_box all ortho": "`change_box all ortho`: the box must stay",
    'if "${unset} > 0" then "run 1"': "`if .*unset.*: LAMMPS says",
    "neigh_modify once yes": "`neigh_modify once yes`: neighbours change",
    "set type 1 type/fraction 1 0.5 ${seed}": "`set type .*other atoms in every block",
    "jump SELF": "`jump SELF`: loops",
    "quit": "`quit`: it is not known",
    "pair_style hybrid/overlay lj/cut 1.1 dpd/tstat 1 1 1.1 7": "`pair_style.* in dpd/tstat: its",
}
PULL = {"pull.in": "fix pull all addforce 1 0 0"}


def test_all_harmful_lines_are_refused_in_one_message_each_with_its_reason():
    with pytest.raises(InputError, match=r"(?s)^fluid.force_field: .*fluid.accept_fixes") as caught:
        engine_of(fluid(WCA + "\n".join(HARMFUL), files=PULL))
    listed = [line.strip() for line in str(caught.value).splitlines() if line.startswith("  `")]
    assert len(listed) == len(HARMFUL)
    for expected in HARMFUL.values():
        assert any(re.match(expected, line) for line in listed), expected


def test_lammps_is_asked_for_its_fixes_even_if_the_reading_missed_one():
    model = engine_of(fluid()).model
    hidden = ScriptLine.plain('if 1 then "fix bath all langevin 1 1 0.5 7"')
    with pytest.raises(InputError, match="fix bath, of style langevin: it is a second thermostat"):
        survey(replace(model, lines=(*model.lines, hidden)))


def with_columns(style, before="", after=""):
    atom = f"{style}\n\n1 1 {before} 0.5 0.5 0.5 {after}"
    data = ATOM.replace(b"atomic\n\n1 1 0.5 0.5 0.5", atom.encode())
    return data.replace(b"Masses\n\n1 1.0\n\n", b"") if style == "sphere" else data


SPHERES = with_columns("sphere", before="1 1.909859317102744")  # of unit mass


@pytest.mark.parametrize(
    ("data", "lines", "message"),
    [
        (
            with_columns("dipole", "0", "0 0 1"),
            "pair_style lj/cut/dipole/cut 2\npair_coeff * * 1 1",
            "(?s)atom_style dipole`: hmmflow does not rotate.*dipole/cut 2`: it exerts torques",
        ),
        (with_columns("spin", after="0 0 1 1"), FORCES, "atom_style spin`: its atoms have"),
        (SPHERES, "pair_style gran/hooke 9 NULL 1 NULL 0.5 1\npair_coeff * *", "torques"),
        (ATOM, "pair_style dpd 1 1 7\npair_coeff * * 25 4.5", "second thermostat"),
    ],
)
def test_what_hmmflow_does_not_integrate_is_refused(data, lines, message):
    with pytest.raises(InputError, match=message):
        engine_of(fluid(REPLICATE + lines, data))


def test_bonds_that_break_are_refused():
    with pytest.raises(InputError, match="bond_style quartic`: it may break bonds"):
        engine_of(dimers("bond_style quartic"))


def test_spheres_that_feel_no_torque_are_point_atoms():
    np.testing.assert_allclose(brief(fluid(REPLICATE + FORCES, SPHERES)), control(), atol=1e-9)


@pytest.mark.parametrize("name", ["drag", "viscous"])
def test_an_accepted_fix_is_run_and_reported(name):
    given = fluid(REPLICATE + FORCES + "fix drag all viscous 1.0", ATOM, accept_fixes=name)
    assert np.abs(brief(given) - control()).max() > 1e-3
    [note] = cautions(given)
    assert "fluid.accept_fixes: `fix drag all viscous 1.0`: its friction" in note


def test_a_pair_style_can_be_accepted_but_a_second_integrator_cannot():
    lines = "pair_style dpd 1 1 ${seed}\npair_coeff * * 25 0\ncomm_modify vel yes\n"
    assert "pair_style dpd 1 1 ${seed}" in engine_of(fluid(lines, accept_fixes="dpd")).commands(1)
    with pytest.raises(InputError, match="cannot be accepted"):
        engine_of(fluid(WCA + "fix 1 all nve", DATA, accept_fixes=["1", "nve"]))


@pytest.mark.slow
def test_check_prints_the_commands_that_will_run(tmp_path, monkeypatch):
    monkeypatch.setattr("hmmflow.workflow.timing._TIMING_SECONDS", 0)
    case, *_ = copy_case("argon", tmp_path)
    words = ["check", str(case), "--commands", "--json", "--set", "md.block_time=100"]
    commands = json.loads(CliRunner().invoke(app, words).stdout)["commands"]
    expected = ["units real", "read_data fluid.data", "replicate 7 7 7", "run 10 post no"]
    assert [command for command in commands if command in expected] == expected
