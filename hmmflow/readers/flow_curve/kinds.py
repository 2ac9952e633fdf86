"""The kinds of rheometer test, and the titles that name them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import Enum
from pathlib import PurePath

from hmmflow.readers.flow_curve.blocks import RowBlock
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.vocabulary import plain_words


class Procedure(Enum):
    """The kinds of rheometer test. Each value is how messages call it."""

    STEADY = "a flow curve in steady shear"
    SPEEDS = "a sweep of a spindle's speed"
    FREQUENCY = "an oscillatory frequency sweep"
    AMPLITUDE = "an oscillatory amplitude sweep"
    OSCILLATION = "an oscillation"
    EXTENSION = "an extensional test"
    CREEP = "a creep test"
    RELAXATION = "a stress relaxation test"
    STARTUP = "a start-up of shear"
    TIME = "a time sweep"
    TEMPERATURE = "a temperature sweep"
    UNKNOWN = "a table of unknown kind"


@dataclass(frozen=True)
class Experiment:
    """The test that a block of rows comes from, with the evidence for it."""

    kind: Procedure
    evidence: str = ""
    is_certain: bool = False
    """Whether its columns rule out steady shear, so that no key may overrule this."""

    @property
    def may_be_steady(self) -> bool:
        return self.kind in (Procedure.STEADY, Procedure.SPEEDS, Procedure.UNKNOWN)

    def __str__(self) -> str:
        return self.kind.value + (f" ({self.evidence})" if self.evidence else "")


_TITLES = {  # the first that matches a title counts
    Procedure.EXTENSION: r"extensional|elongation|uniaxial|\bcaber\b|dehn(vis|rheo|vers)"
    r"|^extension\b",
    Procedure.STEADY: r"flow ?(curve|sweep|ramp)|(fliess|viskositats)kurve|courbe d ecoulement"
    r"|steady (state )?(shear|flow)|viscosity curve|shear (rate|stress) (ramp|table|sweep)",
    Procedure.AMPLITUDE: r"amplitude(n| )?(sweep|test|table)|strain sweep|\blaos\b",
    Procedure.FREQUENCY: r"freq(uency|uenz)? ?(sweep|test|table)|\bsaos\b"
    r"|complex visc|komplexe visk",
    Procedure.OSCILLATION: r"\bos[cz]illat(ion|ory)|oszillation",
    Procedure.CREEP: r"creep|kriech|fluage",
    Procedure.RELAXATION: r"relaxation(?! times?\b)|step strain",
    Procedure.TEMPERATURE: r"temp\w* ?(sweep|ramp)",
    Procedure.STARTUP: r"start ?up|stress growth",
    Procedure.TIME: r"time sweep|zeit(test|versuch)|peak hold"
    r"|(?<!after )(?<!with )(?<!without )(?<!no )pre ?shear|^vorscher|single shear rate",
}
_BARE_TITLES = {  # above columns without headings, any word for another quantity counts
    Procedure.FREQUENCY: r"freq|omega|ω|rad s|\bhz\b|(η|eta) \*|modul|\.(tts|osc)$",
    Procedure.CREEP: r"complian",
    Procedure.RELAXATION: r"\.gt$",
    Procedure.TIME: r"^time\b|\bgdot \d",
    Procedure.SPEEDS: r"\brpm\b|speed|drehzahl",
}


_REPTATE_TESTS = {
    ".shear": Procedure.STARTUP,
    ".uext": Procedure.EXTENSION,
    ".creep": Procedure.CREEP,
}


def by_extension(block: RowBlock, file_name: str) -> Experiment | None:
    """Recognise RepTate's files of transient tests by the extension of their name."""
    extension = PurePath(file_name).suffix.lower()
    if extension not in _REPTATE_TESTS or block.table.is_flow_curve:
        return None
    evidence = f"RepTate's {extension} files follow one test over time"
    return Experiment(_REPTATE_TESTS[extension], evidence, is_certain=True)


def by_title(block: RowBlock, file_name: str, choices: Choices) -> Experiment | None:
    """Recognise a test by its most specific title, or without headings by the file's name."""
    table = block.table
    is_guess = not (choices.rate_column or any(h.quantity or h.role for h in table.headings))
    for title in (*reversed(block.titles), *([file_name] if is_guess else [])):
        for kind, pattern in _TITLES.items():
            if re.search(pattern, plain_words(title)):
                return Experiment(kind, f"by the title {title!r}")
    if is_guess:
        for text in (*(" ".join(row.cells) for row in table.above[-2:]), file_name):
            for kind, pattern in _BARE_TITLES.items():
                if re.search(pattern, plain_words(text)) or re.search(pattern, text.lower()):
                    return Experiment(kind, f"by {text[:60]!r}")
    return None
