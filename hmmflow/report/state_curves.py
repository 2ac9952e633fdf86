"""The refusal of a state at which a law cannot be read."""

from __future__ import annotations

import math

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.description import describe
from hmmflow.closure.laws.material_functions import AskedState
from hmmflow.errors import InputError


def check_state(law: StressLaw, state: AskedState) -> None:
    """Raises `InputError`, which names the flag that is at fault."""
    if not (given := {f"--{name}": x for name, x in vars(state).items() if x is not None}):
        return
    for flag, value in given.items():
        if not math.isfinite(value):
            raise InputError("it must be finite", "Give a number", flag)
    if state.density is not None and state.pressure is not None:
        problem = "--density is given too, and the one sets the other"
        raise InputError(problem, "Leave out one of them", "--pressure")
    if not (law.states and (described := describe(law).states)):
        remedy = (
            "For a law from MD, set closure.state. For a formula or a table, set "
            "fluid.temperature_coefficient and the fluid's own temperature"
        )
        raise InputError("this law knows only the fluid's own state", remedy, next(iter(given)))
    is_sampled = described.sampled_density is not None
    for flag in ("--density", "--temperature") if is_sampled else ("--density",):
        if given.get(flag, 1) <= 0:
            raise InputError("it must be positive", "Give it in the case's units", flag)
    needs_density = state.density or (is_sampled and state.pressure is not None)
    if needs_density and not law.states.is_compressible:
        remedy = 'Add "pressure" to closure.state' if is_sampled else "Give --pressure"
        flag = "--density" if state.density else "--pressure"
        raise InputError("this law's density does not follow the pressure", remedy, flag)
