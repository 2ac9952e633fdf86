"""The record `result` of a complete run: its public JSON fields, and its flow's quantities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from hmmflow.quantities import Quantity
from hmmflow.records import Record, json_ready
from hmmflow.store.runs import RunFolder

_OUTPUTS = "outputs"
"""The attribute that is left out of the public JSON. Releases up to 0.2 did not write it."""


def save_result(
    run: RunFolder, fields: Mapping[str, Any], quantities: Sequence[Quantity] = ()
) -> None:
    """Mark the run as complete. Its flow, if its model stores one, must be saved already."""
    attributes = dict(fields)
    if quantities:
        attributes[_OUTPUTS] = {
            "quantities": [asdict(each) for each in quantities if each.prominence != "json"],
            "has_flow_record": bool(run["flow"].generations()),
        }
    run["result"].save(Record(json_ready(attributes)))


def public_fields(run: RunFolder) -> dict[str, Any]:
    return {name: value for name, value in run.attributes("result").items() if name != _OUTPUTS}


def stored_quantities(run: RunFolder) -> list[Quantity]:
    """The quantities that are shown anywhere besides the JSON.

    There are none if the run is not complete, has no flow, or was stored by a release up to 0.2.
    """
    outputs = run.attributes("result").get(_OUTPUTS, {})
    return [Quantity(**each) for each in outputs.get("quantities", ())]


def has_only_quantities(run: RunFolder) -> bool:
    """Whether the run is complete, and its flow model stored no `FlowSolution`."""
    return not run.attributes("result").get(_OUTPUTS, {}).get("has_flow_record", True)
