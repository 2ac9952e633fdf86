"""No line writes outside LAMMPS's folder, or runs other code, unless the case accepts it by name.

LAMMPS's folders are made in the test's own, so `..` is that folder, and it must stay empty.
"""

import pytest

from hmmflow.engines.lammps import process
from hmmflow.errors import InputError, SampleError
from tests.engines.lammps.models import WCA, fluid, needs_lammps, stresses
from tests.engines.sampling import engine_of

pytestmark = needs_lammps


@pytest.fixture
def outside(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path


ESCAPES = [
    'print "text" file ../out',
    'print "text" append OUTSIDE/out',
    'print "text" file "./../with a space"',
    'print "text" file """../.hidden"""',
    "log ../(out)",
    "write_data ../out",
    "write_dump all atom ../out",
    "dump d all atom 1 ../out.*",
    "restart 1 inside ../out",
    "info all out append ../out",
    "pair_write 1 1 9 r 0.9 1.1 ../out table",
    'fix p all print 1 "text" file ../out',
    "fix a all ave/time 1 1 1 c_thermo_pe append ../out",
    "variable dot string .\nlog ${dot}${dot}/out",
    'variable hash string "#"\nprint ${hash} file ../out',
    "variable up index ..\nvariable name string '${up}/out'\nlog ${name}",
    "variable read file names.txt\nlog ${read}",
    "include writes.in",
    'if 1 then "log ../out"',
    'print a"b file ../out screen no"',
    "log .\N{LATIN SMALL LETTER E WITH ACUTE}./out",
    "print text\N{ZERO WIDTH SPACE}file\N{ZERO WIDTH SPACE}../out",
]
FILES = {"names.txt": "../out\n", "writes.in": "log ../out"}


def test_every_way_of_naming_a_path_outside_is_refused(outside):
    for lines in ESCAPES:
        given = fluid(WCA + lines.replace("OUTSIDE", str(outside)), files=FILES)
        with pytest.raises(InputError, match="outside LAMMPS's temporary folder"):
            engine_of(given)
        assert not [*outside.iterdir()], lines


MARKS = "from pathlib import Path\nPath('../out').touch()\n"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("shell touch ../out", "not known to be harmless"),
        ("python source marks.py", "not known to be harmless"),
        ("plugin load extra.so", 'add "extra.so" to fluid.accept_fixes'),
        ("pair_style python 1\npair_coeff * * marks.Pair a", 'add "python" to'),
        ("pair_style mliap unified model.pkl", 'add "unified" to'),
        ("dump m all movie 1 film.mpg type type", 'add "movie" to'),
        ("write_dump all molfile atoms.pdb pdb .", 'add "molfile" to'),
        ("write_dump all atom 'a`cd ..; touch out`.gz'", "to a shell"),
        ("variable up string ..\nlog $\N{DEGREE SIGN}{up}/out", "LAMMPS says"),
        (
            "variable c string '1 then \"shell touch ../out\" elif 0'\nif ${c} then ${unset}",
            "illegal variable unset",
        ),
    ],
)
@pytest.mark.slow
def test_a_line_that_would_run_other_code_is_refused(lines, message, outside):
    with pytest.raises(InputError, match=message):
        engine_of(fluid(WCA + lines, files={"marks.py": MARKS}))
    assert not [*outside.iterdir()]


@pytest.mark.slow
def test_a_path_cannot_depend_on_the_seed(outside):
    """It is harmless for the seeds with which the model is read and surveyed."""
    lines = "variable name0 string inside\nvariable name1 string inside\n"
    lines += "variable name$((v_seed==1)||(v_seed==873654209)) string ../out\nlog ${name0}"
    with pytest.raises(SampleError, match="with another seed"):
        stresses(fluid(WCA + lines))
    assert not [*outside.iterdir()]


@pytest.mark.slow
def test_a_listed_file_is_not_imported_in_place_of_a_module(outside):
    process.close_idle()
    engine_of(fluid(files={"lammps.py": MARKS}))
    assert not [*outside.iterdir()]


def test_a_path_that_is_accepted_by_name_is_written(outside):
    path = str(outside / "said.txt")
    engine_of(fluid(f'{WCA}print "text" file {path}', accept_fixes=path))
    assert (outside / "said.txt").read_text() == "text\n"


@pytest.mark.slow
def test_a_plugin_that_is_accepted_by_name_is_left_to_lammps():
    given = fluid(f"plugin load extra.so\n{WCA}", accept_fixes="extra.so")
    assert not given.lammps_model.refusals and "plugin load extra.so" in given.lammps_model.commands


def test_a_path_that_names_no_file_of_the_model_is_no_fault():
    """EMC keeps the place of its force fields in a variable that nothing uses."""
    lines = "variable location index ~/emc/field/\nvariable params index ../\n"
    lines += 'variable project index wca\nprint "/ is a slash"\ninclude ${params}/${project}.params'
    given = fluid(lines, files={"wca.params": WCA}, engine="auto")
    assert engine_of(given).system.particles == 64
