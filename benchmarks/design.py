"""What five minutes of design gain on several links, and the designed built-ins away from their own links.

python -m benchmarks.design [LINK ...] [--built-ins]
"""

import argparse
import time

from .common import print_machine, print_row, random_codebook

# isort: split
import sionna_rsscma as rs
from sionna_rsscma.eval import run

LINKS = {
    "joint": "design-joint",
    "liu2026": "design-liu2026",
    "paper": {"alpha": 0.5, "cfo": 0.05, "ebno_db": 40, "power": "optimal"},
    "phase-noise": {"alpha": 0, "phase_noise": 0.02, "ici_aware": True, "ebno_db": 40},
    "uplink": {"alpha": 0, "direction": "uplink", "cfo_spread": 0.1, "ici_aware": True, "ebno_db": 30},
    "m8": {"alpha": 0, "codebook": random_codebook(4, 8), "cfo": 0.02, "ebno_db": 30},
}
# Each built-in's other points, as (Eb/N0, CFO).
POINTS = {
    "designed-joint": [(40, 0.05), (40, 0.1), (40, 0), (25, 0.05), (15, 0.05), (5, 0.05)],
    "designed-liu2026": [(30, 0.04), (30, 0.06), (30, 0), (20, 0.04), (20, 0), (10, 0)],
}


def design(names: list[str]) -> None:
    print_row("Link", "Start, at its best share", "Designed", "Gain (95% limits)", "Seconds")
    for name in names:
        began = time.perf_counter()
        found = rs.design_codebook(LINKS[name], 300, seed=1, progress=False)
        bers = [f"{ber:.2e}" for ber in found.results["ber"]]
        row = [*bers[-2:], "{:.2f}× ({:.2f} to {:.2f})".format(*found.gain)]
        print_row(name, *(row if len(bers) > 1 else [*bers, "the start", "none"]), time.perf_counter() - began)


def built_ins() -> None:
    print_row("Built-in", "Eb/N0", "CFO", "li2022", "Designed", "Gain")
    for name, points in POINTS.items():
        link = rs.Codebook.load(name).designed_for["config"] | {"seed": 2, "rel_error": 0.05, "max_bits": 1e10}
        for ebno_db, cfo in points:
            keys = link | {"ebno_db": ebno_db, "cfo": cfo, "sweep": {"codebook": ["li2022", name]}}
            if not cfo:
                keys.pop("ici_aware", None)
            start, designed = run(keys, progress=False)["ber"]
            print_row(name, ebno_db, cfo, f"{start:.2e}", f"{designed:.2e}", f"{start / designed:.2f}×")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("links", nargs="*", help=f"any of {', '.join(LINKS)}; without an argument, everything")
    parser.add_argument("--built-ins", action="store_true")
    options = parser.parse_args()
    everything = not (options.links or options.built_ins)
    print_machine()
    if options.links or everything:
        design(options.links or list(LINKS))
    if options.built_ins or everything:
        built_ins()
