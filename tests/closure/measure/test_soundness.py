"""A sample that leaves its steady state is named, and a weak slow mode is inside the error bar."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hmmflow.closure.fit.extent import usable_extent
from hmmflow.closure.measure.checks import changed_segment
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import measure
from hmmflow.conditions import REST, Condition
from tests.closure.synthetic import SerialSampler, SyntheticEngine

ENGINE = SyntheticEngine(slices=5)


def measured(rate, spoil, replicas=2):
    series = SerialSampler(ENGINE, replicas).series(rate, 401)
    series["energy"] = 2 + 0.01 * np.random.default_rng(1).normal(size=(replicas, 401))
    spoil(series)
    return measure(Condition(rate), ENGINE.plan(rate), series)


def collapse(series):
    series["stress"][-1, 300:] += 0.3 * np.eye(3)


def excursion(series):
    series["energy"][0, 160:220] -= 0.05


def heating(series):
    series["temperature"][-1, 350:] += 0.01


@pytest.mark.parametrize("replicas", [1, 4])
@pytest.mark.parametrize("rate", [0.0, 0.01])
@pytest.mark.parametrize(
    ("spoil", "name"), [(collapse, "pressure"), (excursion, "energy"), (heating, "temperature")]
)
def test_a_change_late_in_one_replica_is_named(spoil, name, rate, replicas):
    assert measured(rate, lambda _: None, replicas).warnings == ()
    result = measured(rate, spoil, replicas)
    (warning,) = result.warnings
    assert f"the {name} of replica" in warning
    assert result.unsound


def test_a_stress_that_stays_at_rest_is_named_and_never_anchors_a_law():
    def freeze(series):
        for name in ("stress", "fine_stress"):
            series[name] += np.diag([0.3, -0.3, 0])

    frozen = measured(0.0, freeze)
    assert "not isotropic" in frozen.warnings[0]
    assert usable_extent(Data({REST: frozen})).rest is None
    assert usable_extent(Data({REST: measured(0.0, lambda _: None)})).rest is not None


@pytest.mark.parametrize(
    ("memory", "shape"), [(0, (4, 20)), (0, (1, 50)), (0.5, (2, 400)), (0.9, (4, 160))]
)
def test_steady_series_seldom_seem_to_change(memory, shape):
    noise = np.random.default_rng(0).normal(size=(200, shape[0], shape[1] + 100))
    relax_blocks = round(2 / (1 - memory))  # two correlation times: half of what is usual
    series = lfilter([1], [1, -memory], noise)[..., 100:]
    assert not any(changed_segment(each, relax_blocks) for each in series)


@pytest.mark.parametrize(
    "seeds", [pytest.param(12, id="quick"), pytest.param(100, marks=pytest.mark.slow, id="long")]
)
def test_green_kubo_covers_a_weak_slow_mode(seeds):
    """Modes of 3 to 20% that are 12 to 60 times slower than the rest, and relax with the sample."""
    covered = []
    for share, time, blocks in [
        (0.03, 2, 200),
        (0.1, 1, 60),
        (0.1, 2, 60),
        (0.2, 1, 10),
        (0.1, 5, 60),
    ]:
        modes = (1 - share, 0.08), (share, time)
        engine = SyntheticEngine(modes=modes, relax_blocks=1 if time < 5 else 4)
        found = [SerialSampler(engine, seed=s).measure(0.0, blocks).viscosity for s in range(seeds)]
        covered += [abs(each.value - engine.viscosity(0)) < 1.96 * each.error for each in found]
    print(f"covered {np.mean(covered):.1%}")
    assert np.mean(covered) > 0.95 - 2.33 * np.sqrt(0.95 * 0.05 / len(covered))  # the 1% point
