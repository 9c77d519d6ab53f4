"""The numbers that `eval` gives, against references from outside the package."""

import warnings

import numpy as np
import pytest
from scipy.special import ndtr

from sionna_rsscma.eval import optimal_share, run
from tests.oracles import qpsk_rayleigh
from tests.support import (
    BER_COLUMNS,
    SHARED,
    assert_close,
    long,
    needs_shared,
    one_point,
    reference_rows,
    standard_error,
)


@pytest.mark.parametrize(("keys", "reference"), reference_rows("simulation"))
def test_reference_rows(keys, reference):
    row = one_point(**keys, stop_on="common", max_bits=1.5e7)
    assert row["no"] == pytest.approx(float(reference["no"]), rel=1e-4)
    assert row["private_share"] == pytest.approx(float(reference["private_share"] or "nan"), abs=1e-4, nan_ok=True)
    for column in filter(reference.get, BER_COLUMNS):
        assert_close(row, float(reference[column]), column, float(reference[f"{column}_se"]), slack=0.03)


@pytest.mark.parametrize("mpa", ["sum-product", long("max-log")])
def test_both_back_ends_count_the_same_errors_at_the_floor(mpa):
    rows = [one_point(ebno_db=40, cfo=0.05, mpa=mpa, backend=backend) for backend in ("numba", "tensorflow")]
    # The draws are the same. Max-log has exact ties, which rounding breaks either way.
    assert rows[0]["bit_errors"] == pytest.approx(rows[1]["bit_errors"], rel=1e-2 if mpa == "max-log" else 1e-3)
    assert_close(rows[1], 0.042, "ber_private", slack=0.02)


def test_aff3cts_published_curve():
    keys = {"codebook": "huawei", "alpha": 0, "channel": "awgn", "num_iter": 6, "rel_error": 0.04}
    results = run({**keys, "sweep": {"ebno_db": "4:12:2"}}, progress=False)
    np.testing.assert_allclose(results["ber"], [6.94e-2, 2.50e-2, 6.51e-3, 1.52e-3, 3.28e-4], rtol=0.25)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"num_rx_ant": 2},
        {"domain": "time"},
        long({"channel": "tdl-a", "speed": 30}),
        {"channel": "tdl-b", "domain": "time"},
    ],
    ids=str,
)
def test_qpsk_in_rayleigh_fading(keys):
    # Sionna's TDL sums 20 sinusoids a path, which is close to Rayleigh but not the same.
    for row in run({"alpha": 1, "rel_error": 0.05, **keys, "sweep": {"ebno_db": [0, 10]}}, progress=False).rows:
        assert_close(row, qpsk_rayleigh(row["ebno_db"], keys.get("num_rx_ant", 1)), slack=0.02 * ("channel" in keys))


def test_qpsk_in_awgn_with_overhead():
    grid = {"guard_carriers": [4, 3], "dc_null": True, "pilot_symbols": [0], "num_ofdm_symbols": 5}
    row = one_point(alpha=1, channel="awgn", ebno_db=10, ebno_overhead=True, rel_error=0.05, **grid)
    assert_close(row, ndtr(-np.sqrt(2 * 10 / 1.25 / 1.25)))


@pytest.mark.long
def test_a_cdl_channel_has_unit_power():
    row = one_point(alpha=1, channel="cdl-c", ebno_db=5, rel_error=0.05)
    assert_close(row, qpsk_rayleigh(5), slack=0.05)


@pytest.mark.long
def test_each_user_has_its_own_receiver():
    mixed, low, high = (one_point(cfo=cfo, power=0.1, ebno_db=20, rel_error=0.02) for cfo in ([0, 0.1] * 3, 0, 0.1))
    for user in range(6):
        # One user's errors are a part of all, so their relative spread is at most six times as large.
        expected = (high if user % 2 else low)[f"ber_user_{user}"]
        assert mixed[f"ber_user_{user}"] == pytest.approx(expected, rel=0.25)
    assert high["ber"] > 4 * low["ber"]


