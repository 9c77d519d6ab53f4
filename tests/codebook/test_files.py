import io
import struct
import subprocess
import sys
import tempfile
import warnings
import zipfile
import zlib
from contextlib import nullcontext
from itertools import permutations
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from sionna_rsscma import Codebook
from tests.oracles import random_codewords, random_graph
from tests.scripts import in_any_layout, random_book
from tests.support import SHARED, needs_shared

LI, HUAWEI = Codebook.load("li2022"), Codebook.load("huawei")
KMJ = LI.codewords.T
FORMATS = [("a.mat", "5"), ("a.mat", "7.3"), ("a.cb", "5"), ("a.npy", "5"), ("a.npz", "5")]
PUBLISHED = {
    "PIB_M4.mat": (4, 6, 4, 1.1387),
    "Huawei_M4F4x6.mat": (4, 6, 4, 0.5610),
    "QAMSegmentation.mat": (4, 6, 4, 0.3867),
    "Proposed_E2ESCMA.mat": (4, 6, 4, 1.1661),
    "lambda=150%.mat": (4, 6, 4, 0.9587),
    "m=2.mat": (4, 6, 2, 1.9998),
    "LPCB_A84.mat": (4, 6, 8, 0.6626),
    "LPCB_M164.mat": (4, 6, 16, None),
    "CAI_M4F5x10.mat": (5, 10, 4, None),
    "NearOPT_upLink.mat": (4, 6, 4, 0),
    "CS1.cb": (4, 6, 4, 0.5610),
    "CS6.cb": (4, 6, 4, 1.0606),
}


def cell(items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


@needs_shared
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_files(name):
    *sizes, distance = PUBLISHED[name]
    with pytest.warns(UserWarning, match="coincide") if distance == 0 else nullcontext():
        codebook = Codebook.load(SHARED / "codebooks" / name)
    assert [codebook.num_resources, codebook.num_users, codebook.size] == sizes
    assert distance is None or codebook.min_distance == pytest.approx(distance, abs=1e-4)


@needs_shared
@pytest.mark.parametrize(("name", "built_in"), [("PIB_M4.mat", LI), ("CS1.cb", HUAWEI)])
def test_built_ins_equal_the_published_files(name, built_in):
    np.testing.assert_allclose(Codebook.load(SHARED / "codebooks" / name).codewords, built_in.codewords, atol=2e-4)


@needs_shared
def test_the_published_file_with_two_codebooks():
    path = SHARED / "codebooks" / "Downlink_MIMO_SCMA_Codebook_M4.mat"
    with pytest.raises(ValueError, match=r"CB_M4_Nt1 \(4×4×6\), CB_M4_Nt2 .*variable="):
        Codebook.load(path)
    assert Codebook.load(path, "CB_M4_Nt1") != Codebook.load(path, variable="CB_M4_Nt2")


def test_saved_layouts_are_the_customary_ones():
    for name in ("a.mat", "a.npy", "a.cb"):
        LI.save(name)
    assert np.array_equal(loadmat("a.mat")["CB"], KMJ)
    assert np.array_equal(np.load("a.npy"), LI.codewords)
    np.testing.assert_allclose(np.loadtxt("a.cb", skiprows=1)[1].view(complex), LI.codewords[0, :, 1] / np.sqrt(1.5))


@pytest.mark.parametrize(
    "workspace",
    [
        {"CB": KMJ, "copy": 3 * LI.codewords.round(4), "F": LI.factor_graph, "H": np.ones((4, 6, 9)), "note": "text"},
        {"side_by_side": np.hstack([user.T for user in LI.codewords])},
        {"stacked": np.vstack(LI.codewords)},
        {"like_aff3ct": np.vstack([user.T for user in LI.codewords])},
        {"codeword_after_codeword": KMJ.reshape(4, 24)},
        {"users": cell([user.T for user in LI.codewords])},
        {f"CB_{index + 1}": user.T for index, user in enumerate(LI.codewords)},
        {f"user{index}": user for index, user in enumerate(LI.codewords)},
        {"result": {"best": {"CB": KMJ}, "snr": np.arange(5)}},
        {"CB": KMJ.astype(np.complex64) + 1e-9},
    ],
    ids=lambda workspace: next(iter(workspace)),
)
def test_workspaces(workspace):
    savemat("work space é.MAT", workspace, appendmat=False)
    np.testing.assert_allclose(Codebook.load("work space é.MAT").codewords, LI.codewords, atol=1e-6)


def test_a_version_7_3_cell_array():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        parts = [
            file.create_dataset(f"#refs#/{j}", data=user.copy().view("f8, f8").astype([("real", "f8"), ("imag", "f8")]))
            for j, user in enumerate(LI.codewords)
        ]
        file["users"] = np.array([[part.ref] for part in parts], h5py.ref_dtype)
    assert Codebook.load("a.mat") == LI


def test_eleven_variables_are_taken_in_numeric_order():
    rng = np.random.default_rng(0)
    codebook = Codebook(random_codewords(rng, random_graph(rng, 6, 11, 6), 2))
    savemat("a.mat", {f"C{index + 1}": user.T for index, user in enumerate(codebook.codewords)})
    assert Codebook.load("a.mat") == codebook


def test_low_projection_zeros_keep_their_place():
    codewords = HUAWEI.codewords.copy()
    for user in codewords:
        first, second = np.flatnonzero(user.any(axis=0))
        user[1:3, first] = user[[0, 3], second] = 0
    with warnings.catch_warnings(action="ignore"):
        savemat("a.mat", {"CB": codewords.T})
        assert Codebook.load("a.mat") == Codebook(codewords)


@given(
    st.integers(0, 2**32), st.sampled_from([2, 4, 8]), st.sampled_from(list(permutations(range(3)))), st.integers(0, 4)
)
def test_any_axis_order_comes_back_equal_or_is_refused(seed, size, order, form):
    rng = np.random.default_rng(seed)
    num_resources = rng.integers(3, 6)
    codewords = random_codewords(rng, random_graph(rng, num_resources, num_resources + rng.integers(3), 3), size)
    array = codewords.transpose(order)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, ["a.npy", "a.npz", "a.mat", "a.mat", "a.mat"][form])
        if form < 2:
            (np.save, np.savez_compressed)[form](path, array)
        elif form == 2:
            with h5py.File(path, "w") as file:
                file["x"] = array.T
        else:
            savemat(path, {"x": array if form == 3 else cell(list(codewords))})
        try:
            assert Codebook.load(path) == Codebook(codewords)
        except ValueError as error:
            assert "ambiguous" in str(error)
            assert Codebook.load(path, layout="".join("JMK"[axis] for axis in order)) == Codebook(codewords)


