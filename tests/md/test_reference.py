"""Steady shear against outside values. Each figure is (value, standard error).

The exhaustive runs print their rows of docs/explanation/validation.md; run them with `-s`. The
works cited are in docs/bibliography.md.
"""

import math

import pytest

from hmmflow.md.thermostats import LoweAndersen
from tests.md.tools import Run, assert_agrees, mean_and_error, system

FLUIDS = {
    "wca 2D": system((20, 20)),
    "wca ρ = 0.4": system((10, 10, 10), density=0.4),
    "wca": system(),
    "lj": system((8.4, 8.4, 8.4), 0.8442, 0.722, cutoff=2.5),
    "chains": system((10, 10, 8), 0.85, chain_length=10),
}

# LAMMPS 22 Jul 2025 at Δt = 0.001, by the recipe of benchmarks/lammps_peer.py:
# fluid, rate, time sampled, shear stress, pressure, first normal-stress difference.
LAMMPS = [
    ("wca 2D", 0.1, 1000, (0.2543, 0.0033), (6.2713, 0.0043), (0.0148, 0.0088)),
    ("wca 2D", 0.5, 800, (1.1247, 0.0037), (6.5404, 0.0040), (0.0033, 0.0086)),
    ("wca 2D", 1.0, 800, (1.9845, 0.0052), (7.0564, 0.0048), (0.0447, 0.0126)),
    ("wca 2D", 1.5, 400, (2.6493, 0.0099), (7.6964, 0.0097), (0.0926, 0.0169)),
    ("wca 2D", 2.0, 300, (2.9390, 0.0270), (8.1398, 0.0341), (0.2173, 0.0375)),
    ("wca ρ = 0.4", 0.5, 800, (0.1612, 0.0006), (1.0615, 0.0008), (-0.0246, 0.0014)),
    ("wca", 0.1, 1000, (0.1654, 0.0021), (6.6029, 0.0018), (0.0014, 0.0055)),
    ("wca", 0.5, 700, (0.8084, 0.0022), (6.7203, 0.0021), (0.0165, 0.0049)),
    ("wca", 1.0, 400, (1.5317, 0.0037), (7.0011, 0.0034), (0.0101, 0.0064)),
    ("wca", 2.0, 200, (2.7728, 0.0070), (7.8692, 0.0065), (-0.0209, 0.0144)),
    ("wca", 3.0, 200, (3.6874, 0.0148), (8.8887, 0.0194), (0.0247, 0.0178)),
    ("lj", 0.5, 250, (1.2243, 0.0043), (1.3165, 0.0076), (0.0886, 0.0115)),
    ("chains", 0.03, 800, (0.1912, 0.0045), (5.1818, 0.0037), (0.1194, 0.0091)),
    ("chains", 0.3, 300, (0.9227, 0.0068), (5.1349, 0.0056), (1.0226, 0.0211)),
]

# Allen and Tildesley, from the guide to their example programs:
# rate, energy per particle, pressure, viscosity.
ALLEN_TILDESLEY = [
    (0.04, (1.8042, 0.0001), (6.390, 0.001), (2.38, 0.04)),
    (0.16, (1.8095, 0.0002), (6.426, 0.001), (2.228, 0.008)),
    (0.64, (1.8648, 0.0002), (6.777, 0.002), (1.938, 0.002)),
]


def lengths(quick, full):
    return pytest.mark.parametrize(
        "length", [quick, pytest.param(full, marks=pytest.mark.exhaustive)], ids=["quick", "full"]
    )


def compare(label, *pairs):
    cells, scores = [], []
    for series, (value, error) in pairs:
        mean, own_error = mean_and_error(series)
        cells += [f"{mean:.4f}({own_error * 1e4:.0f})", f"{value:.4f}({error * 1e4:.0f})"]
        scores.append(abs(mean - value) / math.hypot(error, own_error))
    print(f"\n| {label} | {' | '.join(cells)} | at most {max(scores):.1f} combined errors apart")
    for series, reference in pairs:
        assert_agrees(series, *reference)


