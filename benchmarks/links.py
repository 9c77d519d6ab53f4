"""What the transport chain and the waveforms cost in `eval`: ``python -m benchmarks.links``.

Each link takes turns with the one that it is set against. The ratio is that of the times for a frame.
"""

import resource
import time

from .common import print_machine, print_row, spread

# isort: split
import numpy as np

from sionna_rsscma.eval import run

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


def speeds(keys: dict, seconds: float, bits_a_second: float) -> tuple[float, float]:
    """The frames and the information bits in a second."""
    began = time.perf_counter()
    [row] = run(keys | {"max_bits": round(seconds * bits_a_second), "rel_error": 1e-6}, progress=False).rows
    return row["frames"] / (elapsed := time.perf_counter() - began), row["bits"] / elapsed


def main() -> None:
    print_machine()
    print_row("Link", "Mbit/s before", "Mbit/s after", "Time (range)", "Peak GiB so far")
    for name, (usual, changes) in PAIRS.items():
        sides = (usual, usual | changes)
        guesses = [[speeds(keys, 1, bits)[1] for bits in (1, 5e5)][1] for keys in sides]
        rounds = np.array(
            [[speeds(keys, 1.5, guess) for keys, guess in zip(sides, guesses, strict=True)] for _ in "123"]
        )
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print_row(name, *np.median(rounds[..., 1], 0) / 1e6, spread(rounds[:, 0, 0] / rounds[:, 1, 0], 2), peak)


if __name__ == "__main__":
    main()
