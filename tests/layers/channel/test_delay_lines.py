"""The shortcuts for TDL and CDL give what Sionna's own blocks give from the same random numbers."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import TDL

import sionna_rsscma as rs
from sionna_rsscma.layers.channel.delay_lines import QuickTDL
from sionna_rsscma.layers.core.compiling import with_xla
from sionna_rsscma.layers.core.randomness import with_seed
from tests.support import long

SEED = np.array([1, 2], np.int32)


@pytest.mark.parametrize(
    ("letter", "steps", "precision"), [("D", 5, "single"), long("A", 1, "single"), long("E", 3, "double")]
)
def test_the_quick_tdl_is_sionnas(letter, steps, precision):
    models = (
        QuickTDL(letter, 1e-7, 3.5e9, 30.0, (2, 3), precision),
        TDL(letter, 1e-7, 3.5e9, min_speed=30.0, num_rx_ant=2, num_tx_ant=3, precision=precision),
    )
    ours, theirs = (with_xla(with_seed(lambda model=model: model(4, steps, 1e3))) for model in models)
    for found, wanted in zip(ours(SEED), theirs(SEED), strict=True):
        np.testing.assert_allclose(
            found, wanted, atol=np.abs(wanted).max() * {"single": 1e-5, "double": 1e-12}[precision]
        )


def test_given_paths_keep_their_own_delays():
    link = rs.RSSCMALink(channel_model="tdl-a")
    gains, delays = link.channel_model(2, 1, 15e3)
    frequencies = subcarrier_frequencies(128, 15e3)
    for paths in ((gains[:1], delays[:1]), (gains, delays * tf.reshape([1.0, 3.0], [2, 1, 1, 1]))):
        h_hat = link.transmit(len(paths[0]), 0.1, 0.0, None, paths).received["h_hat"]
        np.testing.assert_allclose(h_hat, cir_to_ofdm_channel(frequencies, *paths), atol=1e-5)
