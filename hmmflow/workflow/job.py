"""A job: a command and its case. It names a run, and is all that resuming needs."""

from __future__ import annotations

import importlib.metadata
import platform
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self, TypeAlias

from hmmflow.case.case import Case
from hmmflow.case.fluids.base import GivenFluid, MolecularFluid
from hmmflow.case.input_file import FileSource, input_files
from hmmflow.case.load import Draft
from hmmflow.errors import InputError, StoreError
from hmmflow.records import Record
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.naming import content_name
from hmmflow.workflow.system import System

Command: TypeAlias = Literal["sample", "train", "run"]

_PACKAGES = ("hmmflow", "numpy", "scipy", "numba", "zarr", "distributed", "fenics-basix")


@dataclass(frozen=True)
class Job:
    command: Command
    case: Case
    rates: tuple[float, ...] = ()
    """What `sample` was asked for."""

    @property
    def is_molecular(self) -> bool:
        return isinstance(self.case.fluid, MolecularFluid)

    @cached_property
    def system(self) -> System:
        return System(self.case)

    @cached_property
    def run_id(self) -> str:
        """Equal for jobs that give equal results, wherever and under whatever name they run."""
        used = {"fluid", "md"} | {"sample": set(), "train": {"closure"}}.get(
            self.command, {"closure", "flow"}
        )
        # Without defaults, so that a key added in a later release renames no run.
        settings = self.case.model_dump(
            mode="json",
            include=used,
            exclude={"md": {"checkpoint_interval"}},
            exclude_defaults=True,
        )
        settings = {name: table for name, table in settings.items() if table}
        variants = [self.case.fluid.model, self.case.flow.kind if "flow" in settings else None]
        system = self.system.name if self.is_molecular else None
        return f"{self.command}-{content_name([settings, variants, system, self.rates])}"

    def check(self) -> None:
        """Raise `InputError` for all that can be known to be wrong before work starts."""
        case = self.case
        if self.command == "run":
            if case.flow is None:
                remedy = 'Add [flow] with, say, kind = "couette"; or use `hmmflow train`'
                raise InputError("there is no flow to solve", remedy, "flow")
            case.flow.problem(case.fluid.flow_density)
        if isinstance(case.fluid, GivenFluid) and self.command != "sample":
            case.fluid.law(case.closure)
            return
        for rate in self.rates or (case.closure.trained_rate,):
            self.system.engine.plan(rate)

    def keep_inputs(self, store: Store) -> None:
        """Put into the store what workers read from it."""
        for file in input_files(self.case):
            store.keep_file(file.digest, file.name, file.content)
        if self.is_molecular:
            store.describe_system(self.system.name, self.system.physics)

    def save(self, store: Store, run: RunFolder, study: str | None = None) -> None:
        """`study` is the id of the study that runs this job as one of its points."""
        self.keep_inputs(store)
        attributes = {
            "command": self.command,
            "case": self.case.as_written(),
            "rates": list(self.rates),
            "system": self.system.name if self.is_molecular else None,
            "replicas": self.case.md.replicas,
            "versions": run.attributes("case").get("versions") or versions(),
            "study": study,
        }
        if attributes != run.attributes("case"):
            run["case"].save(Record(attributes))

    @classmethod
    def stored(cls, run: RunFolder, draft: Draft | None = None) -> Self:
        """The job of a run, optionally with a changed draft of its case."""
        case = (draft or stored_draft(run)).validated()
        attributes = run.attributes("case")
        return cls(attributes["command"], case, tuple(attributes["rates"]))


def stored_draft(run: RunFolder) -> Draft:
    store = Store(run.disk.root)
    if not (attributes := run.attributes("case")):
        raise StoreError(
            f"{store.path}: the case of {run.id} is damaged or missing. "
            "Run the case file again with this store: its samples are reused."
        )
    return Draft(attributes["case"], FileSource(stored=store.file), store.path)


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {
        name: importlib.metadata.version(name) for name in _PACKAGES
    }
