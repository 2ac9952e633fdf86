"""All that a solver needs to continue, and its record in the store."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.mesh.refinement import Splits
from hmmflow.records import Array, Record, Variable

# The record's names are part of the store's format.
_SCALARS = {"time": float, "step": int, "finished": bool, "change": float, "ramp_time": float}
_PAST = {"previous": "last_step", "older": "older_step"}
_STAGE = ("share", "solved_share", "iterations", "setbacks")
_POINT = ("inertia", "shift", "time", "ramp", "viscosity")
_LATER_POINT = ("elasticity", "is_rough", "coupling")
"""A record has these only if they differ from their defaults."""


@dataclass(frozen=True, eq=False)
class PastStep:
    unknowns: Array
    """(C, block): the unknowns at the step's start."""
    duration: float


@dataclass(frozen=True, eq=False)
class ContinuationStage:
    """Newton's method at a share of the inertia, the relaxation times and the state's effects.

    The first stage has a share of zero.
    """

    solved: Array
    """(C, block): the solution at `solved_share`, to go back to if this stage fails."""
    share: float = 0.0
    solved_share: float = 0.0
    iterations: float = 0
    setbacks: float = 0
    """The number of iterations whose correction was larger than the one before."""

    @property
    def stride(self) -> float:
        return self.share - self.solved_share

    def following(self, solution: Array, first_stride: float = 1.0) -> ContinuationStage:
        """The stage after this one is solved."""
        stride = 2 * self.stride or first_stride
        return ContinuationStage(solution, min(1.0, self.share + stride), self.share)

    def shortened(self) -> ContinuationStage:
        """The stage to try if this one fails."""
        return ContinuationStage(
            self.solved, self.solved_share + self.stride / 3, self.solved_share
        )


@dataclass(frozen=True, eq=False)
class FlowState:
    """Its arrays are never written to. Each solver leaves empty what it does not use."""

    unknowns: Array
    """(C, block): the coefficients of the space's fields."""
    time: float = 0.0
    step: int = 0
    finished: bool = False
    change: float = 1.0
    """An estimate of the relative distance from a steady state."""
    ramp_time: float = 0.0
    """The time over which the driving rises from zero. The first time step fixes it."""
    past: tuple[PastStep, ...] = ()
    """Up to two time steps, the latest first."""
    next_step: float | None = None
    """The length of step that the error control proposes."""
    acceleration: Array | None = None
    """(C, block): the acceleration at the last step's start, for Adams-Bashforth."""
    stress: Array | None = None
    """(C, s, points): an implicit solver's dual stress, or the projection solver's lagged one."""
    stage: ContinuationStage | None = None
    factorised_at: LinearisationPoint | None = None
    """Where the Jacobian in use was factorised, so that a resumed run rebuilds the same factors."""
    refinements: tuple[Splits, ...] = ()
    """The refinements that lead from the case's mesh to this state's. One that halves no edge
    raises the degree."""
    is_partial: bool = False
    """Whether it is the steady flow at its stage's `solved_share`, with none found beyond."""
    is_finest: bool = False
    """Whether the next refinement was tried, and had no steady state."""
    past_errors: tuple[Array, ...] = ()
    """The `leading_errors` of each coarser level that was solved."""
    lost_share: float | None = None
    """The stage's share up to which a coarser level was steady, if it was too coarse to go on."""

    def to_record(self) -> Record:
        numbers = {"next_step": self.next_step, "lost_share": self.lost_share}
        arrays = {name: getattr(self, name) for name in ("unknowns", "stress", "acceleration")}
        for (start, duration), step in zip(_PAST.items(), self.past, strict=False):
            arrays[start], numbers[duration] = step.unknowns, step.duration
        if self.stage:
            arrays["solved"] = self.stage.solved
            numbers |= {name: getattr(self.stage, name) for name in _STAGE}
        if point := self.factorised_at:
            arrays |= {"anchor": point.unknowns, "anchor_stress": point.dual_stress}
            unusual = (n for n in _LATER_POINT if getattr(point, n) != point._field_defaults[n])
            numbers |= {f"anchor_{name}": getattr(point, name) for name in (*_POINT, *unusual)}
        attributes = {name: kind(getattr(self, name)) for name, kind in _SCALARS.items()}
        attributes["numbers"] = {name: float(x) for name, x in numbers.items() if x is not None}
        attributes |= {"is_finest": True} if self.is_finest else {}
        axes = {2: ("cell", "unknown"), 3: ("cell", "component", "point")}
        variables = {name: Variable(axes[x.ndim], x) for name, x in arrays.items() if x is not None}
        for level, splits in enumerate(self.refinements):
            variables[f"splits_{level}"] = Variable((f"cell_{level}", "edge"), splits)
        if self.past_errors:
            errors = np.array(self.past_errors)
            variables["past_errors"] = Variable(("level", "boundary", "total"), errors)
        return Record(attributes, variables)

    @classmethod
    def from_record(cls, record: Record) -> FlowState:
        numbers, arrays = record.attributes["numbers"], {n: record[n] for n in record.variables}
        stage = point = None
        if "solved" in arrays:
            stage = ContinuationStage(arrays["solved"], **{name: numbers[name] for name in _STAGE})
        if "anchor" in arrays:
            names = (name for name in (*_POINT, *_LATER_POINT) if f"anchor_{name}" in numbers)
            scalars = {name: numbers[f"anchor_{name}"] for name in names}
            dual_stress = arrays.get("anchor_stress")
            point = LinearisationPoint(arrays["anchor"], dual_stress=dual_stress, **scalars)
        levels = range(sum(name.startswith("splits_") for name in arrays))
        return cls(
            arrays["unknowns"],
            **{name: record.attributes[name] for name in _SCALARS},
            past=tuple(PastStep(arrays[n], numbers[_PAST[n]]) for n in _PAST if n in arrays),
            next_step=numbers.get("next_step"),
            acceleration=arrays.get("acceleration"),
            stress=arrays.get("stress"),
            stage=stage,
            factorised_at=point,
            refinements=tuple(arrays[f"splits_{level}"] for level in levels),
            is_finest=record.attributes.get("is_finest", False),
            past_errors=tuple(arrays.get("past_errors", ())),
            lost_share=numbers.get("lost_share"),
        )
