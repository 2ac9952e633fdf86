"""The curve ends where its stress starts to fall, and nowhere else."""

import numpy as np
import pytest

import hmmflow
from hmmflow.case.fluids.table import Table
from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.falling import find_fall
from tests.readers.flow_curve.files import HEADER, assert_carreau, columns, read, viscosity

RATES = np.geomspace(0.01, 1000, 21)
CLEAN = RATES * viscosity(RATES)
PLATEAU = 50 + 0.5 * np.sqrt(RATES)


def changed(stresses, start, *factors):
    stresses = stresses.copy()
    stresses[start : start + len(factors)] *= factors
    return stresses


def sweep(stresses, order=slice(None)):
    return columns("{r},{s}", r=RATES[order], s=stresses[order])


THROWN_OUT = changed(CLEAN, 16, 0.635, 0.284, 0.1, 0.032, 0.0095)
FALLS = {
    "thrown out": (sweep(THROWN_OUT), 16),
    "falling rates": (sweep(THROWN_OUT, slice(None, None, -1)), 16),
    "in no order": (sweep(THROWN_OUT, np.random.default_rng(0).permutation(21)), 16),
    "up and down": (sweep(THROWN_OUT) + sweep(THROWN_OUT, slice(-2, None, -1)), 16),
    "in a short last interval": (
        sweep(THROWN_OUT, slice(15)) + HEADER + sweep(THROWN_OUT, slice(15, 18)),
        16,
    ),
    "gently": (sweep(np.append(CLEAN[:16], CLEAN[15] * 0.98 ** np.arange(1, 6))), 16),
    "last point": (sweep(changed(CLEAN, 20, 0.4)), 20),
    "last two": (sweep(changed(CLEAN, 19, 0.6, 0.3)), 19),
    "half is left": (sweep(changed(CLEAN, 14, *[0.4] * 7)), 14),
    "a step down": (sweep(changed(CLEAN, 14, *[0.65] * 7)), 14),
}


@pytest.mark.parametrize("kind", FALLS)
def test_the_curve_ends_at_its_highest_stress_with_a_caution(kind):
    text, count = FALLS[kind]
    curve = read(HEADER + text)
    assert_carreau(curve, count)
    assert f"falls above the rate {curve.rates[-1]:g}" in curve.cautions[0]


def test_a_fall_that_costs_most_of_the_rows_is_refused_until_the_sweep_is_picked():
    text = HEADER + sweep(np.append(CLEAN[:7], CLEAN[6] * 0.8 ** np.arange(1, 15)))
    with pytest.raises(InputError, match=r"only 7 of its 21 rows .*fluid\.sweep = 1"):
        read(text)
    curve = read(text, sweep=1)
    assert_carreau(curve, 7)
    assert f"falls above the rate {curve.rates[-1]:g}" in curve.cautions[0]


SOUND = {
    "low glitch": changed(CLEAN, 17, 0.3),
    "low glitch before the last point": changed(CLEAN, 19, 0.3),
    "two low glitches": changed(CLEAN, 8, 0.5, 0.45),
    "high glitch": changed(CLEAN, 17, 5),
    "high glitch before the last point": changed(CLEAN, 19, 5),
    "high first point": changed(PLATEAU, 0, 5),
    "thickening": CLEAN * (1 + 20 / (1 + (30 / RATES) ** 3)),
    "yield plateau": PLATEAU,
    "sagging plateau": changed(PLATEAU, 0, 1.08, 1.06, 1.04, 1.02),
    "plateau at the top": np.minimum(CLEAN, CLEAN[14]),
}


@pytest.mark.parametrize("kind", SOUND)
def test_a_glitch_or_a_plateau_ends_nothing(kind):
    curve = read(HEADER + sweep(SOUND[kind]) + sweep(SOUND[kind], slice(None, None, -1)))
    assert len(curve.rates) == len(RATES)
    assert not curve.cautions


def test_an_overshoot_at_the_lowest_rates_is_kept_and_mentioned():
    curve = read(HEADER + sweep(changed(PLATEAU, 0, 1.2, 1.6, 1.5, 1.3, 1.1)))
    assert len(curve.rates) == len(RATES)
    assert "drops between" in curve.cautions[0]


def test_a_stress_that_only_falls_is_refused():
    with pytest.raises(InputError, match="falls from the start"):
        read(HEADER + sweep(1 / np.sqrt(RATES)))


@pytest.mark.parametrize("noise", [0.01, 0.03, 0.1])
def test_noise_neither_ends_a_curve_nor_hides_its_fall(noise):
    scatters = np.random.default_rng(1).lognormal(0, noise, (100, len(RATES)))

    def ends(stresses):
        return np.array(
            [find_fall(RATES, stresses * each, 0 * RATES).last_rate for each in scatters]
        )

    assert np.isinf(ends(CLEAN)).all()
    assert np.isinf(ends(PLATEAU)).mean() >= 0.98
    assert ((ends(THROWN_OUT) >= RATES[14]) & (ends(THROWN_OUT) <= RATES[16])).all()


@pytest.fixture
def thrown_out(tmp_path):
    (tmp_path / "curve.csv").write_text(HEADER + sweep(THROWN_OUT), "utf-8")
    return {"fluid": {"model": "table", "file": str(tmp_path / "curve.csv")}}


def test_the_law_ends_there_and_the_user_is_told(thrown_out, tmp_path):
    result = hmmflow.train(thrown_out, store=tmp_path / "s.zarr")
    assert result.law.valid_rate == pytest.approx(RATES[15], rel=1e-5)
    for warnings in (result.warnings, hmmflow.check(thrown_out)["warnings"]):
        assert any("falls above the rate" in each for each in warnings)


def test_a_store_opens_even_if_its_table_is_now_refused(thrown_out, tmp_path, monkeypatch):
    before = hmmflow.train(thrown_out, store=tmp_path / "s.zarr")

    def refuse(_):
        raise InputError("it is a creep test", "Give another file")

    monkeypatch.setattr(Table, "_curve", property(refuse))
    after = hmmflow.load(tmp_path / "s.zarr")
    assert after.curve([1.0]).viscosity == before.law.viscosity(1.0)
    assert after.report(tmp_path / "r.html").exists()