@given(st.integers(0, 2**32), st.sampled_from(FORMATS), st.integers(2, 6))
def test_save_then_load_keeps_every_digit(seed, form, num_users):
    rng = np.random.default_rng(seed)
    codebook = Codebook(random_codewords(rng, random_graph(rng, 4, num_users, 3), 4), layout="JMK")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, form[0])
        if form[0] == "a.npy" and num_users <= 4:
            with pytest.raises(ValueError, match="cannot name its axes"):
                codebook.save(path)
        else:
            codebook.save(path, form[1])
            np.testing.assert_allclose(Codebook.load(path).codewords, codebook.codewords, rtol=1e-14)


@given(st.sampled_from(FORMATS), st.floats(0, 0.95))
def test_a_truncated_file_is_refused(form, fraction):
    with tempfile.TemporaryDirectory() as folder:
        LI.save(path := Path(folder, form[0]), form[1])
        path.write_bytes(path.read_bytes()[: int(fraction * 0.9 * path.stat().st_size)])
        with pytest.raises(ValueError, match="Cannot read a codebook"):
            Codebook.load(path)


@given(st.integers(0, 2**32))
def test_a_corrupt_matlab_file_never_crashes_the_reader(seed):
    rng, content = np.random.default_rng(seed), io.BytesIO()
    savemat(content, {"users": cell(list(LI.codewords[:, :2])), "s": {"a": "text"}})
    damaged = np.frombuffer(content.getvalue(), np.uint8).copy()
    damaged[rng.integers(128, len(damaged), 3)] = rng.integers(256, size=3)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        damaged.tofile(path := Path(folder, "a.mat"))
        try:
            assert Codebook.load(path).size == 2
        except ValueError as error:
            assert str(path) in str(error)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (KMJ[:, :3], "power of two"),
        (KMJ * [1, 1, np.nan, 1, 1, 1], "NaN"),
        (KMJ * [1, 0, 1, 1, 1, 1], "User 1 has no energy"),
    ],
)
def test_a_faulty_codebook_is_named_not_read_another_way(array, message):
    savemat("a.mat", {"CB": array})
    with pytest.raises(ValueError, match=message):
        Codebook.load("a.mat")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_text_as_people_save_it(encoding):
    LI.save("a.cb")
    text = "\r\n% é\r\n" + Path("a.cb").read_text().replace(" ", "\t").replace("\n", " \r\n\r\n")
    Path("a.cb").write_bytes(text.encode(encoding))
    assert Codebook.load("a.cb") == LI


