"""`hmmflow init` for the site files and the examples."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from hmmflow.case.load import Draft
from hmmflow.case.shipped import TEMPLATES, shipped_cases
from hmmflow.workflow.run.job import Job
from tests.cases import ROOT


def written(cli, name):
    return [Path(each) for each in json.loads(cli("init", name, "--json").stdout)["files"]]


def test_init_lists_the_templates_apart_from_the_cases(cli):
    listed = json.loads(cli("init", "--json").stdout)["templates"]
    assert [each["name"] for each in listed] == ["deploy", "custom_engine", "own_solver"]
    assert re.search("^deploy +Site profiles", cli("init").stdout, re.MULTILINE)
    assert not TEMPLATES.keys() & shipped_cases()
    assert "`deploy`" in cli("init", "deplyo").stderr


def test_the_site_files_name_only_paths_that_init_has_written(cli):
    files = written(cli, "deploy")
    assert {"controller.sbatch", "allocation.sbatch", "slurm.toml"} <= {each.name for each in files}
    text = "".join(each.read_text() for each in files)
    assert set(map(Path, re.findall(r"[\w/-]+\.(?:toml|sbatch)", text))) <= set(files)
    assert written(cli, "deploy") == files


def test_the_example_engine_is_ready_to_run(cli):
    case, _ = written(cli, "custom_engine")
    job = Job("run", Draft.read(case).validated())
    job.check()
    assert job.is_molecular


@pytest.mark.parametrize("obstacle", ["deploy", "deploy/profiles", "deploy/profiles/slurm.toml"])
def test_nothing_is_written_if_a_file_is_in_the_way(cli, tmp_path, obstacle):
    (path := tmp_path / obstacle).parent.mkdir(parents=True, exist_ok=True)
    path.write_text("mine")
    done = cli("init", "deploy")
    assert done.exit_code == 2
    assert f"{obstacle}: this file exists" in done.stderr
    assert [each for each in tmp_path.rglob("*") if each.is_file()] == [path]
    assert path.read_text() == "mine"


@pytest.mark.parametrize("name", TEMPLATES)
def test_the_wheel_carries_every_file_at_the_same_place(cli, name):
    build = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]["build"]
    included = build["targets"]["wheel"]["force-include"]
    files = written(cli, name)
    assert files
    for file in files:
        source = TEMPLATES[name].base.relative_to(ROOT) / file
        assert any(included.get(str(each)) == f"hmmflow/{each}" for each in (source, source.parent))
