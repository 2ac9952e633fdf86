"""A sweep of the stress whose rate turns back is one sweep, and separate sweeps stay apart."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmmflow
from hmmflow.errors import InputError
from tests.readers.flow_curve.files import HEADER, columns, read

FORMS = {
    "Shear rate,Shear stress\n": "{r},{s}",
    "Shear stress,Shear rate\n": "{s},{r}",
    "Shear rate,Viscosity\n": "{r},{v}",
    "Time (s),Viscosity (Pa s),Shear stress (Pa),Shear rate (1/s)\n": "{n},{v},{s},{r}",
}


def wyart_cates(stress, fraction=0.56):
    """The rate of a suspension that jams at 0.64 without friction, and at 0.58 with it."""
    jamming = 0.64 - 0.06 * np.exp(-1 / stress)
    return stress * ((jamming - fraction).clip(0) / (0.64 - fraction)) ** 2


def sweep(stresses, rates, form="{r},{s}"):
    return columns(form, r=rates, s=stresses, v=stresses / rates)


STRESSES = np.geomspace(0.02, 100, 40)
RATES = wyart_cates(STRESSES, 0.572)
NOSE = int(np.argmax(np.diff(RATES) < 0))


def assert_jumps(curve, count=40):
    assert len(curve.rates) == count
    (caution,) = curve.cautions
    assert "may band or jam" in caution
    assert "sweeps" not in " ".join(curve.notes)


@settings(max_examples=20)
@given(
    st.sampled_from(list(FORMS)),
    st.sampled_from([1, -1]),
    st.sampled_from([20, 40, 300]),
    st.sampled_from([0.0, 0.01, 0.03]),
    st.floats(0.572, 0.578),
    st.integers(0, 1000),
)
def test_an_s_curve_is_one_sweep_however_it_is_written(header, way, count, noise, fraction, seed):
    stresses = np.geomspace(0.02, 100, count)[::way]
    scatter = np.random.default_rng(seed).lognormal(0, [[noise], [noise / 3]], (2, count))
    text = sweep(stresses * scatter[1], wyart_cates(stresses, fraction) * scatter[0], FORMS[header])
    assert_jumps(read(header + text), count)


def test_the_lower_branch_is_kept_and_the_rest_rises():
    curve = read(HEADER + sweep(STRESSES, RATES))
    np.testing.assert_allclose(curve.stresses, STRESSES, rtol=1e-4)
    np.testing.assert_allclose(curve.rates[:NOSE], RATES[:NOSE], rtol=1e-4)
    np.testing.assert_allclose(curve.rates[-3:], RATES[-3:], rtol=1e-4)
    assert (np.diff(np.log(curve.stresses)) < 15.01 * np.diff(np.log(curve.rates))).all()


@pytest.mark.parametrize(
    "rates",
    [wyart_cates(STRESSES, 0.585), STRESSES.clip(max=0.5), STRESSES.clip(max=0.5) * RATES**0.01],
    ids=["jams", "stalls", "nearly stalls"],
)
def test_a_rate_that_never_recovers_is_read_too(rates):
    moves = rates > 0
    assert_jumps(read(HEADER + sweep(STRESSES[moves], rates[moves])), moves.sum())


@pytest.mark.parametrize("way", [1, -1], ids=["repeated", "up and down"])
def test_s_curves_are_pooled_if_they_agree_and_listed_if_not(way):
    def both(factor):
        return HEADER + sweep(STRESSES, RATES) + sweep(STRESSES[::way], factor * RATES[::way])

    curve = read(both(1.01))
    assert len(curve.rates) == 80
    assert "may band or jam" in curve.cautions[0]
    with pytest.raises(InputError, match="its 2 sweeps differ"):
        read(both(1.3))
    assert "may band or jam" in read(both(1.3), sweep=2).cautions[0]


STEPPED = np.geomspace(0.1, 100, 13)
LOOP = np.append(STEPPED, STEPPED[-2::-1])
APART = {
    "a thicker sample follows": (np.append(STEPPED, 1500 * STEPPED), np.tile(STEPPED, 2)),
    "a paste breaks down all the way": (np.geomspace(100, 50, 25), LOOP),
    "a paste builds up all the way": (np.geomspace(50, 100, 25), LOOP),
}


@pytest.mark.parametrize("kind", APART)
def test_sweeps_of_the_rate_stay_apart_although_their_stress_runs_one_way(kind):
    with pytest.raises(InputError, match="its 2 sweeps differ"):
        read(HEADER + sweep(*APART[kind]))


def test_a_finely_stepped_loop_is_cut_where_it_turns():
    rates = np.geomspace(1, 5, 100)
    text = HEADER + sweep(rates, rates) + sweep(0.7 * rates[-2::-1], rates[-2::-1])
    with pytest.raises(InputError, match="its 2 sweeps differ"):
        read(text)


@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_noise_in_the_rate_is_no_thickening(noise):
    stresses = np.geomspace(1, 30, 100)
    for scatter in np.random.default_rng(0).lognormal(0, noise, (10, 100)):
        curve = read(HEADER + sweep(stresses, stresses**0.7 * scatter))
        assert (len(curve.rates), curve.cautions) == (100, ())


@pytest.mark.slow
def test_a_channel_flows_as_the_stress_balance_says_with_the_rate_held_at_the_nose(tmp_path):
    (tmp_path / "s.csv").write_text("shear rate,shear stress\n" + sweep(STRESSES, RATES), "utf-8")
    fluid = {"model": "table", "file": str(tmp_path / "s.csv")}
    case = {"fluid": fluid, "flow": {"kind": "poiseuille", "body_force": 4}}
    result = hmmflow.run(case, store=tmp_path / "s.zarr")
    assert any("may band or jam" in each for each in result.warnings)
    height = np.linspace(1e-6, 0.5, 2000)
    rates = np.maximum.accumulate(wyart_cates(4 * height, 0.572))
    held = 2 * np.trapezoid(rates * height, height)
    # At the wall the stress is 2.5 times that of the nose, where the jump adds 2.5^(1/15) = 6%.
    assert held < result.summary["flow"]["flow_rates"]["outlet"] < 1.06 * held