def test_a_decimal_comma_is_named():
    LI.save("a.cb")
    Path("a.cb").write_text(Path("a.cb").read_text().replace(".", ","))
    with pytest.raises(ValueError, match=r"line 2 .* decimal comma"):
        Codebook.load("a.cb")


class _MakesAFile:
    def __reduce__(self):
        return open, ("ran", "w")


def test_pickles_are_not_run():
    np.save("a.npy", np.array([_MakesAFile()]))
    with pytest.raises(ValueError, match="pickled"):
        Codebook.load("a.npy")
    assert not Path("ran").exists()


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_no_link_leads_out_of_an_hdf5_file(kind):
    LI.save("other.mat", "7.3")
    with h5py.File("a.mat", "w") as file:
        if kind == "link":
            file["CB"] = h5py.ExternalLink("other.mat", "CB")
        elif kind == "storage":
            file.create_dataset("CB", (6, 4, 4), "f8", external="other.mat")
        else:
            layout = h5py.VirtualLayout((6, 4, 4), "f8")
            layout[:] = h5py.VirtualSource("other.mat", "CB", (6, 4, 4))
            file.create_virtual_dataset("CB", layout)
    with pytest.raises(ValueError, match="another file"):
        Codebook.load("a.mat")


def test_files_that_unpack_too_far_are_refused():
    with h5py.File("hdf5.mat", "w") as file:
        file.create_dataset("CB", (4096, 4096, 4096), "f8", chunks=True)
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"shape": (2**40,), "descr": "<f8", "fortran_order": False}
    )
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("CB.npy", header.getvalue())
    LI.save("a.mat")
    packer = zlib.compressobj(1)
    # After a full flush, each MiB of zeros packs to the same bytes.
    first, later = (packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    packed = first + 256 * later
    Path("a.mat").write_bytes(Path("a.mat").read_bytes()[:128] + struct.pack("<II", 15, len(packed)) + packed)
    for name in ("hdf5.mat", "a.npz", "a.mat"):
        with pytest.raises(ValueError, match="256 MiB"):
            Codebook.load(name)


@needs_shared
@pytest.mark.parametrize(
    "name", ["a-column-a-user.mat", "real-and-imaginary.mat", "real-and-imaginary.npy", "among-signals.mat", "script.m"]
)
def test_files_as_they_are_kept(name):
    assert Codebook.load(SHARED / "codebooks" / "as-kept" / name) == LI


@given(st.integers(0, 2**32))
def test_any_layout_comes_back_equal_or_is_refused_and_can_then_be_named(seed):
    rng = np.random.default_rng(seed)
    codewords, is_plain = random_book(rng)
    (array, layout), expected = in_any_layout(rng, codewords), Codebook(codewords, layout="JMK")
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "a.npy"), array)
        try:
            assert Codebook.load(path) == expected
        except ValueError as error:
            assert "ambiguous" in str(error)
            assert "C" in layout or layout in ("KMJ", "KJM", "MJK") or "KJ)" in layout or not is_plain
        assert Codebook.load(path, layout=layout) == expected


