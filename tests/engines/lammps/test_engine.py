"""The LAMMPS engine's contract: pure blocks, isolated failures, and early, clear refusals."""

import gzip
import signal
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest

from hmmflow.case.md import MDSettings
from hmmflow.engines.lammps import process
from hmmflow.engines.lammps.engine import string_order
from hmmflow.engines.lammps.frames import AtomState
from hmmflow.errors import InputError, SampleError
from tests.engines.lammps.models import DATA, QUICK, WCA, fluid, needs_lammps, stresses
from tests.engines.sampling import agree, engine_of, lattice, mean_and_error, sampled

pytestmark = needs_lammps


def servers():
    return [child for child in psutil.Process().children() if "serve()" in str(child.cmdline())]


def test_a_block_depends_on_its_arguments_alone_through_flips_and_new_processes():
    engine, rate = engine_of(fluid(), **QUICK), 2.0  # the box is set upright in every block
    states, blocks = [engine.start(rate, np.random.default_rng(0))], []
    for at in range(4):
        state, block = engine.advance(states[-1], rate, np.random.default_rng(at))
        states.append(state)
        blocks.append(block)
    process.close_idle()
    for at in (3, 1):
        state, block = engine.advance(states[at], rate, np.random.default_rng(at))
        assert all(np.array_equal(state[name], states[at + 1][name]) for name in state)
        assert np.array_equal(block.stress, blocks[at].stress)


@pytest.mark.parametrize("tilt", [None, (1.1, -1.1, 2.2)])
def test_cutting_a_run_into_blocks_does_not_change_its_trajectory(tilt):
    given, rate = fluid(data=lattice((4, 4, 4), 1.1, tilt=tilt)), -1.5
    whole, pieces = (
        sampled(engine_of(given, block_time=time, relax_time=0, sample_time=1), rate)
        for time in (1.0, 0.1)
    )
    mean = np.mean([block.stress for block in pieces], axis=0)
    # LAMMPS moves the box after the forces, so each cut changes one half kick by O(dt²).
    np.testing.assert_allclose(mean, whole[0].stress, atol=5e-3)
    assert whole[0].stress[0, 1] < 0


def test_one_lattice_gives_one_trajectory_whichever_edges_describe_it():
    """Up to the one step by which the box lags behind the atoms, which is kept short here."""
    engine = engine_of(fluid(), time_step=2e-4, block_time=0.4)
    state = engine.start(1.0, random := np.random.default_rng(1))
    leaning = state["box"] + np.outer([0, 0, 0.5], state["box"][1])
    results = []
    for box in (leaning, leaning - np.outer([0, 0, 1], state["box"][1])):
        fractions = state["fractions"] @ leaning @ np.linalg.inv(box) % 1
        results.append(engine.advance(state | {"box": box, "fractions": fractions}, 1.0, random))
    np.testing.assert_allclose(results[0][1].stress, results[1][1].stress, atol=5e-3)


VELOCITIES = "Velocities\n\n" + "".join(f"{3 * at} 1 2 3\n" for at in range(1, 65))
SAME_MODEL = {
    "coefficients and velocities in the data file": {
        "force_field": WCA.replace("pair_coeff * * 1 1\n", ""),
        "data": lattice((4, 4, 4), 1.1, sections=f"Pair Coeffs\n\n1 1 1\n\n{VELOCITIES}"),
    },
    "saved on Windows": {"data": DATA.decode().replace("\n", "\r\n").encode("utf-16")},
    "compressed": {"data": gzip.compress(DATA)},
    "included": {"force_field": "include lines/wca.in", "files": {"wca.in": WCA}},
    "a list": {"force_field": WCA.splitlines()},
    "pasted from a script": {
        "force_field": "units lj\natom_style atomic\nboundary p p p  # all periodic\n"
        "variable cut equal 1.122462048309373\npair_style &\n  lj/cut $(v_cut:%.17g)\n"
        "pair_coeff 1 1 1 1\n"
    },
}


@pytest.mark.parametrize("way", SAME_MODEL)
def test_every_way_of_writing_a_model_gives_the_same_stress(way):
    np.testing.assert_allclose(stresses(fluid(**SAME_MODEL[way])), stresses(fluid()), atol=1e-9)


def test_a_tabulated_potential_agrees_with_its_formula():
    r = np.linspace(0.6, 2 ** (1 / 6), 2000)
    rows = zip(r, 4 * (r**-12 - r**-6) + 1, 48 * r**-13 - 24 * r**-7, strict=True)
    table = "WCA\nN 2000\n\n" + "".join(f"{n} {x} {u} {f}\n" for n, (x, u, f) in enumerate(rows, 1))
    lines = "pair_style table spline 2000\npair_coeff * * ../tables/wca.table WCA"
    tabulated = fluid(lines, files={"wca.table": table})
    np.testing.assert_allclose(stresses(tabulated)[0], stresses(fluid())[0], atol=1e-3)


