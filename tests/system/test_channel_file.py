"""Channel files, however they were saved, and the faults that they may have."""

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from sionna_rsscma.system.channel import file
from sionna_rsscma.system.channel.file import arrange_paths, read_channel_file
from sionna_rsscma.system.channel.profile import Draws, measure
from tests.oracles import complex_normal

RNG = np.random.default_rng(0)
A = complex_normal(RNG, 40, 5)
TAU = RNG.random((40, 5)) * 1e-6


def read(**arrays):
    np.savez("a.npz", **arrays)
    return read_channel_file("a.npz")


def test_the_digest_follows_the_numbers_and_not_the_way_of_saving():
    a, tau = A.astype("complex64"), TAU.astype("float32")
    digest = read(a=a, tau=tau).summary.digest
    assert read(a=a.reshape(40, 1, 1, 1, 1, 5, 1), tau=tau[:, None, None], note="x").summary.digest == digest
    assert read(a=np.asfortranarray(a.astype(">c16")), tau=tau.astype(float)).summary.digest == digest
    scipy.io.savemat("A.MAT", {"a": a.reshape(40, 1, 1, 1, 1, 5), "tau": tau[:, None, None]}, appendmat=False)
    with h5py.File("b.mat", "w") as stored:
        stored["a"] = np.ascontiguousarray(a.T).view([("real", "f4"), ("imag", "f4")])
        stored["tau"] = tau.T
    assert read_channel_file("A.MAT").summary.digest == read_channel_file("b.mat").summary.digest == digest
    assert read(a=a, tau=tau * 2).summary.digest != digest


@given(st.permutations([2, 3, 4, 6]), st.lists(st.booleans(), min_size=3, max_size=3), st.booleans(), st.booleans())
def test_any_axis_of_length_1_may_be_missing(lengths, is_there, in_uplink, squeezed):
    users, antennas, steps = (length if there else 1 for length, there in zip(lengths, is_there, strict=False))
    rng, paths = np.random.default_rng(1), lengths[3]
    gains, delays = complex_normal(rng, 9, users, antennas, paths, steps), rng.random((9, users, 1, paths))
    a, tau = gains[:, :, :, None, None], delays
    if in_uplink:
        a, tau = a.swapaxes(1, 3), tau.swapaxes(1, 2)
    found = arrange_paths(a.squeeze(), tau.squeeze()) if squeezed else arrange_paths(a, tau)
    np.testing.assert_array_equal(found[0], gains[:, :, :, None])
    np.testing.assert_array_equal(found[1], delays[:, :, :, None])


@pytest.mark.parametrize("shape", [(5,), (1, 5), (5, 1)])
def test_one_list_of_delays_serves_all_draws(shape):
    np.testing.assert_array_equal(read(a=A, tau=TAU[0].reshape(shape)).delays.ravel(), TAU[0])


def test_sionna_rts_paths_are_read_with_a_draw_for_each_receiver():
    a, tau = A.reshape(40, 1, 1, 1, 5, 1).repeat(2, axis=1), TAU[:, None].copy()
    a[3:, ..., 4, :], tau[3:, :, 4] = 0, -1
    a[7], tau[7] = 0, -1
    content = read(a=a, tau=tau)
    assert (content.gains.shape, content.delays.min()) == ((40, 1, 2, 1, 5, 1), 0)
    assert "1 of the 40 links" in content.summary.silence_warning()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": A, "tau": TAU * 1e9}, "Multiply nanoseconds by 1e-9"),
        ({"a": A, "tau": TAU * 1e6}, "must be in seconds"),
        ({"a": A, "tau": -TAU}, "negative delay"),
        ({"a": A, "tau": TAU.T}, "do not fit together"),
        ({"a": A, "tau": TAU + 0j}, "real numbers"),
        ({"a": np.tile(A, (9, 1)).T, "tau": np.tile(TAU, (9, 1)).T}, "probably swapped"),
        ({"h": np.tile(A, (9, 1)).T}, "probably swapped"),
        ({"h": np.ones((4, 2, 2, 2))}, r"\[draws, taps\]"),
        ({"a": np.ones((40, 5, 5)), "tau": TAU}, "ambiguous"),
        ({"a": np.ones((40, 6, 5)), "tau": TAU[0]}, "6 users.* or .*6 antennas"),
        ({"a": A, "tau": 0 * TAU}, "one delay for all"),
        (
            {"a": np.where(np.arange(40)[:, None] == 7, np.nan, A), "tau": TAU},
            r"NaN or an infinity at the index \[7, 0",
        ),
        ({"h": 0 * A}, "all its gains are zero"),
        ({"h": np.zeros((0, 4))}, "not empty"),
        ({"a": A, "delays": TAU}, "but it holds a, delays"),
        ({"a": A, "tau": TAU, "h": A}, "either"),
        ({"a": np.array([[1], [1, 2]], object), "tau": TAU}, "different numbers of paths"),
    ],
)
def test_a_fault_is_named(arrays, message):
    with pytest.raises(ValueError, match=f"Cannot read channels from a.npz: .*{message}"):
        read(**arrays)


def test_a_file_is_refused_by_its_unpacked_size_and_by_its_kind(monkeypatch, tmp_path):
    monkeypatch.setattr(file, "MAX_BYTES", 2**20)
    np.savez_compressed("a.npz", h=np.ones((2**17, 2)))
    with pytest.raises(ValueError, match=r"more than 1 MiB\. Save fewer draws"):
        read_channel_file("a.npz")
    (tmp_path / "b.npz").write_bytes((tmp_path / "a.npz").read_bytes()[:200])
    with pytest.raises(ValueError, match="truncated"):
        read_channel_file("b.npz")
    with pytest.raises(ValueError, match=r"\.npz or \.mat"):
        read_channel_file("a.csv")
    with pytest.raises(FileNotFoundError, match="no channel file"):
        read_channel_file("c.npz")


@given(st.integers(0, 1000), st.floats(-150, 30))
def test_each_link_counts_the_same_in_a_profile_with_path_loss_and_fading_alone_is_none(seed, level_db):
    rng = np.random.default_rng(seed)
    fading = complex_normal(rng, 400, 1, 1, 1, 1, 2, 1) * np.sqrt([[0.9], [0.1]]) * 10 ** (level_db / 20)

    def late_power(gains):
        return measure([Draws(gains, np.array([0.0, 1.0]), 1.0)], 1.0, 1, 1.0).powers[1]

    assert late_power(fading) == pytest.approx(np.sum(abs(fading[..., 1, :]) ** 2) / np.sum(abs(fading) ** 2))
    # Half of the links have only the late path, and are 60 dB weaker.
    lossy = np.concatenate([fading * [[1], [0]], fading * [[0], [1e-3]]])
    assert late_power(lossy) == pytest.approx(0.5)