def test_signals_and_channels_beside_a_codebook_are_passed_over_but_a_trained_one_is_not():
    rng = np.random.default_rng(0)
    sent = np.take_along_axis(LI.codewords, rng.integers(4, size=(6, 16, 1)), axis=1)
    fading = random_codewords(rng, LI.factor_graph, 8)
    savemat("a.mat", {"x": sent.T, "H": fading.T, "CB": KMJ})
    assert Codebook.load("a.mat") == LI
    assert Codebook.load("a.mat").source.endswith("not taken for codebooks: x, H)")
    savemat("a.mat", {"start": KMJ, "trained": random_codewords(rng, LI.factor_graph, 4).T})
    with pytest.raises(ValueError, match=r"different codebooks: start .*, trained"):
        Codebook.load("a.mat")


@pytest.mark.parametrize("names", [("re", "im"), ("realCB", "imagCB"), ("CB_I", "CB_Q"), ("Cr", "Ci")])
def test_real_and_imaginary_parts_as_two_variables(names):
    savemat("a.mat", dict(zip(names, (KMJ.real, KMJ.imag), strict=True)))
    assert Codebook.load("a.mat") == LI
    each = {
        f"u{j}_{name}": part
        for j, user in enumerate(LI.codewords)
        for name, part in zip(names, (user.real, user.imag), strict=True)
    }
    savemat("a.mat", each)
    assert Codebook.load("a.mat") == LI


def test_a_small_regular_graph_may_be_luck():
    rng = np.random.default_rng(0)
    codewords = random_codewords(rng, [[1, 0, 1, 1, 0], [1, 1, 0, 0, 0], [0, 1, 1, 0, 1], [0, 0, 0, 1, 1]], 4)
    stacked = codewords.transpose(1, 0, 2).reshape(4, -1)
    np.save("a.npy", np.stack([stacked.real, stacked.imag], -1))
    with pytest.raises(ValueError, match=r"ambiguous.*M×\(J·K\)×C.*M×\(K·J\)×C"):
        Codebook.load("a.npy")
    np.save("a.npy", stacked)
    with pytest.raises(ValueError, match=r"ambiguous.*M×\(J·K\).*M×\(K·J\)"):
        Codebook.load("a.npy")


def test_a_real_codebook_is_not_taken_for_real_and_imaginary_parts():
    halves = random_codewords(np.random.default_rng(0), LI.factor_graph, 2).real
    codewords = np.concatenate([halves, -halves], axis=1)
    savemat("a.mat", {"CB": codewords.T})
    with pytest.raises(ValueError, match=r"ambiguous.*KMJ .*\(M·C\)"):
        Codebook.load("a.mat")
    assert Codebook.load("a.mat", layout="KMJ") == Codebook(codewords, layout="JMK")


def test_a_noma_array_loads_as_it_is_given_to_the_class():
    array = (np.array([1, 0.45, 0.2])[:, None] * [1, 1j, -1, -1j])[..., None]
    expected = Codebook(array)
    np.save("a.npy", array)
    expected.save("saved.npy")
    for name, stored in (("jmk", array), ("kmj", array.T), ("jm", array[..., 0])):
        savemat(f"{name}.mat", {"CB": stored, "H": np.arange(6.0).reshape(2, 3) + 1})
    assert [Codebook.load(name) for name in ("a.npy", "saved.npy", "jmk.mat", "kmj.mat")] == [expected] * 4
    assert Codebook.load("jm.mat", "CB", "JMK") == expected


@pytest.mark.parametrize(
    ("name", "script"),
    [
        ("a.m", "load('book.mat', 'B')\nfor u = 1:6\n  my_codebook = B(:, :, u);\nend"),
        ("a.m", "% load old\nload book\nCB = 2 * B;"),
        ("a.m", 'S = load("book.mat"); codebook = S.B;'),
        ("a.py", "import scipy.io\ncodebook = scipy.io.loadmat('book.mat')['B']"),
    ],
)
def test_a_script_that_loads_its_codebook_is_answered_with_that_file(name, script):
    Path(name).write_text(script)
    with pytest.raises(ValueError, match=r"loads book\.mat"):
        Codebook.load(name)


def test_the_default_codebook_needs_no_slow_import():
    program = "import sys, sionna_rsscma.system as s, sionna_rsscma.system.channel.file; s.Codebook.load('li2022'); "
    modules = subprocess.check_output([sys.executable, "-c", program + "print(*sys.modules)"], text=True).split()
    assert not {"h5py", "scipy.io", "scipy.spatial"} & set(modules)
