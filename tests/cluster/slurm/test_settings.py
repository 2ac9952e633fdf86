"""What needs no SLURM: the settings, and the script."""

import datetime
import json
import shlex
import subprocess
import sys
from pathlib import Path

import dask
import pytest
from typer.testing import CliRunner

import hmmflow
from hmmflow.case.load import Draft
from hmmflow.cli import app
from hmmflow.cluster.dashboard.link import tunnel_command
from hmmflow.errors import InputError
from tests.cases import ROOT, cheap_case, write_case

pytest.importorskip("dask_jobqueue", reason="the extra `slurm` is not installed")


def slurm_case(**keys):
    return cheap_case() | {"cluster": {"kind": "slurm", **keys}}


def settings(**keys):
    return Draft.read(slurm_case(**keys)).validated().cluster


def directives(script):
    return [line[8:] for line in script.splitlines() if line.startswith("#SBATCH ")]


@pytest.mark.parametrize(
    ("key", "given", "meant"),
    [
        ("memory", "16GB", "16G"),
        ("memory", "1.5 GiB", "1536M"),
        ("memory", "4000m", "4000M"),
        ("walltime", "4:00:00", "04:00:00"),
        ("walltime", "2-12", "60:00:00"),
        ("walltime", "1-0:30", "24:30:00"),
        ("walltime", "30:15", "00:30:15"),
        ("walltime", 90, "01:30:00"),
        ("walltime", "1.5h", "01:30:00"),
        ("walltime", datetime.time(2, 30), "02:30:00"),
        ("account", 1234, "1234"),
        ("prologue", "module load python", ("module load python",)),
        ("skip_directives", ["-t", "mem"], ("--time", "--mem")),
        ("extra_directives", ["#SBATCH --qos=long"], ("--qos=long",)),
    ],
)
def test_values_are_read_as_people_write_them_and_survive_the_store(key, given, meant):
    assert getattr(settings(**{key: given}), key) == meant
    assert getattr(settings(**{key: json.loads(json.dumps(meant))}), key) == meant


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("memory", value) for value in ("lots", 16, "0GB", "-1GB", "4GB\n#SBATCH -N 9")),
        *(("walltime", value) for value in ("soon", "1:99:00", 0, True, "1:00:00:00")),
        ("queue", "short\ntouch x"),
        ("account", "a\r#SBATCH -N 9"),
        ("extra_directives", ["--qos=a\ntouch x"]),
        ("extra_directives", ["qos=long"]),
        ("extra_directives", ["-o mine.log"]),
        ("skip_directives", ["--memory"]),
        ("jobs", 0),
    ],
)
def test_a_bad_value_names_its_key(key, value):
    with pytest.raises(InputError) as caught:
        settings(**{key: value})
    assert caught.value.key == f"cluster.{key}"


def test_directives_are_added_and_skipped():
    keys = {"cores": 8, "queue": "a--mem=b", "account": "x", "walltime": "2h"}
    keys |= {"skip_directives": ["--mem", "-n"], "extra_directives": ["--qos=long"]}
    assert directives(settings(**keys).job_script(Path("/data/s.zarr"))) == [
        *("-J hmmflow-workers", "-p a--mem=b", "-A x", "--cpus-per-task=8", "-t 02:00:00"),
        *("--output=/data/s.logs/job-%j.log", "--no-requeue", "--qos=long"),
    ]


def test_users_text_stays_text():
    text = 'it\'s "$(touch x)" `y`; #z'
    store = Path(f"/data/{text}\n.zarr")
    script = settings(queue=text, log_directory=f"/{text}%j").job_script(store)
    words = [shlex.split(line) for line in directives(script)]
    assert ["-p", text] in words
    assert [f"--output=/{text}%%j/job-%j.log"] in words
    assert f"--store={store}" in shlex.split(script.partition("\nexec ")[2])
    with pytest.raises(InputError, match=r"cluster\.log_directory"):
        settings().job_script(store)


