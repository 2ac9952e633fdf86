"""The shipped melt cases, from molecules alone, against MD of the whole flow."""

import pytest

import hmmflow
from hmmflow.case.shipped import FOLDER
from tests.melt_flows import (
    CHANNEL_VELOCITIES,
    MILL_AMPLITUDES,
    after_reversal,
    mill_figures,
    relative_misfit,
)


@pytest.mark.exhaustive
def test_the_reversing_channel_and_the_mill(tmp_path):
    channel = hmmflow.run(FOLDER / "melt-channel.toml", store=tmp_path)
    assert relative_misfit(after_reversal(channel, 250), CHANNEL_VELOCITIES) < 0.06
    mill = hmmflow.run(FOLDER / "melt-mill.toml", store=tmp_path)
    assert mill_figures(mill) == pytest.approx([*MILL_AMPLITUDES.values()], rel=0.1)
