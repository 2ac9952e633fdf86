import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmmflow
from hmmflow import InputError
from hmmflow.case.load import Draft
from hmmflow.case.shipped import FOLDER
from hmmflow.studies.cost import particle_steps
from hmmflow.studies.sweep import CaseSweep
from tests.cases import cheap_case, write_case
from tests.report.runs import cli

PAPER = sorted((FOLDER / "paper").glob("*.toml"))


def wca(**study):
    return {"fluid": {"model": "wca"}, "study": {"rates": [0.5], **study}}


def planned(tables, preset=None, overrides=None):
    return CaseSweep.of(Draft.read(tables), preset, overrides).study()


@settings(max_examples=15)
@given(st.integers(1, 3), st.integers(1, 3), st.integers(1, 3))
def test_swept_keys_multiply_and_keys_together_do_not(seeds, densities, boxes):
    sweep = {"md": {"seed": range(seeds)}, "fluid.density": np.linspace(0.5, 0.7, densities)}
    edges = [6 + each for each in range(boxes)]
    study = planned(wca(sweep=sweep, together={"md.box.flow": edges, "md.box.gradient": edges}))
    assert len({point.run_id for point in study.points}) == math.prod((seeds, densities, boxes))
    assert all(job.case.md.box.flow == job.case.md.box.gradient for job in study.jobs)


def test_overrides_beat_the_preset_which_beats_the_file():
    long = {"md": {"replicas": 8, "seed": 5}, "study": {"sweep": {"md": {"time_step": [0.001]}}}}
    tables = wca(sweep={"md.time_step": [0.002, 0.004]}, presets={"long": long})
    assert len(planned(tables).points) == 2
    (job,) = planned(tables, "long", {"md.seed": 6}).jobs
    assert (job.case.md.time_step, job.case.md.replicas, job.case.md.seed) == (0.001, 8, 6)


def test_overrides_alone_make_a_study_of_a_plain_case():
    overrides = {"study.rates": 0.5, "study.sweep.md.seed": [1, 2]}
    assert len(planned({"fluid": {"model": "wca"}}, overrides=overrides).points) == 2


def test_default_leaves_a_key_out():
    tables = wca(sweep={"md.time_step": ["default", 0.002]}) | {"md": {"time_step": 0.001}}
    assert [job.case.md.time_step for job in planned(tables).jobs] == [None, 0.002]


def test_a_sample_that_points_share_is_counted_once():
    def steps(times):
        return particle_steps(planned(wca(sweep={"md.sample_time": times})))

    assert steps([10, 40]) == steps([40])


@pytest.mark.parametrize(
    ("study", "key", "says"),
    [
        ({"sweep": {"md.timestep": [0.001]}}, "md.timestep", "time_step"),
        ({"sweep": {"md.time_step": [0.001, 5]}}, "md.time_step", "at the point time_step = 5"),
        ({"sweep": {"md.time_step": [5]}, "skip_refused": True}, "md.time_step", "outside"),
        ({"sweep": {"md.seed": []}}, "study.sweep.md.seed", "empty"),
        ({"sweep": {"rate": [1]}}, "rate", "study.rates"),
        ({"sweep": {"cluster.workers": [1, 2]}}, "cluster.workers", "share"),
        ({"sweep": {"md.seed": range(200), "md.replicas": range(1, 99)}}, "study.sweep", "over"),
        ({"together": {"md.seed": [1, 2], "label": ["a"]}}, "study.together.label", "1 values"),
        ({"sweep": {"label": 1}, "together": {"label": 2}}, "study.together.label", "twice"),
        ({"plots": [{"y": "viscocity"}]}, "study.plots.y", "`viscosity`"),
        ({"plots": [{"show": "law"}]}, "study.plots.show", "train"),
        ({"command": "sample", "rates": []}, "study.rates", "missing"),
        ({"command": "run"}, "flow", "no flow"),
        ({"sweeps": {}}, "study.sweeps", "`sweep`"),
        ({"preset": "papr", "presets": {"paper": {}}}, "--preset", "`paper`"),
    ],
)
def test_a_mistake_in_any_point_stops_the_study_before_it_starts(study, key, says, tmp_path):
    with pytest.raises(InputError, match=says) as caught:
        hmmflow.study(wca(**study), store=tmp_path / "s.zarr")
    assert caught.value.key == key
    assert not (tmp_path / "s.zarr").exists()


def test_setting_a_swept_key_is_refused_rather_than_ignored():
    with pytest.raises(InputError, match=r"--set study\.sweep\.md\.seed"):
        planned(wca(sweep={"md.seed": [1, 2]}), overrides={"md.seed": 3})


def test_cases_and_studies_name_each_others_command(tmp_path):
    study = write_case(tmp_path / "study.toml", wca())
    case = write_case(tmp_path / "case.toml", {"fluid": {"model": "wca"}})
    for words, remedy in ((("run", study), "hmmflow study"), (("study", case), "hmmflow run")):
        done = cli(*words)
        assert done.exit_code == 2 and remedy in done.stderr


def test_check_validates_and_costs_every_preset(brief_timing):
    presets = {"more": {"md.replicas": 6}}
    tables = cheap_case() | {"study": {"rates": [1], "presets": presets}}
    found = hmmflow.check(tables)
    assert found["presets"]["more"]["particle_steps"] == 3 * found["particle_steps"] == 6 * 32_000
    presets["more"]["md.replicas"] = 0
    with pytest.raises(InputError, match="preset `more`"):
        hmmflow.check(tables)


@pytest.mark.parametrize("file", PAPER, ids=lambda path: path.stem)
def test_a_shipped_study_is_valid_with_both_presets(file):
    quick, paper = (planned(file, preset) for preset in ("quick", "paper"))
    assert all(point.job for point in (*quick.points, *paper.points))
    assert sum(particle_steps(paper)) > sum(particle_steps(quick))


@pytest.mark.parametrize("file", PAPER, ids=lambda path: path.stem)
def test_a_shipped_study_takes_another_fluid(file):
    for fluid in ({"model": "lj"}, {"model": "chains", "chain_length": 5}):
        study = planned(file, overrides={"fluid": fluid})
        assert {job.case.fluid.model for job in study.jobs} == {fluid["model"]}
