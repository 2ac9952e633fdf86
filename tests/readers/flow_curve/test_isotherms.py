"""Flow curves at several temperatures, in the layouts of rheometers' exports, as one law."""

import numpy as np
import pytest

import hmmflow
from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.isotherms import read_isotherms

RATES, CELSIUS = np.geomspace(0.1, 1000, 17), (20, 40, 60, 80)


def viscosity(rate, celsius, vertical=0.0):
    shift = np.exp(4500 * (1 / (celsius + 273.15) - 1 / 313.15))
    return 30 * shift ** (1 + vertical) * (1 + (0.5 * shift * rate) ** 2) ** -0.3


def curves(noise=0.005, vertical=0.0):
    random = np.random.default_rng(0)
    return {
        t: viscosity(RATES, t, vertical) * (1 + noise * random.normal(size=len(RATES)))
        for t in CELSIUS
    }


def in_a_column(heading="Temperature (°C)", convert=float, **keys):
    rows = (
        f"{rate:.6g},{eta:.6g},{convert(t + 0.03 * (at % 3 - 1)):.2f}"
        for t, etas in curves(**keys).items()
        for at, (rate, eta) in enumerate(zip(RATES, etas, strict=True))
    )
    return "\n".join([f"Shear rate (1/s),Viscosity (Pa s),{heading}", *rows])


def under_titles(title):
    return "\n\n".join(
        f"{title.format(t)}\nShear Rate\tShear Stress\n[1/s]\t[Pa]\n"
        + "\n".join(
            f"{r:.6g}\t{r * eta:.6g}".replace(".", ",") for r, eta in zip(RATES, etas, strict=True)
        )
        for t, etas in curves().items()
    )


def side_by_side():
    headings = ["Shear rate (1/s)", *(f"Viscosity {t} °C (Pa s)" for t in CELSIUS)]
    rows = np.column_stack([RATES, *curves().values()])
    return "\n".join([";".join(headings), *(";".join(f"{x:.6g}" for x in row) for row in rows)])


def under_captions():
    captions = ",".join(f"T = {t + 273.15} K," for t in CELSIUS)
    rows = np.column_stack([x for etas in curves().values() for x in (RATES, RATES * etas)])
    headings = ",".join(["Shear rate (1/s),Stress (Pa)"] * 4)
    return "\n".join([captions, headings, *(",".join(f"{x:.6g}" for x in row) for row in rows)])


LAYOUTS = {
    "column": in_a_column,
    "kelvin": lambda: in_a_column("T [K]", lambda t: t + 273.15),
    "fahrenheit": lambda: in_a_column("Temp (°F)", lambda t: 1.8 * t + 32),
    "no unit": lambda: in_a_column("Temperature"),
    "titles": lambda: under_titles("Flow curve {}°C"),
    "settings": lambda: under_titles("Temperature: {} °C"),
    "side by side": side_by_side,
    "captions": under_captions,
}


def trained(folder, text, encoding="utf-8", **keys):
    (folder / "t.csv").write_text(text, encoding)
    fluid = {"model": "table", "file": str(folder / "t.csv"), **keys}
    return hmmflow.train({"fluid": fluid}, store=folder / "s.zarr")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_they_become_one_law(tmp_path, layout):
    result = trained(tmp_path, LAYOUTS[layout](), "cp1252", temperature=303.15)
    assert result.law.viscosity(3.0) == pytest.approx(viscosity(3.0, 30), rel=0.01)
    there = result.curve([0.3, 300], temperature=343.15)
    misfit = np.abs(there.viscosity - viscosity(there.rate, 70))
    assert (misfit < 3.5 * there.viscosity_error).all() and (misfit < 0.01 * there.viscosity).all()
    assert result.warnings == [] and result.curve([1], temperature=400).extrapolated.item()


def without_temperatures(missing, filler=""):
    heading, *rows = in_a_column(noise=0).splitlines()
    for at in missing:
        rows[at] = f"{rows[at].rpartition(',')[0]},{filler}"
    return "\n".join([heading, *rows])


@pytest.mark.parametrize("filler", ["", "n/a", "NaN"])
@pytest.mark.parametrize("missing", [[0], [5, 6, 40, 67], [at for at in range(68) if at % 17]])
def test_a_point_without_a_temperature_stays_with_its_curve(missing, filler):
    found = read_isotherms(without_temperatures(missing, filler).encode(), "t.csv", Choices())
    for each, celsius in zip(found, CELSIUS, strict=True):
        assert each.temperature == pytest.approx(celsius + 273.15, abs=0.05)
        assert each.curve.stresses == pytest.approx(RATES * viscosity(RATES, celsius), rel=1e-4)


@pytest.mark.parametrize("at", [16, 17])
def test_one_between_two_curves_is_asked_about(tmp_path, at):
    with pytest.raises(InputError, match=rf"t\.csv.*line {at + 2} has no temperature"):
        trained(tmp_path, without_temperatures([at]), temperature=300)


def test_a_case_may_be_in_celsius_and_curves_may_also_shift_vertically(tmp_path):
    result = trained(tmp_path, in_a_column(vertical=-0.3), temperature=40)
    assert result.curve([10], temperature=25).viscosity == pytest.approx(
        viscosity(10, 25, -0.3), rel=0.01
    )
    assert "°C" in result.report(tmp_path / "r.html").read_text()


def test_such_a_law_drives_a_flow_with_heat_and_error_bars(tmp_path):
    (tmp_path / "t.csv").write_text(in_a_column(), "utf-8")
    fluid = {"model": "table", "file": str(tmp_path / "t.csv"), "conductivity": 0.2, "density": 900}
    flow = {"kind": "couette", "size": 1e-2, "wall_velocity": 0.05, "wall_temperature": 303.15}
    found = hmmflow.run({"fluid": fluid, "flow": flow}, store=tmp_path / "s").summary["flow"]
    rise = viscosity(5, 30) * 0.05**2 / 1.6
    assert found["temperature_range"][1] - 303.15 == pytest.approx(rise, rel=0.02)
    assert 0 < found["heat_flows_error"]["top"] < 0.01 * found["heat_flows"]["top"]


def test_what_is_unclear_is_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"set fluid\.temperature, to make one law"):
        trained(tmp_path, in_a_column())
    with pytest.raises(InputError, match=r"fluid\.temperature: 900 is far from"):
        trained(tmp_path, in_a_column(), temperature=900)
    with pytest.raises(InputError, match=r"fluid\.temperature_coefficient"):
        trained(tmp_path, in_a_column(), temperature=300, temperature_coefficient=0.1)
    assert trained(tmp_path, in_a_column(), temperature=300, sweep=2).law.states is None
