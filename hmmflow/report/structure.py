"""The structure of a run's samples, and an engine's own observables, as xarray datasets.

Every `*_error` is one standard error.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hmmflow.case.units import Scale
from hmmflow.closure.measure.statistics import mean_estimate
from hmmflow.engine import Frame, Particles
from hmmflow.records import Array
from hmmflow.report.datasets import with_si
from hmmflow.report.units import ResultUnits
from hmmflow.store.samples import OBSERVABLE, observables_in
from hmmflow.structure import conformation
from hmmflow.structure.cells import compact
from hmmflow.structure.molecules import Molecules
from hmmflow.structure.pairs import pair_distributions, shell_edges
from hmmflow.structure.scattering import WaveGrid, structure_factors
from hmmflow.workflow.reading.particles import StoredParticles
from hmmflow.workflow.reading.stored import StoredRun

if TYPE_CHECKING:
    from xarray import Dataset

MOST_POSITIONS = 500_000
"""Where the frames hold more particles in all, evenly spaced ones among them are used."""
_BATCHES = 16
"""The errors of g(r) and S(k) are the scatter of about this many consecutive batches of frames."""
_FEWEST_FRAMES = 8
"""With fewer frames in all, the chains' errors come from the scatter between the molecules."""
_DIMENSIONS = {
    "rate": "shear_rate",
    **dict.fromkeys(("r", "radius_of_gyration", "end_to_end_distance"), "length"),
    "gyration_tensor": "area",
    **dict.fromkeys(("kx", "ky"), "wave_number"),
}

Replicas = Sequence[Sequence[Frame]]


