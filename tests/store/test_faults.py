"""Faults at every step of the write path: each call that changes the disk."""

import errno
import itertools
import os
import shutil
import warnings
from contextlib import contextmanager, suppress

import pytest
import xarray

from hmmflow.conditions import Condition
from hmmflow.errors import StoreError
from hmmflow.store.store import Store
from hmmflow.workflow.reading.verification import verify
from tests.store.samples import assert_whole, new_store, sample_of

STEPS = ("mkdir", "rename", "replace", "link", "fsync", "unlink", "rmdir")


@contextmanager
def before_each_step(action):
    busy = False

    def wrapped(real):
        def call(*arguments, **keywords):
            nonlocal busy
            if not busy:
                busy = True
                try:
                    action()
                finally:
                    busy = False
            return real(*arguments, **keywords)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in STEPS:
            patch.setattr(os, name, wrapped(getattr(os, name)))
        yield


def assert_usable(path, at_least):
    store = Store.open_or_create(path)
    assert verify(store).problems == []
    stored = store.sample("system", Condition(0.5), 0)
    sample = stored.load()
    assert (sample.blocks if sample else 0) >= at_least
    if sample:
        assert_whole(sample)
    return stored


def test_a_crash_at_any_step_loses_no_published_checkpoint(tmp_path):
    path, crashes, published = tmp_path / "live.zarr", [], 0

    def freeze():
        if path.exists():
            copy = tmp_path / f"crash{len(crashes)}"
            with suppress(shutil.Error):  # Zarr's own threads may be renaming a staged file
                shutil.copytree(path, copy)
            crashes.append((copy, published))

    with before_each_step(freeze):
        stored = new_store(path).sample("system", Condition(0.5), 0)
        for blocks in (3, 6):
            stored.save(sample_of(blocks))
            published = blocks
    assert len(crashes) > 80
    for copy, at_least in crashes:
        assert_usable(copy, at_least)
    for copy, _ in crashes[::10]:
        with warnings.catch_warnings(action="ignore"):  # Zarr remarks on what was being staged
            xarray.open_datatree(copy, engine="zarr", consolidated=False)


@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_a_full_disk_at_any_step_is_explained_and_harms_nothing(tmp_path, stride):
    explained = 0
    for failing in itertools.count(step=stride):
        path, steps = tmp_path / str(failing), itertools.count()
        stored = new_store(path).sample("system", Condition(0.5), 0)
        stored.save(sample_of(3))

        def fill_disk(steps=steps, failing=failing):
            if next(steps) == failing:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        try:
            with before_each_step(fill_disk):
                stored.save(sample_of(5))
                stored.save(sample_of(6))
        except StoreError as error:
            assert "full" in str(error)
            explained += 1
        assert_usable(path, at_least=3).save(sample_of(6))
        assert_usable(path, at_least=6)
        if next(steps) <= failing:
            break
    assert explained >= 18 // stride
