"""Ordinary mistakes: each exits 2 with the file, the key and the remedy, and leaves nothing."""

import json
import resource

import pytest

from tests.cases import command

CASE = """\
[fluid]
model = "wca"
dimension = 3
density = 0.8
temperature = 1.0

[md]
box = { flow = 10, gradient = 10, vorticity = 7.5 }
replicas = 4

[closure]
tolerance = 0.02

[flow]
kind = "poiseuille"
body_force = 3.0
cells = [3, 3, 3]
degree = 2

[cluster]
kind = "local"
workers = 2
"""
FLUID = CASE[: CASE.index("[md]")]
FLOW = CASE[CASE.index("[flow]") : CASE.index("[cluster]")]
LOCAL = 'kind = "local"\nworkers = 2'

# What is written, what the user writes instead, the key, and a word of the remedy.
EDITS = [
    ("density =", "densty =", "fluid.densty", "Did you mean `density`"),
    ("temperature =", "Temperature =", "fluid.Temperature", "Did you mean `temperature`"),
    ("replicas = 4", "timestep = 0.001", "md.timestep", "Did you mean `time_step`"),
    ("gradient = 10", "gradiant = 10", "md.box.gradiant", "Did you mean `gradient`"),
    ("[closure]", "[clossure]", "clossure", "Did you mean `closure`"),
    ("[fluid]\n", "", "model", "Move it to [fluid]"),
    ("temperature = 1.0", "seed = 2", "fluid.seed", "Move it to [md]"),
    ("temperature = 1.0", "cutoff = 2.5", "fluid.cutoff", "it goes with lj"),
    ("body_force", "wall_velocity", "flow.wall_velocity", "it goes with couette"),
    ('"wca"', '"WCA"', "fluid.model", "Did you mean `wca`"),
    ('"wca"', '"powerlaw"', "fluid.model", "Did you mean `power-law`"),
    ('"poiseuille"', '"poiseulle"', "flow.kind", "Did you mean `poiseuille`"),
    ('"local"', '"pbs"', "cluster.kind", '"existing"'),
    ('model = "wca"\n', "", "fluid.model", '"wca"'),
    ('kind = "poiseuille"\n', "", "flow.kind", '"couette"'),
    ("body_force = 3.0\n", "", "flow.body_force", "Add it"),
    (FLUID, "", "fluid", "Add [fluid]"),
    (FLOW, "", "flow", "hmmflow train"),
    (FLUID, '[fluid]\nmodel = "power-law"\nindex = -0.5\n', "fluid.index", "greater than"),
    (FLUID, '[fluid]\nmodel = "table"\nfile = "gone.csv"\n', "fluid.file", "relative to the case"),
    ("density = 0.8", "density = -0.8", "fluid.density", "greater than 0"),
    ("density = 0.8", "density = 800", "fluid.density", "about 0.8"),
    ("density = 0.8", "density = nan", "fluid.density", "finite"),
    ("density = 0.8", "density = true", "fluid.density", "a number"),
    ("density = 0.8", 'density = "high"', "fluid.density", "a number"),
    ("density = 0.8", "density = 0,8", "fluid.density", "with a point"),
    ("density = 0.8", "density = .8", "fluid.density", "both sides"),
    ("density = 0.8", "density: 0.8", "fluid.density", "equals sign"),
    ("density = 0.8", "density = 0.8\ndensity = 0.9", "fluid.density", "twice"),
    ('"wca"', "wca", "fluid.model", "in quotes"),
    ('"wca"', "“wca”", "fluid.model", "curly quotes"),
    ("temperature = 1.0", "temperature = 0", "fluid.temperature", "greater than 0"),
    ("dimension = 3", "dimension = 4", "fluid.dimension", "2 or 3"),
    ("dimension = 3", "dimension = 2", "md.box.vorticity", "Remove"),
    ("gradient = 10", "gradient = 2", "md.box.gradient", "at least"),
    ("flow = 10, gradient = 10", "flow = 1e5, gradient = 10", "md.box.flow", "particle diameters"),
    ("{ flow = 10, gradient = 10, vorticity = 7.5 }", "[10, 10, 7.5]", "md.box", "flow = 10"),
    ("replicas = 4", "replicas = 0", "md.replicas", "equal to 1"),
    ("replicas = 4", "replicas = 2.5", "md.replicas", "whole number"),
    ("replicas = 4", "seed = -1", "md.seed", "equal to 0"),
    ("replicas = 4", 'thermostat = "nose-hoover"', "md.thermostat", "isokinetic"),
    ("replicas = 4", "collision_rate = 10", "md.collision_rate", "lowe-andersen"),
    ("tolerance = 0.02", "tolerance = 2", "closure.tolerance", "0.02 for 2%"),
    ("tolerance = 0.02", 'tolerance = "2%"', "closure.tolerance", "a number"),
    ("tolerance = 0.02", "min_rate = 2\nmax_rate = 1", "closure.min_rate", "Lower it"),
    ("tolerance = 0.02", "budget = 10", "closure.budget", "Raise it"),
    ("[3, 3, 3]", "3", "flow.cells", "square brackets"),
    ("[3, 3, 3]", "[3]", "flow.cells", "at least 2"),
    ("[3, 3, 3]", "[3, 0, 3]", "flow.cells", "equal to 1"),
    ("[3, 3, 3]", "[3000, 3000, 3000]", "flow.cells", "Use at most"),
    ("degree = 2", "degree = 0", "flow.degree", "equal to 1"),
    ("degree = 2", "end_time = -1", "flow.end_time", "greater than 0"),
    ("degree = 2", 'end_time = 1\nsolver = "newton"', "flow.solver", "semi-implicit"),
    ("degree = 2", 'initial_velocity = ["sine(x)", 0, 0]', "flow.initial_velocity", "sin"),
    ("degree = 2", "initial_velocity = [0, 0]", "flow.initial_velocity", "3"),
    ("workers = 2", "workers = 0", "cluster.workers", "equal to 1"),
    ("workers = 2", "jobs = 2", "cluster.jobs", "it goes with slurm"),
    (LOCAL, 'kind = "existing"', "cluster.address", "scheduler_file"),
]


