"""Pictures of a flow's fields: the whole of a 2D flow, and slices through a 3D one."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, PowerNorm, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from numpy.typing import NDArray

from hmmflow.flow.mesh.cells import is_simplex
from hmmflow.flow.results.fields import Fields
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.records import Array

GRID_POINTS = 12_000
MAX_TRIANGLES = 40_000
"""Both trade a picture's sharpness against the time to draw it, and were chosen by judgement."""
SECTIONS = 4
MAX_ASPECT = 8.0
"""A more slender domain is stretched across."""
_CREEP_SHARE = 1e-4
"""Below this share of the highest speed a plug is at rest, and has no streamlines."""


@dataclass(frozen=True)
class _Plane:
    """The flow on a regular grid in the plane of two axes."""

    axes: list[int]
    lines: list[Array]
    fields: Fields
    """Row by row, and NaN outside the fluid."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lines[1]), len(self.lines[0])

    @property
    def aspect(self) -> float:
        return float(np.ptp(self.lines[0]) / np.ptp(self.lines[1]))


def field_figure(solution: FlowSolution) -> Figure:
    """Speed with streamlines, pressure, shear rate, and those of the other fields that vary."""
    profile = solution.profile()
    axes = [0, 1] if solution.dimension == 2 else [profile.axis, profile.across]
    plane = _sampled(solution, axes, profile.points[0], GRID_POINTS)
    fields, triangles = _cell_triangles(solution) if solution.dimension == 2 else _slice(plane)
    x, y = fields.points[:, plane.axes].T
    surface, shown = Triangulation(x, y, triangles), _shown(fields, plane.axes)
    aspect, count = float(np.clip(plane.aspect, 1 / MAX_ASPECT, MAX_ASPECT)), len(shown)
    columns = 1 if aspect > 4 else (4 if count == 4 else 3) if aspect < 0.4 else 2
    columns = 1 + 2 * (aspect < 2) if count == 3 else columns
    height, rows = min(10 / columns * 0.75 / aspect, 6) + 0.75, -(-count // columns)
    figure = Figure(figsize=(10, height * rows), layout="constrained")
    panels = np.ravel(figure.subplots(rows, columns, sharex=True, sharey=True))
    for spare in panels[count:]:
        spare.remove()
    for panel, (title, values, colours, norm) in zip(panels, shown, strict=False):
        image = panel.tripcolor(
            surface, values, shading="gouraud", cmap=colours, norm=norm, rasterized=True
        )
        figure.colorbar(image, cax=panel.inset_axes((1.02, 0, 0.012 * columns + 0.008, 1)))
        panel.set(title=title, xlabel="xyz"[plane.axes[0]], ylabel="xyz"[plane.axes[1]])
        panel.set(xlim=plane.lines[0][[0, -1]], ylim=plane.lines[1][[0, -1]])
        panel.set_aspect(plane.aspect / aspect)
        panel.ticklabel_format(scilimits=(-1, 4))
        panel.label_outer()
    _draw_streamlines(panels[0], plane, _CREEP_SHARE if solution.plug else 0.0)
    if fields.yield_ratio is not None:
        _draw_plug(panels[2], surface, np.nan_to_num(fields.yield_ratio, nan=1.0))
    if solution.dimension == 3:
        (normal,) = {0, 1, 2} - set(plane.axes)
        figure.suptitle(f"The plane {'xyz'[normal]} = {plane.fields.points[0, normal]:.4g}")
    return figure


def sections_figure(solution: FlowSolution) -> Figure:
    """The speed of a 3D flow in planes across its stream, evenly spaced and on one scale."""
    along, nodes = solution.profile().axis, solution.mesh.nodes
    axes = [axis for axis in range(3) if axis != along]
    shares = (np.arange(SECTIONS)[:, None] + 0.5) / SECTIONS
    places = nodes.min(axis=0) + shares * np.ptp(nodes, axis=0)
    planes = [_sampled(solution, axes, each, GRID_POINTS // 2) for each in places]
    speeds = np.array([np.linalg.norm(each.fields.velocity, axis=1) for each in planes])
    colours = Normalize(0, np.nan_to_num(speeds).max() or 1)
    aspect = float(np.clip(planes[0].aspect, 1 / MAX_ASPECT, MAX_ASPECT))
    columns = SECTIONS if aspect < 2 else 2
    height, rows = min(8 / columns / aspect, 5) + 0.8, SECTIONS // columns
    figure = Figure(figsize=(10, height * rows), layout="constrained")
    panels = np.ravel(figure.subplots(rows, columns, sharex=True, sharey=True))
    for panel, plane, speed, place in zip(panels, planes, speeds, places, strict=True):
        grid = speed.reshape(plane.shape)
        image = panel.pcolormesh(*plane.lines, grid, cmap="viridis", norm=colours, rasterized=True)
        panel.set(xlabel="xyz"[axes[0]], ylabel="xyz"[axes[1]], aspect=plane.aspect / aspect)
        panel.set_title(f"{'xyz'[along]} = {place[along]:.4g}")
        panel.ticklabel_format(scilimits=(-2, 4))
        panel.label_outer()
    figure.colorbar(image, ax=panels, label="speed", shrink=0.8)
    return figure


def _shown(fields: Fields, axes: list[int]) -> list[tuple[str, Array, str, Normalize]]:
    """Each panel's title, values and colours."""
    speed, rate = np.linalg.norm(fields.velocity, axis=1), fields.shear_rate
    stress_scale = float(np.nanmedian(fields.viscosity * rate))
    shown = [
        ("speed", speed, "viridis", Normalize(0, np.nanmax(speed) or 1)),
        ("pressure", fields.pressure, "coolwarm", _colour_range(fields.pressure, stress_scale)),
        ("shear rate", rate, "magma", PowerNorm(0.5, 0, _span(rate)[1] or 1)),
    ]
    if fields.stretch is not None and (difference := fields.first_normal_difference) is not None:
        shear = "shear stress σ_" + "".join("xyz"[axis] for axis in sorted(axes))
        signed = {
            shear: fields.stress[:, axes[0], axes[1]],
            "first normal-stress difference N₁": difference,
        }
        for title, values in signed.items():
            largest = float(np.abs(_span(values)).max()) or 1.0
            shown.append((title, values, "RdBu_r", Normalize(-largest, largest)))
        colours = _colour_range(fields.stretch, spread=10)
        shown.append(("stretch", fields.stretch, "inferno", colours))
    elif (ratio := fields.yield_ratio) is not None:
        colours = TwoSlopeNorm(1.0, 0.0, max(_span(ratio)[1], 1.01))
        shown.append(("stress over yield stress", ratio, "RdBu_r", colours))
    elif np.nanmin(fields.viscosity) < np.nanmax(fields.viscosity) * (1 - 1e-9):
        colours = _colour_range(fields.viscosity, spread=30)
        shown.append(("viscosity", fields.viscosity, "cividis", colours))
    for name, palette in (("temperature", "inferno"), ("density", "PuBu")):
        field = getattr(fields, name)
        if field is not None and np.ptp(span := _span(field)) > 1e-9 * abs(span[1]):
            shown.append((name, field, palette, Normalize(*span)))
    return shown


