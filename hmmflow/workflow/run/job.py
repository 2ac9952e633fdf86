"""A job: a command and its case. It names a run, and is all that resuming needs."""

from __future__ import annotations

import importlib.metadata
import platform
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

import numpy as np

from hmmflow.case.case import Case
from hmmflow.case.flow.base import BuiltIn, Flow
from hmmflow.case.flow.mesh import MeshFlow
from hmmflow.case.fluids.atomistic import Atomistic
from hmmflow.case.fluids.base import MolecularFluid
from hmmflow.case.fluids.given import GivenFluid
from hmmflow.case.fluids.prepared import Preparable
from hmmflow.case.fluids.table import Table
from hmmflow.case.input_file import FileSource, input_files
from hmmflow.case.load import Draft
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.modes.oldroyd_b import OldroydBMode
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.closure.refine.costs import Costs, Request
from hmmflow.conditions import Condition, Deformation
from hmmflow.errors import InputError, StoreError
from hmmflow.flow.equations.law import Law, modes_of
from hmmflow.flow.problem import StateResponse
from hmmflow.records import Record
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.run.corrections import Stage, corrected_id, former_ids, split_id
from hmmflow.workflow.run.measurements import main_deformation
from hmmflow.workflow.run.naming import content_name
from hmmflow.workflow.run.system import System

if TYPE_CHECKING:
    from hmmflow.flow.equations.domain import Domain

Command: TypeAlias = Literal["sample", "train", "run"]

_SECTIONS = {
    "sample": {"fluid", "md"},
    "train": {"fluid", "md", "closure"},
    "run": {"fluid", "md", "closure", "flow"},
}
"""The sections of a case that shape each command's result."""
_SOME_MEMORY = ViscoelasticLaw((OldroydBMode(1.0, 1.0),))
"""Stands in for a law that is yet to be learned, so that a flow can refuse it early."""
_MOST_LOG_SHIFT, _MOST_WARMING = 25.0, 4.0
"""A given temperature is refused if it changes log η by more than the first, or differs from a
molecular fluid's own by a factor above the second. They are choices by judgement, meant to catch
only a wrong scale."""
_PACKAGES = ("hmmflow", "numpy", "scipy", "numba", "zarr", "distributed", "fenics-basix")


