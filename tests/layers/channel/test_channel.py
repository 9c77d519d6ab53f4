from functools import partial

import numpy as np
import pytest
import sionna.phy
from sionna.phy.channel import CIRDataset, OFDMChannel, RayleighBlockFading, TimeChannel
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator, ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.layers.channel.delay_lines import delays_as_drawn
from sionna_rsscma.system.channel.kinds import LAST_DELAY
from tests.layers.rig import pilot_grid, send
from tests.oracles import complex_normal, dense_phi


def cdl(letter="B", antennas=2):
    user, station = (AntennaArray(1, count, "single", "V", "omni", 3.5e9) for count in (antennas, 1))
    return CDL(letter, 100e-9, 3.5e9, user, station, "downlink", min_speed=30.0)


def dataset():
    def paths():
        yield complex_normal(np.random.default_rng(0), 1, 1, 1, 1, 2, 1), np.array([[[0, 1e-6]]])

    return CIRDataset(paths, 3, 1, 1, 1, 1, 2, 1)


MODELS = {
    "exponential": lambda: rs.ExponentialRayleigh(pilot_grid().bandwidth, num_rx=2, num_rx_ant=2),
    "tdl": lambda: TDL("C", 300e-9, 3.5e9, min_speed=30.0),
    "cdl": cdl,
    "block": lambda: RayleighBlockFading(2, 1, 1, 1),
    "dataset": dataset,
}
# Measuring a data set that gives three entries at a time would take seconds.
PROFILES = {"dataset": rs.ChannelProfile(max_delay=1e-6, mean_power=1)}


@pytest.mark.parametrize("size", [16, 21])
def test_two_ffts_equal_the_dense_matrix(size):
    rng, grid = np.random.default_rng(0), ResourceGrid(3, size, 15e3, cyclic_prefix_length=5)
    x, g, cfo = (
        complex_normal(rng, 2, 1, 1, 3, size),
        complex_normal(rng, 2, 2, 1, 1, 1, 3, size),
        rng.normal(size=(2, 2)),
    )
    y, h = rs.CFOOFDMChannel(rs.NoFading(), grid, return_channel=True, precision="double")(x, cfo=cfo, h_freq=g)
    for batch, rx, symbol in np.ndindex(2, 2, 3):
        phase = np.exp(2j * np.pi * cfo[batch, rx] * (5 + symbol * (size + 5)) / size)
        matrix = phase * dense_phi(cfo[batch, rx], size) * g[batch, rx, 0, 0, 0, symbol]
        np.testing.assert_allclose(y[batch, rx, 0, symbol], matrix @ x[batch, 0, 0, symbol], atol=1e-11)
        np.testing.assert_allclose(h[batch, rx, 0, 0, 0, symbol], np.diag(matrix), atol=1e-11)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_without_cfo_it_is_sionnas_channel_and_feeds_the_detector(name, normalize):
    grid, model, outputs = pilot_grid(), MODELS[name](), []
    encoder = rs.RSSCMAEncoder(rs.Frame(grid), 0.05)
    (bits, x), no = send(encoder, 3), np.array([1e-7, 2e-7, 3e-7], np.float32)
    keys = {"doppler_ici": name not in ("tdl", "cdl"), "channel_profile": PROFILES.get(name)}
    for channel in (partial(rs.CFOOFDMChannel, **keys), OFDMChannel):
        sionna.phy.config.seed = 1
        outputs.append(channel(model, grid, normalize, True)(x, no))
    for ours, theirs in zip(*outputs, strict=True):
        np.testing.assert_allclose(ours, np.broadcast_to(theirs, ours.shape), atol=2e-5)
    assert np.all(
        rs.RSSCMADetector(encoder, num_iter=2, hard_out=True, all_receivers=True)(*outputs[1], 0.0, no).numpy() == bits
    )


def test_the_taps_have_the_exponential_profile():
    sionna.phy.config.seed = 2
    power = np.mean(np.abs(rs.ExponentialRayleigh(1e6, 4, decay=0.5)(10_000, 1)[0]) ** 2, axis=0).ravel()
    np.testing.assert_allclose(power, np.exp(-0.5 * np.arange(4)) / np.exp(-0.5 * np.arange(4)).sum(), rtol=4 / 100)


@pytest.mark.parametrize("name", LAST_DELAY)
def test_the_last_delays_are_sionnas(name):
    model = TDL(name[-1].upper(), 100e-9, 3.5e9) if name.startswith("tdl") else cdl(name[-1].upper())
    assert np.max(model.delays) / 100e-9 == pytest.approx(LAST_DELAY[name], rel=1e-5)
    np.testing.assert_array_equal(delays_as_drawn(model), model(1, 1, 1.0)[1][0, 0, 0])


def time_domain(model, grid, x, cfo, prefix, l_min, l_max):
    samples = OFDMModulator(prefix)(x)
    y, h_time = TimeChannel(model, grid.bandwidth, samples.shape[-1], l_min=l_min, l_max=l_max, return_channel=True)(
        samples
    )
    y = OFDMDemodulator(grid.fft_size, l_min, prefix)(rs.CarrierFrequencyOffset(grid, cfo)(y))
    return y, rs.time_to_effective_channel(h_time, grid, cfo, l_min, prefix)


@pytest.mark.parametrize(("prefix", "l_min"), [(16, 0), (16, -6), ([20, 14, 14, 18, 14], -3)])
def test_the_time_and_frequency_domains_agree(prefix, l_min):
    grid, cfo = pilot_grid(), [-0.5, 0.03, 0.5]
    model, x = rs.ExponentialRayleigh(grid.bandwidth, num_rx=3), send(rs.RSSCMAEncoder(rs.Frame(grid)), 2)[1]
    sionna.phy.config.seed = 1
    in_time = time_domain(model, grid, x, cfo, prefix, l_min, 8)
    sionna.phy.config.seed = 1
    channel = rs.CFOOFDMChannel(model, grid, return_channel=True, cfo=cfo, cyclic_prefix_length=prefix, l_min=l_min)
    for a, b in zip(in_time, channel(x), strict=True):
        np.testing.assert_allclose(a, b, atol=3e-5)


def test_the_effective_diagonal_is_exact_with_doppler():
    grid, x = pilot_grid(), np.zeros((2, 1, 1, 5, 32), np.complex64)
    x[..., 7] = 1
    y, h = time_domain(TDL("A", 300e-9, 3.5e9, min_speed=300.0), grid, x, 0.2, 16, -6, 9)
    np.testing.assert_allclose(y[..., 7], h[:, :, :, 0, 0, :, 7], atol=2e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cfo": [0.1, 0.2]}, "oscillators = 1"),
        ({"no": [0.1] * 4}, "no must be a scalar"),
        ({"no": -20}, "linear scale"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        rs.CFOOFDMChannel(rs.NoFading(), pilot_grid())(np.ones((3, 1, 1, 5, 32)), **arguments)
