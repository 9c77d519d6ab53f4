"""Beside the paper's setting, the link gives the right number, or says why not."""

import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from scipy.special import j0
from sionna.phy.channel import AWGN, CIRDataset, FlatFadingChannel, OFDMChannel, RayleighBlockFading
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray, PanelArray, UMi
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from tests.oracles import complex_normal, qpsk_rayleigh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _seed():
    sionna.phy.config.seed = 1


def qpsk(symbols=1, prefix=32, size=128):
    return rs.Frame(ResourceGrid(symbols, size, 15e3, cyclic_prefix_length=prefix), alpha=1)


def disturbance(link, frames=400):
    """Each OFDM symbol's ``|y - h·x|²`` without noise, as its mean and its standard error over the frames."""
    b, received = link.transmit(frames, 0.0, tf.zeros([1]), None)
    x = rs.GridMapper(link.frame.resource_grid)(link.encoder(b[:, None, None]))
    power = np.mean(np.abs(received["y"] - received["h_hat"][:, :, :, 0, 0] * x) ** 2, axis=(1, 2, 4))
    return power.mean(axis=0), power.std(axis=0) / np.sqrt(frames)


def test_without_a_prefix_every_symbol_has_its_echo_also_the_first():
    with pytest.warns(UserWarning, match="no cyclic prefix"):
        link = rs.RSSCMALink(qpsk(2, prefix=0))
    power, error = disturbance(link)
    # Tap l swaps l of the 128 samples for those of another symbol.
    expected = np.sum(rs.system.exponential_profile() * 2 * np.arange(8) / 128)
    assert np.all(np.abs(power - expected) < 4 * error)
    assert np.all(error < 0.1 * expected)


def test_the_time_domain_keeps_a_path_past_3_microseconds():
    def late(batch, steps, rate):
        return tf.ones([batch, 1, 1, 1, 1, 1, 1], tf.complex64), tf.fill([batch, 1, 1, 1], 48 / 1.92e6)

    power, error = disturbance(rs.RSSCMALink(qpsk(), late, domain="time"))
    assert abs(power - 2 * 16 / 128) < 4 * error < 0.02


@pytest.mark.parametrize("prefix", [0, 3])
def test_a_flat_channel_needs_no_prefix_in_the_time_domain(prefix):
    link = rs.RSSCMALink(qpsk(2, prefix), RayleighBlockFading(1, 1, 1, 1), domain="time")
    assert disturbance(link, 20)[0].max() < 1e-10


@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_paths_between_samples_cause_no_isi_within_the_prefix(domain):
    link = rs.RSSCMALink(qpsk(2, 2), TDL("A", 1e-7, 3.5e9), domain=domain)
    assert disturbance(link, 20)[0].max() < 1e-10


@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_doppler_leaks_as_jakes_spectrum_says(domain):
    power, error = disturbance(rs.RSSCMALink(qpsk(size=64), TDL("A", 1e-7, 3.5e9, min_speed=60.0), domain=domain), 200)
    lag = np.abs(np.arange(64)[:, None] - np.arange(64)) / 64
    expected = 1 - np.mean(j0(2 * np.pi * (60 * 3.5e9 / 3e8 / 15e3) * lag))
    assert abs(power - expected) < 4 * error + 0.02 * expected < 0.3 * expected


def test_no_noise_gives_no_errors():
    b, b_hat = rs.RSSCMALink()(50, np.inf)
    assert np.array_equal(b, b_hat)
    with pytest.raises(ValueError, match="lost in the rounding"):
        rs.RSSCMAEncoder(rs.Frame(qpsk().resource_grid), rs.mmf_share(0))


def data_set(batch, steps=1, gain=1.0):
    def paths():
        rng = np.random.default_rng(0)
        while True:
            yield gain * complex_normal(rng, 1, 1, 1, 1, 1, 1) * np.ones(steps), np.zeros((1, 1, 1))

    return CIRDataset(paths, batch, 1, 1, 1, 1, 1, steps)


def one_frame(batch, steps, rate):
    return RayleighBlockFading(1, 1, 1, 1)(1, steps)


@pytest.mark.parametrize(
    ("model", "compiled"), [(lambda: one_frame, False), (lambda: one_frame, True), (lambda: data_set(48), True)]
)
@pytest.mark.long
def test_a_model_with_its_own_batch_fades_each_frame_anew(model, compiled):
    link = rs.RSSCMALink(qpsk(size=32), model(), hard_out=False)
    llr = (tf.function(link) if compiled else link)(200, 60.0)[1].numpy()
    # Without noise, an LLR's size is the frame's gain.
    gains = np.abs(llr).mean(axis=1) / 4e6
    assert len(np.unique(gains.round(4))) > 190
    assert abs(gains.mean() - 1) < 4 / np.sqrt(200)


@pytest.mark.parametrize("batch", [1, 2])
@pytest.mark.long
def test_a_data_sets_power_is_not_judged_by_one_small_batch(batch):
    rs.RSSCMALink(qpsk(), data_set(batch))
    with pytest.warns(UserWarning, match=r"differs by -(19|20)\.\d dB"):
        rs.RSSCMALink(qpsk(), data_set(batch, gain=0.1))


def urban(frames):
    user, station = (PanelArray(1, 1, "single", "V", "omni", 3.5e9) for _ in range(2))
    model = UMi(3.5e9, "low", user, station, "downlink")
    return model, lambda: model.set_topology(*sionna.phy.channel.gen_single_sector_topology(frames, 1, "umi"))


