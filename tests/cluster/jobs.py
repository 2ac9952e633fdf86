"""The test SLURM's jobs. Only for tests that use the fixture `slurm`."""

import subprocess

ON_LOOPBACK = {"kind": "slurm", "host": "127.0.0.1", "cores": 1}


def slurm_says(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout


def queued(folder, states="pending,running,completing"):
    """The ids of the jobs whose logs go below `folder`."""
    listing = slurm_says("squeue", "-h", f"--states={states}", "--Format=JobID:12,STDOUT:999")
    return [line.split()[0] for line in listing.splitlines() if f" {folder}/" in line]


def assert_nothing_is_left(folder):
    assert queued(folder) == []
    assert list(folder.rglob("key*")) == []
