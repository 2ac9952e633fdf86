"""What a store's runs need. Where that cannot be told, all that they might need counts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hmmflow.conditions import PREPARATION, Condition
from hmmflow.store.claim import is_active
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.reading.manifest import Manifest, asks_for_frames
from hmmflow.workflow.reading.stored import has_begun
from hmmflow.workflow.reading.verification import named_files
from hmmflow.workflow.run.ledger import Ledger
from hmmflow.workflow.run.measurements import main_deformation


@dataclass
class Needs:
    store: Store
    files: set[str] = field(default_factory=set)
    systems: set[str] = field(default_factory=set)
    whole_systems: dict[str, str] = field(default_factory=dict)
    """Those of which any sample may be needed, each with one run that is the reason."""
    samples: set[Path] = field(default_factory=set)
    framed: set[Path] = field(default_factory=set)
    """The samples whose frames are needed too."""
    open_points: set[str] = field(default_factory=set)
    """The points of the studies that are not finished."""
    unknown: list[str] = field(default_factory=list)
    """The runs that may need anything, since their cases cannot be read."""

    def add(self, run: RunFolder) -> None:
        if not (case := run.attributes("case")):
            if is_active(run) or has_begun(run):
                self.unknown.append(run.id)
            return
        self.files.update(named_files(case))
        result = {} if is_active(run) else run.attributes("result")
        if run.command == "study":
            if not result:
                self._add_points(run, case)
        elif system := case.get("system"):
            self.systems.add(system)
            if (wanted := self._samples_of(run, case, result)) is None:
                self.whole_systems[system] = run.id
            for condition, replica in [*(wanted or ()), (PREPARATION, 0)]:
                self.samples.add(path := self.store.sample(system, condition, replica).slot.path)
                if asks_for_frames(case):
                    self.framed.add(path)

    def _add_points(self, run: RunFolder, case: Mapping[str, Any]) -> None:
        """A study samples for its points before they have runs of their own."""
        self.open_points.update(each["run"] for each in case["points"])
        for point in (each for each in case["points"] if each["run"]):
            if "system" not in point:  # releases up to 0.2 did not record it
                self.unknown.append(run.id)
                return
            if system := point["system"]:
                self.systems.add(system)
                self.whole_systems[system] = run.id

    def _samples_of(
        self, run: RunFolder, case: Mapping[str, Any], result: Mapping[str, Any]
    ) -> list[tuple[Condition, int]] | None:
        """Return None for a run that may yet ask for any sample."""
        if run.command == "sample":
            conditions = (Condition(rate, main_deformation(case)) for rate in case["rates"])
            return [(each, replica) for each in conditions for replica in range(case["replicas"])]
        if not (result and (ledger := Manifest.of(run, result, case).record("ledger"))):
            return None
        rounds = Ledger.from_json(ledger.attributes, run).rounds
        requests = (request for each in rounds for request in each.requests)
        return [(x.condition, replica) for x in requests for replica in range(x.replicas)]
