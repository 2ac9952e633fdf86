"""What a column holds, as far as its heading tells, in the main European languages."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeAlias, TypeVar

from hmmflow.readers.flow_curve.roles import Role, find_role
from hmmflow.readers.flow_curve.scales import HeadingScale, split_scale
from hmmflow.readers.flow_curve.stated import StateName, stated_in
from hmmflow.readers.flow_curve.units import (
    ColumnQuantity,
    OtherUnit,
    Unit,
    conversion,
    parse_other_unit,
    parse_unit,
    si_unit,
)
from hmmflow.readers.flow_curve.vocabulary import plain_words, unknown_words

AnyUnit = TypeVar("AnyUnit", Unit, OtherUnit)
ColumnKind: TypeAlias = Role | StateName | ColumnQuantity

_MAX_LENGTH = 200
_FULL_WIDTH = str.maketrans("（）［］【】", "()[][]")
_NAMES: dict[ColumnQuantity, re.Pattern[str]] = {
    "viscosity": re.compile(r"vis[ck]|zahigk|\b(eta|mu|η|μ)\b"),
    "stress": re.compile(
        r"stress|spann(ung|ing)|contrainte|tension|tensao|esfuerzo|sforzo"
        r"|\b(tau|sigma|τ|σ|ss|[sp] ?(xy|xz|yz))\b"
    ),
    "rate": re.compile(
        r"(shear|strain|scher) ?rate|^rates?\b|scherge(schw|f)|geschwindigkeitsgef|afschuifsnel"
        r"|(vitesse|taux|gradient|velocidad|velocita|tasa|taxa) d[ei] "
        r"(cisa|vitesse|deform|corte|ciza|taglio|veloc)"
        r"|\b(g(amma)? ?(dot|punkt|point|p)|dot gamma|sr|[se]rate)\b|^(gamma|γ|ɣ)$"
    ),
}
_OTHER = re.compile(
    r"normal(?!i[sz]ed)|[ck]omplex|[ck]inemat|yield|fliessgrenze|seuil|modul|freq"
    r"|extension|elongation|intrinsic|specific|relative? vis|\b(n ?[12]|ci|rpm)\b"
    r"|^[gn]$|(η|eta) ?\*|speed|drehzahl|rotation|angular|omega|ω"
    r"|\b([sp]|tau|sigma|τ|σ) ?(xx|yy|zz)\b"
)
_ERROR = re.compile(
    r"\berr|error|\b(std|stdev|stdv|stddev|stderr|sd|se|sem|dev)\b|±|uncert|deviat|fehler"
    r"|abweich|unsicher|ecart|incert|^(d|δ|delta) ?(tau|eta|sigma|τ|η|stress|visc)"
    r"|^(sigma|σ) (tau|eta|τ|η|stress|visc)"
)
_INTERVAL = re.compile(r"\b9[059] ?%")  # a confidence interval is no standard error
_READING = r"( ?(set|abs|avg|mean|actual|meas|sample|fluid|melt|cell|bath|[\d*]))?"
_STATES: dict[StateName, re.Pattern[str]] = {
    "temperature": re.compile(
        rf"\btemp(\b|\d)|temperat|温度|температур|^(t|θ|theta|k ?b? ?t){_READING}$"
        r"|^(peltier|oven|bath|thermostat)$|^(1|1000) t$|^t t[gm0]$"
    ),
    "pressure": re.compile(
        r"\bpress(\b|\d)|\bpress(ure|ion|ao)|presion|druck|压力|圧力|давлен"
        rf"|^p{_READING}$"
    ),
}
_SERIES = re.compile(r"sample|probe|echantillon|material|fluid|name|conc|konz|\b(wt|phi|φ)\b")
_BRACKETED = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^}]*)\}$")
_RATE_AS_DERIVATIVE = re.compile(r"\bd ?\(?(γ|gamma|[uv])\)? ?/ ?d[ty]\b")
_TIME = re.compile(r"\btime\b|zeit|\btemps\b|tiempo|^t( seg)?$")
_PRESSURE_FOLLOWS = re.compile(r"(\bat|@|\bbei)[ _]?$")


@dataclass(frozen=True)
class Heading:
    text: str = ""
    name: str = ""
    """The text without its unit, its scale, and any temperature or pressure that it states."""
    named: ColumnQuantity | None = None
    """The quantity that the words name."""
    unit: Unit | None = None
    other_unit: OtherUnit | None = None
    unread_unit: str | None = None
    """Text that stands where a unit would, and is no unit of rate, stress or viscosity."""
    scale: HeadingScale = field(default_factory=HeadingScale)
    states_conditions: bool = False
    """Whether it says at which temperature or pressure its column was measured."""
    state: StateName | None = None
    """Whether it holds temperatures or pressures."""
    role: Role | None = None
    """What it holds, if that is none of our three quantities."""
    is_error: bool = False
    is_relative: bool = False
    is_other: bool = False
    """Whether it names something that is easily mistaken for those, like a normal stress."""
    is_series: bool = False
    """Whether it tells one sample's rows from another's."""
    is_ignored: bool = False
    """Whether the user or the file's format says that the column does not matter."""

    @property
    def quantity(self) -> ColumnQuantity | None:
        """What the column holds, or is the error of."""
        if self.is_other or self.role or self.state:
            return None
        return self.named or (self.unit.quantity if self.unit else None)

    @property
    def kind(self) -> ColumnKind | None:
        """Its role, state or quantity. It has at most one of them."""
        return self.role or self.state or self.quantity

    @property
    def is_identified(self) -> bool:
        """Whether we know what kind of thing the column holds."""
        return bool(self.kind) or self.is_error or self.is_other or self.is_ignored