def compare_with_lammps(row, share, **schedule):
    name, rate, time, stress, pressure, normal = row
    run = Run(FLUIDS[name], rate, share * time, **schedule)
    compare(
        f"{name} | {rate}",
        (run.shear_stress, stress),
        (run.pressure, pressure),
        (run.first_normal_difference, normal),
    )


@pytest.mark.parametrize("row", LAMMPS, ids=lambda row: f"{row[0]} at {row[1]}")
@pytest.mark.parametrize(
    ("share", "time_step"),
    [
        pytest.param(0.5, 0.002, marks=pytest.mark.slow, id="quick"),
        pytest.param(2, 0.001, marks=pytest.mark.exhaustive, id="full"),
    ],
)
def test_stresses_agree_with_lammps(row, share, time_step):
    compare_with_lammps(row, share, time_step=time_step)


@pytest.mark.parametrize(
    "row", [LAMMPS[2], LAMMPS[7], LAMMPS[11], LAMMPS[13]], ids=lambda row: row[0]
)
def test_each_model_agrees_with_lammps_in_a_short_run(row):
    compare_with_lammps(row, 0.2, time_step=0.003)


@lengths(600, 6000)
@pytest.mark.parametrize(
    ("name", "rate", "viscosity", "share"),
    [("wca", 0.5, 1.61776, 0.01), ("wca 2D", 1.0, 1.96481, 0.02)],
)
def test_default_settings_give_the_papers_viscosities(name, rate, viscosity, share, length):
    # Stalter et al. (2018) give no errors, so the bound is a share and not statistical.
    fluid = FLUIDS[name]
    mean, error = mean_and_error(
        Run(fluid, rate, length * 600 / fluid.particles).shear_stress / rate
    )
    print(f"\n| {name} | {rate} | {mean:.4f}({error * 1e4:.0f}) | {viscosity} |", end=" ")
    print(f"{mean / viscosity - 1:.1%} |")
    assert mean == pytest.approx(viscosity, rel=share)


@lengths(100, 6000)
@pytest.mark.parametrize("row", ALLEN_TILDESLEY, ids=lambda row: str(row[0]))
def test_energy_pressure_and_viscosity_agree_with_allen_and_tildesley(row, length):
    rate, energy, pressure, viscosity = row
    fluid = system(((256 / 0.8442) ** (1 / 3),) * 3, 0.8442, 0.722)
    # Their Δt = 0.005 is for a drift-kick-drift integrator, whose error differs from ours, so
    # compare at a step where ours is negligible.
    run = Run(fluid, rate, length, time_step=0.002)
    compare(
        rate,
        (run["energy"], energy),
        (run.pressure, pressure),
        (run.shear_stress / rate, viscosity),
    )


@lengths(60, 1500)
def test_lowe_andersen_agrees_with_a_separate_program(length):
    """The values are from one run of a minimal program that is neither published nor here."""
    run = Run(system(thermostat=LoweAndersen()), 0.5, length, time_step=0.001)
    compare(
        "lowe-andersen",
        (run.shear_stress - run["collision_stress"], (0.734, 0.003)),
        (run["collision_stress"], (0.092, 0.002)),
        (run["temperature"], (1.076, 0.0005)),  # quoted without an error: its last digit
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "rate", "time"), [("wca", 1.0, 2000), ("wca 2D", 1.0, 4000), ("chains", 0.3, 2000)]
)
def test_the_automatic_step_biases_stresses_by_under_half_a_percent(name, rate, time):
    usual, fine = (Run(FLUIDS[name], rate, time, time_step=step) for step in (None, 0.002))
    for quantity in ("shear_stress", "pressure"):
        (mean, error), (exact, exact_error) = (
            mean_and_error(getattr(run, quantity)) for run in (usual, fine)
        )
        bias, noise = mean / exact - 1, (error**2 + exact_error**2) ** 0.5 / exact
        print(f"\n| {name} | {rate} | {quantity} | {bias:.2%} ± {noise:.2%} |")
        assert abs(bias) < 0.005 + 2 * noise
