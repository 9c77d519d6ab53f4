"""Where the frame's length changes the result, its default does not depend on α."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_rsscma as rs
from sionna_rsscma.eval import ConfigError, run
from sionna_rsscma.eval.config.reader import load_config
from tests.support import assert_close


def length(**keys):
    return len(load_config(keys | {"ebno_db": 20}).points[0].layout.data_mask)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"csi": "channel-only", "cfo": 0.02}, 1),
        ({"csi": "channel-only", "cfo_spread": 0.02}, 1),
        ({"csi": "channel-only", "phase_noise": 0.01}, 1),
        ({"csi": "channel-only", "cfo_correction": "pilots", "pilot_symbols": [0, 1]}, 3),
        ({"csi": "ls", "pilot_symbols": [0]}, 2),
        ({"csi": "ls", "pilot_symbols": [2, 11]}, 12),
        ({"cfo_correction": "prefix"}, 1),
        ({"ebno_overhead": True, "pilot_symbols": [1]}, 2),
        ({"coderate": 0.5, "fft_size": 1024}, 1),
        ({"normalize_channel": True, "channel": "tdl-a", "speed": 30}, 1),
        ({"normalize_channel": True, "channel": "rayleigh"}, 1),
        ({"receiver": "mine"}, 1),
    ],
)
def test_separate_runs_have_one_length(keys, expected):
    rs.register_receiver("mine")(lambda encoder: None)
    assert {length(**keys, alpha=alpha) for alpha in (0, 0.1, 0.25, 0.5, 0.7, 1)} == {expected}


@given(st.floats(0, 1), st.sampled_from([16, 64, 128, 512]), st.sampled_from([0.2, 0.5, 0.75]))
def test_a_code_gets_the_length_of_alpha_0_or_a_refusal(alpha, fft_size, coderate):
    keys = {"fft_size": fft_size, "cyclic_prefix": 8, "coderate": coderate}
    try:
        found = length(**keys, alpha=alpha)
    except ConfigError as error:
        found = str(error)
    assert found == length(**keys, alpha=0) or "set one num_ofdm_symbols for all values of alpha" in str(found)


@pytest.mark.parametrize("keys", [{}, {"cfo": 0.05}, {"csi": "channel-only"}, {"ebno_overhead": True}])
def test_where_the_length_changes_nothing_it_gives_the_exact_alpha(keys):
    assert length(**keys, alpha=0.1) == 9


def test_a_small_common_stream_barely_moves_the_ber_under_an_unknown_phase():
    keys = {
        "method": "analysis",
        "csi": "channel-only",
        "cfo": 0.02,
        "ebno_db": 30,
        "clip": False,
        "sweep": {"alpha": [0, 0.1]},
    }
    with pytest.warns(UserWarning, match="alpha = 0.1 becomes 0.1111"):
        default, one, nine = (run(keys | {"num_ofdm_symbols": n}, progress=False) for n in (None, 1, 9))
    for row, expected in zip(default, one["ber"], strict=True):
        assert_close(row, expected)
    assert default["ber"][1] < nine["ber"][1] / 10


def test_lengths_that_differ_for_another_reason_are_named():
    config = load_config({"csi": "ls", "sweep": {"pilot_symbols": [[0], [0, 3]]}})
    assert any("2 to 4 OFDM symbols" in warning for warning in config.warnings)
