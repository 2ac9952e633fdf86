import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays
from hypothesis.strategies import sampled_from

from hmmflow.conditions import Condition
from hmmflow.records import Record, Variable
from hmmflow.store.disk import Disk
from hmmflow.store.group import read_record, record_files
from tests.store.samples import assert_whole, sample_of

ANY_ARRAY = arrays(
    sampled_from(["f8", "f4", "i8", "u1", "?"]), array_shapes(min_dims=0, min_side=0, max_side=3)
)


@settings(max_examples=40)
@given(ANY_ARRAY, sampled_from([None, (), ("label",)]))
def test_any_array_reads_back_bit_for_bit_and_zarr_agrees(values, open_arrays):
    dimensions, labels = tuple("abc"[: values.ndim]), np.array(["é", "", "stress[0,1]"])
    variables = {"v": Variable(dimensions, values)}
    if open_arrays != ():
        variables["label"] = Variable(("label",), labels)
    with tempfile.TemporaryDirectory() as folder:
        disk, path = Disk(Path(folder)), Path(folder, "record")
        disk.publish(record_files(Record({"x": [0.1, "é"]}, variables), open_arrays), path)
        record = read_record(disk, path)
        seen = {name: np.asarray(x[...]) for name, x in zarr.open_group(path, mode="r").arrays()}
    if open_arrays != ():
        assert seen.pop("label").tolist() == record["label"].tolist() == labels.tolist()
    assert [each.tobytes() for each in seen.values()] == [values.tobytes()] * (not open_arrays)
    assert record.attributes == {"x": [0.1, "é"]}
    assert record.variables["v"].dimensions == dimensions
    assert (record["v"].dtype, record["v"].shape) == (values.dtype, values.shape)
    assert record["v"].tobytes() == values.tobytes()


def test_only_the_longest_checkpoint_is_kept(store):
    stored = store.sample("system", Condition(0.5), 0)
    for blocks in (3, 9, 6):
        stored.save(sample_of(blocks))
    assert stored.slot.generations() == [9]
    assert_whole(stored.load())


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) * 3 // 4] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(b""), flip_a_byte])
def test_harm_to_any_file_never_gives_wrong_values_and_is_mended(store, harm):
    stored = store.sample("system", Condition(0.5), 0)
    stored.save(sample_of(9))
    files = sorted(path for path in stored.slot.folder(9).rglob("*") if path.is_file())
    assert len(files) == 6
    for file in files:
        harm(file)
        assert stored.load() is None
        stored.save(sample_of(9))
        assert_whole(stored.load())


def test_a_damaged_checkpoint_does_not_hide_shorter_whole_ones(store):
    stored = store.sample("system", Condition(0.5), 0)
    stored.save(sample_of(9))
    (stored.slot.folder(9) / "series" / "c.0.0").unlink()
    stored.save(sample_of(3))
    assert stored.slot.generations() == [3]


def test_another_trajectory_never_replaces_the_stored_one(store):
    stored = store.sample("system", Condition(0.5), 0)
    stored.save(sample_of(6))
    for blocks in (3, 6, 9):
        other = sample_of(blocks)
        other.series["temperature"][2] += 1e-15
        assert not stored.save(other)
    assert stored.slot.generations() == [6]
    assert_whole(stored.load())


def test_a_damaged_record_is_not_replaced_by_an_earlier_one(store):
    slot = store.run("run-a")["law"]
    for generation in (1, 2):
        slot.add(Record({"round": generation}), generation)
    flip_a_byte(slot.folder(2) / "zarr.json")
    assert slot.read(1) and slot.latest() is None


def test_racing_writers_leave_one_whole_result_and_readers_always_find_one(store):
    stored = store.sample("system", Condition(0.5), 0)
    stored.save(sample_of(1))

    def write():
        for blocks in range(2, 15):
            stored.save(sample_of(blocks))

    with ThreadPoolExecutor() as threads:
        writers = [threads.submit(write) for _ in range(3)]
        while not all(writer.done() for writer in writers):
            assert_whole(stored.load())
        for writer in writers:
            writer.result()
    assert stored.slot.generations() == [14]
    assert_whole(stored.load())
