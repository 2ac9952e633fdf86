"""Real samples that are not homogeneous say so, and no shipped fluid says so by chance."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import hmmflow
from hmmflow.case.load import Draft
from hmmflow.closure.measure.measurement import measure
from hmmflow.workflow.run.adoption import stored_job
from hmmflow.workflow.sampling.phases import phase_warnings
from tests.cases import ROOT
from tests.engines.lammps.models import needs_lammps

SEEDS = 20
SUSPENSION = {"model": "suspension", "volume_fraction": 0.3}
SOLUTION = {"model": "solution", "concentration": 0.3}
GLASS = {"model": "kob-andersen", "temperature": 0.2}
ISOOCTANE = {"model": "alkane", "smiles": "CC(C)CC(C)(C)C", "temperature": 298, "pressure": 1e5}
SIZES = [{"name": "big", "fraction": 0.2, "diameter": 1.4}, {"name": "small", "fraction": 0.8}]
LIQUIDS = {
    "wca": ({"model": "wca"}, [0.125, 1]),
    "plane": ({"model": "wca", "dimension": 2}, [0.125, 1]),
    "lj": ({"model": "lj"}, [0.125]),
    "chains": ({"model": "chains"}, [0.125]),
    "long chains": ({"model": "chains", "chain_length": 20}, [0.125]),
    "suspension": (SUSPENSION, [0.125]),
    **{
        f"suspension at {fraction}": (SUSPENSION | {"volume_fraction": fraction}, [0.125])
        for fraction in (0.05, 0.1, 0.2, 0.45)
    },
    "solution": (SOLUTION, [0.125]),
    "dpd": ({"model": "dpd"}, [0.25]),
    "dpd solution": (SOLUTION | {"potential": "dpd"}, [0.25]),
    "warm glass former": (GLASS | {"temperature": 0.7}, [0.125]),
    "mixture": ({"model": "mixture", "density": 0.6, "species": SIZES}, [0.125]),
    "isooctane": (ISOOCTANE, [2e11]),
    "argon": ("argon", [1.6e11]),
    "butane": ("butane", [3.2e11]),
    "water": ("water", [4e11]),
    "hexadecane": ("hexadecane", [2e11]),
}
"""A fluid's keys or a shipped case, and the rates at which it is sheared, besides rate 0."""
SURVEY = [
    *(pytest.param(fluid, {}, [0, *rates], id=name) for name, (fluid, rates) in LIQUIDS.items()),
    # Its default strain of 2 is too short for any band to count.
    pytest.param(GLASS, {"sample_time": 210}, [0.02], id="glass"),
    # At rest these do aggregate, and shear parts them.
    pytest.param(SUSPENSION | {"volume_fraction": 0.2, "size_ratio": 4}, {}, [0.125], id="ratio 4"),
]
DRIFT_WARNINGS = {
    "butane": "6 of 20 groups of four replicas warn under shear. The pressure does rise, from 28 "
    "to 44 MPa, since the case's relaxation is short.",
    "water": "1 of 20 groups of four replicas warns by chance of a drift in N₁ at rest.",
    "hexadecane": "1 of 20 single replicas warns by chance of a drift in the energy under shear.",
}


def warnings_by_seed(result, replicas):
    """Each replica has random numbers of its own, and so stands for one seed. It is examined with
    the next ones, as a run with so many replicas would be."""
    run, found = result._run, []
    system = stored_job(run.folder).system
    for condition in run.rows:
        series, samples = run.series(condition), run.samples(condition)
        for first in range(SEEDS):
            group = np.arange(first, first + replicas) % SEEDS
            own = {name: values[group] for name, values in series.items()}
            measured = measure(condition, run.plans[condition], own)
            phases = phase_warnings(system, measured, own, [samples[at].state for at in group])
            found.append([*measured.warnings, *phases])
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


