"""The simulation speed of `eval` at other settings, and of each receiver: ``python -m benchmarks.settings``."""

from .common import link_speed, print_machine, print_row, random_codebook

PAPER = {"cfo": 0.05, "ebno_db": 40}
AWGN = {"alpha": 0, "channel": "awgn", "num_iter": 6, "ebno_db": 8}
UPLINK = {"direction": "uplink", "cfo_spread": 0.2, "ebno_db": 20}
CODED = {"coderate": 0.5, "receiver": "joint", "power": 0.35, "num_iter": 4, "ebno_db": 10, "num_ofdm_symbols": 2}
RADIO = {"tx_iq_gain_db": 0.5, "pa_backoff_db": 8, "timing_offset": -1, "rx_iq_phase_deg": 2, "adc_bits": 6}
SETTINGS = {
    "`huawei`, α = 0, AWGN": {"codebook": "huawei", **AWGN},
    "A random codebook with M = 8, α = 0, AWGN": {"codebook": random_codebook(4, 8), **AWGN},
    "A random codebook with M = 16, α = 0, AWGN": {"codebook": random_codebook(4, 16), **AWGN},
    "A random 5×10 codebook, α = 0, AWGN": {"codebook": random_codebook(5, 4), **AWGN},
    "The reference paper's link, ε = 0.05, 10 dB": {**PAPER, "ebno_db": 10},
    "The reference paper's link, ε = 0.05, 40 dB": PAPER,
    "SIC, ICI-aware": {**PAPER, "ici_aware": True},
    "Soft SIC, ICI-aware": {**PAPER, "receiver": "soft-sic", "ici_aware": True},
    "Joint, ICI-aware": {**PAPER, "receiver": "joint", "ici_aware": True},
    "SIC, CFO correction from the cyclic prefix": {**PAPER, "cfo_correction": "prefix"},
    "SIC, CFO correction from pilots": {
        **PAPER,
        "cfo_correction": "pilots",
        "pilot_symbols": [0, 1],
        "num_ofdm_symbols": 4,
    },
    "I/Q imbalance, an amplifier, a timing offset and an ADC": {**PAPER, **RADIO},
    "SIC, timing and CFO from a preamble": {**PAPER, "cfo_correction": "preamble", "cfo": 3.3, "timing_offset": 50},
    "An uplink, CFOs up to ±0.2, 20 dB": UPLINK,
    "That uplink with two passes of ICI cancellation": {**UPLINK, "leakage_iter": 2},
    "Code rate 1/2, joint, 10 dB": CODED,
    "That coded link with four outer iterations": {**CODED, "outer_iter": 4},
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
