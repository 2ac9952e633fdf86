"""A law with memory in the formats of RheoTool and RepTate, in the case's own units."""

from __future__ import annotations

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.description import MemoryDescription, describe
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.errors import InputError

RHEOTOOL_FILE = "constitutiveProperties"
_VISCOSITY, _TIME, _DENSITY, _NUMBER = "1 -1 -1", "0 0 1", "1 -3 0", "0 0 0"
_NOTABLE_MISS = 0.01
"""A smaller miss is below the usual error of the law itself; chosen by judgement."""
_RHEOTOOL_TYPES = {
    "oldroyd-b": ("Oldroyd-BLog", None),
    "giesekus": ("GiesekusLog", "alpha"),
    "ptt": ("PTTLog", "epsilon"),
    "exponential-ptt": ("PTTLog", "epsilon"),
    "fene-p": ("FENE-PLog", "L2"),
}
_RHEOTOOL_PAGE = """\
// Written by hmmflow. Each mode needs its own fields, such as tauM1 and thetaM1.{remark}

FoamFile
{{
    version 2.0;
    format ascii;
    class dictionary;
    object constitutiveProperties;
}}

parameters
{{
    type multiMode;
    models
    (
{modes}
    );
}}

passiveScalarProperties
{{
    solvePassiveScalar off;
    D D [0 2 -1 0 0 0 0] 0;
}}
"""


def rheotool_text(law: StressLaw, density: float, top_rate: float) -> tuple[str, list[str]]:
    """The file, and where it departs from the law. RheoTool adds up the modes' `etaS`."""
    memory = describe(law).memory
    assert memory is not None
    modes, remarks = memory.common_modes or memory.modes, state_remarks(law)
    if lacking := [each.model for each in modes if each.model not in _RHEOTOOL_TYPES]:
        remedy = "Write the spectrum for RepTate, as a .txt file"
        raise InputError(f"the model `{lacking[0]}` cannot be written for RheoTool", remedy, "--to")
    if memory.common_modes:
        remarks.append(
            "RheoTool lacks this law's model. These modes are the best of one that it has."
        )
    solvent, miss = memory.constant_solvent(top_rate)
    if miss > _NOTABLE_MISS:
        remarks.append(
            f"A constant etaS misses the viscosity by {miss:.0%} below rate {top_rate:.3g}."
        )
    entries = (
        _rheotool_mode(n, mode, density, solvent * (n == 1)) for n, mode in enumerate(modes, 1)
    )
    remark = "".join(f"\n// {each}" for each in remarks)
    return _RHEOTOOL_PAGE.format(remark=remark, modes="\n".join(entries)), remarks


def state_remarks(law: StressLaw) -> list[str]:
    """Neither format holds a law's dependence on the temperature and the pressure."""
    if not law.states:
        return []
    own = f"the fluid's own state, at temperature {law.states.temperature:.6g}"
    return [f"These modes are for {own}. Their shift with the state is left out."]


def _rheotool_mode(number: int, mode: Mode, density: float, solvent: float) -> str:
    (kind, parameter), time = _RHEOTOOL_TYPES[mode.model], mode.relaxation_time
    if parameter == "L2":  # its spring has the factor L²/(L² − tr c), not (L² − 3)/(L² − tr c)
        time *= mode.parameter / (mode.parameter - 3)
    numbers = [("rho", _DENSITY, density), ("etaS", _VISCOSITY, solvent)]
    numbers += [("etaP", _VISCOSITY, mode.viscosity), ("lambda", _TIME, time)]
    # Its ε multiplies the trace of the stress, and ours that of c − I.
    numbers += [(parameter, _NUMBER, mode.parameter * (1 - mode.slip))] if parameter else []
    words = [f"type {kind}", "stabilization coupling"]
    if kind == "PTTLog":
        numbers.append(("zeta", _NUMBER, mode.slip))
        words.append(
            f"destructionFunctionType {'linear' if mode.model == 'ptt' else 'exponential'}"
        )
    words += [f"{name} {name} [{unit} 0 0 0 0] {value:.9g}" for name, unit, value in numbers]
    lines = [f"M{number}", "{", *(f"    {each};" for each in words), "}"]
    return "\n".join(" " * 8 + line for line in lines)


def reptate_text(memory: MemoryDescription) -> str:
    """Maxwell modes, fastest first."""
    modes = sorted(memory.modes, key=lambda each: each.relaxation_time)
    rows = (f"{n:5d}\t{m.relaxation_time:15.9g}\t{m.modulus:15.9g}" for n, m in enumerate(modes, 1))
    about = f"# Written by hmmflow. Add a viscosity of {memory.solvent_viscosity:.9g} to them."
    count = ["#number of modes", str(len(modes)), "", f"#{'i':>4}\t{'tau_i':>15}\t{'G_i':>15}"]
    return "\n".join(["# Maxwell modes", about, "", *count, *rows, "", "#end", ""])
