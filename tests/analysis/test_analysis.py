from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from sionna_rsscma import Codebook, analysis
from sionna_rsscma.analysis import bit_error_rate as estimator
from sionna_rsscma.analysis.refined import sample_crossings
from sionna_rsscma.kernels import search
from tests.oracles import complex_normal, dense_phi, qpsk_rayleigh, random_codewords, random_graph
from tests.support import BER_COLUMNS, assert_close, one_point, python, reference_rows


def test_importing_it_leaves_tensorflow_out():
    code = "import sys, sionna_rsscma as rs; rs.analysis.ber('huawei', 9, 1); print('tensorflow' in sys.modules)"
    assert python(code).strip() == "False"


@pytest.mark.parametrize(("keys", "reference"), reference_rows("analysis"))
def test_reference_rows(keys, reference):
    row = one_point(**keys, clip=False)
    for column in filter(reference.get, BER_COLUMNS):
        assert_close(row, float(reference[column]), column, float(reference[f"{column}_se"]), slack=0.03)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([2, 4]), st.sampled_from([1, 5, 40, 100]), st.integers(1, 3))
def test_the_search_finds_what_sorting_finds(seed, size, count, num_ant):
    rng = np.random.default_rng(seed)
    alphabets = random_codewords(rng, random_graph(rng, 4, 6), size)
    gains, offsets = complex_normal(rng, 3, num_ant, 6, 4) ** 3, complex_normal(rng, 3, num_ant, 4)
    sent, everything = rng.integers(size, size=(3, 6)), np.indices([size] * 6).reshape(1, 6, -1).swapaxes(1, 2)

    def differences(symbols):
        steps = alphabets[np.arange(6), sent][:, None] - alphabets[np.arange(6), symbols]
        return np.einsum("nask,ncsk->ncak", gains, steps)

    def costs(symbols):
        return np.sort(np.linalg.norm(differences(symbols) + offsets[:, None], axis=(2, 3)))

    found, d = search.nearest(alphabets, gains, sent, offsets, count)
    np.testing.assert_allclose(costs(found), costs(everything)[:, :count], rtol=1e-9)
    np.testing.assert_allclose(d, differences(found), atol=1e-9)
    assert all(len(np.unique(rows, axis=0)) == min(count, size**6) for rows in found)


def test_the_search_takes_more_symbols_than_a_word_has_bits():
    rng = np.random.default_rng(0)
    points, offsets = complex_normal(rng, 4), complex_normal(rng, 5, 1, 40)
    found, _ = search.nearest(points[:, None] * np.eye(40)[:, None], np.ones(1), np.zeros((5, 40), int), offsets, 1)
    np.testing.assert_array_equal(found, np.abs(points[0] + offsets[..., None] - points).argmin(axis=-1))


@pytest.mark.parametrize(
    ("distortion", "expected", "tolerance"),
    [
        # Many competitors of this codebook are equally near, and the processor's rounding chooses the last one.
        # That moves the bound by about 1e-4 of its value.
        pytest.param(0, [7.026e-02, 3.942e-03], 1e-3, id="li2022"),
        pytest.param(0.01, [7.0302050e-02, 3.9555589e-03], 1e-6, id="no ties"),
    ],
)
def test_the_papers_bound_has_the_numbers_of_release_0_2_0(distortion, expected, tolerance):
    codewords = Codebook.load("li2022").codewords
    book = Codebook(codewords * (1 + distortion * np.sin(np.arange(codewords.size) ** 2).reshape(codewords.shape)))
    found = [analysis.ber(book, 30, cfo=0.05).overall, analysis.ber(book, 15, 0, 0.03, channel="rayleigh").overall]
    np.testing.assert_allclose(found, expected, rtol=tolerance)


@pytest.mark.parametrize(("keys", "reference"), reference_rows("simulation")[:12])
def test_the_refined_analysis_agrees_with_the_reference_simulation(keys, reference):
    result = analysis.ber("li2022", float(keys["ebno_db"]), cfo=float(keys["cfo"]), refined=True, rel_se=0.03)
    ber, error = float(reference["ber"]), float(reference["ber_se"])
    assert abs(result.overall - ber) < 4 * np.hypot(result.overall_se, error) + 0.03 * ber


