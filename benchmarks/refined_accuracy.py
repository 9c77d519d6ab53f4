"""Both analyses over the simulation, away from the paper's setting: ``python -m benchmarks.refined_accuracy``."""

from .common import print_row

# isort: split
from sionna_rsscma.eval import run

SETTINGS = [
    {"alpha": 0, "cfo": 0, "ebno_db": 15},
    {"alpha": 0.25, "cfo": 0.05, "ebno_db": 30},
    {"alpha": 0.75, "cfo": 0.02, "ebno_db": 30},
    {"cfo": 0, "ebno_db": 0},
    {"cfo": 0.1, "ebno_db": 30},
    {"cfo": 0.2, "ebno_db": 30},
    {"cfo": 0, "ebno_db": 30, "power": 0.25},
    {"cfo": 0.02, "ebno_db": 30, "mapping": "localized"},
    {"cfo": 0.02, "ebno_db": 30, "num_taps": 1},
    {"cfo": 0.02, "ebno_db": 30, "codebook": "huawei"},
    {"cfo": 0.05, "ebno_db": 12, "channel": "awgn"},
    {"alpha": 0, "cfo": 0, "ebno_db": 8, "channel": "awgn", "codebook": "huawei"},
]

if __name__ == "__main__":
    print_row("Setting", "Simulated BER", "Paper's / simulated", "Refined / simulated")
    for keys in SETTINGS:
        methods = {"method": ["simulation", "analysis", "refined-analysis"]}
        simulated, bound, refined = run({**keys, "rel_error": 0.04, "sweep": methods}, progress=False)["ber"]
        name = ", ".join(f"{key} = {value}" for key, value in keys.items())
        print_row(name, f"{simulated:.2e}", f"{bound / simulated:.2f}", f"{refined / simulated:.2f}")
