"""This checkout beside an earlier one: ``python -m benchmarks.release CHECKOUT``.

Each side runs in processes of its own, and the sides take turns.
"""

import argparse
import json
import os
import re
import subprocess
import sys
from pathlib import Path

from .common import print_machine, print_row, spread

# isort: split
import numpy as np

HERE = Path(__file__).parent.parent
PAPER = {"cfo": 0.05, "ebno_db": 30}
UPLINK = {"direction": "uplink", "cfo_spread": 0.1, "ebno_db": 20}
CODED = {"coderate": 0.5, "receiver": "joint", "ebno_db": 27}
PEERS = {"codebook": "huawei", "alpha": 0, "channel": "awgn", "num_iter": 6, "ebno_db": 8}
LINKS = {
    "The peers' link": PEERS,
    "The peers' link, coded": PEERS | {"coderate": 0.5, "num_ofdm_symbols": 9, "ebno_db": 5},
    "The peers' link, as an uplink": PEERS | {"direction": "uplink", "channel": "rayleigh"},
    "The peers' link, in TensorFlow": PEERS | {"backend": "tensorflow"},
    **{f"The paper's link, ε = {cfo}, {db} dB": {"cfo": cfo, "ebno_db": db} for cfo in (0, 0.05) for db in (30, 40)},
    "TDL with a speed, in the time domain": PAPER | {"channel": "tdl-a", "speed": 30, "domain": "time"},
    "An uplink with 8 antennas": UPLINK | {"num_rx_ant": 8},
    "An uplink on TDL": UPLINK | {"channel": "tdl-a"},
    **{
        f"An uplink at α = 0 with {num} antennas, on {channel}": {
            "direction": "uplink",
            "alpha": 0,
            "num_rx_ant": num,
            "channel": channel,
            "ebno_db": 12 - num,
        }
        for channel in ("exponential", "rayleigh")
        for num in (4, 8, 16)
    },
}
BOOKS = {"5×10": {"num_users": 10, "num_resources": 5}, "M = 16": {"codebook_size": 16}}
# Each entry is a function of `timed_work.py` with its arguments.
WORKS = {
    **{name: ("in_eval", keys) for name, keys in LINKS.items()},
    **{
        f"The {name} at {book}, α = {alpha}": ("in_analysis", {"codebook": keys, "alpha": alpha, "refined": is_refined})
        for book, keys in BOOKS.items()
        for name, is_refined in (("union bound", False), ("refined analysis", True))
        for alpha in (0, 0.5)
    },
    "The first command": ("first_command", {}),
    "A design step": ("design_step", {}),
    "The manual's training step": ("manuals_step", {}),
}
# Each entry is a work, and the keys of the link in `eval` that it is compared with on the same side.
SHARES = {
    "Four outer iterations": ("in_eval", CODED | {"outer_iter": 4}, CODED),
    "Two passes of ICI cancellation": ("in_eval", UPLINK | {"leakage_iter": 2}, UPLINK),
    **{
        f"The layers, {layers}, {mode}, at {db} dB": (layers, {"mode": mode, "ebno_db": db}, PAPER | {"ebno_db": db})
        for layers in ("link", "composed")
        for mode, db in (("eager", 30), ("graph", 30), ("xla", 30), ("xla", 10))
    },
}


class Side:
    """A process of one checkout that answers each request with a speed and a BER, by `benchmarks/timed_work.py`."""

    def __init__(self, checkout: Path, *flags: str) -> None:
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_", "TF_"))}
        environment |= {"PYTHONPATH": str(checkout), "PYTHONWARNINGS": "ignore", "TF_CPP_MIN_LOG_LEVEL": "3"}
        command = [sys.executable, "-P", str(HERE / "benchmarks/timed_work.py"), *flags]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, env=environment, text=True, **pipes)

    def __call__(self, work: str, **keys: object) -> list[float]:
        print(json.dumps([work, keys]), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


def print_ratio(name: str, rounds: list) -> None:
    figures = np.array(rounds)
    print_row(name, *np.median(figures, axis=0).ravel().tolist(), spread(figures[:, 0, 0] / figures[:, 1, 0], 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="a checkout of the earlier release")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", default="", help="a regular expression for the names of the rows")
    options = parser.parse_args()
    rounds, checkouts = range(options.rounds), {"ours": HERE, "earlier": options.checkout.resolve()}
    sides = {label: Side(checkout, "--prepared") for label, checkout in checkouts.items()}
    print_machine()
    print_row("Work", "Ours, Mbit/s or calls/s", "BER", "Earlier", "BER", "Times as fast (range)")
    for name, (work, keys) in WORKS.items():
        if re.search(options.only, name):
            print_ratio(name, [[side(work, **keys) for side in sides.values()] for _ in rounds])
    print_row("Work", "Mbit/s", "BER", "The plain link in eval", "BER", "Share of its speed (range)")
    for label, side in sides.items():
        unprepared = Side(checkouts[label])
        for name, (work, keys, plain) in SHARES.items():
            if re.search(options.only, f"{name}: {label}"):
                doer = side if work == "in_eval" else unprepared
                print_ratio(f"{name}: {label}", [[doer(work, **keys), side("in_eval", **plain)] for _ in rounds])


if __name__ == "__main__":
    main()
