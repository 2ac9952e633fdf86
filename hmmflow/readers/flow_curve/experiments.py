"""Which test a block of rows comes from, by its headings, its titles and what was held constant.

The limits are choices by judgement. They trade taking a transient test for a flow curve against
refusing a true one, which `fluid.sweep` can overrule.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import PurePath

import numpy as np

from hmmflow.readers.flow_curve.blocks import JITTER, RowBlock, is_side_by_side, spread
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.headings import ColumnKind
from hmmflow.readers.flow_curve.roles import OSCILLATORY
from hmmflow.readers.flow_curve.units import ColumnQuantity
from hmmflow.readers.flow_curve.vocabulary import plain_words
from hmmflow.records import Array

_HELD_RATE, _HELD_STRESS, _HELD_STRESS_IN_TIME = 0.05, 0.005, 0.03
"""The largest `spread` of a quantity that is held constant. The limit for a stress is tighter
without a column of times, since a flat stress may then be a yield plateau."""
_RAMP_KELVIN = 5.0
"""A temperature that changes by more than this is swept."""
_HOLD_ROWS = 5
"""A rate that stays the same over this many rows is held."""
_AT_REST = 1e-3
"""Beside a held rate, one that is smaller by this factor is the instrument's noise at rest."""
_CURVE_RATE_SPREAD, _CURVE_STRESS_SPREAD, _CURVE_CORRELATION = 1.0, 0.1, 0.7
"""The least `spread` of a flow curve's rates and stresses, and the least correlation of their
logarithms."""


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


_TRANSIENT = (
    Procedure.CREEP,
    Procedure.RELAXATION,
    Procedure.STARTUP,
    Procedure.TEMPERATURE,
    Procedure.TIME,
)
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


def _by_file_extension(block: RowBlock, file_name: str) -> Experiment | None:
    """Recognise RepTate's files of transient tests by the extension of their name."""
    extension = PurePath(file_name).suffix.lower()
    if extension not in _REPTATE_TESTS or block.table.is_flow_curve:
        return None
    evidence = f"RepTate's {extension} files follow one test over time"
    return Experiment(_REPTATE_TESTS[extension], evidence, is_certain=True)


def _by_title(block: RowBlock, file_name: str, choices: Choices) -> Experiment | None:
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


def identify(block: RowBlock, file_name: str, choices: Choices) -> Experiment:
    """Identify a block's test. Headings outrank titles, and titles outrank the values."""
    rates, stresses = _rates_and_stresses(block, choices)
    titled = _by_title(block, file_name, choices)
    found = _by_file_extension(block, file_name) or _extension(block)
    if found := found or _oscillation(block, titled, choices):
        return found
    if titled and titled.kind != Procedure.STEADY:
        # "Creep-resistant grease" may well head a flow curve.
        has_course = _filled(block, "time") or _temperature_varies(block)
        if titled.kind not in _TRANSIENT or has_course or not rise_together(rates, stresses):
            return titled
        titled = None
    if found := _transient(block, rates, stresses, bool(titled)):
        return found
    if block.table.is_flow_curve:
        return Experiment(Procedure.STEADY)
    return Experiment(Procedure.SPEEDS if _filled(block, "speed") else Procedure.UNKNOWN)


def _extension(block: RowBlock) -> Experiment | None:
    """Recognise an extensional test. A capillary's flow curve may have such a column too."""
    table = block.table
    rates = (heading.text for heading in table.headings if heading.quantity == "rate")
    is_shear = table.is_flow_curve and re.search("shear|scher|cisai|γ|gamma", " ".join(rates), re.I)
    if (columns := _filled(block, "extension")) and not is_shear:
        return Experiment(Procedure.EXTENSION, _evidence(block, columns), is_certain=True)
    return None