def assert_refused(done, folder, *words):
    assert done.exit_code == 2
    assert done.stdout == ""
    for word in words:
        assert word in done.stderr
    assert [path.name for path in folder.iterdir()] == ["case.toml"]


@pytest.mark.parametrize(("old", "new", "key", "remedy"), EDITS, ids=[e[2] for e in EDITS])
def test_a_mistake_in_the_case(cli, tmp_path, old, new, key, remedy):
    assert old in CASE
    (tmp_path / "case.toml").write_text(CASE.replace(old, new, 1), "utf-8")
    assert_refused(cli("run", "case.toml"), tmp_path, f"case.toml: {key}: ", remedy)


@pytest.mark.parametrize(
    ("line", "where", "remedy"),
    [
        ("run gone.toml", "gone.toml", "hmmflow init"),
        ("run .", ".", "path of a TOML file"),
        ("run case.toml --set md.seed", "--set", "section.key=value"),
        ("run case.toml --set md.sed=2", "md.sed", "Did you mean `seed`"),
        ("run case.toml --set seed=2", "seed", "Move it to [md]"),
        ("run case.toml --set md.replicas.x=2", "md.replicas.x", "Set it whole"),
        ("run case.toml --cluster gone.toml", "gone.toml", "path of a TOML file"),
        ("run case.toml --store .", ".", "unused path"),
        ("run case.toml --store case.toml", "case.toml", "unused path"),
        ("run case.toml --store case.toml/s.zarr", "--store", "another path"),
        ("sample case.toml --rates 0.1;0.5", "--rates", "commas"),
        ("sample case.toml --rates inf", "--rates", "0.1,0.5"),
        ("resume case.toml", "case.toml", "couette.zarr"),
        ("status gone.zarr", "gone.zarr", "hmmflow run"),
        ("init coutte", "coutte", "Did you mean `couette`"),
    ],
)
def test_a_mistake_on_the_command_line(cli, tmp_path, line, where, remedy):
    (tmp_path / "case.toml").write_text(CASE)
    assert_refused(cli(*line.split()), tmp_path, where, remedy)


def test_with_json_a_mistake_is_one_object_too(cli, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    done = cli("run", "case.toml", "--set", "fluid.density=-1", "--json")
    assert (done.exit_code, json.loads(done.stdout)["key"]) == (2, "fluid.density")


@pytest.mark.parametrize(
    "setting",
    [
        "md.box.flow=1e9",
        pytest.param("flow.cells=[100000,100000,100000]", marks=pytest.mark.slow),
        pytest.param(
            "flow.initial_velocity=['" + "(" * 5000 + "1" + ")" * 5000 + "',0,0]",
            marks=pytest.mark.slow,
        ),
    ],
    ids=["particles", "cells", "expression"],
)
def test_what_is_past_a_limit_is_refused_under_a_memory_cap(tmp_path, setting):
    (tmp_path / "case.toml").write_text(CASE)

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))

    done = command("run", "case.toml", "--set", setting, cwd=tmp_path, preexec_fn=cap)
    assert done.returncode == 2, done.stderr
    assert not (tmp_path / "case.zarr").exists()


def test_a_huge_file_is_refused_unread(cli, tmp_path):
    with (tmp_path / "case.toml").open("wb") as file:
        file.truncate(50 << 30)
    assert_refused(cli("run", "case.toml"), tmp_path, "1 MiB")
