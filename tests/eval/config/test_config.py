from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_rsscma as rs
from sionna_rsscma import Codebook
from sionna_rsscma.eval import ConfigError
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.config.sources import shipped_configs
from sionna_rsscma.eval.config.sweeps import sweep_values

CLEAN = """# é
channel = "tdl-c"
max_bits = 100000000
[sweep]
cfo = [0, 0.05]
ebno_db = { start = -5, stop = 5, step = 5 }
"""


def from_text(text, encoding="utf-8"):
    Path("my.toml").write_bytes(text.encode(encoding))
    return load_config("my.toml")


def settings_of(config):
    return [point.settings for point in config.points]


@pytest.mark.parametrize("name", shipped_configs())
def test_shipped_configs_are_valid_by_name(name):
    config = load_config(name)
    assert config.points
    # That comparison is meant to show where EP has an error floor.
    assert all(name == "detectors" and "error floor" in warning for warning in config.warnings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_as_people_save_it(encoding):
    messy = (
        CLEAN.replace("tdl-c", "TDL_C").replace("max_bits = 100000000", "Max-Bits\t=\t1e8").replace("0.05", '"0.05"')
    )
    assert settings_of(from_text(messy.replace("\n", "\r\n\r\n"), encoding)) == settings_of(from_text(CLEAN))


@given(st.integers(-500, 500), st.integers(1, 50), st.integers(1, 40))
def test_a_range_ends_exactly_on_its_end(start, step, count):
    values = sweep_values(f"{start / 100}:{(start + count * step) / 100}:{step / 100}")
    assert values == [(start + index * step) / 100 for index in range(count + 1)]


def test_flags_replace_the_config():
    Path("my.toml").write_text(CLEAN)
    config = load_config("my.toml", [("CFO", "-0.1")], [("channel", "awgn,TDL-A"), ("ebno_db", "-10:-5:5")])
    assert [dict(point.labels) for point in config.points][1] == {"ebno_db": -10, "channel": "tdl-a"}
    assert {point.settings.cfo for point in config.points} == {-0.1}
    assert len(config.points) == 4


def test_a_cfo_for_each_user():
    listed = "[0,0,0,0.1,0.1,0.1]"
    assert load_config({}, [("cfo", listed)]).points[0].num_rx == 6
    assert load_config({}, sweeps=[("cfo", f"0.2,{listed}")]).sweep["cfo"] == [0.2, (0, 0, 0, 0.1, 0.1, 0.1)]


def test_paths_are_relative_to_the_config_and_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("dé f/books").mkdir(parents=True)
    Codebook.load("huawei").save("dé f/books/a b.cb")
    for name in ("books/a b.cb", "books\\a b.cb", "~/dé f/books/a b.cb"):
        Path("dé f/my.toml").write_text(f"codebook = '{name}'", "utf-8")
        assert load_config("dé f/my.toml").points[0].codebook == Codebook.load("huawei")


@pytest.mark.parametrize(("alpha", "symbols"), [(0.5, 1), (0.25, 3), (0.3, 7), (0.9, 9), (0.2, 1)])
def test_the_frame_is_the_shortest_on_which_alpha_is_exact(alpha, symbols):
    layout = load_config({"alpha": alpha}).points[0].layout
    assert (len(layout.data_mask), layout.alpha) == (symbols, pytest.approx(alpha))


def test_a_points_random_numbers_depend_on_that_point_alone():
    def stream(**keys):
        return load_config({"ebno_db": 10, **keys}).points[-1].random_seed

    assert stream(cfo=0.1) == stream(sweep={"cfo": np.array([0, 0.1])}, rel_error=0.5, backend="numba")
    assert len({stream(), stream(cfo=0.1), stream(seed=1), stream(codebook="huawei")}) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alhpa = 1", "my.toml: alhpa: unknown key. Did you mean 'alpha'"),
        (" \n", "it is empty"),
        ("alpha = 0,5", "decimal comma"),
        ('alpha = "0,5"', "Write 0.5"),
        ("alpha = true", "must be a finite number"),
        ("ebno_db = nan", "must be a finite number"),
        ("ebno_db = [1, 2]", r"belong in \[sweep\]"),
        ("cfo = [0, 0.1]", r"6 users.*\[sweep\]"),
        ("cfo = 750", "For Hz, use cfo_hz"),
        ('cfo = 0.05\ncfo_correction = "pilots"\npilot_symbols = [2, 11]', "inside ±0.0444"),
        ('cfo = -0.6\ncfo_correction = "prefix"', "inside ±0.5"),
        ("fft_size = 12.5", "whole number"),
        ('codebook = "C:\\Users\\me.mat"', "backslash is an escape"),
        ('codebook = "books\\new.mat"', "backslash that TOML took"),
        ('codebook = "hauwei"', "Did you mean 'huawei'"),
        ("channel = tdl-c", "needs quotes"),
        ('[sweep]\nebno_db = "0:5:40"', "0:5:40 is 0:40:5 here"),
        ('[sweep]\nebno_db = "-10:2:10"', "is -10:10:2 here"),
        ('[sweep]\ncfo = "0:0,1:0,01"', "Write 0:0.1:0.01"),
        ('[sweep]\ncfo = "0,05"', "Write 0.05"),
        ('[sweep]\ncfo = "0:1:1e-12"', "100,000 points"),
        ('[sweep]\ncfo = "0:1:0.001"\nseed = "1:1000:1"', "limit is 100,000"),
        ("alpha = 1\n[sweep]\nalpha = [0]", "both fixed and in"),
        ("fft_size = 1e9", "too large for memory"),
        ("fft_size = 65536\nnum_rx_ant = 64", "too large for memory"),
        ('num_taps = 40\nmethod = "analysis"', "causes inter-symbol interference"),
        ('csi = "ls"', "set pilot_symbols"),
        ("coderate = 0.1", "from 0.2 to 0.925"),
        ("coderate = 0.3\nfft_size = 32\nnum_ofdm_symbols = 1", "needs 12. Raise num_ofdm_symbols"),
        ('method = "analysis"\nreceiver = "soft-sic"', "does not model receiver = soft-sic. .* not planes"),
        ('method = "importance-sampling"\nchannel = "awgn"', "works on the channels exponential"),
        ('[plot]\ny = "bler"', "no column 'bler'"),
        ("[plot]\nylims = [0, 1]", "Did you mean 'ylim'"),
    ],
)
def test_each_mistake_gets_its_fix(text, message):
    with pytest.raises(ConfigError, match=message):
        from_text(text)


