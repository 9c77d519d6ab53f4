"""The throughput of `eval` at other settings, and of each receiver: ``python -m benchmarks.settings``."""

from .common import link_speed, print_machine, print_row, random_codebook

PAPER = {"cfo": 0.05, "ebno_db": 40}
AWGN = {"alpha": 0, "channel": "awgn", "num_iter": 6, "ebno_db": 8}
UPLINK = {"direction": "uplink", "cfo_spread": 0.2, "ebno_db": 20}
CODED = {"coderate": 0.5, "receiver": "joint", "power": 0.35, "num_iter": 4, "ebno_db": 10, "num_ofdm_symbols": 2}
SETTINGS = {
    "huawei, α = 0, AWGN": {"codebook": "huawei", **AWGN},
    "the same with M = 8": {"codebook": random_codebook(4, 8), **AWGN},
    "the same with M = 16": {"codebook": random_codebook(4, 16), **AWGN},
    "the same with 5×10": {"codebook": random_codebook(5, 4), **AWGN},
    "the paper's, ε = 0.05, 10 dB": {**PAPER, "ebno_db": 10},
    "the paper's, ε = 0.05, 40 dB": PAPER,
    "SIC, ICI-aware": {**PAPER, "ici_aware": True},
    "soft SIC, ICI-aware": {**PAPER, "receiver": "soft-sic", "ici_aware": True},
    "joint, ICI-aware": {**PAPER, "receiver": "joint", "ici_aware": True},
    "SIC, prefix correction": {**PAPER, "cfo_correction": "prefix"},
    "SIC, pilot correction": {**PAPER, "cfo_correction": "pilots", "pilot_symbols": [0, 1], "num_ofdm_symbols": 4},
    "the uplink, CFOs up to ±0.2, 20 dB": UPLINK,
    "the same with two passes of cancellation": {**UPLINK, "leakage_iter": 2},
    "rate 1/2, joint, 10 dB": CODED,
    "the same in four rounds": {**CODED, "outer_iter": 4},
}


def main() -> None:
    print_machine()
    print_row("Setting, in Mbit/s", "Numba sum-product", "Numba max-log", "TensorFlow sum-product")
    for name, keys in SETTINGS.items():
        speeds = []
        for backend, rule in (("numba", "sum-product"), ("numba", "max-log"), ("tensorflow", "sum-product")):
            link_speed(1, backend=backend, mpa=rule, **keys)
            guess, _ = link_speed(2e5, backend=backend, mpa=rule, **keys)
            speeds.append(link_speed(2e6 * guess, backend=backend, mpa=rule, **keys)[0])
        print_row(name, *speeds)


if __name__ == "__main__":
    main()
