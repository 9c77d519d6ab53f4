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
from sionna_rsscma.layers.core.tensors import phasor
from tests.support import long

SEED = np.array([1, 2], np.int32)


@pytest.mark.parametrize(
    ("letter", "steps", "precision"), [("D", 5, "single"), long("A", 1, "single"), long("E", 3, "double")]
)
def test_the_quick_tdl_is_sionnas(letter, steps, precision):
    keys = {"min_speed": 3, "max_speed": 30, "num_rx_ant": 2, "num_tx_ant": 3, "precision": precision}
    ours, theirs = (
        with_xla(with_seed(lambda kind=kind: kind(letter, 1e-7, 3.5e9, **keys)(4, steps, 1e3)))
        for kind in (QuickTDL, TDL)
    )
    for found, wanted in zip(ours(SEED), theirs(SEED), strict=True):
        np.testing.assert_allclose(
            found, wanted, atol=np.abs(wanted).max() * {"single": 1e-5, "double": 1e-12}[precision]
        )


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-7), (np.float64, 2e-15)])
def test_the_phasor_under_xla_is_exact_to_rounding(dtype, tolerance):
    angles = np.linspace(-1000, 1000, 100_001).astype(dtype)
    np.testing.assert_allclose(with_xla(phasor)(angles), np.exp(1j * angles.astype(float)), rtol=0, atol=tolerance)


def test_given_paths_keep_their_own_delays():
    link = rs.RSSCMALink(channel_model="tdl-a")
    gains, delays = link.channel_model(2, 1, 15e3)
    frequencies = subcarrier_frequencies(128, 15e3)
    for paths in ((gains[:1], delays[:1]), (gains, delays * tf.reshape([1.0, 3.0], [2, 1, 1, 1]))):
        h_hat = link.transmit(len(paths[0]), 0.1, 0.0, None, paths).received["h_hat"]
        np.testing.assert_allclose(h_hat, cir_to_ofdm_channel(frequencies, *paths), atol=1e-5)
