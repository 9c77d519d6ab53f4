"""The channel estimates, and the variance that they claim for their errors."""

import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import LMMSEInterpolator, LSChannelEstimator, PilotPattern, ResourceGrid

import sionna_rsscma as rs
from tests.layers.rig import pilot_grid

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BATCH = 60


def slot(pilots):
    grid = {"cyclic_prefix_length": 8, "pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": pilots}
    return ResourceGrid(8, 32, 15e3, **grid)


def comb():
    mask = np.zeros((1, 1, 8, 32), bool)
    mask[..., 1, ::3] = mask[..., 6, 1::4] = True
    pilots = np.linspace(0.8, 1.3, mask.sum(), dtype=np.complex64)[None, None]
    return ResourceGrid(8, 32, 15e3, cyclic_prefix_length=8, pilot_pattern=PilotPattern(mask, pilots))


def moving():
    return TDL("A", 5e-7, 3.5e9, min_speed=30.0)


def estimates(grid, model, cfo, batches, **keys):
    """The seeded ``h_hat`` of some batches, and its ``err_var``. They are so small that nothing is compiled."""
    link = rs.RSSCMALink(rs.Frame(grid, alpha=1), model, **keys)
    sionna.phy.config.seed = 1
    received = [link.transmit(BATCH, 0.01, tf.constant([cfo]), None).received for _ in range(batches)]
    return np.concatenate([one["h_hat"] for one in received]), received[0]["err_var"]


def errors(grid, model, cfo, interpolation, batches=5):
    """Each frame's measured error, and the claimed one, by OFDM symbol."""
    h_hat, err_var = estimates(grid, model, cfo, batches, csi="ls", interpolation=interpolation)
    measured = np.abs(estimates(grid, model, cfo, batches)[0] - h_hat) ** 2
    return measured.mean(axis=(1, 2, 3, 4, 6)), np.mean(err_var, axis=(0, 1, 2, 3, 4, 6))


@pytest.mark.parametrize(
    ("grid", "model", "cfo", "interpolation"),
    [
        (lambda: slot([1, 6]), lambda: "exponential", 0.0, "linear"),
        (lambda: slot([1, 6]), moving, 0.01, "linear"),
        (lambda: slot([0, 1]), lambda: "exponential", 0.01, "average"),
        (lambda: slot([3]), moving, 0.0, "nearest"),
        (comb, lambda: "exponential", 0.01, "linear"),
        (comb, moving, 0.02, "lmmse"),
    ],
)
def test_the_claimed_variance_is_the_measured_one(grid, model, cfo, interpolation):
    measured, claimed = errors(grid(), model(), cfo, interpolation)
    # A model's own statistics come from a few hundred draws, which adds about 5%.
    standard_error = measured.std(axis=0) / np.sqrt(len(measured))
    assert np.all(np.abs(measured.mean(axis=0) - claimed) < 4 * standard_error + 0.1 * claimed)


def test_extrapolation_warns_and_tells_the_detector():
    with pytest.warns(UserWarning, match=r"38 times"):
        measured, claimed = errors(slot([0, 1]), "exponential", 0.0, "linear")
    np.testing.assert_allclose(claimed, 0.01 * (np.arange(8) ** 2 + (np.arange(8) - 1) ** 2), rtol=1e-5)
    np.testing.assert_allclose(measured.mean(axis=0), claimed, rtol=4 / np.sqrt(len(measured) * 32))


@pytest.mark.parametrize(
    ("pilots", "same"), [([0, 1], "lmmse"), ([3, 4], "lmmse"), ([1, 6], "linear"), ([2], "linear")]
)
def test_the_default_never_gives_the_data_more_noise_than_a_pilot_has(pilots, same):
    default, named = (
        estimates(slot(pilots), "exponential", 0.0, 1, csi="ls", interpolation=kind)[0] for kind in (None, same)
    )
    np.testing.assert_array_equal(default, named)
    measured = np.abs(default - estimates(slot(pilots), "exponential", 0.0, 1)[0]) ** 2
    assert np.delete(measured, pilots, axis=5).mean() < 0.01 * (1 + 4 / np.sqrt(BATCH * 32))


def test_lmmse_is_sionnas_where_that_is_exact():
    grid = pilot_grid(pilot_ofdm_symbol_indices=[1])
    received = (
        rs.RSSCMALink(rs.Frame(grid), csi="ls", interpolation="lmmse").transmit(2, 0.05, tf.zeros([1]), 0.1).received
    )
    taps = np.exp(-2j * np.pi * np.outer(grid.effective_subcarrier_ind, np.arange(8)) / 32)
    in_frequency = tf.constant((taps * rs.system.exponential_profile()) @ taps.conj().T, tf.complex64)
    sionnas = LMMSEInterpolator(grid.pilot_pattern, tf.ones([5, 5], tf.complex64), in_frequency, order="t-f")
    # With one pilot symbol and a constant channel, its first pass only copies that symbol.
    h_hat, err_var = LSChannelEstimator(grid, interpolator=sionnas)(received["y"], 0.05)
    np.testing.assert_allclose(received["h_hat"], h_hat, atol=2e-2)
    np.testing.assert_allclose(received["err_var"][0], err_var[0], rtol=5e-2)
