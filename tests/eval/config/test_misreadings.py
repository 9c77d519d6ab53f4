"""Input that could be read as something else is read right, or named."""

import json
from pathlib import Path

import pytest

import sionna_rsscma as rs
from sionna_rsscma import Codebook
from sionna_rsscma._support.files import read_text
from sionna_rsscma.eval import ConfigError, run
from sionna_rsscma.eval.config.catalog import Catalog
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.config.sources import read_document
from tests.pairs import AWAY


@pytest.mark.parametrize("text", ["5:5:40", "0.01:0.01:0.1", "10:10:20"])
def test_a_range_in_matlabs_order_is_refused(text):
    with pytest.raises(ConfigError, match=f"MATLAB's {text} is"):
        load_config({}, sweeps=[("ebno_db", text)])


def test_a_range_that_fits_both_orders_is_named():
    assert "MATLAB's -5:5:10 is -5:10:5" in load_config({}, sweeps=[("ebno_db", "-5:5:10")]).warnings[0]
    assert load_config({"sweep": {"ebno_db": {"start": 5, "stop": 5, "step": 40}}}).sweep == {"ebno_db": [5]}


def test_a_second_sweep_adds_its_values_and_a_list_stays_a_list():
    sweeps = [
        ("ebno_db", "0:10:5"),
        ("ebno_db", "10,40"),
        ("pilot_symbols", "[2,11]"),
        ("guard_carriers", "[1,2],[3,4]"),
    ]
    config = load_config({}, sweeps=sweeps)
    assert config.sweep == {"ebno_db": [0, 5, 10, 40], "pilot_symbols": [(2, 11)], "guard_carriers": [(1, 2), (3, 4)]}
    assert not config.warnings


def test_cases_that_differ_in_effort_have_rows_of_their_own():
    cases = [{"rel_error": 0.1}, {"rel_error": 0.02}, {"backend": "numba"}]
    results = run({"alpha": 1, "ebno_db": 20, "case": cases[:2]}, progress=False)
    assert results["frames"][1] > 5 * results["frames"][0]
    assert len({point.key for point in load_config({"ebno_db": 20, "case": cases}).points}) == 3


def test_a_case_without_the_ebno_of_the_others_is_refused():
    with pytest.raises(ConfigError, match="other cases set it, but not 'b'"):
        load_config({"case": [{"label": "a", "ebno_db": 10}, {"label": "b"}]})


@pytest.mark.parametrize("receiver", ["sic", "joint"])
def test_no_label_outlives_the_key_that_it_describes(receiver):
    config = load_config("receivers", [("receiver", receiver)])
    labels = " ".join(config.cases).lower()
    assert ("joint" in labels, "sic" in labels) == (receiver == "joint", receiver == "sic")
    assert len({point.key for point in config.points}) == len(config.points)
    assert "no longer hold" in config.warnings[0]
    assert load_config("receivers", [("cfo", 0.02)]).cases == load_config("receivers").cases