def structure(stored: StoredParticles, most_positions: int = MOST_POSITIONS) -> Dataset:
    """Average over the frames after the relaxation, or else over the replicas' last states."""
    import xarray

    particles = _without_unused_species(stored.particles)
    replicas = _steady_frames(stored, most_positions // len(particles.species))
    frames = [frame for each in replicas for frame in each]
    edges = shell_edges(frames, particles)
    grid = WaveGrid.of(frames[0], stored.condition.is_shear)
    dimensions = {
        "pair_distribution": ("r",),
        "partial_pair_distribution": ("species", "other_species", "r"),
        "structure_factor": ("kx", "ky"),
        "partial_structure_factor": ("species", "kx", "ky"),
    }
    batches = [
        _means(
            [
                (
                    *pair_distributions(x, particles.species, edges),
                    *structure_factors(x, particles.species, grid),
                )
                for x in batch
            ]
        )
        for batch in _batches(replicas)
    ]
    variables: dict[str, Any] = {}
    for (name, axes), parts in zip(dimensions.items(), zip(*batches, strict=True), strict=True):
        mean, error = _pooled(parts)
        variables |= {name: (axes, mean), f"{name}_error": (axes, error)}
    names = list(particles.names)
    coordinates = {"rate": stored.condition.rate, "r": (edges[1:] + edges[:-1]) / 2}
    coordinates |= {
        "kx": grid.axis(0),
        "ky": grid.axis(1),
        "species": names,
        "other_species": names,
    }
    if kinds := conformation.chain_kinds(molecules := Molecules(particles)):
        variables |= _chains(replicas, molecules, kinds)
        labels = ["flow", "gradient", "vorticity"] if stored.condition.is_shear else list("xyz")
        coordinates |= dict.fromkeys(("row", "column"), labels[: len(frames[0].cell)])
        coordinates["molecule"] = [each.name for each in kinds]
    return _in_both_units(xarray.Dataset(variables, coordinates, {"frames": len(frames)}), stored)


def observables(run: StoredRun) -> Dataset:
    """The means of `Block.observables` after the relaxation, at each rate of `run.measurements`."""
    import xarray

    rates, columns = [row["rate"] for row in run.measurements], dict[str, Array]()
    for at, condition in enumerate(map(run.condition, rates)):
        series = run.series(condition)
        for name in observables_in(series):
            values = series[OBSERVABLE + name]
            skipped = min(run.plans[condition].relax_blocks, values.shape[1] - 1)
            found = mean_estimate(values[:, skipped:], math.nan)
            for column, value in ((name, found.value), (f"{name}_error", found.error)):
                columns.setdefault(column, np.full(len(rates), np.nan))[at] = value
    return xarray.Dataset({name: ("rate", x) for name, x in columns.items()}, {"rate": rates})


def _in_both_units(dataset: Dataset, stored: StoredParticles) -> Dataset:
    """Add the lengths and the wave numbers in SI, if [units] says what the particles are."""
    if not (units := ResultUnits.of(stored.run.job.case)).converts:
        return dataset
    metres = units.scales["length"].value
    own = {"area": Scale(metres**2, "m²"), "wave_number": Scale(1 / metres, "1/m")}
    units = replace(units, scales={**units.scales, **own}, dimensions=_DIMENSIONS)
    if not stored.condition.is_shear:
        units = replace(units, peclet_per_rate=None)
    return with_si(dataset, units)


def _without_unused_species(particles: Particles) -> Particles:
    used, species = np.unique(particles.species, return_inverse=True)
    return replace(particles, species=species, names=tuple(particles.names[each] for each in used))


def _steady_frames(stored: StoredParticles, most: int) -> list[list[Frame]]:
    """Return up to so many frames: equally many of each replica, ending with its last one."""
    replicas = min(len(stored.samples), max(most, 1))
    kept = [stored.kept_blocks(each, is_steady=True) for each in range(replicas)]
    count = min(*map(len, kept), max(most // len(kept), 1))
    chosen = (blocks[:: -(len(blocks) // count)][:count][::-1] if count else [] for blocks in kept)
    return [[compact(frame) for _, frame in stored.frames(*each)] for each in enumerate(chosen)]


def _batches(replicas: Replicas) -> list[list[Frame]]:
    count = min(math.ceil(_BATCHES / len(replicas)), len(replicas[0]))
    parts = np.array_split(np.arange(len(replicas[0])), count)
    return [[frames[at] for at in part] for frames in replicas for part in parts]


def _means(frames: Sequence[Sequence[Array]]) -> list[tuple[Array, Array]]:
    """Return each quantity's sum over the frames, and the number of those in which it is known."""
    return [(np.nansum(x, axis=0), np.isfinite(x).sum(axis=0)) for x in zip(*frames, strict=True)]


def _pooled(batches: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return the mean and its error from the batches' sums and counts. One batch has no error."""
    sums, counts = map(np.array, zip(*batches, strict=True))
    total, filled = counts.sum(axis=0), (counts > 0).sum(axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # 0/0 is the NaN that is meant
        mean = sums.sum(axis=0) / total
        variance = np.square(sums - counts * mean).sum(axis=0) * filled / (filled - 1) / total**2
    return mean, np.where(filled > 1, np.sqrt(variance), np.nan)


def _chains(
    replicas: Replicas, molecules: Molecules, kinds: Sequence[conformation.ChainKind]
) -> dict[str, Any]:
    has_few = len(replicas) * len(replicas[0]) < _FEWEST_FRAMES
    shapes = [[conformation.shapes(frame, molecules) for frame in each] for each in replicas]
    found: dict[str, list[Array]] = {}
    for kind in kinds:
        tensors, squares = (
            np.array([[x[part][kind.members] for x in each] for each in shapes]).mean(
                1 if has_few else 2
            )
            for part in (0, 1)
        )
        size = tensors.shape[-1]
        entries = np.array([_estimate(tensors[..., i, j]) for i, j in np.ndindex(size, size)])
        for name, pair in (
            ("radius_of_gyration", _root(np.trace(tensors, axis1=-2, axis2=-1))),
            ("end_to_end_distance", _root(squares)),
            ("gyration_tensor", entries.T.reshape(2, size, size)),
            ("alignment_angle", _estimate(conformation.alignment(tensors))),
        ):
            found.setdefault(name, []).append(pair[0])
            found.setdefault(f"{name}_error", []).append(pair[1])
    axes = "molecule", "row", "column"
    return {name: (axes[: np.ndim(values)], np.array(values)) for name, values in found.items()}


def _estimate(series: Array) -> Array:
    if not np.isfinite(series).all():
        return np.full(2, np.nan)
    found = mean_estimate(series, math.nan)
    return np.array([found.value, found.error])


def _root(squares: Array) -> Array:
    """Return the root of the mean square, and its error."""
    mean, error = _estimate(squares)
    return np.array([math.sqrt(mean), error / (2 * math.sqrt(mean) or math.inf)])
