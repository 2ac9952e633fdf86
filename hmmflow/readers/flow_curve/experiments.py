"""Which test a block of rows comes from, by its headings, its titles and what was held constant."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hmmflow.readers.flow_curve.blocks import JITTER, OSCILLATORY, Block, is_side_by_side, spread
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.column import NoSuchColumnError, resolve_column
from hmmflow.readers.flow_curve.kinds import Experiment, Kind, by_extension, by_title
from hmmflow.readers.flow_curve.roles import Role
from hmmflow.readers.flow_curve.units import Quantity
from hmmflow.records import Array

_TRANSIENT = (Kind.CREEP, Kind.RELAXATION, Kind.STARTUP, Kind.TEMPERATURE, Kind.TIME)
# The largest spread of a controlled quantity. Without times, a flat stress may be a yield plateau.
_HELD_RATE, _HELD_STRESS, _HELD_STRESS_IN_TIME = 0.05, 0.005, 0.03
_RAMP_KELVIN = 5.0
_HOLD_ROWS = 5
"""A rate that stays the same over this many rows is held."""
_AT_REST = 1e-3
"""Beside a held rate, one that is smaller by this factor is the instrument's noise at rest."""


def identify(block: Block, file_name: str, choices: Choices) -> Experiment:
    """Headings outrank titles, and titles outrank the values."""
    rates, stresses = _rates_and_stresses(block, choices)
    titled = by_title(block, file_name, choices)
    if (
        found := by_extension(block, file_name)
        or _extension(block)
        or _oscillation(block, titled, choices)
    ):
        return found
    if titled and titled.kind != Kind.STEADY:
        # "Creep-resistant grease" may well head a flow curve.
        has_course = _filled(block, "time") or _temperature_varies(block)
        if titled.kind not in _TRANSIENT or has_course or not rise_together(rates, stresses):
            return titled
        titled = None
    if found := _transient(block, rates, stresses, bool(titled)):
        return found
    if block.table.is_flow_curve:
        return Experiment(Kind.STEADY)
    return Experiment(Kind.SPEEDS if _filled(block, "speed") else Kind.UNKNOWN)


def _extension(block: Block) -> Experiment | None:
    """A capillary rheometer reports an extensional viscosity beside its flow curve."""
    table = block.table
    rates = (heading.text for heading in table.headings if heading.quantity == "rate")
    is_shear = table.is_flow_curve and re.search("shear|scher|cisai|γ|gamma", " ".join(rates), re.I)
    if (columns := _filled(block, "extension")) and not is_shear:
        return Experiment(Kind.EXTENSION, _having(block, columns), is_certain=True)
    return None


def _oscillation(block: Block, titled: Experiment | None, choices: Choices) -> Experiment | None:
    table = block.table
    responses, frequencies = _filled(block, *OSCILLATORY), _filled(block, "frequency")
    if table.is_flow_curve and not responses:  # a bare ω may be the rotor's speed
        frequencies = [at for at in frequencies if re.search("(?i)freq|hz", table.heading(at).text)]
    if not (responses or frequencies) or is_side_by_side(block.cells):
        return None
    if not frequencies and _is_reduced_viscosity(block, responses, choices):
        return None
    evidence = _having(block, frequencies[:1] + responses)
    if has_moduli := _filled(block, "storage modulus") and _filled(block, "loss modulus"):
        evidence = "it has G′ and G″"
    driven = _filled(block, "amplitude", "strain") + _of(block, "rate") + _of(block, "stress")
    is_swept = bool(driven) and all(spread(block.values(at)) > _HELD_RATE for at in driven)
    is_swept &= bool(frequencies) or driven != _of(block, "rate")  # a lone rate may be ω
    if any(spread(block.values(at)) > JITTER for at in frequencies):
        kind = Kind.FREQUENCY
    elif _temperature_varies(block):
        kind, evidence = Kind.TEMPERATURE, f"in oscillation: {evidence}"
    elif is_swept or (titled and titled.kind == Kind.AMPLITUDE):
        kind = Kind.AMPLITUDE
    elif _filled(block, "time"):
        kind, evidence = Kind.TIME, f"in oscillation: {evidence}"
    else:
        kind = Kind.OSCILLATION
    has_own_viscosity = table.is_flow_curve and _of(block, "viscosity") and not has_moduli
    return Experiment(kind, evidence, is_certain=bool(responses) and not has_own_viscosity)


def _is_reduced_viscosity(block: Block, responses: list[int], choices: Choices) -> bool:
    """Simulations write η* for the viscosity in reduced units, against a rate and no frequency."""
    rates = [block.table.heading(at).text for at in _of(block, "rate")]
    if not rates or responses != _filled(block, "complex viscosity"):
        return False
    is_symbol = "*" in block.table.heading(responses[0]).text
    has_no_rival = "*" in rates[0] or not block.table.is_flow_curve
    return bool(choices.viscosity_column or is_symbol) and has_no_rival


