"""Training is never lost on the way: the codewords and their private power fraction stay together."""

import json
from pathlib import Path

import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.eval.config.reader import load_config
from tests.support import one_point

GRID = ResourceGrid(1, 16, 15e3, cyclic_prefix_length=8)
LI = rs.Codebook.load("li2022")
TRAINED = rs.Codebook(LI.codewords, private_share=0.2345)
BITS = np.random.default_rng(0).integers(2, size=(4, 1, 1, 80)).astype(np.float32)


def train(layer):
    rng = np.random.default_rng(0)
    layer.set_weights([weight + 0.2 * rng.normal(size=weight.shape) for weight in layer.get_weights()])


@pytest.mark.parametrize("training", [(True, False), (False, True), (True, True)])
def test_the_frame_has_the_trained_codebook_also_after_loading(training):
    encoder = rs.RSSCMAEncoder(rs.Frame(GRID), 0.2, *training)
    detector, bits = rs.RSSCMADetector(encoder), keras.Input([1, 1, 80])
    train(encoder)
    keras.Model(bits, encoder(bits)).save("model.keras")
    for one in (encoder, detector, rs.load_model("model.keras").layers[1]):
        assert (one.frame.codebook != LI) == training[0]
        assert one.frame.codebook.private_share == pytest.approx(float(encoder.private_share))
        np.testing.assert_allclose(rs.RSSCMAEncoder(one.frame)(BITS), encoder(BITS), atol=1e-6)
    assert encoder.frame.codebook is encoder.codebook


def test_a_fraction_that_the_training_did_not_use_is_not_carried():
    assert rs.RSSCMALink(train_codebook=True).frame.codebook.private_share is None
    assert rs.RSSCMALink(train_codebook=True, power=0.3).frame.codebook.private_share == 0.3
    assert rs.RSSCMAEncoder(rs.Frame(GRID, alpha=0), 0.2, True).codebook.private_share is None
    encoder = rs.RSSCMAEncoder(rs.Frame(GRID), 0.2, True)
    encoder(BITS, 0.3)
    assert encoder.codebook.private_share == 0.2
    with tf.GradientTape():
        encoder(BITS, 0.3)
    assert encoder.codebook.private_share is None


def test_a_receiver_that_is_built_for_each_fraction_detects_the_trained_codewords():
    def plain(encoder):
        inner = rs.RSSCMADetector(encoder, num_iter=2)
        return lambda y, h_hat, err_var, no: inner(y, h_hat, err_var, no)

    outputs = []
    for keys in ({"receiver": plain}, {"num_iter": 2}):
        link = rs.RSSCMALink(rs.Frame(GRID), train_codebook=True, hard_out=False, **keys)
        link(1, 15.0)
        train(link)
        config.seed = 1
        outputs.append(link(2, 15.0)[1])
    np.testing.assert_allclose(*outputs, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "version"), [("a.mat", "5"), ("a.mat", "7.3"), ("a.cb", "5"), ("a.npz", "5"), ("a.npy", "5")]
)
def test_every_file_keeps_the_fraction(name, version):
    for book in (LI, TRAINED, rs.Codebook(rs.Codebook.generate("noma").codewords, layout="JMK", private_share=1 / 3)):
        book.save(name, version)
        loaded = rs.Codebook.load(name)
        assert (loaded, loaded.private_share) == (book, book.private_share)
    if name == "a.npy":
        np.testing.assert_array_equal(np.load(name), book.codewords)


@pytest.mark.parametrize(("text", "message"), [("high", "must be a number"), ("1.5", "above 0 and below 1")])
def test_a_fraction_that_is_none_is_refused(text, message):
    TRAINED.save("a.cb")
    Path("a.cb").write_text(Path("a.cb").read_text().replace("= 0.2345", f"= {text}"))
    with pytest.raises(ValueError, match=f"private_share.*{message}"):
        rs.Codebook.load("a.cb")


def test_the_layers_use_the_fraction_unless_they_are_given_another():
    def used(link):
        config.seed = 1
        return link(2, 15.0)[1].numpy().tolist()

    keys = {"hard_out": False, "num_iter": 1}
    frame, plain = rs.Frame(GRID, TRAINED), rs.Frame(GRID)
    link = rs.RSSCMALink(frame, **keys)
    assert used(link) == used(rs.RSSCMALink(plain, power=0.2345, **keys))
    assert used(link) == used(rs.RSSCMALink.from_config(link.get_config()))
    assert used(link) != used(rs.RSSCMALink(frame, power="mmf", **keys)) == used(rs.RSSCMALink(plain, **keys))
    shares = [float(rs.RSSCMAEncoder(*arguments).private_share) for arguments in ([frame], [frame, 0.4], [plain])]
    assert shares == pytest.approx([0.2345, 0.4, 0.1])
    assert rs.Frame.from_config(frame.get_config()).codebook.private_share == 0.2345
    assert rs.Frame(GRID, TRAINED, user_powers_db=[0, 0, 0, 1, 1, 1]).codebook.private_share == 0.2345
    assert rs.RSSCMALink(codebook="designed-joint").get_config()["power"] == 0.2622


def test_a_point_is_the_one_that_names_the_fraction():
    def key(**keys):
        config = load_config({"ebno_db": 20} | keys)
        assert not config.warnings
        return config.points[0].key

    assert key(codebook=TRAINED) == key(power=0.2345) != key()
    assert key(codebook=TRAINED, power="mmf") == key()
    assert key(codebook=TRAINED, alpha=0) == key(alpha=0)
    assert key(codebook=TRAINED, alpha=1e-4) == key(alpha=1e-4)
    points = load_config({"ebno_db": 20, "sweep": {"codebook": [LI, TRAINED]}}).points
    assert [point.settings.power for point in points] == ["mmf", 0.2345]


@pytest.mark.usefixtures("blank_plots")
@pytest.mark.parametrize("power", [{}, {"power": "mmf"}], ids=str)
@pytest.mark.long
def test_a_folder_keeps_the_fraction_that_it_ran_with(power):
    keys = {"method": "analysis", "alpha": 0.9, "ebno_db": 30, "sweep": {"codebook": ["li2022", "designed-joint"]}}
    shares = list(rs.eval.run(keys | power, "out", progress=False)["private_share"])
    assert (shares[1] == 0.2622) == (not power)
    assert list(rs.eval.load("out")["private_share"]) == shares
    assert list(rs.eval.run("out/run.json", "out", progress=False)["private_share"]) == shares
    assert json.loads(Path("out/run.json").read_text())["config"].get("power") == power.get("power")


@pytest.mark.long
def test_a_design_keeps_its_power_fraction():
    keys = {"codebook": "designed-joint", "cfo": 0.05, "receiver": "joint", "ici_aware": True, "ebno_db": 40}
    row = one_point(**keys, rel_error=0.15, max_bits=5e5)
    assert row["private_share"] == 0.2622
    assert 4e-4 < row["ber"] < 1.1e-3
