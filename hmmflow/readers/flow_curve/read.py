"""From the bytes of a flow-curve file to sorted points, with an account of what was taken."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from hmmflow.errors import InputError, locating
from hmmflow.readers.flow_curve.account import Usage, require_most, scale_cautions, unused_notes
from hmmflow.readers.flow_curve.blocks import rate_groups
from hmmflow.readers.flow_curve.capillary import true_wall_rates
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.contents import Contents, Entry, read_contents
from hmmflow.readers.flow_curve.experiments import Procedure
from hmmflow.readers.flow_curve.listings import line_ranges
from hmmflow.readers.flow_curve.search import chosen_tables, names_complex_viscosity, search_sweeps
from hmmflow.readers.flow_curve.states import require_one_state
from hmmflow.readers.flow_curve.sweeps import DataSweep, agree, choose_sweeps
from hmmflow.readers.flow_curve.thickening import STEEPEST_INDEX, Nose, find_nose, single_valued
from hmmflow.records import Array

COX_MERZ_CAUTION = (
    "The law comes from an oscillation, by the Cox-Merz rule. The rule often fails for "
    "suspensions, gels and fluids with a yield stress, and the error bars leave that out."
)
_REPEAT_RATIO = 1.5
"""Stresses at one rate that differ by more than this are beyond an instrument's noise."""


