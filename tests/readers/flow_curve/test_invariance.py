"""Neither the order of a file's tables and columns nor its units and scales change what is read."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.readers.flow_curve.fluids import csv, fluid_of, law_of, moduli, oil

# Each unit with its value in SI, or with a function that takes SI to it.
RATE = {"1/s": 1, "s⁻¹": 1, "1/min": 1 / 60, "1/ms": 1e3, "ns^-1": 1e9}
STRESS = {"Pa": 1, "mPa": 1e-3, "kPa": 1e3, "MPa": 1e6, "dyn/cm²": 0.1, "bar": 1e5}
VISCOSITY = {"Pa s": 1, "mPa·s": 1e-3, "cP": 1e-3, "P": 0.1, "kPa.s": 1e3}
TIME = {"s": 1, "ms": 1e-3, "ps": 1e-12, "min": 60}
FREQUENCY = {"rad/s": 1, "Hz": 2 * math.pi, "kHz": 2e3 * math.pi}
TEMPERATURE = {"K": lambda t: t + 273.15, "°C": lambda t: t, "°F": lambda t: 1.8 * t + 32}
SCALES = {
    "{name} ({unit})": lambda x, power: x,
    "{name} / {unit}": lambda x, power: x,
    "{name} [10^{power} {unit}]": lambda x, power: x / 10.0**power,
    "{name}/(1e{power} {unit})": lambda x, power: x / 10.0**power,
    "10^{power} {name} / {unit}": lambda x, power: x * 10.0**power,
    "log10 {name} ({unit})": lambda x, power: np.log10(x),
    "ln({name} / {unit})": lambda x, power: np.log(x),
}
RATES, OMEGA, TIMES = np.geomspace(10, 1e5, 7), np.geomspace(0.01, 100, 7), np.geomspace(0.01, 3, 7)
G = moduli(OMEGA, (1000, 1), (2500, 0.1))


def flow_curve(celsius=40, megapascals=300):
    return [
        ("Shear rate", RATE, RATES),
        ("Viscosity", VISCOSITY, oil(RATES, celsius, megapascals)),
        ("Temperature", TEMPERATURE, celsius),
        ("Pressure", STRESS, 1e6 * megapascals),
    ]


STRESSES = [
    ("Shear rate", RATE, RATES),
    ("Shear stress", STRESS, RATES**0.6),
    ("Stress error", STRESS, 0.02 * RATES**0.6),
    ("N1", STRESS, RATES**1.1),
]
SWEEP = [("Frequency", FREQUENCY, OMEGA), ("G'", STRESS, G.real), ("G''", STRESS, G.imag)]
DECAY = [("Time", TIME, TIMES), ("Relaxation modulus", STRESS, 1000 * np.exp(-TIMES))]
FILES = {
    "a flow curve in two pieces": (
        [[(*each[:2], each[2][piece]) for each in STRESSES] for piece in (slice(4), slice(3, 7))],
        {},
    ),
    "curves at several states": (
        [flow_curve(t, p) for t, p in ((20, 300), (40, 300), (40, 400))],
        {"temperature": 303.15, "pressure": 3.5e8},
    ),
    "moduli, a flow curve and N₁": ([SWEEP, STRESSES], {"memory": True}),
    "a relaxation modulus and a flow curve": ([DECAY, STRESSES], {"memory": True}),
}


def written(tables, draw=None):
    """In plain SI, unless `draw` picks a unit and a scale for each column."""
    texts = []
    for table in tables:
        headings, columns = [], []
        for name, units, values in table:
            unit, form, power = next(iter(units)), next(iter(SCALES)), 0
            if draw:
                unit = draw(st.sampled_from(list(units)))
            if draw and units is not TEMPERATURE:
                form, power = draw(st.sampled_from(list(SCALES))), draw(st.integers(-9, 9))
                form = next(iter(SCALES)) if "error" in name and form[0] == "l" else form
            values = units[unit](values) if units is TEMPERATURE else values / units[unit]
            headings.append(form.format(name=name, unit=unit, power=power))
            columns.append(SCALES[form](values, power))
        texts.append(csv(";".join(headings), *columns, between=";", digits=13))
    return "\n".join(texts)


def numbers(text, keys):
    """All that the fit is given. A point that two tables share counts once."""
    fluid = fluid_of(text, **keys)
    assert fluid.is_si
    if found := fluid.rheometry:
        assert not found.read_cautions
        return np.hstack([found.linear.abscissae, found.linear.values, *vars(found.shear).values()])
    assert not fluid.cautions()
    if found := fluid.superposition:
        parts = (
            [x.temperature, x.pressure, *x.curve.rates, *x.curve.stresses] for x in found.isotherms
        )
        return np.hstack(list(parts))
    curve = fluid._curve
    is_new = np.diff(np.log(curve.rates), prepend=0) > 1e-9
    return np.hstack([curve.rates[is_new], curve.stresses[is_new], curve.errors[is_new]])


def shuffled(tables, draw):
    """Tables and columns in any order, and each sweep up or down."""
    result = []
    for table in draw(st.permutations(tables)):
        step = draw(st.sampled_from([1, -1]))
        columns = draw(st.permutations(table))
        result.append([(*each[:2], np.atleast_1d(each[2])[::step]) for each in columns])
    return result


@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=15)
@given(data=st.data())
def test_the_order_of_tables_and_columns_changes_nothing(kind, data):
    tables, keys = FILES[kind]
    found = numbers(written(shuffled(tables, data.draw)), keys)
    np.testing.assert_array_equal(found, numbers(written(tables), keys))


@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=25)
@given(data=st.data())
def test_units_and_scales_change_nothing(kind, data):
    tables, keys = FILES[kind]
    found = numbers(written(tables, data.draw), keys)
    np.testing.assert_allclose(found, numbers(written(tables), keys), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["curves at several states", "moduli, a flow curve and N₁"])
@settings(max_examples=3)
@given(data=st.data())
def test_nor_do_they_change_the_fitted_law(kind, data):
    tables, keys = FILES[kind]
    keys = keys | ({"modes": 2, "mode_model": "giesekus"} if "memory" in keys else {})
    texts = written(tables), written(shuffled(tables, data.draw), data.draw)
    plain, other = (law_of(fluid_of(text, **keys)).viscosity(RATES) for text in texts)
    np.testing.assert_allclose(other, plain, rtol=1e-4)
