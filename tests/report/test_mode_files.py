"""The files for RheoTool and RepTate, read back by those programs' own equations and rules."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

import hmmflow

MODES = {"viscosity": [2.0, 0.5], "relaxation_time": [3.0, 0.25], "solvent_viscosity": 0.125}


def exported(folder, name, **fluid):
    result = hmmflow.train({"fluid": MODES | fluid}, store=folder / "s.zarr")
    return result.law, result.export(folder / name).read_text()


def rheotool_modes(text):
    assert text.count("{") == text.count("}")
    entries = re.findall(r"M\d+\s*\{(.*?)\}", text, re.DOTALL)
    lines = [[line.split() for line in each.split(";") if line.strip()] for each in entries]
    return [{w[0]: float(w[-1]) if len(w) > 2 else w[1] for w in each} for each in lines]


@pytest.mark.parametrize(
    ("fluid", "expected"),
    [
        ({"model": "oldroyd-b"}, {"type": "Oldroyd-BLog"}),
        ({"model": "giesekus", "mobility": 0.2}, {"type": "GiesekusLog", "alpha": 0.2}),
        (
            {"model": "ptt", "epsilon": 0.1, "exponential": True},
            {"type": "PTTLog", "epsilon": 0.1, "zeta": 0, "destructionFunctionType": "exponential"},
        ),
    ],
)
def test_rheotool_gets_each_mode_and_the_solvent_once(tmp_path, fluid, expected):
    first, second = rheotool_modes(exported(tmp_path, "constitutiveProperties", **fluid)[1])
    common = expected | {"stabilization": "coupling", "rho": 1}
    assert first == common | {"etaS": 0.125, "etaP": 2, "lambda": 3}
    assert second == common | {"etaS": 0, "etaP": 0.5, "lambda": 0.25}


def test_rheotools_fene_p_equation_gives_our_shear_stress(tmp_path):
    law, text = exported(tmp_path, "constitutiveProperties", model="fene-p", extensibility=8)

    def viscosity(mode):
        """At rate 1. It relaxes as (f c − a I)/λ, with f = L²/(L² − tr c) and a = L²/(L² − 3)."""
        time, most = mode["lambda"], mode["L2"]
        a = most / (most - 3)
        f = brentq(lambda f: most * (1 - 1 / f) - a / f * (3 + 2 * (time / f) ** 2), 1, 100)
        return mode["etaS"] + mode["etaP"] * a / f

    assert sum(map(viscosity, rheotool_modes(text))) == pytest.approx(law.viscosity(1.0), rel=1e-7)


def test_reptate_gets_the_spectrum(tmp_path):
    _, text = exported(tmp_path, "modes.txt", model="oldroyd-b")
    count, *rows = (line.split() for line in text.splitlines() if line and line[0] != "#")
    assert count == ["2"]
    assert np.array(rows, float) == pytest.approx(np.array([[1, 0.25, 2], [2, 3, 2 / 3]]))


@pytest.mark.parametrize("name", ["modes.txt", "constitutiveProperties"])
def test_a_law_without_memory_has_no_modes_to_write(tmp_path, name):
    result = hmmflow.train({"fluid": {"model": "newtonian", "viscosity": 1}}, store=tmp_path / "s")
    with pytest.raises(hmmflow.InputError, match=r"closure\.memory"):
        result.export(tmp_path / name)
    assert not (tmp_path / name).exists()