@dataclass(frozen=True)
class MeasuredCurve:
    """Positive rates in rising order, which may repeat, and their positive stresses."""

    rates: Array
    stresses: Array
    errors: Array | None
    """One standard error of each stress."""
    is_si: bool
    taken: tuple[str, ...]
    """Notes on which columns, units and rows were taken."""
    cautions: tuple[str, ...]
    """Why the curve may not be the fluid's, or ends before the file does."""
    sweeps: tuple[DataSweep, ...] = field(compare=False, repr=False)
    """The rows that were taken."""
    unused: tuple[str, ...] = ()
    """Notes on all else that the file holds."""

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.taken, *self.unused)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Name the file in any `InputError`, and let NaN stand for missing values without warnings."""
    with locating(file=name), np.errstate(all="ignore"):
        yield


def open_tables(
    content: bytes, name: str, choices: Choices
) -> tuple[Contents, list[Entry], Choices]:
    """All that the file holds, the tables to search, and the choices with what they imply."""
    contents = read_contents(content, name, choices)
    entries = chosen_tables(contents.entries, choices)
    if names_complex_viscosity(entries, choices):
        choices = replace(choices, cox_merz=True)
    return contents, entries, choices


def read_flow_curve(content: bytes, name: str, choices: Choices) -> MeasuredCurve:
    """Read the flow curve. Raises `InputError`, which names the file, where it is unclear."""
    with reading(name):
        contents, entries, choices = open_tables(content, name, choices)
        found = search_sweeps(entries, choices)
        chosen = choose_sweeps(found, choices)
        require_one_state(chosen)
        curve = curve_of(chosen, choices)
        if curve.rates[0] == curve.rates[-1]:
            problem = f"there is only one shear rate in {chosen[0]}"
            remedy = "Remove it, or pick a sweep over several rates"
            raise InputError(problem, remedy, "fluid.sweep")
        is_chosen = choices.sweep is not None
        cautions = (*curve.cautions, *require_most(entries, found, curve.sweeps, is_chosen))
        picks = f"Took {len(chosen)} of its {len(found)} sweeps; fluid.sweep picks others."
        return replace(
            curve,
            taken=(*curve.taken, picks) if len(found) > 1 else curve.taken,
            cautions=cautions,
            unused=tuple(unused_notes(contents, Usage().add(curve.sweeps))),
        )


def curve_of(chosen: Sequence[DataSweep], choices: Choices) -> MeasuredCurve:
    """The pooled points of sweeps at one state, each as far as its stress rises."""
    sweeps = [sweep.before_fall for sweep in chosen]
    points = np.concatenate([np.column_stack([s.rates, s.stresses, s.errors]) for s in sweeps])
    rates, stresses, errors = np.unique(points, axis=0).T  # a copied row is no new measurement
    fallen = [sweep for sweep in chosen if np.isfinite(sweep.fall.last_rate)]
    if fallen and len(np.unique(rates)) < 3:
        raise InputError(
            f"the stress falls from the start in {fallen[0]}, which no steady flow can follow",
            "If that column holds viscosities, set fluid.viscosity_column and fluid.unit. "
            "Otherwise measure again, with more time for each point",
        )
    notes = [f"Took the {text}." for text in dict.fromkeys(s.columns.description for s in sweeps)]
    taken = [line for sweep in sweeps for line in sweep.lines.tolist()]
    points_word = "points" if len(rates) > 1 else "point"
    notes.append(
        f"Took {len(rates)} {points_word} from lines {line_ranges(taken)}, "
        f"at rates from {rates[0]:g} to {rates[-1]:g}."
    )
    kind = Procedure.FREQUENCY if choices.cox_merz else Procedure.STEADY
    notes.append(f"Read it as {kind.value}.")
    given = errors > 0
    if given.any() and not given.all():
        errors = np.where(given, errors, stresses * np.median((errors / stresses)[given]))
        notes.append(f"Gave the median relative error to {(~given).sum()} points without one.")
    cautions = list(_cautions(chosen, choices))
    if noses := [sweep.nose for sweep in sweeps if sweep.nose]:
        nose = find_nose(rates, stresses) or noses[0]
        cautions.append(_thickening_caution(nose))
        rates = single_valued(rates, stresses, nose)
    rates, about_rates = true_wall_rates(sweeps, rates, stresses)
    order = np.argsort(rates, kind="stable")
    return MeasuredCurve(
        rates=rates[order],
        stresses=stresses[order],
        errors=errors[order] if given.any() else None,
        is_si=sweeps[0].columns.is_si,
        taken=tuple(notes),
        cautions=tuple(dict.fromkeys([*cautions, *about_rates])),
        sweeps=tuple(sweeps),
    )


def heading_cautions(sweeps: Sequence[DataSweep]) -> Iterator[str]:
    """What is not understood in the headings of these sweeps, and in the text around them."""
    for sweep in sweeps:
        for column in sweep.columns.used:
            yield from column.cautions
    yield from scale_cautions(sweeps)


def _cautions(chosen: Sequence[DataSweep], choices: Choices) -> Iterator[str]:
    if choices.cox_merz:
        yield COX_MERZ_CAUTION
    yield from heading_cautions(chosen)
    if choices.sweep is not None and not agree(chosen, choices):
        yield (
            "The sweeps that fluid.sweep pools differ by more than their noise, so the law is "
            "their average."
        )
    for sweep in chosen:
        if sweep.other_test:
            yield f"fluid.sweep takes what looks like {sweep.other_test} for steady shear."
        if dropped := sweep.lines[sweep.rates > sweep.fall.last_rate].tolist():
            yield (
                f"The stress falls above the rate {sweep.fall.last_rate:g}, as when the sample is "
                f"thrown out or its edge fractures. The curve ends there, without lines "
                f"{line_ranges(dropped)}."
            )
        if jump := sweep.fall.jump:
            yield (
                f"The stress jumps up at the rate {jump:.3g}. Unless the fluid thickens abruptly "
                "there, the file joins two measurements that differ: keep only one of them."
            )
        if dip := sweep.fall.dip:
            yield (
                f"The stress drops between the rates {dip[0]:.3g} and {dip[1]:.3g}. The law's "
                "stress always rises, so it cannot follow the data there."
            )
        if (ratio := _repeat_ratio(sweep)) > _REPEAT_RATIO and not (
            sweep.errors.any() or sweep.nose
        ):
            yield (
                f"Rows at the same rate differ by a factor of {ratio:.2g} in their stress, and the "
                "law is their average. If they are of different samples, states or times, keep "
                "only those of one."
            )


def _thickening_caution(nose: Nose) -> str:
    return (
        f"Above the stress {nose.stress:.3g} the rate stalls or turns back, at {nose.rate:.3g}, as "
        "in discontinuous shear thickening. A flow that reaches this stress may band or jam, which "
        "the solver cannot show. The law has one stress for each rate: from there it rises as the "
        f"rate to the power {STEEPEST_INDEX}, until it meets the data again. In that jump it "
        "overstates the rate, by more than its error bars."
    )


def _repeat_ratio(sweep: DataSweep) -> float:
    """Return the median ratio of the highest to the lowest stress at a repeated rate."""
    point, counts = rate_groups(sweep.rates)
    high, low = np.zeros(len(counts)), np.full(len(counts), np.inf)
    np.maximum.at(high, point, sweep.stresses)
    np.minimum.at(low, point, sweep.stresses)
    is_repeated = counts[point] > 1
    return float(np.median((high / low)[point])) if 2 * is_repeated.sum() > len(point) else 1.0
