"""The corrections that have changed results, so that they reach stored runs.

A run's id ends with the number of the last correction that concerns it. After a new one, the same
case therefore names a new run, which is computed from the stored samples.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, TypeAlias

Stage: TypeAlias = Literal["samples", "fit", "table", "flow", "mixed cells"]
"""Averaging MD samples, fitting a law to them, reading and fitting a table, solving a flow, and
doing so on a mesh with several types of cells."""


@dataclass(frozen=True)
class Correction:
    stage: Stage
    change: str
    """A clause that tells users what is different now."""


CORRECTIONS = (
    Correction("samples", "long samples that a growing net momentum has spoilt are redone"),
    Correction("samples", "the Green-Kubo error allows for weak slow modes, and drifts are found"),
    Correction("fit", "the band allows for thinning that sets in below the lowest sampled rate"),
    Correction("table", "other tests than steady shear are recognised, and plateaus are kept"),
    Correction("flow", "the mesh's error is estimated, and round walls that slip are curved"),
    Correction("mixed cells", "quadrilaterals among triangles are no longer cut in two"),
    Correction("samples", "a sample that is no single liquid gets a warning"),
    Correction("table", "scales in headings, columns of states and the tail of G(t) are read"),
    Correction("flow", "brief and narrow driving is resolved, and impossible states are reported"),
    Correction("flow", "mesh files are read whole, and the mesh's error is estimated anew"),
    Correction(
        "flow", "the tolerance holds at the flow's own rates, and unsteady flows have errors"
    ),
    Correction("samples", "a stress that does not relax is recognised, and gives a yield stress"),
    Correction("table", "rates below a table's first count as extrapolated"),
    Correction("table", "a sweep of the stress whose rate turns back is read as one"),
)
"""Numbered from 1. Add to the end whenever a change alters a result; never remove or reorder."""
_LAST_CHANGE_OF_FIT = 3
"""The number of the last correction after which the same samples give another law."""


def corrected_id(original: str, stages: Collection[Stage]) -> str:
    """Today's id of a run that has these stages, given its id before any correction."""
    numbers = [n for n, each in enumerate(CORRECTIONS, 1) if each.stage in stages]
    return f"{original}-c{numbers[-1]}" if numbers else original


def split_id(run_id: str) -> tuple[str, int]:
    """A run's id before any correction, and the number of the last one that it has."""
    command, digest, *suffixes = run_id.split("-")
    numbers = (int(each[1:]) for each in suffixes if each.startswith("c"))
    return f"{command}-{digest}", next(numbers, 0)


def former_ids(original: str, stages: Collection[Stage]) -> list[str]:
    """The ids that a run with these stages has had in earlier releases, the latest first."""
    ids = [original, *(f"{original}-c{n}" for n in range(1, len(CORRECTIONS)))]
    return [each for each in reversed(ids) if missed_corrections(each, stages)]


def variant_id(run_id: str, tag: str) -> str:
    """The id of a run of the same job that has another result, as on another processor."""
    return f"{run_id}-v{tag}"


def job_id(run_id: str) -> str:
    """The id that a run's job gives it, without what `variant_id` adds."""
    return run_id.partition("-v")[0]


def has_todays_fit(run_id: str) -> bool:
    """Whether a run's samples give today the law that they gave to it."""
    return split_id(run_id)[1] >= _LAST_CHANGE_OF_FIT


def missed_corrections(run_id: str, stages: Collection[Stage]) -> str:
    """What has changed for a run since it was started; empty if nothing has."""
    later = CORRECTIONS[split_id(run_id)[1] :]
    return "; ".join(each.change for each in later if each.stage in stages)
