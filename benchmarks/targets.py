"""The search for a target, on QPSK's closed forms over 100 seeds: ``python -m benchmarks.targets``."""

import math
import sys

from .common import print_row

# isort: split
import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from sionna_rsscma.eval import run
from tests.oracles import qpsk_rayleigh

LEVEL, NUM_SEEDS = 1e-3, 100
# Each channel's true crossing, and the Eb/N0 of a usual plot around it.
CHANNELS = {
    "awgn": (10 * math.log10(ndtri(LEVEL) ** 2 / 2), range(11)),
    "rayleigh": (brentq(lambda db: qpsk_rayleigh(db) - LEVEL, 0, 50), range(10, 31)),
}


def coverage(channel: str, truth: float, grid: range) -> float:
    keys = {"alpha": 1, "channel": channel}
    results = run(keys | {"target": {"ber": LEVEL}, "sweep": {"seed": range(1, NUM_SEEDS + 1)}}, progress=False)
    x, low, high = (results.targets[f"ebno_db{end}"] for end in ("", "_low", "_high"))
    covered, half_width = np.mean((low <= truth) & (truth <= high)), np.median(high - low) / 2
    # The grid gets the loosest precision at which its own interval is as narrow.
    for rel_error in 0.2 * 0.8 ** np.arange(15):
        on_grid = run(keys | {"rel_error": rel_error, "sweep": {"ebno_db": grid}}, progress=False)
        [row] = on_grid.crossing("ber", LEVEL)
        if (row["ebno_db_high"] - row["ebno_db_low"]) / 2 <= 0.1:
            break
    bits = results["bits"].sum() / NUM_SEEDS, on_grid["bits"].sum()
    print_row(channel, float(np.abs(x - truth).max()), float(half_width), f"{covered:.0%}", *map(float, bits))
    return float(covered)


if __name__ == "__main__":
    print_row("Channel", "Largest error, dB", "Half-width, dB", "Coverage", "Bits", "Bits of a 1 dB grid")
    if min(coverage(channel, *setting) for channel, setting in CHANNELS.items()) < 0.9:
        sys.exit("An interval covers less than 90%.")
