"""The BER of expectation propagation beside the MPA's: ``python -m benchmarks.ep_accuracy``."""

import warnings

from .common import print_row

# isort: split
from sionna_rsscma.eval import run
from sionna_rsscma.eval.config.reader import load_config

UPLINK = {"direction": "uplink", "channel": "rayleigh", "alpha": 0}
JOINT = {"alpha": 0.5, "receiver": "joint", "power": 0.3}
M8, M16 = ({"codebook": "generated", "codebook_size": size} for size in (8, 16))
SDMA = {"codebook": "sdma", "num_users": 4, "codebook_size": 16}
# Each link comes with the Eb/N0 at which the MPA has a BER near 1e-2.
LINKS = {
    "Downlink, `li2022`": ({"alpha": 0}, 11),
    "Downlink, `li2022`, α = 0.5, SIC": ({"power": 0.1}, 19),
    "Downlink, `li2022`, α = 0.5, joint": (JOINT, 19),
    "Downlink, `generated`, M = 4": ({"alpha": 0, "codebook": "generated"}, 11),
    "Precoded, 4 antennas, `rzf`": ({"alpha": 0, "num_tx_ant": 4}, 2),
    "Precoded, 4 antennas, `mrt`": ({"alpha": 0, "num_tx_ant": 4, "precoder": "mrt"}, 3),
    "Precoded, 4 antennas, `rzf`, α = 0.5, joint": (JOINT | {"num_tx_ant": 4}, 10),
    **{
        f"Uplink, `huawei`, {n}": (UPLINK | {"codebook": "huawei", "num_rx_ant": n}, e)
        for n, e in ((1, 11), (2, 4), (4, 0))
    },
    **{
        f"Uplink, `generated`, M = 4, {n}": (UPLINK | {"codebook": "generated", "num_rx_ant": n}, e)
        for n, e in ((1, 11), (2, 4))
    },
    **{
        f"Uplink, `li2022`, α = 0.5, joint, {n}": (UPLINK | JOINT | {"num_rx_ant": n}, e)
        for n, e in ((1, 17), (2, 8), (4, 2))
    },
    **{f"Uplink, M = 8, {n}": (UPLINK | M8 | {"num_rx_ant": n}, e) for n, e in ((1, 14), (2, 5))},
    **{f"Uplink, M = 16, {n}": (UPLINK | M16 | {"num_rx_ant": n}, e) for n, e in ((1, 17), (2, 7), (4, 1))},
    **{f"Uplink, `sdma`, 4 users, 16-QAM, {n}": (UPLINK | SDMA | {"num_rx_ant": n}, e) for n, e in ((3, 12), (4, 8))},
}
DETECTORS = ({}, {"detector": "ep"}, {"detector": "ep", "ep_variant": "circular"})


def ber(keys: dict, ebno_db: float, max_bits: float) -> float:
    return run({**keys, "ebno_db": ebno_db, "rel_error": 0.05, "max_bits": max_bits}, progress=False)["ber"][0]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*error floor")
    print_row(
        "Link, and its receive antennas", "Eb/N0", "MPA", "EP over it", "Circular", "EP at 40 dB", "Circular", "Warns"
    )
    for name, (link, ebno_db) in LINKS.items():
        mpa, *others = (ber(link | keys, ebno_db, 1e6) for keys in DETECTORS)
        floors = [f"{ber(link | keys, 40, 5e6):.0e}" for keys in DETECTORS[1:]]
        warns = ["yes" if load_config(link | keys).warnings else "no" for keys in DETECTORS[1:]]
        print_row(name, ebno_db, f"{mpa:.1e}", *(f"{other / mpa:.2f}" for other in others), *floors, ", ".join(warns))
