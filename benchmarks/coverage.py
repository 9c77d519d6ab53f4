"""How often the 95% interval covers the truth, over 200 seeds: ``python -m benchmarks.coverage``."""

import sys
import warnings

from .common import print_row

# isort: split
import numpy as np

from sionna_rsscma.eval import run
from tests.oracles import qpsk_rayleigh

SAMPLED = {"method": "importance-sampling"}
QPSK = [
    {"ebno_db": 20},
    {"ebno_db": 45, "max_bits": 2e5},  # about two errors
    {"ebno_db": 35, "max_bits": 2e5, "num_taps": 1},  # a few long bursts
    {"ebno_db": 0, "max_bits": 1000},  # four frames
    {"ebno_db": 70, "rel_error": 0.5, **SAMPLED},
]


def coverage(keys: dict, truth: float) -> float:
    with warnings.catch_warnings(action="ignore"):  # Short runs of importance sampling warn of their sample size.
        results = run({**keys, "sweep": {"seed": range(1, 201)}}, progress=False)
    covered = float(np.mean((results["ber_low"] <= truth) & (truth <= results["ber_high"])))
    print_row(keys, f"{covered:.1%}")
    return covered


if __name__ == "__main__":
    long_run = run({"ebno_db": 30, "rel_error": 0.02}, progress=False)["ber"][0]
    settings = [({"alpha": 1, **keys}, qpsk_rayleigh(keys["ebno_db"])) for keys in QPSK]
    settings += [({"ebno_db": 30, "rel_error": 0.4, **keys}, long_run) for keys in ({}, SAMPLED)]
    if min(coverage(*setting) for setting in settings) < 0.9:
        sys.exit("An interval covers less than 90%.")
