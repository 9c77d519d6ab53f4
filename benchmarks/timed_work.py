"""The work that `benchmarks/release.py` times. It runs under an earlier release too, and answers each line of input."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import sionna_rsscma as rs

if "--prepared" in sys.argv:
    rs.prepare_process()

import keras
import numpy as np
import tensorflow as tf
from sionna.phy.mapping import BinarySource
from sionna.phy.ofdm import ResourceGrid, ResourceGridMapper

from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.design.trainer import Trainer

BATCH, SECONDS = 512, 1.0
GRID = ResourceGrid(1, 128, 15e3, cyclic_prefix_length=32)
MODES = {"eager": lambda step: step, "graph": tf.function, "xla": partial(tf.function, jit_compile=True)}
Measure = Callable[[], tuple[float, float]]


def calls_a_second(step: Callable) -> float:
    began, calls = time.perf_counter(), 0
    while time.perf_counter() - began < SECONDS:
        step()
        calls += 1
    return calls / (time.perf_counter() - began)


def in_eval(**keys: object) -> Measure:
    def timed(bits: float) -> tuple[float, float]:
        began = time.perf_counter()
        [row] = rs.eval.run({**keys, "max_bits": round(bits), "rel_error": 1e-6}, progress=False).rows
        return row["bits"] / (time.perf_counter() - began) / 1e6, row["ber"]

    timed(1)
    return partial(timed, 2e6 * SECONDS * timed(1e6)[0])


def of_layers(step: Callable, mode: str) -> Measure:
    step = MODES[mode](step)
    ber = float(np.mean([np.mean(np.not_equal(*step())) for _ in range(20)]))
    return lambda: (calls_a_second(step) * BATCH * 640 / 1e6, ber)


def link(mode: str, ebno_db: float) -> Measure:
    return of_layers(partial(rs.RSSCMALink(cfo=0.05), BATCH, float(ebno_db)), mode)


def composed(mode: str, ebno_db: float) -> Measure:
    """The README's layers, on the same link."""
    no = 10 ** (-ebno_db / 10) / 5
    encoder = rs.RSSCMAEncoder(rs.Frame(GRID), private_share=float(rs.mmf_share(no, 0.05)))
    channel = rs.CFOOFDMChannel(rs.ExponentialRayleigh(GRID.bandwidth), GRID, cfo=0.05, return_channel=True)
    source, mapper, detector = BinarySource(), ResourceGridMapper(GRID), rs.RSSCMADetector(encoder, hard_out=True)

    def step() -> tuple[tf.Tensor, tf.Tensor]:
        b = source([BATCH, 1, 1, 640])
        return b, detector(*channel(mapper(encoder(b)), no), 0.0, no)

    return of_layers(step, mode)


def in_analysis(codebook: dict, **keys: object) -> Measure:
    """Points a second, at 25 dB."""
    point = partial(rs.analysis.ber, rs.Codebook.generate("generated", **codebook), 25, **keys)
    ber = float(point().overall)
    return lambda: (calls_a_second(point), ber)


def first_command() -> Measure:
    """Runs a second of the README's first command, without any compiled code from an earlier run."""

    def timed() -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as folder:
            environment = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_", "TF_XLA"))}
            environment |= {"TMPDIR": folder, "NUMBA_CACHE_DIR": folder}
            began = time.perf_counter()
            command = [sys.executable, "-m", "sionna_rsscma.eval", "--out", "out"]
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
            return 1 / (time.perf_counter() - began), rs.eval.load(Path(folder, "out")).rows[0]["ber"]

    return timed


def design_step() -> Measure:
    [point] = load_config("design-joint").points
    trainer = Trainer(point)
    gradient = getattr(trainer, "batch_gradient", None) or trainer.lesson
    step = partial(gradient, point, 0.25, np.ones(2), (1, 2, 3))
    ber = float(step().ber)
    return lambda: (calls_a_second(step), ber)


def manuals_step() -> Measure:
    """The manual's example of training, on 256 blocks and under XLA, as it advises."""
    encoder = rs.RSSCMAEncoder(rs.Frame(GRID), train_codebook=True, train_share=True)
    channel = rs.CFOOFDMChannel(rs.NoFading(), GRID, return_channel=True)
    mapper, detector, optimizer = (
        rs.GridMapper(GRID),
        rs.RSSCMADetector(encoder, num_iter=3),
        keras.optimizers.Adam(0.0),
    )
    sent = tf.constant(np.random.default_rng(0).integers(2, size=(8, 1, 1, 640)), tf.float32)

    @tf.function(jit_compile=True)
    def step() -> tf.Tensor:
        with tf.GradientTape() as tape:
            llr = detector(*channel(mapper(encoder(sent)), 0.1), 0.0, 0.1)
            loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(sent, llr))
        optimizer.apply(tape.gradient(loss, encoder.trainable_weights), encoder.trainable_weights)
        return llr

    ber = float(np.mean([(step().numpy() > 0) != sent.numpy() for _ in range(20)]))
    return lambda: (calls_a_second(step), ber)


@cache
def measure_for(line: str) -> Measure:
    work, keys = json.loads(line)
    return globals()[work](**keys)


if __name__ == "__main__":
    for request in sys.stdin:
        print(json.dumps(measure_for(request)()), flush=True)
