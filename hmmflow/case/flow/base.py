"""What the flows of the discontinuous Galerkin (DG) solver have in common."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import Field, field_validator, model_validator

from hmmflow.case.flow.boundary.heat import HeatKeys
from hmmflow.case.flow.formula import Formula, is_constant, vector
from hmmflow.case.flow.heat import absolute_zero, heating, temperatures_at_start
from hmmflow.case.flow.kind import FlowKind
from hmmflow.case.flow.quantity import QuantitySettings
from hmmflow.errors import InputError
from hmmflow.flow.problem import Memory, Problem, StateResponse, TargetQuantity
from hmmflow.quantities import Output, Quantity, measured
from hmmflow.records import Array
from hmmflow.settings import Count, NonNegative, Number, Positive

if TYPE_CHECKING:
    from hmmflow.flow.equations.domain import Domain
    from hmmflow.flow.equations.law import Law
    from hmmflow.flow.results.solution import FlowSolution
    from hmmflow.flow.solvers.adaptive import AdaptiveSolver
    from hmmflow.flow.solvers.base import Solver
    from hmmflow.flow.solvers.projection import Projection

MAX_SNAPSHOTS = 10_000
"""Each snapshot is a record, so more would fill the store with files."""
DEFAULT_MESH_TOLERANCE = 0.005
"""A choice by judgement: well under the usual error of a law from MD."""

Cells = Annotated[tuple[Count, ...], Field(min_length=2, max_length=3)]


class Flow(FlowKind):
    """A flow for the DG solver. Each kind adds its own keys, and its `layout`."""

    default_quantity: ClassVar[QuantitySettings | None] = None
    size_key: ClassVar[str] = "flow.mesh"
    """The key that sets the number of cells."""
    is_parallel: ClassVar[bool] = False

    degree: Annotated[Count, Field(le=6)] | None = None
    """The polynomial degree of the velocity, from 1 to 6; that of the pressure is one less.
    Default: 3 in 2D and 2 in 3D."""
    reynolds: Positive = 1.0
    """Re in ρ Du/Dt = ∇·σ / Re + g. Leave it at 1 when the case is in consistent units."""
    end_time: Positive | None = None
    """Follow the flow in time up to here. Left out: find the steady state."""
    solver: Literal["auto", "projection", "semi-implicit", "newton"] = "auto"
    """"auto" is "newton" for a steady state and "semi-implicit" with an end time. "projection" is
    the explicit scheme of Stalter et al., for small meshes."""
    time_scheme: Literal["euler", "adams-bashforth"] | None = None
    """The projection solver's scheme. Default: Adams-Bashforth 2 with an end time, else Euler."""
    time_step: Positive | None = None
    """The semi-implicit solver's fixed step, and the projection solver's longest one. It is
    shortened where a formula changes too fast for it. Default: chosen for accuracy and for
    stability, respectively."""
    ramp_time: NonNegative | None = None
    """The time over which the driving rises smoothly from zero; 0 for a sudden start. Default: from
    the viscous time, at most a tenth of `end_time`; 0 with an initial velocity or a formula
    in t."""
    initial_velocity: tuple[Formula, ...] | None = None
    """A number or a formula for each axis. Default: at rest."""
    wall_temperature: Formula | None = None
    """The temperature of every wall and inlet that has no temperature or heat flux of its own: a
    number or a formula. It turns the energy equation on. Default: such walls are insulated."""
    initial_temperature: Formula | None = None
    """The temperature at t = 0, for a flow with heat. Default: the fluid's own."""
    output_interval: Positive | None = None
    """Keep the flow at every multiple of this time, from 0 on: for a PVD series, and for a history
    of the forces, flow rates and `probes`."""
    probes: Annotated[tuple[tuple[Number, ...], ...], Field(max_length=1000)] = ()
    """Points whose velocity to follow in time, as in `[[0, 0.5]]`."""
    steady_tolerance: Annotated[Positive, Field(ge=1e-12, le=0.01)] = 1e-6
    """The relative distance from the steady velocity at which the solver stops."""
    mesh_tolerance: Annotated[Positive, Field(ge=1e-8, lt=1)] | None = None
    """Refine the cells or the degree until the estimated relative error of forces and flow rates is
    below this. For steady flows, and not for the projection solver. Default: 0.005 for a built-in
    geometry with no `cells`; otherwise the error is only estimated."""
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    """The relative 95% half-width wanted of `quantity`. Samples go where it is most sensitive."""
    quantity: QuantitySettings | None = None
    """What `tolerance` is about. Default: the force on the moving wall of "couette", the flow rate
    of "poiseuille", the force on the inlet of "contraction", and the load of "slider"."""

    @property
    def velocity_degree(self) -> int:
        return self.degree or (3 if self.dimension == 2 else 2)

    @property
    def heat_tables(self) -> Mapping[str, HeatKeys]:
        tables: Mapping[str, HeatKeys] = getattr(self, "boundary", {})
        return {n: t for n, t in tables.items() if (t.temperature, t.heat_flux) != (None, None)}

    @property
    def has_heat(self) -> bool:
        return self.wall_temperature is not None or bool(self.heat_tables)

    @property
    def given_temperatures(self) -> dict[str, float]:
        """The median of each given temperature at t = 0, by its key.

        The first is the default of the fluid's own: `wall_temperature`, or else that of the coldest
        boundary, or else `initial_temperature`.
        """
        medians = {key: float(np.median(x)) for key, x in self._temperatures_at_start().items()}
        ranks = {"flow.wall_temperature": -math.inf, "flow.initial_temperature": math.inf}
        return dict(sorted(medians.items(), key=lambda item: ranks.get(*item)))

    @property
    def has_several_temperatures(self) -> bool:
        """Whether that default was chosen among different values."""
        given = self._temperatures_at_start()
        given.pop("flow.initial_temperature", None)
        held = [given[key]] if (key := "flow.wall_temperature") in given else [*given.values()]
        return bool(held) and not np.allclose(np.concatenate(held), held[0][0], 1e-9, 0)

    def _temperatures_at_start(self) -> dict[str, Array]:
        given = {
            f"flow.boundary.{n}.temperature": t.temperature for n, t in self.heat_tables.items()
        }
        given["flow.wall_temperature"] = self.wall_temperature
        given["flow.initial_temperature"] = self.initial_temperature
        return temperatures_at_start({k: x for k, x in given.items() if x is not None}, self.layout)

    @property
    def stores_heat(self) -> bool:
        """Whether the heat capacity can matter: not if nothing changes along a steady stream."""
        tables = (
            x for each in self.heat_tables.values() for x in (each.temperature, each.heat_flux)
        )
        varies = not all(is_constant(each or 0) for each in (self.wall_temperature, *tables))
        return not self.is_parallel or self.end_time is not None or varies

    @property
    def stream_axis(self) -> int:
        return 0

    @property
    def can_refine(self) -> bool:
        return self.end_time is None and self.solver != "projection"

    @property
    def refinement_tolerance(self) -> float | None:
        """`mesh_tolerance`, or its default."""
        return self.mesh_tolerance

    @abstractmethod
    def layout(self) -> Problem:
        """The mesh, the boundary conditions and the body force."""

    def elastic_layout(self) -> Problem:
        """The layout for a fluid with memory."""
        return self.layout()

    @field_validator("boundary", check_fields=False)
    @classmethod
    def _in_order_of_names(cls, tables: dict[str, HeatKeys]) -> dict[str, HeatKeys]:
        """Sort the tables, so that nothing depends on the order in which they are written."""
        return dict(sorted(tables.items()))

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.end_time is not None and self.solver == "newton":
            remedy = 'Remove flow.end_time, or use "semi-implicit"'
            raise InputError("Newton's method finds only steady states", remedy, "flow.solver")
        if self.time_scheme and self.solver != "projection":
            remedy = 'Set flow.solver = "projection", or remove it'
            raise InputError(
                "only the projection solver has this choice", remedy, "flow.time_scheme"
            )
        if self.tolerance is not None and self.end_time is not None:
            remedy = "Remove flow.end_time, or use closure.tolerance"
            raise InputError(
                "only a steady flow can be sampled for one result", remedy, "flow.tolerance"
            )
        if self.tolerance is not None and not (self.quantity or self.default_quantity):
            remedy = 'Name it, as in quantity = { flow_rate = "outlet" }'
            raise InputError("flow.tolerance needs a quantity", remedy, "flow.quantity")
        if self.initial_temperature is not None and not self.has_heat:
            remedy = "Set flow.wall_temperature, or a boundary's temperature or heat_flux"
            raise InputError("the flow has no heat", remedy, "flow.initial_temperature")
        self._check_refinement()
        self._check_output()
        return self

    def _check_refinement(self) -> None:
        if self.mesh_tolerance is None or self.can_refine:
            return
        fault, cause = "only a steady flow is refined", "flow.end_time"
        if self.end_time is None:
            fault, cause = "the projection solver is too slow on a refined mesh", "flow.solver"
        remedy = f"Remove {cause}; or remove this key, and the mesh's error is only estimated"
        raise InputError(fault, remedy, "flow.mesh_tolerance")

    def _check_output(self) -> None:
        if self.output_interval is None:
            if self.probes:
                remedy = "Set flow.output_interval, or for a steady flow use `hmmflow probe`"
                raise InputError("they are followed in time", remedy, "flow.probes")
            return
        key = "flow.output_interval"
        if self.end_time is None:
            raise InputError("a series needs an end", "Set flow.end_time, or remove it", key)
        if self.end_time > MAX_SNAPSHOTS * self.output_interval:
            remedy = f"Raise it to at least {self.end_time / MAX_SNAPSHOTS:g}"
            raise InputError(f"it gives more than {MAX_SNAPSHOTS:,} snapshots", remedy, key)

    def domain(
        self, density: float, law: Law | None = None, response: StateResponse | None = None
    ) -> Domain:
        """The problem, laid out on its mesh. Raises `InputError` if it cannot be solved.

        Without a `law` the fluid has no memory, and without a `response` it has one state.
        """
        from hmmflow.flow.checks import checked_domain
        from hmmflow.flow.equations.law import memory_of

        memory = memory_of(law) if law else Memory()
        if memory.modes and self.solver == "projection":
            fault = "the projection solver cannot carry a fluid with memory"
            raise InputError(fault, 'Use "auto"', "flow.solver")
        if law:
            self.check_solver(law)
        layout = self.elastic_layout() if memory.modes else self.layout()
        quantity = self.quantity or self.default_quantity
        problem = replace(
            layout,
            density=density,
            reynolds=self.reynolds,
            initial_velocity=vector(
                self.initial_velocity, layout.dimension, "flow.initial_velocity"
            ),
            quantity=quantity.quantity(layout.dimension, self.stream_axis) if quantity else None,
            probes=self.probes,
            end_time=self.end_time,
            time_step=self.time_step,
            ramp_time=self.ramp_time,
            output_interval=self.output_interval,
            steady_tolerance=self.steady_tolerance,
            axisymmetric=self.is_axisymmetric,
            memory=memory,
            response=response or StateResponse(),
        )
        if self.has_heat:
            given = self.heat_tables, self.wall_temperature, self.initial_temperature
            zero = absolute_zero(law, problem.response.temperature)
            problem = replace(problem, heating=heating(layout, *given, zero))
        if problem.has_states and self.solver == "projection":
            fault = "the projection solver has no heat, and no fluid that feels the pressure"
            raise InputError(fault, 'Use "auto"', "flow.solver")
        domain = checked_domain(problem, self.size_key)
        if law and self.solver == "projection" and self.end_time is not None:
            cast("Projection", self.make_solver(domain)).check_step_count(law)
        return domain

    def check_solver(self, law: Law) -> None:
        """Raise `InputError` if the solver is explicit and the fluid has a yield stress."""
        from hmmflow.flow.equations.law import yield_stress_of

        if self.solver == "projection" and yield_stress_of(law):
            fault = "the projection solver is explicit, so no step is short enough for a rigid plug"
            raise InputError(fault, 'Use "auto"', "flow.solver")

    def leading_quantities(self, flow: FlowSolution) -> list[TargetQuantity]:
        """What a summary of this solution begins with."""
        named = self.quantity or self.default_quantity
        return [named.quantity(flow.dimension, self.stream_axis)] if named else []

    def outputs(self) -> list[Output]:
        from hmmflow.flow.outputs import OUTPUTS

        return list(OUTPUTS)

    def quantities(self, flow: FlowSolution) -> list[Quantity]:
        """All the results of this solution, with those that its summary begins with."""
        from hmmflow.flow.outputs.headline import headline

        return measured([*self.outputs(), *map(headline, self.leading_quantities(flow))], flow)

    def make_solver(self, domain: Domain) -> Solver:
        from hmmflow.flow.cost import Size, linear_solver
        from hmmflow.flow.solvers.elastic_newton import ElasticNewton
        from hmmflow.flow.solvers.newton import Newton
        from hmmflow.flow.solvers.projection import Projection
        from hmmflow.flow.solvers.semi_implicit import SemiImplicit

        steady, linear = self.end_time is None, linear_solver(Size.of(domain.problem))
        if self.solver == "projection":
            scheme = self.time_scheme or ("euler" if steady else "adams-bashforth")
            return Projection(domain, linear, scheme)
        newton = ElasticNewton if domain.problem.memory.modes else Newton
        method = newton if steady and self.solver != "semi-implicit" else SemiImplicit
        return method(domain, linear)

    def adaptive_solver(self, domain: Domain) -> AdaptiveSolver:
        """The solver, with the estimate of the mesh's error and the refinement that it leads to."""
        from hmmflow.flow.solvers.adaptive import AdaptiveSolver

        return AdaptiveSolver(domain, self.make_solver, self.refinement_tolerance)

    def check_cells(self, count: int) -> None:
        """Refuse a built-in mesh that is too large, before it is built."""
        from hmmflow.flow.cost import Size, check_size

        check_size(Size(count, self.dimension, self.velocity_degree), self.size_key)


class BuiltIn(Flow):
    """A geometry that hmmflow meshes. Each kind describes its own `cells`."""

    size_key = "flow.cells"
    first_cells: ClassVar[tuple[int, ...]]
    """The mesh that refinement starts from."""

    cells: tuple[int, ...] | None = None
    boundary: dict[str, HeatKeys] = Field(default_factory=dict)
    """A table for any boundary that has a temperature or a heat flux of its own."""

    @property
    def cell_counts(self) -> tuple[int, ...]:
        return self.cells or self.first_cells

    @property
    def dimension(self) -> int:
        return len(self.cell_counts)

    @property
    def refinement_tolerance(self) -> float | None:
        is_default = self.cells is None and self.can_refine
        return self.mesh_tolerance or (DEFAULT_MESH_TOLERANCE if is_default else None)

    def even_lines(self, ranges: Sequence[tuple[float, float]]) -> list[Array]:
        """Evenly spaced grid lines over each axis's range. A mesh that is too large is refused."""
        self.check_cells(math.prod(self.cell_counts))
        axes = zip(ranges, self.cell_counts, strict=True)
        return [np.linspace(start, end, count + 1) for (start, end), count in axes]