def _oscillation(block: RowBlock, titled: Experiment | None, choices: Choices) -> Experiment | None:
    table = block.table
    responses, frequencies = _filled(block, *OSCILLATORY), _filled(block, "frequency")
    if table.is_flow_curve and not responses:  # a bare ω may be the rotor's speed
        frequencies = [at for at in frequencies if re.search("(?i)freq|hz", table.heading(at).text)]
    if not (responses or frequencies) or is_side_by_side(block.table):
        return None
    if not frequencies and _is_reduced_viscosity(block, responses, choices):
        return None
    evidence = _evidence(block, frequencies[:1] + responses)
    if has_moduli := _filled(block, "storage modulus") and _filled(block, "loss modulus"):
        evidence = "it has G′ and G″"
    rates = _ranked(block, "rate")
    driven = _filled(block, "amplitude", "strain") + rates + _ranked(block, "stress")
    is_swept = bool(driven) and all(spread(block.values(at)) > _HELD_RATE for at in driven)
    is_swept &= bool(frequencies) or driven != rates  # a lone rate may be ω
    if any(spread(block.values(at)) > JITTER for at in frequencies):
        kind = Procedure.FREQUENCY
    elif _temperature_varies(block):
        kind, evidence = Procedure.TEMPERATURE, f"in oscillation: {evidence}"
    elif is_swept or (titled and titled.kind == Procedure.AMPLITUDE):
        kind = Procedure.AMPLITUDE
    elif _filled(block, "time"):
        kind, evidence = Procedure.TIME, f"in oscillation: {evidence}"
    else:
        kind = Procedure.OSCILLATION
    has_own_viscosity = table.is_flow_curve and _ranked(block, "viscosity") and not has_moduli
    return Experiment(kind, evidence, is_certain=bool(responses) and not has_own_viscosity)


def _is_reduced_viscosity(block: RowBlock, responses: list[int], choices: Choices) -> bool:
    """Return whether η* is a simulation's viscosity in reduced units, rather than a complex one."""
    rates = [block.table.heading(at).text for at in _ranked(block, "rate")]
    if not rates or responses != _filled(block, "complex viscosity"):
        return False
    is_symbol = "*" in block.table.heading(responses[0]).text
    has_no_rival = "*" in rates[0] or not block.table.is_flow_curve
    return bool(choices.viscosity_column or is_symbol) and has_no_rival


def _transient(
    block: RowBlock, rates: Array | None, stresses: Array | None, is_titled_steady: bool
) -> Experiment | None:
    """Recognise a test in which the rate, the stress or the strain is held while time passes."""
    table, times = block.table, _filled(block, "time")
    whole = replace(block, rows=np.arange(len(table.rows)))
    course = Procedure.TEMPERATURE if _temperature_varies(whole) else Procedure.TIME
    if len(block.rows) < 3:
        return None
    if not (is_titled_steady or rise_together(rates, stresses)):
        if columns := _filled(block, "relaxation modulus"):
            return Experiment(Procedure.RELAXATION, _evidence(block, columns))
        if columns := _filled(block, "compliance"):
            return Experiment(Procedure.CREEP, _evidence(block, columns))
        if times and any(spread(block.values(at)) < JITTER for at in _filled(block, "strain")):
            return Experiment(Procedure.RELAXATION, "the strain is held")
    if rates is not None and spread(rates) < _HELD_RATE:
        return Experiment(course, f"at one rate or speed, {np.nanmedian(rates):g}")
    if rates is not None and (held := _held_rates(rates, stresses, bool(times))):
        return Experiment(course, f"no rate is swept: it is held at {held}")
    if stresses is not None and not is_titled_steady and _is_held(stresses, rates, bool(times)):
        kind = Procedure.CREEP if course == Procedure.TIME else course
        return Experiment(kind, "the stress is held")
    headings = [table.heading(at) for at in table.numeric_columns]
    all_known = all(h.role or h.quantity or h.state or h.is_error for h in headings)
    if rates is None and all_known and (times or course == Procedure.TEMPERATURE):
        return Experiment(course, "it has no shear rate")
    return None


