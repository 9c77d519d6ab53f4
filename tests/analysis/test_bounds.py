"""The union bound lies between the BER and 0.5, and the overall BER needs every phase."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_rsscma import Codebook, analysis
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.system import FrameLayout
from tests.oracles import complex_normal
from tests.support import SHARED, long, needs_shared, one_point

QUICK = {"codebook": "li2022", "cfo": 0.05, "rel_se": 1}


def test_each_stream_is_clipped_before_the_streams_are_combined():
    raw, clipped = (analysis.ber(ebno_db=5, clip=clip, **QUICK) for clip in (False, True))
    assert raw.common < 0.5 < raw.private
    assert (clipped.common, clipped.private, clipped.private_se) == pytest.approx((raw.common, 0.5, 0))
    assert clipped.overall == pytest.approx(0.4 * raw.common + 0.6 * 0.5)
    assert clipped.overall_se == pytest.approx(0.4 * raw.common_se)
    # The last two users have no common stream.
    assert np.all(clipped.per_user[:4] < 0.5)
    assert clipped.per_user[4:].tolist() == [0.5, 0.5]


def test_a_phase_is_clipped_alone():
    """At α = 0.25, a third of the blocks carry both streams, and the others only the private one."""
    raw, clipped = (analysis.ber(ebno_db=5, alpha=0.25, clip=clip, **QUICK) for clip in (False, True))
    assert raw.single_layer < 0.5 < raw.joint_private
    assert (clipped.joint_private, clipped.single_layer) == pytest.approx((0.5, raw.single_layer))
    joint = 1 / 3
    assert clipped.private == pytest.approx(joint * 0.5 + (1 - joint) * raw.single_layer)


def test_a_far_user_is_clipped_alone():
    keys = {"codebook": "li2022", "ebno_db": 20, "alpha": 0, "user_gains_db": [0] * 5 + [-17], "rel_se": 1}
    raw, clipped = (analysis.ber(clip=clip, **keys) for clip in (False, True))
    assert raw.overall < 0.5 < raw.per_user[5]
    assert clipped.overall == raw.overall
    np.testing.assert_array_equal(clipped.per_user, np.minimum(raw.per_user, 0.5))


def test_the_closed_form_is_clipped():
    raw = analysis.rayleigh_union_bound("huawei", [0, 20], clip=False)
    assert raw[0] > 1
    assert analysis.rayleigh_union_bound("huawei", [0, 20]).tolist() == [0.5, raw[1]]


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "analysis", "ebno_db": 10, "cfo": 0.05},
        {"method": "analysis", "ebno_db": -5, "direction": "uplink", "receiver": "joint"},
        {"method": "refined-analysis", "ebno_db": -60, "alpha": 0, "codebook": "ofdma"},
    ],
    ids=str,
)
def test_no_column_of_a_prediction_is_above_one_half(keys):
    row = one_point(**keys)
    assert 0.4 < np.nanmax([value for column, value in row.items() if column.startswith("ber")]) <= 0.5
    assert row["ber_low"] <= row["ber"] <= row["ber_high"]


def test_the_refined_analysis_keeps_a_true_ber_above_one_half():
    # By the middle of the FFT window, this CFO has turned the symbol by half a turn.
    keys = {"channel": "awgn", "csi": "channel-only", "cyclic_prefix": 1216, "refined": True}
    assert analysis.ber("li2022", 30, 1, 0.05, **keys).overall == pytest.approx(1)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Where the union bound is above")
def test_the_optimal_power_is_found_where_the_bound_is_flat():
    raw, clipped = (analysis.ber(ebno_db=5, power="optimal", clip=clip, **QUICK) for clip in (False, True))
    assert (clipped.private, clipped.private_share) == (0.5, raw.private_share)
    best, *others = (
        analysis.ber(ebno_db=5, power=share, refined=True, **QUICK).overall
        for share in (float(clipped.private_share), 0.02, 0.9)
    )
    assert best < min(others)


def test_the_first_command_shows_the_refined_analysis():
    assert {point.settings.method for point in load_config("quick-look").points} == {"simulation", "refined-analysis"}


@pytest.mark.parametrize("sizes", [{"codebook_size": 8}, {"num_users": 9, "num_resources": 6}], ids=str)
def test_the_bound_of_a_large_codebook_is_above_its_ber(sizes):
    keys = {"codebook": Codebook.generate(**sizes), "ebno_db": 30, "alpha": 0, "rel_se": 0.05}
    bound, refined = (analysis.ber(refined=refined, **keys) for refined in (False, True))
    assert bound.overall > refined.overall


@pytest.mark.parametrize(("sizes", "ebno_db"), [({}, -3), long({"num_users": 5, "codebook_size": 8}, 0)], ids=str)
def test_the_refined_analysis_finds_a_winner_beyond_the_nearest_competitors(sizes, ebno_db):
    book, rng = Codebook.generate(**sizes), np.random.default_rng(0)
    result = analysis.ber(book, ebno_db, 0, channel="rayleigh", refined=True, rel_se=0.01)
    # These are maximum-likelihood decisions, by a search over all sums.
    points = book.superimposed() / np.sqrt(book.load_factor)
    sent, (gains, noise) = rng.integers(len(points), size=5000), complex_normal(rng, 2, 5000, 4)
    matched = gains.conj() * (gains * points[sent] + noise * np.sqrt(result.no))
    features = np.hstack([np.abs(points) ** 2, points.real, points.imag]).astype(np.float32)
    weights = np.hstack([np.abs(gains) ** 2, -2 * matched.real, -2 * matched.imag]).astype(np.float32)
    decided = np.concatenate([(some @ features.T).argmin(axis=1) for some in np.split(weights, 50)])
    bers = np.array([wrong.bit_count() for wrong in (sent ^ decided).tolist()]) / np.log2(len(points))
    assert abs(result.overall - bers.mean()) < 4 * np.hypot(result.overall_se, bers.std() / np.sqrt(len(bers)))


def test_the_bound_of_many_users_is_the_sum_over_all_competitors():
    # Before fading, the nearest competitors all belong to the weakest users.
    book = Codebook.generate("ofdma", num_users=8, user_powers_db=3 * np.arange(8))
    bound = analysis.ber(book, 30, 0, channel="rayleigh", rel_se=0.03)
    # Each user has QPSK in Rayleigh fading: two neighbours with one wrong bit of two, and one with both.
    snr = book.user_energy / bound.no / 2
    expected = sum((1 - np.sqrt(gamma / (1 + gamma))) / 2 for gamma in (snr, 2 * snr))
    assert np.all(np.abs(bound.per_user - expected) < 4 * bound.per_user_se)
    assert np.all(bound.per_user_se < 0.2 * expected)


@needs_shared
@pytest.mark.parametrize("name", [long("LPCB_A84.mat"), long("LPCB_M164.mat"), long("CAI_M4F5x10.mat")])
def test_the_bound_of_a_published_codebook_is_above_the_simulation(name):
    keys = {"codebook": SHARED / "codebooks" / name, "alpha": 0, "ebno_db": 25}
    assert one_point(method="analysis", **keys)["ber_low"] > one_point(rel_error=0.25, **keys)["ber_high"]


@pytest.mark.parametrize(
    ("alpha", "given", "missing"),
    [
        (0.25, (0.01, 0.02), "single_layer, for 55%"),
        (0.75, (0.01, 0.02), "single_layer, for 44%"),
        (0.5, (0.01,), "joint_private, for 60%"),
        (0, (0.01, 0.02), "single_layer, for 100%"),
    ],
)
def test_the_overall_ber_refuses_a_missing_phase(alpha, given, missing):
    with pytest.raises(ValueError, match=f"needs {missing} of the bits"):
        analysis.overall_ber(alpha, *given)


@given(st.sampled_from([0, 0.2, 0.25, 0.5, 0.75, 1]), st.lists(st.floats(0, 0.5), min_size=3, max_size=3))
def test_the_overall_ber_is_the_mean_over_the_bits_of_a_frame(alpha, bers):
    layout = FrameLayout(np.ones((1, 48), bool), "li2022", alpha)
    phase = np.where(layout.block_of_bit < layout.num_joint_blocks, 1 - layout.is_common, 2)
    # A phase without bits has no BER.
    known = [ber if number in phase else np.nan for number, ber in enumerate(bers)]
    assert analysis.overall_ber(alpha, *known) == pytest.approx(np.take(bers, phase).mean())