@dataclass(frozen=True)
class Job:
    command: Command
    case: Case
    rates: tuple[float, ...] = ()
    deformation: Deformation = "shear"
    """The rates and the deformation are what `sample` was asked for."""
    folder: str | None = None
    """The folder of its samples, if that is not its system's name."""

    @property
    def is_molecular(self) -> bool:
        return isinstance(self.case.fluid, MolecularFluid)

    @property
    def is_unsteady(self) -> bool:
        flow = self.case.flow
        return self.command == "run" and isinstance(flow, Flow) and flow.end_time is not None

    @cached_property
    def system(self) -> System:
        return System(self.case, self.folder)

    def fresh(self) -> Self:
        """A copy to work with, so that a study does not hold every point's engine and mesh."""
        return replace(self)

    @property
    def samples_folder(self) -> str | None:
        return self.system.folder if self.is_molecular else None

    @property
    def findings(self) -> dict[str, float | None]:
        """The properties of a molecular fluid that only its engine or its preparation can tell.

        A run stores them, so that readers need neither.
        """
        fluid = self.system.fluid
        found: dict[str, float | None] = {"density": float(fluid.flow_density)}
        if isinstance(fluid, Preparable) and fluid.is_prepared:
            found |= fluid.prepared.as_fields()
        return found

    @cached_property
    def run_id(self) -> str:
        """An id that jobs share if they give equal results, wherever and however they are run."""
        return corrected_id(self._original_id(), self.stages)

    def _original_id(self, *ignored_flow_keys: str) -> str:
        # Without defaults, so that a key added in a later release renames no run.
        settings = self.case.model_dump(
            mode="json",
            include=_SECTIONS[self.command],
            exclude={
                "fluid": {"engine"},  # the system's name has it
                "md": {"checkpoint_interval"},
                "closure": {"offline_rate"} - self.case.closure.model_fields_set,
                "flow": set(ignored_flow_keys),
            },
            exclude_defaults=True,
        )
        settings = {name: table for name, table in settings.items() if table}
        flow = self.case.flow if self.command == "run" else None
        variants: list[str | None] = [self.case.fluid.model, flow.kind if flow else None]
        system = self.system.name if self.is_molecular else None
        if self.deformation != "shear":
            variants.append(self.deformation)
        return f"{self.command}-{content_name([settings, variants, system, self.rates])}"

    @cached_property
    def stages(self) -> set[Stage]:
        """The stages of the method that shape its result."""
        flow = self.case.flow if self.command == "run" else None
        has: dict[Stage, bool] = {
            "samples": self.is_molecular,
            "fit": self.is_molecular and self.command != "sample",
            "table": isinstance(self.case.fluid, Table),
            "flow": self.command == "run",
            "mixed cells": isinstance(flow, MeshFlow) and len(flow.layout().mesh.blocks) > 1,
        }
        return {stage for stage, applies in has.items() if applies}

    @cached_property
    def given_law(self) -> StressLaw:
        """The law of a fluid that needs no MD. Raises `InputError` if there is none."""
        assert isinstance(self.case.fluid, GivenFluid)
        given = self.case.flow.given_temperatures.values() if self.case.flow else ()
        return self.case.fluid.whole_law(self.case.closure, next(iter(given), None))

    @property
    def response(self) -> StateResponse:
        """How its law depends on the state."""
        fluid = self.case.fluid
        if isinstance(fluid, MolecularFluid):
            has_pressure = "pressure" in self.case.closure.state
            return StateResponse(fluid.own_temperature, has_pressure, has_pressure)
        assert isinstance(fluid, GivenFluid)
        if (states := self.given_law.states) is None:
            return StateResponse()
        varies = bool(fluid.compressibility or fluid.thermal_expansion)
        return StateResponse(states.temperature, fluid.feels_pressure, varies)

    @cached_property
    def domain(self) -> Domain:
        """The problem of a `Flow` on its mesh. Raises `InputError` if it cannot be solved."""
        return self._domain(None if self.is_molecular else self.given_law)

    def domain_under(self, law: Law) -> Domain:
        """The domain, with the further fields that a law from MD needs if it has modes."""
        return self._domain(law) if self.is_molecular and modes_of(law) else self.domain

    def _domain(self, law: Law | None) -> Domain:
        assert isinstance(self.case.flow, Flow)
        return self.case.flow.domain(self.case.fluid.flow_density, law, self.response)

    def check(self) -> None:
        """Raise `InputError` for all that can be known to be wrong before work starts.

        Unlike validating a case, this may run the user's own engine.
        """
        case = self.case
        if isinstance(case.fluid, MolecularFluid):
            case.fluid.check(case.md, case.closure)
            if isinstance(case.fluid, Atomistic) and self.command == "sample":
                case.fluid.check_rate(case.md, max(map(abs, self.rates), default=0), "--rates")
            elif isinstance(case.fluid, Atomistic):
                case.fluid.check_rate(case.md, case.closure.trained_rate, "closure.offline_rate")
            if case.closure.state:
                case.fluid.check_states(case.md, case.closure.tolerance, case.has_heat)
            if self.deformation not in ("shear", *self.system.deformations):
                problem = f"this fluid's engine cannot do {self.deformation} extension"
                raise InputError(problem, case.fluid.deformation_advice(), "--deformation")
        elif self.command == "sample":
            problem = f'"{case.fluid.model}" is a given law, with no molecules to sample'
            remedy = 'Choose a molecular model such as "wca", or use `hmmflow train`'
            raise InputError(problem, remedy, "fluid.model")
        else:
            _ = self.given_law
        self.first_requests()
        if self.command == "run":
            self._check_flow()
            self._check_temperatures()

    def _check_flow(self) -> None:
        if (flow := self.case.flow) is None:
            remedy = 'Add [flow] with, say, kind = "couette"; or use `hmmflow train`'
            raise InputError("there is no flow to solve", remedy, "flow")
        if isinstance(flow, Flow):
            _ = self.domain_under(_SOME_MEMORY) if self.case.closure.memory else self.domain
        else:
            flow.model(self.case.fluid.flow_density, self.response)

    def _check_temperatures(self) -> None:
        """Refuse a temperature far from the fluid's own, as Celsius in place of kelvin gives."""
        assert self.case.flow is not None
        own = self.response.temperature
        states = None if self.is_molecular else self.given_law.states
        for key, temperature in self.case.flow.given_temperatures.items():
            if states:
                logs = states.at(np.array(temperature), np.array(0.0)).log_viscosity
                is_far = abs(float(logs)) > _MOST_LOG_SHIFT
            else:
                is_far = not own / _MOST_WARMING < temperature < own * _MOST_WARMING
            if is_far:
                problem = f"{temperature:g} is too far from the fluid's own temperature, {own:g}"
                raise InputError(problem, "Give both on the same scale, and closer", key)

    def first_requests(self) -> list[Request]:
        """What the job asks for before it has seen any sample."""
        if not self.is_molecular:
            return []
        plan, closure = self.system.plan, self.case.closure
        if self.command == "sample":
            costs = Costs(plan, self.case.md.replicas)
            return [costs.first_request(Condition(rate, self.deformation)) for rate in self.rates]
        return list(self.system.refiner().first_requests(closure.offline_goal()))

    @cached_property
    def original_ids(self) -> set[str]:
        """The ids that it had before any correction."""
        originals, flow = {split_id(self.run_id)[0]}, self.case.flow
        if isinstance(flow, BuiltIn) and flow.cells == flow.first_cells:
            originals.add(self._original_id("cells"))  # in 0.1 they were the default
        return originals

    def predecessor(self, store: Store) -> str | None:
        """The latest stored run of the same job that lacks a correction."""
        names = (name for each in self.original_ids for name in former_ids(each, self.stages))
        stored = [name for name in names if store.run(name).exists()]
        return max(stored, key=lambda name: split_id(name)[::-1], default=None)

    def has_units_of(self, run: RunFolder) -> bool:
        """Whether the run shows its results in this case's [units], which change no result."""
        stored = run.attributes("case").get("case")
        return stored is not None and stored.get("units") == self.case.as_written().get("units")

    def keep_inputs(self, store: Store) -> None:
        """Put into the store what workers read from it."""
        for file in input_files(self.case):
            store.keep_file(file.digest, file.name, file.content)
        if folder := self.samples_folder:
            store.describe_system(folder, self.system.physics)

    def save(self, store: Store, run: RunFolder, study: str | None = None) -> None:
        """Store the job. `study` is the id of the study that runs it as one of its points."""
        self.keep_inputs(store)
        attributes = {
            "command": self.command,
            "case": self.case.as_written(),
            "rates": list(self.rates),
            **({} if self.deformation == "shear" else {"deformation": self.deformation}),
            "system": self.samples_folder,
            "replicas": self.case.md.replicas,
            "versions": run.attributes("case").get("versions") or versions(),
            "study": study,
        }
        if self.is_molecular and not self.system.awaits_preparation:
            attributes["fluid"] = self.findings
        if attributes != run.attributes("case"):
            run["case"].save(Record(attributes))

    @classmethod
    def as_written(cls, run: RunFolder, draft: Draft | None = None) -> Self:
        """The job of a run, optionally with a changed draft of its case. This runs nothing."""
        case = (draft or stored_draft(run)).validated()
        attributes = run.attributes("case")
        rates, deformation = tuple(attributes["rates"]), main_deformation(attributes)
        return cls(attributes["command"], case, rates, deformation)


def stored_case(run: RunFolder) -> Mapping[str, Any]:
    """The attributes of the record `case`. Raises `StoreError` if it is lost."""
    if not (attributes := run.attributes("case")):
        raise StoreError(
            f"{run.disk.root}: the case of {run.id} is damaged or missing. "
            "Run the case file again with this store: all else is reused."
        )
    return attributes


def stored_draft(run: RunFolder) -> Draft:
    store = Store(run.disk)
    return Draft(stored_case(run)["case"], FileSource(stored=store.file), store.path)


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: importlib.metadata.version(name) for name in _PACKAGES
    }
