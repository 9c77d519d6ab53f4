import numpy as np
import pytest
import sionna.phy
from sionna.phy.channel import AWGN, TimeChannel
from sionna.phy.mapping import QAMSource
from sionna.phy.ofdm import OFDMModulator, ResourceGrid, ResourceGridMapper

import sionna_rsscma as rs

TRIALS = 1000


def plain_ofdm(pilots, batch=TRIALS, streams=1):
    """A Sionna link's grid, without SCMA."""
    sionna.phy.config.seed = 1
    grid = ResourceGrid(4, 64, 15e3, 1, streams, 16, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=pilots)
    return grid, ResourceGridMapper(grid)(QAMSource(4)([batch, 1, streams, grid.num_data_symbols]))


def assert_within_3_db(estimates, cfo, bound):
    ratio = np.mean((estimates.numpy() - cfo) ** 2) / bound
    assert 1 - 4 * np.sqrt(2 / TRIALS) < ratio < 2


@pytest.mark.parametrize("snr", [10, 100, 1e4])
def test_the_prefix_estimator_meets_the_cramer_rao_bound(snr):
    grid, x = plain_ofdm([0])
    y = AWGN()(rs.CarrierFrequencyOffset(grid, -0.3)(OFDMModulator(16)(x)), 1 / snr)
    # For 64 pairs of Gaussian samples with correlation snr/(snr + 1).
    assert_within_3_db(rs.PrefixCFOEstimator(grid, 0)(y), -0.3, (2 * snr + 1) / (8 * np.pi**2 * 64 * snr**2))


@pytest.mark.parametrize("pilots", [[0, 1], [0, 1, 3]])
@pytest.mark.parametrize("snr", [10, 100, 1e4])
def test_the_pilot_estimator_meets_the_cramer_rao_bound(snr, pilots):
    grid, x = plain_ofdm(pilots)
    y = rs.CFOOFDMChannel(rs.NoFading(), grid, cfo=0.3)(x, 1 / snr)
    # For known samples of unknown phase, at these times.
    times = (80 * np.array(pilots)[:, None] + np.arange(64)).ravel() / 64
    assert_within_3_db(rs.PilotCFOEstimator(grid)(y), 0.3, 1 / (8 * np.pi**2 * snr * times.size * times.var()))


def test_skipping_the_echo_removes_the_floor():
    grid, x = plain_ofdm([0], batch=20)
    channel = TimeChannel(
        rs.ExponentialRayleigh(grid.bandwidth), grid.bandwidth, grid.num_time_samples, l_min=0, l_max=7
    )
    y = rs.CarrierFrequencyOffset(grid, 0.1)(channel(OFDMModulator(16)(x)))
    errors = [np.abs(rs.PrefixCFOEstimator(grid, skipped)(y) - 0.1).max() for skipped in (7, 0)]
    assert errors[0] < 1e-6 < 1e-3 < errors[1]


def test_pilots_of_two_streams_find_each_receivers_cfo_and_undo_it():
    grid, x = plain_ofdm([1, 2], batch=4, streams=2)
    channel = rs.CFOOFDMChannel(sionna.phy.channel.RayleighBlockFading(2, 2, 1, 2), grid)
    response = channel.draw(4)
    y = channel(x, cfo=[0.2, -0.1], h_freq=response)
    corrected = rs.CFOCorrector(grid)(y, rs.PilotCFOEstimator(grid)(y))
    np.testing.assert_allclose(corrected, channel(x, h_freq=response), atol=2e-3)


def test_what_cannot_be_estimated_is_refused():
    grid, _ = plain_ofdm([0], batch=1)
    with pytest.raises(ValueError, match="two OFDM symbols"):
        rs.PilotCFOEstimator(grid)
    with pytest.raises(ValueError, match="num_skipped"):
        rs.PrefixCFOEstimator(grid, 16)
    with pytest.raises(ValueError, match="wider range"):
        rs.RSSCMALink(cfo=0.6, cfo_correction="prefix")