def test_a_prologue_stops_at_its_own_failure_but_not_inside_what_it_sources(tmp_path):
    (tmp_path / "profile").write_text("false\nmodule() { false; true; }\n")
    prologue = [". ./profile", "module load x", "echo so far", "cd absent", "echo too far"]
    (tmp_path / "job").write_text(settings(prologue=prologue).job_script(tmp_path / "s.zarr"))
    done = subprocess.run(["bash", "job"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "so far\n")
    assert "cluster.prologue failed with status 1 at `cd absent`" in done.stderr


def test_what_is_missing_is_reported_before_any_work(tmp_path, monkeypatch):
    def complaint(case):
        with pytest.raises(InputError) as caught:
            hmmflow.run(case, store=tmp_path / "s.zarr")
        assert not (tmp_path / "s.zarr").exists()
        return str(caught.value)

    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SLURM_JOB_NUM_NODES", raising=False)
    assert "`sbatch` is not on the PATH" in complaint(slurm_case())
    assert "inside a SLURM job" in complaint(cheap_case() | {"cluster": {"kind": "allocation"}})
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    assert "[slurm]" in complaint(slurm_case())


def test_an_unknown_interface_lists_the_known_ones():
    with pytest.raises(InputError, match=r"cluster\.interface.*\(127\.0\.0\.1\)"):
        settings(interface="absent0").address()


@pytest.mark.parametrize(
    "profile", sorted(ROOT.glob("deploy/profiles/*.toml")), ids=lambda p: p.stem
)
def test_every_shipped_profile_is_valid_and_those_for_slurm_have_a_preview(tmp_path, profile):
    case = write_case(tmp_path / "case.toml", cheap_case())
    shown = CliRunner().invoke(app, ["job-script", str(case), "--cluster", str(profile)])
    if profile.stem.startswith("slurm"):
        assert (shown.exit_code, shown.stdout[:2]) == (0, "#!")
    else:
        assert (shown.exit_code, "submits no jobs" in shown.output) == (2, True)


def test_the_tunnel_passes_the_login_node_and_is_left_out_at_a_desk(monkeypatch):
    for name in ("SSH_CONNECTION", "SLURM_JOB_ID", "SLURM_SUBMIT_HOST"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("LOGNAME", "me")
    url = "http://127.0.0.1:8787/hmmflow"
    assert tunnel_command(url, remote=False) is None
    assert tunnel_command(url, remote=True).startswith("ssh -N -L 8787:127.0.0.1:8787 me@")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_SUBMIT_HOST", "login1")
    assert " -J me@login1 me@" in tunnel_command(url, remote=False)


def under_site(caplog, site, **keys):
    """The script and the warnings, with this `jobqueue.slurm` section in Dask's configuration."""
    with dask.config.set({f"jobqueue.slurm.{name}": value for name, value in site.items()}):
        return settings(**keys).job_script(Path("/data/s.zarr")), caplog.text


@pytest.mark.parametrize("directive", ["--mem-per-cpu=2G", "--mem-per-gpu 2G", "--mem=0"])
def test_a_users_memory_directive_stands_alone(caplog, directive):
    script, said = under_site(caplog, {}, cores=8, extra_directives=[directive])
    assert [line for line in directives(script) if "mem" in line] == [directive]
    assert not said
    script, said = under_site(caplog, {}, memory="4GB", extra_directives=[directive])
    assert [line for line in directives(script) if "mem" in line] == [directive]
    assert "cluster.memory is not used" in said


def test_a_directive_that_only_looks_like_one_of_ours_replaces_none(caplog):
    script, _ = under_site(caplog, {}, extra_directives=["--mem-bind=local", "--time-min=5"])
    assert {"--mem=4G", "-t 01:00:00"} <= set(directives(script))


def test_the_sites_jobqueue_settings_are_used_where_the_profile_is_silent(caplog):
    site = {"queue": "regular", "project": 1234, "shebang": "#!/bin/bash -l"}
    site |= {"job-extra-directives": ["--qos=long", "--mem-per-cpu=2G"]}
    site |= {"job-script-prologue": ["module load python"], "job-directives-skip": ["-n"]}
    script, said = under_site(caplog, site)
    assert directives(script) == [
        *("-J hmmflow-workers", "-p regular", "-A 1234", "--cpus-per-task=4", "-t 01:00:00"),
        *("--output=/data/s.logs/job-%j.log", "--no-requeue", "--qos=long", "--mem-per-cpu=2G"),
    ]
    assert script.startswith("#!/bin/bash -l\n")
    assert "\nmodule load python\n" in script
    assert not said


def test_each_of_the_sites_settings_that_is_not_used_is_named(caplog, tmp_path):
    site = {"queue": "regular", "cores": 128, "python": "/opt/python", "walltime": "9:00:00"}
    site |= {"job-extra-directives": ["--output=x", "-c 9", "--time=5", "--exclusive"]}
    site |= {"job-script-prologue": ["module load a", "module load b"]}
    site |= {"log-directory": str(tmp_path / "logs")}
    script, said = under_site(caplog, site, queue="own", walltime="2h", prologue="module load a")
    assert {"-p own", "-t 02:00:00", "--cpus-per-task=4", "--exclusive"} <= set(directives(script))
    for unused in ("--output=x", "-c 9", "--time=5", "module load b"):
        assert unused not in script
        assert f"`{unused}`" in said
    for name in ("slurm.cores", "cluster.cores", "slurm.python", "cluster.log_directory"):
        assert name in said
    assert "module load a" not in said
    assert not (tmp_path / "logs").exists()
