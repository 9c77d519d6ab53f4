"""What the transport chain and the waveforms cost in `eval`: ``python -m benchmarks.links [WORD]...``.

Each link takes turns with the one that it is set against. The ratio is that of the times for a frame. Given words,
it runs only the rows that have one in their names.
"""

import math
import sys
import time
from functools import partial

from .common import print_machine, print_row, seconds_of, spread

# isort: split
import numpy as np

from sionna_rsscma.eval import run
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.simulation.batches import batch_frames

CODED = {"codebook": "ofdma", "alpha": 0, "channel": "awgn", "coderate": 0.5, "num_ofdm_symbols": 2, "ebno_db": 3}
FADED = {"alpha": 0, "coderate": 0.5, "num_ofdm_symbols": 2, "ebno_db": 4}
SPORADIC = {"direction": "uplink", "activity": 0.3, "alpha": 0, "ebno_db": 15}
MOVING = {"alpha": 0, "doppler": 0.3, "num_ofdm_symbols": 14, "ebno_db": 14}
PRECODED = {"num_tx_ant": 4, "alpha": 0, "pilot_symbols": [0, 1, 2], "num_ofdm_symbols": 14, "ebno_db": 10}
# Each link, and what it changes.
PAIRS = {
    "Polar with a list of 8, over LDPC: QPSK, k = 64": (CODED, {"code": "polar"}),
    "The same with k = 512": (CODED | {"num_ofdm_symbols": 16}, {"code": "polar"}),
    "A CRC and the interleaver": (CODED, {"crc": "CRC16", "bit_interleaver": True}),
    "`harq = 4`, for each transmission": (FADED, {"harq": 4}),
    "Blind over known activity": (SPORADIC, {"activity_detection": "blind"}),
    "The same at α = 0.5": (SPORADIC | {"alpha": 0.5}, {"activity_detection": "blind"}),
    "Precoded pilots over perfect CSI": (PRECODED, {"csi": "ls"}),
    **{f"{name} over one-tap OFDM": (MOVING, {"waveform": name}) for name in ("dft-s-ofdm", "afdm", "otfs")},
    "OFDM with `lmmse` over one-tap OFDM": (MOVING, {"equalizer": "lmmse"}),
    "Four further passes of OTFS": (MOVING | {"waveform": "otfs"}, {"leakage_iter": 4}),
    "Ten times the subcarriers of OTFS": (MOVING | {"waveform": "otfs"}, {"fft_size": 1280}),
}


def speeds(keys: dict, num_batches: int) -> tuple[float, float]:
    """The frames and the information bits in a second. The first batch runs alone, and then two at a time."""
    [point] = load_config(keys).points
    bits = num_batches * batch_frames(point) * point.frames_a_sample * int(point.frame_bits[0])
    began = time.perf_counter()
    [row] = run(keys | {"max_bits": bits, "rel_error": 1e-6}, progress=False).rows
    return row["frames"] / (elapsed := time.perf_counter() - began), row["bits"] / elapsed


def main() -> None:
    print_machine()
    print_row("Link", "Mbit/s before", "Mbit/s after", "Time (range)")
    for name, (usual, changes) in PAIRS.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        sides = []
        for keys in (usual, usual | changes):
            speeds(keys, 1)
            sides.append((keys, 1 + 2 * max(5, math.ceil(1.5 / seconds_of(partial(speeds, keys, 3))))))
        rounds = np.array([[speeds(*side) for side in sides] for _ in range(3)])
        print_row(name, *np.median(rounds[..., 1], 0) / 1e6, spread(rounds[:, 0, 0] / rounds[:, 1, 0], 2))


if __name__ == "__main__":
    main()
