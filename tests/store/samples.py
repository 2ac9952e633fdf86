import numpy as np

from hmmflow.store.samples import Sample
from hmmflow.store.store import Store


def new_store(path):
    store = Store.open_or_create(path)
    store.describe_system("system", {"model": "none"})
    return store


def sample_of(blocks):
    """A sample whose shorter versions are its beginnings, as with a real engine."""
    values = np.random.default_rng(0).normal(size=(blocks, 5))
    series = {"stress": values[:, :4].reshape(blocks, 2, 2), "temperature": values[:, 4]}
    state = {"positions": np.full((3, 2), float(blocks)), "step": np.array(blocks, np.int32)}
    return Sample(series, state, core_seconds=0.5)


def assert_whole(sample):
    expected = sample_of(sample.blocks)
    np.testing.assert_equal(dict(sample.series), dict(expected.series))
    np.testing.assert_equal(dict(sample.state), dict(expected.state))
    assert sample.state["step"].dtype == np.int32
