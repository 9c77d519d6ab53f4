"""The Numba LDPC decoder beside Sionna's, on the same BPSK in AWGN: ``python -m benchmarks.decoders``."""

import time

from .common import print_machine, print_row

# isort: split
import numpy as np
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from sionna_rsscma.layers.coding.layered import LayeredDecoder

# k, n, two Eb/N0 about a BLER of 1e-2, and the codewords at each.
CODES = [
    (32, 160, (3.0, 3.5), 20_000),
    (288, 576, (1.9, 2.3), 10_000),
    (533, 576, (5.2, 5.6), 10_000),
    (4000, 6000, (1.9, 2.1), 1_200),
]
BATCH, BLER = 200, 1e-2


def main() -> None:
    print_machine()
    print_row("k", "n", "Eb/N0, dB", "BLER", "Sionna's BLER", f"Gain at {BLER:g}, dB", "Times as fast")
    for k, n, levels, count in CODES:
        code, rng = LDPC5GEncoder(k, n), np.random.default_rng(0)
        encode = tf.function(code, jit_compile=True)
        decoders = LayeredDecoder(code, 20).in_kernel, tf.function(LDPC5GDecoder(code), jit_compile=True)
        for decode in decoders:
            decode(tf.zeros([BATCH, n]))
        blers, seconds = np.zeros((2, len(levels))), np.zeros(2)
        for place, ebno_db in enumerate(levels):
            variance = n / (2 * k * 10 ** (ebno_db / 10))
            for _ in range(count // BATCH):
                bits = rng.integers(2, size=(BATCH, k)).astype(np.float32)
                y = 2 * encode(bits).numpy() - 1 + rng.normal(0, np.sqrt(variance), (BATCH, n))
                for side, decode in enumerate(decoders):
                    began, decided = time.perf_counter(), decode(tf.constant(2 * y / variance, tf.float32)).numpy()
                    seconds[side] += time.perf_counter() - began
                    blers[side, place] += np.any(decided != bits, axis=1).sum() / count
        # Each curve is taken as straight, on a logarithmic axis, through its two points.
        needed = [
            np.polyval(np.polyfit(np.log(np.maximum(row, 0.5 / count)), levels, 1), np.log(BLER)) for row in blers
        ]
        curves = (" and ".join(f"{value:.2g}" for value in row) for row in (levels, *blers))
        print_row(k, n, *curves, f"{needed[1] - needed[0]:.2f}", f"{seconds[1] / seconds[0]:.0f}×")


if __name__ == "__main__":
    main()
