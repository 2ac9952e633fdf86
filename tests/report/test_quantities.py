"""A result is declared once, as an `Output`, and every page shows it from there."""

from hmmflow.flow.outputs import OUTPUTS
from hmmflow.quantities import as_fields, measured
from hmmflow.records import json_ready


def test_the_outputs_of_the_stored_flow_are_its_json_fields(channel):
    fields = json_ready(as_fields(measured(OUTPUTS, channel._run.flow)))
    assert {"steady", "max_rate", "forces_error", "flow_rates_mesh_error"} < set(fields)
    assert fields == {name: channel.summary["flow"][name] for name in fields}
