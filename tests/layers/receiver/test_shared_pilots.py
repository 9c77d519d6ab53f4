"""An uplink whose users' pilots share resource elements, as the DMRS of a PUSCH do."""

import json

import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from sionna.phy import nr
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.mapping import BinarySource
from sionna.phy.ofdm import ResourceGridMapper

import sionna_rsscma as rs
from tests.support import ROOT, long

SINGLE = {"config_type": 2, "num_cdm_groups_without_data": 3, "additional_position": 1}
DOUBLE = {"config_type": 1, "length": 2, "additional_position": 1}
CFOS = np.linspace(-0.03, 0.03, 6)


def pusch_grid(dmrs, ports=range(6)):
    configs = []
    for port in ports:
        config = nr.PUSCHConfig(nr.CarrierConfig(subcarrier_spacing=30, n_size_grid=4))
        for name, value in {**dmrs, "dmrs_port_set": [port]}.items():
            setattr(config.dmrs, name, value)
        configs.append(config)
    return nr.PUSCHTransmitter(configs).resource_grid


def fading(delay_spread, num_rx_ant=2):
    return rs.IndependentTransmitters(TDL("C", delay_spread, 3.5e9, num_rx_ant=num_rx_ant), 6)


def received(grid, model, no, cfo=0.0, batch_size=200, **keys):
    sionna.phy.config.seed = 1
    frame = rs.Frame(grid, alpha=0)
    x = ResourceGridMapper(grid)(rs.RSSCMAEncoder(frame)(BinarySource()([batch_size, 1, 1, frame.num_bits])))
    return rs.CFOOFDMChannel(model, grid, cfo=cfo, return_channel=True, **keys)(x, no)


@pytest.mark.parametrize("dmrs", [SINGLE, long(DOUBLE)])
def test_without_a_cfo_the_estimates_are_those_of_sionnas_pusch_estimator(dmrs):
    # Sionna averages over the largest cover, also for a port that needs a smaller one.
    grid = pusch_grid(dmrs, range(6) if dmrs is SINGLE else [0, 1, 4, 5, 2, 7])
    y, _ = received(grid, fading(100e-9), 0.1, batch_size=3)
    arguments = (dmrs.get("length", 1), 1, dmrs.get("num_cdm_groups_without_data", 2), "lin")
    expected = nr.PUSCHLSChannelEstimator(grid, *arguments)(y, 0.1)[0]
    users = slice(6 if dmrs is SINGLE else 4)
    found = rs.UplinkChannelEstimator(grid, "linear")(y, 0.1)[0]
    np.testing.assert_allclose(found[:, :, :, users], expected[:, :, :, users], atol=2e-4)


@pytest.mark.parametrize("dmrs", [SINGLE, DOUBLE])
def test_a_flat_channel_without_noise_gives_each_cfo_and_each_channel(dmrs):
    grid = pusch_grid(dmrs)
    y, h = received(grid, rs.ExponentialRayleigh(grid.bandwidth, 1, num_rx_ant=2, num_tx=6), 0.0, CFOS, 5)

    @tf.function(jit_compile=dmrs is SINGLE)
    def estimates(y):
        cfo = of_cfo(y)
        return cfo, of_channel(y, 0.0, cfo)[0]

    of_cfo, of_channel = rs.UplinkCFOEstimator(grid), rs.UplinkChannelEstimator(grid, "nearest")
    cfo, h_hat = estimates(y)
    np.testing.assert_allclose(cfo, np.tile(CFOS, (5, 1)), atol=1e-4)
    np.testing.assert_allclose(h_hat, h, atol=3e-3)


@pytest.mark.parametrize(
    ("dmrs", "interpolation", "no"),
    [
        (SINGLE, "linear", 0.1),
        (DOUBLE, "lmmse", 1e-3),
        *(long(dmrs, kind, no) for dmrs in (SINGLE, DOUBLE) for kind in ("nearest", "average") for no in (0.1, 1e-3)),
        long(SINGLE, "lmmse", 0.1),
        long(SINGLE, "lmmse", 1e-3),
    ],
)
def test_err_var_is_the_mean_square_error_with_the_leakage_between_users(dmrs, interpolation, no):
    grid, model, gains = pusch_grid(dmrs), fading(200e-9), {"user_gains_db": [3, -3, 0, 0, 0, 0]}
    y, h = received(grid, model, no, CFOS, **gains)
    h_hat, err_var = rs.UplinkChannelEstimator(grid, interpolation, model, **gains)(y, no, CFOS)
    axes = (0, 1, 2, 4, 5, 6)
    np.testing.assert_allclose(np.mean(np.abs(h_hat - h) ** 2, axes), np.mean(err_var, axes), rtol=0.25)


@pytest.mark.long
@pytest.mark.parametrize("dmrs", [SINGLE, DOUBLE])
def test_the_ber_with_estimated_channels_and_cfos_is_within_twice_that_of_perfect_csi(dmrs):
    frame, model = rs.Frame(pusch_grid(dmrs), alpha=0), fading(100e-9)

    def ber(**keys):
        sionna.phy.config.seed = 1
        link = rs.RSSCMALink(frame, model, cfo_spread=0.03, ici_aware=True, **keys)
        return np.mean([np.mean(np.not_equal(*link(250, 14.0))) for _ in range(12)])

    perfect, estimated = ber(), ber(csi="ls", cfo_correction="pilots")
    assert 1e-5 < perfect < estimated < 2 * perfect


def test_pilots_that_cannot_tell_the_users_or_their_cfos_apart_are_refused():
    with pytest.warns(UserWarning, match="multiple transmitters"):
        twice = pusch_grid(SINGLE, [0, 1, 2, 3, 4, 4])
    with pytest.raises(ValueError, match="another DMRS port"):
        rs.UplinkChannelEstimator(twice)
    with pytest.raises(ValueError, match="additional_position=1"):
        rs.UplinkCFOEstimator(pusch_grid(DOUBLE | {"additional_position": 0}))


@pytest.mark.long
def test_the_tutorials_recipe_decodes_its_transport_blocks_in_each_mode():
    cells = json.loads((ROOT / "tutorials" / "4-sionna-pipeline.ipynb").read_text("utf-8"))["cells"]
    [code] = ["".join(cell["source"]) for cell in cells if "nr.TBEncoder" in "".join(cell["source"])]
    names = dict(globals())
    exec(code, names)
    sionna.phy.config.seed = 1
    for pusch in (names["pusch"], *(tf.function(names["pusch"], jit_compile=jit) for jit in (False, True))):
        b, b_hat, crc_holds = pusch(20, tf.constant(14.0))
        np.testing.assert_array_equal(np.all(b == b_hat, axis=-1), crc_holds)
        assert np.mean(crc_holds) > 0.9
