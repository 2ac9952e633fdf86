"""Flows with heat and pressure, against closed forms and one-dimensional solutions."""

import math
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_bvp, solve_ivp
from scipy.optimize import minimize_scalar

from hmmflow.closure.laws.base import with_states
from hmmflow.errors import DivergenceError
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.solvers.state import FlowState
from tests.flow.heated import (
    SofteningStates,
    across,
    exponential_couette,
    laid_out,
    reynolds_slider,
    solved,
)
from tests.flow.tools import final_state, fitted_order, states

OIL = {"conductivity": 0.5, "heat_capacity": 2.0, "temperature": 1.0}
GAS = OIL | {"thermal_expansion": 0.3, "compressibility": 0.2}


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def test_couette_flow_at_constant_viscosity_has_a_parabola_and_loses_its_heat_evenly():
    flow = solved(OIL | {"viscosity": 3}, kind="couette", wall_velocity=2, wall_temperature=1.5)
    heights, fields = across(flow)
    assert fields.temperature == pytest.approx(1.5 + 12 * heights * (1 - heights), abs=1e-10)
    assert [flow.heat.flows[name] for name in ("top", "bottom")] == pytest.approx([12, 12])
    assert flow.heat.generated == pytest.approx(-2 * flow.forces["top"][0])


@pytest.mark.parametrize(
    ("kind", "degree"), [("couette", 1), *(("poiseuille", k) for k in (1, 2, 3))]
)
def test_orders_at_constant_viscosity(kind, degree):
    counts, errors = [8, 16, 32], []
    for count in counts:
        drive = {"wall_velocity": 1} if kind == "couette" else {"body_force": 8}
        flow = solved(OIL, kind=kind, cells=[1, count], degree=degree, wall_temperature=1, **drive)
        y, fields = across(flow, 201)
        exact = y * (1 - y) if kind == "couette" else (1 - (2 * y - 1) ** 4) * 2 / 3
        errors.append(rms(fields.temperature - 1 - exact))
    assert fitted_order(counts, errors) > degree + 0.8


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_orders_at_exponential_viscosity(degree):
    counts, errors = [4, 8, 16], []
    for count in counts:
        keys = {"cells": [1, count], "degree": degree, "steady_tolerance": 1e-10}
        flow = solved(
            OIL | {"temperature_coefficient": 5}, kind="couette", wall_temperature=1, **keys
        )
        heights, fields = across(flow, 201)
        warming, velocity, stress = exponential_couette(10, heights)
        errors.append(
            [rms(5 * (fields.temperature - 1) - warming), rms(fields.velocity[:, 0] - velocity)]
        )
    assert min(fitted_order(counts, each) for each in np.transpose(errors)) > degree + 0.8
    assert flow.forces["top"][0] == pytest.approx(-2 * stress, rel=10.0 ** (-2 * degree))


@pytest.mark.parametrize("nahme", [0.01, 100, 10_000])
def test_any_nahme_number_is_reached_from_rest(nahme):
    fluid = OIL | {"temperature_coefficient": nahme / 2}
    flow = solved(fluid, kind="couette", wall_temperature=1, cells=[1, 16])
    assert flow.forces["top"][0] == pytest.approx(-2 * exponential_couette(nahme, 0.5)[2], rel=1e-4)


@pytest.mark.parametrize("solvent", [0.0, 0.4])
def test_a_fluid_with_memory_shifts_its_times_and_viscosities_together(solvent):
    """The modulus stays, so N₁ is as uniform as the shear stress."""
    modes = {"viscosity": [0.6 - solvent, 0.4], "relaxation_time": [1.0, 0.2]}
    fluid = OIL | modes | {"model": "oldroyd-b", "solvent_viscosity": solvent}
    flow = solved(
        fluid | {"temperature_coefficient": 5}, kind="couette", wall_temperature=1, cells=[1, 8]
    )
    heights, fields = across(flow)
    warming, _, stress = exponential_couette(10, heights)
    assert 5 * (fields.temperature - 1) == pytest.approx(warming, abs=1e-3)
    difference = 2 * np.dot(*modes.values()) * stress**2
    assert fields.first_normal_difference == pytest.approx(difference, rel=5e-3)


