"""A user who knows the file, and sets just the keys that each refusal names, gets the right law."""

import re
import tomllib

import numpy as np
import pytest

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.table import Table
from hmmflow.case.input_file import InputFile
from hmmflow.errors import InputError
from tests.readers.flow_curve.files import (
    HEADER,
    assert_carreau,
    carreau,
    columns,
    read,
    viscosity,
    workbook,
)

RATES = np.geomspace(0.1, 100, 13)
RIGHT, WRONG = carreau("{r},{s}"), carreau("{r},{s}", scale=2)
HIGHER = carreau("{r},{s}", 1200 * RATES, scale=2)


def follow(text, knowledge):
    """A key's value is the one that the message spells out, unless it takes the user's knowledge.

    `sweep` is known only by its title, and looked up in the message's list.
    """
    file, keys = InputFile("curve.csv", text if isinstance(text, bytes) else text.encode()), {}
    for _ in range(4):
        try:
            Table(file=file, **keys).read(ClosureSettings(), is_stored=False)
        except InputError as error:
            message, before = str(error), dict(keys)
        else:
            assert keys, "the file was not refused"
            return read(text, **keys)
        for key, value in re.findall(r"fluid\.(\w+)(?: = (\[.*?\]|\w+))?", message):
            if key == "sweep" and not value:
                [number] = re.findall(rf"(\d+): lines[^;]*{knowledge[key]}", message)
                keys[key] = int(number)
            elif key in knowledge:
                keys[key] = knowledge[key]
            elif value and key in ("table", "cox_merz", "sweep"):
                keys |= tomllib.loads(f"{key} = {value}")
        assert keys != before, message
    pytest.fail(f"no end to the advice: {message}")


def interval(number, text):
    return f"Interval and data points:,{number},13\nInterval data:,{HEADER}" + re.sub(
        "(?m)^(?=.)", ",", text
    )


def series(name, text):
    return (
        f"Data Series Information\nName:,{name}\nNumber of Intervals:,1\n\nInterval:,1\n"
        f"Measuring Profile:\n  Shear Rate,d(gamma)/dt = 0.1 ... 100 1/s log\n\n{HEADER}{text}\n"
    )


