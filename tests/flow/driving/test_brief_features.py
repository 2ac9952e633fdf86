"""Time steps follow a pulse, however brief it is."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmmflow
from hmmflow.errors import InputError
from hmmflow.flow.driving.step_limits import StepLimits
from hmmflow.flow.expression import Expression
from tests.flow.heated import laid_out, solved
from tests.flow.tools import states

CHANNEL = {"kind": "poiseuille", "end_time": 10, "cells": [1, 2]}
HEAT = {"conductivity": 1, "heat_capacity": 1, "temperature": 300}
ODD = np.arange(1, 200, 2) * np.pi


def flow_rate(start, end, viscosity=0.01):
    """At t = 10 in a unit channel, after a unit body force between these times."""
    decay = viscosity * ODD**2
    return np.sum(8 / ODD**2 * (np.exp(decay * (end - 10)) - np.exp(decay * (start - 10))) / decay)


PULSE = "10*(t>5)*(t<5.1)", 10 * flow_rate(5, 5.1)
SMOOTH_PULSE = (
    "0.01+30*exp(-((t-5.07)/0.01)^2)",
    0.01 * flow_rate(0, 10) + 30 * math.sqrt(math.pi) * flow_rate(5.065, 5.075),
)


def test_the_series_gives_the_known_flow_rates():
    assert [PULSE[1], SMOOTH_PULSE[1]] == pytest.approx([0.498, 0.318], abs=5e-4)


@pytest.mark.parametrize(
    ("pulse", "keys"),
    [
        (PULSE, {}),
        pytest.param(SMOOTH_PULSE, {}, marks=pytest.mark.slow),
        pytest.param(PULSE, {"time_step": 0.25}, marks=pytest.mark.slow),
        pytest.param(SMOOTH_PULSE, {"time_step": 0.25}, marks=pytest.mark.slow),
        pytest.param(SMOOTH_PULSE, {"solver": "projection"}, marks=pytest.mark.slow),
    ],
)
def test_a_pulse_of_the_body_force_drives_its_flow(pulse, keys):
    formula, expected = pulse
    solution = solved({"viscosity": 0.01}, body_force=formula, **CHANNEL | keys)
    assert solution.flow_rates["outlet"] == pytest.approx(expected, rel=2e-3)


@pytest.mark.slow
def test_a_pulse_of_heat_warms_the_fluid():
    flow = {"kind": "couette", "wall_velocity": 0.001, "end_time": 10, "cells": [1, 2]}
    solution = solved(HEAT, boundary={"top": {"heat_flux": "100*(t>5)*(t<5.1)"}}, **flow)
    assert solution.states.temperature_range == pytest.approx([310, 310], abs=5e-3)


@pytest.mark.exhaustive
def test_a_brief_spot_of_heat_that_moves_is_not_lost():
    spot = "1e3 * exp(-((x - t + 0.5) / 0.01)^2 - ((t - 0.61) / 0.005)^2)"
    flow = {"kind": "couette", "wall_velocity": 0, "end_time": 4, "cells": [2, 1], "degree": 2}
    solution = solved(HEAT, boundary={"top": {"heat_flux": spot}}, time_step=0.1, **flow)
    warming = np.array(solution.states.temperature_range) - 300
    assert warming == pytest.approx(1e3 * math.pi * 0.01 * 0.005 / 2, rel=0.01)


SHAPES = {
    "(t > {0}) * (t < {0} + {1})": 1.0,
    "step(t - {0}) - step(t - {0} - {1})": 1.0,
    "where(abs(t - {0}) < {1}, 1, 0)": 2.0,
    "max(0, 1 - abs(t - {0}) / {1})": 1.0,
    "sqrt(max(0, 1 - ((t - {0}) / {1})^2))": math.pi / 2,
    "exp(-((t - {0}) / {1})^2)": math.sqrt(math.pi),
    "1 / cosh((t - {0}) / {1})^2": 2.0,
    "tanh((t - {0}) / {1} + 1) - tanh((t - {0}) / {1} - 1)": 4.0,
}
"""Pulses at the time {0} and of the width {1}, with their integrals over that width."""


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=4)
@given(st.floats(0.1, 0.9), st.floats(-9, -2), st.integers(-12, 6))
def test_the_longest_allowed_steps_give_a_pulse_its_impulse(shape, share, log_width, log_end):
    end = 10.0**log_end
    width = end * 10**log_width
    formula = Expression(shape.format(share * end, width))
    limits, times = StepLimits([(formula, np.zeros(2))], end), [0.0]
    while times[-1] < end:
        times.append(times[-1] + min(float(limits.at(times[-1])), end / 50))
    impulse = np.trapezoid(formula.values({"t": np.array(times)}), times)
    assert impulse / width == pytest.approx(SHAPES[shape], rel=5e-3)
    assert len(times) < 1500 and not limits.unsure


def test_a_given_step_that_follows_a_sine_is_kept():
    keys = {"body_force": "sin(t)", "time_step": 0.5, "degree": 1}
    times = [state.time for state in states(*laid_out({}, **CHANNEL | keys))]
    assert times == pytest.approx(np.arange(1, 21) / 2)


def test_a_pulse_too_brief_for_floating_point_numbers_gets_a_warning(tmp_path):
    keys = {"body_force": "1e16 * (abs(t - 5.1) < 1e-15)", "time_step": 1, "degree": 1}
    result = hmmflow.run({"fluid": {"model": "newtonian"}, "flow": CHANNEL | keys}, store=tmp_path)
    assert any("near t = 5.1 that is too brief" in each for each in result.warnings)


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"time_step": 1e-12}, "flow.time_step", "1e\\+15 steps"),
        ({"solver": "projection", "end_time": 1e9}, "flow.solver", "steps to stay stable"),
        pytest.param(
            {"wall_velocity": "sin(1e9 * t)"}, "flow.end_time", "so often", marks=pytest.mark.slow
        ),
    ],
)
def test_check_refuses_steps_without_end(keys, key, words):
    flow = {"kind": "couette", "end_time": 1000} | keys
    with pytest.raises(InputError, match=words) as error:
        hmmflow.check({"fluid": {"model": "newtonian"}, "flow": flow})
    assert error.value.key == key


def test_the_step_that_the_refusal_advises_is_accepted():
    with pytest.raises(InputError) as error:
        laid_out({}, kind="couette", end_time=1000, time_step=1e-12)
    advised = float(error.value.remedy.split()[-1])
    solver, _ = laid_out({}, kind="couette", end_time=1000, time_step=advised)
    assert solver.problem.time_step == pytest.approx(1e-5, rel=0.02)
