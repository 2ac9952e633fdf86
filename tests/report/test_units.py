import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmflow import InputError
from hmmflow.case.load import Draft
from hmmflow.case.units import BOLTZMANN
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.run.job import Job
from tests.cases import cheap_case, write_case
from tests.report.runs import cli, newtonian_couette


def case_with(units, **fluid):
    return Draft({"fluid": {"model": "wca", **fluid}, "units": units}).validated()


def test_the_presets_give_the_appendix_times():
    colloid, argon = (case_with({"preset": name}).scales for name in ("colloid", "argon"))
    assert colloid.mass == pytest.approx(5.5e-16, rel=1e-3, abs=0)
    # Stalter et al. (2018) get 3.755e-4 s with k_B = 1.3e-23 J/K, and 2.17e-12 s.
    assert colloid.time * math.sqrt(BOLTZMANN / 1.3e-23) == pytest.approx(3.755e-4, rel=1e-3)
    assert argon.time == pytest.approx(2.17e-12, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("preset", "time", "viscosity"),
    [("colloid", "3.643e-04", "1.509e-06"), ("argon", "2.156e-12", "9.050e-05")],
)
def test_the_presets_give_the_units_that_the_manual_lists(preset, time, viscosity):
    units = case_with({"preset": preset}).scales.by_quantity()
    assert [f"{units[name].value:.3e}" for name in ("time", "viscosity")] == [time, viscosity]


@given(st.floats(0.5, 5), st.floats(1, 2000))
def test_the_fluid_is_at_the_stated_kelvins_whatever_its_reduced_temperature(reduced, kelvins):
    case = case_with({"preset": "argon", "temperature": kelvins}, temperature=reduced)
    assert reduced * case.scales.by_quantity()["temperature"].value == pytest.approx(kelvins)


def test_a_plane_fluids_stress_is_a_force_per_length():
    units = {"diameter": 2.0, "mass": 3.0, "energy": 12.0}
    scales = case_with(units, dimension=2).scales.by_quantity()
    assert (scales["time"], scales["stress"]) == ((1.0, "s"), (3.0, "N/m"))


@pytest.mark.parametrize("reynolds", [1.0, 400.0])
def test_the_flows_scales_turn_its_equation_into_newtons_law(reynolds):
    tables = newtonian_couette(reynolds=reynolds) | {"units": {"preset": "argon"}}
    unit = {name: s.value for name, s in ResultUnits.of(Draft(tables).validated()).scales.items()}
    inertia = unit["density"] * unit["flow_velocity"] / unit["time"]
    assert inertia / (unit["stress"] / unit["flow_length"]) == pytest.approx(reynolds)
    assert unit["force"] / (inertia * unit["flow_length"] ** 2) == pytest.approx(1)


@pytest.mark.parametrize(
    ("units", "key"),
    [
        ({"mass": 1e-26, "energy": 1e-21}, "units.diameter"),
        ({"diameter": 1e-9, "energy": 1e-21}, "units.mass"),
        ({"preset": "argon", "energy": 1e-21, "temperature": 90}, "units.temperature"),
        ({"preset": "argon", "diameter": 1e300}, "units.diameter"),
        ({"preset": "water"}, "units.preset"),
    ],
)
def test_scales_that_are_not_fixed_exactly_once_are_refused(units, key):
    with pytest.raises(InputError) as caught:
        case_with(units)
    assert caught.value.key == key


def test_a_fluid_in_si_takes_no_units():
    with pytest.raises(InputError, match="in SI already"):
        Draft(cheap_case()).changed({"fluid.units": "SI", "units.preset": "argon"}).validated()


def test_units_do_not_rename_a_run():
    plain = Draft(cheap_case())
    drafts = (plain, plain.changed({"units.preset": "argon"}))
    assert len({Job("run", draft.validated()).run_id for draft in drafts}) == 1


def test_the_command_takes_a_case_a_preset_or_both(tmp_path):
    file = write_case(tmp_path / "hot.toml", {"fluid": {"model": "wca", "temperature": 4.0}})

    def time(*words):
        return json.loads(cli("units", *words, "--json").stdout)["scales"]["time"]["value"]

    assert time("--preset", "colloid") == pytest.approx(3.643e-4, rel=1e-3)
    assert time(file, "--preset", "colloid") == pytest.approx(2 * time("--preset", "colloid"))
    assert [cli("units", *words).exit_code for words in ((), (file,))] == [2, 2]