def _transient(
    block: Block, rates: Array | None, stresses: Array | None, is_titled_steady: bool
) -> Experiment | None:
    """A test in which the rate, the stress or the strain is held while time passes."""
    table, times = block.table, _filled(block, "time")
    whole = replace(block, rows=np.arange(len(table.rows)))
    course = Kind.TEMPERATURE if _temperature_varies(whole) else Kind.TIME
    if len(block.rows) < 3:
        return None
    if not (is_titled_steady or rise_together(rates, stresses)):
        if columns := _filled(block, "relaxation modulus"):
            return Experiment(Kind.RELAXATION, _having(block, columns))
        if columns := _filled(block, "compliance"):
            return Experiment(Kind.CREEP, _having(block, columns))
        if times and any(spread(block.values(at)) < JITTER for at in _filled(block, "strain")):
            return Experiment(Kind.RELAXATION, "the strain is held")
    if rates is not None and spread(rates) < _HELD_RATE:
        return Experiment(course, f"at one rate or speed, {np.nanmedian(rates):g}")
    if rates is not None and (held := _held_rates(rates, stresses, bool(times))):
        return Experiment(course, f"no rate is swept: it is held at {held}")
    if stresses is not None and not is_titled_steady and _is_held(stresses, rates, bool(times)):
        return Experiment(Kind.CREEP if course == Kind.TIME else course, "the stress is held")
    headings = [table.heading(at) for at in table.numeric_columns]
    all_known = all(h.role or h.quantity or h.state or h.is_error for h in headings)
    if rates is None and all_known and (times or course == Kind.TEMPERATURE):
        return Experiment(course, "it has no shear rate")
    return None


def _held_rates(rates: Array, stresses: Array | None, has_times: bool) -> str:
    """Such as `25, and at rest`, for a test that only steps between two rates or rests."""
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
    return " and ".join(f"{x:.3g}" for x in np.exp(levels)) + (
        ", and at rest" if is_resting.any() else ""
    )


def _is_held(stresses: Array, rates: Array | None, has_times: bool) -> bool:
    """At one level, or at a few in turn while the rate creeps."""
    if spread(stresses) < (_HELD_STRESS_IN_TIME if has_times else _HELD_STRESS):
        return True
    if rates is None or not has_times:
        return False
    creeps = (np.diff(stresses) == 0) & (np.abs(np.diff(rates) / rates[1:]) > JITTER / 2)
    return bool(creeps.mean() > 0.5)


def _rates_and_stresses(block: Block, choices: Choices) -> tuple[Array | None, Array | None]:
    """In any unit. A speed stands in for the rate."""
    rates = _of(block, "rate") + _filled(block, "speed")
    if choices.rate_column:
        with suppress(NoSuchColumnError):
            chosen = resolve_column(block.table, choices.rate_column, "")
            rates = rates if block.table.heading(chosen).role else block.filled([chosen])
    rate = block.values(rates[0]) if rates else None
    if stresses := _of(block, "stress"):
        return rate, block.values(stresses[0])
    if rate is not None and (viscosities := _of(block, "viscosity")):
        return rate, rate * block.values(viscosities[0])
    return rate, None


def rise_together(rates: Array | None, stresses: Array | None) -> bool:
    """As on a flow curve: over a wide range of rates, with a stress that follows them."""
    if rates is None or stresses is None or spread(rates) < 1 or spread(stresses) < 0.1:
        return False
    logs = np.log(np.abs([rates, stresses]))
    logs = logs[:, np.isfinite(logs).all(axis=0)]
    return logs.shape[1] > 2 and bool(np.corrcoef(logs)[0, 1] > 0.7)


def _temperature_varies(block: Block) -> bool:
    columns = block.table.state_columns("temperature")
    values = (block.values(at) for at in block.filled(columns))
    return any(np.nanmax(each) - np.nanmin(each) > _RAMP_KELVIN for each in values)


def _filled(block: Block, *roles: Role) -> list[int]:
    return block.filled(block.table.columns_of(*roles))


def _of(block: Block, quantity: Quantity) -> list[int]:
    """The filled columns of this quantity, those that name it first."""
    headings = {at: block.table.heading(at) for at in block.table.numeric_columns}
    found = [at for at, h in headings.items() if h.quantity == quantity and not h.is_error]
    return block.filled(sorted(found, key=lambda at: not headings[at].named))


def _having(block: Block, columns: list[int]) -> str:
    return "it has " + " and ".join(repr(block.table.heading(at).text) for at in columns[:2])
