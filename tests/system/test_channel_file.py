"""Channel files, however they were saved, and the faults that they may have."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from sionna_rsscma.system.channel import file
from sionna_rsscma.system.channel.file import read_channel_file
from sionna_rsscma.system.channel.layouts import check_layout
from sionna_rsscma.system.channel.profile import Draws, measure
from tests.oracles import complex_normal

RNG = np.random.default_rng(0)
A = complex_normal(RNG, 40, 5)
TAU = RNG.random((40, 5)) * 1e-6


def read(layout=None, variable=None, **arrays):
    np.savez("a.npz", **arrays)
    return read_channel_file("a.npz", layout, variable)


def read_mat(layout=None, variable=None, **arrays):
    scipy.io.savemat("a.mat", arrays)
    return read_channel_file("a.mat", layout, variable)


def cells(arrays):
    cell = np.empty(len(arrays), object)
    for index, array in enumerate(arrays):
        cell[index] = array
    return cell


def as_matlab(array):
    """MATLAB has no axes of length 1 at the end, and no fewer than two axes."""
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return np.atleast_2d(array)


def assert_holds(content, gains, delays=None):
    np.testing.assert_allclose(content.gains, gains, atol=1e-6, strict=False)
    assert content.gains.shape == gains.shape
    if delays is not None:
        np.testing.assert_allclose(np.broadcast_to(content.delays, delays.shape), delays, rtol=1e-6)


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


# How each program saves gains [draws, users, rx, tx, paths, steps] and their delays, and the axes that it lacks.
ROLES = ("draws", "users", "rx_antennas", "tx_antennas", "paths", "steps")
SAVED_BY = {
    "sionna downlink": ("sionna", "", lambda g, d: {"a": g[:, :, :, None], "tau": d[:, :, :1, 0]}),
    "sionna uplink": (
        "sionna",
        "",
        lambda g, d: {"a": g[:, :, :, None].swapaxes(1, 3), "tau": d[:, :, :1, 0].swapaxes(1, 2)},
    ),
    "cir()": ("sionna-rt", "", lambda g, d: {"a": g.swapaxes(1, 2), "tau": d[:, :, 0, 0]}),
    "cir() in parts": (
        "sionna-rt",
        "",
        lambda g, d: {"a": np.array([g.real, g.imag]).swapaxes(2, 3), "tau": d[:, :, 0, 0]},
    ),
    "cir() of a real array": ("sionna-rt", "", lambda g, d: {"a": g.swapaxes(1, 2), "tau": d.swapaxes(1, 2)}),
    "deepmimo": ("deepmimo", "us", lambda g, d: {"a": g[:, 0, ..., 0], "tau": d[:, 0, 0, 0]}),
    "deepmimo in time": ("deepmimo", "u", lambda g, d: {"channel": g[:, 0], "delay": d[:, 0, 0, 0]}),
    "quadriga": (
        "quadriga",
        "us",
        lambda g, d: {"coeff": np.moveaxis(g[:, 0, ..., 0], 0, -1), "delay": np.moveaxis(d[:, 0], 0, -1)},
    ),
    "quadriga, shared delays": (
        "quadriga",
        "us",
        lambda g, d: {"coeff": np.moveaxis(g[:, 0, ..., 0], 0, -1), "delay": d[:, 0, 0, 0].T},
    ),
}


@settings(max_examples=400)
@given(st.sampled_from(list(SAVED_BY)), st.lists(st.sampled_from([1, 1, 2, 3]), min_size=6, max_size=6), st.booleans())
def test_a_programs_file_of_any_sizes_is_read_right_or_is_called_ambiguous(program, sizes, by_matlab):
    layout, lacks, save = SAVED_BY[program]
    draws, users, rx, tx, paths, steps = (1 if axis in lacks else n for axis, n in zip("durtps", sizes, strict=True))
    # With one path, the shapes of `a` and `tau` are those of other files, which have several.
    rng, paths = np.random.default_rng(1), paths + 1
    gains = complex_normal(rng, draws, users, rx, tx, paths, steps)
    delays = np.broadcast_to(1e-6 * rng.random((draws, users, 1, 1, paths)), gains.shape[:-1])
    arrays = {name: as_matlab(one) if by_matlab else one for name, one in save(gains, delays).items()}
    assert_holds(read(layout, **arrays), gains, delays)
    try:
        assert_holds(read(**arrays), gains, delays)
    except ValueError as error:
        right = ",".join(role for role, n in zip(ROLES, gains.shape, strict=True) if n > 1)
        [offered] = [one for one in offered_by(error) if set(one.split(",")) - {"parts"} == set(right.split(","))]
        assert_holds(read(offered, **arrays), gains, delays)


def offered_by(error):
    assert "ambiguous" in str(error)
    assert "channel_layout" in str(error)
    return re.findall(r'"([a-z_,]+)"', str(error))


@given(st.permutations(range(6)), st.lists(st.integers(1, 3), min_size=6, max_size=6), st.booleans())
def test_axes_by_name_may_have_any_order_and_any_lengths(order, sizes, squeezed):
    gains = complex_normal(np.random.default_rng(1), *sizes)
    names = np.array(["draws", "users", "rx_antennas", "tx_antennas", "taps", "steps"])[order]
    h = gains.transpose(order)
    if squeezed and h.size > 1:
        names, h = names[np.array(h.shape) > 1], h.squeeze()
    assert_holds(read(",".join(names), h=h), gains)


@pytest.mark.parametrize(
    ("arrays", "layouts"),
    [
        ({"h": A[:8, :1]}, ["draws", "taps"]),
        ({"h": (A.ravel() * 0.9 ** np.arange(200))[:, None]}, ["draws", "taps"]),
        ({"a": A[:, :1], "tau": TAU[:, :1]}, ["paths", "draws"]),
        ({"h": np.tile(A, (9, 1)).T}, ["draws,taps", "taps,draws"]),
        ({"a": np.tile(A, (9, 1)).T, "tau": np.tile(TAU, (9, 1)).T}, ["draws,paths", "paths,draws"]),
        ({"a": A, "tau": np.tile(TAU[:, :1], 5)}, ["draws,paths", "paths,draws"]),
        ({"h": A.real[:, :2]}, ["draws,taps", "taps,parts"]),
        ({"H": np.fft.fft(A * 0.5 ** np.arange(5), 32)}, ["draws,taps", "draws,subcarriers"]),
        ({"a": np.stack([A] * 3, 1), "tau": TAU}, ["draws,rx_antennas,paths", "draws,tx_antennas,paths"]),
    ],
)
def test_two_readings_are_both_named_and_each_can_be_chosen(arrays, layouts):
    with pytest.raises(ValueError, match="ambiguous") as error:
        read(**arrays)
    assert offered_by(error.value) == layouts
    assert [read(layout, **arrays).summary.read_layout for layout in layouts] == layouts


def test_a_column_is_one_response_if_its_delays_rise_and_draws_if_it_is_long_and_even():
    tau = np.sort(TAU[:, :1], axis=0)
    assert_holds(read_mat(a=A[:, :1], tau=tau), A[:, 0].reshape(1, 1, 1, 1, -1, 1), tau.reshape(1, 1, 1, 1, -1))
    assert_holds(read_mat(h=A.reshape(-1, 1)), A.reshape(-1, 1, 1, 1, 1, 1))


def test_sionna_rts_taps_and_responses_have_the_steps_before_them():
    h = complex_normal(RNG, 9, 2, 1, 3, 4, 5)
    taps = h.transpose(0, 2, 1, 3, 5, 4)
    assert_holds(read(h=h), taps)
    assert_holds(read(h=np.array([h.real, h.imag]), layout="parts,draws,antennas,tx_antennas,steps,taps"), taps)
    content = read(h_freq=np.fft.fftshift(np.fft.fft(h), axes=-1))
    assert_holds(content, taps)
    assert content.summary.is_response
    assert content.summary.digest != read(h=content.gains.transpose(0, 2, 1, 3, 5, 4)).summary.digest


def test_deepmimo_marks_absent_paths_with_nan_and_gives_responses_by_default():
    a, tau = complex_normal(RNG, 40, 1, 8, 5), TAU.copy()
    a[::2, ..., 3:], tau[::2, 3:] = 0, np.nan
    expected = a[:, None, ..., None], np.nan_to_num(tau)[:, None, None, None]
    assert_holds(read(a=a, tau=tau), *expected)
    assert_holds(read(a=np.where(a == 0, np.nan, a), tau=tau), *expected)
    assert read(channel=a).summary.read_layout == "draws,tx_antennas,subcarriers"
    assert read("deepmimo", H=a).summary.is_response


def test_quadrigas_channels_and_snapshots_are_draws_in_each_of_its_files():
    coeff, delay = complex_normal(RNG, 2, 3, 5, 12), 1e-6 * RNG.random((2, 3, 5, 12))
    coeff[:, :, 4, 11], delay[:, :, 4, 11] = 0, 0
    expected = np.moveaxis(coeff, 3, 0)[:, None, ..., None], np.moveaxis(delay, 3, 0)[:, None]
    halves = [{"coeff": coeff[..., part], "delay": delay[..., part]} for part in (slice(6), slice(6, 12))]
    assert_holds(read_mat(c={"coeff": coeff, "delay": delay, "name": "Tx1_Rx1"}), *expected)
    assert_holds(read_mat(c=cells(halves)), *expected)
    saved = {f"channel_0000{n}_{name.title()}s": one[name] for n, one in enumerate(halves, 1) for name in one}
    assert_holds(read_mat(Order=np.arange(9), **saved), *expected)
    with h5py.File("a.h5", "w") as stored:
        for n in range(12):
            arrays = {"coeff_re": coeff.real, "coeff_im": coeff.imag, "delay": delay}
            for name, array in arrays.items():
                stored[f"channel_1/Snap_{n}/{name}"] = array[:, :, : 4 if n == 11 else 5, n].T
    assert_holds(read_channel_file("a.h5"), *expected)


def test_other_names_and_containers_give_the_same_channel():
    taps, paths = read(h=A).summary.digest, read(a=A, tau=TAU).summary.digest
    np.save("a.npy", A)
    with h5py.File("a.h5", "w") as stored:
        stored["h"] = A
    others = [read_channel_file("a.npy"), read_channel_file("a.h5"), read_mat(h_est=A, fs=1e6, t=np.arange(9.0))]
    others += [read(H_real=A.real, H_imag=A.imag), read_mat(None, "g", s={"g": A}, y=A + 1), read(h=A, H=A + 1)]
    others += [read_mat(h=cells(list(A[:, :, None]))), read("draws,taps", h=A, tau=TAU)]
    assert {one.summary.digest for one in others} == {taps}
    others = [read(h=A, tau=TAU), read(None, "g, d", g=A, d=TAU), read_mat(a=cells(list(A)), tau=cells(list(TAU)))]
    assert {one.summary.digest for one in others} == {paths}
    ragged = read_mat(h=cells([A[0, :2], A[1], A[2, :1]]))
    assert_holds(ragged, (A[:3] * (np.arange(5) < [[2], [5], [1]])).reshape(3, 1, 1, 1, 5, 1))


def test_a_layout_may_be_typed_in_any_way_and_a_wrong_one_is_named():
    assert check_layout(" Draws, TX antennas ,paths") == "draws,tx_antennas,paths"
    assert check_layout("Sionna_RT") == "sionna-rt"
    for layout, message in (("draw,paths", "Did you mean 'draws'"), ("taps,paths", "only one of"), ("", "must be")):
        with pytest.raises(ValueError, match=message):
            check_layout(layout)


def test_what_is_no_array_is_named():
    with h5py.File("a.mat", "w") as stored:
        stored["h"] = np.array([0, 5], "u8")
        stored["h"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_empty=np.uint8(1))
    Path("b.mat").write_text("# Created by Octave 8.4.0\n# name: h\n# type: matrix\n# rows: 1\n# columns: 2\n 1 2\n")
    Path("c.npz").write_text("version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n")
    for name, message in (("a.mat", "not empty"), ("b.mat", "Octave's text format"), ("c.npz", "Git LFS pointer")):
        with pytest.raises(ValueError, match=message):
            read_channel_file(name)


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
        ({"a": A, "tau": TAU.T}, "do not fit any known layout"),
        ({"a": A, "tau": TAU + 0j}, "real numbers"),
        ({"h": np.ones((4, 3, 3, 3))}, "draws,rx_antennas,tx_antennas,taps.*draws,rx_antennas,tx_antennas,subcarriers"),
        ({"a": A, "tau": np.where(TAU < 1e-7, np.nan, TAU)}, "its delay is NaN"),
        ({"a": A, "t": TAU}, "need one array of delays"),
        ({"g": A, "y": A}, "may be g or y. Choose with channel_variable"),
        ({"g": A, "variable": "G2"}, "one of its arrays, g; got 'G2'"),
        ({"h": A, "layout": "taps"}, "do not fit the layout taps"),
        ({"a": np.ones((40, 5, 5)), "tau": TAU}, "ambiguous"),
        ({"a": np.ones((40, 6, 5)), "tau": TAU[0]}, "draws,users,paths.* or .*draws,rx_antennas,paths"),
        (
            {"a": np.where(np.arange(40)[:, None] == 7, np.nan, A), "tau": TAU},
            r"NaN or an infinity in draw 7",
        ),
        ({"h": 0 * A}, "all its gains are zero"),
        ({"h": np.zeros((0, 4))}, "not empty"),
        ({"a": A, "tau": TAU, "h": A}, "may be a or h"),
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
    with pytest.raises(ValueError, match=r"one of \.npz"):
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
