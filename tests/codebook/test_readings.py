"""A file gives the right codebook, or a message that leads to it."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.io import savemat

from sionna_rsscma import Codebook
from tests.oracles import random_codewords

GRAPH = Codebook.load("li2022").factor_graph
MOTHER = np.array([[-3, -1j, 1j, 3], [-1, 3j, -3j, 1]])


def written(path, array):
    np.save(path, array) if Path(path).suffix == ".npy" else savemat(path, {"CB": array})
    return path


def load(path, **keys):
    return Codebook.load(path, direction="uplink", **keys)


def in_order(codewords, layout):
    return codewords.transpose(["JMK".index(axis) for axis in layout])


def offered(error):
    return re.findall(r"'([^']+)'", str(error).partition("Choose one")[2])


@example(0, 1, 4, 2, ("a.mat", "KMJ"))
@example(0, 4, 4, 4, ("a.npy", "JKM"))
@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 2, 4, 6]),
    st.sampled_from([2, 4, 8]),
    st.sampled_from([1, 2, 4, 6]),
    st.sampled_from([("a.npy", "JMK"), ("a.npy", "JKM"), ("a.mat", "KMJ"), ("a.mat", "MKJ")]),
)
def test_any_size_gives_the_codebook_or_names_the_key(seed, num_users, size, num_resources, form):
    rng, (name, layout) = np.random.default_rng(seed), form
    graph = rng.random((num_resources, num_users)) < 0.3
    edges = np.arange(max(graph.shape))
    graph[edges % num_resources, edges % num_users] = True
    expected = Codebook(random_codewords(rng, graph, size), layout="JMK", direction="uplink")
    with tempfile.TemporaryDirectory() as folder:
        array = in_order(expected.codewords, layout)
        # MATLAB drops a last axis of length 1.
        path = written(Path(folder, name), array[..., 0] if name == "a.mat" and num_users == 1 else array)
        try:
            assert load(path) == expected
        except ValueError as error:
            assert "codebook_layout" in str(error)
            assert layout in offered(error) or not offered(error)
        assert load(path, layout=layout) == expected


@pytest.mark.parametrize(
    ("degree", "name", "layout"),
    [(3, "a.npy", "JKM"), (3, "a.npy", "MKJ"), (3, "a.mat", "MKJ"), (3, "a.mat", "JKM"), (2, "a.mat", "JMK")],
)
def test_four_users_on_six_resources_are_not_read_as_six_on_four(degree, name, layout):
    graph = GRAPH.T if degree == 3 else np.eye(6)[[0, 1, 2, 3]].T + np.eye(6)[[1, 4, 5, 2]].T
    codewords = random_codewords(np.random.default_rng(0), graph, 4)
    with pytest.raises(ValueError, match=r"J=6, M=4, K=4.*J=4, M=4, K=6.*codebook_layout") as caught:
        load(written(name, in_order(codewords, layout)))
    assert load(name, layout=offered(caught.value)[1]) == Codebook(codewords, layout="JMK")


@pytest.mark.parametrize("is_interleaved", [True, False])
def test_binary_codewords_with_their_parts_side_by_side(is_interleaved):
    codewords = random_codewords(np.random.default_rng(0), GRAPH, 1) * np.array([[1], [-1]])
    rows = np.ascontiguousarray(codewords.swapaxes(1, 2).reshape(24, 2))
    parts = rows.view(float) if is_interleaved else np.hstack([rows.real, rows.imag])
    for read, source in ((load, written("a.mat", parts)), (Codebook, parts)):
        with pytest.raises(ValueError, match=r"ambiguous.*M=4.*M=2") as caught:
            read(source)
        assert read(source, layout=offered(caught.value)[1]) == Codebook(codewords)


@pytest.mark.parametrize("keys", [{}, {"variable": "CB"}, {"layout": "KJM"}])
def test_a_transmitted_signal_is_no_codebook(keys):
    rng = np.random.default_rng(0)
    sent = random_codewords(rng, GRAPH, 4)[:, rng.integers(4, size=64)]
    with pytest.raises(ValueError, match=r"only 4 different ones among 64.*signal"):
        load(written("a.mat", in_order(sent, "KJM")), **keys)


@pytest.mark.parametrize("shape", [(1, 8, 1), (1, 8), (8, 1), (8,)])
@pytest.mark.parametrize("name", ["a.npy", "a.mat"])
def test_one_user_on_one_resource(name, shape):
    points = np.exp(2j * np.pi * np.arange(8) / 8)
    for layout in (None, "JMK"):
        np.testing.assert_allclose(
            load(written(name, points.reshape(shape)), layout=layout).codewords, points[None, :, None]
        )


def test_a_vector_in_a_workspace_is_no_codebook_unless_it_is_named():
    savemat("a.mat", {"h": [1, 1j, -1, -1j], "snr": np.arange(4.0)})
    with pytest.raises(ValueError, match="variable="):
        load("a.mat")
    assert load("a.mat", variable="h").size == 4


def test_a_file_with_a_mother_constellation_is_named_as_that():
    savemat("a.mat", {"C": MOTHER, "F": GRAPH})
    np.savez("a.npz", C=MOTHER.T, F=GRAPH > 0)
    Path("a.m").write_text("C = [-3 -1 1 3; -1 3 -3 1];\nF = [1 1 0; 1 0 1; 0 1 1];")
    for name in ("a.mat", "a.npz", "a.m"):
        with pytest.raises(ValueError, match=r"mother constellation C .* graph F .*from_mother\(C, F"):
            load(name)


def test_a_codebook_from_a_mother_constellation():
    phases = np.random.default_rng(0).uniform(0, 6, GRAPH.shape)
    expected = np.zeros((6, 4, 4), complex)
    for user in range(6):
        for dimension, resource in enumerate(np.flatnonzero(GRAPH[:, user])):
            expected[user, :, resource] = MOTHER[dimension] * np.exp(1j * phases[resource, user])
    for mother in (MOTHER, MOTHER.T):
        assert Codebook.from_mother(mother, GRAPH, phases) == Codebook(expected)
    square = Codebook.from_mother([[1, -1], [2j, -2j]], GRAPH, layout="NM", direction="uplink")
    np.testing.assert_allclose(square.codewords[0, 0] * 5**0.5, [0, 1, 0, 2j])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, -1], [2j, -2j]], GRAPH), "ambiguous.*'MN'.*'NM'"),
        ((MOTHER, GRAPH.T), "a row for each resource"),
        ((MOTHER, 1j * GRAPH), "zeros and ones"),
        ((MOTHER, GRAPH, 1j * GRAPH), "real angles"),
        ((MOTHER, GRAPH, 60 * GRAPH), "radians"),
    ],
)
def test_a_mother_constellation_that_does_not_fit(arguments, message):
    with pytest.raises(ValueError, match=message):
        Codebook.from_mother(*arguments)
