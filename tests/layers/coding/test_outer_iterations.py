"""A frame that the first outer iteration has finished skips the others."""

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from sionna.phy import config

import sionna_rsscma as rs
from sionna_rsscma.layers.core.tiles import redo_where
from tests.support import long


@given(st.lists(st.booleans(), min_size=1, max_size=9), st.integers(1, 10))
def test_only_the_open_rows_are_redone_and_always_in_whole_pieces(is_open, piece):
    calls = []

    def negated(rows):
        calls.append(len(rows))
        return -1 - rows

    rows = np.arange(len(is_open), dtype=np.int32)
    found = redo_where(tf.constant(is_open), negated, tf.constant(rows), piece)
    np.testing.assert_array_equal(found, np.where(is_open, -1 - rows, rows))
    assert calls == [piece] * -(-sum(is_open) // piece)


@pytest.mark.parametrize(
    ("keys", "ebno_db", "frames"),
    [
        ({}, 17, 600),
        long({}, 17, 20_000),
        long({"channel_model": "awgn"}, 8, 10_000),
        long({"receiver": "soft-sic", "direction": "uplink"}, 18, 4000),
    ],
)
def test_skipping_changes_the_bler_by_less_than_its_standard_error(keys, ebno_db, frames):
    link = rs.RSSCMALink(**{"coderate": 0.5, "receiver": "joint", "outer_iter": 3, "power": 0.3} | keys)
    config.seed = 1
    b, received = link.transmit(frames, link.frame.ebnodb2no(ebno_db, 0.5), 0.0, 0.3)
    detected = []

    def detect(inputs):
        detected.append(len(inputs["y"]))
        return link.detector(**inputs)

    def lost(rounds):
        return np.any(np.reshape(rounds(b, received)[1] != b, (frames, 10, -1)), axis=-1).mean(axis=1)

    skipping, full = (
        lost(link.rounds._replace(detect=detect, piece=frames // 8)),
        lost(link.rounds._replace(attempt=None)),
    )
    assert full.sum() > 2
    assert abs(skipping.mean() - full.mean()) < full.std() / np.sqrt(frames)
    assert sum(detected) < 2 * frames or keys