def _sampled(solution: FlowSolution, axes: list[int], through: Array, count: int) -> _Plane:
    nodes = solution.mesh.nodes[:, axes]
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    aspect = np.clip((high - low)[0] / (high - low)[1], 1 / MAX_ASPECT, MAX_ASPECT)
    counts = np.sqrt(count * np.array([aspect, 1 / aspect])).astype(int)
    lines = [np.linspace(*each) for each in zip(low, high, counts, strict=True)]
    points = np.tile(through, (counts.prod(), 1))
    points[:, axes] = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    return _Plane(axes, lines, solution.sample(points))


def _grid_triangles(rows: int, columns: int) -> NDArray[np.int64]:
    corner = np.arange(rows * columns).reshape(rows, columns)[:-1, :-1].reshape(-1, 1)
    halves = np.array([[0, 1, columns], [1, columns + 1, columns]])
    return np.vstack([corner + half for half in halves])


def _slice(plane: _Plane) -> tuple[Fields, NDArray[np.int64]]:
    triangles = _grid_triangles(*plane.shape)
    return plane.fields, triangles[np.isfinite(plane.fields.pressure[triangles]).all(axis=1)]


def _cell_triangles(solution: FlowSolution) -> tuple[Fields, NDArray[np.int64]]:
    """Each cell cut into small triangles, which follow curved walls."""
    cells = len(solution.mesh.cells)
    count = int(np.clip(np.sqrt(MAX_TRIANGLES / 2 / cells), 1, 12)) + 1
    points = np.array(list(itertools.product(np.linspace(0, 1, count), repeat=2)))
    collapsed = np.column_stack([points[:, 0], points[:, 1] * (1 - points[:, 0])])
    triangles = _grid_triangles(count, count) + len(points) * np.arange(cells)[:, None, None]
    fields = solution.cell_fields(lambda cell_type: collapsed if is_simplex(cell_type) else points)
    return fields, triangles.reshape(-1, 3)


def _span(values: Array) -> tuple[float, float]:
    """The range of the values, without their peaks at singular corners."""
    least, low, high, most = np.nanpercentile(values, [0, 1, 99, 100])
    margin = 0.2 * (high - low)
    return max(least, low - margin), min(most, high + margin)


def _colour_range(values: Array, scale: float = 0.0, spread: float = np.inf) -> Normalize:
    """The range is at least `scale` wide, so that a uniform field looks uniform.

    It is logarithmic if the highest value is over `spread` times the lowest.
    """
    low, high = _span(values)
    if low > 0 and high > spread * low:
        return LogNorm(low, high)
    least = max(0.02 * abs(low), 0.02 * abs(high), scale) or 1.0
    padding = max(0.0, least - (high - low)) / 2
    return Normalize(low - padding, high + padding)


def _draw_plug(panel: Axes, surface: Triangulation, yield_ratio: Array) -> None:
    """Cover the shear rate in grey where the stress is under the yield stress."""
    if yield_ratio.min() < 1:
        panel.tricontourf(surface, yield_ratio, levels=[-1, 1], colors=["0.75"], antialiased=False)
        panel.set_title(f"{panel.get_title()}, with the plug in grey")


def _draw_streamlines(panel: Axes, plane: _Plane, least_share: float) -> None:
    velocity = plane.fields.velocity[:, plane.axes]
    speed = np.linalg.norm(plane.fields.velocity, axis=1, keepdims=True)
    velocity = np.where(speed < least_share * np.nanmax(speed), np.nan, velocity)
    if not np.nanmax(np.abs(velocity)) > 0:
        return
    along, across = (np.ma.masked_invalid(part.reshape(plane.shape)) for part in velocity.T)
    density = (1.0, 0.6) if plane.aspect > 4 else 0.9
    x, y = plane.lines
    panel.streamplot(x, y, along, across, density, color="white", linewidth=0.6, arrowsize=0.7)
