"""Both analyses over the simulation, on every kind of link that they serve: ``python -m benchmarks.refined_accuracy``.

Each link is tried at Eb/N0 for which its BER lies between 1e-2 and 1e-5, or on its error floor if that is higher.
Names on the command line choose among the three parts: paper, links and pairs.
"""

import sys
import warnings
from collections.abc import Iterator

from .common import print_row

# isort: split
import numpy as np

from sionna_rsscma.eval import run

SHARE = {"power": 0.1}
UPLINK = {"direction": "uplink", "alpha": 0}
GAINS = [0, -2, -4, -6, -8, -10]
PAPER = {
    **{f"The paper's link, ε = {cfo}": ({"cfo": cfo}, (10, 20, 30, 40)) for cfo in (0, 0.02, 0.05)},
    "OFDMA, 32-QAM, ε = 0.05": ({"codebook": "ofdma", "codebook_size": 32, "alpha": 0, "cfo": 0.05}, (20, 40)),
}
# Each link differs from the paper's, with a private power fraction of 0.1, in these keys.
LINKS = {
    "α = 0.25, ε = 0.02": ({"alpha": 0.25, "cfo": 0.02}, (20, 35)),
    "2 antennas": ({"num_rx_ant": 2}, (13, 21)),
    "4 antennas, ε = 0.05": ({"num_rx_ant": 4, "cfo": 0.05}, (9, 14)),
    "Guards, a DC null and pilots, ε = 0.03": (
        {"guard_carriers": [20, 19], "dc_null": True, "pilot_symbols": [1], "cfo": 0.03},
        (22, 40),
    ),
    "TDL-A, ε = 0.02": ({"channel": "tdl-a", "delay_spread": 300e-9, "cfo": 0.02}, (25, 40)),
    "TDL-D": ({"channel": "tdl-d"}, (14, 21)),
    "Path gains": ({"user_gains_db": GAINS}, (26, 40)),
    "User powers": ({"user_powers_db": [0, 1, 2, 3, 4, 5]}, (22, 35)),
    "`ofdma`, α = 0.5": ({"codebook": "ofdma", "power": 0.2}, (20, 40)),
    "`noma`": ({"codebook": "noma", "alpha": 0}, (18, 40)),
    "`generated`, M = 8": ({"codebook": "generated", "codebook_size": 8, "alpha": 0}, (18, 27)),
    "`huawei`, AWGN": ({"codebook": "huawei", "alpha": 0, "channel": "awgn"}, (8, 14)),
    "Phase noise": ({"phase_noise": 0.008}, (24, 40)),
    "`cfo_spread`": ({"cfo_spread": 0.04}, (22, 40)),
    "`csi_error`": ({"csi_error": 3e-4}, (24, 40)),
    "`channel-only`, ε = 0.005": ({"csi": "channel-only", "cfo": 0.005, "num_ofdm_symbols": 2}, (24, 40)),
    "`ici_aware`, ε = 0.03": ({"ici_aware": True, "cfo": 0.03}, (22, 40)),
    "Joint": ({"receiver": "joint", "power": 0.3}, (16, 30)),
    "Joint, `ici_aware`, ε = 0.05": ({"receiver": "joint", "ici_aware": True, "cfo": 0.05, "power": 0.3}, (20, 40)),
    "Uplink": (UPLINK, (12, 24)),
    "Uplink, a CFO for each user": (UPLINK | {"cfo": [-0.06, 0.04, 0.02, 0.06, -0.02, -0.04]}, (13, 30)),
    "Uplink, 2 antennas, path gains": (UPLINK | {"num_rx_ant": 2, "user_gains_db": GAINS}, (11, 19)),
    "Uplink, joint": ({"direction": "uplink", "receiver": "joint", "power": 0.5}, (18, 35)),
    "Uplink, SIC, 4 antennas": ({"direction": "uplink", "num_rx_ant": 4, "power": 0.3}, (4, 14)),
    "Uplink, `sdma`, 2 antennas": (UPLINK | {"codebook": "sdma", "num_rx_ant": 2}, (7, 20)),
}
NUM_PAIRS = 10


def pairs() -> Iterator[tuple[str, tuple[dict, tuple[float, ...]]]]:
    """Yield seeded pairs of links that set no key differently, at the lower Eb/N0 of each."""
    rng, names, seen = np.random.default_rng(0), list(LINKS), []
    while len(seen) < NUM_PAIRS:
        chosen = rng.choice(names, 2, replace=False).tolist()
        (first, levels), (second, others) = (LINKS[name] for name in chosen)
        keys = first | second
        has_lists = any(isinstance(value, list) and len(value) == 6 for value in keys.values())
        if (
            keys == second | first
            and keys not in (first, second, *seen)
            and not (has_lists and keys.get("codebook") in ("ofdma", "noma", "sdma"))
        ):
            seen.append(keys)
            yield " + ".join(chosen), (keys, (min(levels[0], others[0]), max(levels[0], others[0]) + 5))


def point(keys: dict, **more: object) -> dict:
    with warnings.catch_warnings(action="ignore"):
        return run(keys | more, progress=False).rows[0]


def simulated(keys: dict, **more: object) -> tuple[float, float]:
    """The BER, and the relative half-width of its confidence interval."""
    row = point(keys, rel_error=0.03, max_bits=2e8, **more)
    return row["ber"], (row["ber_high"] - row["ber_low"]) / 2 / max(row["ber"], 1e-300)


def compare(name: str, link: dict, levels: tuple[float, ...]) -> None:
    for ebno_db in levels:
        keys = link | {"ebno_db": ebno_db}
        bound, refined = (point(keys, method=method) for method in ("analysis", "refined-analysis"))
        ber, width = simulated(keys)
        ratio = refined["ber"] / max(ber, 1e-300)
        # Where the two differ, exact maximum-likelihood decisions show whether the MPA is the cause.
        to_ml = (
            "" if abs(ratio - 1) < 0.07 else f"{refined['ber'] / simulated(keys, detector='ml', mpa='max-log')[0]:.2f}"
        )
        error = (refined["ber_high"] - refined["ber"]) / 1.96 / refined["ber"]
        cells = f"{ber:.1e} ± {width:.0%}", f"{bound['ber'] / ber:.2f}", f"{ratio:.2f}", to_ml, f"{error:.1%}"
        print_row(name, ebno_db, *cells, f"{bound['seconds']:.1f}", f"{refined['seconds']:.1f}")


if __name__ == "__main__":
    print_row(
        "Link", "Eb/N0", "Simulated", "Bound", "Refined", "Refined over ML", "Its standard error", "Seconds", "Seconds"
    )
    parts = {"paper": PAPER, "links": LINKS, "pairs": dict(pairs())}
    for part in sys.argv[1:] or parts:
        for title, (own, ebno_dbs) in parts[part].items():
            compare(title, own if part == "paper" else SHARE | own, ebno_dbs)
