"""What a user gets who leaves a setting alone: the right number, or an error that names the fix."""

import itertools

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.ofdm import ResourceGrid
from sionna.phy.utils import complex_normal, count_errors, sim_ber

import sionna_rsscma as rs
from tests.layers.rig import send
from tests.support import long

GRID = ResourceGrid(2, 16, 15e3, cyclic_prefix_length=8)


def received(encoder, no=1e-4, **share):
    b = send(encoder, 8)[0]
    channel = rs.CFOOFDMChannel(rs.NoFading(), GRID, return_channel=True)
    return b, *channel(rs.GridMapper(GRID)(encoder(b, **share)), no)


@pytest.mark.parametrize("compiled", [lambda function: function, tf.function], ids=["eager", "graph"])
def test_a_power_fraction_given_to_the_encoder_alone(compiled):
    encoder = rs.RSSCMAEncoder(rs.Frame(GRID), 0.1)
    detector = rs.RSSCMADetector(encoder, hard_out=True, num_iter=3)
    detect = compiled(lambda y, h: detector(y, h, 0.0, 1e-4))
    b = send(encoder, 8)[0]
    at_own, at_other = (compiled(lambda share=share: encoder(b, private_share=share)) for share in (0.1, 0.03))
    h = tf.ones([1] * 6 + [16])
    for _ in range(2):  # The second time, nothing is traced.
        np.testing.assert_array_equal(detect(tf.reshape(at_own(), [8, 1, 1, 2, 16]), h), b)
        y = tf.reshape(at_other(), [8, 1, 1, 2, 16])
        with pytest.raises(ValueError, match="Pass private_share= to the detector's call too"):
            detect(y, h)
        np.testing.assert_array_equal(detector(y, h, 0.0, 1e-4, private_share=0.03), b)


def test_that_pairing_is_refused_with_precoding_under_xla_and_in_a_receiver():
    encoder = rs.RSSCMAEncoder(rs.Frame(GRID, num_tx_ant=4), 0.3)
    precoder, detector = rs.RSSCMAPrecoder(encoder), rs.RSSCMADetector(encoder)

    @tf.function(jit_compile=True)
    def run(share):
        _, gains = precoder(encoder(tf.zeros([1, 1, 1, 160]), share), tf.ones([1, 6, 1, 1, 4, 1, 16]), 0.1)
        return detector(gains[:, :, :, 0, 0], gains, 0.0, 0.1)

    def forgetful(encoder):
        inner = rs.RSSCMADetector(encoder)
        return lambda y, h_hat, err_var, no, private_share: inner(y, h_hat, err_var, no)

    for program in (lambda: run(tf.constant(0.2)), lambda: rs.RSSCMALink(receiver=forgetful)(1, 20.0)):
        with pytest.raises((ValueError, rs.PluginError), match="latest call was given a private_share"):
            program()


def test_without_joint_blocks_the_fraction_does_not_matter():
    encoder = rs.RSSCMAEncoder(rs.Frame(GRID, alpha=0))
    b, y, h = received(encoder, private_share=0.03)
    np.testing.assert_array_equal(rs.RSSCMADetector(encoder, hard_out=True)(y, h, 0.0, 1e-4), b)


def at_receivers(num_rx, batch=8):
    encoder = rs.RSSCMAEncoder(rs.Frame(GRID, alpha=0.4))
    b, x = send(encoder, batch)
    channel = rs.CFOOFDMChannel(rs.IndependentRayleigh(GRID, num_rx=num_rx), GRID, return_channel=True)
    return encoder, b, (*channel(x, 0.02), 0.0, 0.02)