@pytest.mark.slow
def test_both_long_range_solvers_give_one_stress_in_a_sheared_salt():
    lines = "pair_style lj/cut/coul/long 1.12246 2.0\npair_coeff * * 1 1\nkspace_style {} 1e-4"
    data = lattice((4, 4, 4), 1.1, charge=2)
    salts = [fluid(lines.format(name), data) for name in ("ewald", "pppm")]
    times = {"time_step": 0.005, "block_time": 0.3, "relax_time": 0, "sample_time": 0.3}
    ewald, mesh, neutral = (sampled(engine_of(f, **times), 2)[0].stress for f in (*salts, fluid()))
    np.testing.assert_allclose(ewald, mesh, atol=0.02)
    assert np.trace(ewald) > np.trace(neutral) + 1  # the ions attract


def test_a_block_at_rest_holds_its_temperature_and_slices_of_its_stress():
    block = sampled(engine_of(fluid(temperature=1.5), **QUICK), 0.0)[-1]
    assert block.temperature == pytest.approx(1.5)
    assert block.fine_stress.shape == (4, 3, 3)
    np.testing.assert_allclose(block.fine_stress.mean(axis=0), block.stress)


def test_atoms_that_overlap_in_the_data_file_are_eased_apart():
    pushed = fluid(WCA + "group one id 3\ndisplace_atoms one move 0.8 0 0 units box")
    assert np.abs(stresses(pushed)).max() < 2 * np.abs(stresses(fluid())).max()


def test_strings_have_full_order_and_a_gas_has_none():
    fractions = np.random.default_rng(1).random((512, 3))
    assert string_order(AtomState(8 * np.eye(3), fractions, fractions), 3) < 0.03
    fractions[:, 1:] = np.round(8 * fractions[:, 1:]) / 8
    assert string_order(AtomState(8 * np.eye(3), fractions, fractions), 3) == pytest.approx(1)


def test_samples_are_named_by_contents_and_not_by_comments():
    def name(given, **md):
        return repr(given.physics(MDSettings(**md), 0.02))

    assert name(fluid()) == name(fluid(f"# WCA\n{WCA}"), sample_time=5, replicas=2)
    others = [
        name(fluid()),
        name(fluid(WCA.replace("1 1", "2 1"))),
        name(fluid(data=lattice((4, 4, 4), 1.2))),
        name(fluid(temperature=2)),
        name(fluid(), time_step=0.001),
        *(name(fluid(files={"a.table": text})) for text in "12"),
    ]
    assert len(set(others)) == len(others)


@pytest.mark.parametrize(
    ("keys", "md", "message"),
    [
        ({"force_field": "pair_style lj/cot 2"}, {}, "force_field: .*Unrecognized pair style"),
        ({"force_field": "pair_style lj/cut 2"}, {}, "force_field: .*coeffs are not set"),
        ({"force_field": ""}, {}, "needs .* a pair_style"),
        ({"force_field": "pair_style eam\npair_coeff * * Cu_u3.eam"}, {}, "(?s)Cu_u3.*fluid.files"),
        ({"force_field": "pair_coeff * * /data/Cu.eam"}, {}, "List that file in fluid.files"),
        ({"force_field": "include ff.in"}, {}, "List that file in fluid.files"),
        ({"force_field": "include a", "files": {"a": "include a"}}, {}, "without end"),
        ({"force_field": WCA + "fix 1 all nvt/sllod temp 1 1 1"}, {}, "hmmflow integrates"),
        ({"force_field": WCA + "timestep 0.01"}, {}, "set md.time_step"),
        ({"force_field": "units real"}, {}, "Set fluid.units"),
        ({"force_field": "pair_style lj/cut ${unset}"}, {}, "illegal variable unset"),
        ({"data": gzip.compress(DATA)[:-20]}, {}, "fluid.data: it cannot be decompressed"),
        ({"atom_style": "full"}, {}, "fluid.data: LAMMPS says"),
        ({"data": DATA[:-300]}, {}, "fluid.data: LAMMPS says"),
        ({"density": 0.8}, {}, "fluid.density: liquid.data has 0.7513"),
        ({"units": "real"}, {}, "closure.offline_rate: .*in 1/s"),
        ({"units": "real"}, {"offline_rate": 1e11, "time_step": 2e-15}, "md.time_step: .*fs"),
        ({"units": "real", "dimension": 2}, {}, "fluid.dimension"),
        ({}, {"offline_rate": 1e9}, "closure.offline_rate: .*in one step"),
        ({}, {"box": {"flow": 5}}, "md.box"),
        ({}, {"thermostat": "lowe-andersen"}, "md.thermostat"),
    ],
)
@pytest.mark.slow
def test_mistakes_are_refused_before_any_sample(keys, md, message):
    with pytest.raises(InputError, match=message):
        engine_of(fluid(**keys), **md)


