"""The record `result` of a complete run: its public JSON fields, and its flow's quantities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from hmmflow.quantities import Quantity
from hmmflow.records import Record, json_ready
from hmmflow.store.runs import RunFolder
from hmmflow.workflow.reading.manifest import RESTS_ON, described

_OUTPUTS = "outputs"
"""Like the manifest, it is left out of the public JSON. Releases up to 0.2 did not write it."""


def save_result(
    run: RunFolder, fields: Mapping[str, Any], quantities: Sequence[Quantity] = ()
) -> None:
    """Mark the run as complete. Its flow, if its model stores one, must be saved already."""
    attributes = dict(fields)
    if quantities:
        shown = [asdict(each) for each in quantities if each.prominence != "json"]
        attributes[_OUTPUTS] = {"quantities": shown}
    seal_result(run, attributes)


def seal_result(run: RunFolder, attributes: Mapping[str, Any]) -> None:
    """Store a result with the manifest of what the run holds now."""
    run["result"].save(Record(json_ready({**attributes, RESTS_ON: described(run)})))


def public_fields(result: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in result.items() if name not in (_OUTPUTS, RESTS_ON)}


def stored_quantities(result: Mapping[str, Any]) -> list[Quantity]:
    """The quantities that are shown anywhere besides the JSON.

    There are none if the run is not complete, has no flow, or was stored by a release up to 0.2.
    """
    return [Quantity(**each) for each in result.get(_OUTPUTS, {}).get("quantities", ())]