def test_a_flag_reads_a_codebook_file_that_has_changed_since_the_run():
    Codebook.load("huawei").save("mine.npz")
    run({"codebook": "mine.npz", "method": "analysis", "alpha": 1, "channel": "awgn"}, "out", progress=False)
    Codebook.load("li2022").save("mine.npz")
    repeated, renewed = (load_config("out/run.json", flags) for flags in ([], [("codebook", "mine.npz")]))
    assert [config.points[0].codebook for config in (repeated, renewed)] == [*map(Codebook.load, ("huawei", "li2022"))]
    assert "mine.npz has changed" in repeated.warnings[0]
    assert not renewed.warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"num_neighbors": 256}, "num_neighbors has no effect with method = simulation."),
        ({"num_iter": 3, "method": "analysis"}, "num_iter has no effect with method = analysis."),
        ({"receiver": "joint", "alpha": 0}, "receiver has no effect with alpha = 0"),
        (
            {"speed": 3, "case": [{"channel": "tdl-a"}, {}]},
            "speed has no effect with channel = exponential (7 of 14 points)",
        ),
        ({"channel": "tdl-a", "carrier_frequency": 28e9}, "has no effect with speed = 0"),
        (
            {"ici_aware": True, "cfo": 0.1, "cfo_correction": "known"},
            "ici_aware has no effect with cfo_correction",
        ),
        ({"interpolation": "lmmse"}, "has no effect with csi = perfect"),
        ({"subcarrier_spacing": 15, "channel": "tdl-a"}, "For 15 kHz, write 15e3"),
        ({"sweep": {"pilot_symbols": [2, 11]}}, "runs each of [2, 11] by itself"),
        ({"sweep": {"cfo": [0, 0, 0, 0.1, 0.1, 0.1]}}, "put the list in further brackets"),
        ({"plot": {"x": "cfo"}}, "plot.x = cfo has no effect"),
        ({"plot": {"y": "ber", "panel": [{"y": "no"}]}}, "plot.y has no effect"),
    ],
    ids=str,
)
def test_one_warning_names_it(keys, message):
    [warning] = load_config(keys).warnings
    assert message in warning


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("form", ["{}", "{},BER\n1,0.1\n", "# coding: latin-1 {}\n", '[[case]]\nlabel = "{}"\n '])
def test_a_short_file_keeps_its_letters(encoding, form):
    western = ["", "µ", "é", "±", "€ ½ ×", "Empfänger, größer", "détection à ±5°", "correção – “nova”"]
    for label in western if encoding == "cp1252" else [*western, "α", "α = 0.5, 5 µs", "联合检测", "Совместный"]:
        Path("a.txt").write_bytes(form.format(label).replace("\n", "\r\n").encode(encoding))
        assert read_text(Path("a.txt")) == form.format(label)


@pytest.mark.parametrize(
    ("encoding", "comment"), [("gbk", "联合检测"), ("cp949", "결합"), ("cp1251", "Совместный"), ("cp932", "結合、表")]
)
def test_a_comment_may_be_in_any_code_page(encoding, comment):
    Path("my.toml").write_bytes(f"alpha = 1  # {comment}\n".encode(encoding))
    assert load_config("my.toml").fixed == {"alpha": 1}


@pytest.mark.parametrize("data", [b"PK\x03\x04\x14\x00\x81\x00", "alpha = 1".encode("utf-16-le")])
def test_a_file_that_is_not_text_in_a_known_encoding_is_refused(data):
    Path("my.toml").write_bytes(data)
    with pytest.raises(ConfigError, match="UTF-8"):
        load_config("my.toml")


@pytest.mark.parametrize(
    "stored",
    [
        {"mine.num_tx_ant": 1},
        {"sweep": {"mine.num_tx_ant": [1, 2]}},
        {"case": [{"label": "a", "mine.num_tx_ant": 2}]},
    ],
)
def test_a_run_that_stored_a_plugins_num_tx_ant_can_be_repeated(stored):
    @rs.register_channel("mine")
    def mine(grid, num_rx, num_rx_ant, num_tx_ant=1, paths=2):
        raise AssertionError("Reading a config builds nothing.")

    plugin = {"role": "channel", "name": "mine", "origin": "a.py", "digest": "0", "keys": {"num_tx_ant": 1, "paths": 2}}
    table = {"channel": "mine", "mine.paths": 3, "ebno_db": 10, **stored}
    Path("run.json").write_text(
        json.dumps({"format_version": 3, "config": table, "codebooks": [], "plugins": [plugin]})
    )
    [point] = load_config("run.json").points
    assert point.settings.plugin_keys == {"mine.paths": 3}
    assert read_document(Path("run.json")).to_repeat().plugins[0]["keys"] == {"paths": 2}


def test_the_random_pairs_know_every_key():
    assert Catalog().defaults.keys() - AWAY.keys() == {
        "codebook_variable",
        "codebook_layout",
        "channel_file",
        "channel_layout",
        "channel_variable",
    }
