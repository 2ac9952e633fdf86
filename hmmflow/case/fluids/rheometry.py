"""What the files of a `table` fluid say of its memory, and the law that is fitted to that.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from hmmflow.case.input_file import InputFile
from hmmflow.closure.fit.relaxation import integral_ratio, without_ringing
from hmmflow.closure.fit.rheometry import RheometryFit, ShearData, fit_memory
from hmmflow.closure.fit.spectrum import LinearData
from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.account import Usage, unused_notes
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.contents import read_contents
from hmmflow.readers.flow_curve.moduli import MeasuredModuli, NoModuliError, read_moduli
from hmmflow.readers.flow_curve.normal_stress import normal_differences
from hmmflow.readers.flow_curve.read import COX_MERZ_CAUTION, read_flow_curve, reading
from hmmflow.readers.flow_curve.search import NoFlowCurveError
from hmmflow.records import Array

T = TypeVar("T")

_POOR_FIT = 0.1
"""A relative misfit above this gets a warning."""
_FAST_SHARE = 0.5
"""Data reach the terminal range if, at their end, the modes' G′ is under this share of G″."""
_MOST_POINTS = 400
"""A longer series is averaged in this many bins."""


@dataclass(frozen=True)
class Rheometry:
    """The data that were read, the user's choices for their fit, and that fit."""

    linear: LinearData
    shear: ShearData | None
    is_si: bool
    read_notes: tuple[str, ...]
    read_cautions: tuple[str, ...]
    modes: int | None
    model: str | None

    @cached_property
    def fit(self) -> RheometryFit:
        return fit_memory(self.linear, self.shear, self.modes, self.model)

    def notes(self) -> list[str]:
        fit, count = self.fit, len(self.fit.law.modes)
        misfits = ", ".join(f"{name} to {misfit:.1%}" for name, misfit in fit.misfits.items())
        solvent = " and a solvent" if fit.law.solvent else ""
        modes = f"{count} {fit.title} mode{'s' if count > 1 else ''}"
        return [*self.read_notes, f"Fitted {modes}{solvent}, for {misfits} (rms)."]

    def cautions(self) -> Iterator[str]:
        law = self.fit.law
        yield from self.read_cautions
        if self.shear is None:
            yield (
                "With no flow curve the modes are Oldroyd-B, which does not thin and holds only "
                f"below the rate {law.valid_rate:.3g}. Name a flow curve in fluid.second_file, or "
                "set fluid.cox_merz = true."
            )
        elif self.fit.rivals:
            yield (
                f"{self.fit.title} modes were taken, but {' and '.join(self.fit.rivals)} ones fit "
                "as well. They differ in extension, which the error bars leave out: where the flow "
                "stretches the fluid, compare them with fluid.mode_model."
            )
        if 2 * self.fit.at_limit > len(law.modes):
            yield (
                f"The non-linear parameter of {self.fit.at_limit} of the {len(law.modes)} modes is "
                f"at its limit: {self.fit.title} modes cannot follow data that thin this strongly, "
                "and the error bars leave that out. Compare other models with fluid.mode_model."
            )
        if not self.linear.is_dynamic:
            times = self.linear.abscissae
            ratio = integral_ratio(times, self.linear.values, law.relaxation_modulus(times))
            if not abs(ratio - 1) < _POOR_FIT:
                yield (
                    f"The modes' G(t) has {ratio:.2g} times the integral of the data, so the "
                    "viscosity may be that far off. Check the fit in the report: the data may be "
                    "too noisy, or oscillate."
                )
        slowest = 1 / self.linear.time_range[1]
        if law.storage_modulus(slowest) > _FAST_SHARE * law.loss_modulus(slowest):
            yield (
                f"The fluid has not relaxed within the time of {1 / slowest:.3g} that the moduli "
                "reach, so its slowest modes and its viscosity at rest are extrapolated. Measure "
                "at lower frequencies or longer times."
            )
        for name, misfit in self.fit.misfits.items():
            if misfit > _POOR_FIT:
                yield (
                    f"The modes miss {name} by {misfit:.0%} (rms). Check in the report that the "
                    "tests are of one sample at one temperature, and try fluid.modes."
                )


@lru_cache(maxsize=4)  # so that the points of a study share the data and their fit
def read_rheometry(
    files: tuple[InputFile, ...],
    of_curve: Choices,
    of_moduli: Choices,
    modes: int | None,
    model: str | None,
) -> Rheometry:
    """Read the moduli from the first file that has any, and the flow curve from the other."""
    file, moduli = _first_of(
        files, lambda f: read_moduli(f.content, f.name, of_moduli), NoModuliError
    )
    linear, notes = _linear_data(moduli)
    if modes and 2 * modes >= linear.values.size * (2 if linear.is_dynamic else 1):
        problem = f"{len(linear.values)} points cannot fix {modes} modes"
        raise InputError(problem, "Lower it, or remove it", "fluid.modes", file.name)
    log = _ReadingLog(files)
    log.add(file, [*moduli.notes, *notes], moduli.cautions).add(moduli.sweeps)
    shear: ShearData | None
    if of_curve.cox_merz:
        shear = _by_cox_merz(linear, file)
        log.add(file, [], [COX_MERZ_CAUTION])
    else:
        shear = _steady_shear(files, file, of_curve, moduli.is_si, log)
    if shear is None and model not in (None, "oldroyd-b"):
        remedy = "Name one in fluid.second_file, or remove this key"
        raise InputError("it needs a flow curve", remedy, "fluid.mode_model", file.name)
    log.add_unused(of_moduli)
    return Rheometry(
        linear, shear, moduli.is_si, tuple(log.notes), tuple(log.cautions), modes, model
    )