def lattice_case(folder, sites, edges, masses, forces, **keys):
    """A LAMMPS model of Lennard-Jones atoms, from rows of a type and a position."""
    lines = ["A lattice", "", f"{len(sites)} atoms", "2 atom types"]
    lines += [f"0 {edge} {axis}lo {axis}hi" for edge, axis in zip(edges, "xyz", strict=True)]
    lines += ["", "Masses", "", f"1 {masses[0]}", f"2 {masses[1]}", "", "Atoms # atomic", ""]
    lines += [f"{n} {kind} {x} {y} {z}" for n, (kind, (x, y, z)) in enumerate(sites, 1)]
    (data := folder / "lattice.data").write_text("\n".join([*lines, ""]))
    fluid = {"model": "lammps", "units": "lj", "temperature": 1, "data": str(data), **keys}
    md = {"replicas": 1, "relax_time": 200, "sample_time": 300}
    return {"fluid": fluid | {"force_field": forces}, "md": md}


@pytest.mark.parametrize(
    "engine",
    [
        pytest.param("native", marks=pytest.mark.slow),
        pytest.param("lammps", marks=[needs_lammps, pytest.mark.exhaustive]),
    ],
)
def test_a_viscous_layer_is_a_shear_band(tmp_path, client, engine):
    """Both layers bear one stress, and the viscosity goes as the root of the atoms' mass."""
    cells = np.array([*np.ndindex(5, 16, 5)])
    sites = [(1 + (each[1] < 7), 1.08 * each) for each in cells]
    forces = "pair_style lj/cut 2.5\npair_coeff * * 1 1\npair_coeff 1 2 0.6 1"
    case = lattice_case(tmp_path, sites, (5.4, 17.28, 5.4), (1, 64), forces, engine=engine)
    result = hmmflow.sample(case, [0.02], store=tmp_path / "s", client=client)
    assert "the sample has shear bands" in " ".join(result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("edge", "is_crystal"), [(22.5, True), (27, False)])
def test_colloids_keep_their_lattice_only_above_the_melting_point(
    tmp_path, client, edge, is_crystal
):
    """Hard spheres melt at a volume fraction of 0.545. With a stiff repulsion these have a diameter
    of about 7.5, and so a fraction of 0.62 or 0.36."""
    colloids = edge / 4 * np.array([x for x in np.ndindex(4, 4, 4) if sum(x) % 2 == 0])
    grid = edge / (count := int(edge / 1.3)) * np.array([*np.ndindex(count, count, count)])
    solvent = grid[KDTree(colloids, boxsize=edge).query(grid)[0] > 4]
    sites = [*((1, each) for each in colloids), *((2, each) for each in solvent)]
    forces = "pair_style lj/cut 1.122462\npair_coeff 1 1 20 7 7.857234\n"
    forces += "pair_coeff 1 2 1 4 4.489848\npair_coeff 2 2 1 1\npair_modify shift yes"
    case = lattice_case(tmp_path, sites, (edge,) * 3, (20, 1), forces)
    result = hmmflow.sample(case, [0], store=tmp_path / "s", client=client)
    assert ("species 1 end as a crystal" in " ".join(result.warnings)) == is_crystal


@pytest.mark.slow
def test_large_colloids_aggregate_by_depletion(tmp_path, client):
    case = {"fluid": SUSPENSION | {"size_ratio": 5}, "md": {"replicas": 2}}
    result = hmmflow.sample(case, [0.0625], store=tmp_path, client=client)
    assert "species colloid have aggregated" in " ".join(result.warnings)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("fluid", "md", "rates"), SURVEY)
def test_no_shipped_fluid_gets_a_false_warning(request, tmp_path, client, fluid, md, rates):
    case = ROOT / "workflows" / f"{fluid}.toml" if isinstance(fluid, str) else {"fluid": fluid}
    overrides = {f"md.{key}": value for key, value in (md | {"replicas": SEEDS}).items()}
    result = hmmflow.sample(case, rates, store=tmp_path, client=client, overrides=overrides)
    as_shipped = warnings_by_seed(result, Draft.read(case).validated().md.replicas)
    assert as_shipped == [[]] * SEEDS * len(rates)
    others = [text for size in (1, 4) for each in warnings_by_seed(result, size) for text in each]
    assert [text for text in others if "still drifts" not in text] == []
    # The mark comes only now, so that it excuses neither assertion above.
    if reason := DRIFT_WARNINGS.get(request.node.callspec.id):
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert others == []
