"""The generated codebooks beside published ones, and the speed of OFDMA: ``python -m benchmarks.baselines [FILE...]``.

Each file is a published codebook to show beside the generated ones.
"""

import sys
import time
from pathlib import Path

from .common import link_speed, print_machine, print_row, spread

# isort: split
import numpy as np

from sionna_rsscma import Codebook
from sionna_rsscma.eval import run
from sionna_rsscma.eval.results.progress import shown_rate

SIZES = [(4, 6, 4), (4, 6, 8), (5, 10, 4), (5, 10, 8), (6, 9, 4), (6, 9, 8), (8, 12, 4), (8, 12, 8)]
AWGN_DB = [10, 14, 18, 24, 32]
ROUNDS = 5


def print_codebook(name: str, codebook: Codebook, seconds: float | str = "") -> None:
    link = {"codebook": codebook, "alpha": 0, "rel_error": 0.05, "max_bits": 1e7}
    rows = run({**link, "channel": "awgn", "sweep": {"ebno_db": AWGN_DB}}, progress=False).rows
    rows += run({**link, "channel": "rayleigh", "direction": "uplink", "ebno_db": 16}, progress=False).rows
    bers = [shown_rate(row, "ber") if row["bit_errors"] else "0" for row in rows]
    distance = f"{'' if codebook.distance.is_exact else '≤ '}{codebook.distance.value:.2f}"
    size = f"{codebook.num_resources}×{codebook.num_users}, M = {codebook.size}"
    print_row(size, name, distance, f"{codebook.min_product_distance:.2f}", *bers, seconds)


def print_codebooks(files: list[str]) -> None:
    published = {Path(name).stem: Codebook.load(name) for name in ("huawei", "li2022", *files)}
    print_row("K×J", "Codebook", "Distance", "Product distance", *AWGN_DB, "Uplink", "Seconds")
    for num_resources, num_users, size in SIZES:
        began = time.perf_counter()
        codebook = Codebook.generate(num_users=num_users, num_resources=num_resources, codebook_size=size)
        print_codebook("generated", codebook, time.perf_counter() - began)
        for name, other in published.items():
            if other.codewords.shape == codebook.codewords.shape:
                print_codebook(name, other)


def speed_ratios(keys: dict, against: dict, bits: float = 3e7) -> np.ndarray:
    link = {"alpha": 0, "ebno_db": 15}
    rounds = np.array([[link_speed(bits, **link, **side)[0] for side in (keys, against)] for _ in range(1 + ROUNDS)])
    return rounds[1:, 0] / rounds[1:, 1]


def print_speeds() -> None:
    for size in (2, 4, 8, 16, 32, 64):
        ratios = speed_ratios({"codebook": "ofdma", "codebook_size": size}, {})
        print_row(f"The speed of ofdma with M = {size}, over that of li2022", spread(ratios, 2))
    for codebook, num_users in (("li2022", 6), ("ofdma", 4), ("noma", 2)):
        ratios = speed_ratios({"codebook": codebook}, {"codebook": codebook, "user_gains_db": [0] * num_users}, 2e7)
        print_row(f"The time of {codebook} with {num_users} receivers, over that with one", spread(ratios, 2))


if __name__ == "__main__":
    print_machine()
    print_codebooks(sys.argv[1:])
    print_speeds()
