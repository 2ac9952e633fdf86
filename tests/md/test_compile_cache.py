"""The compile cache, across real processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hmmflow
from hmmflow.compiler import cache_folder

SCRIPT = """
import hashlib, sys
import numpy as np
from hmmflow.md.engine import ParticleEngine
from hmmflow.md.kernels.loop import time_loop
from hmmflow.md.system import ParticleSystem
from hmmflow.md.thermostats import Isokinetic

for length in map(int, sys.argv[1:]):
    fluid = ParticleSystem(box=(6, 6, 5), particles=144, temperature=1, chain_length=length)
    engine = ParticleEngine(fluid)
    random = np.random.default_rng(1)
    state, block = engine.advance(engine.start(1.0, random), 1.0, random)
    digest = hashlib.sha256(state["momentum"].tobytes() + block.stress.tobytes()).hexdigest()
    print(digest, "warm" if time_loop(Isokinetic, length > 1).stats.cache_hits else "cold")
"""


def launch(cache, *chain_lengths, package=None):
    environment = os.environ | ({"HMMFLOW_CACHE_DIR": str(cache)} if cache else {})
    return subprocess.Popen(
        [sys.executable, "-B", "-c", SCRIPT, *map(str, chain_lengths or [1])],
        env=environment,
        cwd=(package or Path(hmmflow.__file__).parent).parent,
        stdout=subprocess.PIPE,
        text=True,
    )


def words(process):
    output, _ = process.communicate()
    assert process.returncode == 0
    return output.split()


def test_another_process_repeats_a_block_bit_for_bit_from_the_cache():
    first = words(launch(None))
    assert words(launch(None)) == [first[0], "warm"]


def test_a_folder_that_others_can_write_to_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setenv("HMMFLOW_CACHE_DIR", str(tmp_path))
    assert cache_folder().stat().st_mode & 0o077 == 0
    cache_folder().chmod(0o777)
    with pytest.raises(PermissionError, match="HMMFLOW_CACHE_DIR"):
        cache_folder()


@pytest.mark.slow
def test_racing_cold_starts_leave_a_cache_that_gives_their_results(tmp_path):
    spheres, same, chains = map(words, [launch(tmp_path, length) for length in (1, 1, 4)])
    assert spheres[0] == same[0]
    assert words(launch(tmp_path, 1, 4)) == [spheres[0], "warm", chains[0], "warm"]
    assert len(list(tmp_path.glob("*/*"))) == 2


@pytest.mark.exhaustive
def test_a_torn_file_or_an_edited_kernel_is_compiled_anew(tmp_path):
    package, cache = tmp_path / "copy" / "hmmflow", tmp_path / "cache"
    shutil.copytree(Path(hmmflow.__file__).parent, package)
    before = sorted(package.rglob("*"))
    digest, _ = words(launch(cache, package=package))
    assert sorted(package.rglob("*")) == before  # so it may be read-only

    (file,) = cache.glob("*/*")
    file.write_bytes(file.read_bytes()[:5000])
    assert words(launch(cache, package=package)) == [digest, "cold"]

    law = package / "md" / "potentials" / "lennard_jones.py"
    law.write_text(law.read_text().replace("(s4 * s4)", "(s4 * s4) * 0.9"))
    assert words(launch(cache, package=package))[0] != digest


@pytest.mark.slow
def test_the_kernel_needs_neither_a_cache_nor_special_instructions(tmp_path):
    (tmp_path / "file").touch()
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    check = "tests/md/test_forces.py::test_steps_follow_the_papers_sllod_equations"
    subprocess.run(
        [sys.executable, "-m", "pytest", "-q", check, "-k", "3D"],
        env=os.environ | generic | {"HMMFLOW_CACHE_DIR": str(tmp_path / "file")},
        cwd=Path(__file__).parents[2],
        check=True,
    )
