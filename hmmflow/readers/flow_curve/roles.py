"""The columns that are no shear rate, stress or viscosity, and tell which test a table is from."""

from __future__ import annotations

import re
from typing import Literal, TypeAlias, get_args

from hmmflow.readers.flow_curve.units import ColumnQuantity, OtherUnit, Unit, cyclic_unit

OscillatoryRole: TypeAlias = Literal[
    "storage modulus",
    "loss modulus",
    "complex modulus",
    "complex viscosity",
    "amplitude",
    "phase angle",
    "loss tangent",
    "in-phase viscosity",
    "out-of-phase viscosity",
]
Role: TypeAlias = Literal[
    OscillatoryRole,
    "frequency",
    "extension",
    "compliance",
    "relaxation modulus",
    "speed",
    "strain",
    "time",
    "point",
    "segment",
    "instrument",
]
OSCILLATORY: tuple[Role, ...] = get_args(OscillatoryRole)
"""The roles of the columns that only an oscillation has."""

_PRIME = "['′’´`]"
_PARTS: dict[Role, str] = {  # of the complex viscosity, in the words of a column of viscosities
    "out-of-phase viscosity": r"out of phase|imaginar",
    "in-phase viscosity": r"\bin phase|\breal ?(part|teil|comp)",
}
_SYMBOLS: dict[Role, str] = {  # in the name as it was written
    "loss modulus": rf"\bG ?({_PRIME}{{2}}|[\"″”])",
    "storage modulus": rf"\bG ?{_PRIME}",
    "complex modulus": r"\bG\|? ?\*",
    "out-of-phase viscosity": rf"(?i)(?<!['\"])(η|\beta) ?({_PRIME}{{2}}|[\"″”])",
    "in-phase viscosity": rf"(?i)(?<!['\"])(η|\beta) ?{_PRIME}",
    "loss tangent": r"(?i)\btan ?\(",
    "relaxation modulus": r"\bG ?\(t\)|^G_?t\b",
    "complex viscosity": r"(?i)(η|ƒ|\beta|^\|?[hn])\|? ?\*(?! ?\d)",
    "compliance": r"\bJ ?\(t\)|^J( in |\s*[\[(/]|$)",
}
_NAMES: dict[Role, str] = {  # in its words; these outrank "rate", "stress" and "viscosity"
    "loss modulus": r"(loss|viscous|verlust) ?(shear )?mod|modul.* (viscous|visqueux|perte|perdida)"
    r"|^g ?(pp|double ?prime|loss)\b",
    "storage modulus": r"(storage|elastic|speicher) ?(shear )?mod|^g ?(prime|storage)\b"
    r"|modul.* (elasti|conservation|stockage|almacen)",
    "complex modulus": r"[ck]omple[xj].*modul|modul.*[ck]omple[xj]|^g ?star",
    "complex viscosity": r"[ck]omple?[xjs]?\w* (shear )?vis[ck]|vis[ck].* [ck]omple[xjs]|eta ?star"
    r"|(复数?|複素)[粘黏]|комплексн\w+ вязк",
    "amplitude": r"amplitud|\bos[cz](ill\w*)?\b|[ck]omplex (shear )?(stress|strain)",
    "phase angle": r"phase ?(angle|shift)|phasen(w|v)|loss angle",
    "loss tangent": r"\btan ?(δ|delta|d)\b|(loss|damping) (factor|tan)|verlustfaktor",
    "extension": r"extension|elongation|hencky|tensile|uniaxial|\bdehn(vis|rate|gesch|ungs)"
    r"|zugspann|^(η|eta) ?(e|ext)\b|^(ε|eps(ilon)?) ?dot$",
    "compliance": r"complian|nachgiebig|komplianz",
    "relaxation modulus": r"relax\w* ?modul",
    "point": r"^((meas\w*|data|sr|s|serial|rate|shear rate) )?"
    r"(points?|pts?|no|nr|num(ber)?|index|idx|row|(mess|daten)?p(un)?kte?)"
    r"( (no|nr|number|index))?( \d| 1 s)?$",
}
_PLAIN_NAMES: dict[Role, str] = {  # only where neither name nor unit tells one of those three
    "time": r"\btime\b|zeit|\btemps\b|tiempo|^t seg$",
    "strain": r"strain|deforma|^(γ|gamma)( in)?$",
    "segment": r"^(seg(ment)?|interval+|step|abschnitt|schritt|run|sweep|cycle|zyklus|ramp|test"
    r"|action|phase|direction|series|messabschnitt|block|section|stage)"
    r"( ?(index|no|nr|number|id|name))?$",
    "instrument": r"torque|moment|couple|\bgap\b|spalt|force|kraft|displacement|deflection|status",
}
_SPEED = re.compile(
    r"speed|dreh(zahl|freq)|rotation|spindle|^(angular )?velocity(?! grad)"
    r"|winkelgeschw|转速"
)
_FREQUENCY = re.compile(r"fre[qc]|pulsation|omega|ω|^w$|频率|周波数|частота$")


def find_role(
    text: str, words: str, named: ColumnQuantity | None, unit: Unit | None, other: OtherUnit | None
) -> Role | None:
    """Find a column's role from its heading as written, its plain words and its units."""
    measured, dimension = unit.quantity if unit else None, other.dimension if other else None
    symbols = re.sub(r"^g\b", "G", text) if measured == "stress" else text
    parts = _PARTS if "viscosity" in (named, measured) else {}
    for patterns, subject in ((parts, words), (_SYMBOLS, symbols), (_NAMES, words)):
        for role, pattern in patterns.items():
            if re.search(pattern, subject):
                return role
    if dimension == "angle" and words in ("δ", "delta", "phase"):
        return "phase angle"
    if words == "t" and dimension != "temperature" and (dimension or "t" in text[:2]):
        return "time"
    if measured == "stress" and words == "gp":  # with 1/s, it is "Gamma Punkt"
        return "storage modulus"
    if measured == "rate" and words == "ε":
        return "extension"
    if words in ("γ", "gamma") and "%" in text:
        return "strain"
    if {named, measured} & {"stress", "viscosity"}:
        return None
    cyclic = None if dimension == "time" else cyclic_unit(text)
    if cyclic == "rpm" or _SPEED.search(words) or (cyclic == "1/min" and not named):
        return "speed"
    is_cyclic = cyclic in ("Hz", "rad/s") or dimension in ("frequency", "angular frequency")
    if not named and (is_cyclic or _FREQUENCY.search(words)):
        return "frequency"
    if words in ("f", "n") and measured:
        return "frequency" if words == "f" else "speed"
    if named or measured:
        return None
    if dimension == "time" and (words or "[" in text or "(" in text):
        return "time"
    return next((role for role, name in _PLAIN_NAMES.items() if re.search(name, words)), None)
