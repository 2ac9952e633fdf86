"""Every layout holds the same curve, or is refused with the key that settles it."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.grid import MAX_ROWS
from tests.readers.flow_curve.files import (
    DOWN,
    HEADER,
    RATES,
    UP,
    assert_clean,
    read,
    rows,
    workbook,
)

INTERVAL = (
    "Interval and data points:\t1\t7\n"
    "Interval data:\tPoint No.\tShear Rate\tShear Stress\tViscosity\tTemperature\tTorque\tStatus\n"
    "\t\t\t\t\t\t\t\n\t\t[1/s]\t[Pa]\t[mPa·s]\t[°C]\t[µN·m]\t\n"
)
INTERVAL_ROW = "\t{n}\t{r}\t{s}\t{mv}\t25.0{n}\t{ms}\tDy_auto"
PREAMBLE = "".join(f'Setting {n},{n},{2 * n}.5\nPlate,"2 inch\n' for n in range(50))
SI_LAYOUTS = {
    "clean": HEADER + rows(),
    "utf-16, tabs, decimal commas": (
        "Project:\tOil\r\n" + INTERVAL + rows(INTERVAL_ROW, comma=True)
    ).encode("utf-16"),
    "latin-1, semicolons, unit row": (
        "Scherrate;Schubspannung;Viskosität\n[1/s];[Pa];[Pa·s]\n" + rows("{r};{s};{v}", comma=True)
    ).encode("latin-1"),
    "bare unit row": "Stress\tShear rate\tStep time\tNormal stress\nPa\t1/s\ts\tPa\n"
    + rows("{s}\t{r}\t{n}\t-{n}"),
    "preamble": PREAMBLE + HEADER + rows(),
    "empty first column": ",Shear rate [1/s],Stress [Pa],\n" + rows(",{r},{s},"),
    "stress first": "tau / Pa;gamma_dot / s^-1\n" + rows("{s};{r}"),
    "mPa s": "shear_rate_1_s,viscosity_mPa_s\n" + rows("{r},{mv}"),
    "centipoise": "SHEAR RATE (1/SEC),VISCOSITY (CP),SPEED (RPM)\n" + rows("{r},{mv},{n}"),
    "mPa": "γ̇ (s⁻¹),τ (mPa)\n" + rows("{r},{ms}"),
    "french": "Temps (s);Vitesse de cisaillement (s-1);Contrainte (Pa);Température (°C)\n"
    + rows("{n};{r};{s};20", comma=True),
    "symbol font": ("Á in 1/s;ƒ in mPas;t in s\n" + rows("{r};{mv};{n}")).encode("cp1252"),
    "chinese code page": ("剪切速率 (1/s),粘度 (mPa·s)\n" + rows("{r},{mv}")).encode("gbk"),
    "full-width digits": HEADER + rows().replace("0.1", "０．１"),
    "full-width brackets": "Rate（1/s）,Viscosity［mPa·s］\n" + rows("{r},{mv}"),
    "velocity gradient": "Velocity gradient (1/s),Stress (Pa)\n" + rows(),
    "zero rate": "Rate (1/s);Viscosity (Pa.s)\n0;\n0;#DIV/0!\n" + rows("{r};{v}"),
    "descending": HEADER + rows(points=DOWN),
    "repeated": HEADER + rows(points=sorted(UP + UP)),
    "unsorted": HEADER + rows(points=[UP[at] for at in (3, 0, 5, 1, 6, 2, 4)]),
    "up and down": HEADER + rows(points=UP + DOWN[1:]),
    "two blocks": INTERVAL + rows(INTERVAL_ROW) + "\n" + INTERVAL + rows(INTERVAL_ROW, DOWN),
    "blocks that continue": HEADER + rows(points=UP[:4]) + "\n" + HEADER + rows(points=UP[4:]),
    "pre-shear": HEADER + "10,90\n10,70\n10,60\nFlow curve\n" + HEADER + rows(),
    "other test after": HEADER + rows() + "Frequency (Hz),G' (Pa)\n1,2\n2,3\n3,9\n",
    "footer": "No.,Rate (1/s),Stress (Pa)\n" + rows("{n},{r},{s}") + "Mean,519.7,507.5\n",
    "thousands": HEADER + rows('"{r:,}","{s:,}"'),
    "thousands, comma": "D [1/s];Tau [Pa]\n" + rows("{r:_};{s:_}", comma=True).replace("_", "."),
    "thousands, space": "Rate\tTau (Pa)\n" + rows("{r:_}\t{s:_}").replace("_", "\u202f"),
    "quoted commas": HEADER + rows('"{r}";"{s}"', comma=True).replace(";", ","),
    "spaces": "# shear rate (1/s) shear stress (Pa)\n" + rows("  {r:.6e}  {s:.6e}"),
    "spaces, decimal commas": "rate stress\n1/s Pa\n" + rows("{r} {s}", comma=True),
    "two-line cells": '"Shear rate\n(1/s)","Stress\n(Pa)"\n' + rows(),
    "two-line names": "Shear;Shear\nRate;Stress\n1/s;Pa\n" + rows("{r};{s}"),
    "markdown": "| rate (1/s) | stress (Pa) |\n|---|---|\n" + rows("| {r} | {s} |"),
    "reversed direction": HEADER + rows("-{r},-{s}"),
    "xlsx": workbook(notes="Oil at 25 C", curve=HEADER + rows()),
}
REDUCED_LAYOUTS = {
    "plain": "rate,stress\n" + rows(),
    "viscosity": "shear_rate, viscosity\n" + rows("{r}, {v}"),
    "stated": "rate [1/tau],stress [epsilon/sigma^3]\n" + rows(),
    "no header, stress": rows("{r} {s}"),
    "no header, viscosity": rows("{r},{v}"),
    "commented header": "# rate stress\n" + rows(),
    "row names": '"rate" "stress"\n' + rows('"{n}" {r} {s}'),
    "single quotes": "'rate','eta'\n" + rows("{r},{v}"),
    "pressure tensor": "rate pxy\n" + rows("{r} -{s}"),
}


@pytest.mark.parametrize("layout", SI_LAYOUTS | REDUCED_LAYOUTS)
def test_every_layout_gives_the_clean_curve(layout):
    curve = read((SI_LAYOUTS | REDUCED_LAYOUTS)[layout])
    assert_clean(curve)
    assert curve.is_si == (layout in SI_LAYOUTS)
    assert curve.errors is None


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("rate,stress,error", "{r},{s},{s}e-2"),
        ("rate,rate_error,shear_stress,shear_stress_error", "{r},{n},{s},{s}e-2"),
        ("rate,viscosity [mPa s],SD,T [K],SD", "{r},{mv},{mv}e-2,300,{n}"),
        ("rate,stress (Pa),viscosity (cP),viscosity error", "{r},{s},{mv},{mv}e-2"),
        ("rate,stress (Pa),± (mPa)", "{r},{s},{ms}e-2"),
        ("rate,stress,Fehler (%)", "{r},{s},1"),
        ("rate,viscosity,relative error", "{r},{v},0.01"),
    ],
)
def test_errors_become_errors_of_the_stress(header, form):
    curve = read(f"{header}\n{rows(form)}")
    assert_clean(curve)
    np.testing.assert_allclose(curve.errors, 0.01 * curve.stresses)


HYSTERESIS = HEADER + rows() + rows(points=DOWN, scale=0.8)
TEMPERATURES = "rate,stress,T (°C)\n" + "".join(
    f"{r},{s},20.0{n}\n{r},{s / 2},40.0{n}\n" for n, (r, s) in enumerate(UP)
)
AMBIGUOUS = {
    "hysteresis": (HYSTERESIS, "1: lines 2-8.*2: lines 9-15", {"sweep": 1}),
    "samples": (
        f"Oil A\n{HEADER}{rows(scale=2)}\nOil B\n{HEADER}{rows()}",
        "'Oil A'.*'Oil B'",
        {"sweep": 2},
    ),
    "titles only": (
        f"rate stress\n{rows('{r} {s}', scale=2)}Second run\n{rows('{r} {s}')}",
        "'Second run'",
        {"sweep": 2},
    ),
    "sheets": (
        workbook(cold=HEADER + rows(scale=2), warm=HEADER + rows()),
        "'cold'.*'warm'",
        {"sweep": (2,)},
    ),
    "temperatures": (TEMPERATURES, r"T \(°C\) 20.*T \(°C\) 40", {"sweep": 1}),
    "side by side": (
        "rate,viscosity A,viscosity B\n" + rows("{r},{mv},{v}"),
        "column 2 .*column 3",
        {"viscosity_column": "viscosity b"},
    ),
    "inconsistent": (
        "rate,stress,viscosity\n" + rows("{r},{s},{mv}"),
        "1e.03 times",
        {"stress_column": 2},
    ),
    "unknown headings": (
        "a,b\n" + rows("{s},{r}"),
        "column 1 .'a'",
        {"rate_column": 2, "stress_column": "a"},
    ),
    "no header, stress first": (
        rows("{s},{r}"),
        "column 1, column 2",
        {"rate_column": 2, "stress_column": 1},
    ),
    "reduced viscosity": ("rate*,eta*\n" + rows("{r},{v}"), r"'eta\*'", {"viscosity_column": 2}),
    "pre-shear without a title": (
        HEADER + "10,90\n" * 6 + rows(),
        "1: lines 2-7.*2: lines 8-14",
        {"sweep": 2},
    ),
    "no unit": ("rate (1/s),viscosity\n" + rows("{r},{mv}"), "has no unit", {"unit": "mPa·s"}),
    "scaled unit": ("rate,stress ×10^3 [Pa]\n" + rows("{r},{ms}"), "ten", {"unit": "mPa"}),
    "milli or mega": ("RATE,STRESS (MPA)\n" + rows("{r},{ms}"), "'MPA'", {"unit": "mPa"}),
    "unknown rate unit": ("rate;stress\nrpm;Pa\n" + rows("{r};{s}"), "rpm", {"rate_unit": "1/s"}),
}


@pytest.mark.parametrize("layout", AMBIGUOUS)
def test_an_ambiguous_file_lists_the_choices_and_the_key_that_picks_one(layout):
    text, listing, choices = AMBIGUOUS[layout]
    with pytest.raises(InputError, match=listing) as caught:
        read(text)
    assert all(f"fluid.{key}" in str(caught.value) for key in choices)
    assert_clean(read(text, **choices))


def test_sweeps_that_differ_can_be_taken_apart_or_together():
    assert_clean(read(HYSTERESIS, sweep=2), scale=0.8)
    assert len(read(HYSTERESIS, sweep="all").rates) == 2 * len(RATES)
    with pytest.raises(InputError, match="has 2 sweep"):
        read(HYSTERESIS, sweep=3)


def test_sweeps_that_differ_by_noise_are_pooled():
    rates = np.tile(np.geomspace(0.1, 100, 16), 3)
    stresses = rates**0.5 * np.random.default_rng(1).lognormal(0, 0.03, rates.size)
    assert len(read(HEADER + rows(points=zip(rates, stresses, strict=True))).rates) == 48


@pytest.mark.parametrize(("mark", "other", "delimiter"), [(",", ".", "\t"), (".", ",", ";")])
def test_a_mark_that_may_separate_thousands_is_not_guessed(mark, other, delimiter):
    text = "rate|stress\n1|500\n2|1#000\n4|1#500\n".replace("#", mark).replace("|", delimiter)
    with pytest.raises(InputError, match=r"fluid.decimal: line 3"):
        read(text)
    assert read(text, decimal=other).stresses.tolist() == [500, 1000, 1500]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table"),
        (HEADER + "1,2\n", "no table"),
        (HEADER + rows(comma=True), "line 2 has more values"),
        ("rate;stress;n\n1;2.5;1\n2;3.5.1;2\n3;4.5;3\n", "line 3, column 2: '3.5.1'"),
        ("rate;stress\n1;2.5\n2;3.5.1\n3;4.5\n", "line 3, column 2: '3.5.1'"),
        ("rate;stress\n1;2.5\n2;3,5\n3;4.5\n", "line 3, column 2: '3,5'"),
        ("Drehzahl [1/min];Schubspannung [Pa]\n" + rows("{r};{s}"), "fluid.rate_column"),
        ("rate,viscosity (%)\n" + rows(), "fluid.unit"),
        ("log rate,log stress\n" + rows(), "holds logarithms, but its numbers are too large"),
        ("rate (1/s),kinematic viscosity (cSt)\n" + rows(), "fluid.viscosity_column"),
        (b"\xd0\xcf\x11\xe0 an old workbook", "damaged"),
        ("1,2\n" * MAX_ROWS, "50,000 rows"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_is_not_a_flow_curve_is_refused(text, message):
    with pytest.raises(InputError, match=f"curve.csv: .*{message}"):
        read(text)


def test_the_notes_say_which_columns_units_and_rows_were_taken():
    notes = " ".join(read("Oil\nRate (1/s);Viscosity (cP)\n0;\n" + rows("{r};{mv}")).notes)
    assert "rate from column 1 ('Rate (1/s)') in 1/s" in notes
    assert "viscosity from column 2 ('Viscosity (cP)') in cP" in notes
    assert "7 points from lines 4-10" in notes
    assert "Left out lines 3" in notes
    assert "Left out lines 2" in read(HEADER + "about 0.01,0.1\n" + rows()).notes[-1]
    assert "a guess" in read(rows()).notes[0]


@given(
    rates=st.lists(st.integers(1, 10**7), min_size=2, max_size=12, unique_by=lambda n: len(bin(n))),
    delimiter=st.sampled_from([",", ";", "\t", "   ", "|"]),
    style=st.sampled_from(["", ".12e", ".12E", ".5f", "+.5f"]),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    order=st.permutations(range(4)),
)
def test_any_dialect_and_column_order_gives_the_numbers_that_were_written(
    rates, delimiter, style, comma, encoding, order
):
    rates = np.array(rates) / 16
    table = [["Shear rate [1/s]", "Viscosité [mPa·s]", "Torque [µNm]", "Time [s]"]]
    table += [[format(float(x), style) for x in (rate, 250.0, rate / 2, 1.5)] for rate in rates]
    if comma and delimiter != ",":
        table = [[cell.replace(".", ",") for cell in row] for row in table]
    text = "\r\n".join(delimiter.join(row[at] for at in order) for row in table)
    curve = read(text.encode(encoding))
    np.testing.assert_allclose(curve.rates, np.sort(rates), rtol=1e-11)
    np.testing.assert_allclose(curve.stresses, 0.25 * curve.rates, rtol=1e-11)


@given(st.sampled_from(sorted(SI_LAYOUTS)), st.randoms(use_true_random=True))
def test_a_damaged_file_gives_a_positive_sorted_curve_or_an_input_error(layout, random):
    text = SI_LAYOUTS[layout]
    damaged = bytearray(text if isinstance(text, bytes) else text.encode())
    for _ in range(random.randint(1, 8)):
        damaged[random.randrange(len(damaged))] = random.choice(b'019e-.,;\t\n "#[(')
    with contextlib.suppress(InputError):
        curve = read(bytes(damaged))
        assert np.isfinite([curve.rates, curve.stresses]).all()
        assert (curve.stresses > 0).all() and (np.diff(curve.rates, prepend=0) >= 0).all()
