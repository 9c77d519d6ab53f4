import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.spatial.distance import pdist

from sionna_rsscma import Codebook
from tests.oracles import random_codewords, random_graph

LI = Codebook.load("li2022")


@pytest.mark.parametrize(("name", "distance"), [("li2022", 1.139), ("Huawei", 0.561)])
def test_built_ins_have_their_published_distances(name, distance):
    codebook = Codebook.load(name)
    assert codebook.min_distance == pytest.approx(distance, abs=5e-4)
    assert codebook.factor_graph.sum(axis=1).tolist() == [3] * 4


def test_energy_is_normalised_over_all_users_not_each():
    energy = Codebook(7 * LI.codewords).user_energy
    assert energy.mean() == pytest.approx(1)
    assert np.ptp(energy) > 0.4


@given(st.integers(0, 2**32), st.sampled_from([(2, 7), (4, 5), (8, 3), (4, 1)]), st.booleans())
def test_min_distance_equals_that_of_all_pairs(seed, sizes, on_a_lattice):
    rng, (size, num_users) = np.random.default_rng(seed), sizes
    graph = random_graph(rng, 3, num_users) if num_users > 1 else np.ones((3, 1))
    codewords = random_codewords(rng, graph, size)
    with warnings.catch_warnings(action="ignore"):
        codebook = Codebook(np.round(6 * codewords) if on_a_lattice else codewords)
    least = pdist(codebook.superimposed().view(float)).min()
    assert codebook.min_distance == pytest.approx(least, abs=1e-8)
    assert bool(codebook.downlink_caution) == (least < 3e-4)


def test_coinciding_sums_warn():
    with pytest.warns(UserWarning, match="error floor"):
        Codebook([[[1], [-1]], [[1], [-1]]])


def test_rounding_error_is_no_edge():
    assert np.array_equal(Codebook(LI.codewords + 1e-12).factor_graph, LI.factor_graph)


def test_it_is_immutable_and_copies_its_input():
    array = LI.codewords.copy()
    codebook = Codebook(array)
    array[:] = 0
    assert codebook == LI
    with pytest.raises(ValueError, match="read-only"):
        codebook.codewords[0] = 0
    with pytest.raises(AttributeError, match="immutable"):
        codebook.size = 8


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((4, 4)), r"shape \[num_users, size, num_resources\]"),
        (LI.codewords[:, :3], "power of two"),
        (LI.codewords * np.array([1, 1, np.nan, 1, 1, 1])[:, None, None], "user 2 is NaN"),
        (LI.codewords * np.array([1, 0, 1, 1, 1, 1])[:, None, None], "User 1 has no energy"),
        (np.ones((65, 2, 1)), "65 users share one resource"),
    ],
)
def test_bad_arrays_are_refused(array, message):
    with pytest.raises(ValueError, match=message):
        Codebook(array)


def test_the_plot_has_each_resources_sums():
    panels = LI.plot().axes
    assert [len(panel.lines[0].get_xdata()) for panel in panels] == [64] * 4


@pytest.mark.parametrize("layout", ["JKM", "MKJ"])
def test_an_array_in_another_order_is_read_as_its_zeros_say(layout):
    array = LI.codewords.transpose(["JMK".index(axis) for axis in layout])
    with pytest.warns(UserWarning, match=rf"axes are {layout} \(J=6, M=4, K=4\)"):
        assert Codebook(array) == LI
    with warnings.catch_warnings(action="error"):
        assert Codebook(array, layout=layout) == Codebook(LI.codewords) == LI


@pytest.mark.parametrize(("num_users", "num_resources", "user_degree"), [(4, 6, 3), (5, 10, 4)])
def test_few_users_are_not_read_as_an_overloaded_codebook(num_users, num_resources, user_degree):
    book = Codebook.generate(num_users=num_users, num_resources=num_resources, user_degree=user_degree)
    np.save("a.npy", book.codewords)
    savemat("a.mat", {"CB": book.codewords.T})
    for read, source, layout in (
        (Codebook, book.codewords, "JMK"),
        (Codebook.load, "a.npy", "JMK"),
        (Codebook.load, "a.mat", "KMJ"),
    ):
        with pytest.raises(ValueError, match=r"axes .*are ambiguous.*layout="):
            read(source)
        assert read(source, layout=layout) == book


def test_an_array_that_may_be_transposed_is_named():
    dense = random_codewords(np.random.default_rng(0), np.ones((3, 2)), 4)
    with pytest.warns(UserWarning, match=r"read as JMK \(J=2, M=4, K=3\), but may be KMJ"):
        assert Codebook(dense).num_users == 2
