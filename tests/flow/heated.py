"""Flows with heat or pressure, from the tables of a case, and their closed forms."""

import math

import numpy as np

from hmmflow.case.load import Draft
from hmmflow.closure.laws.states.given import GivenStates
from hmmflow.workflow.run.job import Job
from tests.flow.tools import final_state


class SofteningStates(GivenStates):
    """The relaxation times shift by the viscosity's factor a to the power 0.4."""

    def at(self, temperature, pressure):
        fluid = super().at(temperature, pressure)
        return fluid._replace(log_time=0.4 * fluid.log_viscosity)


def laid_out(fluid, **flow):
    job = Job(
        "run", Draft.read({"fluid": {"model": "newtonian"} | fluid, "flow": flow}).validated()
    )
    job.check()
    return job.case.flow.make_solver(job.domain), job.given_law


def solved(fluid, **flow):
    solver, law = laid_out(fluid, **flow)
    return solver.solution(final_state(solver, law), law)


def across(solution, count=41):
    """A channel's heights, and its fields there."""
    heights = np.linspace(0.013, 0.987, count)
    return heights, solution.probe(np.column_stack([0.1 + 0 * heights, heights]))


def exponential_couette(nahme, heights):
    """β (T − T_wall), u/U and τ H/(η₀ U), for η = η₀ exp(−β ΔT) between walls at T₀."""
    peak = 1 + nahme / 8
    width = 2 * math.acosh(math.sqrt(peak))
    warming = np.log(peak / np.cosh(width * (heights - 0.5)) ** 2)
    velocity = (1 + np.tanh(width * (heights - 0.5)) / math.tanh(width / 2)) / 2
    return warming, velocity, width * math.sqrt(2 / (nahme * peak))


def reynolds_slider(ratio, length, coefficient=0.0):
    """Load and friction by Reynolds's equation with Barus's law, for η₀ = U = outlet gap = 1."""
    x = np.linspace(0, length, 20_001)
    gap = ratio + (1 - ratio) * x / length
    reduced = 6 * length * (ratio - gap) * (gap - 1) / ((ratio**2 - 1) * gap**2)
    pressure = -np.log1p(-coefficient * reduced) / coefficient if coefficient else reduced
    stress = np.exp(coefficient * pressure) / gap + gap / 2 * np.gradient(pressure, x)
    return np.trapezoid(pressure, x), np.trapezoid(stress, x)
