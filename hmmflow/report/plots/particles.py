"""A picture of the box, and the plots of its structure."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from hmmflow.engine import Frame, Particles
from hmmflow.records import Array
from hmmflow.report.plots.axes import LAW_COLOUR, draw_band, finish_axes, panels, plain
from hmmflow.structure.cells import compact, widths
from hmmflow.structure.molecules import Molecules

if TYPE_CHECKING:
    from xarray import Dataset

_VIEW = np.array([[0.94, -0.088, 0.33], [0.0, 0.966, 0.259], [-0.342, -0.243, 0.908]])
"""Turns x, y and z to the right, up and towards the reader: seen from above and from the right."""
_MOST_DRAWN = 30_000
"""Of more particles, only those nearest to the faces are drawn. They hide the rest."""
_SOLVENT_SIZE, _SOLVENT_OPACITY = 0.3, 0.35
_LARGER = 1.5
"""Particles of this many times the commonest diameter are drawn as a solute."""
_MOST_SPECIES, _MOST_PANELS = 3, 3


def structure_figure(
    particles: Particles, frame: Frame, structure: Dataset, length: float, unit: str
) -> Figure:
    """The box, g(r) and S(k). Lengths are shown in multiples of `length`, whose name is `unit`."""
    figure, (box, pairs, waves) = panels(3, width=3.7)
    _draw_box(box, particles, compact(frame))
    _draw_pairs(pairs, structure, length)
    pairs.set(xlabel=f"r ({unit})" if unit else "r", ylabel="g(r)")
    shown, title = structure.structure_factor, "S(k)"
    if (name := _solute_name(particles)) is not None:
        shown, title = (
            structure.partial_structure_factor.sel(species=name),
            f"S(k) of {plain(name)}",
        )
    top = np.nanpercentile(shown, 99.8)
    mesh = waves.pcolormesh(shown.kx * length, shown.ky * length, shown.T, vmin=0, vmax=top)
    per = f" (1/{unit})" if unit else ""
    waves.set(xlabel=f"$k_x${per}", ylabel=f"$k_y${per}", aspect="equal")
    figure.colorbar(mesh, ax=waves, label=title, shrink=0.75)
    return figure


def observables_figure(observables: Dataset, rate_label: str) -> Figure:
    """The first few observables against the rate."""
    names = [str(x) for x in observables.data_vars if not str(x).endswith("_error")][:_MOST_PANELS]
    figure, row = panels(len(names), width=3.7)
    rates = observables.rate.values
    for axes, name in zip(row, names, strict=True):
        errors = np.nan_to_num(observables[f"{name}_error"].values)
        axes.errorbar(rates, observables[name].values, errors, fmt="o-", color=LAW_COLOUR, ms=4)
        axes.set(xlabel=rate_label, ylabel=plain(name))
        if rates.min() > 0:
            axes.set_xscale("log")
    return figure


def _draw_pairs(axes: Axes, structure: Dataset, length: float) -> None:
    """Draw the partials of a few species, and otherwise all pairs together."""
    names, r = structure.species.values.tolist(), structure.r.values / length
    curves = {"all pairs": (structure.pair_distribution, structure.pair_distribution_error)}
    if 1 < len(names) <= _MOST_SPECIES:
        values, errors = (
            structure.partial_pair_distribution,
            structure.partial_pair_distribution_error,
        )
        curves = {
            f"{names[i]} – {names[j]}": (values[i, j], errors[i, j])
            for i, j in itertools.combinations_with_replacement(range(len(names)), 2)
        }
    for index, (name, (values, errors)) in enumerate(curves.items()):
        axes.plot(r, values, color=f"C{index}", lw=1.2, label=f" {plain(name)}")
        draw_band(axes, r, values.values, errors.values, f"C{index}")
    axes.axhline(1, color="0.6", lw=0.6, zorder=0)
    axes.set_ylim(bottom=0)
    finish_axes(axes)


def _solute_name(particles: Particles) -> str | None:
    """Return the species of the largest particles, if they are far larger than the commonest."""
    largest = int(particles.diameters.argmax())
    is_larger = particles.diameters[largest] >= _LARGER * np.median(particles.diameters)
    return (
        particles.names[particles.species[largest]]
        if is_larger and not len(particles.bonds)
        else None
    )


def _draw_box(axes: Axes, particles: Particles, frame: Frame) -> None:
    """Colour by species, or by molecule if there is one species. A solvent is small and faint."""
    molecules, size = Molecules(particles), len(frame.cell)
    view = _VIEW if size == 3 else np.eye(2, 3)
    is_single, used = molecules.sizes[molecules.owner] == 1, np.unique(particles.species)
    is_solute = ~is_single | (particles.diameters >= _LARGER * np.median(particles.diameters))
    is_solvent = ~is_solute & is_solute.any() & (size == 3)
    is_by_molecule = len(used) == 1 and not is_single.all()
    shades = molecules.owner if is_by_molecule else np.searchsorted(used, particles.species)
    colours = to_rgba_array([f"C{each}" for each in range(10)])[shades % 10]
    colours[is_solvent, 3] = _SOLVENT_OPACITY
    points = frame.positions @ view
    depths = (np.minimum(frame.fractions, 1 - frame.fractions) * widths(frame.cell)).min(axis=1)
    drawn = np.lexsort((depths, is_solvent))[: _MOST_DRAWN if size == 3 else None]
    drawn = drawn[np.argsort(points[drawn, 2])]
    if size == 3:  # what is further away is darker
        colours[:, :3] *= (0.6 + 0.4 * _scaled(points[:, 2]))[:, None]
    diameters = (particles.diameters * np.where(is_solvent, _SOLVENT_SIZE, 1.0))[drawn]
    axes.add_collection(
        EllipseCollection(
            *(diameters, diameters, np.zeros(len(drawn))),
            units="xy",
            offsets=points[drawn, :2],
            offset_transform=axes.transData,
            facecolors=colours[drawn],
            edgecolors=np.outer(~is_solvent[drawn], [0, 0, 0, 0.5]),
            linewidths=0.3,
        )
    )
    corners = np.array(list(itertools.product((0, 1), repeat=size)))
    places = (corners @ frame.cell @ view)[:, :2]
    joined = np.argwhere(np.triu(np.abs(corners[:, None] - corners).sum(axis=-1) == 1))
    axes.add_collection(
        LineCollection(list(places[joined]), colors="0.2", linewidths=0.6, zorder=0)
    )
    margin = particles.diameters.max() / 2
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    if 1 < len(used) <= 10:
        for shade, each in enumerate(used):
            axes.plot([], [], "o", color=f"C{shade}", label=f" {plain(particles.names[each])}")
        axes.legend(
            frameon=False, fontsize="small", ncols=4, loc="upper center", bbox_to_anchor=(0.5, 0)
        )


def _scaled(values: Array) -> Array:
    return (values - values.min()) / (np.ptp(values) or 1.0)
