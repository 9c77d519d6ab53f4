"""What is too large is refused before the long work, and long work shows its progress."""

import pytest

from sionna_rsscma.codebook import families
from sionna_rsscma.eval import ConfigError
from sionna_rsscma.eval.config import counting, rules
from sionna_rsscma.eval.config.reader import load_config


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sweep": {"codebook_size": [4, 256]}}, r"256\^3 combinations"),
        ({"num_users": 16, "num_resources": 8, "method": "analysis"}, r"4\^16"),
        ({"user_powers_db": [0, 3]}, "user_powers_db"),
    ],
)
def test_a_generated_codebook_is_refused_before_its_search(monkeypatch, keys, message):
    monkeypatch.setattr(families, "scma_codewords", lambda *_: pytest.fail("The search has begun."))
    with pytest.raises(ConfigError, match=message):
        load_config({"codebook": "generated", **keys})


def test_the_rules_see_each_curve_once_and_the_real_codebook_runs(monkeypatch):
    seen = []
    monkeypatch.setattr(rules, "problems", lambda point: seen.append(point.settings.cfo) or ())
    config = load_config({"codebook": "generated", "sweep": {"ebno_db": "0:9:1", "cfo": [0, 0.1], "seed": [1, 2]}})
    assert (seen, len(config.points)) == ([0, 0.1], 40)
    assert config.points[0].codebook.min_distance > 0.8


def test_a_frame_just_past_the_limit_names_both_numbers():
    with pytest.raises(ConfigError, match="589,824 resource elements, and the limit is 524,288"):
        load_config({"fft_size": 65536, "num_rx_ant": 9})


@pytest.mark.parametrize("visible", [True, False])
def test_the_preparation_shows_its_progress(monkeypatch, capsys, visible):
    monkeypatch.setattr(counting, "_SECONDS_A_LINE", -1)
    with counting.showing_counts(visible):
        load_config({"sweep": {"ebno_db": [0, 1, 2]}})
    assert ("Listing points: 2 of 3" in capsys.readouterr().err) == visible


def test_an_empty_codebook_name():
    with pytest.raises(ConfigError, match="codebook: it is empty"):
        load_config({"codebook": ""})
