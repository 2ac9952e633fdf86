"""Real samples that are not homogeneous say so, and no shipped fluid says so by chance."""

import numpy as np
import pytest

import hmmflow
from hmmflow.closure.measure.measurement import measure
from hmmflow.conditions import REST
from hmmflow.workflow.run.adoption import stored_job
from hmmflow.workflow.sampling.phases import phase_warnings
from tests.cases import ROOT

SEEDS = 20
SUSPENSION = {"model": "suspension", "volume_fraction": 0.3}
SOLUTION = {"model": "solution", "concentration": 0.3}
GLASS = {"model": "kob-andersen", "temperature": 0.2}
SIZES = [{"name": "big", "fraction": 0.2, "diameter": 1.4}, {"name": "small", "fraction": 0.8}]
FLUIDS = {
    "wca": ({"model": "wca"}, {}, [0, 0.125, 1]),
    "plane": ({"model": "wca", "dimension": 2}, {}, [0.125, 1]),
    "lj": ({"model": "lj"}, {}, [0.125]),
    "chains": ({"model": "chains"}, {"relax_time": 40, "sample_time": 60}, [0.125]),
    "suspension": (SUSPENSION, {"relax_time": 30, "sample_time": 40}, [0.125]),
    "solution": (SOLUTION, {"relax_time": 40, "sample_time": 60}, [0.125]),
    "dpd": ({"model": "dpd"}, {"sample_time": 24}, [0.25]),
    "dpd solution": (
        SOLUTION | {"potential": "dpd"},
        {"relax_time": 20, "sample_time": 20},
        [0.25],
    ),
    "glass": (GLASS, {"relax_time": 50, "sample_time": 210}, [0.02]),
    "mixture": ({"model": "mixture", "density": 0.6, "species": SIZES}, {}, [0.125]),
    "argon": ("argon", {"relax_time": 5000, "sample_time": 20_000}, [2.5e11]),
    "butane": ("butane", {"relax_time": 2000, "sample_time": 14_000}, [3.2e11]),
}


def warnings_by_replica(result):
    """Each replica has random numbers of its own, and so stands for one seed."""
    run, found = result._run, []
    system = stored_job(run.folder).system
    for condition in run.rows:
        series = run.series(condition)
        for at, sample in enumerate(run.samples(condition)):
            own = {name: values[at : at + 1] for name, values in series.items()}
            measured = measure(condition, run.plans[condition], own)
            found.append(phase_warnings(system, measured, own, [sample.state]))
    return found


def unlike_pairs(species, repulsion):
    pair = {"names": [each["name"] for each in species], "repulsion": repulsion}
    fluid = {"model": "mixture", "potential": "dpd", "density": 3, "species": species}
    box = dict.fromkeys(("flow", "gradient", "vorticity"), 6)
    md = {"box": box, "replicas": 1, "relax_time": 40, "sample_time": 20}
    return {"fluid": fluid | {"pairs": [pair]}, "md": md}


@pytest.mark.slow
@pytest.mark.parametrize("length", [1, 10])
@pytest.mark.parametrize(("repulsion", "is_demixed"), [(25, False), (45, True)])
def test_dpd_liquids_demix_where_flory_and_huggins_say(
    tmp_path, client, length, repulsion, is_demixed
):
    """Groot and Warren's χ is 0.286 times the excess repulsion. It is critical at 2 or below."""
    species = [
        {"name": "oil", "fraction": 0.4, "chain_length": length},
        {"name": "water", "fraction": 0.6},
    ]
    result = hmmflow.sample(unlike_pairs(species, repulsion), [0.1], store=tmp_path, client=client)
    assert ("the sample has demixed" in " ".join(result.warnings)) == is_demixed


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", FLUIDS)
def test_no_shipped_fluid_gets_a_false_warning(tmp_path, client, name):
    fluid, md, rates = FLUIDS[name]
    case = ROOT / "workflows" / f"{fluid}.toml" if isinstance(fluid, str) else {"fluid": fluid}
    overrides = {f"md.{key}": value for key, value in (md | {"replicas": SEEDS}).items()}
    result = hmmflow.sample(case, rates, store=tmp_path, client=client, overrides=overrides)
    assert warnings_by_replica(result) == [[]] * SEEDS * len(rates)


LIQUIDS = {name: FLUIDS[name][0] for name in FLUIDS if name not in ("glass", "plane", "mixture")}
LIQUIDS["warm glass former"] = GLASS | {"temperature": 0.7}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", LIQUIDS)
def test_no_shipped_liquid_is_taken_for_a_glass(tmp_path, client, name):
    """Each seed is a default sample at rest, alone and with the next three as its replicas."""
    fluid = LIQUIDS[name]
    case = ROOT / "workflows" / f"{fluid}.toml" if isinstance(fluid, str) else {"fluid": fluid}
    overrides = {"md.replicas": SEEDS}
    result = hmmflow.sample(case, [0], store=tmp_path, client=client, overrides=overrides)
    series, plan = result._run.series(REST), result._run.plans[REST]
    groups = [np.arange(first, first + size) % SEEDS for first in range(SEEDS) for size in (1, 4)]
    found = [measure(REST, plan, {name: x[each] for name, x in series.items()}) for each in groups]
    assert [text for each in found for text in each.warnings] == []
    assert warnings_by_replica(result) == [[]] * SEEDS
