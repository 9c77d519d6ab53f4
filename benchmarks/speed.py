"""Throughput beside the peers: ``python -m benchmarks.speed --help``.

The sides take turns, so that a change in the machine's speed hits both, and each figure is a median over the rounds.
"""

import argparse
from functools import cache, partial
from pathlib import Path

from .common import link_speed, print_machine, print_row, seconds_of, spread

# isort: split
import numpy as np
import tensorflow as tf
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from tests.oracles import complex_normal

from . import peers

EBNO_DB, NUM_ITER, BLOCKS_A_FRAME = 8, 6, 40
WORK = {"codebook": "huawei", "alpha": 0, "channel": "awgn", "num_iter": NUM_ITER, "ebno_db": EBNO_DB}
UPLINK = {"direction": "uplink", "channel": "rayleigh"}
CODED = {"coderate": 0.5, "num_ofdm_symbols": 9, "ebno_db": 5, "ldpc_iter": 20}


def our_detector(rule: str, y: np.ndarray, bits: np.ndarray, no: float) -> peers.Measure:
    """The whole layer, from the received grid to LLRs, on the peers' blocks repeated to a batch of 1,500 frames."""
    frame = rs.Frame(ResourceGrid(1, 4 * BLOCKS_A_FRAME, 15e3), "huawei", alpha=0, mapping="localized")
    detector = tf.function(rs.RSSCMADetector(rs.RSSCMAEncoder(frame), mpa=rule, num_iter=NUM_ITER, backend="numba"))
    grid = tf.constant(np.tile(y, (6, 1)).reshape(-1, 1, 1, 1, 4 * BLOCKS_A_FRAME), tf.complex64)
    sent = np.tile(bits, (6, 1, 1)).reshape(len(grid), BLOCKS_A_FRAME, 6, 2).swapaxes(1, 2).reshape(len(grid), 1, 1, -1)
    call = partial(detector, grid, tf.ones_like(grid)[:, :, :, None, None], 0.0, no)

    def measure() -> tuple[float, float]:
        ber = float(np.mean((call() > 0).numpy() != sent))
        return sent.size / seconds_of(call, 1) / 1e6, ber

    return measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--aff3ct", type=Path, help="the aff3ct program")
    parser.add_argument("--matrix", type=Path, help="WIMAX_288_576.alist, for AFF3CT's coded chain")
    parser.add_argument("--max-log", type=Path, help="a shared library with scmadec of scma_mex's max_log_mpa branch")
    parser.add_argument("--log-mpa", type=Path, help="the same of its master branch")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    print_machine()

    codebook, rng, no = rs.Codebook.load("huawei"), np.random.default_rng(0), 10 ** (-EBNO_DB / 10) / 3
    bits = rng.integers(2, size=(peers.BLOCKS, 6, 2))
    sent = codebook.codewords[np.arange(6), bits @ [2, 1]].sum(axis=1)
    y = sent / np.sqrt(1.5) + np.sqrt(no) * complex_normal(rng, *sent.shape)
    work = (codebook, y * np.sqrt(1.5), bits, 1.5 * no, NUM_ITER)
    others = {f"NumPy {rule}": peers.numpy_mpa(rule, *work) for rule in ("max-log", "sum-product")}
    others |= {
        name: peers.scma_mex(path, *work)
        for name, path in (("scma_mex max-log", options.max_log), ("scma_mex log-MPA", options.log_mpa))
        if path
    }
    if options.aff3ct:
        others["AFF3CT"] = peers.aff3ct(options.aff3ct, codebook)
        others["AFF3CT, Rayleigh"] = peers.aff3ct(options.aff3ct, codebook, "RAYLEIGH")
    if options.aff3ct and options.matrix:
        others["AFF3CT, LDPC"] = peers.aff3ct(options.aff3ct, codebook, matrix=options.matrix)

    def link(backend: str, rule: str, bits: float, **keys: object) -> peers.Measure:
        speed = partial(link_speed, backend=backend, mpa=rule, **WORK | keys)
        # `eval` keeps fewer compiled links than take turns here.
        return lambda: [speed(1), speed(bits)][1]

    rows = [
        ("detector", "max-log", our_detector("max-log", y, bits, no), "scma_mex max-log", 6),
        ("detector", "sum-product", our_detector("sum-product", y, bits, no), "scma_mex log-MPA", 25),
        ("link in eval", "sum-product", link("auto", "sum-product", 6e7), "AFF3CT", 25),
        ("coded link in eval", "sum-product", link("auto", "sum-product", 1.5e7, **CODED), "AFF3CT, LDPC", 12),
        ("uplink in eval", "sum-product", link("auto", "sum-product", 3e7, **UPLINK), "AFF3CT, Rayleigh", 8),
        ("link in TensorFlow", "sum-product", link("tensorflow", "sum-product", 1e7), "AFF3CT", 3),
        ("link in TensorFlow", "max-log", link("tensorflow", "max-log", 3e7), "AFF3CT", 8),
    ]
    rivals = [peer if peer in others else f"NumPy {rule}" for _, rule, _, peer, _ in rows]
    first_calls = [seconds_of(ours) - seconds_of(ours) for _, _, ours, _, _ in rows]
    rounds = []
    for _ in range(options.rounds):
        theirs = cache(lambda rival: others[rival]())
        rounds.append([(*row[2](), *theirs(rival)) for row, rival in zip(rows, rivals, strict=True)])
    print_row("Ours", "Mbit/s", "BER", "Peer", "Mbit/s", "BER", "Ratio (range)", "Target", "Compiling, s")
    for (name, rule, _, peer, target), rival, first, figures in zip(
        rows, rivals, first_calls, np.swapaxes(rounds, 0, 1), strict=True
    ):
        ratios, medians = figures[:, 0] / figures[:, 2], np.median(figures, axis=0).tolist()
        ratio = spread(ratios)
        print_row(
            f"{name}, {rule}", *medians[:2], rival, *medians[2:], ratio, f"{target}×" * (rival == peer), f"{first:.1f}"
        )


if __name__ == "__main__":
    main()
