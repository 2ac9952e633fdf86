"""The message for when the fluid's own state keeps a flow from being steady.

Under a given force, heat thins the fluid, which then flows faster and makes more heat. Under a
given velocity, pressure thickens it, which raises the pressure. Past a turning point neither
settles.
"""

from __future__ import annotations

import math

import numpy as np

from hmmflow.errors import DivergenceError
from hmmflow.flow.mesh.cells import point_text
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.results.visits import visits_of
from hmmflow.flow.solvers.scales import Drive
from hmmflow.records import Array
from hmmflow.states import Visits

LEAST_RESPONSE = 0.2
"""The viscosity drives the flow's response only if its own relative change is at least this share
of the velocity's. This and `RUNAWAY_LOG` are choices by judgement, and affect only messages."""
TURNING_LOG = 0.5
"""Self-heating lowers log η by about 1.2 at a turning point. Under this, it is not the cause."""
RUNAWAY_LOG = 3.0
"""A flow in time that fails is put down to heat once that has lowered log η by this much."""
_COOLING = "Drive the flow more gently, narrow it, or cool more of its walls."


class Runaway(DivergenceError):
    visits: Visits
    """The states that the last steady flow asked of the law."""

    @classmethod
    def of(cls, last: EvaluatedFlow, response: Array) -> Runaway | None:
        """The error, if heat or pressure ended the continuation at `last`.

        `response` (C, block) is the change that a larger share would bring.
        """
        state, space, rule = last.state, last.operators.space, last.operators.rule
        assert state is not None
        logs = np.nan_to_num(state.log_changes(response))
        squeeze = state.slopes.density[:, 1] * state.scalars.values(response).state[:, 1]
        logs[:, 1] += np.nan_to_num(squeeze / state.fluid.density)
        power = last.dissipation[:, last.operators.cell_points] + 1e-300
        by_heat, by_pressure = (
            math.sqrt(np.average(each**2, weights=power)) for each in logs.swapaxes(0, 1)
        )
        velocity = space.norm("velocity", response) / (space.norm("velocity", last.unknowns) or 1)
        if not max(by_heat, by_pressure) > LEAST_RESPONSE * velocity:
            return None
        if by_heat > by_pressure and not (_is_pushed(last) and heating_note(last, TURNING_LOG)):
            return None
        values = state.temperature if by_heat > by_pressure else state.pressure
        place = point_text(rule.points[np.unravel_index(values.argmax(), values.shape)])
        share = f"{100 * last.share:.3g}%"
        if by_heat > by_pressure:
            error = cls(
                "Thermal runaway: the flow has no steady state. Friction heats the fluid and "
                "lowers its viscosity, so that it flows faster and heats more than the walls can "
                f"take away. It is steady only up to {share} of this heating, where the "
                f"temperature reaches {values.max():.4g} near {place}. {_COOLING} To watch it "
                "run away, set flow.end_time."
            )
        else:
            error = cls(
                "The pressure runs away: the flow has no steady state. Pressure raises the "
                "viscosity or the density, which raises the pressure without bound between rigid "
                "walls. It is "
                f"steady only up to {share} of the pressure's effect, and peaks near {place}. "
                "Drive the flow more gently, or widen its narrowest gap."
            )
        error.visits = visits_of(last)
        return error


def heating_note(now: EvaluatedFlow, least: float = RUNAWAY_LOG) -> str:
    """A sentence on self-heating, if that has lowered log η by more than `least`. Else empty."""
    if not (now.operators.domain.problem.heating and (state := now.state)):
        return ""
    given = np.append(state.driving.warming[state.scalars.boundaries.is_held], 0.0).max()
    temperatures = np.array([state.states.temperature + given, state.temperature.max()])
    before, after = state.states.at(temperatures, np.zeros(2)).log_viscosity
    if not before - after > least:
        return ""
    thinning = f"the viscosity is {math.exp(before - after):.3g} times lower than at the walls"
    if _is_pushed(now):
        return (
            f"This looks like thermal runaway: the temperature has reached {temperatures[1]:.4g}, "
            f"where {thinning}. {_COOLING}"
        )
    return (
        f"Friction has warmed the fluid by {np.ptp(temperatures):.3g}, so that {thinning}. The "
        "given velocities limit this heating, but a given force might lead to thermal runaway."
    )


def _is_pushed(now: EvaluatedFlow) -> bool:
    """Whether a body force or a pressure drop drives the flow.

    Heat cannot run away in any other, since at given velocities a thinner fluid makes less of it.
    """
    return Drive.of(now.operators.domain).stress > 0