@pytest.mark.parametrize(
    "keys",
    [
        long({"cfo_correction": "known", "cfo": 0.3}),
        long({"cfo_correction": "prefix", "cfo": 0.05}),
        {"cfo_correction": "prefix", "cfo": 0.3},
        {"cfo_correction": "pilots", "cfo": 0.05, "pilot_symbols": [0, 1], "num_ofdm_symbols": 3},
        long(
            {"cfo_correction": "pilots", "cfo": 0.05, "pilot_symbols": [0, 1], "num_ofdm_symbols": 3, "domain": "time"}
        ),
    ],
    ids=lambda keys: "-".join(map(str, keys.values())),
)
def test_correction_is_within_1_db_of_no_cfo(keys):
    for ebno_db in (20, 40):
        row = one_point(ebno_db=ebno_db, **keys)
        if keys["cfo_correction"] == "known":
            clean = one_point(ebno_db=ebno_db)
            assert_close(row, clean["ber"], expected_se=standard_error(clean))
        assert row["ber"] < one_point(ebno_db=ebno_db - 1, rel_error=0.05)["ber"]


@pytest.mark.parametrize(
    "keys", [{"ebno_db": 30, "power": 0.25}, {"ebno_db": 10}, {"ebno_db": 40, "cfo": 0.05}], ids=str
)
def test_soft_sic_is_no_worse_than_hard(keys):
    hard, soft = (one_point(receiver=receiver, **keys) for receiver in ("sic", "soft-sic"))
    assert soft["ber"] < hard["ber"] + 4 * np.hypot(standard_error(hard), standard_error(soft))
    assert "power" not in keys or soft["ber"] < hard["ber"] / 10


def test_the_optimal_share_is_as_good_as_a_well_chosen_one():
    keys = {"cfo": 0.05, "receiver": "joint", "ici_aware": True, "max_bits": 3e6}
    row = one_point(ebno_db=40, power="optimal", **keys)
    assert row["ber"] < 1.758e-3 + 4 * standard_error(row)
    assert optimal_share(40, **keys) == row["private_share"]


@pytest.mark.long
def test_a_code_gives_bler_and_goodput_and_counts_information_bits():
    keys = {"num_ofdm_symbols": 2, "ebno_db": 13, "power": 0.3, "coderate": 0.5, "max_bits": 2e5, "rel_error": 0.01}
    hard, soft = (one_point(receiver=receiver, **keys) for receiver in ("sic", "soft-sic"))
    assert hard["no"] == pytest.approx(10**-1.3 / 2.5)
    assert hard["bits"] == 640 * hard["frames"]
    assert hard["goodput"] == pytest.approx(2.5 * (1 - hard["bler"]))
    assert 0 < soft["ber_high"] < hard["ber_low"]


@pytest.mark.parametrize("grid", [{}, long({"guard_carriers": [70, 3], "mapping": "localized"})], ids=str)
def test_importance_sampling_gives_the_closed_form_at_70_db(grid):
    row = one_point(method="importance-sampling", alpha=1, ebno_db=70, **grid)
    assert_close(row, qpsk_rayleigh(70))
    assert row["stopped_by"] == "rel_error"
    assert row["effective_sample_size"] > 100


@pytest.mark.long
def test_importance_sampling_with_two_antennas_and_in_double_precision():
    assert_close(
        one_point(method="importance-sampling", alpha=1, ebno_db=130, num_rx_ant=2, rel_error=0.2),
        qpsk_rayleigh(130, 2),
    )


@pytest.mark.parametrize("cfo", [long(0), 0.02, long([0, 0.03] * 3)], ids=str)
def test_importance_sampling_agrees_with_plain_simulation(cfo):
    plain, sampled = (one_point(method=method, ebno_db=32, cfo=cfo) for method in ("simulation", "importance-sampling"))
    for column in BER_COLUMNS:
        assert_close(sampled, plain[column], column, standard_error(plain, column))


def test_importance_sampling_warns_of_a_small_sample():
    with pytest.warns(UserWarning, match="effective sample size"):
        one_point(method="importance-sampling", alpha=1, ebno_db=70, max_bits=2e4)


@needs_shared
@pytest.mark.parametrize(
    "name", ["m=2.mat", long("LPCB_A84.mat"), long("LPCB_M164.mat"), long("CAI_M4F5x10.mat"), "NearOPT_upLink.mat"]
)
def test_each_kind_of_published_codebook_runs(name):
    with warnings.catch_warnings(action="ignore"):
        row = one_point(codebook=SHARED / "codebooks" / name, alpha=0, channel="awgn", ebno_db=30, max_bits=2e4)
    assert (row["bit_errors"] > 0) == name.startswith("NearOPT")
