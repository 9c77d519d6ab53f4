"""The codebook families, and the figures of merit."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from sionna.phy.mapping import qam

from sionna_rsscma import Codebook
from sionna_rsscma.codebook import distance
from sionna_rsscma.codebook.codewords import bit_labels, qam_points
from sionna_rsscma.codebook.generator import even_graph, mother_constellation
from tests.oracles import random_codewords, random_graph
from tests.support import python

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("bits", [2, 4, 8])
def test_ofdma_is_sionnas_qam_on_each_users_own_resource(bits):
    codebook = Codebook.generate("ofdma", num_users=3, codebook_size=2**bits)
    np.testing.assert_allclose(codebook.codewords, np.eye(3)[:, None] * qam(bits)[:, None], atol=1e-6)
    assert codebook.min_distance == pytest.approx(np.sqrt(6 / (2**bits - 1)))
    side = 2 ** (bits / 2)
    assert codebook.papr_db == pytest.approx(10 * np.log10(3 * (side - 1) / (side + 1)), abs=1e-9)


def test_nomas_default_powers_make_a_square_qam_and_given_ones_replace_them():
    sums = Codebook.generate("noma", num_users=3).superimposed().ravel() / np.sqrt(3)
    np.testing.assert_allclose(np.sort_complex(sums.round(9)), np.sort_complex(qam_points(64).round(9)))
    np.testing.assert_allclose(Codebook.generate("noma", user_powers_db=[3, 13]).user_energy, [2 / 11, 20 / 11])


@pytest.mark.parametrize(("size", "num_users"), [(2, 2), (2, 3), (2, 6), (4, 2), (8, 2), (8, 3), (16, 2), (32, 2)])
def test_nomas_sums_lie_on_one_regular_grid(size, num_users):
    sums = Codebook.generate("noma", num_users=num_users, codebook_size=size).superimposed().ravel()
    steps = np.diff(np.unique(sums.real.round(12)))
    np.testing.assert_allclose(steps, steps[0])
    # No two sums are nearer than one step, and the shorter axis of a rectangle has its levels on the same grid.
    assert pdist(np.c_[sums.real, sums.imag]).min() == pytest.approx(steps[0])
    levels = (sums.imag - sums.imag.min()) / steps[0]
    np.testing.assert_allclose(levels, levels.round(), atol=1e-6)


def test_noma_with_bpsk_has_steps_of_6_db():
    energies = Codebook.generate("noma", num_users=3, codebook_size=2).user_energy
    np.testing.assert_allclose(energies / energies[0], [1, 1 / 4, 1 / 16])


def test_sdma_has_a_floor_in_a_downlink_only():
    assert Codebook.generate("sdma", num_users=3, direction="uplink").user_energy == pytest.approx([1] * 3)
    with pytest.warns(UserWarning, match="family sdma coincide"):
        Codebook.load("sdma")


def test_powers_scale_any_codebook_on_top_of_its_own():
    plain, powers = Codebook.load("li2022"), np.arange(6)
    ratios = Codebook.of("li2022", user_powers_db=powers).user_energy / plain.user_energy
    np.testing.assert_allclose(10 * np.log10(ratios / ratios[0]), powers, atol=1e-9)
    assert plain.with_user_powers([7] * 6) == plain


@pytest.mark.parametrize(
    ("codebook", "keys", "message"),
    [
        ("ofdma", {"user_degree": 2}, "user_degree.*num_users and codebook_size"),
        ("noma", {"num_resources": 4}, "num_resources"),
        ("li2022", {"num_users": 8}, "num_users.*families"),
        ("ofdma", {"codebook_size": 12}, "codebook_size.*power of two"),
        ("ofdma", {"codebook_size": 512}, "from 2 to 256"),
        ("ofdma", {"num_users": 0}, "num_users.*1 to 64"),
        ("noma", {"num_users": 64, "codebook_size": 256}, "80.*num_users"),
        ("generated", {"user_degree": 5}, "user_degree.*num_resources = 4"),
        ("generated", {"num_users": 2, "num_resources": 5}, "5 resources"),
        ("noma", {"user_powers_db": [0, 1, 2]}, "2 users; got 3"),
        ("huawei", {"user_powers_db": 3}, "6 users; got 1"),
        ("noma", {"user_powers_db": [0, np.nan]}, "user_powers_db.*finite"),
        ("noma", {"user_powers_db": [0, -90]}, "user_gains_db"),
    ],
)
def test_bad_keys_are_refused(codebook, keys, message):
    with pytest.raises(ValueError, match=message):
        Codebook.of(codebook, **keys)


@settings(max_examples=6)
@given(st.integers(1, 14), st.integers(1, 9), st.integers(1, 4))
def test_any_graph_is_as_even_as_it_can_be(num_users, num_resources, degree):
    degree = min(degree, num_resources)
    resources = even_graph(num_users, num_resources, degree)
    assert resources.shape == (num_users, degree)
    assert (np.diff(resources) > 0).all()
    assert np.ptp(np.bincount(resources.ravel(), minlength=num_resources)) <= 1


@pytest.mark.parametrize(
    ("num_users", "num_resources", "degree"), [(10, 5, 2), (7, 7, 3), (12, 9, 3), (9, 6, 2), (12, 8, 2)]
)
def test_a_graph_has_no_short_cycle_where_none_is_needed(num_users, num_resources, degree):
    users = even_graph(num_users, num_resources, degree).tolist()
    pairs = [pair for user in users for pair in combinations(user, 2)]
    assert len(set(pairs)) == len(pairs)
    # A cubic graph on 6 or 8 vertices can also do without triangles, which are the cycles of length 6.
    if degree == 2 and num_resources > 5:
        assert not any(set(combinations(three, 2)) <= set(pairs) for three in combinations(range(num_resources), 3))


@pytest.mark.parametrize(("size", "gain"), [(4, 1), (8, 1), (16, 2), (64, 2)])
def test_the_mother_constellation_beats_repeated_qam_and_is_antipodal(size, gain):
    def product_distances(points):
        return np.prod([pdist(dimension[:, None].copy().view(float)) for dimension in points.T], axis=0)

    mother = mother_constellation(size, 2)
    ours, repeated = map(product_distances, (mother, np.tile(qam_points(size)[:, None], 2)))
    assert ours.min() >= 0.999 * gain * repeated.min()
    wrong_bits = pdist(bit_labels(size), "cityblock")
    assert wrong_bits @ ours**-2 <= 1.001 * wrong_bits @ repeated**-2
    np.testing.assert_allclose(mother, -mother[::-1])


def test_a_generated_codebook_is_the_same_in_another_process_and_on_another_machine():
    codebook = Codebook.generate(num_users=7, num_resources=5)
    assert (codebook.diversity, sorted(codebook.factor_graph.sum(axis=1))) == (2, [2, 3, 3, 3, 3])
    np.testing.assert_allclose(codebook.user_energy, 1, atol=1e-4)
    # These settings make NumPy and OpenBLAS round as they do on an older processor.
    older = (
        "import os; os.environ.update(OPENBLAS_CORETYPE='Nehalem', NPY_DISABLE_CPU_FEATURES='AVX2 FMA3 X86_V3 X86_V4')"
    )
    code = "import sionna_rsscma as rs; print(rs.Codebook.generate(num_users=7, num_resources=5).fingerprint)"
    assert python(f"{older}\n{code}").strip() == codebook.fingerprint


@given(st.integers(0, 2**32), st.sampled_from([(2, 6), (4, 4), (8, 3)]))
def test_the_figures_of_merit_are_those_of_their_definitions(seed, sizes):
    rng, (size, num_users) = np.random.default_rng(seed), sizes
    codewords = random_codewords(rng, random_graph(rng, 3, num_users), size)
    codewords[0, 1, codewords[0, 0].nonzero()[0][1:]] = codewords[0, 0, codewords[0, 0].nonzero()[0][1:]]
    codebook = Codebook(codewords, layout="JMK")
    steps = [np.abs(a - b)[a != b] for user in codebook.codewords for a, b in combinations(user, 2)]
    assert codebook.diversity == min(map(len, steps)) == 1
    assert codebook.min_product_distance == pytest.approx(min(map(np.prod, steps)))
    entries = [np.abs(user[user != 0]) ** 2 for user in codebook.codewords]
    assert codebook.papr_db == pytest.approx(max(10 * np.log10(user.max() / user.mean()) for user in entries))
    power = np.abs(codebook.superimposed()) ** 2
    assert codebook.superimposed_papr_db == pytest.approx(10 * np.log10(power.max() / power.mean()))


@pytest.mark.parametrize("seed", range(5))
def test_a_distance_out_of_reach_is_an_upper_bound_and_is_called_that(seed, monkeypatch):
    codewords = random_codewords(np.random.default_rng(seed), Codebook.load("li2022").factor_graph, 4)
    truth = pdist(Codebook(codewords).superimposed().view(float)).min()
    for name in ("_QUICK_BUDGET", "_FULL_BUDGET"):
        monkeypatch.setattr(distance, name, 500)
    assert Codebook(codewords).distance == (pytest.approx(truth), True)
    monkeypatch.setattr(distance, "_MAX_HALF_SUMS", 10)
    with pytest.warns(UserWarning, match="is an upper bound"):
        assert truth - 1e-9 <= Codebook(codewords).min_distance < 4 * truth


def test_the_picture_tells_twelve_users_apart():
    figure = Codebook.generate("ofdma", num_users=12).plot()
    users = figure.legends[0].get_lines()[:-1]
    assert len({line.get_color() for line in users}) == len({line.get_marker() for line in users}) == 12
    plt.close(figure)
