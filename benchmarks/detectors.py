"""The speed of ML and of EP beside the MPA, in `eval`: ``python -m benchmarks.detectors`` (Linux)."""

from .common import link_speed, print_machine, print_row, spread
from .scaling import peak_of_eval

# isort: split
import numpy as np

from sionna_rsscma.eval import run

ROUNDS = 5
UPLINK = {"direction": "uplink", "channel": "rayleigh", "alpha": 0}
M16 = UPLINK | {"codebook": "generated", "codebook_size": 16, "num_rx_ant": 4, "ebno_db": 0.5}
# Each row has a link, the detector to compare with the MPA, and the bits to simulate.
ROWS = {
    "ML: `huawei`, AWGN, 8 dB": ({"codebook": "huawei", "alpha": 0, "channel": "awgn", "ebno_db": 8}, "ml", 1e7),
    "ML: `huawei`, uplink, 12 dB": (UPLINK | {"codebook": "huawei", "ebno_db": 12}, "ml", 5e6),
    "ML: the joint receiver, 20 dB": ({"receiver": "joint", "power": 0.3, "ebno_db": 20}, "ml", 5e6),
    "EP: M = 16, uplink, 4 antennas, 0.5 dB": (M16, "ep", 2e6),
}

if __name__ == "__main__":
    print_machine()
    print_row(
        "Link", "The link's speed over the MPA's", "The detector's alone", "The BER over the MPA's", "The MPA's BER"
    )
    for name, (link, detector, bits) in ROWS.items():
        sides = [link | {"backend": "numba", "detector": one} for one in (detector, "mpa")]
        rounds = np.array([[link_speed(bits, **side) for side in sides] for _ in range(1 + ROUNDS)])[1:]
        effort = {"measures": "time", "max_bits": bits, "rel_error": 1e-6}
        own, mpa = (run(side | effort, progress=False)["detector_ns_per_bit"][0] for side in sides)
        bers = rounds[0, :, 1]
        print_row(name, spread(rounds[:, 0, 0] / rounds[:, 1, 0], 2), f"{mpa / own:.2f}×", bers[0] / bers[1], bers[1])
    for keys in (["backend=numba"], ["backend=tensorflow"], ["codebook=generated", "codebook_size=16", "alpha=0"]):
        flags = [f"--set={key}" for key in ("detector=ml", "ebno_db=5", "max_bits=2e5", "rel_error=1e-3", *keys)]
        print_row(f"Peak memory of ML with {', '.join(keys)}, in GiB", peak_of_eval(*flags))