class _ReadingLog:
    """What was taken from each file, and what to tell the user about it."""

    def __init__(self, files: Sequence[InputFile]) -> None:
        self._usages = [(file, Usage()) for file in files]
        self.notes: list[str] = []
        self.cautions: list[str] = []

    def add(self, file: InputFile, notes: Iterable[str], cautions: Iterable[str]) -> Usage:
        self.notes += [f"{file.name}: {note}" for note in notes]
        self.cautions += [f"{file.name}: {caution}" for caution in cautions]
        return next(usage for each, usage in self._usages if each is file)

    def add_unused(self, choices: Choices) -> None:
        for file, usage in self._usages:
            if not usage.rows:
                self.add(file, [], ["Nothing is taken from this file: the other one gives all."])
                continue
            with reading(file.name):
                contents = read_contents(file.content, file.name, choices)
                self.add(file, unused_notes(contents, usage), [])


def _linear_data(moduli: MeasuredModuli) -> tuple[LinearData, list[str]]:
    """The points to fit, and a note if a ringing G(t) was cut."""
    if np.iscomplexobj(moduli.values):
        return LinearData(*_binned(moduli.abscissae, moduli.values)), []
    times, values, early = without_ringing(moduli.abscissae, moduli.values)
    note = (
        f"G(t) oscillates up to the time {times[0]:.3g}, as bonds make it do. Of that part, only "
        "the integral is fitted."
    )
    return LinearData(*_binned(times, values), early), [] if early is None else [note]


def _by_cox_merz(linear: LinearData, file: InputFile) -> ShearData:
    if not linear.is_dynamic:
        problem = "it holds G(t), and no frequency sweep for the Cox-Merz rule"
        raise InputError(problem, "Remove this key", "fluid.cox_merz", file.name)
    return ShearData(linear.abscissae, np.abs(linear.values), np.zeros(0), np.zeros(0))


def _steady_shear(
    files: Sequence[InputFile],
    of_moduli: InputFile,
    choices: Choices,
    is_si: bool,
    log: _ReadingLog,
) -> ShearData | None:
    """Read the flow curve and N₁. With two files, one of them must have a flow curve."""
    others = [each for each in files if each is not of_moduli]
    try:
        file, curve = _first_of(
            [*others, of_moduli, *others],  # the other file's refusal is the one that is raised
            lambda f: read_flow_curve(f.content, f.name, choices),
            NoFlowCurveError,
        )
    except NoFlowCurveError as error:
        if not others:
            return None
        remedy = f"{error.remedy}. For a law from the moduli alone, give only their file"
        raise InputError(error.problem, remedy, error.key, error.file) from None
    if curve.is_si != is_si:
        key = "fluid.modulus_unit" if curve.is_si else "fluid.unit"
        raise InputError(
            "only one of the moduli and the flow curve has units", "Give the other's", key
        )
    with reading(file.name):
        rates, differences, columns = normal_differences(curve.sweeps, choices)
    notes = dict.fromkeys(f"Took N₁ from {column.source}." for column in columns.values())
    cautions = dict.fromkeys(text for column in columns.values() for text in column.cautions)
    usage = log.add(file, [*curve.taken, *notes], [*curve.cautions, *cautions])
    usage.add(curve.sweeps)
    for table, column in columns.items():
        usage.add_columns(table, [column.index])
    return ShearData(*_binned(curve.rates, curve.stresses), *_binned(rates, differences))


def _first_of(
    files: Sequence[InputFile], read: Callable[[InputFile], T], absent: type[InputError]
) -> tuple[InputFile, T]:
    for file in files[:-1]:
        try:
            return file, read(file)
        except absent:
            continue
    return files[-1], read(files[-1])


def _binned(abscissae: Array, values: Array) -> tuple[Array, Array]:
    """A long series as its means over equal ratios, so that no decade outweighs the others."""
    if len(abscissae) <= _MOST_POINTS:
        return abscissae, values
    edges = np.geomspace(abscissae[0], abscissae[-1], _MOST_POINTS, endpoint=False)
    starts = np.unique(np.searchsorted(abscissae, edges * (1 - 1e-12)))
    counts = np.diff(starts, append=len(abscissae))
    return np.add.reduceat(abscissae, starts) / counts, np.add.reduceat(values, starts) / counts
