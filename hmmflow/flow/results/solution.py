"""A solved flow, which can be stored and evaluated without its case."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hmmflow.flow.elements.polynomials import CellFrames
from hmmflow.flow.equations.creep import creeping
from hmmflow.flow.equations.law import (
    Law,
    modes_of,
    solvent_of,
    states_of,
    strain_map,
    yield_stress_of,
)
from hmmflow.flow.mesh.cells import CellType, Indices, Mesh, node_points, shape_functions
from hmmflow.flow.mesh.locator import Hits, Locator
from hmmflow.flow.results.elastic_fields import first_normal_difference, stress_and_stretch
from hmmflow.flow.results.fields import Fields, Profile
from hmmflow.flow.results.heat import HeatSolution, StateSummary
from hmmflow.flow.results.plug import Plug
from hmmflow.records import Array, Record, Variable, json_ready
from hmmflow.states import LocalFluid

NEAR_AXIS = 1e-4
"""Within this share of the largest radius, u_y/y is replaced by its limit on the axis."""
_MEASURES = ("max_rate", "extrapolated_fraction", "non_shear_fraction", "time_scale", "divergence")
_SUMMARY = ("time", "steady", *_MEASURES, "flow_rates", "flow_rate_errors")
_OPTIONAL = {"axisymmetric": False, "weissenberg": None, "share": 1.0, "slow_fraction": 0.0}
"""Attributes that a record has only if they differ from these."""


@dataclass(frozen=True, eq=False)
class FlowSolution:
    mesh: Mesh
    law: Law
    frames: CellFrames
    velocity: Array
    """(C, d, n): coefficients of the frames' monomials."""
    pressure: Array
    """(C, n): the coefficients of p − a."""
    velocity_modes: Array
    """(k, C, d, n): the velocity's change with each of the law's independent errors."""
    time: float
    steady: bool
    max_rate: float
    extrapolated_fraction: float
    """The share of the dissipation at rates outside the law's range."""
    non_shear_fraction: float
    """0 for simple shear, 1 for pure extension; weighted by the dissipation."""
    time_scale: float | None
    """The time over which the shear rate of a fluid element changes; None if it does not."""
    divergence: float
    """The discrete divergence, relative to the shear rate."""
    forces: Mapping[str, tuple[float, ...]]
    """The fluid's force on each boundary, −∫ σ n dS / Re with n pointing out of the fluid."""
    force_errors: Mapping[str, tuple[float, ...]] | None
    flow_rates: Mapping[str, float]
    """The volume that leaves through each boundary in unit time."""
    flow_rate_errors: Mapping[str, float] | None
    force_mesh_errors: Mapping[str, tuple[float, ...]] | None = None
    flow_rate_mesh_errors: Mapping[str, float] | None = None
    """Both estimate the absolute error from the mesh. Only a run's final flow has them."""
    unknowns: int | None = None
    axisymmetric: bool = False
    log_conformation: Array | None = None
    """(modes, C, components, fewer monomials), in Mandel's form."""
    weissenberg: float | None = None
    """The longest relaxation time, times the highest shear rate that matters."""
    share: float = 1.0
    """Under 1, this is not the case's flow: its relaxation times and inertia are multiplied so."""
    heat: HeatSolution | None = None
    states: StateSummary | None = None
    plug: Plug | None = None
    slow_fraction: float = 0.0
    """The part of `extrapolated_fraction` that lies below the law's data."""

    @property
    def is_at_rest(self) -> bool:
        """Whether a yield stress holds the whole fluid. `velocity` is then only the creep that
        gives the stress, and every velocity and flow rate is reported as zero."""
        return self.plug is not None and self.plug.is_at_rest

    @property
    def has_errors(self) -> bool:
        """False while an unsteady flow has not been given its errors. They are None, or NaN."""
        return self.force_errors is not None

    @property
    def caveat(self) -> str:
        """What must be said wherever this flow is shown; empty if it is the case's."""
        if self.share == 1:
            return ""
        return (
            "This is not the flow of the case, for which no steady state was found. It is the last "
            f"that was, at {100 * self.share:.3g}% of the relaxation times and the inertia."
        )

    @property
    def dimension(self) -> int:
        return self.mesh.nodes.shape[1]

    @property
    def degree(self) -> int:
        return self.frames.degree

    @property
    def node_order(self) -> int:
        """The order of Lagrange cells that can show both the mesh and the fields."""
        return max(self.degree, self.mesh.order)

    def probe(self, points: ArrayLike) -> Fields:
        """The fields at points (n, d). On a facet they are the mean of its cells'.

        Raises `InputError` for a point outside the fluid.
        """
        places = np.atleast_2d(np.asarray(points, dtype=float))
        return self._averaged(places, self._locator.find(places))

    def sample(self, points: Array) -> Fields:
        """Like `probe`, but NaN outside the fluid."""
        return self._averaged(points, self._locator.search(points))

    def nodal_fields(self) -> Fields:
        """The fields at the nodes of each cell's Lagrange element of `node_order`, cell by cell."""
        return self.cell_fields(lambda cell_type: node_points(cell_type, self.node_order))

    def cell_fields(self, reference_points: Callable[[CellType], Array]) -> Fields:
        """The fields at given points (n, d) of the reference cell, in every cell in turn."""
        mesh, parts = self.mesh, []
        for cell_type, rows, cells in mesh.blocks:
            weights = shape_functions(cell_type, mesh.order, reference_points(cell_type))[0]
            numbers = np.arange(rows.start, rows.stop)
            parts.append(vars(self._evaluate(weights @ mesh.nodes[cells], numbers)))
        present = (name for name, values in parts[0].items() if values is not None)
        return Fields(**{name: np.concatenate([part[name] for part in parts]) for name in present})

    def profile(self, count: int = 101) -> Profile:
        """A cut through the domain's middle, along the axis on which the stream varies most."""
        at_centres = self.frames.gradient(self.velocity)[..., 0]
        axis = int(np.square(self.velocity[..., 0]).sum(axis=0).argmax())
        slopes = np.square(at_centres[:, axis]).sum(axis=0)
        slopes[axis] = -1
        across = int(slopes.argmax())
        low, high = self.mesh.nodes.min(axis=0), self.mesh.nodes.max(axis=0)
        middle = (low + high) / 2
        nearest = self.frames.centres[np.linalg.norm(self.frames.centres - middle, axis=1).argmin()]
        for through in (middle, nearest):
            start, stop = low[across], high[across]
            for _ in range(2):  # the second pass spends the points on the fluid alone
                points = np.tile(through, (count, 1))
                points[:, across] = np.linspace(start, stop, count)
                inside = points[np.unique(self._locator.search(points).points)]
                if len(inside):
                    spacing = (stop - start) / (count - 1)
                    start = max(low[across], inside[0, across] - spacing)
                    stop = min(high[across], inside[-1, across] + spacing)
            if len(inside):
                break
        return Profile(inside, inside[:, across], axis, across)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.mesh)

    def _averaged(self, points: Array, hits: Hits) -> Fields:
        fields = self._evaluate(points[hits.points, None], hits.cells, hits.average)
        return replace(fields, points=points)

    def _evaluate(
        self, points: Array, cells: Indices, merge: Callable[[Array], Array] = np.asarray
    ) -> Fields:
        """Evaluate these cells' polynomials at points (cells, points, d), and merge the values."""
        monomials = self.frames.monomials(points, cells)

        def values(coefficients: Array) -> Array:
            found = np.einsum(
                "c...n,cnp->cp...", coefficients[cells], monomials[:, : coefficients.shape[-1]]
            )
            return merge(found.reshape(-1, *coefficients.shape[1:-1]))

        velocity, pressure = values(self.velocity), values(self.pressure)
        variance = velocity**2 * (0.0 if self.has_errors else math.nan)
        for mode in self.velocity_modes:
            variance += values(mode) ** 2
        gradient = values(self.frames.gradient(self.velocity))
        twice_strain = gradient + gradient.swapaxes(1, 2)
        places, hoop = points.reshape(-1, self.dimension), np.zeros(len(pressure))
        if self.axisymmetric:  # u_y/y, which on the axis is its limit
            radii = merge(places[:, 1])
            is_off_axis = radii > NEAR_AXIS * self.mesh.nodes[:, 1].max()
            hoop = np.divide(velocity[:, 1], radii, out=gradient[:, 1, 1].copy(), where=is_off_axis)
        rate = np.sqrt(np.square(twice_strain).sum(axis=(1, 2)) / 2 + 2 * hoop**2)
        finite_rate = np.nan_to_num(rate)
        optional: dict[str, Array] = {}
        factor: Array | float = 1.0
        if self.states:
            optional, fluid = self._state_fields(values, pressure)
            factor, finite_rate = fluid.factor(self.law, finite_rate), fluid.reduced(finite_rate)
        viscosity = np.where(np.isnan(rate), math.nan, factor * self.law.viscosity(finite_rate))
        viscous = factor * solvent_of(self.law).viscosity(finite_rate)
        isotropic = pressure[:, None, None] * np.eye(self.dimension)
        stress = viscous[:, None, None] * twice_strain - isotropic
        hoop_stress = 2 * viscous * hoop - pressure
        if self.log_conformation is not None:
            logs = values(self.log_conformation.swapaxes(0, 1))
            whole, stretch = stress_and_stretch(modes_of(self.law), logs, self.share)
            if self.states:  # the moduli shift by a/b
                whole *= np.exp(fluid.log_viscosity - fluid.log_time)[:, None, None]
            elastic = whole[:, : self.dimension, : self.dimension]
            stress, hoop_stress = stress + elastic, hoop_stress + whole[:, 2, 2]
            sizes = 1 / np.linalg.norm(self.frames.axes[cells], axis=(1, 2))
            sizes = merge(np.repeat(sizes, points.shape[1]))
            difference = first_normal_difference(stress, velocity, gradient, sizes)
            optional |= {
                "elastic_stress": elastic,
                "first_normal_difference": difference,
                "stretch": stretch,
            }
        if self.plug:
            ratio = optional["yield_ratio"] = merge(self.plug.load.at(monomials, cells).ravel())
            # In a plug the rate is only creep, which tells the stress poorly.
            shift = np.exp(fluid.log_viscosity - fluid.log_time)[:, None] if self.states else 1.0
            held = values(self.plug.load.vector) * shift * yield_stress_of(self.law)
            tensor = np.tensordot(held, strain_map(self.dimension, self.axisymmetric), 1)
            stress = np.where(ratio[:, None, None] < 1, tensor - isotropic, stress)
            held_hoop = math.sqrt(2) * held[:, self.dimension] - pressure
            hoop_stress = np.where(ratio < 1, held_hoop, hoop_stress)
        if self.axisymmetric:
            optional["hoop_stress"] = hoop_stress
        if not self.states:  # whose pressure is that of the law's axis
            pressure = pressure + self.law.normal_stress(finite_rate)
        error = np.sqrt(variance)
        if self.is_at_rest:
            velocity, error, rate = (0 * np.abs(each) for each in (velocity, error, rate))
        return Fields(places, velocity, error, pressure, rate, viscosity, stress, **optional)

    def _state_fields(
        self, values: Callable[[Array], Array], pressure: Array
    ) -> tuple[dict[str, Array], LocalFluid]:
        """The fields of a flow with states, and the fluid there.

        `values` evaluates coefficients at the points. Outside the fluid the pressure is NaN.
        """
        states, nowhere = states_of(self.law), 0 * pressure
        assert states is not None
        warming, variance = nowhere, nowhere + (0.0 if self.has_errors else math.nan)
        if self.heat:
            warming = values(self.heat.temperature) - states.temperature
            variance = sum((values(mode) ** 2 for mode in self.heat.modes), variance)
        seen = self.share * np.nan_to_num([warming, pressure])
        fluid = states.at(states.temperature + seen[0], seen[1])
        fields = {
            "temperature": states.temperature + warming,
            "temperature_error": np.sqrt(variance),
            "density": states.density * fluid.density + nowhere,
        }
        absolute = {"absolute_pressure": states.pressure + pressure} if states.pressure else {}
        return fields | absolute, fluid

    def to_record(self) -> Record:
        attributes: dict[str, Any] = {name: getattr(self, name) for name in _SUMMARY}
        attributes |= {
            "cell_type": json_ready(self.mesh.cell_type),
            "mesh_order": self.mesh.order,
            "degree": self.degree,
            "forces": _vectors(self.forces, list),
            "force_errors": _vectors(self.force_errors, list),
            "force_mesh_errors": _vectors(self.force_mesh_errors, list),
            "flow_rate_mesh_errors": self.flow_rate_mesh_errors,
            "unknowns": self.unknowns,
        }
        attributes |= {n: x for n, usual in _OPTIONAL.items() if (x := getattr(self, n)) != usual}
        variables = {
            "nodes": Variable(("node", "axis"), self.mesh.nodes),
            "cells": Variable(("cell", "cell_node"), self.mesh.cells),
            "centres": Variable(("cell", "axis"), self.frames.centres),
            "frames": Variable(("cell", "local_axis", "axis"), self.frames.axes),
            "velocity": Variable(("cell", "axis", "monomial"), self.velocity),
            "pressure": Variable(("cell", "monomial"), self.pressure),
        }
        if len(self.velocity_modes):
            dimensions = ("mode", "cell", "axis", "monomial")
            variables["velocity_modes"] = Variable(dimensions, self.velocity_modes)
        if self.log_conformation is not None:
            dimensions = ("relaxation_mode", "cell", "component", "lower_monomial")
            variables["log_conformation"] = Variable(dimensions, self.log_conformation)
        if self.heat:
            attributes["heat"] = self.heat.attributes()
            variables |= self.heat.variables()
        if self.plug:
            attributes["plug"] = self.plug.attributes()
            variables |= self.plug.variables()
        if self.states:
            attributes["states"] = asdict(self.states)
        return Record(attributes, variables)

    @classmethod
    def from_record(cls, record: Record, law: Law) -> FlowSolution:
        stored, velocity = record.attributes, record["velocity"]
        has_modes = "velocity_modes" in record.variables
        kinds: Any = stored["cell_type"]
        if isinstance(kinds, list):
            kinds = tuple(map(tuple, kinds))
        plug = Plug.from_record(record)
        return cls(
            Mesh(kinds, stored["mesh_order"], record["nodes"], record["cells"], {}),
            creeping(law, plug.creep_rate if plug else 0.0),
            CellFrames(stored["degree"], record["centres"], record["frames"]),
            velocity,
            record["pressure"],
            record["velocity_modes"] if has_modes else np.zeros((0, *velocity.shape)),
            forces=_vectors(stored["forces"], tuple),
            force_errors=_vectors(stored["force_errors"], tuple),
            force_mesh_errors=_vectors(stored.get("force_mesh_errors"), tuple),
            flow_rate_mesh_errors=stored.get("flow_rate_mesh_errors"),
            unknowns=stored.get("unknowns"),
            log_conformation=record["log_conformation"] if "weissenberg" in stored else None,
            heat=HeatSolution.from_record(record),
            plug=plug,
            states=StateSummary(**stored["states"]) if "states" in stored else None,
            **{name: stored.get(name, usual) for name, usual in _OPTIONAL.items()},
            **{name: stored[name] for name in _SUMMARY},
        )


def _vectors(by_boundary: Mapping[str, Any] | None, kind: type) -> Any:
    return by_boundary and {name: kind(vector) for name, vector in by_boundary.items()}
