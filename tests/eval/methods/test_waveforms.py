"""The waveforms in `eval`."""

import pytest

import sionna_rsscma as rs
from sionna_rsscma.eval import ConfigError, run
from sionna_rsscma.eval.config.reader import load_config
from tests.support import assert_close, counts, one_point, reference_links, standard_error

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WAVEFORMS = ["ofdm", "dft-s-ofdm", "afdm", "otfs"]
SMALL = {"fft_size": 32, "cyclic_prefix": 8, "num_ofdm_symbols": 4, "num_taps": 4, "alpha": 0, "ebno_db": 10}


@pytest.mark.parametrize("point", reference_links(lambda keys: True, [3], "reference-waveforms.toml"))
def test_the_reference_table(point):
    assert_close(one_point(**point["keys"], rel_error=0.05), point["ber"], expected_se=point["ber_se"], slack=0.03)


@pytest.mark.long
def test_in_awgn_all_waveforms_have_one_ber_whatever_the_cfo():
    keys = SMALL | {"channel": "awgn", "num_taps": None, "ebno_db": 6, "rel_error": 0.04}
    plain = one_point(**keys)
    for row in run(keys | {"equalizer": "lmmse", "cfo": 0.4, "sweep": {"waveform": WAVEFORMS}}).rows:
        assert_close(row, plain["ber"], expected_se=standard_error(plain))


@pytest.mark.long
def test_a_users_receiver_gets_the_equalised_blocks(tmp_path):
    rs.register_receiver("after-the-equaliser")(lambda encoder: rs.RSSCMADetector(encoder))
    keys = SMALL | {"waveform": "otfs", "doppler": 0.5, "num_rx_ant": 2, "ebno_db": 4}
    run(keys | {"max_bits": 1e5}, out=tmp_path)
    resumed = run(keys, out=tmp_path)
    assert counts(resumed) == counts(run(keys))
    [built_in] = resumed.rows
    assert_close(one_point(**keys, receiver="after-the-equaliser"), built_in["ber"], "ber", standard_error(built_in))


@pytest.mark.long
def test_dft_spreading_lowers_the_papr_of_qpsk():
    rows = run({"alpha": 1, "measures": "papr", "ebno_db": 0, "sweep": {"waveform": ["ofdm", "dft-s-ofdm"]}}).rows
    # Myung, Lim and Goodman (2006) give 7.5 dB for QPSK in SC-FDMA.
    assert [row["papr_db"] for row in rows] == pytest.approx([11.0, 7.5], abs=0.3)


def test_otfs_has_a_frame_of_several_symbols_by_default():
    assert [len(point.layout.data_mask) for point in load_config({"waveform": "otfs", "ebno_db": 0}).points] == [14]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"direction": "uplink"}, "downlink with one transmit antenna"),
        ({"num_tx_ant": 2}, "downlink with one transmit antenna"),
        ({"guard_carriers": [2, 2]}, "data on every subcarrier"),
        ({"pilot_symbols": [0], "csi": "ls"}, "data on every subcarrier"),
        ({"csi_error": 0.1}, "whole channel matrix"),
        ({"equalizer": "one-tap"}, 'needs "lmmse"'),
        ({"waveform": "afdm", "fft_size": 127}, "even fft_size"),
        ({"method": "analysis"}, "ties the blocks"),
        ({"doppler": 0.1, "method": "importance-sampling"}, "last for a frame"),
        ({"doppler": 9}, "8"),
        ({"waveform": "ofdm", "equalizer": "lmmse", "doppler": 0.1, "fft_size": 2048}, "dense matrices"),
        ({"channel": "tdl-c", "speed": 30, "fft_size": 2048}, "dense matrices"),
    ],
)
def test_what_cannot_be_served_is_refused_before_the_run(keys, message):
    with pytest.raises(ConfigError, match=message):
        run({"waveform": "otfs"} | keys)
