"""How often the 95% interval covers the truth, over 200 seeds: ``python -m benchmarks.coverage``."""

import sys
import warnings

from .common import print_row

# isort: split
import numpy as np

from sionna_rsscma import analysis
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
UPLINK = SAMPLED | {"direction": "uplink", "channel": "rayleigh", "alpha": 0, "codebook": "huawei", "rel_error": 0.4}
BLER = {"alpha": 1, "coderate": 0.5, "stop_on": "bler", "ldpc_iter": 5, "rel_error": 0.5}
CODED = [BLER | {"ebno_db": 8}, BLER | {"ebno_db": 14, "max_bits": 2.5e4}]  # the second has a few bad frames


def coverage(keys: dict, truth: float, column: str = "ber") -> float:
    with warnings.catch_warnings(action="ignore"):  # Short runs of importance sampling warn of their sample size.
        results = run({**keys, "sweep": {"seed": range(1, 201)}}, progress=False)
    covered = float(np.mean((results[f"{column}_low"] <= truth) & (truth <= results[f"{column}_high"])))
    print_row(keys, f"{covered:.1%}")
    return covered


if __name__ == "__main__":
    long_run = run({"ebno_db": 30, "rel_error": 0.02}, progress=False)["ber"][0]
    settings = [({"alpha": 1, **keys}, qpsk_rayleigh(keys["ebno_db"])) for keys in QPSK]
    settings += [({"ebno_db": 30, "rel_error": 0.4, **keys}, long_run) for keys in ({}, SAMPLED)]
    # Plain simulation cannot reach 1e-9, so the refined analysis gives the truth.
    predicted = analysis.ber("huawei", 46, 0, direction="uplink", channel="rayleigh", refined=True, rel_se=0.005)
    settings.append((UPLINK | {"ebno_db": 46}, predicted.overall))
    for keys in CODED:
        truth = run(keys | {"rel_error": 0.03, "max_bits": 2e7}, progress=False)["bler"][0]
        settings.append((keys, truth, "bler"))
    if min(coverage(*setting) for setting in settings) < 0.9:
        sys.exit("An interval covers less than 90%.")
