"""Variables stay live, and what layers share stays shared."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from tests.support import long

GRID = ResourceGrid(1, 8, 15e3)
BITS = np.random.default_rng(0).integers(2, size=(2, 1, 1, 40)).astype(np.float32)


def model_of(cfo=0.02, share=0.1, receivers=("sic",), **training):
    encoder, bits = rs.RSSCMAEncoder(rs.Frame(GRID), share, **training), keras.Input([1, 1, 40])
    y, h = rs.CFOOFDMChannel(rs.NoFading(), GRID, return_channel=True, cfo=cfo)(rs.GridMapper(GRID)(encoder(bits)))
    detectors = [rs.RSSCMADetector(encoder, name, num_iter=1, ici_aware=True, cfo=cfo) for name in receivers]
    return keras.Model(bits, [detector(y, h, 0.0, 0.1) for detector in detectors])


def copies(model):
    model.save("model.keras")
    return keras.models.clone_model(model), keras.Model.from_config(model.get_config()), rs.load_model("model.keras")


@pytest.mark.parametrize("variable", [tf.Variable, long(keras.Variable)])
def test_a_variable_is_live_and_one_weight_also_in_every_copy(variable):
    cfo, share = variable(0.0), variable(0.3)
    model = model_of(cfo, share)
    cfo.assign(0.02), share.assign(0.1)
    expected = model_of()(BITS)
    for one in (model, *copies(model)):
        assert len(one.trainable_weights) == 2
        with tf.GradientTape() as tape:
            llr = one(BITS)
        np.testing.assert_allclose(llr, expected, atol=1e-4)
        assert all(float(gradient) != 0 for gradient in tape.gradient(llr, one.trainable_weights))


@pytest.mark.long
def test_each_copy_has_one_encoder_of_its_own():
    model = model_of(receivers=("sic", "joint"), train_codebook=True, train_share=True)
    models = [model, *copies(model), *copies(model)]
    encoders = [{id(getattr(one.layers[index], "encoder", one.layers[1])) for index in (1, -2, -1)} for one in models]
    assert list(map(len, encoders)) == [1] * len(models)
    assert len(set().union(*encoders)) == len(models)


def test_a_links_cfo_is_saved_as_assigned_and_follows_a_variable():
    link = rs.RSSCMALink(rs.Frame(GRID), "awgn", power=(share := tf.Variable(0.1)), num_iter=1)
    link.cfo = 0.25
    assert rs.RSSCMALink.from_config(link.get_config()).cfo.tolist() == [0.25]
    link.cfo = tf.Variable(0.1)
    link.cfo = cfo = tf.Variable(0.0)
    compiled = tf.function(lambda: tf.reduce_sum(abs(tf.subtract(*link(50, 40.0)))))
    assert len(link.weights) == 2
    assert compiled() == 0
    for changed in (cfo, share):
        before = changed.numpy()
        changed.assign(0.45)
        assert compiled() > 0
        changed.assign(before)