@lru_cache(maxsize=4096)
def read_heading(text: str) -> Heading:
    text = " ".join(text[:_MAX_LENGTH].translate(_FULL_WIDTH).split())
    stateless = _without_states(text)
    unscaled, scale = split_scale(_RATE_AS_DERIVATIVE.sub("shear rate", stateless.replace("$", "")))
    name, unit = _split_unit(unscaled, si_unit)
    other = None
    if unit and unit.text.startswith("/") and _TIME.search(plain_words(name)):
        unit = None  # `Time / s` is in seconds, while `Shear rate /s` is in their inverse
    if not unit:
        name, other = _split_unit(unscaled, parse_other_unit)
    if not (unit or other):
        name, unit = _split_unit(unscaled, _scaled_reduced_unit)
    # A reduced unit in brackets is no remark.
    remarks = [part for part in _bracketed(name) if si_unit(part) or not parse_unit(part)]
    unread = [part for part in remarks if unknown_words(part)]
    bare = _BRACKETED.sub(" ", name)
    words = plain_words(bare)
    named = next((quantity for quantity, names in _NAMES.items() if names.search(words)), None)
    is_error = any(_ERROR.search(plain_words(part)) for part in (bare, *remarks))
    is_percent = "%" in text
    long_remarks = [part for part in remarks if re.search("[a-z]{5}", part)]
    role = find_role(unscaled, plain_words(" ".join([bare, *long_remarks])), named, unit, other)
    state = None if role or named else _find_state(words, other)
    if other and not (role or state or other.dimension == "normal coefficient"):
        unread.append(other.text)
    unread_unit = unread[-1] if unread else "%" if is_percent else None
    return Heading(
        text=text,
        name=" ".join([bare, *remarks]).strip(),
        named=named,
        role=role,
        state=state,
        unit=unit,
        other_unit=other,
        unread_unit=None if unit or (is_percent and is_error) else unread_unit,
        scale=scale,
        states_conditions=stateless != text,
        is_error=is_error,
        is_relative=is_error and (is_percent or bool(re.search(r"\brel", words))),
        is_other=bool(_OTHER.search(words) or _INTERVAL.search(text)),
        is_series=not named and not state and bool(_SERIES.search(words)),
    )


def _find_state(words: str, other: OtherUnit | None) -> StateName | None:
    if other and other.dimension == "temperature":
        return "temperature"
    if re.search(r"drop|diff|loss|verlust|gradient|[δ∆]|delta", words):
        return None
    return next((state for state, names in _STATES.items() if names.search(words)), None)


def _without_states(text: str) -> str:
    """Remove a stated temperature or pressure, as in `Viscosity at 40 °C`.

    In `Stress (100 kPa)`, the pressure is the unit, and stays.
    """
    for stated in stated_in(text, "temperature"):
        if stated.has_unit or "=" in stated.text:
            text = text.replace(stated.text, " ", 1)
    for stated in stated_in(text, "pressure"):
        before, _, after = text.partition(stated.text)
        rest = f"{before} {after}"
        is_pascal_second = re.match(r"\W?s", after)
        is_viscosity = _NAMES["viscosity"].search(plain_words(rest)) and not is_pascal_second
        is_announced = "=" in stated.text or _PRESSURE_FOLLOWS.search(before)
        if is_announced or is_viscosity or _split_unit(rest, si_unit)[1]:
            text = rest
    return text


def _scaled_reduced_unit(text: str) -> Unit | None:
    """Parse a reduced unit with a power of ten, such as `10^-3 ε/σ³`."""
    unit = parse_unit(text)
    return unit if unit and unit.factor != 1 else None


def _bracketed(text: str) -> list[str]:
    return ["".join(groups).strip() for groups in _BRACKETED.findall(text)]


def _without_unit(text: str, unit: str) -> str:
    """Remove every bracket that holds this unit, however it is spelt there."""
    for found in reversed(list(_BRACKETED.finditer(text))):
        if conversion(found[0][1:-1].strip(), unit) == (1, 0):
            text = f"{text[: found.start()].rstrip(' /')} {text[found.end() :]}"  # as in `η/(Pa s)`
    return text


def _split_unit(text: str, parse: Callable[[str], AnyUnit | None]) -> tuple[str, AnyUnit | None]:
    """The text without its unit, which stands in brackets or at the end, and that unit."""
    parts = _bracketed(text)
    name = _BRACKETED.sub(" ", text).strip()
    for part in parts:
        if unit := parse(part):
            return _without_unit(text, part), unit
    remarks = " ".join(f"({each})" for each in parts)
    for start in re.finditer(r"^|(?<=[\s_,/:-])|(?<=[a-z]{2})(?=[A-Z])|(?=°)", name):
        head, tail = name[: start.start()], name[start.start() :].strip()
        unit = parse(tail)
        is_announced = re.search(r"(?i)(/|\bin|^t|temp\w*|time|zeit)[ _,]*$", head)
        is_symbol = len(tail) == 1 and tail not in "°℃" and not is_announced
        if unit and not is_symbol and not head.endswith("1/"):
            head = re.sub(r"(\s(in|en)\s*|[\s_,/:-]*)$", "", head)
            return f"{head} {remarks}".strip(), unit
    return text, None
