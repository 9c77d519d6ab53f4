"""Baselines and unequal users, against closed forms and the reference, and each user's result."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import sionna_rsscma as rs
from sionna_rsscma.eval import ConfigError, load, run
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.simulation.tally import Tally
from tests.oracles import bpsk_information, mean_q, noma_qpsk_bers, square_qam_ber
from tests.support import (
    DATA,
    assert_agrees_by_user,
    assert_close,
    command,
    counts,
    long,
    one_point,
    reference_schemes,
    standard_error,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
OFDMA = {"codebook": "ofdma", "alpha": 0}
NEAR_FAR = OFDMA | {"channel": "awgn", "user_gains_db": [0, -2, -4, -6], "ebno_db": 7, "measures": ["rate"]}


@pytest.mark.parametrize("point", reference_schemes(lambda keys: not {"num_tx_ant", "detector"} & keys.keys(), (1,)))
def test_reference_schemes(point):
    assert_agrees_by_user(point, rel_error=0.02)


@pytest.mark.parametrize(
    ("size", "channel", "ebno_db"),
    [(16, "awgn", 8), long(16, "rayleigh", 15), long(64, "awgn", 12), long(64, "rayleigh", 20)],
)
def test_qams_closed_forms(size, channel, ebno_db):
    row = one_point(**OFDMA, codebook_size=size, channel=channel, ebno_db=ebno_db, mpa="max-log", rel_error=0.01)
    assert_close(row, square_qam_ber(size, row["no"], channel == "rayleigh"))
    assert row["spectral_efficiency"] == np.log2(size)


@pytest.mark.parametrize("channel", ["rayleigh", long("awgn")])
def test_two_user_nomas_closed_form(channel):
    keys = {"user_powers_db": [0, -8], "user_gains_db": [-6, 0], "mpa": "max-log", "stop_on": "worst-user"}
    row = one_point(codebook="noma", alpha=0, channel=channel, ebno_db=9, rel_error=0.01, **keys)
    bers = noma_qpsk_bers(1 / (1 + 10**-0.8), [row["no"] * 10**0.6, row["no"]], channel == "rayleigh")
    for user, ber in enumerate(bers):
        assert_close(row, ber, f"ber_user_{user}")
    assert (row["worst_user"], row["ber_worst_user"]) == (np.argmax(bers), row[f"ber_user_{np.argmax(bers)}"])
    assert row["ber_worst_user_high"] - row["ber_worst_user_low"] <= 0.02 * row["ber_worst_user"]


@pytest.mark.parametrize("method", ["analysis", "refined-analysis", long("importance-sampling")])
def test_every_method_serves_ofdma_past_2_to_the_24_sums(method):
    row = one_point(**OFDMA, codebook_size=256, channel="rayleigh", ebno_db=50, method=method, rel_error=0.05)
    truth = square_qam_ber(256, row["no"], True)
    if method == "analysis":
        assert truth < row["ber_user_0_high"] < 3 * truth
    else:
        assert_close(row, truth, "ber_user_3", slack=0.1)


@pytest.mark.parametrize("direction", ["downlink", long("uplink")])
def test_each_users_ber_and_rate_follow_its_gain(direction):
    row = one_point(**NEAR_FAR, direction=direction, rel_error=0.01)
    noises = row["no"] / 10 ** (np.array(NEAR_FAR["user_gains_db"]) / 10)
    rates = np.array([bpsk_information(1 / no) / 2 for no in noises])
    for user, no in enumerate(noises):
        assert_close(row, mean_q(0.5**0.5, no, False), f"ber_user_{user}")
        assert row[f"rate_user_{user}"] == pytest.approx(rates[user], abs=4 * standard_error(row, "rate"))
    assert row["rate_min"] == row["rate_user_3"]
    assert row["fairness"] == pytest.approx(rates.mean() ** 2 / np.mean(rates**2), abs=1e-3)


LS = {"csi": "ls", "pilot_symbols": [0, 2], "num_ofdm_symbols": 3, "interpolation": "lmmse"}


@pytest.mark.parametrize("keys", [LS, long({}), long(LS | {"direction": "uplink"}), long({"domain": "time"})], ids=str)
def test_equal_gains_are_a_change_of_ebno(keys):
    link = {"codebook": "ofdma", "num_users": 2, "cfo": 0.02, "rel_error": 0.03, **keys}
    plain = one_point(**link, ebno_db=12)
    for gain in (-10, 0) if not keys else (-10,):
        row = one_point(**link, ebno_db=12 - gain, user_gains_db=[gain] * 2)
        assert row["private_share"] == pytest.approx(plain["private_share"], rel=1e-9)
        assert_close(row, plain["ber"], expected_se=standard_error(plain))


@pytest.mark.long
@pytest.mark.parametrize(
    "keys", [{"channel": "awgn", "ebno_db": 10}, {"channel": "rayleigh", "direction": "uplink", "ebno_db": 16}], ids=str
)
def test_the_generated_codebook_is_no_worse_than_huaweis(keys):
    ours, theirs = run(
        {**keys, "alpha": 0, "rel_error": 0.05, "sweep": {"codebook": ["generated", "huawei"]}}, progress=False
    ).rows
    assert ours["ber_high"] < 1.1 * theirs["ber_low"]


@pytest.mark.long
@pytest.mark.parametrize("size", [4, 8])
@pytest.mark.parametrize(("num_resources", "num_users"), [(5, 10), (6, 9), (8, 12)])
def test_larger_generated_codebooks_have_no_floor(num_resources, num_users, size):
    sizes = {"num_users": num_users, "num_resources": num_resources, "codebook_size": size}
    assert not one_point(codebook="generated", **sizes, alpha=0, channel="awgn", ebno_db=32, max_bits=1e6)["bit_errors"]


@pytest.mark.long
def test_the_optimal_power_can_serve_the_worst_user():
    link = {"codebook": "noma", "channel": "awgn", "receiver": "joint", "user_gains_db": [0, -6], "power": "optimal"}
    link |= {"ebno_db": 15, "rel_error": 0.02, "max_bits": 2e6, "sweep": {"stop_on": ["overall", "worst-user"]}}
    overall, fair = run(link, progress=False).rows
    assert fair["ber_worst_user_high"] < overall["ber_worst_user_low"]
    assert overall["ber_high"] < fair["ber_low"]


def test_each_users_bler_and_goodput_add_up_and_the_code_is_named():
    row = one_point(
        codebook="noma",
        alpha=0.25,
        num_ofdm_symbols=3,
        coderate=0.5,
        power=0.2,
        user_gains_db=[0, -30],
        ebno_db=20,
        channel="awgn",
        max_bits=2e4,
    )
    assert [row[f"code_{name}"] for name in ("k", "n", "k_common", "n_common")] == [384, 768, 128, 256]
    assert (row["bler_user_0"], row["bler_user_1"], row["bler"]) == (0, 1, pytest.approx(1 / 3))
    assert row["goodput_user_0"] == pytest.approx(512 / 384) == row["goodput"] + row["goodput_user_1"]
    assert row["spectral_efficiency"] == pytest.approx(896 / 384)


@pytest.mark.parametrize("rates", [[1e-2] * 6, [1e-4, 1e-3, 2e-2, 1e-3, 1e-3, 1.9e-2]])
def test_the_users_intervals_cover_95_percent_of_bursty_errors(rates):
    rng, bits, trials = np.random.default_rng(0), np.full(6, 100), 400
    hits = []
    for _ in range(trials):
        private = rng.binomial(100, np.minimum(rates * rng.gamma(0.5, 2, (300, 6)), 1))
        tally = Tally.of(np.stack([0 * private, private], axis=1))
        intervals = [*tally.user_intervals(bits, False), tally.worst_user_interval(bits, False)]
        hits.append([low <= rate <= high for rate, (_, low, high) in zip([*rates, max(rates)], intervals, strict=True)])
    assert np.mean(hits, axis=0).min() > 0.95 - 3 * np.sqrt(0.05 * 0.95 / trials)


def test_a_released_folder_gets_the_new_columns_that_its_counts_allow():
    shutil.copytree(DATA / "format-2" / "results", "old")
    with pytest.warns(UserWarning, match="1 of these results are outdated"):
        results = load("old")
    for row in results.rows:
        assert row["spectral_efficiency"] > 0
        assert not row["ber_user_0_low"] > row["ber_user_0"]


def test_swept_sizes_and_powers_are_stored_as_numbers_and_resume():
    keys = OFDMA | {"method": "analysis", "channel": "awgn", "ebno_db": 5, "num_users": 2}
    keys["sweep"] = {"codebook_size": [2, 4], "user_powers_db": [[0, 0], [0, 3]]}
    first = run(keys, "out", progress=False)
    assert len(json.loads(Path("out/run.json").read_text())["codebooks"]) == len(set(first["ber"])) == 4
    assert counts(run("out/run.json", "out", progress=False)) == counts(load("out")) == counts(first)
    assert first["worst_user"][1::2].tolist() == [0, 0]


def test_powers_scale_a_codebook_from_a_file_or_an_object_once():
    (huawei := rs.Codebook.load("huawei")).save("mine.mat")
    for codebook in ("mine.mat", huawei):
        [point] = load_config({"codebook": codebook, "user_powers_db": range(6), "ebno_db": 5}).points
        assert point.codebook == huawei.with_user_powers(range(6))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"user_gains_db": [0, -3]}, "user_gains_db must have one value for each of the codebook's 6 users; got 2"),
        ({"codebook": "noma", "user_powers_db": [0, 1, 2]}, "user_powers_db must have one value for each"),
        ({"codebook": "noma", "num_users": 11}, "the limit is 2\\^20. Use detector"),
        ({"codebook": "ofdma", "codebook_size": 6}, "codebook_size: it must be a power of two"),
        ({"codebook": "ofdma", "codebook_variable": "CB"}, "has no variable or layout"),
        ({"codebook": "ofmda"}, "Did you mean 'ofdma'"),
        ({"plot": {"y": "fairness"}}, 'Ask for it with measures = \\["rate"\\]'),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ConfigError, match=message):
        load_config(keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"num_users": 8}, "num_users has no effect with codebook = li2022, whose sizes are fixed. It is for"),
        ({"codebook": "noma", "num_resources": 4}, "num_resources has no effect with codebook = noma, which reads"),
        ({"codebook": "ofdma", "num_iter": 3}, "num_iter has no effect with one resource for each user"),
        ({"alpha": 1, "user_powers_db": [0, 1] * 3}, "user_powers_db has no effect with alpha = 1"),
    ],
)
def test_a_key_without_an_effect_is_named(keys, message):
    [warning] = load_config(keys).warnings
    assert message in warning


@pytest.mark.long
def test_the_command_shows_the_worst_user_the_families_and_the_figures_of_merit():
    keys = ["--set", "method=analysis", "--set", "alpha=0", "--set", "channel=awgn", "--set", "ebno_db=8"]
    assert "worst user" not in command(*keys, "--set", "codebook=ofdma").stdout
    table = command(*keys, "--set", "codebook=noma").stdout
    assert "worst user" in table and " (1) " in table
    assert all(f"  {name} " in command("--list").stdout for name in ("ofdma", "generated"))
    described = command("--inspect", "ofdma", "--set", "codebook_size=16", "--set", "num_users=2").stdout
    for line in ("J = 2 users", "Minimum distance:  0.6325", "Product distance:  0.6325", "order:   1", "2.55 dB"):
        assert line in described
