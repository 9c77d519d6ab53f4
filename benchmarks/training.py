"""Train a random sparse codebook for AWGN, and measure it on fresh data: ``python -m benchmarks.training``."""

import time

from .common import print_machine, print_row, random_codebook

# isort: split
import keras
import sionna.phy
import tensorflow as tf
from sionna.phy.mapping import BinarySource
from sionna.phy.ofdm import ResourceGrid
from sionna.phy.utils import ebnodb2no

import sionna_rsscma as rs
from sionna_rsscma.eval import run

STEPS, BATCH, TRAINING_EBNO_DB = 10_000, 8, 10.0


def train(start: rs.Codebook) -> rs.Codebook:
    sionna.phy.config.seed = 1
    grid = ResourceGrid(1, 128, 15e3)
    frame = rs.Frame(grid, start, alpha=0)
    encoder, mapper = rs.RSSCMAEncoder(frame, train_codebook=True), rs.GridMapper(grid)
    channel = rs.CFOOFDMChannel(rs.NoFading(), grid, return_channel=True)
    detector, no = rs.RSSCMADetector(encoder, num_iter=5), ebnodb2no(TRAINING_EBNO_DB, frame.bits_per_re, 1.0)
    optimizer = keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.02, STEPS))

    @tf.function(jit_compile=True)
    def step() -> None:
        b = BinarySource()([BATCH, 1, 1, frame.num_bits])
        with tf.GradientTape() as tape:
            llr = detector(*channel(mapper(encoder(b)), no), 0.0, no)
            loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(b, llr))
        optimizer.apply(tape.gradient(loss, encoder.trainable_weights), encoder.trainable_weights)

    for _ in range(STEPS):
        step()
    return encoder.codebook


if __name__ == "__main__":
    print_machine()
    codebooks, began = {"random": random_codebook(4, 4)}, time.perf_counter()
    codebooks |= {"trained": train(codebooks["random"])} | {
        name: rs.Codebook.load(name) for name in ("huawei", "li2022")
    }
    print_row("Seconds of training", time.perf_counter() - began)
    print_row("Codebook", "BER at 12 dB", "Minimum distance")
    for name, codebook in codebooks.items():
        keys = {"codebook": codebook, "alpha": 0, "channel": "awgn", "ebno_db": 12, "max_bits": 1e9}
        print_row(name, f"{run(keys, progress=False)['ber'][0]:.1e}", codebook.min_distance)
