"""What the files of a `table` fluid say of its memory, and the law that is fitted to that."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from hmmflow.case.input_file import InputFile
from hmmflow.closure.fit.rheometry import MemoryFit, ShearData, fit_memory
from hmmflow.closure.fit.spectrum import LinearData
from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.choices import Choices
from hmmflow.readers.flow_curve.moduli import NoModuliError, read_moduli
from hmmflow.readers.flow_curve.normal_stress import normal_differences
from hmmflow.readers.flow_curve.read import read_flow_curve
from hmmflow.readers.flow_curve.search import NoFlowCurveError
from hmmflow.records import Array

T = TypeVar("T")

_POOR_FIT = 0.1
_FAST_SHARE = 0.5
"""Data reach the terminal range if, at their end, the modes' G′ is under this share of G″."""
_MOST_POINTS = 400


@dataclass(frozen=True)
class Rheometry:
    linear: LinearData
    shear: ShearData | None
    is_si: bool
    read_notes: tuple[str, ...]
    read_cautions: tuple[str, ...]
    modes: int | None
    model: str | None

    @cached_property
    def fit(self) -> MemoryFit:
        return fit_memory(self.linear, self.shear, self.modes, self.model)

    def notes(self) -> list[str]:
        fit, count = self.fit, len(self.fit.law.modes)
        misfits = ", ".join(f"{name} to {misfit:.1%}" for name, misfit in fit.misfits.items())
        solvent = " and a solvent" if fit.law.solvent else ""
        fitted = (
            f"Fitted {count} {fit.title} mode{'s' * (count > 1)}{solvent}, for {misfits} (rms)."
        )
        return [*self.read_notes, fitted]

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


def read_rheometry(
    files: Sequence[InputFile],
    of_curve: Choices,
    of_moduli: Choices,
    modes: int | None,
    model: str | None,
) -> Rheometry:
    """The moduli are those of the first file that has any, and the flow curve the last's."""
    file, moduli = _first_of(
        files, lambda f: read_moduli(f.content, f.name, of_moduli), NoModuliError
    )
    linear = LinearData(*_binned(moduli.abscissae, moduli.values))
    if modes and 2 * modes >= linear.values.size * (1 + linear.is_dynamic):
        problem = f"{len(linear.values)} points cannot fix {modes} modes"
        raise InputError(problem, "Lower it, or remove it", "fluid.modes", file.name)
    notes = tuple(f"{file.name}: {note}" for note in moduli.notes)
    found = Rheometry(linear, None, moduli.is_si, notes, (), modes, model)
    if of_curve.cox_merz:
        of_curve = replace(of_moduli, normal_column="none")
    try:
        candidates = [file] if of_curve.cox_merz else files[::-1]
        steady, curve = _first_of(
            candidates, lambda f: read_flow_curve(f.content, f.name, of_curve), NoFlowCurveError
        )
    except NoFlowCurveError as error:
        if len(files) > 1:
            raise
        if model not in (None, "oldroyd-b"):
            remedy = "Name one in fluid.second_file, or remove this key"
            raise InputError(
                "it needs a flow curve", remedy, "fluid.mode_model", error.file
            ) from None
        return found
    if curve.is_si != moduli.is_si:
        key = "fluid.modulus_unit" if curve.is_si else "fluid.unit"
        raise InputError(
            "only one of the moduli and the flow curve has units", "Give the other's", key
        )
    try:
        rates, differences, about = normal_differences(curve.sweeps, of_curve)
    except InputError as error:
        raise error.located(file=steady.name) from None
    own = (note for note in (*curve.notes, *about) if not note.startswith("Passed over"))
    return replace(
        found,
        shear=ShearData(*_binned(curve.rates, curve.stresses), *_binned(rates, differences)),
        read_notes=(*notes, *(f"{steady.name}: {note}" for note in own)),
        read_cautions=tuple(f"{steady.name}: {caution}" for caution in curve.cautions),
    )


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