def test_six_receivers_give_each_users_own_bits():
    encoder, b, (y, h, *noise) = at_receivers(6)
    detector = rs.RSSCMADetector(encoder, num_iter=2)
    llr = detector(y, h, *noise).numpy()
    rows = rs.RSSCMADetector(encoder, num_iter=2, all_receivers=True)(y, h, *noise).numpy()
    assert llr.shape == b.shape
    specs = [tf.TensorSpec([None, *one.shape[1:]], one.dtype) for one in (y, h)]
    graph = tf.function(lambda y, h: detector(y, h, *noise), specs).get_concrete_function()
    assert graph.output_shapes.as_list() == [None, *b.shape[1:]]
    for user in range(6):
        alone = detector(y[:, user, None], h[:, user, None], *noise).numpy()
        own = encoder.frame.user_of_bit == user
        np.testing.assert_allclose(llr[..., own], alone[..., own], atol=1e-3)
        np.testing.assert_allclose(rows[:, user], alone[:, 0], atol=1e-3)
    assert count_errors(tf.cast(b, tf.float32), tf.cast(llr > 0, tf.float32)) == np.sum((llr > 0) != b) > 0


def test_a_receiver_gets_only_its_own_users_priors_from_one_row():
    encoder, b, inputs = at_receivers(6)
    detector, own = rs.RSSCMADetector(encoder, num_iter=2), encoder.frame.user_of_bit == 2
    first, without_others = (detector(*inputs, prior=(10.0 * b - 5) * mask).numpy() for mask in (1, own))
    np.testing.assert_allclose(first[..., own], without_others[..., own], atol=1e-4)
    assert not np.allclose(first, detector(*inputs), atol=0.1)


def test_other_numbers_of_receivers_need_all_receivers_and_an_old_config_keeps_its_rows():
    encoder, _, inputs = at_receivers(2)
    detector = rs.RSSCMADetector(encoder, num_iter=1)
    stored = detector.get_config()
    with pytest.raises(ValueError, match=r"2 receivers for 6 users.*all_receivers=True"):
        rs.RSSCMADetector.from_config(stored)(*inputs)
    del stored["all_receivers"]
    assert rs.RSSCMADetector.from_config(stored)(*inputs).shape[1] == 2


def test_a_receiver_that_wraps_the_detector_still_gets_every_row():
    def wrapped(encoder):
        inner = rs.RSSCMADetector(encoder, num_iter=2)
        return lambda y, h_hat, err_var, no: inner(y, h_hat, err_var, no)

    outputs = []
    for keys in ({"receiver": wrapped}, {"num_iter": 2}):
        link = rs.RSSCMALink(rs.Frame(GRID), num_rx=6, power=0.1, hard_out=False, **keys)
        config.seed = 1
        outputs.append(link(2, 15.0)[1])
    np.testing.assert_allclose(*outputs, atol=1e-4)


def test_rows_of_messages_give_sim_ber_the_rates_of_each_stream():
    frame = rs.Frame(GRID, alpha=0.2)
    link = rs.RSSCMALink(frame, num_iter=2)
    config.seed = 1
    wrong = dict(zip(("common", "private"), frame.split(np.not_equal(*link(32, 15.0))), strict=True))
    for stream, errors in wrong.items():
        by_message = rs.RSSCMALink(frame, num_iter=2, output=stream)
        config.seed = 1
        rates = sim_ber(by_message, [15.0], 32, 1, verbose=False)
        np.testing.assert_allclose(np.ravel(rates), [np.mean(errors), np.any(errors, -1).mean()], rtol=1e-6)
        assert rates[0] > 0
    with pytest.raises(ValueError, match=r'4 bits and a private one has 16.*"common".*"private"'):
        rs.RSSCMALink(frame, output="messages")
    with pytest.raises(ValueError, match="has no common stream"):
        rs.RSSCMALink(rs.Frame(GRID, alpha=0), output="common")
    assert rs.RSSCMALink(rs.Frame(GRID), output="messages", num_iter=1)(2, 9.0)[1].shape == (2, 10, 16)
    with pytest.warns(UserWarning, match='now has output="frame"'):
        stored = rs.RSSCMALink.from_config(link.get_config() | {"output": "messages"})
    assert stored(2, 9.0)[1].shape == (2, frame.num_bits)