@pytest.mark.long
def test_umi_runs_in_a_graph_and_its_path_loss_is_named_or_removed():
    model, place = urban(16)
    link = rs.RSSCMALink(qpsk(), model, normalize_channel=True)
    place()
    b, b_hat = tf.function(link)(16, 20.0)
    with pytest.warns(UserWarning, match=r"differs by -\d+.\d dB.*normalize_channel"):
        rs.RSSCMALink(qpsk(), model)(16, 20.0)
    assert np.mean(b != b_hat) < 4 * qpsk_rayleigh(20)


@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_a_normalised_channel_has_unit_energy_in_every_frame(domain):
    link = rs.RSSCMALink(qpsk(), normalize_channel=True, domain=domain)
    h = link.transmit(5, 0.1, tf.zeros([1]), None).received["h_hat"]
    np.testing.assert_allclose(np.mean(np.abs(h) ** 2, axis=-1), 1, rtol=1e-5)
    layer = rs.CFOOFDMChannel(rs.NoFading(), link.frame.resource_grid, True)
    np.testing.assert_allclose(layer(np.ones((1, 1, 1, 1, 128)), h_freq=np.full([1] * 6 + [128], 3.0)), 1, rtol=1e-6)


def four_antennas():
    user, station = (AntennaArray(1, count, "single", "V", "omni", 3.5e9) for count in (1, 4))
    return CDL("A", 1e-7, 3.5e9, user, station, "downlink")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"channel_model": AWGN()}, "got AWGN. For AWGN use NoFading"),
        (lambda: {"channel_model": FlatFadingChannel(1, 1)}, "got FlatFadingChannel"),
        (
            lambda: {"channel_model": OFDMChannel(rs.NoFading(), qpsk().resource_grid)},
            "pass the model that it was given",
        ),
        (lambda: {"channel_model": TDL}, "Make an instance"),
        (lambda: {"channel_model": four_antennas(), "domain": "time"}, "num_tx_ant = 4"),
        (lambda: {"channel_model": data_set(2, steps=14)}, "gives 14 time steps"),
        (lambda: {"channel_model": rs.ExponentialRayleigh(1.92)}, "the limit is 16 OFDM symbols"),
        (lambda: {"maximum_delay_spread": -1e-6}, "maximum_delay_spread must be from 0 to 0.1 s"),
        (lambda: {"cfo": 750}, "not Hz"),
        (lambda: {"hard_out": "perhaps"}, "hard_out must be a valid boolean"),
        (lambda: {"dtype": "float64", "precision": "single"}, "does not fit precision"),
    ],
)
def test_what_cannot_work_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rs.RSSCMALink(qpsk(), **arguments())(2, 10.0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rs.RSSCMADetector(rs.RSSCMAEncoder(qpsk()), cfo=0.1), "cfo has no effect without ici_aware"),
        (lambda: rs.RSSCMALink(interpolation="lmmse"), "interpolation has no effect"),
        (lambda: rs.RSSCMALink(maximum_delay_spread=1e-6), "maximum_delay_spread has no effect"),
        (lambda: rs.RSSCMALink(rs.Frame(ResourceGrid(1, 16, 15, 1, 1, 8)), TDL("A", 1e-7, 3.5e9)), "write 15e3"),
        (lambda: rs.RSSCMALink(qpsk(), data_set(256, gain=0.1)), "mean power of 0.0"),
    ],
)
def test_what_is_likely_a_mistake_is_named(make, message):
    with pytest.warns(UserWarning, match=message):
        make()


def test_arguments_mean_what_they_say():
    llr = rs.RSSCMALink(num_iter=1, hard_out="False", dtype="float64")(2, 10.0)[1]
    assert llr.dtype == tf.float64
    assert np.min(llr) < -1


@pytest.mark.parametrize("jit", [False, True])
def test_a_value_that_only_a_compiled_call_sees_is_checked_too(jit):
    link = rs.RSSCMALink(rs.Frame(ResourceGrid(1, 8, 15e3)), "awgn", num_iter=1)
    call = tf.function(
        lambda share, no: link.decide(link.detector(**link.transmit(1, no, 0.0, share).received)), jit_compile=jit
    )
    assert np.isfinite(call(tf.constant(0.1), tf.constant(0.1))).all()
    for share, no, message in ((1.5, 0.1, "private_share must be above 0"), (0.1, -1.0, "no must be finite")):
        if jit:
            assert np.isnan(call(tf.constant(share), tf.constant(no))).any()
        else:
            with pytest.raises(tf.errors.InvalidArgumentError, match=message):
                call(tf.constant(share), tf.constant(no))
        with pytest.raises(ValueError, match=message):
            call(share, no)


def test_a_cfo_past_the_range_is_refused_wherever_it_is_given():
    link = rs.RSSCMALink(qpsk(size=16, prefix=8), "awgn", cfo_correction="prefix")
    compiled = tf.function(link)
    compiled(1, 10.0, cfo=tf.constant(0.4))
    for give in (
        lambda: link(1, 10.0, cfo=0.6),
        lambda: compiled(1, 10.0, cfo=tf.constant(0.6)),
        lambda: setattr(link, "cfo", 0.6),
    ):
        with pytest.raises((ValueError, tf.errors.InvalidArgumentError), match=r"inside .*0.5 subcarrier"):
            give()
