"""Seeded kill -9s, of a worker or of the whole process group, in every phase of a run."""

import random
import time
from collections import Counter
from contextlib import suppress

import psutil
import pytest

import hmmflow
from hmmflow.store.store import Store
from hmmflow.workflow.reading.verification import verify
from tests.cases import cheap_case, fingerprint, write_case
from tests.cluster.running import Running, logged_blocks, stored_blocks, wait_until

WORKERS = 2
BLOCK_SECONDS = 0.03
INTERVAL_BLOCKS = 4
MARCHED_FLOW = {"kind": "couette", "wall_velocity": 1.0, "cells": [3, 3], "degree": 1}
MARCHED_FLOW |= {"solver": "projection", "end_time": 1.0}


def marched_case(**options):
    case = cheap_case(**options) | {"flow": MARCHED_FLOW}
    case["md"]["checkpoint_interval"] = (INTERVAL_BLOCKS - 0.5) * BLOCK_SECONDS
    return case


def wca_case(seed):
    return marched_case() | {
        "fluid": {"model": "wca", "dimension": 2, "density": 0.8, "temperature": 1.0},
        "md": {"seed": seed, "replicas": 2, "checkpoint_interval": 0.05},
        "closure": {"tolerance": 0.05, "min_rate": 0.125, "offline_rate": 0.5},
    }


def advances(store):
    """By phase, a number that grows while a run is in that phase."""
    blocks = stored_blocks(store)
    online = sum(n for name, n in blocks.items() if float(name[4:].partition("_")[0]) > 0.5)
    solver = [int(path.name) for path in store.glob("runs/*/solver/0*")]
    return {
        "start-up": store.exists() + len(list(store.glob("runs/*/claim"))),
        "offline": blocks.total() - online,
        "online": online,
        "solver": max(solver, default=0),
        "final": len(list(store.glob("runs/*/flow"))),
    }


class Siege:
    """Runs a case to its end, with a kill at a seeded moment of each phase that it is given."""

    def __init__(self, case, folder, seed, block_log=None):
        self.store, self.kills = folder / "besieged.zarr", Counter()
        self._case, self._random = write_case(folder / "case.toml", case), random.Random(seed)
        self._log = block_log

    def survive(self, plan):
        plan = list(plan)
        while True:
            resumable = any(self.store.glob("runs/*/case/0*"))
            start = ("run", self._case, "--store") if not resumable else ("resume",)
            with Running(*start, self.store) as run:
                if not self._attack(run, plan):
                    run.finish()
                    break
        assert verify(Store.open(self.store)).problems == []
        return hmmflow.load(self.store)

    def _attack(self, run, plan):
        """Whether the controller was killed."""
        while plan:
            phase, victim = plan.pop(0)
            if not self._reached(run, phase):
                return False
            time.sleep(self._random.uniform(0, 0.02 if phase == "final" else 0.25))
            if run.process.poll() is not None:
                return False
            if victim == "group":
                run.kill_group()
                self.kills[phase, victim] += 1
                self._assert_little_is_lost()
                return True
            with suppress(psutil.NoSuchProcess):
                self._random.choice(wait_until(run.workers)).kill()
                self.kills[phase, victim] += 1
        return False

    def _reached(self, run, phase):
        """Wait for the phase's next advance. If it is over, a later phase's will do."""
        before = advances(self.store)
        phases = [phase, "final"] if phase != "offline" else ["offline", "online", "final"]

        def advanced():
            now = advances(self.store)
            return any(now[name] > before[name] for name in phases)

        wait_until(lambda: run.process.poll() is not None or advanced(), 300)
        return run.process.poll() is None

    def _assert_little_is_lost(self):
        if self._log:
            computed = len(set(logged_blocks(self._log)))
            unsaved = computed - stored_blocks(self.store).total()
            assert 0 <= unsaved <= INTERVAL_BLOCKS * WORKERS + self._worker_kills * INTERVAL_BLOCKS

    @property
    def _worker_kills(self):
        return sum(count for (_, victim), count in self.kills.items() if victim == "worker")

    def assert_no_more_than_an_interval_was_repeated_for_each_running_sample(self):
        blocks = logged_blocks(self._log)
        samples_hit = self._worker_kills + WORKERS * (self.kills.total() - self._worker_kills)
        assert len(set(blocks)) == stored_blocks(self.store).total()
        assert 0 < len(blocks) - len(set(blocks)) <= INTERVAL_BLOCKS * samples_hit


def besiege_cheap(folder, seed, plan, client, monkeypatch):
    expected = hmmflow.run(marched_case(), store=folder / "calm.zarr", client=client)
    monkeypatch.setenv("CHEAP_ENGINE_LOG", str(folder / "blocks.log"))
    case = marched_case(seconds_per_block=BLOCK_SECONDS)
    siege = Siege(case, folder, seed, folder / "blocks.log")
    assert fingerprint(siege.survive(plan)) == fingerprint(expected)
    siege.assert_no_more_than_an_interval_was_repeated_for_each_running_sample()
    monkeypatch.delenv("CHEAP_ENGINE_LOG")
    return siege.kills


@pytest.mark.slow
def test_a_few_kills_change_no_bit_and_lose_little(tmp_path, client, monkeypatch):
    plan = [("offline", "worker"), ("offline", "group"), ("online", "worker")]
    plan += [("online", "group"), ("final", "group")]
    assert besiege_cheap(tmp_path, 0, plan, client, monkeypatch).total() == len(plan)


@pytest.mark.exhaustive
def test_fifty_kills_in_all_phases_change_no_bit(tmp_path_factory, client, monkeypatch):
    plan = [("start-up", "group")]
    plan += [("offline", victim) for victim in ("worker", "group", "worker", "group", "worker")]
    plan += [("solver", "group")]
    plan += [("online", victim) for victim in ("worker", "group", "worker")]
    plan += [("solver", "worker"), ("solver", "group"), ("solver", "group"), ("final", "group")]
    cheap, real = Counter(), Counter()
    for seed in (1, 2):
        cheap += besiege_cheap(tmp_path_factory.mktemp("cheap"), seed, plan, client, monkeypatch)
        folder = tmp_path_factory.mktemp("wca")
        expected = hmmflow.run(wca_case(seed), store=folder / "calm.zarr")
        siege = Siege(wca_case(seed), folder, seed)
        assert fingerprint(siege.survive(plan)) == fingerprint(expected)
        real += siege.kills
    print(f"cheap engine, {cheap.total()} kills: {dict(cheap)}")
    print(f"WCA, {real.total()} kills: {dict(real)}")
    assert (cheap + real).total() >= 50
    assert real.total() >= 20
    assert set(cheap + real) == set(plan)