def test_moduli_shift_by_the_ratio_of_the_viscosity_and_time_factors():
    """Oldroyd-B in Couette flow that heats itself: τ = a η γ̇ is uniform, and N₁ = 2 b λ τ_p γ̇."""
    modes = {"viscosity": [0.4, 0.4], "relaxation_time": [1.0, 0.2], "solvent_viscosity": 0.2}
    fluid = OIL | modes | {"model": "oldroyd-b", "temperature_coefficient": 5}
    solver, law = laid_out(fluid, kind="couette", wall_temperature=1, cells=[1, 8])
    law = with_states(law, SofteningStates(**vars(law.states)))
    state = final_state(solver, law)
    heights, fields = across(solver.solution(state, law))
    warming, velocity, stress = exponential_couette(10, heights)
    assert 5 * (fields.temperature - 1) == pytest.approx(warming, abs=1e-3)
    assert fields.velocity[:, 0] == pytest.approx(velocity, abs=1e-3)

    point = LinearisationPoint(state.unknowns, solver.problem.inertia)
    elastic = LinearisedSystem(solver.operators, point, law).at.elastic.stress
    warming = exponential_couette(10, solver.operators.rule.points[..., 1])[0]
    difference = 2 * (0.4 * 1.0 + 0.4 * 0.2) * stress**2 * np.exp(0.6 * warming)
    assert elastic[:, 2] == pytest.approx(0.8 * stress, rel=5e-3)
    assert np.sqrt(2) * (elastic[:, 0] - elastic[:, 1]) == pytest.approx(difference, rel=5e-3)
    shown = 2 * 0.48 * stress**2 * np.exp(0.6 * exponential_couette(10, heights)[0])
    assert fields.first_normal_difference == pytest.approx(shown, rel=5e-3)


def test_a_pipe_a_heat_flux_and_a_slipping_wall():
    pipe = solved(OIL, kind="pipe", body_force=16, wall_temperature=1, degree=4)
    assert pipe.probe([[0, 0]]).temperature == pytest.approx(1.5)  # η u_max² / 4k
    assert pipe.heat.flows["wall"] == pytest.approx(32 * pipe.flow_rates["outlet"] * 1)
    tables = {"top": {"heat_flux": 3}, "bottom": {"temperature": 2}}
    flow = solved(OIL, kind="couette", slip_length=0.5, wall_velocity=2, boundary=tables)
    assert flow.heat.flows["top"] == pytest.approx(-6)
    assert flow.heat.flows["bottom"] == pytest.approx(6 + 4)  # the slip makes half of the heat


@pytest.mark.parametrize("fluid", [OIL, GAS])
@pytest.mark.parametrize("axisymmetric", [False, True])
def test_heat_and_mass_in_equal_heat_and_mass_out(fluid, axisymmetric):
    fluid = fluid | {"conductivity": 0.05, "temperature_coefficient": 0.5, "viscosity": 0.03}
    tables = {"inlet": {"temperature": "1.2 + 0.05*y"}, "walls": {"heat_flux": -0.002}}
    keys = {"cells": [4, 4], "degree": 2, "mean_velocity": 0.3, "steady_tolerance": 1e-10}
    flow = solved(fluid, kind="contraction", boundary=tables, axisymmetric=axisymmetric, **keys)
    flows, masses = flow.heat.flows, flow.states.mass_flow_rates
    assert sum(flows.values()) == pytest.approx(flow.heat.generated, abs=1e-10 * flows["outlet"])
    assert masses["inlet"] == pytest.approx(-masses["outlet"], rel=1e-10)
    volumes = flow.flow_rates["outlet"] / -flow.flow_rates["inlet"]
    assert volumes > 1.1 if fluid.get("thermal_expansion") else volumes == pytest.approx(1)


def test_a_uniform_temperature_passes_a_sharp_corner_unchanged():
    fluid = {"conductivity": 1e-6, "heat_capacity": 1.0, "temperature": 0.0, "viscosity": 1e-13}
    tables = {"inlet": {"temperature": 50}}
    flow = solved(
        fluid | {"density": 1e-13, "heat_capacity": 1e13},
        kind="contraction",
        boundary=tables,
        cells=[4, 4],
    )
    assert flow.states.temperature_range == pytest.approx((50, 50), abs=1e-7)