def test_all_mistakes_come_together():
    with pytest.raises(ConfigError) as caught:
        from_text('mpa = "x"\nfoo = 1\n[sweep]\nalpha = [0, 2]\ncsi = ["perfect", "ls"]')
    assert [problem.split(": ")[1] for problem in caught.value.problems] == ["mpa", "foo", "alpha", "csi"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"alpha": 0.3, "num_ofdm_symbols": 1}, "becomes 0.3043"),
        ({"speed": 30}, "speed has no effect"),
    ],
)
def test_warnings(keys, message):
    [warning] = load_config(keys).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("keys", "rate", "alpha"),
    [
        ({}, 3, 0),
        ({}, 4, 1 / 3),
        ({}, 2.75, 0.8),
        ({}, 2, 1),
        ({"codebook": "ofdma"}, 3, 1 / 3),
        ({"codebook": "ofdma", "codebook_size": 8}, 3, 0),
        ({"coderate": 0.5, "num_ofdm_symbols": 2}, 2.5, 0.5),
    ],
)
def test_a_spectral_efficiency_stands_for_its_alpha(keys, rate, alpha):
    [point] = load_config(keys | {"spectral_efficiency": rate, "ebno_db": 0}).points
    assert point.settings.alpha == pytest.approx(alpha)
    assert point.energy.spectral_efficiency == pytest.approx(rate)
    assert point == load_config(keys | {"alpha": point.settings.alpha, "ebno_db": 0}).points[0]


def test_a_spectral_efficiency_is_refused_out_of_reach_or_beside_alpha_and_is_stored(blank_plots):
    with pytest.raises(ConfigError, match="give 2 to 5 bit/RE"):
        load_config({"spectral_efficiency": 6})
    with pytest.raises(ConfigError, match="place of alpha"):
        load_config({"spectral_efficiency": 3, "alpha": 0.5})
    assert load_config({"alpha": 0.5}, [("spectral_efficiency", 3)]).points[0].settings.alpha == 0
    rs.eval.run(
        {"method": "analysis", "codebook": "ofdma", "ebno_db": 9, "sweep": {"spectral_efficiency": [2, 4]}}, "rates"
    )
    assert (
        rs.eval.run("rates/run.json", "rates")["frame_alpha"].tolist()
        == rs.eval.load("rates")["frame_alpha"].tolist()
        == [0, 0.5]
    )
