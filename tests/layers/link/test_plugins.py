"""The user's own parts in `RSSCMALink`."""

import keras
import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma._support.plugins import import_file
from tests.layers.rig import pilot_grid
from tests.support import ROOT


def llrs(link, ebno_db=15.0):
    sionna.phy.config.seed = 1
    return link(3, ebno_db)[1].numpy()


def test_our_parts_as_plugins_give_the_built_in_links_llrs_and_are_rebuilt_from_the_config():
    @rs.register_receiver("mine")
    def mine(encoder, passes=1):
        return rs.RSSCMADetector(encoder, "genie-sic", num_iter=passes, ici_aware=True)

    @rs.register_channel("echo")
    def echo(grid, num_rx, num_rx_ant, num_tx, precision, taps=8):
        assert (num_tx, precision) == (1, "single")
        return rs.ExponentialRayleigh(grid.bandwidth, taps, num_rx=num_rx, num_rx_ant=num_rx_ant)

    frame, both = rs.Frame(pilot_grid()), {"cfo": [0.01] * 6, "csi": "ls", "hard_out": False}
    expected = llrs(rs.RSSCMALink(frame, receiver="genie-sic", num_iter=2, ici_aware=True, num_taps=3, **both))
    link = rs.RSSCMALink(frame, "echo", receiver=mine, **both, **{"mine.passes": 2, "echo.taps": 3})
    for layer in (link, rs.RSSCMALink.from_config(link.get_config())):
        np.testing.assert_allclose(llrs(layer), expected, rtol=1e-2, atol=1e-2)


def test_a_detector_gets_what_it_names_and_its_weights_are_the_links():
    class Learned(keras.Layer):
        def __init__(self, encoder):
            super().__init__()
            self.scale = self.add_weight((), "ones")

        def call(self, y, h_hat, err_var, no, prior, private_share):
            assert h_hat.shape[-1] == err_var.shape[-1] == 32
            return prior + self.scale * private_share

    link = rs.RSSCMALink(rs.Frame(pilot_grid()), receiver=Learned, csi="ls", power=0.25, hard_out=False)
    assert np.all(llrs(link) == 0.25)
    assert len(link.trainable_weights) == 1


def test_a_share_that_a_detector_cannot_see_is_refused():
    link = rs.RSSCMALink(receiver=lambda encoder: lambda y, h_hat, err_var, no: y)
    with pytest.raises(rs.PluginError, match="does not name private_share"):
        tf.function(link, autograph=False)(2, tf.constant(10.0))


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (np.ones([2, 1, 1, 1, 1, 1, 1]), r"must return \(gains, delays\)"),
        ((np.ones([2, 1, 1, 1]), np.zeros([2, 1, 1, 1])), r"gains must have shape \[batch, num_rx="),
        ((np.ones([2, 1, 1, 1, 1, 3, 1]), np.zeros([2, 1, 1, 1])), r"delays must have shape .*num_paths=3"),
        ((np.full([2, 1, 1, 1, 1, 1, 1], np.inf), np.zeros([2, 1, 1, 1])), "gave NaN among its gains"),
    ],
)
def test_a_faulty_channel_is_named_with_what_was_expected(paths, message):
    rs.register_channel("mine")(lambda grid, num_rx, num_rx_ant: lambda *_: paths)
    with pytest.raises(rs.PluginError, match=f"The channel 'mine' from test_plugins.py .*{message}"):
        rs.RSSCMALink(channel_model="mine")(2, 10.0)


def test_a_name_is_kept_from_another_factory_but_not_from_its_own_cell():
    for _ in range(2):

        @rs.register_receiver("mine")
        def mine(encoder): ...

    def other(encoder): ...

    with pytest.raises(rs.PluginError, match=r"taken by the receiver 'mine' .* replace=True"):
        rs.register_receiver("MINE")(other)
    with pytest.raises(rs.PluginError, match="taken by the receiver 'mine'"):
        rs.register_channel("mine", replace=True)(lambda grid, num_rx, num_rx_ant: None)
    rs.register_receiver("mine", replace=True)(other)
    with pytest.raises(rs.PluginError, match="must return the receiver, a callable; got None"):
        rs.RSSCMALink(receiver="mine")


def test_an_argument_is_read_or_named():
    with pytest.raises(ValueError, match="no argument 'num_taps' with channel = awgn"):
        rs.RSSCMALink(channel_model="awgn", num_taps=3)
    with pytest.warns(UserWarning, match="num_iter has no effect with receiver = <lambda>"):
        rs.RSSCMALink(receiver=lambda encoder: print, num_iter=3)


@pytest.mark.parametrize("alpha", [0, 0.75])
def test_the_example_is_the_exact_detector_where_no_symbols_share_a_resource(alpha):
    import_file(ROOT / "tutorials" / "ep.py")
    codebook = np.eye(2)[:, None] * np.array([1, 0.4j, -1, -0.4j])[:, None]
    frame = rs.Frame(ResourceGrid(1, 24, 15e3, cyclic_prefix_length=8), codebook, alpha)
    ep, mpa = (llrs(rs.RSSCMALink(frame, receiver=name, power=0.1, hard_out=False), 5.0) for name in ("ep", "sic"))
    alone = np.tile(np.arange(frame.num_bits // 2) >= 2 * frame.num_joint_blocks, 2) & (frame.is_common == bool(alpha))
    np.testing.assert_allclose(ep[:, alone], mpa[:, alone], rtol=1e-3, atol=1e-3)


def test_your_function_never_passes_for_a_built_in_part_or_for_another_of_yours():
    def mpa(y, h, symbols, prior):
        return prior

    frame = rs.Frame(ResourceGrid(1, 8, 15e3, cyclic_prefix_length=8), alpha=0)
    matched, knows_nothing = (lambda h, no: tf.linalg.adjoint(h)), (lambda y, h, symbols, prior: prior)
    for keys in ({"detector": mpa}, {"detector": knows_nothing, "precoder": matched, "num_tx_ant": 2}):
        np.testing.assert_allclose(rs.RSSCMALink(frame, hard_out=False, **keys)(1, 30.0)[1], 0, atol=1e-5)


def test_a_links_detector_is_saved_without_the_keys_of_its_channel():
    rs.register_channel("echoes")(
        lambda grid, num_rx, num_rx_ant, count=1: rs.ExponentialRayleigh(grid.bandwidth, count)
    )
    link = rs.RSSCMALink(channel_model="echoes", num_iter=3, **{"echoes.count": 2})
    assert rs.RSSCMADetector.from_config(link.detector.get_config()).get_config()["num_iter"] == 3
    assert rs.RSSCMALink.from_config(link.get_config()).channel_model.channel_model.num_taps == 2