SEGMENTS = (
    carreau("1|{n};{r};{s}", RATES) + carreau("2|{n};{r};{s}", 1200 * RATES, scale=2)
).replace(".", ",")
OTHER_TABLE = "Time (s),Torque (mNm),Stress (kpsi)\n" + carreau("{t},{mv},{v}") + "\n"
CASES = {
    "segments": ("SegIndex;GP in 1/s;Tau in Pa\n" + SEGMENTS, {"sweep": "segment 1"}),
    "segments without a heading": (";GP in 1/s;Tau in Pa\n" + SEGMENTS, {"sweep": "segment 1"}),
    "column of intervals": (
        "Interval," + HEADER + carreau("1,{r},{s}", RATES / 1200, 2) + carreau("2,{r},{s}"),
        {"sweep": "Interval 2"},
    ),
    "a blank line between segments": (HEADER + RIGHT + "\n" + HIGHER, {"sweep": "0.1 to 100"}),
    "a clock that starts anew": (
        "t_seg in s," + HEADER + carreau("{t},{r},{s}") + carreau("{t},{r},{s}", 1200 * RATES, 2),
        {"sweep": "0.1 to 100"},
    ),
    "points counted anew": (
        "Point No.," + HEADER + carreau("{n},{r},{s}", RATES / 1200, 2) + carreau("{n},{r},{s}"),
        {"sweep": "segment 2"},
    ),
    "tests and intervals": (
        f"Test:,Oil A\nResult:,Ramp\n{interval(1, WRONG)}{interval(2, WRONG)}\n"
        f"Test:,Oil B\nResult:,Ramp\n{interval(1, WRONG)}{interval(2, RIGHT)}",
        {"sweep": "Oil B, Ramp, interval 2"},
    ),
    "names above settings": (series("Oil A", WRONG) + series("Oil B", RIGHT), {"sweep": "Oil B"}),
    "title above numbers": (
        "".join(
            f"Oil {x}\nGap,0.5,1\nDate: today\n{HEADER}{t}\n"
            for x, t in (("A", RIGHT), ("B", WRONG))
        ),
        {"sweep": "Oil A"},
    ),
    "footers": (
        f"Oil A\n{HEADER}{WRONG}End of Oil A\n\nOil B\n{HEADER}{RIGHT}End of Oil B\n",
        {"sweep": "'Oil B'"},
    ),
    "titles that are numbers": (
        f"20 °C\n{HEADER}{WRONG}\n40 °C\n{HEADER}{RIGHT}".replace(",", "  "),
        {"sweep": "40 °C"},
    ),
    "sheets with a sample column": (
        workbook(
            cold="Sample," + HEADER + carreau("A,{r},{s}", scale=3) + carreau("B,{r},{s}", scale=2),
            warm="Sample," + HEADER + carreau("A,{r},{s}") + carreau("B,{r},{s}", scale=2),
        ),
        {"sweep": "warm, Sample A"},
    ),
    "only some have units": (f"rate,stress\n{WRONG}Oil\n{HEADER}{RIGHT}", {"sweep": "Oil"}),
    "unknown headings after another table": (
        OTHER_TABLE + "x,y,z\n" + carreau("{t},{r},{s}"),
        {"rate_column": 2, "stress_column": 3},
    ),
    "unknown headings before a longer table": (
        "D,Stress (Pa)\n" + RIGHT + "\nGap (mm),Force (N)\n" + 2 * carreau("{t},{v}"),
        {"rate_column": 1},
    ),
    "a unit for one table": (
        "Rate (1/s),Viscosity\n"
        + carreau("{r},{mv}")
        + "\nRate (1/s),Viscosity (Pa s)\n"
        + carreau("{r},{v}"),
        {"unit": "mPa s"},
    ),
    "two viscosities in one table": (
        HEADER
        + WRONG
        + "\nRate (1/s),Viscosity A (cP),Viscosity B (cP)\n"
        + carreau("{r},{s},{mv}"),
        {"viscosity_column": 3},
    ),
    "curves side by side": (
        "Oil A,,Oil B,\nRate (1/s),Stress (Pa),Rate (1/s),Stress (Pa)\n"
        + carreau("{t},{mv},{r},{s}"),
        {"rate_column": 3},
    ),
    "speeds": (
        "Speed\tViscosity\n\n[1/min]\t[mPa·s]\n" + carreau("{rpm}\t{mv}"),
        {"rate_per_rpm": 1.29},
    ),
    "speeds without units": (
        "Speed,Viscosity\n" + carreau("{rpm},{mv}"),
        {"rate_per_rpm": 1.29, "rate_unit": "rpm", "unit": "cP"},
    ),
    "bare speeds": (
        "Measured against the rpm\n" + carreau("{rpm} {mv}"),
        {
            "rate_per_rpm": 1.29,
            "rate_column": 1,
            "viscosity_column": 2,
            "rate_unit": "rpm",
            "unit": "cP",
        },
    ),
    "rates called a speed": (
        "Speed (1/s),Stress (Pa)\n" + RIGHT,
        {"rate_column": 1, "rate_unit": "1/s"},
    ),
    "cycles or radians": (
        "Frequency (1/s),Complex viscosity (Pa s)\n"
        + columns("{f},{v}", f=RATES / 2 / np.pi, v=viscosity(RATES)),
        {"rate_unit": "Hz"},
    ),
    "wrong title": ("Frequency sweep\n" + HEADER + RIGHT, {}),
    "units that fit no columns": (
        "rate viscosity\n1/s mPa s\n" + carreau("{r} {mv}"),
        {"unit": "mPa s"},
    ),
    "stress that is a viscosity": (
        "Rate (1/s),Stress (Pa)\n" + carreau("{r},{v}"),
        {"viscosity_column": 2, "unit": "Pa s"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_following_the_advice_gives_the_right_curve(case):
    assert_carreau(follow(*CASES[case]))


def test_segments_that_continue_one_curve_are_pooled():
    rates = np.geomspace(0.01, 1000, 21).reshape(3, 7)
    text = "".join(carreau(f"{at}|{{n}};{{r}};{{s}}", each) for at, each in enumerate(rates, 1))
    assert_carreau(read(";GP in 1/s;Tau in Pa\n" + text), 21)


def test_noisy_segments_of_one_curve_are_pooled():
    rates = np.geomspace(1, 10, 60).reshape(3, 20)
    for noise in np.random.default_rng(1).lognormal(0, 0.03, (10, 3, 20)):
        parts = (carreau(f"{at}|{{n}};{{r}};{{s}}", rates[at], noise[at]) for at in range(3))
        assert len(read(";GP in 1/s;Tau in Pa\n" + "".join(parts)).rates) == 60


def test_segments_that_nothing_tells_apart_get_a_caution():
    [caution] = read(HEADER + RIGHT + HIGHER).cautions
    assert "jumps up at the rate 120" in caution


def test_curves_side_by_side_are_listed_under_their_titles():
    with pytest.raises(InputError, match=r"column 1 .* under 'Oil A', column 3 .* under 'Oil B'"):
        read(CASES["curves side by side"][0])


NUMBERED = {
    "from zero": "rate stress\n" + carreau("{i} {r} {s}"),
    "carried on": "rate\tstress\n" + carreau("1{i:02}\t{r}\t{s}"),
    "units one short": "Meas. Pts.\tShear Rate\tShear Stress\tStatus\n[1/s]\t[Pa]\n"
    + carreau("{n}\t{r}\t{s}\tDy_auto"),
    "units one short, spaces": "Meas. Pts.  Shear Rate  Viscosity  Status\n  [1/s]  [mPa·s]\n"
    + carreau("{n}  {r}  {mv}  Dy_auto"),
    "names one long": "Interval data:\tPoint No.\tShear Rate\tShear Stress\tViscosity\n"
    + carreau("{n}\t{r}\t{s}\t{v}"),
    "serial number": "Sr. No.,Shear rate,Stress\n" + carreau("{n},{r},{s}"),
}


@pytest.mark.parametrize("layout", NUMBERED)
def test_point_numbers_are_told_from_the_rates_beside_them(layout):
    assert_carreau(read(NUMBERED[layout]))


@pytest.mark.parametrize(
    "text",
    [
        carreau("{n},{v}"),
        "Shear Rate,0.1 ... 100 1/s\n\nMeas. Pts.,Viscosity\n,[Pa·s]\n" + carreau("{n},{v}"),
        "Sr. No.,Viscosity\n" + carreau("{n},{v}"),
        "Point,Viscosity\n[1/s],[Pa s]\n" + carreau("{n},{v}"),
        "rate\tstress\tstatus\n" + carreau("{n}\t{r}\t{s}\tok"),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_point_numbers_are_never_taken_for_the_rate(text):
    with pytest.raises(InputError, match=r"fluid.rate_column"):
        read(text)


def test_rates_may_go_up_in_ones_where_a_heading_or_a_key_says_so():
    text = carreau("{r},{s}", range(1, 14))
    assert_carreau(read(HEADER + text))
    assert_carreau(read(text, rate_column=1, stress_column=2))
