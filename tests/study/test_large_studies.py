"""The work for a study grows as its points do. `benchmarks/study_scaling.py` has the times."""

import os
from collections import Counter

import pytest

import hmmflow
from hmmflow import api
from hmmflow.case.input_file import input_files
from hmmflow.case.load import Draft
from hmmflow.store.disk import Disk
from hmmflow.studies.study import Study
from hmmflow.studies.sweep import CaseSweep
from tests.cases import ROOT, cheap_case


def seeds(count):
    case = cheap_case(sample_blocks=4) | {"md": {"replicas": 1}}
    return case | {"study": {"rates": [0.5], "sweep": {"md.seed": list(range(count))}}}


def test_points_share_one_copy_of_an_input_file(tmp_path, client):
    stored = hmmflow.study(seeds(3), store=tmp_path, client=client)._run.folder
    for study in (CaseSweep.of(Draft.read(seeds(3))).study(), Study.stored(stored)):
        assert len({id(file.content) for job in study.jobs for file in input_files(job.case)}) == 1


def test_points_share_what_is_read_from_a_file_and_hold_no_engine(tmp_path, client):
    for name, key, read in (
        ("argon", "md.seed", lambda fluid: fluid.source.data),
        ("table", "flow.body_force", lambda fluid: fluid._curve),
    ):
        draft = Draft.read(ROOT / "workflows" / f"{name}.toml")
        study = CaseSweep.of(draft, overrides={f"study.sweep.{key}": [1, 2]}).study()
        first, second = (read(job.case.fluid) for job in study.jobs)
        assert first is second
    sweep = CaseSweep.of(Draft.read(seeds(3)))
    api._carry_out_study(study := sweep.study(), sweep.draft, tmp_path, client)
    assert not any("engine" in vars(job.system) for job in study.jobs)


def test_a_studys_reads_grow_as_its_points_do(tmp_path, client):
    work, read, listdir = Counter(), Disk.read, os.listdir

    def counted(key, call):
        def wrapper(*arguments):
            found = call(*arguments)
            work[key] += len(found) * (call is read) + 100 * len(found) * (call is listdir)
            return found

        return wrapper

    for count in (4, 24):
        for step in ("start", "resume"):
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(Disk, "read", counted((count, step), read))
                patch.setattr(os, "listdir", counted((count, step), listdir))
                result = hmmflow.study(seeds(count), store=tmp_path / str(count), client=client)
                assert len(result.summary["rows"]) == count
    assert all(work[24, step] < 6.5 * work[4, step] for step in ("start", "resume"))