@pytest.mark.parametrize("refined", [False, True])
def test_the_closed_form_from_0_to_60_db(refined):
    ebno_db = np.arange(0, 61, 10)
    result = analysis.ber("li2022", ebno_db, alpha=1, refined=refined)
    assert np.all(np.abs(result.overall - qpsk_rayleigh(ebno_db)) < 4 * result.overall_se)
    assert np.all(result.common_se <= 0.03 * result.common)
    assert np.isnan(result.private).all()


@pytest.mark.parametrize(
    "keys", [{"mapping": "localized"}, {"fft_size": 50}, {"tap_powers": [1, 2], "tap_delays": [0, 2.6]}], ids=str
)
def test_the_closed_form_on_other_grids_and_profiles(keys):
    result = analysis.ber("li2022", 40, alpha=1, **keys)
    assert abs(result.overall - qpsk_rayleigh(40)) < 4 * result.overall_se


def test_both_layers_reach_their_standard_error_at_60_db():
    result = analysis.ber("li2022", 60)
    assert 0 < result.common_se < 0.03 * result.common
    assert 0 < result.private_se < 0.03 * result.private


def test_awgn_is_the_q_function_in_the_shape_given():
    ebno_db = np.array([[0, 4], [8, 12]])
    result = analysis.ber("li2022", ebno_db, alpha=1, channel="awgn")
    np.testing.assert_allclose(result.overall, ndtr(-np.sqrt(2 * 10 ** (ebno_db / 10))))
    assert result.per_user.shape == (2, 2, 6)


def test_a_curve_shares_its_draws():
    steps = np.diff(np.log(analysis.ber("li2022", [10, 10.01, 10.02], clip=False).overall))
    assert steps[0] == pytest.approx(steps[1], rel=0.01)


def test_each_user_has_its_own_cfo():
    keys = {"codebook": "li2022", "ebno_db": 20, "power": 0.1, "rel_se": 1}
    mixed, low, high = (analysis.ber(cfo=cfo, **keys).per_user for cfo in ([0, 0.1] * 3, 0, 0.1))
    np.testing.assert_allclose(mixed, np.where(np.arange(6) % 2, high, low))


def test_any_tap_profile():
    keys = {"codebook": "li2022", "ebno_db": 25, "alpha": 0, "rel_se": 0.05}
    flat = analysis.ber(num_taps=1, **keys)
    # Taps 4 samples apart give subcarriers 32 apart the same gain.
    echo = analysis.ber(tap_powers=[3, 3], tap_delays=[0, 4], **keys)
    assert abs(flat.overall - echo.overall) < 4 * np.hypot(flat.overall_se, echo.overall_se)
    assert analysis.ber(tap_powers=[1] * 4, **keys).overall < flat.overall / 10


def test_the_covariances_equal_the_papers_matrices():
    g, block = complex_normal(np.random.default_rng(0), 16), [1, 5, 9, 13]
    coupling = (dense_phi(0.2, 16) * g)[block]
    outside, inside = np.delete(coupling, block, axis=1), coupling[:, block] * (1 - np.eye(4))
    for ours, matrix in zip(analysis.leakage_covariances(g, 0.2, block), (outside, inside), strict=True):
        np.testing.assert_allclose(ours, matrix @ matrix.conj().T, atol=1e-12)


def test_pairwise_probabilities_against_sampled_noise():
    rng, count = np.random.default_rng(3), 400_000
    d, r, root = complex_normal(rng, 6, 3), 0.3 * complex_normal(rng, 3), 0.25 * complex_normal(rng, 3, 3)
    received = r + complex_normal(rng, count, 3) @ root.T
    metrics = np.sum(np.abs(received[:, None] + np.vstack([np.zeros(3), d])) ** 2, axis=-1)
    covariance = root @ root.conj().T
    pairwise = analysis.pairwise_error_probability(d, covariance, r[None])[0]
    sampled = np.mean(metrics[:, 1:] < metrics[:, :1], axis=0)
    assert np.all(np.abs(pairwise - sampled) <= 4 * np.sqrt(pairwise / count) + 1 / count)