def test_advection_carries_a_wave_of_wall_temperature_downstream():
    """In plug flow the wave decays as cosh of √(k² + i k Pe)."""
    counts, errors = [4, 8, 16], []
    for count in counts:
        keys = {"cells": [count, count // 2], "degree": 2, "wall_temperature": "1 + cos(pi*x)"}
        solver, law = laid_out(
            OIL | {"viscosity": 1e-9, "density": 1e-9, "heat_capacity": 2e9}, kind="couette", **keys
        )
        moving = dict.fromkeys(("top", "bottom"), solver.problem.conditions["top"])
        solver = type(solver)(
            type(solver.domain)(replace(solver.problem, conditions=moving)),
            solver.corrector.linear_solver,
        )
        *_, last = states(solver, law)
        fields = solver.solution(last, law).nodal_fields()
        (x, y), root = fields.points.T, np.sqrt(np.pi**2 + 4j * np.pi)
        wave = np.exp(1j * np.pi * x) * np.cosh(root * (y - 0.5)) / np.cosh(root / 2)
        errors.append(rms(fields.temperature - 1 - wave.real))
    assert fitted_order(counts, errors) > 2.7


def test_a_closed_channel_keeps_its_mass_which_sets_its_pressure():
    fluid = GAS | {"temperature_coefficient": 0.7, "pressure_coefficient": 0.1}

    def slopes(y, values, pressure):
        _, warming, gradient, _ = values
        viscosity, stress = np.exp(0.1 * pressure[0] - 0.7 * warming), 9 * (0.5 - y)
        density = np.exp(0.2 * pressure[0] - 0.3 * warming)
        return [stress / viscosity, gradient, -(stress**2) / viscosity / 0.5, density]

    def ends(low, high, _):
        return [low[0], low[1], high[1], low[3], high[3] - 1]

    exact = solve_bvp(slopes, ends, np.linspace(0, 1, 50), np.zeros((4, 50)), [0.0], tol=1e-9)
    flow = solved(fluid, kind="poiseuille", body_force=9, wall_temperature=1, cells=[1, 12])
    heights, fields = across(flow)
    assert flow.states.mean_density == pytest.approx(1, abs=1e-10)
    assert fields.pressure == pytest.approx(exact.p[0], rel=1e-4)
    assert fields.velocity[:, 0] == pytest.approx(exact.sol(heights)[0], abs=1e-4)
    assert fields.density == pytest.approx(exact.sol(heights, 1)[3], rel=1e-4)


@pytest.mark.parametrize("coefficient", [0.0, 0.002, 0.0036])
def test_a_long_slider_carries_the_load_of_reynoldss_equation(coefficient):
    fluid = {"density": 1e-6, "pressure_coefficient": coefficient}
    flow = solved(fluid, kind="slider", length=1000)
    load, friction = reynolds_slider(2, 1000, coefficient)
    assert flow.forces["pad"][1] == pytest.approx(load, rel=2e-3)
    assert -flow.forces["runner"][0] == pytest.approx(friction, rel=2e-3)


def test_the_sliders_load_converges_at_twice_the_degree():
    counts, fluid = [4, 8, 16], {"density": 1e-6, "pressure_coefficient": 3e-5}
    flows = [
        solved(fluid, kind="slider", length=1e5, cells=[n, 1], degree=3, steady_tolerance=1e-10)
        for n in counts
    ]
    errors = [abs(each.forces["pad"][1] / reynolds_slider(2, 1e5, 3e-5)[0] - 1) for each in flows]
    assert fitted_order(counts, errors) > 3


def test_a_compressible_slider_follows_reynoldss_equation():
    def slopes(x, values, flux):
        gap, density = 2 - x / 1000, np.exp(0.002 * values[0])
        return [12 * (gap / 2 - flux[0] / density) / gap**3, values[0]]

    def ends(low, high, _):
        return [low[0], high[0], low[1]]

    exact = solve_bvp(slopes, ends, np.linspace(0, 1000, 50), np.zeros((2, 50)), [0.7], tol=1e-6)
    flow = solved({"density": 1e-6, "compressibility": 0.002}, kind="slider", length=1000)
    assert flow.forces["pad"][1] == pytest.approx(exact.y[1, -1], rel=2e-3)
    assert flow.states.mass_flow_rates["outlet"] == pytest.approx(1e-6 * exact.p[0], rel=1e-3)
    assert flow.divergence < 1e-8


def test_thermal_runaway_is_named_and_found_where_it_begins():
    def heating(centre):
        """The δ of θ'' + δ y² exp θ = 0 that has this θ at the centre, by scaling."""

        def at_wall(y, values):
            return values[0] + centre

        at_wall.terminal = True
        found = solve_ivp(
            lambda y, v: [v[1], -y * y * math.exp(v[0])],
            [0, 9],
            [0, 0],
            events=at_wall,
            rtol=1e-9,
            atol=1e-12,
        )
        return found.t_events[0][0] ** 4 * math.exp(-centre)

    critical = -minimize_scalar(lambda centre: -heating(centre), bounds=(0.5, 2)).fun
    fluid, keys = OIL | {"temperature_coefficient": 1}, {"wall_temperature": 1, "cells": [1, 8]}
    force = math.sqrt(critical * 0.5 * 16)
    assert solved(fluid, kind="poiseuille", body_force=0.99 * force, **keys).steady
    with pytest.raises(DivergenceError, match="Thermal runaway") as error:
        solved(fluid, kind="poiseuille", body_force=2 * force, **keys)
    assert float(re.search(r"up to ([\d.]+)%", str(error.value))[1]) == pytest.approx(25, abs=0.3)


def test_a_pressure_without_bound_is_named():
    with pytest.raises(DivergenceError, match="The pressure runs away"):
        solved({"pressure_coefficient": 0.008}, kind="slider", length=1000, cells=[8, 1])


def test_conduction_in_time_is_of_second_order():
    counts, errors = [10, 20, 40], []
    for count in counts:
        keys = {"initial_temperature": "1 + sin(pi*y)", "time_step": 0.2 / count, "end_time": 0.2}
        flow = solved(
            OIL, kind="couette", wall_velocity=0, wall_temperature=1, cells=[1, 6], degree=4, **keys
        )
        errors.append(abs(flow.probe([[0, 0.5]]).temperature[0] - 1 - math.exp(-0.05 * np.pi**2)))
    assert fitted_order(counts, errors) > 1.8


def test_friction_warms_an_insulated_film_at_its_own_steps():
    """With a uniform shear, exp(β ΔT) grows linearly in time."""
    keys = {"initial_velocity": ["y", 0], "boundary": {"top": {"heat_flux": 0}}, "end_time": 5}
    flow = solved(OIL | {"temperature_coefficient": 2}, kind="couette", cells=[1, 2], **keys)
    assert flow.states.temperature_range == pytest.approx([1 + math.log(6) / 2] * 2, rel=5e-4)


def test_a_sealed_fluid_warms_at_its_heat_capacity_for_constant_volume():
    fluid = GAS | {"conductivity": 1e3, "heat_capacity": 3.0}
    keys = {"boundary": {"top": {"heat_flux": 0.003}}, "end_time": 1, "time_step": 0.1}
    flow = solved(fluid, kind="couette", wall_velocity=0, cells=[1, 2], **keys)
    fields, warming = flow.probe([[0, 0.5]]), 0.003 / (3 - 0.3**2 / 0.2)
    assert fields.temperature - 1 == pytest.approx(warming, rel=5e-3)
    assert fields.pressure == pytest.approx(warming * 0.3 / 0.2, rel=5e-3)
    assert flow.states.mean_density == pytest.approx(1, abs=1e-9)


def test_marching_reaches_newtons_steady_state():
    fluid, keys = GAS | {"temperature_coefficient": 1}, {"wall_temperature": 1.1, "cells": [1, 3]}
    first, second = (
        solved(fluid, kind="poiseuille", body_force=5, solver=s, **keys)
        for s in ("newton", "semi-implicit")
    )
    assert second.flow_rates["outlet"] == pytest.approx(first.flow_rates["outlet"], rel=1e-5)
    assert second.states.pressure_range == pytest.approx(first.states.pressure_range, rel=1e-4)


@pytest.mark.parametrize("keys", [{}, {"end_time": 0.05, "time_step": 0.005}])
def test_every_state_continues_from_its_record_to_the_same_bits(keys):
    def begin():
        fluid = GAS | {"temperature_coefficient": 6, "pressure_coefficient": 0.1}
        return laid_out(
            fluid,
            kind="cavity",
            wall_velocity="16*x^2*(1-x)^2*3",
            wall_temperature=1,
            cells=[3, 3],
            degree=2,
            **keys,
        )

    whole = list(states(*begin()))
    for before, after in pairwise(whole):
        solver, law = begin()
        again = solver.advance(FlowState.from_record(before.to_record()), law)
        assert again.unknowns.tobytes() == after.unknowns.tobytes()
