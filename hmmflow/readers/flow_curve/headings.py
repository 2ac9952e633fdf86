"""What a column holds, as far as its heading tells, in the main European languages."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from hmmflow.readers.flow_curve.roles import Role, find_role
from hmmflow.readers.flow_curve.units import Quantity, Unit, parse_unit

_MAX_LENGTH = 200
_FULL_WIDTH = str.maketrans("（）［］【】", "()[][]")
_NAMES: dict[Quantity, re.Pattern[str]] = {
    "viscosity": re.compile(r"vis[ck]|zahigk|\b(eta|mu|η|μ)\b"),
    "stress": re.compile(
        r"stress|spann(ung|ing)|contrainte|tension|tensao|esfuerzo|sforzo"
        r"|\b(tau|sigma|τ|σ|ss|[sp] ?xy)\b"
    ),
    "rate": re.compile(
        r"(shear|strain|scher) ?rate|^rates?\b|scherge(schw|f)|geschwindigkeitsgef|afschuifsnel"
        r"|(vitesse|taux|gradient|velocidad|velocita|tasa|taxa) d[ei] "
        r"(cisa|vitesse|deform|corte|ciza|taglio|veloc)"
        r"|\b(g(amma)? ?(dot|punkt|point|p)|dot gamma|sr)\b|^(gamma|γ|ɣ)$"
    ),
}
_OTHER = re.compile(
    r"normal|[ck]omplex|[ck]inemat|yield|fliessgrenze|seuil|modul|freq|pressure|druck|pression"
    r"|extension|elongation|intrinsic|specific|relative? vis|\b(log|lg|ln|n ?[12]|ci|rpm)\b"
    r"|\blog ?10|^[gn]$|(η|eta) ?\*|speed|drehzahl|rotation|angular|omega|ω"
)
_ERROR = re.compile(
    r"\berr|error|\b(std|stdev|stdv|stddev|stderr|sd|se|sem|dev)\b|±|uncert|deviat|fehler"
    r"|abweich|unsicher|ecart|incert|^(d|δ|delta) ?(tau|eta|sigma|τ|η|stress|visc)"
    r"|^(sigma|σ) (tau|eta|τ|η|stress|visc)"
)
_INTERVAL = re.compile(r"\b9[059] ?%")  # a confidence interval is no standard error
_TEMPERATURE = re.compile(r"\btemp(\b|erat)|^t( in [ck])?$")
_SERIES = re.compile(r"sample|probe|echantillon|material|fluid|name|conc|konz|\b(wt|phi|φ)\b")
_BRACKETED = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^}]*)\}$")
_REMARK = re.compile(r"avg|average|mean|app\w*|measured|corr\w*|true|dyn\w*|up|down|.*°\s?C")


@dataclass(frozen=True)
class Heading:
    text: str = ""
    named: Quantity | None = None
    """The quantity that the words name."""
    unit: Unit | None = None
    unread_unit: str | None = None
    """Text that stands where a unit would, and is not one that we know."""
    role: Role | None = None
    """What it holds, if that is none of our three quantities."""
    is_error: bool = False
    is_relative: bool = False
    is_other: bool = False
    """It names something that is easily mistaken for our quantities, like a normal stress."""
    is_temperature: bool = False
    is_series: bool = False
    """It tells one sample's rows from another's."""

    @property
    def quantity(self) -> Quantity | None:
        """What the column holds, or is the error of."""
        if self.is_other or self.role:
            return None
        return self.named or (self.unit.quantity if self.unit else None)


@lru_cache(maxsize=4096)
def read_heading(text: str) -> Heading:
    text = " ".join(text[:_MAX_LENGTH].translate(_FULL_WIDTH).split())
    name, unit, unread = _split_unit(text)
    words = plain_words(name)
    named = next((quantity for quantity, names in _NAMES.items() if names.search(words)), None)
    is_error = bool(_ERROR.search(words) or _ERROR.search(plain_words(unread or "")))
    is_percent = "%" in text
    remarks = ["".join(groups) for groups in _BRACKETED.findall(text)]
    remarks = [part for part in remarks if re.search("[a-z]{5}", part) and not parse_unit(part)]
    role = find_role(text, plain_words(" ".join([name, *remarks])), named, unit)
    if not role and words == "t" and re.search(r"\b(s|min)\b", text):
        role = "time"
    return Heading(
        text=text,
        named=named,
        role=role,
        unit=unit,
        unread_unit=None if is_error and is_percent else unread,
        is_error=is_error,
        is_relative=is_error and (is_percent or bool(re.search(r"\brel", words))),
        is_other=bool(_OTHER.search(words) or _INTERVAL.search(text)),
        is_temperature=bool(_TEMPERATURE.search(words)) and not re.search(r"\b(s|min)\b", text),
        is_series=not named and bool(_SERIES.search(words)),
    )


def plain_words(text: str) -> str:
    """Lower-case words without accents, however they were joined."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text.replace("+/-", "±").replace("+-", "±"))
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|[±*]", "".join(letters).casefold()))


def _split_unit(text: str) -> tuple[str, Unit | None, str | None]:
    """The name, its unit, and else what may be a unit that we cannot read."""
    inside = ["".join(groups).strip() for groups in _BRACKETED.findall(text)]
    name = _BRACKETED.sub(" ", text).strip()
    units = [parse_unit(part) for part in inside]
    for unit in units:
        if unit and unit.quantity:
            others = " ".join(part for part in inside if _ERROR.search(plain_words(part)))
            return f"{name} {others}", unit, None
    for start in re.finditer(r"^|(?<=[\s_,/:-])|(?<=[a-z]{2})(?=[A-Z])", name):
        head, unit = name[: start.start()], parse_unit(name[start.start() :].strip())
        if unit and unit.quantity and not (unit.text == "p" or head.endswith("1/")):
            if re.search(r"10\S*\s*$", head):  # a scale such as 10^3 Pa
                return name, None, name[head.rindex("10") :]
            return re.sub(r"\s(in|en)\s*$", "", head), unit, None
    unread = [p for p, u in zip(inside, units, strict=True) if not (u or _REMARK.fullmatch(p))]
    return name, None, unread[-1] if unread else None