def test_samples_beyond_the_boundaries_give_each_competitors_chance_of_winning():
    rng, count = np.random.default_rng(5), 200_000
    # The last two are copies of the first, which a union bound would count three times.
    means, normals = rng.uniform(0.5, 4, 8)[[*range(8), 0, 0]], rng.normal(size=(8, 3))[[*range(8), 0, 0]]
    margins = means + rng.normal(size=(count, 3)) @ normals.T
    counted = np.bincount(margins.argmin(axis=1), margins.min(axis=1) < 0, 10) / count
    _, margins, weights = sample_crossings(np.tile(means, (5000, 1)), np.tile(normals, (5000, 1, 1)), 4, rng)
    found = np.sum(weights[..., None] * (margins.argmin(axis=-1)[..., None] == np.arange(10)), axis=1)
    assert np.all(np.abs(found.mean(axis=0) - counted) <= 4 * np.sqrt(found.var(axis=0) / 5000 + counted / count))


def test_layers_with_unequal_batches_have_honest_standard_errors():
    keys = {"cfo": 0.1, "channel": "awgn", "fft_size": 8, "refined": True, "num_neighbors": 2, "rel_se": 0.05}
    results = [analysis.ber("li2022", 15, seed=seed, **keys) for seed in range(8)]
    for layer in ("overall", "common", "private"):
        values, errors = (np.array([getattr(one, name) for one in results]) for name in (layer, f"{layer}_se"))
        # The 0.1% and 99.9% points of χ² with 7 degrees of freedom.
        assert 0.6 < np.sum(((values - values.mean()) / errors) ** 2) < 24.3
    assert results[0].overall == pytest.approx(0.4 * results[0].common + 0.6 * results[0].private)


def test_the_refined_analysis_says_when_its_budget_ends(monkeypatch):
    monkeypatch.setattr(estimator, "_BUDGET", 2**13)
    with pytest.warns(UserWarning, match="stopped with a standard error"):
        result = analysis.ber("li2022", 25, cfo=0.05, channel="awgn", refined=True, num_neighbors=2)
    assert result.common_se > 0.02 * result.common


@pytest.mark.parametrize("seed", range(4))
def test_the_nearest_competitors_are_those_that_listing_finds(seed):
    rng = np.random.default_rng(seed)
    codebook = Codebook(random_codewords(rng, random_graph(rng, 4, 6), 4))
    sent, gain, interferer = rng.integers(4, size=(20, 6)), complex_normal(rng, 20, 4) ** 3, complex_normal(rng, 20, 4)
    everything = np.indices([4] * 6).reshape(6, -1).T
    ours, others = (codebook.codewords[np.arange(6), symbols].sum(axis=1) for symbols in (sent, everything))
    distances = np.linalg.norm(gain[:, None] * (ours[:, None] - others) + interferer[:, None] / 5, axis=2)
    distances[(everything == sent[:, None]).all(axis=2)] = np.inf
    listed = everything[np.argsort(distances)[:, :30]]
    assert np.array_equal(analysis.nearest_competitors(codebook, sent, 30, gain, interferer / 5), listed)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"receiver": "soft-sic"}, "not model receiver = soft-sic"),
        ({"csi": "ls"}, "not model csi = ls"),
        ({"user_gains_db": [0, 1]}, "each of the codebook's 6 users"),
        ({"guard_carriers": [63, 63]}, "Use fewer guard_carriers"),
        ({"pilot_symbols": [0, 1], "num_ofdm_symbols": 2}, "at least 3"),
        ({"channel": "tdl-a", "delay_spread": 3e-6}, "inter-symbol interference"),
        ({"alpha": 1.5}, "alpha must be"),
        ({"power": 1}, "power must be above 0"),
        ({"cfo": [0, 0.1]}, "each of the 6 users"),
        ({"tap_powers": [0, -3]}, "not dB"),
        ({"channel": "cdl-c"}, "not model channel = cdl-c"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ValueError, match=message):
        analysis.ber("li2022", 10, **keys)


def test_too_many_superimposed_codewords_are_refused():
    graph = [[k in pair for pair in combinations(range(6), 2)] for k in range(6)]
    with pytest.raises(ValueError, match=r"4\^15 of them; the limit is 2\^24"):
        analysis.ber(random_codewords(np.random.default_rng(0), graph, 4), 10)


@pytest.mark.long
def test_the_optimal_share_beats_its_neighbours_and_the_fair_one():
    keys = {"codebook": "li2022", "ebno_db": 25, "rel_se": 1}
    best = analysis.ber(power="optimal", **keys)
    for power in ("mmf", 0.6 * best.private_share, 1.6 * best.private_share):
        assert best.overall < analysis.ber(power=power, **keys).overall
