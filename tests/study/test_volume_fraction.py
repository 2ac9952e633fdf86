"""A sweep of a suspension's volume fraction, by real MD."""

import json

import numpy as np
import pytest

import hmmflow
from hmmflow.case.load import Draft
from hmmflow.studies.sweep import CaseSweep
from tests.cases import ROOT, write_case
from tests.report.runs import cli, csv_rows

WATER = 0.85e-3


def sweep(fractions, sample_time):
    return {
        "fluid": {"model": "suspension", "volume_fraction": 0.1},
        "md": {"sample_time": sample_time, "replicas": 4},
        "units": {"diameter": 0.5e-6, "temperature": 300, "solvent_viscosity": WATER},
        "study": {"rates": [0.125], "sweep": {"fluid": {"volume_fraction": fractions}}},
    }


def test_the_shipped_study_plots_the_relative_viscosity_first():
    study = CaseSweep.of(Draft.read(ROOT / "workflows/studies/volume-fraction.toml")).study()
    assert (study.plots[0].x, study.plots[0].y) == (
        "fluid.volume_fraction",
        ("relative_viscosity",),
    )


@pytest.mark.slow
def test_the_relative_viscosity_is_tabulated_and_drawn_beside_the_formulas(tmp_path, client):
    result = hmmflow.study(sweep([0.2], 60), store=tmp_path / "s.zarr", client=client)
    row, solvent = result.table().isel(row=0), result.points[0].summary["fluid"]
    relative, error = float(row.relative_viscosity), float(row.relative_viscosity_error)
    assert relative == pytest.approx(row.viscosity / solvent["solvent_viscosity"])
    # LAMMPS gives 1.500(16) over 1.029(14), at a rate of 0.1.
    assert abs(relative - 1.458) < 3 * np.hypot(error, 0.025)
    in_si = float(row.viscosity_si), float(row.viscosity_si_error)
    assert in_si == pytest.approx((WATER * relative, WATER * error))
    (written,) = csv_rows(result.export(tmp_path / "table.csv"))
    assert float(written["viscosity [Pa s]"]) == pytest.approx(in_si[0])
    assert float(written["peclet"]) == pytest.approx(float(row.peclet))
    lines = {x.get_label().split(",")[0]: x.get_xydata().T for x in result.plot().axes[0].lines}
    assert np.interp(0.2, *lines["Einstein"]) == pytest.approx(1.5)
    assert np.interp(0.2, *lines["Krieger-Dougherty"]) == pytest.approx(1.821, abs=1e-3)


@pytest.mark.exhaustive
def test_on_dilution_the_viscosity_tends_to_the_solvents(tmp_path, client):
    """The spheres slip, so their intrinsic viscosity lies between 1 and Einstein's 2.5."""
    case = sweep([0.0, 0.02, 0.05], 600)
    result = hmmflow.study(case, store=tmp_path / "s.zarr", client=client)
    table = result.table()
    fractions, excess = table["fluid.volume_fraction"], table.viscosity_si / WATER - 1
    margin = 3 * table.viscosity_si_error / WATER
    assert (margin < 0.07).all()
    assert ((fractions - margin < excess) & (excess < 2.5 * fractions + margin)).all()

    del case["study"]
    case["fluid"]["volume_fraction"] = 0.05
    alone = json.loads(cli("units", write_case(tmp_path / "case.toml", case), "--json").stdout)
    assert alone["scales"]["time"] == result.points[2].summary["units"]["scales"]["time"]