def _held_rates(rates: Array, stresses: Array | None, has_times: bool) -> str:
    """Describe the rates of a test that only steps between two or rests, or else return ""."""
    logs = np.log(np.abs(rates))
    runs = np.split(np.arange(len(logs)), np.flatnonzero(~(np.abs(np.diff(logs)) < JITTER)) + 1)
    holds = [run for run in runs if len(run) >= _HOLD_ROWS]
    levels = np.sort([np.median(logs[run]) for run in holds])
    levels = levels[np.diff(levels, prepend=-np.inf) > _HELD_RATE]
    if not 0 < len(levels) <= (2 if has_times else 1):
        return ""
    is_free = np.abs(logs[:, None] - levels).min(axis=1) > _HELD_RATE
    is_resting = is_free & (logs < levels[-1] + np.log(_AT_REST))
    if np.sum(is_free & ~is_resting) > len(holds):  # each step may have a point on its way
        return ""
    if stresses is not None and rise_together(rates[is_free], stresses[is_free]):
        return ""
    if len(levels) + is_resting.any() < 2:
        return ""
    held = " and ".join(f"{x:.3g}" for x in np.exp(levels))
    return f"{held}, and at rest" if is_resting.any() else held


def _is_held(stresses: Array, rates: Array | None, has_times: bool) -> bool:
    """Return whether the stress is held at one level, or at a few while the rate creeps."""
    if spread(stresses) < (_HELD_STRESS_IN_TIME if has_times else _HELD_STRESS):
        return True
    if rates is None or not has_times:
        return False
    creeps = (np.diff(stresses) == 0) & (np.abs(np.diff(rates) / rates[1:]) > JITTER / 2)
    return bool(creeps.mean() > 0.5)


def _rates_and_stresses(block: RowBlock, choices: Choices) -> tuple[Array | None, Array | None]:
    """Return the rates and the stresses in any unit. A speed stands in for the rate."""
    rates = _ranked(block, "rate") + _filled(block, "speed")
    chosen = block.table.matching(choices.rate_column or None)
    if len(chosen) == 1 and not block.table.heading(chosen[0]).role:
        rates = block.filled(chosen)
    rate = block.values(rates[0]) if rates else None
    if stresses := _ranked(block, "stress"):
        return rate, block.values(stresses[0])
    if rate is not None and (viscosities := _ranked(block, "viscosity")):
        return rate, rate * block.values(viscosities[0])
    return rate, None


def rise_together(rates: Array | None, stresses: Array | None) -> bool:
    """Return whether the stress follows the rate over a wide range, as on a flow curve."""
    if rates is None or stresses is None:
        return False
    if spread(rates) < _CURVE_RATE_SPREAD or spread(stresses) < _CURVE_STRESS_SPREAD:
        return False
    logs = np.log(np.abs([rates, stresses]))
    logs = logs[:, np.isfinite(logs).all(axis=0)]
    return logs.shape[1] > 2 and bool(np.corrcoef(logs)[0, 1] > _CURVE_CORRELATION)


def _temperature_varies(block: RowBlock) -> bool:
    values = (block.values(at) for at in _filled(block, "temperature"))
    return any(np.nanmax(each) - np.nanmin(each) > _RAMP_KELVIN for each in values)


def _filled(block: RowBlock, *kinds: ColumnKind) -> list[int]:
    return block.filled(block.table.columns_of(*kinds))


def _ranked(block: RowBlock, quantity: ColumnQuantity) -> list[int]:
    """Return the filled columns of this quantity, first those whose heading names it."""
    return sorted(_filled(block, quantity), key=lambda at: not block.table.heading(at).named)


def _evidence(block: RowBlock, columns: list[int]) -> str:
    return "it has " + " and ".join(repr(block.table.heading(at).text) for at in columns[:2])