@pytest.mark.parametrize("num_rx_ant", [1, 2])
@pytest.mark.parametrize("jit", [None, long(False), long(True)])
def test_a_precoder_takes_one_time_step(num_rx_ant, jit):
    encoder = rs.RSSCMAEncoder(rs.Frame(GRID, num_tx_ant=4), 0.3)
    precoder = rs.RSSCMAPrecoder(encoder, user_gains_db=[0, 1, 2, 3, 4, 5])
    run = precoder if jit is None else tf.function(precoder, jit_compile=jit)
    x, h = encoder(np.ones([3, 1, 1, 160])), complex_normal([3, 6, num_rx_ant, 1, 4, 1, 16])
    for beams in (None, complex_normal([4, 7])):
        for found, wanted in zip(*(run(x, one, 0.01, beams=beams) for one in (h, tf.repeat(h, 2, 5))), strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-5)


@pytest.mark.parametrize(
    ("num_rx", "num_tx", "num_tx_ant"), [(1, 1, 1), (6, 1, 1), (1, 6, 1), (6, 1, 3)], ids=["one", "six", "up", "beams"]
)
def test_the_other_layers_take_one_time_step_too(num_rx, num_tx, num_tx_ant):
    grid = ResourceGrid(2, 16, 15e3, num_tx, cyclic_prefix_length=8)
    cfo = np.linspace(0.1, 0.2, max(num_rx, num_tx))
    gains = {"user_gains_db": cfo.tolist()} if len(cfo) > 1 else {}
    channel = rs.CFOOFDMChannel(rs.NoFading(), grid, True, True, cfo=cfo, **gains)
    encoder = rs.RSSCMAEncoder(rs.Frame(grid, num_tx_ant=num_tx_ant))
    detector = rs.RSSCMADetector(encoder, num_iter=1, leakage_iter=1, cfo=cfo)
    x, y = complex_normal([3, num_tx, num_tx_ant, 2, 16]), complex_normal([3, num_rx, 2, 2, 16])
    h = complex_normal([3, num_rx, 2, num_tx, num_tx_ant, 1, 16])
    h_hat = complex_normal([3, num_rx, 2, num_tx, 7 if num_tx_ant > 1 else 1, 1, 16])
    for run, one in (
        (lambda h: channel(x, h_freq=h)[0], h),
        (lambda h: channel(x, h_freq=h)[1], h),
        (lambda h: rs.effective_channel(h, grid, cfo), h),
        (lambda h: detector(y, h, 0.1 * abs(h), 0.5), h_hat),
        (lambda h: detector(y, h, 0.0, 0.5), h_hat[:1]),
    ):
        np.testing.assert_allclose(run(one), run(tf.repeat(one, 2, 5)), atol=1e-3)


@pytest.mark.parametrize(("grid_tx", "num_tx", "num_rx"), [(1, 2, 1), (2, 2, 2), (3, 3, 2), (3, 2, 1)])
def test_the_oscillators_end_is_asked_for_where_it_is_unclear_and_matters(grid_tx, num_tx, num_rx):
    grid = ResourceGrid(1, 8, 15e3, grid_tx)
    x, h = complex_normal([1, num_tx, 1, 1, 8]), complex_normal([1, num_rx, 1, num_tx, 1, 1, 8])
    taps = complex_normal([1, num_rx, 1, num_tx, 1, 8, 2])
    programs = (
        lambda **keys: rs.CFOOFDMChannel(rs.NoFading(), grid, return_channel=True, **keys)(x, h_freq=h)[1],
        lambda **keys: rs.CarrierFrequencyOffset(grid, **keys)(taps),
        lambda **keys: rs.effective_channel(h, grid, **keys),
        lambda **keys: rs.time_to_effective_channel(taps, grid, l_min=0, **keys),
    )
    for program in programs:
        np.testing.assert_array_equal(program(cfo=0.1), program(cfo=0.1, oscillator_at="receiver"))
    unlike = [(program, {"cfo": [0.1, 0.2]}) for program in programs]
    unlike += [*itertools.product(programs[:2], [{"phase_noise": 0.1}]), (programs[0], {"cfo_spread": 0.1})]
    for program, keys in unlike:
        with pytest.raises(ValueError, match=r'which end has the oscillators. Pass oscillator_at="receiver"'):
            program(**keys)
