"""The words that a heading may hold without changing what its column's numbers mean."""

from __future__ import annotations

import re
import unicodedata

_KNOWN = re.compile(
    "|".join(
        [
            # Quantities, in English, German, French, Spanish, Italian, Portuguese and Dutch.
            r"(shear|strain|scher)?rates?|(shear)?stress(es)?|shear|strain|(scher)?vis[ck]\w*"
            r"|zahigkeit|(schub|scher|schuif|normal)?spann(ung|ing)|scherge(schw|f)\w*|afschuif\w+"
            r"|geschwindigkeitsgef\w+|contraintes?|tension|tensao|esfuerzo|sforzo|vitesse|taux"
            r"|gradiente?|veloci\w+|tasa|taxa|cisa\w+|ciza\w+|cort(e|ante)|taglio|deforma\w+",
            r"(speicher|verlust|relaxations|schub)?mod(ul\w*)?|storage|loss|elasti\w+|relax\w*"
            r"|conservation|stockage|almacen\w+|pert[ei]|perdida|[ck]omple\w+|component|betrag"
            r"|magnitude|(kreis|winkel|dreh)?fre[qc]\w*|ang(ular|ulaire|le)?|pulsation|phase\w*"
            r"|shift|tan|tangent|tand|(verlust)?fa[ck]tor|damping|real|imaginary|part|out|osc\w*",
            r"time|\w*zeit|temps|tiempo|step|interval|seg|lag|speed|drehzahl|rotation\w*|spindle"
            r"|temp|temperat\w+|press(ure|ion|ione)?|presion|druck|normale?|difference|first|1st"
            r"|[ck]oeff\w*|err(or|eur)?|(standard)?(fehler|abweichung)|unsicherheit|uncert\w*"
            r"|incert\w+|ecart|type|standard|deviation|std|stdev|stdv|stddev|stderr|sd|se|sem|dev",
            # Symbols, with the components of a shear stress and the names of LAMMPS's variables.
            r"eta|mu|tau|sigma|gamma|omega|delta|psi|[ηµμτσγɣωδψθ]|(g|gamma)?(dot|punkt|point)"
            r"|g(p|pp|t)|(eta|g)?(star|prime)|double|[se]rate|sr|ss|[spt]?(xy|yx|xz|zx|yz|zy)|12|21"
            r"|[a-df-hnpstvwƒ]|[1-9]|(n|psi|ψ)1",
            r"剪切(速率|应力)|(表观|剪切|せん断)?[粘黏]度|せん断(速度|応力)|温度|压力|圧力"
            r"|скорость|сдвига|напряжение|вязкость|температура|давление",
            # Qualifiers.
            r"avg?|ave|average[d]?|mean|mittel\w*|app|apparente?|scheinbare|meas|measured|exp"
            r"|experimental|corr|corrected|true|wall|dyn|d[iy]nami\w+|steady|state|effective|eff"
            r"|absolute?|abs|total|reduced|lj|md|nemd|up|down|value|data|sample|fluid|melt|set"
            r"|actual|target|hydrostatic|gauge|bath|peltier|oven|thermostat|cell|units?"
            r"|of|in|en|at|the|der|de|di|du|bei",
        ]
    )
)
_HARMLESS = re.compile(
    r"[·*×/]? ?(?<![A-Za-z])[ab]_?T(?![a-z]) ?[·*×]?"  # a master curve's shift factors
    r"|\*(?![ ]?\w)"  # the star of reduced units
    r"|\b(?i:sample|probe|run|test|batch|oil)[ _]?#?([A-Z]|\d+)\b"  # a sample's label
    r"|\d[\d.,]* ?((wt|vol)\.? ?%|%|ppm\b|m?M\b|m?g/[md]?[lL]\b)|\b[wv]/[wv]\b"  # a concentration
)
_ARITHMETIC = re.compile(
    r"[/÷×*·^√²³]|(?<![\w.])(10\d|\d*[eE][-+]?\d+|[xX] ?\d+)(?![\w.%])"
    r"|^[\d.]+ ?([ητσγ]|eta|tau)|\+ ?\d|[ητσ]\w? ?[-−+] ?[ητσ]"
    r"|\bE['′″\"]"  # a modulus in tension is three times that in shear
)
_TWO_NAMES = re.compile(r"\b([A-Za-z]{3,})/([A-Za-z]{3,})\b")
_MODIFIER = re.compile(
    r"rel(ative?)?|norm(ali[sz]ed)?|(re)?scaled?|ratio|per|over|sqrt|root|squared?|inv(erse)?"
    r"|reciprocal|r|sp|log\w*|ln|lg|times|divided|multiplied|(hundred|thousand|[mb]illion)\w*"
    r"|kilo|milli|micro|mega|[km]|10+|change|increase|slope|derivative|excess|tensile|young|δt|tg"
)


def plain_words(text: str) -> str:
    """Lower-case words without accents, however they were joined."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text.replace("+/-", "±").replace("+-", "±"))
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|[±*]", "".join(letters).casefold()))


def unknown_words(name: str) -> list[str]:
    """The words of a heading, given without its unit and scale, that are not in the vocabulary."""
    words = plain_words(_HARMLESS.sub(" ", name)).split()
    return [word for word in words if word not in "±*" and not _is_known(word)]


def _is_known(word: str) -> bool:
    """A word may end in one digit, which numbers the samples."""
    return bool(_KNOWN.fullmatch(word) or _KNOWN.fullmatch(re.sub(r"(?<=\D{2})[1-9]$", "", word)))


def has_arithmetic(name: str) -> bool:
    """Whether a heading, given without its unit and scale, is a formula such as `η/η₀`."""
    name = _HARMLESS.sub(" ", name.replace("+/-", "±"))
    for found in _TWO_NAMES.finditer(name):  # `PEO/water` is a mixture
        if not any(_is_known(word.lower()) for word in found.groups()):
            name = name.replace(found[0], " ")
    return bool(_ARITHMETIC.search(name.strip()))


def is_modifier(word: str) -> bool:
    """Whether the word says that the numbers were derived from the quantity, as `normalized`."""
    return bool(_MODIFIER.fullmatch(word))
