"""A file is known for the test that it comes from, and only steady shear becomes a law unasked."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.read import read_flow_curve
from tests.readers.flow_curve.files import (
    HEADER,
    assert_carreau,
    carreau,
    columns,
    maxwell,
    read,
    workbook,
)

TIMES = np.geomspace(0.1, 100, 13)
STRAINS = np.geomspace(0.001, 1, 13)
OSCILLATION = (
    "Angular frequency [rad/s],Storage modulus [Pa],Loss modulus [Pa],Shear rate [1/s],"
    "Shear stress [Pa]\n" + maxwell("{w},{g1},{g2},{r},{s}")
)
FREQUENCY_SWEEPS = {
    "with amplitudes": OSCILLATION,
    "names above a blank line": "Angular Frequency\tComplex Viscosity\n\n[1/s]\t[Pa·s]\n"
    + maxwell("{w}\t{v}"),
    "german": "Messpkt.;Kreisfrequenz;Betrag der komplexen Viskosität\n;[1/s];[mPa·s]\n"
    + maxwell("{n};{w};{mv}").replace(".", ","),
    "hertz": "f in Hz;G' in Pa;G\" in Pa;GP in 1/s;Tau in Pa\n" + maxwell("{f};{g1};{g2};{r};{s}"),
    "symbols": "ω (s⁻¹),|η*| (Pa·s)\n" + maxwell("{w},{v}"),
    "primes": "omega [1/s],G′ [Pa],G″ [Pa]\n" + maxwell("{w},{g1},{g2}"),
    "complex modulus": "Frequency (Hz),|G*| (Pa)\n" + maxwell("{f},{g}"),
    "components": "Frequency(Hz),Shear rate(s-¹),Shear viscosity (complex component)(Pa s)\n"
    + maxwell("{f},{r},{v}"),
    "plain viscosity": "Frequency,Viscosity\nHz,Pa.s\n" + maxwell("{f},{v}"),
    "viscosity of the amplitudes": "Shear rate (1/s),Viscosity (Pa s),w (rad/s),G' (Pa),G'' (Pa)\n"
    + maxwell("{r},{v},{w},{g1},{g2}"),
    "two-line names": "Angular;Complex\nFrequency;Viscosity\n1/s;Pa s\n" + maxwell("{w};{v}"),
    "spaces": "# angular frequency (1/s) complex viscosity (Pa s)\n" + maxwell("{w} {v}"),
    "reptate": "T=0;Mw=94.9;\nFreq\tG'\tG\"\tTemp\nrad/s\tPa\tPa\t°C\n"
    + maxwell("{w}\t{g1}\t{g2}\t0.1"),
    "settings above": "Shear rate;Shear stress\nFrequency (Hz);Complex viscosity (Pa s)\n"
    + maxwell("{f};{v}"),
}


def assert_cox_merz(curve):
    w = np.geomspace(0.1, 100, 13)
    np.testing.assert_allclose(curve.rates, w, rtol=1e-4)
    np.testing.assert_allclose(curve.stresses / w, abs(10 / (1 + 1j * w) + 0.1), rtol=2e-4)
    assert "Cox-Merz" in curve.cautions[0]
    assert curve.is_si


@pytest.mark.parametrize("layout", FREQUENCY_SWEEPS)
def test_a_frequency_sweep_is_refused_until_cox_merz_is_asked_for(layout):
    with pytest.raises(InputError, match=r"frequency sweep.*fluid.cox_merz = true"):
        read(FREQUENCY_SWEEPS[layout])
    assert_cox_merz(read(FREQUENCY_SWEEPS[layout], cox_merz=True))


@pytest.mark.parametrize(
    "keys",
    [{}, {"sweep": 1}, {"sweep": "all"}, {"table": 1}, {"rate_column": 4, "stress_column": 5}],
)
def test_no_key_makes_steady_shear_of_the_amplitudes_of_an_oscillation(keys):
    with pytest.raises(InputError, match="G′ and G″"):
        read(OSCILLATION, **keys)


def test_naming_the_complex_viscosity_asks_for_cox_merz():
    text = FREQUENCY_SWEEPS["names above a blank line"]
    assert_cox_merz(read(text, rate_column=1, viscosity_column="complex"))


AMPLITUDES = maxwell("{a},{r},{s},{g1},{g2},1", w=1.0, strain=STRAINS)
CREEP = {"t": TIMES, "r": 1 + 5 * np.exp(-TIMES), "a": TIMES + 5 - 5 * np.exp(-TIMES)}
HEATING = {"T": np.linspace(20, 80, 13), "v": np.geomspace(5, 0.5, 13)}
OTHER_TESTS = [
    ("amplitude", "Strain,Shear rate (1/s),Stress (Pa),G' (Pa),G'' (Pa),f (Hz)\n" + AMPLITUDES),
    (
        "amplitude",
        "Oscillation strain rate,Oscillation stress\n1/s,Pa\n"
        + columns("{a},{s}", a=STRAINS, s=9 * STRAINS),
    ),
    ("amplitude", "Amplitude sweep - 1\n" + HEADER + carreau("{r},{s}")),
    ("amplitude", workbook(Amplitudentest=HEADER + carreau("{r},{s}"))),
    ("creep", "Time (s),Rate (1/s),Stress (Pa),Strain\n" + columns("{t},{r},10,{a}", **CREEP)),
    (
        "creep",
        "Zeit [s];Scherrate [1/s];Viskosität [Pa·s]\n"
        + columns("{t};{r};{v}", v=10 / CREEP["r"], **CREEP),
    ),
    ("creep", "Time (s),Creep compliance (1/Pa)\n" + columns("{t},{a}", **CREEP)),
    ("creep", "t in s;J in 1/Pa\n" + columns("{t};{a}", **CREEP)),
    (
        "creep",
        "Time (s),Rate (1/s),Stress (Pa)\n"
        + "".join(
            columns("{t},{r},{s}", t=s * TIMES, r=s * (1 + 1 / TIMES), s=s) for s in (1, 9, 80)
        ),
    ),
    (
        "amplitude",
        "Rate (1/s),Stress (Pa),G' (Pa)\n"
        + carreau("{r},{s},", [0.01, 0.02, 0.05])
        + carreau("{r},{s},9"),
    ),
    ("creep", "Creep and recovery\n" + columns("{t} {a}", **CREEP)),
    ("relaxation", "t (s),G(t) (Pa)\n" + columns("{t},{r}", **CREEP)),
    (
        "relaxation",
        "Time (s),Strain (%),Rate (1/s),Stress (Pa)\n"
        + columns("{t},5,{x},{r}", x=1e-5 * (2 + np.sin(TIMES)), **CREEP),
    ),
    ("extensional", "Strain rate (1/s),Extensional viscosity (Pa s)\n" + carreau("{r},{v}")),
    ("extensional", "Hencky strain rate\tStress\n\n[1/s]\t[Pa]\n" + carreau("{r}\t{s}")),
    ("extensional", "Dehnrate;Dehnviskosität\n[1/s];[Pa·s]\n" + carreau("{r};{v}")),
    ("extensional", "Strain rate (1/s),Stress (Pa),Hencky strain\n" + carreau("{r},{s},{t}")),
    ("extensional", "Uniaxial extension\nRate (1/s),Viscosity (Pa s)\n" + carreau("{r},{v}")),
    (
        "time sweep",
        "Time (s),Rate (1/s),Stress (Pa)\n"
        + columns("{t},{x},{r}", x=10 + 0.15 * np.sin(9 * TIMES), **CREEP),
    ),
    ("time sweep", "Time (s),Viscosity (cP),Torque (%)\n" + columns("{t},{r},{a}", **CREEP)),
    ("time sweep", "[step]\nPeak hold - 1\n" + HEADER + columns("{a},{r}", **CREEP)),
    ("time sweep", "gdot=0.3;T=160;\n" + columns("{t} {a}", **CREEP)),
    (
        "temperature sweep",
        "T (°C),Rate (1/s),Viscosity (Pa s)\n" + columns("{T},10,{v}", **HEATING),
    ),
    (
        "temperature sweep",
        "T (°C),Rate (1/s),Viscosity (Pa s)\n"
        + columns("{T},10,{v}\n" * 2 + "{T},10,{v}", **HEATING),
    ),
    ("temperature sweep", "Temperature (°C),Viscosity (cP)\n" + columns("{T},{v}", **HEATING)),
    (
        "temperature sweep",
        "T in °C;GP in 1/s;Tau in Pa\n" + columns("{T};{r};10", r=10 / HEATING["v"], **HEATING),
    ),
    (
        "temperature sweep",
        "Temp (°C),f (Hz),Complex viscosity (Pa s)\n" + columns("{T},1,{v}", **HEATING),
    ),
    ("frequency sweep", "# omega, then the magnitude of eta*\n" + maxwell("{w} {v}")),
    ("spindle's speed", "Measured against the rpm\n" + carreau("{rpm} {mv}")),
]


@pytest.mark.parametrize(("kind", "text"), OTHER_TESTS, ids=[kind for kind, _ in OTHER_TESTS])
def test_the_refusal_of_another_test_says_what_the_file_holds(kind, text):
    with pytest.raises(InputError, match=f"holds no steady flow curve, but an? [a-z' ]*{kind}"):
        read(text)


def test_bare_columns_are_known_by_the_name_of_their_file():
    with pytest.raises(InputError, match="relaxation"):
        read_flow_curve(maxwell("{w} {v}").encode(), "melt.gt", Choices())


KINEXUS = (
    "Action Name;Time (action)(s);Shear stress(Pa);Shear rate(s-¹);Frequency(Hz);"
    "Shear modulus (elastic component)(Pa);Shear modulus (viscous component)(Pa)\n"
    + carreau("Pre Shear;{t};{s};{r};;;", rates=[47, *[50] * 9], scale=1.3)
    + maxwell("Step A;{n};{s};{r};{f};{g1};{g2}")
    + carreau("Step B;{t};{s};{r};;;")
)
TRIOS = (
    "Sample name\tOil\nProcedure name\tPeak hold\n\tAmplitude sweep\n\tFlow sweep\n\tCreep\n"
    "[Oscillation Options]\nOscillation torque limit\t5.00000 µN.m\n"
    "[step]\nFlow sweep - 1\nStress\tShear rate\tVelocity\nPa\t1/s\trad/s\n"
    + carreau("{s}\t{r}\t{rpm}")
    + "\n[step]\nPeak hold - 2\nStep time\tShear rate\tStress\ns\t1/s\tPa\n"
    + columns("{t}\t{a}\t{r}", **CREEP)
)
STEADY = {
    "one table for all steps": KINEXUS,
    "steps without names": "".join(
        line.partition(";")[2] for line in KINEXUS.splitlines(True) if "Pre" not in line
    ),
    "a table for each step": TRIOS,
    "after an oscillation": OSCILLATION + "\n" + HEADER + carreau("{r},{s}"),
    "empty moduli": "Rate (1/s),Stress (Pa),G' (Pa),Frequency (Hz)\n" + carreau("{r},{s},,0"),
    "beside a frequency sweep": "Shear rate (1/s),Viscosity (Pa s),ω (rad/s),η* (Pa s)\n"
    + "".join(map("{},{}\n".format, carreau("{r},{v}").split(), maxwell("{w},{v}").split())),
    "with speeds": "Speed (RPM),Shear Rate (1/s),Viscosity (cP),Time (s),Strain (%)\n"
    + carreau("{rpm},{r},{mv},{t},{t}"),
    "rotor's omega": "omega (rad/s),rate (1/s),stress (Pa)\n" + carreau("{rpm},{r},{s}"),
    "capillary": "Shear rate (1/s),Viscosity (Pa s),Extensional viscosity (Pa s)\n"
    + carreau("{r},{v},{mv}"),
    "misleading title": "Creep-resistant grease, after pre-shear\n" + HEADER + carreau("{r},{s}"),
    "a step for each rate": "Step,Point,Rate (1/s),Stress (Pa)\n"
    + carreau("{n},1,{r},{s}\n{n},2,{r},{s}\n{n},3,{r},{s}"),
}


@pytest.mark.parametrize("layout", STEADY)
def test_a_flow_curve_is_found_among_other_tests_and_their_words(layout):
    curve = read(STEADY[layout])
    assert_carreau(curve)
    assert "flow curve in steady shear" in " ".join(curve.notes)
    assert not curve.cautions


def test_the_notes_name_the_tests_that_were_passed_over():
    notes = " ".join(read(KINEXUS).notes)
    assert "Passed over a time sweep" in notes
    assert "frequency sweep (it has G′ and G″) in lines 12-24" in notes
    assert_cox_merz(read(KINEXUS, cox_merz=True))


def test_sweeps_of_other_tests_keep_their_numbers():
    assert_carreau(read(STEADY["after an oscillation"], sweep=2))
    with pytest.raises(InputError, match="sweep 1 is an oscillatory frequency sweep"):
        read(STEADY["after an oscillation"], sweep=1)


SPEEDS = {
    "names above a blank line": "Speed\tViscosity\n\n[1/min]\t[mPa·s]\n" + carreau("{rpm}\t{mv}"),
    "german": "Drehzahl [min⁻¹];Schubspannung [Pa]\n" + carreau("{rpm};{s}"),
    "symbol": "n in 1/min;Eta in mPas\n" + carreau("{rpm};{mv}"),
    "unit alone": "[1/min];[mPa s]\n" + carreau("{rpm};{mv}"),
    "rate in rpm": "Rate (rpm),Viscosity (cP)\n" + carreau("{rpm},{mv}"),
    "no rate from this spindle": "Viscosity,Speed,Shear Stress,Shear Rate\ncP,RPM,dyne/cm²,1/s\n"
    + carreau("{mv},{rpm},0.00,0.00"),
    "radians": "Velocity (rad/s),Viscosity (Pa s)\n"
    + columns("{x},{v}", x=TIMES / 1.29 * np.pi / 30, v=2 * (1 + TIMES**2 / 4) ** -0.3),
}


@pytest.mark.parametrize("layout", SPEEDS)
def test_a_speed_is_a_rate_only_with_the_spindles_factor(layout):
    with pytest.raises(InputError, match=r"fluid.rate_per_rpm: .*speed, not a shear rate"):
        read(SPEEDS[layout])
    assert_carreau(read(SPEEDS[layout], rate_per_rpm=1.29))


def test_naming_the_column_of_speeds_does_not_make_them_rates():
    with pytest.raises(InputError, match="rate_per_rpm"):
        read(SPEEDS["names above a blank line"], rate_column=1)


@settings(max_examples=40)
@given(
    order=st.permutations(range(5)),
    delimiter=st.sampled_from([",", ";", "\t", "  "]),
    units=st.sampled_from([" [{}]", " ({})", " in {}", "\n[{}]", "\n\n{}"]),
    moduli=st.sampled_from([("G'", "G''"), ("Speichermodul", "Verlustmodul"), ("G′", "G″")]),
    case=st.sampled_from([str, str.upper]),
)
def test_an_oscillation_in_any_dialect_is_never_steady_shear(order, delimiter, units, moduli, case):
    names = [case(name) for name in ("Angular frequency", *moduli, "Shear rate", "Shear stress")]
    table = [names, ["rad/s", "Pa", "Pa", "1/s", "Pa"], ["{w}", "{g1}", "{g2}", "{r}", "{s}"]]
    names, stated, form = ([row[at] for at in order] for row in table)
    stated = [units.strip("\n").format(unit) for unit in stated]
    if units.startswith("\n"):
        header = delimiter.join(names) + "\n" * units.count("\n") + delimiter.join(stated)
    else:
        header = delimiter.join(map(str.__add__, names, stated))
    text = f"{header}\n{maxwell(delimiter.join(form))}"
    with pytest.raises(InputError, match="G′ and G″"):
        read(text)
    assert_cox_merz(read(text, cox_merz=True))