def test_without_lammps_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "lammps", None)
    with pytest.raises(InputError, match=r"pip install.*\[lammps\]"):
        engine_of(fluid())


@pytest.mark.slow
def test_a_failed_sample_shows_the_message_of_lammps_and_spares_the_next():
    before = stresses(fluid())
    faulty = fluid(WCA + "variable bad equal 1/(step<5)\nfix f all print 1 '${bad}'")
    with pytest.raises(SampleError, match=r"ERROR.*Divide by 0"):
        stresses(faulty)
    np.testing.assert_array_equal(stresses(fluid()), before)


def test_a_blow_up_ends_the_sample_and_does_not_hang():
    with pytest.raises(SampleError, match=r"(?s)in one step.*md.time_step"):
        sampled(engine_of(fluid(), 0.2, time_step=0.2, block_time=40), 0.2)


@pytest.mark.slow
def test_the_net_momentum_does_not_grow_within_one_long_block():
    """In one stretch of these 250,000 steps, it would take most of the kinetic energy."""
    given = fluid(data=lattice((3, 3, 3), 1.1))
    engine, random = engine_of(given, time_step=0.01, block_time=2500), np.random.default_rng(1)
    state, block = engine.advance(engine.start(0.0, random), 0.0, random)
    assert (state["velocities"] ** 2).sum() == pytest.approx(3 * 27 - 3, rel=1e-6)
    pressures = np.einsum("sii->s", block.fine_stress).reshape(100, -1).mean(axis=1)
    assert agree(mean_and_error(pressures[1:21]), mean_and_error(pressures[-20:]))


def test_a_block_that_ends_against_equipartition_fails():
    free = fluid("pair_style zero 1\npair_coeff * *")
    engine, random = engine_of(free, **QUICK), np.random.default_rng(1)
    state = engine.start(0.0, random)
    engine.advance(state, 0.0, random)
    with pytest.raises(SampleError, match="against equipartition"):
        engine.advance(state | {"velocities": state["velocities"] * [1, 0.2, 0.2]}, 0.0, random)


def test_a_stored_state_whose_net_momentum_had_taken_its_heat_is_spoilt():
    given = fluid(temperature=1.5)
    engine, random = engine_of(given, **QUICK), np.random.default_rng(1)
    state, _ = engine.advance(engine.start(1.0, random), 1.0, random)
    assert given.defect(state) is None
    assert "net momentum" in given.defect(state | {"velocities": 0.9 * state["velocities"]})


@pytest.mark.slow
def test_a_crash_in_mid_run_is_a_sample_error():
    engine, random = engine_of(fluid(), block_time=2000), np.random.default_rng(1)
    process.close_idle()
    state = engine.start(1.0, random)
    [server] = servers()
    threading.Timer(0.2, server.send_signal, [signal.SIGSEGV]).start()
    with pytest.raises(SampleError, match="signal 11"):
        engine.advance(state, 1.0, random)


@pytest.mark.slow
def test_a_process_killed_from_outside_is_replaced():
    before = stresses(fluid())
    for server in servers():
        server.kill()
    np.testing.assert_array_equal(stresses(fluid()), before)


@pytest.mark.slow
def test_under_a_launcher_it_runs_alone_and_leaves_no_trace(monkeypatch, tmp_path, capfd):
    process.close_idle()
    for name in ("SLURM_JOB_ID", "SLURM_PROCID", "PMI_RANK", "PMIX_RANK"):
        monkeypatch.setenv(name, "1")
    monkeypatch.setenv("PMI_SIZE", "4")
    monkeypatch.setenv("PMI_FD", "77")
    monkeypatch.delenv("LD_LIBRARY_PATH", raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert np.isfinite(stresses(fluid(WCA + "log my.log\ndump 1 all atom 100 my.dump"))).all()
    [server] = servers()
    assert server.net_connections("inet") == []
    assert not [*tmp_path.iterdir(), *Path("/dev/shm").glob(f"mpich_shm_{server.pid:x}_*")]
    assert capfd.readouterr() == ("", "")
