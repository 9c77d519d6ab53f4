"""Reads a user's data sets for their statistics, and leaves the user's own position in them as it was.

Sionna's `CIRDataset` can only give its next batch, so this module uses its private attributes.
"""

import time
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel, CIRDataset

from ..core.randomness import all_seeded
from .model_state import held_values, is_users

# Many generators never end, and reading this many entries takes about a second.
_MOST_ENTRIES = 2**17
# This many entries are read from a generator that gives different ones each time, and so has no whole to read.
_RANDOM_ENTRIES = 512
_MOST_KEPT_ENTRIES = 2**16
_MOST_KEPT_GAINS = 2**22
_MOST_SECONDS = 10.0
Entry = tuple[np.ndarray, np.ndarray]


class Sample(NamedTuple):
    """Entries of a data set, stacked along a first axis. ``is_whole`` says that no entry is missing."""

    gains: np.ndarray
    delays: np.ndarray
    is_whole: bool


_of_streams: weakref.WeakKeyDictionary[CIRDataset, Sample] = weakref.WeakKeyDictionary()


def data_sets_in(model: ChannelModel) -> list[CIRDataset]:
    """Return the `CIRDataset`s that a model is or holds."""
    return list({id(value): value for value in held_values(model) if isinstance(value, CIRDataset)}.values())


class Preview:
    """Lets a model be drawn from without consuming its data.

    Attributes:
        samples: The entries that were read from each of its `CIRDataset`s.
    """

    def __init__(self, model: ChannelModel) -> None:
        self._model = model
        with _positions_kept(model):
            self.samples = {data_set: _read(data_set) for data_set in data_sets_in(model)}

    @contextmanager
    def active(self) -> Iterator[None]:
        """Within this context, each data set gives its sample in a random order. Afterwards it is as it was before."""
        with ExitStack() as restore, _positions_kept(self._model):
            if any(isinstance(value, tf.types.experimental.PolymorphicFunction) for value in held_values(self._model)):
                # A function that is traced now would keep the sample, or the seed of this look, for ever.
                restore.callback(tf.config.run_functions_eagerly, tf.config.functions_run_eagerly())
                tf.config.run_functions_eagerly(True)
            for data_set, sample in self.samples.items():
                restore.callback(setattr, data_set, "_iter", data_set._iter)
                data_set._iter = _batches(sample, data_set)
            yield


@contextmanager
def _positions_kept(model: ChannelModel) -> Iterator[None]:
    """Afterwards, restore the attributes of each object of the user's in which a whole number has changed.

    That number may be a position in a data set. The other attributes go back with it, so that they still fit together.
    """
    holders = [value for value in held_values(model) if is_users(value) and not isinstance(value, keras.Layer)]
    saved = [(vars(one), dict(vars(one))) for one in holders if hasattr(one, "__dict__")]
    try:
        yield
    finally:
        for attributes, before in saved:
            if any(type(item) is int and attributes.get(name) is not item for name, item in before.items()):
                attributes.clear()
                attributes.update(before)


def _batches(sample: Sample, data_set: CIRDataset) -> Iterator[tuple[tf.Tensor, tf.Tensor]]:
    rng = np.random.default_rng(0)
    while True:
        picks = rng.integers(len(sample.gains), size=data_set.batch_size)
        yield tf.constant(sample.gains[picks], data_set.cdtype), tf.constant(sample.delays[picks], data_set.rdtype)


def _begin(data_set: CIRDataset, seed: int) -> tuple[list[Entry], Iterator[Entry]]:
    """Start a new pass of the data set's generator. Return its first entry in a list, and the rest."""
    with all_seeded(tf.constant([0, seed])):
        entries = ((np.array(gains), np.array(delays)) for gains, delays in data_set._cir_generator())
        return list(islice(entries, 1)), entries


def _are_equal(first: list[Entry], second: list[Entry]) -> bool:
    return len(first) == len(second) and all(map(np.array_equal, chain(*first), chain(*second)))


def _read(data_set: CIRDataset) -> Sample:
    if data_set in _of_streams:
        return _of_streams[data_set]
    first, rest = _begin(data_set, 0)
    if not first:
        raise ValueError("The generator of this CIRDataset gives no entry. It must yield pairs (a, tau).")
    again, other_rest = _begin(data_set, 0)
    if _are_equal(first, again):
        is_random = not _are_equal(first, _begin(data_set, 1)[0])
        with all_seeded(tf.constant([0, 2])):
            sample = _thinned(chain(first, rest), _RANDOM_ENTRIES if is_random else _MOST_ENTRIES)
        # A random generator may end early, but its next pass gives other entries.
        return sample._replace(is_whole=sample.is_whole and not is_random)
    # The generator goes on where it was, so whatever is read here must be given back.
    taken = deque([*first, *again])

    def remembered() -> Iterator[Entry]:
        for entry in rest:
            taken.append(entry)
            yield entry

    sample = _thinned(chain(list(taken), remembered()), _RANDOM_ENTRIES)._replace(is_whole=False)
    _give_back(data_set, taken, (rest, other_rest, data_set._iter))
    return _of_streams.setdefault(data_set, sample)


def _give_back(data_set: CIRDataset, taken: deque[Entry], passes: object) -> None:
    # Dropping an unfinished pass would close the user's stream, so this function holds on to them.
    def once(_: object = passes) -> Iterator[Entry]:
        while taken:
            yield taken.popleft()

    returned = tf.data.Dataset.from_generator(once, output_signature=data_set._dataset.element_spec)
    data_set._dataset = returned.concatenate(data_set._dataset)
    data_set.batch_size = data_set.batch_size  # This setter starts a new iterator.


def _thinned(entries: Iterator[Entry], most: int) -> Sample:
    """Read up to ``most`` entries. If they do not fit in memory, keep every second one, or every fourth, and so on."""
    deadline = time.monotonic() + _MOST_SECONDS
    kept: list[Entry] = []
    stride = 1
    has_ended = True
    for number, entry in enumerate(entries):
        if number % stride == 0:
            kept.append(entry)
        if len(kept) > max(2, min(_MOST_KEPT_ENTRIES, _MOST_KEPT_GAINS // entry[0].size)):
            kept = kept[::2]
            stride *= 2
        if number + 1 >= most or time.monotonic() > deadline:
            has_ended = False
            break
    gains, delays = map(np.stack, zip(*kept, strict=True))
    return Sample(gains, delays, has_ended and stride == 1)
