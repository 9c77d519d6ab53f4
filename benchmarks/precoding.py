"""The cost of a precoded downlink in `eval`: ``python -m benchmarks.precoding`` (Linux)."""

from .common import link_speed, print_machine, print_row, spread
from .scaling import peak_of_eval

# isort: split
import numpy as np

ROUNDS = 5
LINKS = {
    "α = 0, `rayleigh`": {"alpha": 0, "channel": "rayleigh", "ebno_db": 10},
    "α = 0.5, joint, `exponential`, ε = 0.05": {"receiver": "joint", "power": 0.3, "cfo": 0.05, "ebno_db": 10},
}


def time_ratios(link: dict, first: tuple[dict, float], second: tuple[dict, float]) -> np.ndarray:
    """The time of a frame with the first keys over that with the second. Each side comes with the bits to simulate."""
    speeds = np.array(
        [[link_speed(bits, **link, **keys)[0] for keys, bits in (first, second)] for _ in range(1 + ROUNDS)]
    )
    return speeds[1:, 1] / speeds[1:, 0]


if __name__ == "__main__":
    print_machine()
    print_row("Link", "4 antennas over the uplink", "The same with csit_error", "40 antennas over 4")
    for name, link in LINKS.items():
        four, uplink = ({"num_tx_ant": 4}, 3e6), ({"direction": "uplink"}, 2e7)
        pairs = (four, uplink), (({"num_tx_ant": 4, "csit_error": 0.1}, 3e6), uplink), (({"num_tx_ant": 40}, 1e6), four)
        print_row(name, *(spread(time_ratios(link, *pair)) for pair in pairs))
    for channel in ("rayleigh", "cdl-c"):
        keys = ["num_tx_ant=64", "csit_error=0.1", "receiver=joint", "power=0.3", "cfo=0.05", f"channel={channel}"]
        print_row(
            f"Peak memory with 64 antennas on {channel}, in GiB",
            peak_of_eval(*(f"--set={key}" for key in [*keys, "ebno_db=0", "max_bits=3e5", "rel_error=1e-3"])),
        )
