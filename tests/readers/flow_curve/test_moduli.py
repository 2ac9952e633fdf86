"""`closure.memory` on the files that rheometers and RepTate write."""

import numpy as np
import pytest

import hmmflow
from hmmflow.case.load import Draft
from hmmflow.errors import InputError

OMEGA = np.geomspace(0.1, 100, 13)
STORAGE = 10 * OMEGA**2 / (1 + OMEGA**2)
LOSS = 10 * OMEGA / (1 + OMEGA**2) + 0.1 * OMEGA
"""One mode of G = 10 Pa and λ = 1 s, in a solvent of 0.1 Pa s."""
RATES = np.geomspace(0.03, 30, 16)
# Linear PTT in shear: the factor f of the stress solves f³ − f² = 2 ε Wi².
FACTOR = np.array([np.roots([1, -1, 0, -0.4 * rate**2]).real.max() for rate in RATES])
STRESS, NORMAL = (10 / FACTOR + 0.1) * RATES, 20 * (RATES / FACTOR) ** 2


def table(headings, *columns, between=","):
    rows = (between.join(f"{value:.5g}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([between.join(headings), *rows]) + "\n"


SWEEP = table(
    ["Angular frequency [rad/s]", "Storage modulus [Pa]", "Loss modulus [Pa]"], OMEGA, STORAGE, LOSS
)
CURVE = table(["Shear rate [1/s]", "Shear stress [Pa]", "N1 [kPa]"], RATES, STRESS, NORMAL / 1e3)
TIMES = np.geomspace(0.01, 8, 30)


@pytest.fixture
def case(tmp_path):
    def make(files, **keys):
        for key, (name, text) in zip(("file", "second_file"), files.items(), strict=False):
            (tmp_path / name).write_text(text, "utf-8")
            keys[key] = str(tmp_path / name)
        return {"fluid": {"model": "table", **keys}, "closure": {"memory": True}}

    return make


def law_of(case):
    valid = Draft.read(case).validated()
    return valid.fluid.law(valid.closure)


def assert_is_the_mode(law, solvent=0.1):
    (mode,) = law.modes
    assert (mode.modulus, mode.relaxation_time) == pytest.approx((10, 1), rel=2e-3)
    assert (law.solvent.viscosity(0.0) if law.solvent else 0) == pytest.approx(solvent, rel=2e-3)


SPECTRA = {
    "amplitudes.csv": table(
        [*SWEEP.splitlines()[0].split(","), "Shear rate [1/s]", "Shear stress [Pa]"],
        *(OMEGA, STORAGE, LOSS, OMEGA / 100, np.hypot(STORAGE, LOSS) / 100),
    ),
    "hertz.txt": table(
        ["G'' (kPa)", "G' (kPa)", "f (Hz)"],
        LOSS / 1e3,
        STORAGE / 1e3,
        OMEGA / (2 * np.pi),
        between="\t",
    ),
    "german.csv": table(
        ["Kreisfrequenz [1/s]", "Speichermodul [Pa]", "Verlustmodul [Pa]"],
        OMEGA,
        STORAGE,
        LOSS,
        between=";",
    ).replace(".", ","),
    "master.tts": "T=-35;Mw=23.4;\n"
    + "".join(
        f" {w:.8E}  {a:.8E}  {b:.8E}  -20  0\n"
        for w, a, b in zip(OMEGA, STORAGE, LOSS, strict=True)
    )
    .replace("E+", "E+00")
    .replace("E-", "E-00"),
    "RAW.OSC": "T=0;Mw=94.9;\nFreq\tG'\tG\"\n"
    + table(["rad/s", "Pa", "Pa"], OMEGA[::-1], STORAGE[::-1], LOSS[::-1], between="\t"),
    "bare.tts": table([], OMEGA, STORAGE, LOSS, between=" ").lstrip(),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_a_frequency_sweep_gives_back_its_mode(case, name):
    assert_is_the_mode(law_of(case({name: SPECTRA[name]})))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("step.gt", "gamma=0.5; \n" + table(["t", "sxy"], TIMES, 5 * np.exp(-TIMES), between=" ")),
        ("step.csv", table(["Time [ms]", "G(t) [Pa]"], 1e3 * TIMES, 10 * np.exp(-TIMES))),
        ("long.gt", table([], t := np.arange(2000) / 200, 10 * np.exp(-t), between=" ")),
    ],
    ids=["RepTate", "in ms", "long"],
)
def test_a_relaxation_modulus_gives_back_its_mode(case, name, text):
    assert_is_the_mode(law_of(case({name: text})), solvent=0)


@pytest.mark.parametrize(
    "files",
    [
        {"both.csv": f"Frequency sweep\n{SWEEP}\nFlow curve\n{CURVE}"},
        {"sweep.csv": SWEEP, "curve.csv": CURVE},
        {"curve.csv": CURVE, "master.tts": SPECTRA["master.tts"]},
        {
            "sweep.csv": SWEEP,
            "psi.csv": table(
                ["Shear rate [1/s]", "Viscosity [Pa s]", "Ψ1 [Pa s²]"],
                RATES,
                STRESS / RATES,
                NORMAL / RATES**2,
            ),
        },
    ],
    ids=["one file", "two", "reversed", "coefficient"],
)
def test_a_flow_curve_and_its_normal_stress_give_the_non_linear_parameter(case, files):
    fluid = Draft.read(case(files, mode_model="ptt")).validated().fluid
    law = fluid.rheometry.fit.law
    assert_is_the_mode(law)
    assert (law.modes[0].parameter, law.valid_rate) == pytest.approx((0.2, 30), rel=5e-3)
    assert fluid.rheometry.fit.misfits["N₁"] < 0.005
    assert fluid.cautions() == []


def test_models_that_shear_cannot_tell_apart_are_named(case):
    fluid = Draft.read(case({"sweep.csv": SWEEP, "curve.csv": CURVE})).validated().fluid
    assert "linear PTT modes were taken, but FENE-P ones fit as well" in fluid.cautions()[0]


def test_moduli_alone_warn_of_their_reach_and_cox_merz_extends_it(case, tmp_path):
    result = hmmflow.train(case({"sweep.csv": SWEEP}), store=tmp_path / "s")
    assert "holds only below the rate 1. " in result.warnings[0]
    assert_is_the_mode(hmmflow.load(tmp_path / "s").law)
    law = law_of(case({"sweep.csv": SWEEP}, cox_merz=True))
    curve = table(["Shear rate [1/s]", "Shear stress [Pa]"], OMEGA, np.hypot(STORAGE, LOSS))
    stated = law_of(case({"sweep.csv": SWEEP, "curve.csv": curve}))
    assert law.valid_rate == 100
    assert law.viscosity(OMEGA) == pytest.approx(stated.viscosity(OMEGA), rel=1e-3)


def test_a_sweep_that_never_reaches_the_terminal_range_says_so(case):
    short = "\n".join(SWEEP.splitlines()[:1] + SWEEP.splitlines()[7:])
    cautions = Draft.read(case({"sweep.csv": short})).validated().fluid.cautions()
    assert any("has not relaxed" in text for text in cautions)


@pytest.mark.parametrize(
    ("text", "key", "advice"),
    [
        (SWEEP.replace("Angular frequency [rad/s]", "Frequency [1/s]"), "frequency_unit", "rad/s"),
        (SWEEP.replace(" [Pa]", ""), "modulus_unit", "Pa"),
        (
            SWEEP + "Colder\n" + table(SWEEP.splitlines()[0].split(","), OMEGA / 3, STORAGE, LOSS),
            "moduli_sweep",
            1,
        ),
    ],
    ids=["cycles or radians", "no unit", "two temperatures"],
)
def test_an_unclear_file_names_a_key_that_settles_it(case, text, key, advice):
    with pytest.raises(InputError, match=rf"sweep\.csv: fluid\.{key}"):
        law_of(case({"sweep.csv": text}))
    assert_is_the_mode(law_of(case({"sweep.csv": text}, **{key: advice})))


def test_what_is_missing_is_named(case):
    with pytest.raises(InputError, match=r"curve\.csv.*neither G′ and G″.*but a flow curve"):
        law_of(case({"curve.csv": CURVE}))
    with pytest.raises(InputError, match=r"mode_model: it needs a flow curve"):
        law_of(case({"sweep.csv": SWEEP}, mode_model="ptt"))
    with pytest.raises(InputError, match=r"fluid\.modes: 13 points cannot fix 20"):
        law_of(case({"sweep.csv": SWEEP}, modes=20))
    with pytest.raises(InputError, match=r"set closure\.memory = true"):
        law_of(case({"master.tts": SPECTRA["master.tts"]}) | {"closure": {}})
    with pytest.raises(InputError, match=r"fluid\.modes.*Set closure\.memory"):
        law_of(case({"curve.csv": CURVE}, modes=2) | {"closure": {}})


@pytest.mark.slow
@pytest.mark.parametrize(
    "files",
    [
        {"sweep.csv": SWEEP, "curve.csv": CURVE},
        {"step.gt": table([], TIMES, 10 * np.exp(-TIMES), between=" ")},
    ],
    ids=["moduli and shear", "relaxation"],
)
def test_the_fitted_law_drives_a_flow_with_error_bars_and_the_report_shows_the_data(
    case, tmp_path, files
):
    couette = {"kind": "couette", "wall_velocity": float(RATES[8]), "cells": [1, 1], "degree": 1}
    result = hmmflow.run(case(files) | {"flow": couette}, store=tmp_path / "s")
    found, stress = result.summary["flow"], STRESS[8] if len(files) > 1 else 10 * RATES[8]
    assert abs(found["forces"]["top"][0] + 2 * stress) < found["forces_error"]["top"][0] < 0.05
    assert "The measurements (circles)" in result.report(tmp_path / "r.html").read_text("utf-8")
